//! The fits that the driver hands back.

use super::options::Status;
use crate::loss::Part;
use crate::matrix::Point;
use crate::problem::Path;
use crate::proof::{Cause, Certificate, Relaxation};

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

    /// For the fit at an index of a path, whose others have `kept` this many nonzeros.
    pub(super) fn keep_if_room(&mut self, path: &Path, index: usize, kept: &mut usize) {
        let nonzeros = *kept + self.point.len();
        if path.keeps(index, nonzeros) { *kept = nonzeros } else { self.forget_point() }
    }

    /// What one output has of its own.
    pub fn part(&self, output: usize) -> Part {
        self.parts
            .get(output)
            .copied()
            .unwrap_or(Part { loss: self.loss, intercept: self.intercept })
    }
}
