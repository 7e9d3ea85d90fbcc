//! What the rows so far say of one feature's column.

use proxfit::Column;

use super::levels::Levels;
use super::scan::{Use, Value, not_a_number};
use crate::failure::{Result, bad_input, require};
use crate::input::limits::MOST_LEVELS;
use crate::input::table::{Cell, Form, quoted};

#[derive(Default)]
pub struct Tally {
    /// The first number, and the sum of all less that, which a large mean does not round away.
    pub first: f64,
    excess: f64,
    pub numbers: usize,
    pub missing: usize,
    pub levels: Levels,
}

impl Tally {
    /// Counts a value, and returns it as a number: itself, the code of its level, or NaN.
    #[inline]
    pub fn add(&mut self, value: Value, form: &Form, line: u64, column: usize) -> Result<f64> {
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
            Value::Number(number) => self.add_word(&number.to_string(), form, line, column),
            Value::Word(word) => self.add_word(word, form, line, column),
        }
    }

    fn add_word(&mut self, word: &str, form: &Form, line: u64, column: usize) -> Result<f64> {
        if self.numbers > 0 {
            return Err(not_a_number(
                form,
                line,
                column,
                Cell::Text(word.as_bytes()),
                Use::Feature,
            ));
        }
        let code = self.levels.add(word, line);
        if code == MOST_LEVELS {
            let name = quoted(&form.names().get(column));
            return Err(bad_input!(
                "the column {name} has more than {MOST_LEVELS} levels, which is the limit; \
                 if it is an identifier, leave it out with --drop {name}"
            ));
        }
        Ok(code as f64)
    }

    /// The column as a model keeps it, and the code of each of its levels.
    pub fn finish(&self, name: String) -> Result<(Column, Vec<usize>)> {
        let (codes, cells) = (self.levels.sorted(), self.levels.cells());
        require!(
            self.numbers + cells > 0,
            "the column {0} has no values; leave it out with --drop {0}",
            quoted(&name)
        );
        if codes.is_empty() {
            let mean = self.first + self.excess / self.numbers as f64;
            require!(
                mean.is_finite(),
                "the column {} has values too large to add up; rescale it",
                quoted(&name)
            );
            return Ok((Column::numbers(name, mean), codes));
        }
        let levels = codes.iter().map(|&code| &self.levels.all[code]);
        let shares = levels.map(|level| (level.text.clone(), level.count as f64 / cells as f64));
        Ok((Column::text(name, shares), codes))
    }
}
