//! A family's loss as a function of the linear predictors. A vector has a value for each row, output
//! after output. Rows with no weight add nothing, whatever their predictors.

use faer::Mat;
use serde::{Deserialize, Serialize};

use crate::design::Coupling;
use crate::loss::evaluation::not_below_zero;
use crate::simd::{sum, sum_pairs, vectorised};

/// The rows that are differentiated at a time, which stay in the nearest cache.
pub(super) const RUN: usize = 256;

pub(crate) trait Likelihood: Coupling {
    /// The loss is at least 0. It is infinite or NaN if anything overflows.
    fn differentiate(&self, z: &[f64]) -> Derivatives;

    /// The Hessian in an intercept for each output. An entry sums a term for each row, and all have one sign.
    fn hessian_of_intercepts(&self, at: &Derivatives) -> Mat<f64> {
        Mat::full(1, 1, sum(&at.curvature))
    }

    /// Twice Pearson's statistic: `θᵀ·H⁻¹·θ` for the gradient `θ`, or a bound on it.
    fn pearson(&self, at: &Derivatives) -> f64 {
        let of_row = |gradient: f64, curvature| {
            if gradient != 0.0 { gradient / curvature * gradient } else { 0.0 }
        };
        vectorised!(sum_pairs(&at.gradient, &at.curvature, of_row))
    }

    fn accuracy(&self) -> Accuracy;

    /// The curvature of each row, where a diagonal stands for the Hessian. The one that is given is for a proof.
    fn curvature_for(&self, _: Purpose, curvature: Vec<f64>, _z: &[f64]) -> Vec<f64> {
        curvature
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

/// The derivatives of a weighted sum over the rows. `of_row` gets a row's two `targets` and its linear predictor. It has to be
/// inlined and free of calls, so that it compiles to vector instructions.
pub(super) fn sum_over_rows(
    (weights, targets): (&[f64], [&[f64]; 2]),
    z: &[f64],
    of_row: impl Fn([f64; 2], f64) -> Row,
) -> Derivatives {
    let (mut gradient, mut curvature) = (Vec::with_capacity(z.len()), Vec::with_capacity(z.len()));
    let [mut losses, mut sizes, mut gradients, mut curvatures] = [[0.0; RUN]; 4];
    let given = weights
        .chunks(RUN)
        .zip(z.chunks(RUN))
        .zip(targets[0].chunks(RUN).zip(targets[1].chunks(RUN)));
    vectorised!({
        for ((weights, z), (first, second)) in given {
            let count = z.len().min(RUN);
            let (weights, first, second) = (&weights[..count], &first[..count], &second[..count]);
            for row in 0..count {
                let (own, weight) = (of_row([first[row], second[row]], z[row]), weights[row]);
                let weighted = |value: f64| if weight > 0.0 { weight * value } else { 0.0 };
                (losses[row], sizes[row]) =
                    (losses[row] + weighted(own.loss), sizes[row] + weighted(own.size));
                (gradients[row], curvatures[row]) =
                    (weighted(own.gradient), weighted(own.curvature));
            }
            gradient.extend_from_slice(&gradients[..count]);
            curvature.extend_from_slice(&curvatures[..count]);
        }
    });
    Derivatives {
        loss: not_below_zero(sum(&losses)),
        size: sum(&sizes),
        gradient,
        curvature,
        coupling: Vec::new(),
    }
}
