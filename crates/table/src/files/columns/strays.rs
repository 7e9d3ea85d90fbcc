//! Cells and rows that cannot be read as their table needs, and what would settle them.

use crate::cell::{Cell, quoted};
use crate::files::delimited::Delimiter;
use crate::files::table::{Format, Schema};
use crate::levels::{Level, Levels, spelling};
use crate::number::Decimal;
use crate::problem::{FileProblem, Remedy};

/// The most different words in a column that may be markers of missing values.
const MOST_MARKERS: usize = 8;

/// The number of fractions, written without their last zeros, among which one is likely to have fewer than three decimals.
const MANY_AMBIGUOUS: usize = 20;

/// The most rows that a command lists.
const MOST_LINES: usize = 5000;

/// The rows that have one fault.
#[derive(Default)]
pub struct FaultyRows {
    pub count: usize,
    /// What is wrong with the first.
    pub first: String,
    pub lines: Vec<u64>,
}

impl FaultyRows {
    pub fn add(&mut self, line: u64, describe: impl FnOnce() -> String) {
        if self.count == 0 {
            self.first = describe();
        }
        self.count += 1;
        if self.count <= MOST_LINES {
            self.lines.push(line);
        }
    }

    /// Leaving the stray cells out, if they are in few of the `rows`.
    pub fn remedy(&self, rows: usize) -> Option<Remedy> {
        (self.count <= MOST_LINES && 2 * self.count < rows)
            .then(|| Remedy::DropRows(self.lines.clone()))
    }

    pub fn text(&self) -> String {
        match self.count {
            0 | 1 => self.first.clone(),
            count => format!("{} (the first of {count} such rows)", self.first),
        }
    }

    pub fn problem(&self, rows: usize) -> Option<FileProblem> {
        (self.count > 0).then(|| FileProblem::new(self.text(), self.remedy(rows)))
    }
}

/// The cells of a column of numbers that are none.
#[derive(Default)]
pub struct Strays {
    pub rows: FaultyRows,
    /// The first few different ones.
    words: Levels,
    /// Whether any is no finite number with a decimal point, and with a decimal comma.
    defies: [bool; 2],
    /// Whether the format goes with decimal points: commas separate the cells, or the numbers have points and semicolons do not.
    suggests_point: bool,
}

const MARKS: [Decimal; 2] = [Decimal::Point, Decimal::Comma];

impl Strays {
    pub fn add(&mut self, schema: &Schema, line: u64, column: usize, text: &str) {
        let cell = Cell::Text(text.as_bytes());
        self.rows.add(line, || not_a_number(schema, line, column, cell));
        let has_between = |byte: u8| schema.format == Format::Text(Delimiter::Byte(byte));
        self.suggests_point = has_between(b',') || (text.contains('.') && !has_between(b';'));
        if self.words.all.len() <= MOST_MARKERS {
            self.words.add(text, line);
        }
        for (defies, mark) in self.defies.iter_mut().zip(MARKS) {
            *defies |= !cell.number(mark).is_some_and(f64::is_finite);
        }
    }

    /// Whether there are any, and all are numbers under either decimal mark.
    pub fn is_ambiguous(&self) -> bool {
        self.rows.count > 0 && self.defies == [false; 2]
    }

    /// The decimal mark under which all are numbers. If both would do, it is the one that they have, unless they are
    /// many and `are_among_numbers`. Those are then the numbers below 1,000, and the sign groups the others.
    pub fn mark(&self, are_among_numbers: bool) -> Option<Decimal> {
        match self.defies {
            [false, false] if self.suggests_point => Some(Decimal::Point),
            [false, false] => {
                let are_grouped = are_among_numbers && self.rows.count >= MANY_AMBIGUOUS;
                let has_comma = self.words.all.first()?.text.contains(',');
                Some(MARKS[usize::from(has_comma != are_grouped)])
            }
            [point, comma] => (point != comma).then_some(MARKS[usize::from(point)]),
        }
    }

    /// Whether they are values and no markers: one is like `3+`, or many of the `rows` have several, or a whole word.
    pub fn are_values(&self, rows: usize) -> bool {
        let is_whole_word =
            |word: &Level| word.text.len() > 2 && word.text.chars().all(char::is_alphabetic);
        ((self.words.all.len() > 1 || self.words.all.iter().any(is_whole_word))
            && 10 * self.rows.count > rows)
            || self
                .words
                .all
                .iter()
                .any(|word| word.text.contains(char::is_numeric) && !word.text.starts_with('#'))
    }

    /// Counting them as missing in the column of this name, if they are few words. A marker that is a number would
    /// take other spellings of it along.
    pub fn markers(&self, name: &str) -> Option<Vec<Remedy>> {
        let is_number =
            |text: &str| Decimal::Point.parse(text.as_bytes()).is_some_and(f64::is_finite);
        let marker = |text: &String| {
            (!is_number(text)).then(|| Remedy::Marker(Some(name.into()), text.clone()))
        };
        let markers = self.words.all.iter().map(|word| marker(&word.text));
        (self.words.all.len() <= MOST_MARKERS).then(|| markers.collect())?
    }
}

/// What is wrong with a cell in a column of numbers.
pub fn not_a_number(schema: &Schema, line: u64, column: usize, cell: Cell) -> String {
    let (place, text) = (schema.cell(line, column), quoted(&cell.text()));
    let fault = match MARKS.map(|mark| cell.number(mark)) {
        [Some(number), _] if number.is_infinite() => "is not a finite number".into(),
        [Some(one), Some(other)] => format!("may be {one} or {other}; give --decimal point or --decimal comma"),
        [None, None] if ["true", "false"].contains(&&*spelling(cell, Decimal::Point)) => {
            "is not a number; write true and false as 1 and 0".into()
        }
        [None, None] => format!("is not a number; mend it, or count it as missing with --add-na {text}"),
        _ => "has another decimal mark than was expected; mend it, or give --decimal point or --decimal comma".into(),
    };
    format!("{place}: {text} {fault}")
}
