//! A job on its working set, which is what the shaders solve.

use std::borrow::Cow;

use super::iteration::Iteration;
use crate::backend::{Job, Method};
use crate::design::Design;
use crate::matrix::Point;

/// More iterations would gain nothing: an f32 increment is spent after about six digits.
const LONGEST_ROUND: usize = 2048;

pub(super) struct Subproblem<'a> {
    pub job: Job<'a>,
    /// In ascending order.
    pub features: Cow<'a, [usize]>,
    /// Where it starts, and the gradient there, at those features.
    pub start: Vec<f64>,
    pub gradient: Cow<'a, [f64]>,
    pub iteration: Iteration,
    /// The most iterations.
    pub budget: usize,
    /// Whether a few digits are enough.
    pub is_rough: bool,
}

impl<'a> Subproblem<'a> {
    /// Starts at the job's anchor.
    pub fn new(method: Method, job: Job<'a>, features: Cow<'a, [usize]>) -> Self {
        let is_quadratic =
            || job.lambda == 0.0 || features.iter().all(|&k| job.penalty.terms[k].is_quadratic());
        // With more nonzeros than rows, conjugate gradients stop at one kink after another.
        let is_degenerate =
            job.model.anchor.len() > job.model.design.rows && job.state.iterations >= LONGEST_ROUND;
        let (iteration, length) = match method {
            Method::ForwardBackward(_) => (Iteration::ForwardBackward, job.state.round_length),
            Method::Fista if is_quadratic() && !is_degenerate => {
                (Iteration::Conjugate, LONGEST_ROUND)
            }
            Method::Fista => (Iteration::Fista, LONGEST_ROUND),
        };
        let gradient = match job.model.gradient {
            all if all.len() == features.len() => all.into(),
            all => features.iter().map(|&k| all[k]).collect(),
        };
        let budget = length.min(job.state.iterations_left);
        let start = job.model.anchor.at(&features);
        Self { job, features, start, gradient, iteration, budget, is_rough: false }
    }

    pub fn design(&self) -> &'a Design<'a> {
        self.job.model.design
    }

    pub fn has_design_of(&self, other: &Self) -> bool {
        std::ptr::eq(self.design(), other.design())
    }

    pub fn has_gram_of(&self, other: &Self) -> bool {
        self.has_design_of(other) && self.features == other.features
    }

    /// From the anchor to the start.
    pub fn head_start(&self) -> Point {
        let start = Point::ascending(self.features.iter().copied().zip(self.start.iter().copied()));
        start.minus(self.job.model.anchor)
    }
}

/// The features of two ascending lists.
pub(super) fn union(first: &[usize], second: &[usize]) -> Vec<usize> {
    let mut all = first.to_vec();
    if first != second {
        all.extend_from_slice(second);
        // A stable sort merges two runs in one pass.
        all.sort();
        all.dedup();
    }
    all
}
