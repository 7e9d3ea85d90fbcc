//! A family's loss as a function of the linear predictors. A vector has a value for each row, output
//! after output. Rows with no weight add nothing, whatever their predictors.

use faer::Mat;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::design::LinkRows;
use crate::loss::evaluation::not_below_zero;
use crate::simd::sum;

/// The rows that one task differentiates.
pub(super) const ROWS_PER_TASK: usize = 4096;

pub(crate) trait Likelihood: Send + Sync {
    /// The loss is at least 0. It is infinite or NaN if anything overflows.
    fn differentiate(&self, z: &[f64]) -> Derivatives;

    /// Multiplies a vector by the Hessian.
    fn multiply(&self, at: &Derivatives, vector: &mut [f64]) {
        vector.iter_mut().zip(&at.curvature).for_each(|(value, curvature)| *value *= curvature);
    }

    /// The Hessian in an intercept for each output. An entry sums a term for each row, and all have one sign.
    fn hessian_of_intercepts(&self, at: &Derivatives) -> Mat<f64> {
        Mat::full(1, 1, sum(&at.curvature))
    }

    /// Twice Pearson's statistic: `θᵀ·H⁻¹·θ` for the gradient `θ`, or a bound on it.
    fn pearson(&self, at: &Derivatives) -> f64 {
        let rows = at.gradient.iter().zip(&at.curvature).filter(|row| *row.0 != 0.0);
        rows.map(|(gradient, curvature)| gradient / curvature * gradient).sum()
    }

    fn accuracy(&self) -> Accuracy;

    /// The loss near `z`, for products in f32. There is none where the rows are coupled.
    fn link_rows(&self, _at: &Derivatives, _z: &[f64]) -> Option<LinkRows> {
        None
    }

    /// The curvature of each row, where a diagonal stands for the Hessian. That of `at` is for a proof.
    fn curvature_for(&self, _: Purpose, at: Derivatives, _z: &[f64]) -> Vec<f64> {
        at.curvature
    }
}

/// What a Hessian is for.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Proof,
    Steps,
    /// A proof that moves only the rows that are at least `2·room·δ` within Huber's `δ`.
    Inliers {
        room: f64,
    },
}

#[derive(Default)]
pub(crate) struct Derivatives {
    pub loss: f64,
    /// The sum of the sizes of the terms that make up the loss.
    pub size: f64,
    pub gradient: Vec<f64>,
    /// The diagonal of the Hessian, or of a diagonal matrix above it.
    pub curvature: Vec<f64>,
    /// What the family needs to apply the rest of the Hessian.
    pub coupling: Vec<f64>,
}

/// How exact a family's derivatives are.
#[derive(Clone, Copy)]
pub(crate) struct Accuracy {
    /// The roundings that a derivative passes through.
    pub roundings: usize,
    /// An entry of the gradient is a difference of terms up to its size plus this times its curvature.
    pub cancellation: f64,
    /// The largest number that the family subtracts from a linear predictor.
    pub shift: f64,
}

/// One row's share of the derivatives, before it is weighted.
pub(super) struct Row {
    pub loss: f64,
    pub size: f64,
    pub gradient: f64,
    pub curvature: f64,
}

/// The derivatives of a weighted sum over the rows. `of_row` gets a row and its linear predictor.
pub(super) fn sum_over_rows(
    weights: &[f64],

    z: &[f64],
    of_row: impl Fn(usize, f64) -> Row + Sync,
) -> Derivatives {
    let (mut gradient, mut curvature) = (vec![0.0; z.len()], vec![0.0; z.len()]);
    let task = |(task, (gradient, curvature)): (usize, (&mut [f64], &mut [f64]))| {
        let (mut loss, mut size) = (0.0, 0.0);
        let rows = (task * ROWS_PER_TASK..).zip(gradient.iter_mut().zip(curvature));
        for (row, (gradient, curvature)) in rows.filter(|row| weights[row.0] > 0.0) {
            let (own, weight) = (of_row(row, z[row]), weights[row]);
            loss += weight * own.loss;
            size += weight * own.size;
            (*gradient, *curvature) = (weight * own.gradient, weight * own.curvature);
        }
        [loss, size]
    };
    let parts = gradient.par_chunks_mut(ROWS_PER_TASK).zip(curvature.par_chunks_mut(ROWS_PER_TASK));
    let sums: Vec<[f64; 2]> = parts.enumerate().map(task).collect();
    let [loss, size] = [0, 1].map(|place| sums.iter().map(|sums| sums[place]).sum());
    Derivatives { loss: not_below_zero(loss), size, gradient, curvature, coupling: Vec::new() }
}

/// `ln(1 + x)` for `x ≥ 0`, to a few roundings and in half the time of `ln_1p`. The second term puts back
/// what the sum lost.
#[inline]
pub(super) fn log_one_plus(x: f64) -> f64 {
    let sum = 1.0 + x;
    sum.ln() + (x - (sum - 1.0)) / sum
}
