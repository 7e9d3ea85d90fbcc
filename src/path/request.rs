//! What the driver is asked to solve, and the fits that it hands back.

use super::cause::Cause;
use super::options::Status;
use super::relaxation::Relaxation;
use crate::error::{Error, Labels, Result};
use crate::loss::{Evaluation, Part};
use crate::matrix::Point;
use crate::problem::{Objective, Problem};
use crate::proof::Certificate;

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
    /// A fit may end once its gap is this share of what is at stake in it, if that comes before the call's tolerance.
    pub rough_tol: f64,
    /// The nonzeros that its fits may keep in all. Beyond that only some keep their coefficients, and the last always does.
    pub most_kept: usize,
    /// No more fits are started once this holds of one that has ended.
    pub is_far_enough: Option<&'a FitTest<'a>>,
}

pub(crate) type FitTest<'a> = dyn Fn(Objective, &Evaluation) -> bool + Sync + 'a;

/// A finished fit.
#[derive(Clone)]
pub(crate) struct Fit {
    /// It is empty unless it `is_kept`.
    pub point: Point,
    pub is_kept: bool,
    pub intercept: f64,
    /// One for each output, if there are several.
    pub parts: Box<[Part]>,
    pub loss: f64,
    pub held_out: f64,
    pub certificate: Certificate,
    /// What rounding the point to f32 adds to twice its gap.
    pub cost_of_f32: Option<f64>,
    pub termination: Termination,
    pub iterations: usize,
    /// If it is a blend of a fit and its refit.
    pub relaxation: Option<Box<Relaxation>>,
}

/// How a fit ended.
#[derive(Clone, Debug)]
pub(crate) struct Termination {
    pub status: Status,
    /// Why, if it stalled.
    pub cause: Option<Cause>,
    /// Whether it came from moments that could not settle it.
    pub needs_rows: bool,
}

impl From<Status> for Termination {
    fn from(status: Status) -> Self {
        Self { status, cause: None, needs_rows: false }
    }
}

impl Fit {
    pub fn forget_point(&mut self) {
        (self.point, self.is_kept) = (Point::default(), false);
    }

    /// What one output has of its own.
    pub fn part(&self, output: usize) -> Part {
        self.parts
            .get(output)
            .copied()
            .unwrap_or(Part { loss: self.loss, intercept: self.intercept })
    }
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
