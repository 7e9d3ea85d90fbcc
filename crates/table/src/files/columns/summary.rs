//! What the rows so far say of one column.

use super::scan::{Use, not_a_number};
use crate::bad_input;
use crate::cell::{Cell, Value, quoted};
use crate::failure::Result;
use crate::files::table::Schema;
use crate::levels::Levels;
use crate::limits::MOST_LEVELS;

#[derive(Default)]
pub struct ColumnSummary {
    /// The first number, and the sum of all less that, which a large mean does not round away.
    pub first: f64,
    excess: f64,
    pub numbers: usize,
    pub missing: usize,
    pub levels: Levels,
}

impl ColumnSummary {
    /// Counts a value, and returns it as a number: itself, the code of its level, or NaN.
    #[inline]
    pub fn add(&mut self, value: Value, schema: &Schema, line: u64, column: usize) -> Result<f64> {
        match value {
            Value::Number(number) if self.levels.all.is_empty() => {
                if self.numbers == 0 {
                    self.first = number;
                }
                self.numbers += 1;
                self.excess += number - self.first;
                Ok(number)
            }
            Value::Missing => {
                self.missing += 1;
                Ok(f64::NAN)
            }
            Value::Number(number) => self.add_word(&number.to_string(), schema, line, column),
            Value::Word(word) => self.add_word(word, schema, line, column),
        }
    }

    fn add_word(&mut self, word: &str, schema: &Schema, line: u64, column: usize) -> Result<f64> {
        if self.numbers > 0 {
            let cell = Cell::Text(word.as_bytes());
            return Err(not_a_number(schema, line, column, cell, Use::MayBeLevels));
        }
        let code = self.levels.add(word, line);
        if code == MOST_LEVELS {
            let name = quoted(&schema.names().get(column));
            return Err(bad_input!(
                "the column {name} has more than {MOST_LEVELS} levels, which is the limit; \
                 if it is an identifier, leave it out with --drop {name}"
            ));
        }
        Ok(code as f64)
    }

    /// The mean of a column of numbers.
    pub fn mean(&self) -> f64 {
        self.first + self.excess / self.numbers as f64
    }
}
