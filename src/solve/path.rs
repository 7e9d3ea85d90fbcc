//! What the driver is asked to solve, and the fits that it hands back.

use super::termination::Termination;
use crate::error::{Error, Labels, Result};
use crate::matrix::Point;
use crate::problem::{Certificate, Objective, Problem};

/// A regularisation path: fits that differ only in `λ`, each of which starts from the one before.
pub(crate) struct Path<'a> {
    pub problem: &'a Problem<'a>,
    pub target: usize,
    /// In falling order.
    pub lambdas: &'a [f64],
    pub start: Point,
    /// The iterations that the first fit has taken to reach its start.
    pub spent: usize,
    /// For error messages.
    pub names: Labels<'a>,
    pub is_fold: bool,
    /// Whether the coefficients are wanted. Of a fold, the held-out error is usually enough.
    pub keeps_points: bool,
}

/// A finished fit.
pub(crate) struct Fit {
    pub point: Point,
    pub intercept: f64,
    pub loss: f64,
    pub held_out: f64,
    pub certificate: Certificate,
    /// What rounding the point to f32 adds to twice its gap.
    pub cost_of_f32: Option<f64>,
    pub termination: Termination,
    pub iterations: usize,
}

impl<'a> Path<'a> {
    pub fn objective(&self, index: usize) -> Objective<'a> {
        Objective { problem: self.problem, target: self.target, lambda: self.lambdas[index] }
    }

    /// Refuses the path if one of its features runs off to infinity.
    pub(super) fn check_bounded(&self, unbounded: Option<usize>) -> Result<()> {
        let Some(feature) = unbounded else { return Ok(()) };
        let place = if self.is_fold { ", on the training rows of one fold," } else { "" };
        Err(Error::Unbounded { feature: self.names.of(feature) + place })
    }
}
