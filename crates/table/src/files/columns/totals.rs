//! Finding a row of totals, which would pass for an outlier.

use std::collections::VecDeque;

/// The last rows that are looked at. Averages and counts may follow the totals.
const LAST_ROWS: usize = 4;

/// With fewer rows, one could be the sum of the others by chance.
const FEWEST_ROWS: usize = 5;

/// Of every row, also those that are dropped, since a spreadsheet sums them too.
#[derive(Default)]
pub struct Totals {
    rows: usize,
    sums: Vec<f64>,
    /// Each with its line. The values are that of the key column, and then the others.
    first: (u64, Vec<f64>),
    last: VecDeque<(u64, Vec<f64>)>,
}

fn or_zero(value: f64) -> f64 {
    if value.is_finite() { value } else { 0.0 }
}

impl Totals {
    /// Words and missing values are not finite.
    pub fn add(&mut self, line: u64, key: f64, others: &[f64]) {
        let spare = if self.last.len() == LAST_ROWS { self.last.pop_front() } else { None };
        let (_, mut row) = spare.unwrap_or_default();
        row.clear();
        row.push(key);
        row.extend_from_slice(others);
        if self.rows == 0 {
            (self.first, self.sums) = ((line, row.clone()), vec![0.0; row.len()]);
        }
        self.sums.iter_mut().zip(&row).for_each(|(sum, &value)| *sum += or_zero(value));
        self.last.push_back((line, row));
        self.rows += 1;
    }

    /// The line of such a row, and whether it sums the rows "above" or "below" it.
    pub fn find(&self) -> Option<(u64, &'static str)> {
        let mut sums = self.sums.clone();
        for (line, row) in self.last.iter().rev().take(self.rows.saturating_sub(FEWEST_ROWS)) {
            if is_half(row, &sums) {
                return Some((*line, "above"));
            }
            sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum -= or_zero(value));
        }
        let (line, row) = &self.first;
        (self.rows > FEWEST_ROWS && is_half(row, &self.sums)).then_some((*line, "below"))
    }
}

/// Whether a row is half of the sums that include it, in the key column and in most others.
fn is_half(row: &[f64], sums: &[f64]) -> bool {
    let is_total = |&k: &usize| row[k] != 0.0 && (sums[k] / row[k] - 2.0).abs() <= 1e-4;
    let numeric = (1..row.len()).filter(|&k| row[k].is_finite());
    is_total(&0) && 2 * numeric.clone().filter(is_total).count() > numeric.count()
}
