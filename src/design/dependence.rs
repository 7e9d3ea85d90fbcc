//! Exact tests of linear dependence among the columns.

use xxhash_rust::xxh3::xxh3_128;

use super::matrix::{Design, Form};
use super::rows::WeightedRows;
use crate::precise::{Quad, exact_product, exact_sum};

/// What a dictionary's features err by, as a share of their size.
const FEATURE_ROUNDING: f64 = 8.0 * f64::EPSILON;

impl Design<'_> {
    /// Whether a combination of the columns is exactly the same in every row: 0, unless there is an
    /// intercept. Moments can show that only of whole numbers. Functions such as B-splines have a
    /// constant sum, though their values in f64 have not quite.
    pub fn is_exactly_constant(&self, combination: &[(usize, f64)]) -> bool {
        match &self.form {
            Form::Rows(rows) if self.has_rounded_features => {
                rows.is_constant_to_rounding(combination, self.centred)
            }
            Form::Rows(rows) => rows.is_constant(combination, self.centred),
            Form::Moments(moments) => moments.vanishes(combination),
        }
    }

    /// A bound on how many of some columns are independent.
    pub fn most_independent(&self, features: &[usize]) -> usize {
        match &self.form {
            Form::Rows(rows) => rows.most_independent(features, self.centred),
            Form::Moments(_) => self.rows - usize::from(self.centred),
        }
    }
}

impl WeightedRows<'_> {
    /// The number of different rows that some columns have, less one if they are `centred` or one
    /// row is all zeros. Rows are told apart by a hash of 128 bits.
    fn most_independent(&self, features: &[usize], centred: bool) -> usize {
        let mut hashes = vec![0_u128; self.weights.len()];
        for &column in features {
            self.x.unshifted().visit_column(column, &mut |row, value| {
                if value != 0.0 {
                    let words = [hashes[row], column as u128, value.to_bits().into()];
                    hashes[row] = xxh3_128(bytemuck::bytes_of(&words));
                }
            });
        }
        let weighted = hashes.into_iter().zip(self.exact_weights()).filter(|row| row.1 > 0.0);
        let mut different: Vec<u128> = weighted.map(|row| row.0).collect();
        different.dedup();
        different.sort_unstable();
        different.dedup();
        different.len() - usize::from(centred || different[0] == 0)
    }

    /// As [`Self::is_constant`], but for the rounding of the values themselves.
    fn is_constant_to_rounding(&self, combination: &[(usize, f64)], centred: bool) -> bool {
        let (mut sums, mut sizes) =
            (vec![Quad::ZERO; self.weights.len()], vec![0.0; self.weights.len()]);
        for &(column, factor) in combination {
            self.x.unshifted().visit_column(column, &mut |row, value| {
                sums[row] += exact_product(factor, value);
                sizes[row] += (factor * value).abs();
            });
        }
        let rows = || (0..sums.len()).filter(|&row| self.weights[row] > 0.0);
        let first = rows().next().filter(|_| centred).map_or(Quad::ZERO, |row| sums[row]);
        let largest = rows().map(|row| sizes[row]).fold(0.0, f64::max);
        rows().all(|row| (sums[row] - first).0.abs() <= FEATURE_ROUNDING * largest)
    }

    /// Whether a combination of the columns has exactly one value in the rows that have weight, which
    /// has to be 0 unless they are `centred`. It is false too if a sum needs more than two f64.
    fn is_constant(&self, combination: &[(usize, f64)], centred: bool) -> bool {
        let mut sums = vec![Some(Quad::ZERO); self.weights.len()];
        for &(column, factor) in combination {
            self.x.unshifted().visit_column(column, &mut |row, value| {
                let Quad(high, low) = exact_product(factor, value);
                let may_underflow = value != 0.0 && high.abs() < f64::MIN_POSITIVE / f64::EPSILON;
                let sum = sums[row].filter(|_| !may_underflow);
                sums[row] = sum.and_then(|sum| add_exactly(add_exactly(sum, high)?, low));
            });
        }
        let weighted = sums.into_iter().zip(self.exact_weights()).filter(|row| row.1 > 0.0);
        let mut sums = weighted.map(|row| row.0);
        let first = if centred { sums.next().flatten() } else { Some(Quad::ZERO) };
        first.is_some() && sums.all(|sum| sum == first)
    }
}

/// `sum + term`, if two f64 hold it exactly. Equal sums then have equal parts.
fn add_exactly(sum: Quad, term: f64) -> Option<Quad> {
    let Quad(high, carry) = exact_sum(sum.0, term);
    let Quad(low, lost) = exact_sum(sum.1, carry);
    (lost == 0.0).then(|| exact_sum(high, low))
}
