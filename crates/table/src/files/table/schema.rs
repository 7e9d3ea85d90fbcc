//! The names and the format of a table, and how messages refer to its rows.

use std::collections::{HashMap, HashSet};

use super::header::counts_up;
use super::layout::{Declared, Layout};
use crate::bad_input;
use crate::cell::{Cell, Kind, quoted};
use crate::failure::Result;
use crate::files::delimited::Delimiter;
use crate::files::options::Options;
use crate::files::rows::Row;
use crate::markers::Markers;
use crate::names::Names;
use crate::number::Decimal;
use crate::problem::{FileProblem, Remedy};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text(Delimiter),
    Sheet,
    /// Parquet or an array: every row is one of data, even if it has no values.
    Typed,
}

/// What it takes to make sense of a table's rows.
pub struct Schema {
    pub(super) layout: Layout,
    pub format: Format,
    pub markers: Markers,
    /// The markers of the columns that have their own.
    pub column_markers: HashMap<usize, Markers>,
    /// What `--add-na` gave for single columns.
    pub added_markers: HashMap<usize, Vec<String>>,
    dropped_lines: HashSet<u64>,
    /// The first that may be a row of data.
    pub first_line: u64,
}

impl Schema {
    pub(super) fn new(
        mut layout: Layout,
        format: Format,
        first_line: u64,
        options: &Options,
    ) -> Result<Self> {
        if let Some(names) = &options.names {
            crate::require!(
                layout.names.given().is_none(),
                "--names is for data with no names, and this has a header; --header no reads that as a row, and --skip 1 passes over it"
            );
            layout.names = names.of_columns(layout.names.len())?;
        }
        let (markers, mut added_markers) =
            (options.all_markers(), HashMap::<usize, Vec<String>>::new());
        for rule in options.added_markers.iter().filter(|rule| rule.contains('=')) {
            // A name may have an equals sign too.
            let (lookup, mut splits) =
                (layout.names.lookup(), rule.match_indices('=').map(|(place, _)| place));
            let place =
                splits.clone().find(|&place| matches!(lookup.find(&rule[..place]), Ok(Some(_))));
            let place = place.or(splits.next()).unwrap_or_default();
            for column in lookup.find_all("--add-na", &rule[..place])? {
                added_markers.entry(column).or_default().push(rule[place + 1..].into());
            }
        }
        let column_markers = added_markers
            .iter()
            .map(|(&column, own)| (column, markers.clone().with(own)))
            .collect();
        let dropped_lines = options.dropped_lines.iter().copied().collect();
        Ok(Self {
            layout,
            format,
            markers,
            column_markers,
            added_markers,
            dropped_lines,
            first_line,
        })
    }

    pub fn declared(&self, column: usize) -> Declared {
        self.layout.declared.get(column).copied().unwrap_or_default()
    }

    /// The categories that the file lists for a column, in their order.
    pub fn categories(&self, column: usize) -> &[String] {
        self.layout.categories.get(&column).map_or(&[], Vec::as_slice)
    }

    /// The length of a column's periods, as pandas names it.
    pub fn period(&self, column: usize) -> Option<&str> {
        self.layout.periods.get(&column).map(String::as_str)
    }

    /// The columns that have a name, but are the labels of the rows.
    pub fn row_labels(&self) -> &[usize] {
        &self.layout.row_labels
    }

    pub fn own_markers(&self, column: usize) -> &Markers {
        self.column_markers.get(&column).unwrap_or(&self.markers)
    }

    /// The markers of a column of this kind, if they are not the table's. Where text has nulls, `NA` is a word like any other.
    pub fn other_markers(&self, column: usize, kind: Kind) -> Option<Markers> {
        match (self.declared(column), kind) {
            (Declared::Text | Declared::Levels, Kind::Text) => {
                Some(self.own_markers(column).without_usual())
            }
            _ => self.column_markers.get(&column).cloned(),
        }
    }

    pub fn is_dropped(&self, line: u64) -> bool {
        !self.dropped_lines.is_empty() && self.dropped_lines.contains(&line)
    }

    pub fn place_of(&self, column: usize) -> usize {
        self.layout.places[column]
    }

    pub fn names(&self) -> &Names {
        &self.layout.names
    }

    /// Where the cells of these columns are in a row.
    pub fn places(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().map(|&column| self.layout.places[column]).collect()
    }

    /// Whether a row is no remark. One of the wrong length is an error, unless it is blank.
    pub fn is_data(&self, row: Row) -> Result<bool> {
        let Format::Text(delimiter) = self.format else { return Ok(true) };
        let (cells, width) = (row.len(), self.layout.width);
        if cells == width && (width > 1 || !row.is_remark_among(1)) {
            return Ok(true);
        }
        if row.is_remark() || row.is_blank() || row.get(0) == Cell::Text(b"\x1a") {
            return Ok(false);
        }
        let advice = match delimiter {
            Delimiter::Byte(b',') if cells > width => "a cell with a comma in it needs quotes",
            Delimiter::Byte(_) => "mend or remove the line, or give the right --delimiter",
            _ => "between spaces, a missing value needs an NA, and text with a space needs quotes",
        };
        let other = if matches!(self.names(), Names::Given(_)) {
            "the header has"
        } else {
            "the others have"
        };
        let noun = if cells == 1 { "cell" } else { "cells" };
        Err(bad_input!("line {} has {cells} {noun}, but {other} {width}; {advice}", row.line))
    }

    /// Whether a row with no values is just a line that is not there.
    pub fn skips_empty_rows(&self) -> bool {
        self.format == Format::Sheet || (self.format != Format::Typed && self.layout.width == 1)
    }

    /// pandas names columns `0,1`. Among whole numbers such a first row is too common to refuse.
    pub(super) fn doubt_of_counting(&self, body: &[Row]) -> Option<FileProblem> {
        let firsts = body.iter().map(|row| row.get(0));
        let is_counting = |row: &&Row| row.get(0).text() == "0" && counts_up(row.cells());
        let place =
            self.place(body.first().filter(is_counting).filter(|_| !counts_up(firsts))?.line);
        let is_fraction =
            |cell: Cell| cell.number(Decimal::Point).is_some_and(|number| number.fract() != 0.0);
        if !body.iter().any(|row| row.cells().any(is_fraction)) {
            log::warn!(
                "{place} is read as data; if it is the header that pandas writes, give --header yes"
            );
            return None;
        }
        let text = format!(
            "{place} may be the header that pandas writes, or data; give --header yes or --header no"
        );
        Some(FileProblem::new(text, [Remedy::Header(true)]))
    }

    /// A row that was commented out looks like one whose label starts with `#`.
    pub(super) fn warn_of_remarks(&self, body: &[Row]) {
        let marked: Vec<_> = body.iter().filter(|row| row.len() > 1 && row.is_remark()).collect();
        if let Some(row) = marked.first().filter(|_| 4 * marked.len() < body.len()) {
            log::warn!(
                "{} starts with #, but has every cell, so it is read as data",
                self.place(row.line)
            );
        }
    }

    /// A row as a message names it.
    pub fn place(&self, line: u64) -> String {
        match self.format {
            Format::Text(_) => format!("line {line}"),
            Format::Sheet => format!("row {line}"),
            Format::Typed => format!("row {line} (counting from 0)"),
        }
    }

    /// A cell as a message names it.
    pub fn cell(&self, line: u64, column: usize) -> String {
        format!("{}, column {}", self.place(line), quoted(&self.names().get(column)))
    }
}
