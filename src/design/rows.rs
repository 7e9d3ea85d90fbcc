//! The loss computed from the rows. A fold is a vector of weights over the one matrix.

use faer::prelude::*;
use rayon::prelude::*;

use super::{Check, Design, Form, Point, stack};
use crate::matrix::{Block, Centring, Selection, Statistics, Storage};
use crate::simd::{add_scaled, dot, sum_pairs, vectorised};

/// Residuals that one pass may hold (32 MB), unless the matrix is far larger.
const RESIDUALS: usize = 1 << 22;

pub(crate) struct RowForm<'a> {
    pub x: &'a dyn Storage,
    /// The training weights, which sum to 1.
    pub weights: Vec<f64>,
    equal_weights: bool,
    has_small_means: bool,
    /// The held-out rows, with weights that sum to 1.
    held_out: Vec<(usize, f64)>,
    /// The centred targets.
    y: Mat<f64>,
}

impl<'a> Design<'a> {
    /// `weights` has a positive sum.
    pub fn of_rows(
        (x, y): (&'a dyn Storage, &dyn Storage),
        mut weights: Vec<f64>,
        mut held_out: Vec<(usize, f64)>,
        centred: bool,
    ) -> Self {
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let total: f64 = held_out.iter().map(|row| row.1).sum();
        held_out.iter_mut().for_each(|row| row.1 /= total);

        let (features, targets) =
            (Statistics::of(x, &weights, centred), Statistics::of(y, &weights, centred));
        let (rows, columns) = (Selection::all(y.rows()), Selection::all(y.columns()));
        let mut y = y
            .block(Block { rows, columns, centre: &targets.centre, scale: None }, &mut Vec::new())
            .to_owned();
        for target in (0..y.ncols()).filter(|&target| targets.variance[target] == 0.0) {
            let trained =
                y.col_as_slice_mut(target).iter_mut().zip(&weights).filter(|row| *row.1 > 0.0);
            trained.for_each(|(value, _)| *value = 0.0);
        }
        let equal_weights = weights.iter().all(|&weight| weight == weights[0]);
        let rows = weights.iter().filter(|&&weight| weight > 0.0).count();
        let has_small_means = features.has_small_means();
        Self::new(
            features,
            targets,
            rows,
            Form::Rows(RowForm { x, weights, equal_weights, has_small_means, held_out, y }),
        )
    }
}

impl RowForm<'_> {
    pub fn centring<'s>(&'s self, centre: &'s [f64]) -> Centring<'s> {
        Centring { centre, weights: &self.weights, equal_weights: self.equal_weights }
    }

    pub(super) fn evaluate(&self, centre: &[f64], mut points: Vec<(usize, Point)>) -> Vec<Check> {
        let most = (RESIDUALS.max(self.x.entries() / 8) / self.x.rows()).max(1);
        let mut checks = Vec::with_capacity(points.len());
        while !points.is_empty() {
            let group: Vec<_> = points.drain(..most.min(points.len())).collect();
            let (support, coefficients) = stack(&group);
            let mut residuals = self.x.product(centre, &support, coefficients.as_ref());
            let per_task = (1 << 16) / self.x.rows() + 1;
            let losses: Vec<(f64, f64)> =
                (residuals.par_col_iter_mut().zip(&group).with_min_len(per_task))
                    .map(|(fitted, (target, _))| {
                        self.weigh(
                            fitted.try_as_col_major_mut().expect("an owned column").as_slice_mut(),
                            *target,
                        )
                    })
                    .collect();
            let gradients = self.adjoint(centre, residuals.as_ref());
            checks.extend(group.into_iter().zip(losses).zip(gradients).map(
                |(((_, point), (loss, held_out)), gradient)| Check {
                    point,
                    loss,
                    gradient,
                    held_out,
                },
            ));
        }
        checks
    }

    fn fitted(&self, centre: &[f64], point: &Point) -> Mat<f64> {
        let (support, coefficients) = stack(&[(0, point.clone())]);
        self.x.product(centre, &support, coefficients.as_ref())
    }

    pub(super) fn pulls(&self, centre: &[f64], target: usize, point: &Point) -> Vec<f64> {
        let mut values = self.fitted(centre, point);
        self.weigh(values.col_as_slice_mut(0), target);
        values.col_as_slice(0).iter().map(|value| -value).collect()
    }

    pub(super) fn square_of(&self, centre: &[f64], point: &Point) -> (f64, Vec<f64>) {
        let fitted = self.fitted(centre, point);
        let weighted =
            Mat::from_fn(fitted.nrows(), 1, |i, _| 2.0 * self.weights[i] * fitted[(i, 0)]);
        let square = 0.5 * dot(fitted.col_as_slice(0), weighted.col_as_slice(0));
        (square, self.adjoint(centre, weighted.as_ref()).swap_remove(0))
    }

    /// `Aᵀ·residuals`. Small means are taken out of the product, so that the matrix is read in place.
    fn adjoint(&self, centre: &[f64], residuals: MatRef<f64>) -> Vec<Vec<f64>> {
        if !self.has_small_means || self.x.as_sparse().is_some() {
            return self.x.adjoint(centre, residuals);
        }
        let mut gradients = self.x.adjoint(&vec![0.0; centre.len()], residuals);
        for (gradient, residuals) in gradients.iter_mut().zip(residuals.col_iter()) {
            add_scaled(gradient, -residuals.sum(), centre);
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
