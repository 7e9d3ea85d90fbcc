//! What one pass over a table finds in its columns and its rows.

use std::collections::{BTreeMap, HashSet};

use super::reading::{Content, Reading};
use super::roles::{Role, Roles};
use proxfit::Missing;
use proxfit_table::files::{
    ColumnSummary, Declared, FaultyRows, Head, Options, Scanner, Strays, Table,
};
use proxfit_table::{FileProblem, Kind, Meaning, Result};

/// The fault of a row whose value is missing in a file of weights or the like.
pub(super) const GAP_IN_A_FILE: &str = "gap";

/// A *field* is a column that is read: first the features, then those of the other roles, and then any that are only
/// described.
#[derive(Default)]
pub(super) struct Findings {
    /// The column of each field, and what it holds.
    pub columns: Vec<usize>,
    pub summaries: Vec<ColumnSummary>,
    /// By field: what the first rows show to be no levels, and those whose numbers may be codes.
    pub meanings: BTreeMap<usize, Meaning>,
    pub have_few_values: HashSet<usize>,
    pub strays: BTreeMap<usize, Strays>,
    /// The rows that lack a value where that is an error, and the fields that rows were dropped for.
    pub gaps: BTreeMap<usize, FaultyRows>,
    pub cost_rows: HashSet<usize>,
    /// The rows with each other fault, by the side or the check that finds it.
    pub faults: BTreeMap<&'static str, FaultyRows>,
    pub problems: Vec<FileProblem>,
    /// The rows of data, and those dropped for their target and for another value.
    pub rows: usize,
    pub without_target: usize,
    pub incomplete: usize,
}

impl Findings {
    /// The findings of the first rows, and the scanner that they call for.
    pub fn start(
        table: &mut Table,
        roles: &Roles,
        reading: &Reading,
        options: &Options,
    ) -> Result<(Self, Scanner)> {
        let mut columns: Vec<usize> =
            roles.features.iter().chain(roles.others().flat_map(Role::columns)).copied().collect();
        let used = columns.len();
        if reading.describes {
            let taken: HashSet<usize> = columns.iter().copied().collect();
            let is_readable = |&column: &usize| {
                !taken.contains(&column) && table.schema.declared(column) != Declared::Lists
            };
            columns.extend((0..roles.all.len()).filter(is_readable));
        }
        table.prepare(&columns)?;
        let (rows, mut findings) = (table.head(), Self::default());
        let contents = roles
            .others()
            .zip(roles.contents())
            .flat_map(|(role, content)| role.columns().iter().map(move |_| content));
        let (mut contents, mut kinds) = (contents, Vec::new());
        for (field, &column) in columns.iter().enumerate() {
            let head = Head { schema: &table.schema, rows: &rows, column };
            let content =
                (roles.features.len()..used).contains(&field).then(|| contents.next()).flatten();
            let kind = match content {
                Some(Content::Numbers) => Kind::Numbers,
                _ if roles.categorical.contains(&column) => Kind::Text,
                _ if roles.numeric.contains(&column) => Kind::Numbers,
                None if roles.inputs.contains(&column) && !head.has_words() => Kind::Numbers,
                Some(content) => content.kind(head),
                None => findings.kind_by_head(field, head, field < used),
            };
            kinds.push((column, kind));
        }
        // A row of empty cells matters only where it has a target in another file.
        let keeps_blanks = matches!(roles.target, Role::File(_)) && roles.missing != Missing::Error;
        let scanner = Scanner::new(table, &kinds, options, keeps_blanks);
        findings.summaries = columns.iter().map(|_| ColumnSummary::default()).collect();
        findings.problems = table.doubt.iter().chain(&roles.problems).cloned().collect();
        Ok((Self { columns, ..findings }, scanner))
    }

    fn kind_by_head(&mut self, field: usize, head: Head, is_feature: bool) -> Kind {
        let kind = head.kind();
        if kind == Kind::Numbers && head.has_words() && head.has_few_values() {
            self.have_few_values.insert(field);
        }
        if is_feature {
            head.warn(kind);
        }
        if is_feature
            && kind == Kind::Text
            && head.schema.declared(head.column) != Declared::Levels
            && let meaning @ (Meaning::Dates(_) | Meaning::Amounts(_)) = head.levels().meaning()
        {
            self.meanings.insert(field, meaning);
        }
        kind
    }

    /// Whether there is sure to be a problem, so that no row need be kept. Only the first `used` fields count.
    pub fn are_fatal(&self, used: usize) -> bool {
        let has_strays = self.strays.first_key_value().is_some_and(|(&field, _)| field < used);
        has_strays
            || !(self.meanings.is_empty() && self.faults.is_empty() && self.problems.is_empty())
    }

    pub fn kept_rows(&self) -> usize {
        self.rows - self.without_target - self.incomplete
    }
}
