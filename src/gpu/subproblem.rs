//! A job on its working set, as it is solved in f32.

use std::borrow::Cow;

use crate::design::Design;
use crate::penalty::Norms;
use crate::quadratic::{Job, Method};

/// More iterations would gain nothing: an f32 increment is spent after about six digits.
const LONGEST_ROUND: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Iteration {
    /// `conjugate.wgsl`, for penalties that are quadratic on each side of 0.
    Conjugate,
    /// `fista.wgsl`, with momentum and without it.
    Fista,
    ForwardBackward,
}

pub(super) struct Subproblem<'a> {
    pub job: Job<'a>,
    /// Its coefficients, in ascending order. Every output has the same features.
    pub features: Cow<'a, [usize]>,
    /// By place among those.
    pub norms: Norms,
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
            Method::Fista if job.is_separable() && is_quadratic() && !is_degenerate => {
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
        let norms = match job.has_groups() {
            true => Norms::of(features.iter().map(|&k| &job.penalty.terms[k])),
            false => Norms::default(),
        };
        Self { job, features, norms, start, gradient, iteration, budget, is_rough: false }
    }

    pub fn design(&self) -> &'a Design<'a> {
        self.job.model.design
    }

    /// The features of one output.
    pub fn columns(&self) -> &[usize] {
        &self.features[..self.features.len() / self.job.model.outputs]
    }

    pub fn has_design_of(&self, other: &Self) -> bool {
        std::ptr::eq(self.design(), other.design())
    }

    pub fn has_gram_of(&self, other: &Self) -> bool {
        self.has_design_of(other) && self.features == other.features
    }
}
