//! Parsing the cells of some columns. Batches of rows go through this in parallel.

use std::cell::LazyCell;
use std::collections::HashMap;

use crate::bad_input;
use crate::cell::{Cell, Kind, Value, quoted};
use crate::failure::{Failure, Result};
use crate::files::options::Options;
use crate::files::rows::{Row, Rows};
use crate::files::table::{Format, Schema, Table};
use crate::levels::spelling;
use crate::number::Decimal;

/// Stands in a block for a word. No cell may be infinite.
const WORD: f64 = f64::INFINITY;

/// The place in a block's words of each cell's text, under each decimal mark.
type Known<'a> = HashMap<(&'a [u8], Decimal), usize>;

/// Whether the user could choose to read a column as levels, which decides the advice about a word in it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    MayBeLevels,
    Fixed,
}

pub struct Scanner {
    pub columns: Vec<usize>,
    fields: Vec<Field>,
    /// Whether a row of empty cells is one of missing values, and not just a gap.
    keeps_blanks: bool,
}

struct Field {
    place: usize,
    kind: Kind,
    decimal: Decimal,
    used_as: Use,
}

/// The values of some rows, row by row.
#[derive(Default)]
pub struct Block {
    lines: Vec<u64>,
    /// NaN where a value is missing.
    values: Vec<f64>,
    words: Vec<String>,
    /// For each [`WORD`] in `values`, its place in `words`.
    spots: Vec<usize>,
    /// The rows of empty cells that were passed over.
    pub blanks: usize,
    /// The lines of all that were passed over.
    passed: Vec<u64>,
}

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub line: u64,
    /// NaN where a value is missing, and infinite where it is a word.
    pub numbers: &'a [f64],
    spots: &'a [usize],
    words: &'a [String],
}

impl Scanner {
    pub fn new(
        table: &Table,
        columns: &[(usize, Kind, Use)],
        options: &Options,
        keeps_blanks: bool,
    ) -> Self {
        let numbers: Vec<usize> = columns.iter().map(|column| column.0).collect();
        let parts =
            table.schema.places(&numbers).into_iter().zip(table.decimals(&numbers, options));
        let field =
            |((place, decimal), &(_, kind, used_as))| Field { place, kind, decimal, used_as };
        let fields = parts.zip(columns).map(field).collect();
        Self {
            columns: numbers,
            fields,
            keeps_blanks: keeps_blanks || table.schema.format == Format::Typed,
        }
    }

    pub fn parse(&self, schema: &Schema, rows: Rows) -> Result<Block> {
        let mut block = Block {
            values: Vec::with_capacity(rows.len() * self.fields.len()),
            ..Block::default()
        };
        let mut known = Known::new();
        let notes = LazyCell::new(|| first_note(schema, &rows));
        for row in rows.iter() {
            let is_blank = row.is_blank();
            let outcome = match schema.is_data(row) {
                Ok(true) if self.keeps_blanks || !is_blank => {
                    self.add(schema, row, &mut block, &mut known)
                }
                Ok(is_data) => {
                    block.blanks += usize::from(is_data);
                    block.passed.push(row.line);
                    Ok(())
                }
                Err(failure) => Err(failure),
            };
            if outcome.is_err() && row.line >= *notes {
                let text = row.first_filled().text();
                log::warn!("the note {} on {} is left out", quoted(&text), schema.place(row.line));
                block.passed.push(row.line);
                block.values.truncate(block.lines.len() * self.fields.len());
            } else {
                outcome?;
            }
        }
        Ok(block)
    }

    fn add<'a>(
        &self,
        schema: &Schema,
        row: Row<'a>,
        block: &mut Block,
        known: &mut Known<'a>,
    ) -> Result<()> {
        for (field, &column) in self.fields.iter().zip(&self.columns) {
            let cell = row.get(field.place);
            let value = match schema.markers.read(cell, field.kind, field.decimal) {
                Some(number) => number,
                _ if field.kind == Kind::Numbers
                    || (field.kind == Kind::Open && cell.is_number()) =>
                {
                    return Err(not_a_number(schema, row.line, column, cell, field.used_as));
                }
                _ => block.add_word(cell, field.decimal, known),
            };
            block.values.push(value);
        }
        block.lines.push(row.line);
        Ok(())
    }
}

/// The line from which the rows are all notes such as `Source: a survey`, or blank.
fn first_note(schema: &Schema, rows: &Rows) -> u64 {
    let is_note = |row: &Row| {
        let mut filled = row.cells().enumerate().filter(|(_, cell)| !cell.is_empty());
        let is_prose = |(place, cell): (usize, Cell)| {
            place <= schema.places(&[0])[0] && cell.text().contains(' ') && !cell.is_number()
        };
        filled.next().is_none_or(is_prose) && filled.next().is_none()
    };
    if schema.format == Format::Typed || schema.names().len() < 2 {
        return u64::MAX;
    }
    rows.iter().filter(|row| !is_note(row)).last().map_or(0, |row| row.line + 1)
}

pub fn not_a_number(
    schema: &Schema,
    line: u64,
    column: usize,
    cell: Cell,
    used_as: Use,
) -> Failure {
    let (place, text) = (schema.cell(line, column), quoted(&cell.text()));
    let advice = match used_as {
        Use::MayBeLevels => format!(
            ", or take the column as categories with --categorical {}",
            quoted(&schema.names().get(column))
        ),
        Use::Fixed => String::new(),
    };
    match [Decimal::Point, Decimal::Comma].map(|mark| cell.number(mark)) {
        [Some(number), _] if number.is_infinite() => {
            bad_input!("{place}: {text} is not a finite number")
        }
        [Some(one), Some(other)] => {
            bad_input!(
                "{place}: {text} may be {one} or {other}; give --decimal point or --decimal comma"
            )
        }
        [None, None] if ["true", "false"].contains(&&*spelling(cell, Decimal::Point)) => {
            bad_input!("{place}: {text} is not a number; write true and false as 1 and 0{advice}")
        }
        [None, None] => {
            bad_input!(
                "{place}: {text} is not a number; mend it, count it as missing with --na-values {text}{advice}"
            )
        }
        _ => bad_input!(
            "{place}: {text} has another decimal mark than was expected; mend it, or give --decimal point or --decimal comma"
        ),
    }
}

impl Block {
    fn add_word<'a>(&mut self, cell: Cell<'a>, decimal: Decimal, known: &mut Known<'a>) -> f64 {
        let next = self.words.len();
        let spot = if let Cell::Text(bytes) = cell {
            *known.entry((bytes, decimal)).or_insert(next)
        } else {
            next
        };
        if spot == next {
            self.words.push(spelling(cell, decimal).into_owned());
        }
        self.spots.push(spot);
        WORD
    }

    /// For each record, the empty rows above it that the file shows only by skipping their lines.
    /// `next` is the first line that earlier blocks have not accounted for.
    pub fn gaps(&self, schema: &Schema, next: &mut u64) -> Vec<usize> {
        if !schema.skips_empty_rows() {
            return vec![0; self.lines.len()];
        }
        let passed_before = |line: u64| self.passed.partition_point(|&passed| passed < line);
        let gap = |record: Record| {
            let breaks = |value| match value {
                Value::Word(word) if schema.format != Format::Sheet => word.matches('\n').count(),
                _ => 0,
            };
            let from = std::mem::replace(next, record.line + 1).min(record.line);
            let passed = passed_before(record.line) - passed_before(from);
            let taken = passed + record.values().map(breaks).sum::<usize>();
            ((record.line - from) as usize).saturating_sub(taken)
        };
        let gaps = self.records().map(gap).collect();
        *next += (self.passed.len() - passed_before(*next)) as u64;
        gaps
    }

    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let (width, mut spots) =
            (self.values.len() / self.lines.len().max(1), self.spots.as_slice());
        self.lines.iter().enumerate().map(move |(row, &line)| {
            let numbers = &self.values[row * width..][..width];
            let words =
                if spots.is_empty() { 0 } else { numbers.iter().filter(|&&x| x == WORD).count() };
            let own;
            (own, spots) = spots.split_at(words);
            Record { line, numbers, spots: own, words: &self.words }
        })
    }
}

impl<'a> Record<'a> {
    pub fn of_numbers(line: u64, numbers: &'a [f64]) -> Self {
        Self { line, numbers, spots: &[], words: &[] }
    }

    pub fn values(self) -> impl Iterator<Item = Value<'a>> {
        let mut spots = self.spots.iter();
        self.numbers.iter().map(move |&number| match number {
            WORD => spots.next().map_or(Value::Missing, |&spot| Value::Word(&self.words[spot])),
            _ if number.is_nan() => Value::Missing,
            _ => Value::Number(number),
        })
    }
}
