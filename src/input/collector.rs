//! Training data from a table: which rows are kept, and what their columns turn into.

use std::collections::HashSet;

use super::dataset::{Dataset, warn_of_dropped};
use super::reading::Reading;
use super::roles::{Role, Roles};
use super::stream::{Coded, Stream};
use crate::model::{Column, Encoder, Encoding, Missing};
use proxfit_table::files::{
    Block, ColumnSummary, Options, Record, Scanner, Schema, Table, Totals, Use, check_levels,
    find_kinds,
};
use proxfit_table::limits::MOST_LEVELS;
use proxfit_table::{Kind, Levels, Names, Result, Value, bad_input, list, quoted, require};

struct Collector<'a> {
    roles: &'a Roles,
    missing: Missing,
    summaries: Vec<ColumnSummary>,
    folds: Levels,
    stream: Stream<'a>,
    /// The target, weight and fold of the row at hand.
    others: Vec<f64>,
    /// The rows so far, and those dropped for their target and for another value.
    rows: usize,
    without_target: usize,
    incomplete: usize,
    /// The coded features of the row at hand.
    coded: Vec<f64>,
    totals: Totals,
}

pub(super) fn gather_table(
    mut table: Table,
    roles: &Roles,
    reading: &Reading,
    options: &Options,
) -> Result<Dataset> {
    let scanner = scanner(&mut table, roles, reading, options)?;
    let mut collector = Collector {
        roles,
        missing: reading.missing,
        summaries: roles.features.iter().map(|_| ColumnSummary::default()).collect(),
        folds: Levels::default(),
        stream: Stream::new(reading, Coded::new(roles)),
        others: Vec::new(),
        rows: 0,
        without_target: 0,
        incomplete: 0,
        coded: Vec::new(),
        totals: Totals::default(),
    };
    let take = |schema: &Schema, block: Block| {
        block.records().try_for_each(|record| collector.add(schema, record))?;
        collector.stream.reduce_if_worthwhile(&collector.summaries)
    };
    let schema =
        table.for_each(&scanner.columns, |schema, rows| scanner.parse(schema, rows), take)?;
    collector.finish(&schema, options)
}

/// For the features, and then the columns of the other roles.
fn scanner(
    table: &mut Table,
    roles: &Roles,
    reading: &Reading,
    options: &Options,
) -> Result<Scanner> {
    let folds = roles.folds.as_ref().map_or(&[][..], Role::columns);
    let others: Vec<usize> = roles.others().flat_map(Role::columns).copied().collect();
    table.prepare(&[roles.features.as_slice(), &others].concat())?;
    let (forced, free): (Vec<usize>, Vec<usize>) =
        roles.features.iter().partition(|column| roles.categorical.contains(column));
    let mut kinds = find_kinds(table, &free)?.into_iter();
    let features = roles.features.iter().map(|column| {
        let found = if forced.contains(column) { None } else { kinds.next() };
        (*column, found.unwrap_or(Kind::Text), Use::MayBeLevels)
    });
    let kind = |column: &usize| if folds.contains(column) { Kind::Text } else { Kind::Numbers };
    let all: Vec<_> =
        features.chain(others.iter().map(|column| (*column, kind(column), Use::Fixed))).collect();
    // A row of empty cells matters only where it has a target in another file.
    let keeps_blanks = matches!(roles.target, Role::File(_)) && reading.missing != Missing::Error;
    Ok(Scanner::new(table, &all, options, keeps_blanks))
}

impl Collector<'_> {
    fn add(&mut self, schema: &Schema, record: Record) -> Result<()> {
        self.rows += 1;
        if !self.read_others(record) {
            return Ok(());
        }
        self.totals.add(record.line, self.others[0], &record.numbers[..self.summaries.len()]);
        if !self.keeps(schema, record)? {
            return Ok(());
        }
        self.coded.clear();
        for ((summary, value), &column) in
            self.summaries.iter_mut().zip(record.values()).zip(&self.roles.features)
        {
            self.coded.push(summary.add(value, schema, record.line, column)?);
        }
        self.stream.coded.push(&self.coded, &self.others)
    }

    /// Whether the files have this row. If not, the rows are only counted, for the message.
    fn read_others(&mut self, record: Record) -> bool {
        self.others.clear();
        let mut place = self.summaries.len();
        for role in self.roles.others() {
            match role {
                Role::File(file) if self.rows > file.values.nrows() => return false,
                Role::File(file) => self.others.extend(file.values.row(self.rows - 1)),
                Role::Columns(columns) => {
                    self.others.extend(&record.numbers[place..][..columns.len()]);
                    place += columns.len();
                }
            }
        }
        if let (Some(Role::Columns(_)), Some(fold)) = (&self.roles.folds, self.others.last_mut())
            && let Some(Value::Word(label)) = record.values().last()
        {
            *fold = self.folds.add(label, record.line) as f64;
        }
        true
    }

    fn keeps(&mut self, schema: &Schema, record: Record) -> Result<bool> {
        let (targets, rest) = self.others.split_at(self.roles.target.width());
        let gap = |values: &[f64]| values.iter().position(|value| value.is_nan());
        let (feature, other) = (gap(&record.numbers[..self.summaries.len()]), gap(rest));
        if gap(targets).is_some() {
            self.without_target += 1;
            return Ok(false);
        }
        if self.missing == Missing::Drop && feature.or(other).is_some() {
            self.incomplete += 1;
            return Ok(false);
        }
        let place = || schema.place(record.line);
        if let Some(other) = other {
            let what = if other == 0 && self.roles.weights.is_some() { "weight" } else { "fold" };
            let place = place();
            return Err(bad_input!("{place} has no {what}; --missing drop leaves such rows out"));
        }
        if let (Some(feature), Missing::Error) = (feature, self.missing) {
            let cell = schema.cell(record.line, self.roles.features[feature]);
            let may_be_text = self.summaries[feature].numbers == 0;
            let more = if may_be_text { ", or --na-values '' if NA is a level" } else { "" };
            return Err(bad_input!(
                "{cell}: the value is missing; give --missing drop or --missing mean{more}"
            ));
        }
        require!(
            self.roles.weights.is_none() || rest[0] >= 0.0,
            "the weight of {} is {}; weights must be at least 0",
            place(),
            rest[0]
        );
        require!(
            self.folds.all.len() <= MOST_LEVELS,
            "there are more than {MOST_LEVELS} folds, which is the limit"
        );
        Ok(true)
    }

    fn warn(&self, schema: &Schema) {
        warn_of_dropped(self.without_target, self.rows, "no target");
        warn_of_dropped(self.incomplete, self.rows, "a missing value");
        let columns = self.summaries.iter().zip(&self.roles.features);
        let gaps: Vec<_> = columns.filter(|(summary, _)| summary.missing > 0).collect();
        if !gaps.is_empty() {
            let count: usize = gaps.iter().map(|(summary, _)| summary.missing).sum();
            let names: Vec<String> =
                gaps.iter().map(|&(_, &column)| schema.names().get(column)).collect();
            log::warn!("means stand in for missing values: {count} in {}", list(&names));
        }
    }

    fn finish(self, schema: &Schema, options: &Options) -> Result<Dataset> {
        self.roles.check_rows(self.rows)?;
        self.warn(schema);
        let kept = self.rows - self.without_target - self.incomplete;
        require!(kept > 0, "the data has no rows left");
        if let Some((line, side)) = self.totals.find() {
            let place = schema.place(line);
            return Err(bad_input!(
                "{place} is the sum of the rows {side} it; remove the row of totals"
            ));
        }
        let finish = |(summary, &column): (&ColumnSummary, &usize)| {
            if !summary.levels.all.is_empty() && !self.roles.categorical.contains(&column) {
                check_levels(&summary.levels, schema, column)?;
            }
            encoded_column(summary, schema.names().get(column))
        };
        let finished: Result<Vec<_>> =
            self.summaries.iter().zip(&self.roles.features).map(finish).collect();
        let (columns, codes): (Vec<Column>, Vec<_>) = finished?.into_iter().unzip();
        let encoder = Encoder::new(columns.iter().zip(codes));
        let missing_markers = options.markers.clone();
        let encoding = Encoding { columns, missing: self.missing, missing_markers };
        let names = if encoding.has_text() {
            indicator_names(&encoding.columns)?
        } else {
            self.roles.feature_names()
        };
        let body = self.stream.finish(&self.summaries, &encoder)?;
        Ok(Dataset::new(body, names, self.roles, Some(encoding)))
    }
}

/// The column as a model keeps it, and the code of each of its levels.
fn encoded_column(summary: &ColumnSummary, name: String) -> Result<(Column, Vec<usize>)> {
    let (codes, cells, shown) = (summary.levels.sorted(), summary.levels.cells(), quoted(&name));
    require!(
        summary.numbers + cells > 0,
        "the column {shown} has no values; leave it out with --drop {shown}"
    );
    if codes.is_empty() {
        let mean = summary.mean();
        require!(mean.is_finite(), "the column {shown} has values too large to add up; rescale it");
        return Ok((Column::numbers(name, mean), codes));
    }
    let levels = codes.iter().map(|&code| &summary.levels.all[code]);
    let shares = levels.map(|level| (level.text.clone(), level.count as f64 / cells as f64));
    Ok((Column::text(name, shares), codes))
}

fn indicator_names(columns: &[Column]) -> Result<Names> {
    let (names, mut seen): (Vec<String>, _) =
        (columns.iter().flat_map(Column::input_names).collect(), HashSet::new());
    if let Some(twice) = names.iter().find(|&name| !seen.insert(name)) {
        return Err(bad_input!("two features would be named {}; rename a column", quoted(twice)));
    }
    Ok(Names::Given(names))
}
