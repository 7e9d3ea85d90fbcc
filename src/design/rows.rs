//! The loss computed from the rows. A fold is a vector of weights over the one matrix.

use faer::prelude::*;
use rayon::prelude::*;

use super::{Design, Evaluation, Form, Point, stack};
use crate::matrix::{Block, Centring, Selection, Statistics, Storage, column_sum};
use crate::precise::{Quad, Quads, sum_of_products};
use crate::simd::{add_scaled, sum_pairs, vectorised};

/// Residuals that one pass may hold (32 MB), unless the matrix is far larger.
const RESIDUALS: usize = 1 << 22;

pub(crate) struct RowForm<'a> {
    pub x: &'a dyn Storage,
    /// The training weights, which sum to 1.
    pub weights: Vec<f64>,
    /// The same before they were divided by their sum, unless all that are not 0 are equal.
    pub(super) given_weights: Option<Vec<f64>>,
    pub(super) total_weight: Quad,
    equal_weights: bool,
    has_small_means: bool,
    /// The held-out rows, with weights that sum to 1.
    pub(super) held_out: Vec<(usize, f64)>,
    pub(super) given_targets: &'a dyn Storage,
    /// The centred targets.
    y: Mat<f64>,
}

impl<'a> Design<'a> {
    /// `weights` has a positive sum.
    pub fn of_rows(
        (x, given_targets): (&'a dyn Storage, &'a dyn Storage),
        mut weights: Vec<f64>,
        mut held_out: Vec<(usize, f64)>,
        centred: bool,
    ) -> Self {
        let largest = weights.iter().copied().fold(0.0, f64::max);
        let rows = weights.iter().filter(|&&weight| weight > 0.0).count();
        let is_unweighted = weights.iter().all(|&weight| weight == largest || weight == 0.0);
        let given_weights = (!is_unweighted).then(|| weights.clone());
        let total_weight = if is_unweighted {
            weights.iter_mut().for_each(|weight| *weight /= largest);
            Quad::from(rows as f64)
        } else {
            sum_of_products(weights.iter().map(|&weight| (weight.into(), Quad::ONE)))
        };
        weights.iter_mut().for_each(|weight| *weight /= total_weight.0);
        let total: f64 = held_out.iter().map(|row| row.1).sum();
        held_out.iter_mut().for_each(|row| row.1 /= total);

        let features = Statistics::of(x, &weights, centred, true);
        let targets = Statistics::of(given_targets, &weights, centred, false);
        let block = Block {
            rows: Selection::all(given_targets.rows()),
            columns: Selection::all(given_targets.columns()),
            centre: &targets.centre,
            scale: None,
        };
        let form = RowForm {
            x,
            equal_weights: is_unweighted && rows == weights.len(),
            weights,
            given_weights,
            total_weight,
            has_small_means: features.has_small_means(),
            held_out,
            given_targets,
            y: given_targets.block(block, &mut Vec::new()).to_owned(),
        };
        Self::new(features, targets, rows, centred, Form::Rows(Box::new(form)))
    }
}

impl RowForm<'_> {
    pub fn centring<'s>(&'s self, centre: &'s [f64]) -> Centring<'s> {
        Centring { centre, weights: &self.weights, equal_weights: self.equal_weights }
    }

    /// Whether [`Self::adjoint`] multiplies the columns as they are stored, and their centres apart.
    pub(super) fn centres_implicitly(&self) -> bool {
        self.has_small_means || self.x.as_sparse().is_some()
    }

    pub(super) fn evaluate(&self, centre: &[f64], points: &[(usize, Point)]) -> Vec<Evaluation> {
        let most = (RESIDUALS.max(self.x.entries() / 8) / self.x.rows()).max(1);
        let mut evaluations = Vec::with_capacity(points.len());
        for group in points.chunks(most) {
            let (support, coefficients) = stack(group);
            let mut residuals = self.x.product(centre, &support, coefficients.as_ref());
            let per_task = (1 << 16) / self.x.rows() + 1;
            let losses: Vec<(f64, f64)> =
                (residuals.par_col_iter_mut().zip(group).with_min_len(per_task))
                    .map(|(fitted, (target, _))| {
                        self.weigh(
                            fitted.try_as_col_major_mut().expect("an owned column").as_slice_mut(),
                            *target,
                        )
                    })
                    .collect();
            let gradients = self.adjoint(centre, residuals.as_ref());
            for ((loss, held_out), gradient) in losses.into_iter().zip(gradients) {
                evaluations.push(Evaluation { loss, gradient: Quads::plain(gradient), held_out });
            }
        }
        evaluations
    }

    /// `Aᵀ·residuals`. Small means are taken out of the product, so that the matrix is read in place.
    fn adjoint(&self, centre: &[f64], residuals: MatRef<f64>) -> Vec<Vec<f64>> {
        if !self.has_small_means || self.x.as_sparse().is_some() {
            return self.x.adjoint(centre, residuals);
        }
        let mut gradients = self.x.adjoint(&vec![0.0; centre.len()], residuals);
        for (column, gradient) in gradients.iter_mut().enumerate() {
            add_scaled(gradient, -column_sum(residuals, column), centre);
        }
        gradients
    }

    /// Turns fitted values into `2·W·residuals`, and returns the training and held-out errors.
    fn weigh(&self, values: &mut [f64], target: usize) -> (f64, f64) {
        vectorised(
            #[inline(always)]
            || {
                values
                    .iter_mut()
                    .zip(self.y.col_as_slice(target))
                    .for_each(|(value, y)| *value -= y);
                let loss = sum_pairs(values, &self.weights, |residual, weight| {
                    weight * residual * residual
                });
                let held_out = self
                    .held_out
                    .iter()
                    .map(|&(row, weight)| weight * values[row] * values[row])
                    .sum();
                values
                    .iter_mut()
                    .zip(&self.weights)
                    .for_each(|(value, weight)| *value *= 2.0 * weight);
                (loss, held_out)
            },
        )
    }
}
