//! The distinct texts of a column.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::cell::Cell;
use crate::number::Decimal;

/// The level of the rows that have no value, where that is one.
pub const MISSING_LEVEL: &str = "(missing)";

#[derive(Clone)]
pub struct Level {
    pub text: String,
    pub count: usize,
    pub first_line: u64,
}

/// Each has a code, which counts from 0 in the order that they first appear.
#[derive(Clone, Default)]
pub struct Levels {
    codes: HashMap<String, usize>,
    pub all: Vec<Level>,
}

/// A cell as a level. `TRUE` and `True` are one, and so are `2`, `2.0` and with that mark `2,0`.
pub fn spelling(cell: Cell<'_>, decimal: Decimal) -> Cow<'_, str> {
    let mut text = cell.text();
    if decimal == Decimal::Comma && !text.contains('.') && cell.number(decimal).is_some() {
        text = text.replace(',', ".").into();
    }
    if let Some(truth) =
        ["true", "false"].into_iter().find(|truth| text.eq_ignore_ascii_case(truth))
    {
        return truth.into();
    }
    match text.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok()) {
        Some(whole) => whole.to_owned().into(),
        None => text,
    }
}

impl Level {
    pub fn is_number(&self) -> bool {
        Cell::Text(self.text.as_bytes()).is_number()
    }
}

impl Levels {
    /// Counts a text, and returns its code.
    pub fn add(&mut self, text: &str, line: u64) -> usize {
        self.add_many(text, line, 1)
    }

    pub fn add_many(&mut self, text: &str, line: u64, count: usize) -> usize {
        let code = self.codes.get(text).copied().unwrap_or_else(|| {
            self.codes.insert(text.into(), self.all.len());
            self.all.push(Level { text: text.into(), count: 0, first_line: line });
            self.all.len() - 1
        });
        self.all[code].count += count;
        code
    }

    pub fn has(&self, text: &str) -> bool {
        self.codes.contains_key(text)
    }

    pub fn code(&self, text: &str) -> Option<usize> {
        self.codes.get(text).copied()
    }

    /// The codes of the `declared` levels, which are added if no cell has them, and then those of the others in sorted order.
    pub fn ordered(&mut self, declared: &[String]) -> Vec<usize> {
        let mut codes: Vec<usize> = declared.iter().map(|text| self.add_many(text, 0, 0)).collect();
        codes.extend(self.sorted());
        let mut is_new = vec![true; self.all.len()];
        codes.retain(|&code| std::mem::take(&mut is_new[code]));
        codes
    }

    pub fn cells(&self) -> usize {
        self.all.iter().map(|level| level.count).sum()
    }

    /// The codes in the order of their texts: by value if all are numbers, or else by code point. The missing level is first.
    pub fn sorted(&self) -> Vec<usize> {
        let value = |level: &Level| match level.text.as_str() {
            MISSING_LEVEL => Some(f64::NEG_INFINITY),
            text => Decimal::Point.parse(text.as_bytes()),
        };
        let values: Option<Vec<f64>> = self.all.iter().map(value).collect();
        let mut codes: Vec<usize> = (0..self.all.len()).collect();
        codes.sort_by_key(|&code| (self.all[code].text != MISSING_LEVEL, &self.all[code].text));
        if let Some(values) = values {
            codes.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        }
        codes
    }
}
