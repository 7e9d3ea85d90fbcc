//! Bounds on the rounding errors of an evaluation. `docs/mathematics.md` derives them.

use super::{Design, Form};
use crate::matrix::{Centred, Statistics};
use crate::precise::{QUAD_UNIT, UNIT, sum_error};

/// The arithmetic of an evaluation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precision {
    Double,
    DoubleDouble,
}

impl Precision {
    /// The [`sum_error`] in this arithmetic.
    pub fn error(self, additions: usize) -> f64 {
        sum_error(additions, if self == Self::Double { UNIT } else { QUAD_UNIT })
    }

    /// The time of a product, in products of f64.
    pub fn cost(self) -> usize {
        if self == Self::Double { 1 } else { 16 }
    }
}

/// How far the figures of a check can be from their exact values on the user's data.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Errors {
    /// An entry of the gradient errs by at most this times its column's [`Sizes::of`].
    pub gradient: f64,
    pub loss: f64,
    pub intercept: f64,
    /// It is 0 on rows, where a held-out error is a sum of squares and nothing cancels.
    pub held_out: f64,
    /// An estimate of the error of the loss, which is far below its bound.
    pub likely_loss: f64,
}

/// For each feature, a bound on the root mean square of the numbers that its sums are made of.
pub(crate) struct Sizes {
    pub of: Vec<f64>,
    /// The most that a centre errs by, as a share of the column's size.
    centre_error: f64,
}

impl Sizes {
    pub(super) fn new(features: &Statistics, form: &Form) -> Self {
        let size = |k: usize| match form {
            // Both the column and its centre are multiplied, before one is taken from the other.
            Form::Rows(rows) if rows.centres_implicitly() => {
                features.spread[k].hypot(features.centre[k]) + features.centre[k].abs()
            }
            Form::Rows(_) => features.spread[k],
            Form::Gram(gram) => gram.training.scale[k].sqrt(),
        };
        let of: Vec<f64> = (0..features.centre.len()).map(size).collect();
        let varying = (0..of.len()).filter(|&k| features.variance[k] > 0.0);
        let centre_error = varying.map(|k| features.mean_error[k] / of[k]).fold(0.0, f64::max);
        Self { of, centre_error }
    }
}

impl Design<'_> {
    /// The errors of an evaluation at these coefficients, which found this loss.
    pub(super) fn errors(
        &self,
        target: usize,
        coefficients: impl ExactSizeIterator<Item = (usize, f64)> + Clone,
        loss: f64,
        precision: Precision,
    ) -> Errors {
        let count = coefficients.len();
        let total = |of: &[f64]| -> f64 {
            coefficients.clone().map(|(k, value)| (value * of[k]).abs()).sum()
        };
        let means = self.targets.mean[target].abs() + total(&self.features.mean);
        let in_intercept = if count == 0 { 0.0 } else { Precision::DoubleDouble.error(count) };
        // How far the mean of the residuals is from 0, because the centres are rounded.
        let drift = self.targets.mean_error[target] + total(&self.features.mean_error);
        let mut errors = match &self.form {
            Form::Gram(gram) => {
                let magnitude = |scale: &[f64]| {
                    let terms =
                        coefficients.clone().map(|(k, value)| value.abs() * scale[k].sqrt());
                    scale[self.columns() + target].sqrt() + terms.sum::<f64>()
                };
                let size = magnitude(&gram.training.scale);
                let share = gram.training.rounding + precision.error(2 * count);
                let held_out = gram.held_out.as_ref().map_or(0.0, |moments| {
                    (moments.rounding + precision.error(2 * count))
                        * magnitude(&moments.scale).powi(2)
                });
                Errors {
                    gradient: 2.0 * share * size,
                    loss: share * size * size,
                    intercept: if precision == Precision::Double { drift } else { share * size },
                    held_out,
                    likely_loss: share.min(8.0 * UNIT) * size * size,
                }
            }
            Form::Rows(rows) if precision == Precision::DoubleDouble => {
                let size = self.targets.spread[target] + total(&self.sizes.of);
                let residuals = precision.error(count + 4 * Centred::depth(rows.x.rows())) * size;
                let loss = residuals * (2.0 * loss.sqrt() + residuals);
                Errors {
                    gradient: 2.0 * residuals,
                    loss,
                    intercept: residuals,
                    held_out: 0.0,
                    likely_loss: loss,
                }
            }
            Form::Rows(rows) => {
                let is_sparse = rows.x.as_sparse().is_some();
                let columns = if is_sparse { &self.sizes.of } else { &self.features.spread };
                let size = self.targets.spread[target] + total(columns);
                let centres = if is_sparse { total(&self.features.centre) } else { 0.0 };
                let residuals = precision.error(rows.x.row_depth(count)) * size
                    + precision.error(count) * centres;
                let sums = precision.error(rows.x.column_depth()) * loss.sqrt();
                let offset = residuals + drift;
                Errors {
                    gradient: 2.0 * (residuals + sums + self.sizes.centre_error * drift),
                    loss: residuals * 2.0 * loss.sqrt()
                        + offset * offset
                        + precision.error(rows.x.rows()) * loss,
                    intercept: drift,
                    held_out: 0.0,
                    likely_loss: 8.0 * UNIT * size * loss.sqrt(),
                }
            }
        };
        errors.intercept = if self.centred { errors.intercept + in_intercept * means } else { 0.0 };
        errors
    }

    /// An entry of [`Self::gram`] errs by at most this times the sizes of its two columns.
    pub fn gram_error(&self) -> f64 {
        match &self.form {
            Form::Gram(gram) => gram.training.rounding + UNIT,
            Form::Rows(rows) => {
                let centres = self.sizes.centre_error;
                // A sparse matrix takes the product of the centres off, so their errors count in full.
                let is_sparse = rows.x.as_sparse().is_some();
                let centring = if is_sparse { 3.0 * centres } else { centres * centres };
                Precision::Double.error(rows.x.column_depth()) + centring
            }
        }
    }
}
