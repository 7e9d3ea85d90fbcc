//! The squared error from the rows.

use std::sync::Arc;

use faer::prelude::*;
use rayon::prelude::*;

use super::evaluation::Sums;
use super::measure::Measure;
use super::rough::{Rough, adjoint};
use crate::design::{Design, WeightedRows};
use crate::matrix::{Centred, Point, Stack, Storage};
use crate::precise::{Quad, Quads, exact_sum, sum_of_products};
use crate::simd::{sum_pairs, vectorised};

pub(super) struct RowLoss<'a> {
    pub rows: Arc<WeightedRows<'a>>,
    /// The held-out rows, with weights that sum to 1.
    pub held_out: Vec<(usize, f64)>,
    pub measure: Measure,
    pub given_targets: &'a dyn Storage,
    pub target_means: Vec<f64>,
    pub centred_targets: Mat<f64>,
}

/// In double-double, from the user's own values and weights.
pub(super) struct Residuals {
    /// `x_i·u + b − y_i`, with the best intercept `b`.
    values: Quads,
    /// The residuals times the weights, which sum to 1.
    pub weighted: Quads,
    intercept: Quad,
}

impl RowLoss<'_> {
    pub fn evaluate(
        &self,
        design: &Design,
        points: &[(usize, Point)],
        rough: Option<Rough>,
    ) -> Vec<Sums> {
        let (x, centre) = (self.rows.x, &design.features.centre);
        let points_per_pass = self.rows.vectors_per_pass();
        let points_per_task = (1 << 16) / x.rows() + 1;
        let mut sums = Vec::with_capacity(points.len());
        for group in points.chunks(points_per_pass) {
            let mut values = x.product(centre, &Stack::of(group.iter().map(|(_, point)| point)));
            let differentiate = |(fitted, (target, _)): (ColMut<f64>, &(usize, Point))| {
                let fitted = fitted.try_as_col_major_mut().expect("an owned column");
                self.differentiate(fitted.as_slice_mut(), *target)
            };
            let columns = values.par_col_iter_mut().zip(group).with_min_len(points_per_task);
            let losses: Vec<(f64, f64)> = columns.map(differentiate).collect();
            let gradients = adjoint(rough, (design, &self.rows), values.as_ref(), sums.len());
            for ((loss, held_out), (gradient, roughness)) in losses.into_iter().zip(gradients) {
                sums.push(Sums { loss, gradient: Quads::plain(gradient), roughness, held_out });
            }
        }
        sums
    }

    /// Replaces each fitted value with the loss's derivative in it, `2·w_i·residual_i`. Returns the
    /// loss on the training rows and on the held-out rows.
    fn differentiate(&self, values: &mut [f64], target: usize) -> (f64, f64) {
        let (targets, weights) = (self.centred_targets.col_as_slice(target), &self.rows.weights);
        vectorised!({
            values.iter_mut().zip(targets).for_each(|(value, y)| *value -= y);
            let loss = sum_pairs(values, weights, |residual, w| w * residual * residual);
            let held_out = self.score(values);
            values.iter_mut().zip(weights).for_each(|(value, w)| *value *= 2.0 * w);
            (loss, held_out)
        })
    }

    /// Of the held-out rows.
    fn score(&self, residuals: &[f64]) -> f64 {
        let error = |r: f64| if self.measure == Measure::Mae { r.abs() } else { r * r };
        self.held_out.iter().map(|&(row, weight)| weight * error(residuals[row])).sum()
    }

    pub fn residuals(&self, design: &Design, target: usize, at: &[(usize, Quad)]) -> Residuals {
        let x = self.rows.precise(&design.features);
        let target_mean = self.target_means[target];
        let mut values = x.product(at);
        self.given_targets.visit_column(target, &mut |row, y| {
            values.set(row, values.get(row) + exact_sum(target_mean, -y));
        });
        let mut weights: Quads = self.rows.exact_weights().into_iter().map(Quad::from).collect();
        let share = self.rows.total_weight.recip();
        weights.multiply(|_| share);
        let mean = if design.centred { Centred::dot(&values, &weights) } else { Quad::ZERO };
        let values: Quads = values.iter().map(|value| value - mean).collect();
        weights.multiply(|row| values.get(row));
        let origins = at.iter().map(|&(k, value)| (value, x.origin()[k].into()));
        let intercept = Quad::from(target_mean) - sum_of_products(origins) - mean;
        Residuals { values, weighted: weights, intercept }
    }

    /// Also returns the intercept.
    pub fn evaluate_precisely(
        &self,
        design: &Design,
        target: usize,
        at: &[(usize, Quad)],
    ) -> (Sums, Quad) {
        let Residuals { values, weighted, intercept } = self.residuals(design, target, at);
        let mut gradient = self.rows.precise(&design.features).adjoint(&weighted);
        gradient.multiply(|_| Quad::from(2.0));
        let loss = Centred::dot(&values, &weighted).0;

        (Sums { loss, gradient, roughness: None, held_out: self.score(&values.high) }, intercept)
    }
}
