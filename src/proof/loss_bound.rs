//! The loss's part of the gap, when the dual point is `c` times the gradient at an anchor.

use crate::loss::Evaluation;
use crate::problem::Objective;

/// The `Δ` of a deviance is this many times the length of the shift to its anchor, which covers how
/// the Hessian and Pearson's statistic change on the way.
pub(super) const DISTANCE_PER_LENGTH: f64 = 2.5;

#[derive(Clone, Copy)]
pub(crate) struct LossBound {
    /// A bound on `F(u)`.
    pub loss: f64,
    pub shape: Shape,
}

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Squares,
    /// With twice Pearson's statistic.
    Deviance(f64),
    /// A dual point must keep within `2δ`, and the anchor's may pass that by twice `excess`.
    Huber {
        delta: f64,
        excess: f64,
    },
}

impl LossBound {
    pub fn squares(loss: f64) -> Self {
        Self { loss, shape: Shape::Squares }
    }

    pub fn of(Objective { problem, target, .. }: Objective, at: &Evaluation) -> Self {
        let delta = problem.loss.deviance().and_then(|own| own.targets[target].response.delta());
        let shape = match (&at.local, delta) {
            (None, _) => Shape::Squares,
            (Some(local), None) => Shape::Deviance(local.pearson),
            (Some(local), Some(delta)) => {
                Shape::Huber { delta, excess: local.to_exact_intercepts.largest }
            }
        };
        Self { loss: at.loss + at.errors.loss, shape }
    }

    /// About the same for a point with this `loss`, which need not have been checked. Its shape is that of a `checked` one nearby.
    pub(super) fn likely(objective: Objective, loss: f64, checked: &Evaluation) -> Self {
        let shape = match Self::of(objective, checked).shape {
            Shape::Huber { delta, .. } => Shape::Huber { delta, excess: 0.0 },
            shape => shape,
        };
        Self { loss, shape }
    }

    /// Once no linear predictor of the anchor has moved by more than `largest`.
    pub(super) fn moved_by(mut self, largest: f64) -> Self {
        if let Shape::Huber { excess, .. } = &mut self.shape {
            *excess += largest;
        }
        self
    }

    /// The largest `c` at which it holds.
    pub(super) fn largest_scaling(&self) -> f64 {
        match self.shape {
            Shape::Huber { delta, excess } if excess > 0.0 => {
                (1.0 - excess / delta - f64::EPSILON).max(0.0)
            }
            _ => 1.0,
        }
    }

    /// For an anchor at this `distance`, and a tolerance that is relative to `scale`.
    pub(super) fn at(&self, c: f64, distance: f64, scale: f64) -> f64 {
        let times_rest = |value: f64| if c == 1.0 { 0.0 } else { (1.0 - c) * value };
        match self.shape {
            // Separated classes have a loss near 0 and no minimum, so that alone must prove nothing.
            Shape::Deviance(_) if c == 0.0 => self.loss.max(scale),
            _ if c == 0.0 => self.loss,
            Shape::Squares => (times_rest(self.loss.sqrt()) + c * distance).powi(2),
            Shape::Deviance(pearson) => {
                let second_order = (times_rest((2.0 * pearson).sqrt()) + distance).powi(2);
                second_order.min(times_rest(self.loss) + distance * distance)
            }
            Shape::Huber { .. } => times_rest(4.0 * self.loss) + distance * distance,
        }
    }
}
