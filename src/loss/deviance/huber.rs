//! `r²` for a residual up to `δ`, and `2δ·|r| − δ²` beyond.

use super::likelihood::{Accuracy, Derivatives, Likelihood, Purpose, Row, sum_over_rows};
use crate::design::{LinkKind, LinkRows};

/// The loss is straight beyond `δ`. Steps give such a row this share of the curvature that reweighted
/// least squares would, so that they exist however few rows are within `δ`.
const OUTLIER_SHARE: f64 = 1e-3;

pub(super) struct Huber<'a> {
    pub delta: f64,
    pub values: &'a [f64],
    pub weights: Vec<f64>,
}

impl Likelihood for Huber<'_> {
    /// The curvature is that of squares, which is never less.
    fn differentiate(&self, z: &[f64]) -> Derivatives {
        sum_over_rows(&self.weights, z, |row, z| {
            let residual = z - self.values[row];
            let clipped = residual.clamp(-self.delta, self.delta);
            let loss = clipped * (2.0 * residual - clipped);
            Row { loss, size: loss, gradient: 2.0 * clipped, curvature: 2.0 }
        })
    }

    fn link_rows(&self, at: &Derivatives, z: &[f64]) -> Option<LinkRows> {
        let of_row = |row: usize, _| {
            let residual = z[row] - self.values[row];
            [at.curvature[row], -self.delta - residual, self.delta - residual]
        };
        Some(LinkRows::new(LinkKind::Clipped, (z.len(), 1), of_row))
    }

    fn accuracy(&self) -> Accuracy {
        Accuracy { roundings: 4, cancellation: 0.0, shift: 0.0 }
    }

    fn curvature_for(&self, purpose: Purpose, at: Derivatives, z: &[f64]) -> Vec<f64> {
        let of_row = |((curvature, z), y): ((f64, &f64), &f64)| match (purpose, (z - y).abs()) {
            (Purpose::Steps, distance) if distance > self.delta => {
                curvature * OUTLIER_SHARE * self.delta / distance
            }
            (Purpose::Inliers { room }, distance) if distance > (1.0 - 2.0 * room) * self.delta => {
                0.0
            }
            _ => curvature,
        };
        at.curvature.into_iter().zip(z).zip(self.values).map(of_row).collect()
    }
}
