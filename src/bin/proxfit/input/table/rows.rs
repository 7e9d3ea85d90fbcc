//! Rows of cells, as every format of table gives them.

use std::borrow::Cow;
use std::sync::Once;

use unicode_normalization::UnicodeNormalization;

use super::number::Decimal;

/// Spaces of no width, which come along with text that is copied from a page.
const INVISIBLE: [char; 3] = ['\u{200b}', '\u{2060}', '\u{feff}'];

#[derive(Clone, Copy, PartialEq)]
pub enum Cell<'a> {
    /// From a format that has types.
    Number(f64),
    /// With no ASCII space at either end.
    Text(&'a [u8]),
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
            text.replace(INVISIBLE, "")
                .trim()
                .replace('\u{a0}', " ")
                .nfc()
                .collect::<String>()
                .into()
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

pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let legacy = |_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0;
    std::str::from_utf8(bytes).map_or_else(legacy, Cow::Borrowed)
}

/// A user's text as a message shows it.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

#[derive(Clone, Copy)]
enum Slot {
    Number(f64),
    Text { start: usize, length: u32 },
}

/// Rows may differ in length.
#[derive(Default)]
pub struct Rows {
    /// The number of each row in its file, and where its slots end.
    ends: Vec<(u64, usize)>,
    slots: Vec<Slot>,
    text: Vec<u8>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub line: u64,
    slots: &'a [Slot],
    text: &'a [u8],
}

impl Rows {
    pub fn with_capacity(cells: usize, text: usize) -> Self {
        Self { ends: Vec::new(), slots: Vec::with_capacity(cells), text: Vec::with_capacity(text) }
    }

    /// Adds a cell to the row that is being made.
    pub fn push(&mut self, cell: Cell) {
        self.slots.push(match cell {
            Cell::Number(value) => Slot::Number(value),
            Cell::Text(bytes) => {
                let (start, bytes) = (self.text.len(), bytes.trim_ascii());
                self.text.extend_from_slice(bytes);
                Slot::Text { start, length: bytes.len().try_into().unwrap_or(u32::MAX) }
            }
        });
    }

    pub fn end_row(&mut self, line: u64) {
        self.ends.push((line, self.slots.len()));
    }

    pub fn extend<'a>(&mut self, rows: impl IntoIterator<Item = Row<'a>>) {
        for row in rows {
            row.cells().for_each(|cell| self.push(cell));
            self.end_row(row.line);
        }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.slots.as_slice()) + self.text.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        self.ends.iter().scan(0, |start, &(line, end)| {
            let slots = &self.slots[std::mem::replace(start, end)..end];
            Some(Row { line, slots, text: &self.text })
        })
    }
}

impl<'a> Row<'a> {
    pub fn len(self) -> usize {
        self.slots.len()
    }

    /// Past the end of the row, cells are empty.
    pub fn get(self, place: usize) -> Cell<'a> {
        match self.slots.get(place) {
            Some(&Slot::Number(value)) => Cell::Number(value),
            Some(&Slot::Text { start, length }) => {
                Cell::Text(&self.text[start..][..length as usize])
            }
            None => Cell::EMPTY,
        }
    }

    pub fn cells(self) -> impl Iterator<Item = Cell<'a>> + Clone {
        (0..self.len()).map(move |place| self.get(place))
    }

    pub fn is_blank(self) -> bool {
        self.cells().all(Cell::is_empty)
    }

    /// Whether it starts with `#`, and is not a spreadsheet's error such as `#N/A`.
    pub fn is_remark(self) -> bool {
        let first = self.get(0);
        matches!(first, Cell::Text([b'#', ..]))
            && first != Cell::Text(b"#N/A")
            && !first.is_sheet_error()
    }

    /// The same in a table of so many columns. In one, only a space tells `# note` from `#f00`.
    pub fn is_remark_among(self, width: usize) -> bool {
        self.is_remark() && (width > 1 || self.len() > 1 || self.get(0).text().contains(' '))
    }
}
