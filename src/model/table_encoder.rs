//! Applies an [`Encoding`] to rows of numbers and levels.

use std::collections::HashMap;

use proxfit_table::{MISSING_LEVEL, Result, Value, Values};

use super::encoder::Encoder;
use super::encoding::{Column, Encoding, Missing};

#[doc(hidden)]
pub struct TableEncoder<'a> {
    encoding: &'a Encoding,
    /// For each column, the code of each of its levels.
    codes: Vec<HashMap<&'a str, usize>>,
    encoder: Encoder,
    coded: Vec<f64>,
    /// The rows so far that lack a value.
    pub incomplete: usize,
}

#[allow(missing_docs)]
impl<'a> TableEncoder<'a> {
    pub fn new(encoding: &'a Encoding) -> Self {
        let codes =
            |column: &'a Column| column.levels.iter().map(String::as_str).zip(0..).collect();
        let in_order = |column: &'a Column| (column, (0..column.levels.len()).collect());
        let encoder = Encoder::new(encoding.columns.iter().map(in_order));
        Self {
            encoding,
            codes: encoding.columns.iter().map(codes).collect(),
            encoder,
            coded: Vec::new(),
            incomplete: 0,
        }
    }

    /// Returns whether the row is kept. `on_lacking` gets each column whose value is missing or an unseen level, with
    /// its policy, and may refuse it.
    pub fn add<'v>(
        &mut self,
        row: impl Iterator<Item = Value<'v>>,
        mut on_lacking: impl FnMut(usize, Value, Missing) -> Result<()>,
    ) -> Result<bool> {
        let (start, mut is_complete, mut is_kept) = (self.coded.len(), true, true);
        for (place, (value, column)) in row.zip(&self.encoding.columns).enumerate() {
            let of_level = |level: &str| self.codes[place].get(level).map(|&code| code as f64);
            let code = match value {
                Value::Number(number) => Some(number),
                Value::Word(level) => {
                    let without_effect = column.levels.len() as f64;
                    of_level(level)
                        .or(self.encoding.ignores_unseen_levels.then_some(without_effect))
                }
                Value::Missing => {
                    of_level(MISSING_LEVEL).filter(|_| column.missing == Some(Missing::Level))
                }
            };
            if code.is_none() {
                let policy = self.encoding.policy(column);
                (is_complete, is_kept) = (false, is_kept && policy != Missing::Drop);
                on_lacking(place, value, policy)?;
            }
            self.coded.push(code.unwrap_or(f64::NAN));
        }
        self.incomplete += usize::from(!is_complete);
        if !is_kept {
            self.coded.truncate(start);
        }
        Ok(is_kept)
    }

    /// The number of values in the rows that it holds.
    pub fn values(&self) -> usize {
        self.coded.len()
    }

    /// The inputs of those rows.
    pub fn take(&mut self) -> Result<Values> {
        let rows = self.coded.len() / self.codes.len().max(1);
        self.encoder.encode(std::mem::take(&mut self.coded), rows)
    }
}
