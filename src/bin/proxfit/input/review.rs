//! After a pass over a table: which columns are features, and what the user has to choose.

use std::collections::HashMap;

use super::findings::{Findings, GAP_IN_A_FILE};
use super::reading::{Reading, Side};
use super::roles::{Role, Roles};
use proxfit::Missing;
use proxfit_table::files::{
    ColumnSummary, Declared, SIGNS_OF_MISSING, Schema, Strays, warn_of_levels,
};
use proxfit_table::limits::MOST_LEVELS;
use proxfit_table::{Cell, FileProblem, Level, Meaning, Remedy, quoted};

/// With more flags of one kind than this, one for all columns takes their place.
const FEW_FLAGS: usize = 4;

pub(super) struct Review<'a> {
    pub schema: &'a Schema,
    pub roles: &'a Roles,
    pub reading: &'a Reading<'a>,
    pub findings: &'a Findings,
    /// Whether `--decimal` could not go against what the table shows.
    pub is_mark_open: bool,
}

pub(super) enum Verdict {
    /// With no problem, or with these.
    Used(Vec<FileProblem>),
    /// The reading is obvious: why it is no feature, and the note that says so.
    LeftOut(&'static str, String),
}

impl Review<'_> {
    fn name(&self, field: usize) -> String {
        self.schema.names().get(self.findings.columns[field])
    }

    /// What a field's texts are, if it has any.
    pub fn meaning(&self, field: usize) -> Option<Meaning> {
        let (column, levels) =
            (self.findings.columns[field], &self.findings.summaries[field].levels);
        let is_meant = self.roles.categorical.contains(&column)
            || self.schema.declared(column) == Declared::Levels;
        let found = || match levels.meaning() {
            Meaning::Numbers
                if self.schema.declared(column) == Declared::Text
                    && levels.all.iter().all(Level::is_number) =>
            {
                Meaning::Levels
            }
            meaning => meaning,
        };
        let of_all_rows =
            || (!levels.all.is_empty()).then(|| if is_meant { Meaning::Levels } else { found() });
        self.findings.meanings.get(&field).cloned().or_else(of_all_rows)
    }

    pub fn is_empty(&self, field: usize) -> bool {
        let summary = &self.findings.summaries[field];
        let has_none_kept =
            self.findings.kept_rows() > 0 && summary.numbers == 0 && summary.levels.all.is_empty();
        !self.findings.strays.contains_key(&field)
            && (has_none_kept || summary.missing + summary.missing_in_dropped == self.findings.rows)
    }

    /// Whether no feature would be left if all those in doubt were dropped.
    pub fn are_all_in_doubt(&self) -> bool {
        let is_sure = |field: usize| {
            matches!(self.meaning(field), None | Some(Meaning::Levels | Meaning::Numbers))
                && !self.is_empty(field)
        };
        !(0..self.roles.features.len()).any(is_sure)
    }

    /// One that `is_needed` is not advised to be dropped.
    pub fn of_feature(&self, field: usize, is_needed: bool) -> Verdict {
        let (name, summary) = (self.name(field), &self.findings.summaries[field]);
        let (shown, distinct) = (quoted(&name), summary.levels.all.len());
        if self.is_empty(field) {
            return Verdict::LeftOut(
                "no values",
                format!("the column {shown} has no values, so it is left out"),
            );
        }
        let example = |level: &Level| {
            format!("such as {} on {}", quoted(&level.text), self.schema.place(level.first_line))
        };
        let count = match summary.has_too_many_levels() {
            true => format!("more than {MOST_LEVELS} levels"),
            false => format!("{distinct} different values in {} rows", summary.levels.cells()),
        };
        let is_asked_for = !self.reading.features.is_empty()
            || self.roles.with_priors.contains(&self.findings.columns[field]);
        let fault = match self.meaning(field) {
            Some(Meaning::Dates(date)) => format!(
                "has dates or times, {}; turn them into numbers, such as days since the first,",
                example(&date)
            ),
            Some(Meaning::Amounts(amount)) => format!(
                "has numbers with a unit or a sign, {}; save them as plain numbers,",
                example(&amount)
            ),
            Some(Meaning::Codes(code)) => {
                format!("looks like an identifier, with {count}, {};", example(&code))
            }
            Some(Meaning::Names) if is_asked_for => {
                format!("looks like an identifier, with {count};")
            }
            Some(Meaning::Names) => {
                let advice = if summary.has_too_many_levels() {
                    String::new()
                } else {
                    format!("; --categorical {shown} keeps it")
                };
                let note = format!(
                    "the column {shown} looks like an identifier or free text, with {count}, so it is left out{advice}"
                );
                return Verdict::LeftOut("names or free text", note);
            }
            Some(Meaning::Levels) if summary.has_too_many_levels() => {
                format!("has {count}, which is the limit;")
            }
            meaning => return Verdict::Used(self.of_cells(field, meaning)),
        };
        let mut text = format!("the column {shown} {fault} leave it out with --drop {shown}");
        if !summary.has_too_many_levels() {
            text += &format!(", or take each value as a level with --categorical {shown}");
        }
        let remedy = if (is_asked_for || is_needed) && !summary.has_too_many_levels() {
            self.as_levels(field)
        } else {
            vec![Remedy::Drop(name)]
        };
        Verdict::Used(vec![FileProblem::new(text, remedy)])
    }

    fn as_levels(&self, field: usize) -> Vec<Remedy> {
        let for_gaps = self.findings.gaps.get(&field).and_then(|_| self.for_gaps(field, "level"));
        [Remedy::Categorical(self.name(field))].into_iter().chain(for_gaps).collect()
    }

    /// The policy that a field needs once it has missing values. A feature gets `how`.
    fn for_gaps(&self, field: usize, how: &'static str) -> Option<Remedy> {
        let (features, policy) =
            (self.roles.features.len(), self.roles.policy(self.findings.columns[field]));
        let is_side = field >= features + self.roles.target.columns().len();
        let how = if is_side {
            (policy != Missing::Drop).then_some("drop")
        } else {
            (field < features && policy == Missing::Error).then_some(how)
        };
        how.map(|how| Remedy::Missing(Some(self.name(field)), how))
    }

    /// The problems of a used field's stray cells and its gaps.
    pub fn of_cells(&self, field: usize, meaning: Option<Meaning>) -> Vec<FileProblem> {
        let (name, column, is_feature) =
            (self.name(field), self.findings.columns[field], field < self.roles.features.len());
        let ColumnSummary { levels, .. } = &self.findings.summaries[field];
        let (shown, is_text, mut problems) =
            (quoted(&name), matches!(meaning, Some(Meaning::Levels)), Vec::new());
        let mut among_levels = Strays::default();
        for level in levels
            .all
            .iter()
            .filter(|level| matches!(meaning, Some(Meaning::Numbers)) && !level.is_number())
        {
            among_levels.add(self.schema, level.first_line, column, &level.text);
        }
        if let Some(strays) = self
            .findings
            .strays
            .get(&field)
            .or((among_levels.rows.count > 0).then_some(&among_levels))
        {
            let problem = self.of_strays(field, strays);
            let is_settled =
                matches!(problem.remedy[..], [Remedy::Drop(_) | Remedy::Categorical(_), ..]);
            problems.push(problem);
            if is_settled {
                return problems;
            }
        }
        problems.extend(self.of_sentinels(field));
        let may_have_errors = is_text && is_feature && !self.roles.categorical.contains(&column);
        for level in levels
            .all
            .iter()
            .filter(|level| may_have_errors && Cell::Text(level.text.as_bytes()).is_sheet_error())
        {
            let (place, text) = (self.schema.cell(level.first_line, column), quoted(&level.text));
            let text = format!(
                "{place}: {text} is a spreadsheet's error; mend it, or count it as missing with --add-na {text}"
            );
            let marker = Remedy::Marker(Some(name.clone()), level.text.clone());
            problems.push(FileProblem::new(
                text,
                [marker].into_iter().chain(self.for_gaps(field, "level")),
            ));
        }
        if let Some(gaps) = self.findings.gaps.get(&field) {
            let advice = match (is_feature, is_text) {
                (false, _) => "--missing drop leaves such rows out",
                (_, false) => "give --missing drop or --missing mean",
                (_, true) => {
                    "give --missing level to make that a level, or --missing drop or --missing mean"
                }
            };
            let rows = if gaps.count > 1 {
                format!(" ({} rows of {shown} have none)", gaps.count)
            } else {
                String::new()
            };
            problems.push(FileProblem::new(
                format!("{}; {advice}{rows}", gaps.first),
                self.for_gaps(field, if is_text { "level" } else { "mean" }),
            ));
        }
        if is_feature
            && meaning.is_none()
            && self.roles.own_missing.get(&column) == Some(&Missing::Level)
        {
            let text = format!(
                "the column {shown} holds numbers, so a missing value cannot be a level unless it is --categorical"
            );
            problems.push(FileProblem::new(text, [Remedy::Missing(Some(name), "mean")]));
        }
        problems
    }

    fn of_strays(&self, field: usize, strays: &Strays) -> FileProblem {
        let (name, is_feature, mut text) =
            (self.name(field), field < self.roles.features.len(), strays.rows.text());
        let has_numbers = self.findings.summaries[field].numbers > 0;
        if let Some(mark) = strays.mark(has_numbers).filter(|_| self.is_mark_open) {
            return FileProblem::new(text, [Remedy::Decimal(mark)]);
        }
        let is_fixed = self.roles.numeric.contains(&self.findings.columns[field]);
        if is_feature && !is_fixed {
            text += &format!(
                "; --categorical {0} takes the column's values as levels, and --drop {0} leaves it out",
                quoted(&name)
            );
        } else if !is_feature && self.roles.target.columns().len() > 1 {
            text += "; a target of text has to be the only one";
        }
        let are_levels = is_feature
            && !is_fixed
            && strays.are_values(self.findings.rows)
            && self.findings.have_few_values.contains(&field);
        let markers = strays.markers(&name).filter(|_| strays.rows.count < self.findings.rows);
        let is_few = 10 * strays.rows.count <= self.findings.rows || !is_feature;
        let rows = strays
            .rows
            .remedy(self.findings.rows)
            .filter(|_| is_few && self.findings.strays.contains_key(&field));
        let remedy = match (markers, rows) {
            _ if are_levels => self.as_levels(field),
            (Some(markers), _) => markers.into_iter().chain(self.for_gaps(field, "mean")).collect(),
            (_, Some(rows)) => vec![rows],
            _ => Vec::from_iter(is_feature.then_some(Remedy::Drop(name))),
        };
        FileProblem::new(text, remedy)
    }

    /// The problems of whole rows, in a table of `rows` rows.
    pub fn of_rows(&self, rows: usize) -> impl Iterator<Item = FileProblem> {
        self.findings.faults.iter().filter_map(move |(&kind, faulty)| match kind {
            GAP_IN_A_FILE => Some(FileProblem::new(faulty.text(), [Remedy::Missing(None, "drop")])),
            _ => faulty.problem(rows),
        })
    }

    /// For a field that is used as it is.
    pub fn warn(&self, field: usize) {
        let (column, summary) = (self.findings.columns[field], &self.findings.summaries[field]);
        if field < self.roles.features.len()
            && !summary.levels.all.is_empty()
            && !self.roles.categorical.contains(&column)
        {
            warn_of_levels(&summary.levels, self.schema, column, &self.reading.options);
        }
    }

    /// If a feature, a target or an offset has numbers such as −999, or a target has a class such as `?`.
    fn of_sentinels(&self, field: usize) -> Option<FileProblem> {
        let (column, summary) = (self.findings.columns[field], &self.findings.summaries[field]);
        let (name, features) = (self.name(field), self.roles.features.len());
        let is_meant =
            self.roles.numeric.contains(&column) || self.roles.categorical.contains(&column);
        let is_side = field >= features + self.roles.target.columns().len();
        let is_offset =
            |(side, role): &(Side, Role)| *side == Side::Offset && role.columns().contains(&column);
        if is_side && !self.roles.sides.iter().any(is_offset) {
            return None;
        }
        let numbers = summary
            .extremes
            .sentinels()
            .into_iter()
            .map(|(value, count)| (value.to_string(), count));
        let is_sign =
            |level: &&Level| field >= features && SIGNS_OF_MISSING.contains(&level.text.as_str());
        let classes = summary
            .levels
            .all
            .iter()
            .filter(is_sign)
            .map(|level| (level.text.clone(), level.count));
        let found: Vec<(String, usize)> = numbers.chain(classes).collect();
        if found.is_empty() || is_meant {
            return None;
        }
        let counted = |(text, count): &(String, usize)| {
            format!("{text} in {count} row{}", if *count == 1 { "" } else { "s" })
        };
        let text = format!(
            "the column {0} has {1}, apart from its usual values; count that as missing with --add-na, or keep it with {2} {0}",
            quoted(&name),
            Vec::from_iter(found.iter().map(counted)).join(" and "),
            if summary.numbers > 0 { "--numeric" } else { "--categorical" }
        );
        let markers = found.into_iter().map(|(text, _)| Remedy::Marker(Some(name.clone()), text));
        Some(FileProblem::new(text, markers.chain(self.for_gaps(field, "mean"))))
    }

    /// Any feature with two values may be the events under a name that says nothing, so no command ignores censoring then.
    pub fn doubt_that_all_are_events(&self, problems: &mut [FileProblem]) {
        let has_two_values =
            |own: &ColumnSummary| own.levels.all.len() == 2 || own.extremes.has_two_values();
        let field =
            self.findings.summaries[..self.roles.features.len()].iter().position(has_two_values);
        for (problem, field) in
            problems.iter_mut().filter(|problem| problem.remedy == [Remedy::AllEvents]).zip(field)
        {
            problem.text += &format!("; {} has two values", quoted(&self.name(field)));
            problem.remedy.clear();
        }
    }

    /// Puts one flag for all columns in the place of many that say the same.
    pub fn shorten(&self, problems: &mut [FileProblem]) {
        let (mut fillings, mut markers) = (Vec::new(), HashMap::<String, usize>::new());
        for remedy in problems.iter().flat_map(|problem| &problem.remedy) {
            match remedy {
                Remedy::Missing(Some(_), how @ ("mean" | "level")) => fillings.push(*how),
                Remedy::Marker(_, text) => *markers.entry(text.clone()).or_default() += 1,
                _ => {}
            }
        }
        let is_level =
            |text: &str| self.findings.summaries.iter().any(|summary| summary.levels.has(text));
        // 99 may be a code in some columns and a value in others.
        let is_number = |text: &str| text.parse::<f64>().is_ok();
        markers.retain(|text, count| {
            *count > FEW_FLAGS && !text.contains('=') && !is_level(text) && !is_number(text)
        });
        let is_open = self.reading.missing.iter().all(|rule| rule.column.is_none())
            && !self.findings.faults.contains_key(GAP_IN_A_FILE);
        let shared = (is_open && fillings.len() > FEW_FLAGS)
            .then_some(if fillings.contains(&"level") { "level" } else { "mean" });
        for remedy in problems.iter_mut().flat_map(|problem| &mut problem.remedy) {
            match (&mut *remedy, shared) {
                (Remedy::Missing(_, "mean" | "level"), Some(how)) => {
                    *remedy = Remedy::Missing(None, how)
                }
                (Remedy::Marker(column, text), _) if markers.contains_key(text) => *column = None,
                _ => {}
            }
        }
    }
}
