//! One cell of a table, as it is written and as it is read.

use std::borrow::Cow;
use std::sync::Once;

use unicode_normalization::UnicodeNormalization;

use crate::number::{Decimal, decode};

/// Spaces of no width, which come along with text that is copied from a page.
const INVISIBLE: [char; 3] = ['\u{200b}', '\u{2060}', '\u{feff}'];

#[derive(Clone, Copy, PartialEq)]
pub enum Cell<'a> {
    /// From a format that has types.
    Number(f64),
    /// With no ASCII space at either end.
    Text(&'a [u8]),
}

#[derive(Clone, Copy)]
pub enum Value<'a> {
    Number(f64),
    Word(&'a str),
    Missing,
}

/// What a column holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Numbers,
    Text,
    /// The first rows have no value, so the first value decides.
    Open,
}

impl<'a> Cell<'a> {
    pub const EMPTY: Self = Self::Text(b"");

    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    /// Text that is not UTF-8 is taken for Windows-1252. Accents are composed and spaces are plain, so that a name is
    /// the same however it was typed.
    pub fn text(self) -> Cow<'a, str> {
        static WARNING: Once = Once::new();
        let text = match self {
            Self::Number(value) => return value.to_string().into(),
            Self::Text(bytes) => decode(bytes),
        };
        if let Cow::Owned(text) = &text {
            WARNING.call_once(|| {
                log::warn!(
                    "the text is not UTF-8, so {} is read as Windows-1252; --encoding names another",
                    quoted(text)
                );
            });
        }
        if text.is_ascii() {
            text
        } else {
            let plain = text.replace(INVISIBLE, "").trim().replace('\u{a0}', " ");
            plain.nfc().collect()
        }
    }

    pub fn is_sheet_error(self) -> bool {
        let errors =
            ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#SPILL!", "#CALC!"];
        errors.iter().any(|error| self == Cell::Text(error.as_bytes()))
    }

    /// It may be infinite or NaN.
    pub fn number(self, decimal: Decimal) -> Option<f64> {
        match self {
            Self::Number(value) => Some(value),
            Self::Text(bytes) => decimal.parse(bytes),
        }
    }

    /// Whether it is a number with either decimal mark.
    pub fn is_number(self) -> bool {
        let number = self.number(Decimal::Point).or_else(|| self.number(Decimal::Comma));
        number.is_some_and(|number| !number.is_nan())
    }
}

/// A user's text as a message shows it.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
