//! The distinct texts of a column.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::cell::Cell;
use crate::number::Decimal;

pub struct Level {
    pub text: String,
    pub count: usize,
    pub first_line: u64,
}

/// Each has a code, which counts from 0 in the order that they first appear.
#[derive(Default)]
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
        let code = self.codes.get(text).copied().unwrap_or_else(|| {
            self.codes.insert(text.into(), self.all.len());
            self.all.push(Level { text: text.into(), count: 0, first_line: line });
            self.all.len() - 1
        });
        self.all[code].count += 1;
        code
    }

    pub fn cells(&self) -> usize {
        self.all.iter().map(|level| level.count).sum()
    }

    /// The codes in the order of their texts: by value if all are numbers, or else by code point.
    pub fn sorted(&self) -> Vec<usize> {
        let values: Option<Vec<f64>> =
            self.all.iter().map(|level| Decimal::Point.parse(level.text.as_bytes())).collect();
        let mut codes: Vec<usize> = (0..self.all.len()).collect();
        codes.sort_by_key(|&code| &self.all[code].text);
        if let Some(values) = values {
            codes.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        }
        codes
    }
}
