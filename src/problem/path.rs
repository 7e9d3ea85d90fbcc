//! One problem at falling values of `λ`.

use super::objective::{Objective, Problem};
use crate::error::{Error, Labels, Result};
use crate::matrix::Point;

/// A regularisation path: fits that differ only in `λ`, each of which starts from the one before.
pub(crate) struct Path<'a> {
    pub problem: &'a Problem<'a>,
    pub target: usize,
    /// In falling order.
    pub lambdas: &'a [f64],
    pub start: Point,
    /// A guess at its intercepts for the centred columns, or none.
    pub intercepts: Vec<f64>,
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

/// Of a fit's coefficients, and of its loss and held-out score.
pub(crate) type FitTest<'a> = dyn Fn(Objective, &Point, [f64; 2]) -> bool + Sync + 'a;

impl<'a> Path<'a> {
    pub fn objective(&self, index: usize) -> Objective<'a> {
        Objective { problem: self.problem, target: self.target, lambda: self.lambdas[index] }
    }

    /// Whether the fit at an index keeps its coefficients, if that makes this many `nonzeros` in all.
    pub fn keeps(&self, index: usize, nonzeros: usize) -> bool {
        let count = self.lambdas.len();
        index + 1 == count || nonzeros <= self.most_kept / count * (index + 1)
    }

    /// Refuses the path if one of its features runs off to infinity.
    pub fn check_bounded(&self, unbounded: Option<usize>) -> Result<()> {
        let Some(feature) = unbounded else { return Ok(()) };
        let place = if self.is_fold { ", on the training rows of one fold," } else { "" };
        Err(Error::Unbounded { feature: self.names.of(feature) + place })
    }
}
