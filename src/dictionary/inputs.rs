//! The matrix that a dictionary is applied to.

use faer::MatRef;

use crate::error::{Labels, Result, ensure};
use crate::matrix::{Block, Matrix, Selection, Storage, check_all_finite};

/// The values of the inputs that are read at once.
const CHUNK: usize = 1 << 12;

/// Finite values, with a row for each sample.
pub(crate) struct Inputs<'a> {
    storage: Box<dyn Storage + 'a>,
    zeros: Vec<f64>,
    pub labels: Labels<'a>,
}

/// From a range to `[0, 1]`. A range of one value becomes 1/2.
pub(super) fn to_unit(x: f64, (low, high): (f64, f64)) -> f64 {
    // Halving first keeps the widest range finite.
    let factor = if (high - low).is_finite() { 1.0 } else { 0.5 };
    let share = (factor * x - factor * low) / (factor * high - factor * low);
    if low == high { 0.5 } else { share.clamp(0.0, 1.0) }
}

impl<'a> Inputs<'a> {
    pub fn new(x: &'a Matrix, names: Option<&'a [String]>) -> Result<Self> {
        let (columns, given) = (x.columns(), names.map_or(x.columns(), <[String]>::len));
        ensure!(columns > 0, "the data has no inputs");
        ensure!(given == columns, "there are {given} names for {columns} inputs");
        let (storage, labels) = (x.store(None)?, Labels { noun: "input", names });
        check_all_finite(&*storage, labels)?;
        Ok(Self { storage, zeros: vec![0.0; columns], labels })
    }

    pub fn rows(&self) -> usize {
        self.storage.rows()
    }

    pub fn columns(&self) -> usize {
        self.zeros.len()
    }

    pub(super) fn rows_at_once(&self) -> usize {
        (CHUNK / self.columns()).clamp(1, 256)
    }

    pub(super) fn read<'s>(
        &'s self,
        rows: Selection,
        scratch: &'s mut Vec<f64>,
    ) -> MatRef<'s, f64> {
        let columns = Selection::all(self.columns());
        self.storage.block(Block { rows, columns, centre: &self.zeros, scale: None }, scratch)
    }

    /// Calls `visit` with the row, the column and the value of each entry that has weight.
    fn visit(&self, weights: Option<&[f64]>, mut visit: impl FnMut(usize, usize, f64)) {
        let mut scratch = Vec::new();
        for (span, rows) in Selection::all(self.rows()).chunks(self.rows_at_once()) {
            for (row, values) in span.zip(self.read(rows, &mut scratch).row_iter()) {
                if weights.is_none_or(|weights| weights[row] > 0.0) {
                    values.iter().enumerate().for_each(|(column, &x)| visit(row, column, x));
                }
            }
        }
    }

    /// The least and the largest value of each column.
    pub(super) fn ranges(&self, weights: Option<&[f64]>) -> Result<Vec<(f64, f64)>> {
        ensure!(self.rows() > 0, "the data has no rows");
        let mut ranges = vec![(f64::INFINITY, f64::NEG_INFINITY); self.columns()];
        self.visit(weights, |_, k, x| ranges[k] = (ranges[k].0.min(x), ranges[k].1.max(x)));
        Ok(ranges)
    }

    pub(super) fn warn_outside(&self, ranges: &[(f64, f64)], weights: Option<&[f64]>) {
        let (mut count, mut first, mut last_row) = (0, None, None);
        self.visit(weights, |row, column, x| {
            if !(ranges[column].0..=ranges[column].1).contains(&x) {
                count += usize::from(last_row.replace(row) != Some(row));
                first = first.or(Some((column, x)));
            }
        });
        if let Some((column, x)) = first {
            log::warn!(
                "{count} of {} rows are outside the dictionary's range, and count as on its edge; the first has {x} for {}, whose range is {} to {}",
                self.rows(),
                self.labels.of(column),
                ranges[column].0,
                ranges[column].1
            );
        }
    }

    /// The scaled values of a column with their rows, in ascending order.
    pub(super) fn sorted(&self, column: usize, range: (f64, f64)) -> Vec<(f64, usize)> {
        let mut values: Vec<_> = (0..self.rows()).map(|row| (to_unit(0.0, range), row)).collect();
        self.storage.visit_column(column, &mut |row, x| values[row].0 = to_unit(x, range));
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        values
    }
}
