//! The loss from the user's own rows and weights, in double-double.

use xxhash_rust::xxh3::xxh3_128;

use super::{BoundedGram, Design, Evaluation, RowForm};
use crate::matrix::{Centred, Moments, Selection, Subset};
use crate::precise::{Quad, Quads, exact_product, exact_sum, sum_of_products};

/// A sparse column is left uncentred unless its mean is more than so many deviations.
const LARGEST_MEAN: f64 = 4.0;

/// What a dictionary's features err by, as a share of their size.
const FEATURE_ROUNDING: f64 = 8.0 * f64::EPSILON;

pub(super) struct Residuals {
    /// `x_i·u + b − y_i`, with the best intercept `b`.
    values: Quads,
    /// Those times the weights, which sum to 1.
    pub weighted: Quads,
    intercept: Quad,
}

impl RowForm<'_> {
    /// Any origin would do, as the mean of the residuals is taken off them afterwards. One near the
    /// mean keeps the terms small.
    fn centred(&self, design: &Design) -> Centred<'_> {
        let origin = |(k, &mean): (usize, &f64)| {
            let stays_sparse = self.x.as_sparse().is_some()
                && self.x.shift(k) == 0.0
                && mean.abs() <= LARGEST_MEAN * design.deviation[k];
            if stays_sparse { 0.0 } else { mean }
        };
        Centred::new(self.x, design.features.mean.iter().enumerate().map(origin).collect())
    }

    /// The weights that [`Self::total_weight`] is the sum of.
    fn exact_weights(&self) -> Vec<f64> {
        let counted = || self.weights.iter().map(|&weight| f64::from(weight > 0.0)).collect();
        self.given_weights.clone().unwrap_or_else(counted)
    }

    pub(super) fn residuals(
        &self,
        design: &Design,
        target: usize,
        coefficients: &[(usize, Quad)],
    ) -> Residuals {
        let x = self.centred(design);
        let target_mean = design.targets.mean[target];
        let mut values = x.product(coefficients);
        self.given_targets.visit_column(target, &mut |row, y| {
            values.set(row, values.get(row) + exact_sum(target_mean, -y));
        });
        let mut weights: Quads = self.exact_weights().into_iter().map(Quad::from).collect();
        let share = self.total_weight.recip();
        weights.multiply(|_| share);
        let mean = if design.centred { Centred::dot(&values, &weights) } else { Quad::ZERO };
        let values: Quads = values.iter().map(|value| value - mean).collect();
        weights.multiply(|row| values.get(row));
        let origins = coefficients.iter().map(|&(k, value)| (value, x.origin()[k].into()));
        let intercept = Quad::from(target_mean) - sum_of_products(origins) - mean;
        Residuals { values, weighted: weights, intercept }
    }

    /// Also returns the intercept.
    pub(super) fn evaluate_precisely(
        &self,
        design: &Design,
        target: usize,
        coefficients: &[(usize, Quad)],
    ) -> (Evaluation, Quad) {
        let Residuals { values, weighted, intercept } =
            self.residuals(design, target, coefficients);
        let mut gradient = self.centred(design).adjoint(&weighted);
        gradient.multiply(|_| Quad::from(2.0));
        let loss = Centred::dot(&values, &weighted).0;
        let squares = self.held_out.iter().map(|&(row, weight)| weight * values.high[row].powi(2));
        (Evaluation { loss, gradient, held_out: squares.sum() }, intercept)
    }

    pub(super) fn precise_gram(&self, design: &Design, features: &[usize]) -> BoundedGram {
        let weights = self.exact_weights();
        let subset = Subset { rows: Selection::all(weights.len()), weights: Some(&weights) };
        let x = self.centred(design);
        let moments = Moments::precise_gram((&x, features.into()), subset, design.centred)
            .expect("nothing cancels it");
        let errors = moments.scale.iter().map(|scale| (moments.rounding * scale).sqrt()).collect();
        BoundedGram { entries: moments.xx, errors }
    }

    /// The number of different rows that some columns have, less one if they are `centred` or one
    /// row is all zeros. Rows are told apart by a hash of 128 bits.
    pub(super) fn most_independent(&self, features: &[usize], centred: bool) -> usize {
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
    pub(super) fn is_constant_to_rounding(
        &self,
        combination: &[(usize, f64)],
        centred: bool,
    ) -> bool {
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
    pub(super) fn is_constant(&self, combination: &[(usize, f64)], centred: bool) -> bool {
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
