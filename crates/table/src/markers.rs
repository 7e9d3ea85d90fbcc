//! The texts that stand for a missing value.

use crate::cell::{Cell, Kind};
use crate::number::Decimal;

pub const USUAL_MARKERS: &[&str] =
    &["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "-nan", "NULL", "null", "\\N"];

#[derive(Clone)]
pub struct Markers {
    texts: Vec<String>,
    /// Such as −999, which is missing however it is spelt.
    numbers: Vec<f64>,
}

impl Markers {
    pub fn new(given: Option<&[String]>) -> Self {
        let usual = || USUAL_MARKERS.iter().map(|&text| text.into()).collect();
        let texts = given.map_or_else(usual, <[String]>::to_vec);
        let numbers = texts.iter().filter_map(|text| Decimal::Point.parse(text.trim().as_bytes()));
        Self { numbers: numbers.filter(|number| !number.is_nan()).collect(), texts }
    }

    /// A cell's finite number, or NaN if it is missing. A word has neither.
    #[inline]
    pub fn read(&self, cell: Cell, kind: Kind, decimal: Decimal) -> Option<f64> {
        let number = if kind == Kind::Text { None } else { cell.number(decimal) };
        match number {
            Some(number) if self.has_number(number) => Some(f64::NAN),
            Some(number) if number.is_finite() => Some(number),
            _ => self.is_missing(cell).then_some(f64::NAN),
        }
    }

    fn has_number(&self, number: f64) -> bool {
        number.is_nan() || self.numbers.contains(&number)
    }

    pub fn is_missing(&self, cell: Cell) -> bool {
        match cell {
            Cell::Number(number) => self.has_number(number),
            Cell::Text(bytes) => {
                let is_this = |text: &[u8]| {
                    text.is_empty()
                        || self.texts.iter().any(|marker| marker.trim().as_bytes() == text)
                };
                is_this(bytes) || (!bytes.is_ascii() && is_this(cell.text().as_bytes()))
            }
        }
    }

    /// Whether a cell is neither missing nor a number.
    pub fn is_word(&self, cell: Cell) -> bool {
        !cell.is_number() && !self.is_missing(cell)
    }
}
