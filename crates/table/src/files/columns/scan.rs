//! Parsing the cells of some columns. Batches of rows go through this in parallel.

use std::cell::LazyCell;
use std::collections::HashMap;

use super::labels::{Label, label, label_places};
use super::strays::{Strays, not_a_number};
use crate::cell::{Cell, Kind, Value, quoted};
use crate::failure::{Failure, Result};
use crate::files::options::Options;
use crate::files::rows::{Row, Rows};
use crate::files::table::{Declared, Format, Schema, Table};
use crate::levels::spelling;
use crate::markers::Markers;
use crate::number::Decimal;
use crate::problem::{FileProblem, Remedy};

/// Stands in a block for a word. No cell may be infinite.
const WORD: f64 = f64::INFINITY;

/// The place in a block's words of each cell's text, under each decimal mark.
type Known<'a> = HashMap<(&'a [u8], Decimal), usize>;

pub struct Scanner {
    pub columns: Vec<usize>,
    fields: Vec<Field>,
    /// The fields that are durations, each with its stored units in a second.
    pub durations: Vec<(usize, f64)>,
    /// The decimal mark of the table, if its numbers or the user say so.
    pub decimal: Option<Decimal>,
    /// Whether a row of empty cells is one of missing values, and not just a gap.
    keeps_blanks: bool,
    label_places: Vec<usize>,
}

struct Field {
    place: usize,
    kind: Kind,
    decimal: Decimal,
    /// If they are not the table's.
    markers: Option<Box<Markers>>,
}

/// What a row is, as far as it shows itself.
#[derive(PartialEq, Eq)]
pub enum Mark {
    /// It may have the label of a summary row.
    Whole(Option<Label>),
    /// It has the wrong length, which the text says. Its values are all missing.
    Ragged(String),
    /// The user left it out.
    Dropped,
}

/// A cell that is no number of its column's kind. Its value is NaN, unless the other decimal mark gives one.
pub struct Stray {
    pub field: usize,
    pub text: String,
}

/// The values of some rows, row by row.
#[derive(Default)]
pub struct Block {
    lines: Vec<u64>,
    /// For each row, with where its `spots` and its `strays` end.
    marks: Vec<(Mark, usize, usize)>,
    /// NaN where a value is missing.
    values: Vec<f64>,
    words: Vec<String>,
    /// For each [`WORD`] in `values`, its place in `words`.
    spots: Vec<usize>,
    strays: Vec<Stray>,
    /// The lines of the rows of empty cells that were passed over.
    pub blanks: Vec<u64>,
    /// The lines of all that were passed over.
    passed: Vec<u64>,
}

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub line: u64,
    pub mark: &'a Mark,
    /// NaN where a value is missing, and infinite where it is a word.
    pub numbers: &'a [f64],
    pub strays: &'a [Stray],
    spots: &'a [usize],
    words: &'a [String],
}

impl Scanner {
    pub fn new(
        table: &Table,
        columns: &[(usize, Kind)],
        options: &Options,
        keeps_blanks: bool,
    ) -> Self {
        let (schema, numbers) =
            (&table.schema, Vec::from_iter(columns.iter().map(|column| column.0)));
        let (decimals, decimal) = table.decimals(&numbers, options);
        let field = |(&(column, kind), decimal)| Field {
            place: schema.place_of(column),
            kind,
            decimal,
            markers: schema.other_markers(column, kind).map(Box::new),
        };
        let duration =
            |(field, &(column, kind)): (usize, &(usize, Kind))| match schema.declared(column) {
                Declared::Duration(per_second) if kind != Kind::Text => Some((field, per_second)),
                _ => None,
            };
        Self {
            fields: columns.iter().zip(decimals).map(field).collect(),
            durations: columns.iter().enumerate().filter_map(duration).collect(),
            columns: numbers,
            decimal,
            keeps_blanks: keeps_blanks || schema.format == Format::Typed,
            label_places: label_places(&table.head()),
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
            let (spots, strays) = (block.spots.len(), block.strays.len());
            let mark = match schema.is_data(row) {
                _ if schema.is_dropped(row.line) => Mark::Dropped,
                Ok(true) if self.keeps_blanks || !row.is_blank() => {
                    self.add(schema, row, &mut block, &mut known)
                }
                Ok(is_data) => {
                    block.blanks.extend(is_data.then_some(row.line));
                    block.passed.push(row.line);
                    continue;
                }
                Err(failure) => Mark::Ragged(failure.to_string()),
            };
            let is_faulty = matches!(mark, Mark::Ragged(_)) || block.strays.len() > strays;
            if is_faulty && row.line >= *notes {
                log::warn!(
                    "the note {} on {} is left out",
                    quoted(&row.first_filled().text()),
                    schema.place(row.line)
                );
                block.passed.push(row.line);
                block.spots.truncate(spots);
                block.strays.truncate(strays);
            } else {
                block.lines.push(row.line);
                block.marks.push((mark, block.spots.len(), block.strays.len()));
            }
            block.values.resize(block.lines.len() * self.fields.len(), f64::NAN);
        }
        Ok(block)
    }

    fn add<'a>(
        &self,
        schema: &Schema,
        row: Row<'a>,
        block: &mut Block,
        known: &mut Known<'a>,
    ) -> Mark {
        let (start, mut of_strays) = (block.values.len(), None);
        for (index, field) in self.fields.iter().enumerate() {
            let (cell, markers) =
                (row.get(field.place), field.markers.as_deref().unwrap_or(&schema.markers));
            let value = match markers.read(cell, field.kind, field.decimal) {
                Some(number) => number,
                _ if field.kind == Kind::Numbers
                    || (field.kind == Kind::Open && cell.is_number()) =>
                {
                    block.strays.push(Stray { field: index, text: cell.text().into_owned() });
                    of_strays = of_strays.max(label(cell));
                    let number = cell.number(Decimal::Point).or(cell.number(Decimal::Comma));
                    number.filter(|number| number.is_finite()).unwrap_or(f64::NAN)
                }
                _ => block.add_word(cell, field.decimal, known),
            };
            block.values.push(value);
        }
        self.durations
            .iter()
            .for_each(|&(field, per_second)| block.values[start + field] /= per_second);
        Mark::Whole(
            self.label_places
                .iter()
                .map(|&place| label(row.get(place)))
                .fold(of_strays, Option::max),
        )
    }

    /// Refuses a row that is ragged or has a stray cell. If only a decimal mark is in doubt, a flag may settle that.
    pub fn check(&self, schema: &Schema, record: Record) -> Result<()> {
        let of_stray = |stray: &Stray| {
            not_a_number(
                schema,
                record.line,
                self.columns[stray.field],
                Cell::Text(stray.text.as_bytes()),
            )
        };
        let fault = if let Mark::Ragged(fault) = record.mark {
            Some(fault.clone())
        } else {
            record.strays.first().map(of_stray)
        };
        let Some(fault) = fault else { return Ok(()) };
        let mut strays = Strays::default();
        record
            .strays
            .iter()
            .for_each(|own| strays.add(schema, record.line, self.columns[own.field], &own.text));
        match strays.mark(false).filter(|_| self.decimal.is_none() && !record.strays.is_empty()) {
            Some(mark) => {
                Failure::unless_empty(vec![FileProblem::new(fault, [Remedy::Decimal(mark)])])
            }
            None if strays.is_ambiguous() => Err(Failure::Input(format!(
                "{fault}, or since that is the mark of the data, save this file with another number of decimals"
            ))),
            None => Err(Failure::Input(fault)),
        }
    }
}

/// The line from which the rows are all notes such as `Source: a survey`, or blank.
fn first_note(schema: &Schema, rows: &Rows) -> u64 {
    let is_note = |row: &Row| {
        let mut filled = row.cells().enumerate().filter(|(_, cell)| !cell.is_empty());
        let is_prose = |(place, cell): (usize, Cell)| {
            place <= schema.place_of(0) && cell.text().contains(' ') && !cell.is_number()
        };
        filled.next().is_none_or(is_prose) && filled.next().is_none()
    };
    if schema.format == Format::Typed || schema.names().len() < 2 {
        return u64::MAX;
    }
    rows.iter().filter(|row| !is_note(row)).last().map_or(0, |row| row.line + 1)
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
        let (width, mut starts) = (self.values.len() / self.lines.len().max(1), (0, 0));
        self.lines.iter().zip(&self.marks).enumerate().map(
            move |(row, (&line, (mark, spots, strays)))| {
                let (first_spot, first_stray) = std::mem::replace(&mut starts, (*spots, *strays));
                Record {
                    line,
                    mark,
                    numbers: &self.values[row * width..][..width],
                    strays: &self.strays[first_stray..*strays],
                    spots: &self.spots[first_spot..*spots],
                    words: &self.words,
                }
            },
        )
    }
}

impl<'a> Record<'a> {
    pub fn of_numbers(line: u64, numbers: &'a [f64]) -> Self {
        Self { line, mark: &Mark::Whole(None), numbers, strays: &[], spots: &[], words: &[] }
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
