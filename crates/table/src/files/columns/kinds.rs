//! Telling numbers from text, by what the file declares and by its first rows.

use crate::cell::{Cell, Kind, quoted};
use crate::files::rows::Row;
use crate::files::table::{Declared, Schema, counts_up};
use crate::levels::{Levels, spelling};
use crate::meaning::Meaning;
use crate::number::Decimal;

/// Whole numbers with no more different values than this may be the codes of levels.
const FEW_CODES: usize = 20;

/// The rows that have to count up before that is no chance.
const MANY_ROWS: usize = 20;

/// A column in the first rows of its table.
#[derive(Clone, Copy)]
pub struct Head<'a> {
    pub schema: &'a Schema,
    pub rows: &'a [Row<'a>],
    pub column: usize,
}

impl<'a> Head<'a> {
    fn filled(self) -> impl Iterator<Item = (u64, Cell<'a>)> + Clone {
        let (place, markers) =
            (self.schema.place_of(self.column), self.schema.own_markers(self.column));
        self.rows
            .iter()
            .map(move |row| (row.line, row.get(place)))
            .filter(|&(_, cell)| !markers.is_missing(cell))
    }

    pub fn levels(self) -> Levels {
        let mut levels = Levels::default();
        self.filled()
            .for_each(|(line, cell)| _ = levels.add(&spelling(cell, Decimal::Point), line));
        levels
    }

    pub fn has_words(self) -> bool {
        self.filled().any(|(_, cell)| !cell.is_number())
    }

    /// Whether it has few enough different values, each in a few rows, for them to be levels.
    pub fn has_few_values(self) -> bool {
        let levels = self.levels();
        levels.all.len() <= FEW_CODES.min(levels.cells() / 2)
    }

    /// As a feature.
    pub fn kind(self) -> Kind {
        let declared = self.schema.declared(self.column);
        if declared == Declared::Levels {
            Kind::Text
        } else if self.has_words() {
            if matches!(self.levels().meaning(), Meaning::Numbers) {
                Kind::Numbers
            } else {
                Kind::Text
            }
        } else if self.filled().next().is_none() {
            if declared == Declared::Text { Kind::Text } else { Kind::Open }
        } else if declared == Declared::Text && self.are_codes() {
            Kind::Text
        } else {
            Kind::Numbers
        }
    }

    /// Whether a column that is no feature holds classes. If it has to hold `labels`, one word is enough.
    pub fn holds_classes(self, labels: bool) -> bool {
        let may_be_classes = || matches!(self.levels().meaning(), Meaning::Levels | Meaning::Names);
        self.schema.declared(self.column) == Declared::Levels
            || (self.has_words() && (labels || may_be_classes()))
    }

    /// Digits that are stored as text are levels, unless they look like the amounts of a file that has only text.
    fn are_codes(self) -> bool {
        let texts = || self.filled().map(|(_, cell)| cell.text());
        let are_digits = texts().all(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
        are_digits
            && (self.has_few_values()
                || texts().any(|text| text.len() > 1 && text.starts_with('0')))
    }

    /// Says where a feature's `kind` may not be what is meant.
    pub fn warn(self, kind: Kind) {
        let name = || quoted(&self.schema.names().get(self.column));
        match (self.schema.declared(self.column), kind) {
            (Declared::Text, Kind::Numbers) => log::warn!(
                "the column {0} is stored as text, but holds numbers and is fitted as those; --categorical {0} takes them as levels",
                name()
            ),
            (Declared::Text, Kind::Text) if self.filled().next().is_some() && !self.has_words() => {
                log::warn!(
                    "the column {0} is stored as text, so its digits are levels; --numeric {0} takes them as numbers",
                    name()
                )
            }
            (_, Kind::Numbers) => warn_of_keys(
                &self.schema.names().get(self.column),
                self.column,
                self.filled().map(|filled| filled.1),
            ),
            _ => {}
        }
    }
}

/// Whole numbers may be row numbers, keys or dates. They may also be meant, so this only warns.
fn warn_of_keys<'a>(name: &str, column: usize, cells: impl Iterator<Item = Cell<'a>> + Clone) {
    let lower = name.to_lowercase();
    let words = || lower.split(|c: char| !c.is_alphanumeric());
    let is_key = words().next_back().is_some_and(|word| ["id", "index", "row"].contains(&word))
        || ((name.ends_with("ID") || name.ends_with("Id")) && name.contains(char::is_lowercase));
    let whole = |cell: Cell| cell.number(Decimal::Point).filter(|number| number.fract() == 0.0);
    let are_all = |test: fn(f64) -> bool| cells.clone().all(|cell| whole(cell).is_some_and(test));
    let what = if (is_key && are_all(|_| true))
        || (column == 0 && cells.clone().count() >= MANY_ROWS && counts_up(cells.clone()))
    {
        "an identifier"
    } else if words().any(|word| word == "date") && are_all(|number| number > 1e4) {
        "a date"
    } else {
        return;
    };
    let name = quoted(name);
    log::warn!(
        "the column {name} looks like {what}, and is fitted as a number; --drop {name} leaves it out"
    );
}
