//! Training data from a table: one pass over its rows, a review of what that found, and the encoding.

use std::collections::HashSet;

use super::collector::Collector;
use super::dataset::{Dataset, Gathered, warn_of_dropped};
use super::description::{ColumnDescription, Description};
use super::findings::Findings;
use super::reading::{Keeping, Reading};
use super::review::{Review, Verdict};
use super::roles::Roles;
use proxfit::encoding::Encoder;
use proxfit::{Column, Encoding, Missing};
use proxfit_table::files::{Declared, Options, Table};
use proxfit_table::{
    Cell, Decimal, FileProblem, Kind, Levels, MISSING_LEVEL, Meaning, Names, Remedy, Result, list,
    quoted, require,
};

pub(super) fn gather_table(
    mut table: Table,
    roles: &Roles,
    reading: &Reading,
    options: &Options,
) -> Result<Gathered> {
    let (findings, scanner) = Findings::start(&mut table, roles, reading, options)?;
    let mut collector = Collector::new(roles, reading, findings);
    let schema = table.for_each(
        &scanner.columns,
        |schema, rows| scanner.parse(schema, rows),
        |schema, block| collector.take(schema, block),
    )?;
    let of_events = collector.problem_of_events();
    let Collector { findings, summary_rows, stream, words, rows, dropped_rows, .. } = collector;
    roles.check_rows(rows)?;
    let review = Review {
        schema: &schema,
        roles,
        reading,
        findings: &findings,
        is_mark_open: scanner.decimal.is_none(),
    };

    let mut gathered = Gathered { problems: findings.problems.clone(), ..Gathered::default() };
    gathered
        .problems
        .extend(review.of_rows(rows).chain(summary_rows.finish(&schema)).chain(of_events));
    let left_out = review_columns(&review, &mut gathered);
    if !gathered.read_again_without.is_empty() {
        return Ok(gathered);
    }
    forget_remedies_that_drop_all(&mut gathered.problems, roles, &left_out);
    review.shorten(&mut gathered.problems);
    review.doubt_that_all_are_events(&mut gathered.problems);
    if reading.describes {
        gathered.description = describe(&review, &left_out);
    }
    let features: Vec<usize> =
        (0..left_out.len()).filter(|&field| left_out[field].is_none()).collect();
    if !gathered.problems.is_empty() || reading.keeping == Keeping::Nothing {
        return Ok(gathered);
    }
    warn_of_gaps(&review, &features);
    require!(findings.kept_rows() > 0, "the data has no rows left");
    require!(!features.is_empty(), "the data has no features left");

    let (encoding, encoder) = encode(&review, &features, scanner.decimal, options)?;
    let names = match encoding.has_text() {
        true => Names::Given(encoding.input_names()?),
        false => {
            roles.all.select(&Vec::from_iter(features.iter().map(|&field| findings.columns[field])))
        }
    };
    let body = stream.finish(&findings.summaries[..left_out.len()], &features, &encoder)?;
    let mut dataset = Dataset::new(body, names, (roles, &words), reading, Some(encoding))?;
    dataset.dropped_rows = dropped_rows;
    gathered.dataset = Some(dataset);
    Ok(gathered)
}

/// Adds the problems of the columns. Returns for each feature why it is left out, if it is.
fn review_columns(review: &Review, gathered: &mut Gathered) -> Vec<Option<&'static str>> {
    let Review { roles, findings, .. } = *review;
    let (features, others) =
        (roles.features.len(), roles.others().map(|role| role.columns().len()).sum::<usize>());
    let (mut left_out, are_needed) = (vec![None; features], review.are_all_in_doubt());
    for (field, &column) in findings.columns[..features + others].iter().enumerate() {
        let verdict = if field < features {
            review.of_feature(field, are_needed)
        } else {
            Verdict::Used(review.of_cells(field, None))
        };
        match verdict {
            Verdict::Used(problems) if problems.is_empty() => review.warn(field),
            Verdict::Used(problems) => gathered.problems.extend(problems),
            Verdict::LeftOut(reason, note) => {
                log::warn!("{note}");
                left_out[field] = Some(reason);
                if findings.cost_rows.contains(&field) && roles.can_be_read_again() {
                    gathered.read_again_without.push((column, reason));
                } else if findings.cost_rows.contains(&field) {
                    let name = roles.all.get(column);
                    let text = format!(
                        "rows were dropped for the gaps in {}, which is no feature, and a pipe cannot be read again",
                        quoted(&name)
                    );
                    gathered.problems.push(FileProblem::new(text, [Remedy::Drop(name)]));
                }
            }
        }
    }
    left_out
}

/// No command would work then.
fn forget_remedies_that_drop_all(
    problems: &mut [FileProblem],
    roles: &Roles,
    left_out: &[Option<&str>],
) {
    let remedies = problems.iter().flat_map(|problem| &problem.remedy);
    let dropped: HashSet<&String> = remedies
        .filter_map(|remedy| if let Remedy::Drop(name) = remedy { Some(name) } else { None })
        .collect();
    let is_gone = |(&column, reason): (&usize, &Option<&str>)| {
        reason.is_some() || dropped.contains(&roles.all.get(column))
    };
    if !dropped.is_empty() && roles.features.iter().zip(left_out).all(is_gone) {
        problems.iter_mut().for_each(|problem| problem.remedy.clear());
    }
}

/// What becomes of the missing values of a field. Numbers have no level for them, so there the mean stands in.
fn policy(review: &Review, field: usize) -> Missing {
    match review.roles.policy(review.findings.columns[field]) {
        Missing::Level if review.findings.summaries[field].levels.all.is_empty() => Missing::Mean,
        policy => policy,
    }
}

fn warn_of_gaps(review: &Review, features: &[usize]) {
    let Findings { rows, without_target, incomplete, summaries, columns, .. } = review.findings;
    warn_of_dropped(*without_target, *rows, "no target");
    warn_of_dropped(*incomplete, *rows, "a missing value");
    let filled = features
        .iter()
        .filter(|&&field| summaries[field].missing > 0 && policy(review, field) == Missing::Mean);
    let names: Vec<String> =
        filled.clone().map(|&field| review.roles.all.get(columns[field])).collect();
    if !names.is_empty() {
        let count: usize = filled.map(|&field| summaries[field].missing).sum();
        log::warn!("means stand in for missing values: {count} in {}", list(&names));
    }
}

/// What a model keeps of some fields, and what turns their coded rows into features.
fn encode(
    review: &Review,
    features: &[usize],
    decimal: Option<Decimal>,
    options: &Options,
) -> Result<(Encoding, Encoder)> {
    let shared =
        if review.roles.missing == Missing::Level { Missing::Mean } else { review.roles.missing };
    let encoded: Vec<_> = features
        .iter()
        .map(|&field| encoded_column(review, field, shared))
        .collect::<Result<_>>()?;
    let (columns, levels): (Vec<Column>, Vec<Levels>) = encoded.into_iter().unzip();
    let has_own_markers = options.markers.is_some() || !options.shared_markers().is_empty();
    let mut encoding = Encoding::default();
    (encoding.columns, encoding.missing) = (columns, shared);
    encoding.missing_markers =
        has_own_markers.then(|| review.schema.markers.texts().map(String::from).collect());
    encoding.decimal_mark = decimal.map(|mark| if mark == Decimal::Comma { ',' } else { '.' });
    encoding.text_encoding = options.encoding.map(|encoding| encoding.name().into());
    (review.reading.choose_references)(&mut encoding)?;
    let codes = |(column, levels): (&Column, &Levels)| {
        Vec::from_iter(column.levels.iter().filter_map(|text| levels.code(text)))
    };
    let mut encoder =
        Encoder::new(encoding.columns.iter().zip(encoding.columns.iter().zip(&levels).map(codes)));
    for ((rule, column), levels) in encoder.rules.iter_mut().zip(&encoding.columns).zip(&levels) {
        // The rows were coded before it was known that missing values would be a level.
        if let Some(code) =
            levels.code(MISSING_LEVEL).filter(|_| column.missing == Some(Missing::Level))
        {
            rule.missing = Vec::from_iter(rule.levels[code].map(|feature| (feature, 1.0)));
        }
    }
    Ok((encoding, encoder))
}

/// The column as a model keeps it, with an indicator for each level, and those levels with their codes.
fn encoded_column(review: &Review, field: usize, shared: Missing) -> Result<(Column, Levels)> {
    let (column, summary) = (review.findings.columns[field], &review.findings.summaries[field]);
    let (name, policy) = (review.roles.all.get(column), policy(review, field));
    let has_missing_level = policy == Missing::Level && summary.missing > 0;
    let mut levels = summary.levels.clone();
    let mut own = if levels.all.is_empty() {
        require!(
            summary.mean().is_finite(),
            "the column {} has values too large to add up; rescale it",
            quoted(&name)
        );
        Column::numbers(name, summary.mean())
    } else {
        if has_missing_level {
            levels.add_many(MISSING_LEVEL, 0, summary.missing);
        }
        let markers = review
            .schema
            .other_markers(column, Kind::Text)
            .unwrap_or_else(|| review.schema.markers.clone());
        let mut declared = review.schema.categories(column).to_vec();
        declared.retain(|text| !markers.is_missing(Cell::Text(text.as_bytes())));
        Column::of_levels(name, &mut levels, &declared)
    };
    own.missing = Some(policy)
        .filter(|&policy| policy != shared && (policy != Missing::Level || has_missing_level));
    own.missing_markers = review.schema.added_markers.get(&column).cloned().unwrap_or_default();
    own.in_seconds =
        levels.all.is_empty() && matches!(review.schema.declared(column), Declared::Duration(_));
    own.period = review.schema.period(column).map(String::from);
    Ok((own, levels))
}

fn describe(review: &Review, left_out: &[Option<&'static str>]) -> Description {
    let Review { roles, findings, schema, reading, .. } = *review;
    let mut columns = ColumnDescription::of_roles(roles, reading, roles.all.len());
    // Only those are not read.
    columns.iter_mut().for_each(|column| column.kind = "list");
    for (field, (&column, summary)) in findings.columns.iter().zip(&findings.summaries).enumerate()
    {
        let (own, meaning) = (&mut columns[column], review.meaning(field));
        let is_other_role = field >= left_out.len() && own.reason.is_none();
        own.kind = match meaning {
            Some(_) if is_other_role => "text",
            None if review.is_empty(field) => "empty",
            None if matches!(schema.declared(column), Declared::Duration(_)) => "duration",
            None | Some(Meaning::Numbers) => "number",
            Some(Meaning::Dates(_)) => "date",
            Some(Meaning::Amounts(_)) => "amount",
            Some(Meaning::Names | Meaning::Codes(_)) => "identifier",
            Some(Meaning::Levels) => "text",
        };
        own.missing = summary.missing + summary.missing_in_dropped;
        if own.kind == "text" {
            own.levels = summary
                .levels
                .sorted()
                .into_iter()
                .map(|code| summary.levels.all[code].text.clone())
                .collect();
        }
        match left_out.get(field) {
            Some(Some(reason)) => (own.role, own.reason) = ("unused", Some(*reason)),
            Some(None) if ["date", "amount", "identifier"].contains(&own.kind) => {
                own.role = "undecided"
            }
            Some(None) => own.if_missing = Some(policy(review, field)),
            None => {}
        }
    }
    Description { rows: findings.rows, kept_rows: findings.kept_rows(), columns, more_columns: 0 }
}
