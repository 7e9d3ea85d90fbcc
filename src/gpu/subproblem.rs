//! A job on its working set, as it is solved in f32.

use super::scales::Scales;
use crate::design::{Coupled, Design};
use crate::matrix::Point;
use crate::penalty::{Norms, Term};
use crate::quadratic::{Iterate, Job, Method, WorkingSet};
use crate::simd::sum;

/// A working set may gain an eighth of the features at once: up to `LEAST_ROOM`, or as long as their
/// columns have at most `CHEAP_ENTRIES`, so that a product with them costs no more than its dispatches.
const LEAST_ROOM: usize = 250;
const CHEAP_ENTRIES: usize = 1 << 18;

/// The least share of the mean curvature that a class is taken to have.
const LEAST_CURVATURE: f64 = 1e-10;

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

/// The model of a Newton step is divided by the unit of its curvature, and its columns are those of the device.
pub(super) struct Subproblem<'a> {
    pub job: Job<'a>,
    /// Its coefficients in ascending order, and then any intercepts, which are numbered after them.
    pub features: Vec<usize>,
    /// By place among those.
    pub norms: Norms,
    /// At those features: the anchor, the gradient there, and about the root of the Hessian's diagonal.
    pub start: Vec<f64>,
    pub gradient: Vec<f64>,
    pub deviations: Vec<f64>,
    /// For a Newton step with intercepts, what the fold would take off each column beyond what the device does.
    offsets: Vec<f64>,
    pub iteration: Iteration,
    /// The most iterations.
    pub budget: usize,
}

impl<'a> Subproblem<'a> {
    /// A device that `is_short` of memory gets small working sets. Rows have `scales`.
    pub fn new(method: Method, job: Job<'a>, scales: Option<&Scales>, is_short: bool) -> Self {
        let features = working_set(method, &job, is_short);
        let is_quadratic =
            || job.lambda == 0.0 || features.iter().all(|&k| job.penalty.terms[k].is_quadratic());
        // With more nonzeros than rows, conjugate gradients stop at one kink after another.
        let is_degenerate =
            job.model.anchor.len() > job.model.design.rows && job.state.iterations >= LONGEST_ROUND;
        // The CPU may have to finish the fit.
        let longest = LONGEST_ROUND.min(job.state.iterations_left.div_ceil(2));
        let (iteration, length) = match method {
            Method::ForwardBackward(_) => (Iteration::ForwardBackward, job.state.round_length),
            Method::Fista if !job.has_groups() && is_quadratic() && !is_degenerate => {
                (Iteration::Conjugate, longest)
            }
            Method::Fista => (Iteration::Fista, longest),
        };
        let norms = match job.has_groups() {
            true => Norms::of(features.iter().map(|&k| &job.penalty.terms[k])),
            false => Norms::default(),
        };
        let mut problem = Self {
            start: job.model.anchor.at(&features),
            gradient: features.iter().map(|&k| job.model.gradient[k]).collect(),
            deviations: features.iter().map(|&k| job.model.deviation(k)).collect(),
            offsets: Vec::new(),
            budget: length.min(job.state.iterations_left),
            job,
            features,
            norms,
            iteration,
        };
        scales.into_iter().for_each(|scales| problem.take_newton_step(scales));
        problem
    }

    /// Adds the intercepts and the curvature, if there is such a step.
    fn take_newton_step(&mut self, scales: &Scales) {
        let (Some(step), model) = (self.job.newton, self.job.model) else { return };
        let (unit, diagonal) = (step.curvature.unit, step.curvature.rows().0);
        let root = |own: &[f64]| (0.5 * sum(own) / unit).max(LEAST_CURVATURE).sqrt();
        let roots = Vec::from_iter(diagonal.chunks(diagonal.len() / model.outputs).map(root));
        for (index, &k) in self.features.iter().enumerate() {
            let output = k / model.design.columns();
            if let Some(slope) = step.intercept_gradient.get(output) {
                let varies = self.deviations[index] > 0.0;
                let offset =
                    if varies { scales.offset(model.design, model.feature(k)) } else { 0.0 };
                self.offsets.push(offset);
                self.gradient[index] += offset * slope;
                self.deviations[index] = self.deviations[index].hypot(offset);
            }
            self.deviations[index] *= roots[output];
        }
        let intercepts = step.intercept_gradient.len();
        self.features.extend((self.job.penalty.terms.len()..).take(intercepts));
        self.start.resize(self.features.len(), 0.0);
        self.gradient.extend(step.intercept_gradient);
        self.gradient.iter_mut().for_each(|slope| *slope /= unit);
        self.deviations.extend(&roots[..intercepts]);
        (self.job.lambda, self.job.scale) = (self.job.lambda / unit, self.job.scale / unit);
    }

    /// The penalty at a place, times `λ`.
    #[inline]
    pub fn term(&self, index: usize) -> Term<'a> {
        let term = self.job.penalty.terms.get(self.features[index]);
        term.map_or(Term::FREE, |term| term.times(self.job.lambda))
    }

    /// The output of a place, and its feature unless it is an intercept.
    #[inline]
    pub fn locate(&self, index: usize) -> (usize, Option<usize>) {
        self.job.locate(self.features[index])
    }

    /// The iterate that has these values at its places.
    pub fn iterate(&self, mut values: Vec<f64>) -> Iterate {
        let intercepts = self.job.newton.map_or(0, |step| step.intercept_gradient.len());
        let mut intercept_changes = values.split_off(values.len() - intercepts);
        for (index, offset) in self.offsets.iter().enumerate() {
            intercept_changes[self.locate(index).0] += offset * (values[index] - self.start[index]);
        }
        Iterate {
            point: Point::ascending(self.features.iter().copied().zip(values)),
            intercept_changes,
            had_own_hessian: self.job.coupled() != Coupled::Rows,
            ..Iterate::default()
        }
    }

    pub fn design(&self) -> &'a Design<'a> {
        self.job.model.design
    }
}

/// The features of any of some subproblems, in ascending order.
pub(super) fn columns_of(problems: &[&Subproblem]) -> Vec<usize> {
    let mut is_used = vec![false; problems[0].design().columns()];
    for problem in problems {
        let features = (0..problem.features.len()).filter_map(|index| problem.locate(index).1);
        features.for_each(|k| is_used[k] = true);
    }
    (0..is_used.len()).filter(|&k| is_used[k]).collect()
}

/// It is never empty.
fn working_set(method: Method, job: &Job, is_short: bool) -> Vec<usize> {
    let (design, count) = (job.model.design, job.penalty.terms.len());
    if matches!(method, Method::ForwardBackward(_)) {
        return (0..count).collect();
    }
    let cheap = CHEAP_ENTRIES / design.entries_per_column().max(1);
    let room = if is_short { 0 } else { (design.columns() / 8).min(cheap.max(LEAST_ROOM)) };
    let chosen = WorkingSet::with_room(std::slice::from_ref(job), room.max(WorkingSet::FEW));
    match chosen.coefficients.len() {
        0 => (0..count).step_by(design.columns()).collect(),
        // Nearly all the features are cheaper to share than to choose among.
        most if 8 * most >= 7 * count && !is_short => (0..count).collect(),
        _ => chosen.coefficients,
    }
}
