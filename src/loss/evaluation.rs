//! What one pass over the data says of a point.

use std::sync::Arc;

use super::rough::Roughness;
use crate::design::Curvature;
use crate::matrix::Point;
use crate::precise::{Quad, Quads, UNIT, sum_error};

/// A point to evaluate.
pub(crate) struct Trial {
    pub target: usize,
    pub point: Point,
    /// The intercepts of a deviance's centred columns, if any are known.
    pub intercepts: Vec<f64>,
    /// Whether a deviance gets its best intercepts, its held-out score and the bounds that a proof needs. Squares always do.
    pub is_checked: bool,
    /// How far from the best those intercepts may stay, in the norm of their Hessian. The bounds allow for that.
    pub slack: f64,
    pub keeps_curvature: bool,
}

impl Trial {
    pub fn checked(target: usize, point: Point) -> Self {
        Self {
            target,
            point,
            intercepts: Vec::new(),
            is_checked: true,
            slack: 0.0,
            keeps_curvature: false,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Evaluation {
    pub point: Point,
    pub loss: f64,
    /// It has low parts after a precise evaluation.
    pub gradient: Quads,
    /// The loss on the held-out rows, or 0 if there are none.
    pub held_out: f64,
    /// The best intercept for the point. The user gets its high part.
    pub intercept: Quad,
    pub errors: Errors,
    /// If only a part of the gradient is in f64.
    pub roughness: Option<Box<Roughness>>,
    /// Squares have none: their Hessian is the same everywhere.
    pub local: Option<Box<Local>>,
    /// One for each of several joint targets. The low part of `intercept` is then the norm of theirs.
    pub parts: Box<[Part]>,
}

/// What one of several outputs has of its own.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part {
    pub loss: f64,
    pub intercept: f64,
}

/// What a deviance is like near a point.
#[derive(Clone)]
pub(crate) struct Local {
    /// For each output, as the user gets them, and for the centred columns.
    pub intercepts: Vec<f64>,
    pub centred_intercepts: Vec<f64>,
    /// The gradient in the centred intercepts, and the Hessian, for a Newton step from here.
    pub intercept_gradient: Vec<f64>,
    pub curvature: Option<Arc<Curvature>>,
    /// From the linear predictors of the user's numbers to those that were computed, and from those
    /// to the ones with exact intercepts. The gradient's error is measured from that last point.
    pub rounding: Shift,
    pub to_exact_intercepts: Shift,
    /// Twice Pearson's statistic.
    pub pearson: f64,
    /// A shift of length 1 moves a gradient by at most this times its column's size.
    pub sensitivity: f64,
    /// What the loss lacks because the offsets and the intercepts were added with rounding, to the first order.
    pub lost_in_sums: f64,
}

/// Bounds on a change of the linear predictors.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shift {
    /// In the norm of any Hessian within reach.
    pub length: f64,
    /// Of one linear predictor.
    pub largest: f64,
}

impl Shift {
    pub const UNKNOWN: Self = Self { length: f64::INFINITY, largest: f64::INFINITY };
}

/// The part of an evaluation that takes the pass.
pub(super) struct Sums {
    pub loss: f64,
    pub gradient: Quads,
    pub roughness: Option<Box<Roughness>>,
    pub held_out: f64,
}

/// How far the figures of an evaluation can be from their exact values on the user's data.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Errors {
    /// An entry of the gradient errs by at most this times its column's size in the design, unless it is rough.
    pub gradient: f64,
    pub loss: f64,
    pub intercept: f64,
    /// It is 0 on rows, where a held-out error is a sum of squares and nothing cancels.
    pub held_out: f64,
    /// An estimate of the error of the loss, which is far below its bound.
    pub likely_loss: f64,
}

impl Evaluation {
    /// A deviance's evaluation whose errors are all unbounded, so that nothing can be proved from it. The loss comes with an
    /// estimate of its rounding, and the centred intercepts with their gradient.
    pub fn unchecked(
        point: Point,
        (loss, likely_loss): (f64, f64),
        gradient: Vec<f64>,
        [centred_intercepts, intercept_gradient]: [Vec<f64>; 2],
    ) -> Self {
        let unknown = f64::INFINITY;
        let local = Local {
            intercepts: Vec::new(),
            centred_intercepts,
            intercept_gradient,
            curvature: None,
            rounding: Shift::UNKNOWN,
            to_exact_intercepts: Shift::UNKNOWN,
            pearson: unknown,
            sensitivity: unknown,
            lost_in_sums: 0.0,
        };
        Self {
            point,
            loss,
            gradient: Quads::plain(gradient),
            held_out: f64::NAN,
            intercept: Quad::ZERO,
            errors: Errors {
                gradient: unknown,
                loss: unknown,
                intercept: unknown,
                held_out: unknown,
                likely_loss,
            },
            roughness: None,
            local: Some(Box::new(local)),
            parts: Box::default(),
        }
    }

    pub fn is_checked(&self) -> bool {
        self.errors.held_out != f64::INFINITY || self.local.is_none()
    }

    /// Curvatures take much memory, so an evaluation that is kept gives its own up.
    pub fn take_curvature(&mut self) -> Option<Arc<Curvature>> {
        self.local.as_mut()?.curvature.take()
    }

    pub fn intercept_gradient(&self) -> &[f64] {
        self.local.as_ref().map_or(&[], |local| &local.intercept_gradient)
    }

    /// The evaluation of joint targets, from those of each.
    pub(super) fn joined(each: &[Self]) -> Self {
        let features = each[0].gradient.len();
        let sum = |of: fn(&Self) -> f64| each.iter().map(of).sum::<f64>();
        let norm =
            |of: fn(&Self) -> f64| each.iter().map(|own| of(own).powi(2)).sum::<f64>().sqrt();
        let (mut entries, mut gradient) = (Vec::new(), Quads::default());
        gradient.high.reserve_exact(features * each.len());
        for (output, own) in each.iter().enumerate() {
            entries.extend(own.point.iter().map(|(k, value)| (output * features + k, value)));
            gradient.high.extend_from_slice(&own.gradient.high);
            gradient.low.extend_from_slice(&own.gradient.low);
        }
        let (loss, adding) = (sum(|own| own.loss), sum_error(each.len(), UNIT));
        let of_gradients = each.iter().map(|own| own.errors.gradient);
        let errors = Errors {
            gradient: of_gradients
                .fold(0.0, |most, own| if own > most || own.is_nan() { own } else { most }),
            loss: sum(|own| own.errors.loss) + adding * loss,
            intercept: norm(|own| own.errors.intercept),
            held_out: sum(|own| own.errors.held_out),
            likely_loss: sum(|own| own.errors.likely_loss),
        };
        Self {
            point: Point::ascending(entries.into_iter()),
            loss,
            gradient,
            held_out: sum(|own| own.held_out),
            intercept: Quad(0.0, norm(|own| own.intercept.1)),
            errors,
            roughness: None,
            local: None,
            parts: each
                .iter()
                .map(|own| Part { loss: own.returned_loss(), intercept: own.intercept.0 })
                .collect(),
        }
    }

    /// What a rough gradient adds to `errors.gradient`, at most and for one coefficient.
    pub fn rough_radius(&self) -> f64 {
        self.roughness.as_ref().map_or(0.0, |roughness| roughness.radius)
    }

    pub fn rough_radius_of(&self, k: usize) -> f64 {
        let rough = self.roughness.as_ref().filter(|own| own.exact.binary_search(&k).is_err());
        rough.map_or(0.0, |roughness| roughness.radius)
    }

    /// A part for each of the `outputs`, if there are several. The classes of a multinomial all have the whole loss.
    pub fn parts_of(&self, outputs: usize) -> Box<[Part]> {
        match self.local {
            Some(_) if outputs > 1 => (0..outputs)
                .map(|class| Part {
                    loss: self.returned_loss(),
                    intercept: self.intercept_of(class),
                })
                .collect(),
            _ => self.parts.clone(),
        }
    }

    /// The intercept that the user gets for one output.
    pub fn intercept_of(&self, output: usize) -> f64 {
        match (&self.local, self.parts.get(output)) {
            (Some(local), _) => local.intercepts.get(output).copied().unwrap_or(0.0),
            (None, Some(part)) => part.intercept,
            (None, None) => self.intercept.0,
        }
    }

    /// A deviance's intercepts for its centred columns. Squares have none.
    pub fn centred_intercepts(&self) -> &[f64] {
        self.local.as_ref().map_or(&[], |local| &local.centred_intercepts)
    }

    /// The loss with the intercept rounded to f64, as the user gets it.
    pub fn returned_loss(&self) -> f64 {
        let lost = self.local.as_ref().map_or(0.0, |local| local.lost_in_sums);
        self.loss + self.intercept.1.powi(2) + lost
    }

    /// A bound on what the rounding of the intercept adds to the loss.
    pub fn intercept_cost(&self) -> f64 {
        (self.intercept.1.abs() + self.errors.intercept).powi(2)
    }
}

/// How many evaluations of `features` columns are worth waking a thread to finish.
pub(super) fn per_task(features: usize) -> usize {
    (1 << 14) / (features + 1) + 1
}

/// A NaN is kept, so that an overflow cannot pass for a perfect fit.
pub(super) fn not_below_zero(loss: f64) -> f64 {
    if loss < 0.0 { 0.0 } else { loss }
}
