//! Aligned columns of text.

use std::fmt::{Display, Formatter, Result};

use unicode_width::UnicodeWidthStr;

use proxfit::report::summary::printable;

/// A wider cell sticks out, so that it does not push every row off the screen.
const WIDEST: usize = 60;

pub struct Table {
    /// `<` or `>` for each column.
    alignment: String,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new<'h>(alignment: &str, header: impl IntoIterator<Item = &'h str>) -> Self {
        Self {
            alignment: alignment.into(),
            rows: vec![header.into_iter().map(str::to_owned).collect()],
        }
    }

    pub fn push(&mut self, cells: &[String]) {
        self.rows.push(cells.iter().map(|cell| printable(cell)).collect());
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let width = |column: usize| {
            let widths = self.rows.iter().map(|row| row[column].width());
            widths.filter(|&width| width <= WIDEST).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.alignment.len()).map(width).collect();
        for row in &self.rows {
            let padded = |((cell, width), side): ((&String, &usize), char)| {
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                if side == '<' { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
            };
            let cells: Vec<String> =
                row.iter().zip(&widths).zip(self.alignment.chars()).map(padded).collect();
            writeln!(out, "{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }
}
