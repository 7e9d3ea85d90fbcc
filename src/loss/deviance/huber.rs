//! `r²` for a residual up to `δ`, and `2δ·|r| − δ²` beyond.

use super::likelihood::{Accuracy, Derivatives, Likelihood, Purpose, Row, sum_over_rows};
use crate::design::Coupling;
use crate::simd::{larger, smaller, vectorised};

/// The loss is straight beyond `δ`. Steps give such a row this share of the curvature that reweighted
/// least squares would, so that they exist however few rows are within `δ`.
const OUTLIER_SHARE: f64 = 1e-3;

pub(super) struct Huber<'a> {
    pub delta: f64,
    pub values: &'a [f64],
    pub weights: Vec<f64>,
}

impl Coupling for Huber<'_> {}

impl Likelihood for Huber<'_> {
    /// The curvature is that of squares, which is never less.
    fn differentiate(&self, z: &[f64]) -> Derivatives {
        let delta = self.delta;
        sum_over_rows(
            (&self.weights, [self.values; 2]),
            z,
            #[inline(always)]
            move |[y, _], z| {
                let residual = z - y;
                let clipped = smaller(delta, larger(-delta, residual));
                let loss = clipped * (2.0 * residual - clipped);
                Row { loss, size: loss, gradient: 2.0 * clipped, curvature: 2.0 }
            },
        )
    }

    fn accuracy(&self) -> Accuracy {
        Accuracy { roundings: 4, cancellation: 0.0, shift: 0.0 }
    }

    fn curvature_for(&self, purpose: Purpose, mut curvature: Vec<f64>, z: &[f64]) -> Vec<f64> {
        // How far a row with the whole curvature may be from its target, and the factor of any other at a distance of 1.
        let (reach, share) = match purpose {
            Purpose::Proof => return curvature,
            Purpose::Steps => (self.delta, OUTLIER_SHARE * self.delta),
            Purpose::Inliers { room } => ((1.0 - 2.0 * room) * self.delta, 0.0),
        };
        vectorised!(for ((curvature, z), y) in curvature.iter_mut().zip(z).zip(self.values) {
            let distance = (z - y).abs();
            let of_outlier = if share > 0.0 { share / distance } else { 0.0 };
            *curvature *= if distance > reach { of_outlier } else { 1.0 };
        });
        curvature
    }
}
