//! A subproblem in the units that the shaders work in, where `G` has a diagonal of about 1 and the
//! largest pending move is 1.

use super::increment::{Frame, Increment, narrow};
use super::iteration::Iteration;
use super::layout::{ConjugateCoordinate, FistaCoordinate, State};
use super::resident::{Resident, place_among};
use super::subproblem::Subproblem;
use crate::backend::{Iterate, Method, Momentum};
use crate::error::{GpuError, Result};
use crate::matrix::Point;
use crate::penalty::Term;
use crate::penalty::power::raise;
use crate::simd::{larger, smaller};

/// A unit is at least this share of the largest coefficient or gradient, which is below what f64
/// resolves and keeps every ratio within the range of f32.
const LEAST_UNIT: f64 = 1e-18;

/// The share of its first residual at which a rough solve ends, and the most at which any does.
const ROUGH: f64 = 1e-2;
const LEAST_PROGRESS: f64 = 0.3;

/// The share of the tolerance that a round aims at.
const MARGIN: f64 = 0.5;

pub(super) struct Scaled<'a> {
    pub problem: &'a Subproblem<'a>,
    /// For each feature, the change of the fitted values that a coefficient of 1 is taken to make, and
    /// its inverse.
    deviations: Vec<(f64, f64)>,
    /// The change of the fitted values that an increment of 1 stands for, and its inverse.
    size: f64,
    per_size: f64,
    /// The part of `L` that is folded into the metric, so that the shaders' own `L` is near 1.
    base: f64,
    /// Without the places of its arrays.
    pub state: State,
}

impl<'a> Scaled<'a> {
    pub fn new(method: Method, problem: &'a Subproblem<'a>) -> Self {
        let job = &problem.job;
        let mut deviations = Vec::with_capacity(problem.features.len());
        let (mut size, mut norm, mut softness) = (0.0_f64, 0.0, 0.0);
        for ((&k, &start), &gradient) in
            problem.features.iter().zip(&problem.start).zip(&*problem.gradient)
        {
            let (term, own) = (job.term(k), problem.design().deviation[k]);
            let pending = match problem.iteration {
                Iteration::Conjugate => Pending::of_quadratic(&term, own, start, gradient),
                _ => Pending::of_any(
                    &term,
                    working_deviation(&term, own, job.scale),
                    start,
                    gradient,
                ),
            };
            let Pending { deviation, inverse, next, .. } = pending;
            let least_move = LEAST_UNIT * (deviation * start.abs() + inverse * gradient.abs());
            size = larger(deviation * (next - start).abs() + least_move, size);
            norm += deviation * start.abs();
            softness += if term.lower < term.upper { pending.softness } else { 0.0 };
            deviations.push((deviation, inverse));
        }
        let size = if size > 0.0 { size.max(f64::MIN_POSITIVE) } else { 1.0 };
        let (base, lipschitz) = match problem.iteration {
            Iteration::Conjugate => (1.0, 1.0),
            Iteration::Fista => (1.0, method.lipschitz(job)),
            Iteration::ForwardBackward => (method.lipschitz(job), 1.0),
        };
        let state = State {
            features: problem.features.len() as u32,
            budget: problem.budget as u32,
            aim: narrow(aim(problem, size, norm, softness)),
            lipschitz: lipschitz as f32,
            ..State::default()
        };
        Self { problem, deviations, size, per_size: size.recip(), base, state }
    }

    #[inline(always)]
    fn frame(&self, index: usize) -> Frame {
        let (deviation, inverse) = self.deviations[index];
        let Term { lower, upper, .. } =
            self.problem.job.penalty.terms[self.problem.features[index]];
        let (unit, per_unit) = (self.size * inverse, self.per_size * deviation);
        Frame { anchor: self.problem.start[index], lower, upper, unit, per_unit }
    }

    /// Writes its coordinates. They multiply a matrix with the features `lines`, which is `resident`
    /// or was made from it.
    pub fn write(&self, method: Method, resident: &Resident, lines: &[usize], out: &mut [u32]) {
        let Subproblem { features, iteration, .. } = self.problem;
        let columns = features.iter().enumerate().map(|(index, &k)| {
            let line = if lines.len() == features.len() { index } else { place_among(lines, k) };
            let to_matrix = resident.unit(k, self.problem.design()) * self.deviations[index].1;
            (index, narrow(to_matrix), line as u32)
        });
        if *iteration == Iteration::Conjugate {
            let proximal = proximal_ridge(features.len());
            for (out, (index, to_matrix, line)) in
                bytemuck::cast_slice_mut(out).iter_mut().zip(columns)
            {
                *out =
                    ConjugateCoordinate { to_matrix, line, ..self.for_conjugate(index, proximal) };
            }
        } else {
            for (out, (index, to_matrix, line)) in
                bytemuck::cast_slice_mut(out).iter_mut().zip(columns)
            {
                *out = FistaCoordinate { to_matrix, line, ..self.for_fista(index, method) };
            }
        }
    }

    #[inline(always)]
    fn for_conjugate(&self, index: usize, proximal: f64) -> ConjugateCoordinate {
        let Subproblem { job, features, start, gradient, .. } = self.problem;
        let (term, inverse) = (job.term(features[index]), self.deviations[index].1);
        let smooth_slope = gradient[index] + 2.0 * term.eta * start[index];
        let edge =
            |threshold: f64| narrow((smooth_slope + threshold) * inverse * (0.5 * self.per_size));
        let [zero, lower, upper] = self.frame(index).kinks();
        let ridge = narrow(term.eta * inverse * inverse + proximal);
        let (edge_up, edge_down) = (edge(term.high), edge(term.low));
        ConjugateCoordinate { zero, lower, upper, edge_up, edge_down, ridge, ..Default::default() }
    }

    fn for_fista(&self, index: usize, method: Method) -> FistaCoordinate {
        let Subproblem { job, features, gradient, .. } = self.problem;
        let (k, (deviation, inverse)) = (features[index], self.deviations[index]);
        let increment = Increment {
            term: job.term(k),
            frame: self.frame(index),
            gradient: gradient[index],
            gradient_unit: 2.0 * self.size * deviation,
        };
        let metric = narrow(self.base * method.metric(job, k) * inverse * inverse).max(1e-6);
        FistaCoordinate {
            penalty: increment.penalty(method.error_weight(job, k), job.penalty.scale(k)),
            metric: if job.model.design.deviation[k] > 0.0 { metric } else { 1.0 },
            ..Default::default()
        }
    }

    /// Where it got to, from what the shaders left.
    pub fn iterate(&self, state: &State, increments: &[f32]) -> Result<Iterate> {
        if !state.lipschitz.is_finite() || !state.curvature.is_finite() {
            return Err(GpuError::NonFinite.into());
        }
        let entry = |(index, &increment): (usize, &f32)| {
            (self.problem.features[index], self.frame(index).value(increment))
        };
        let point = Point::ascending(increments.iter().enumerate().map(entry));
        let mut momentum = Momentum::default();
        if self.problem.iteration != Iteration::Conjugate {
            momentum.lipschitz = self.base * f64::from(state.lipschitz);
        }
        Ok(Iterate { point, iterations: products(state).clamp(1, self.problem.budget), momentum })
    }
}

/// What a step of one coefficient alone would do.
#[derive(Clone, Copy)]
struct Pending {
    /// The deviation that sets its unit, and the inverse of that.
    deviation: f64,
    inverse: f64,
    next: f64,
    /// The gap that its penalty's curvature allows for a residual of 1.
    softness: f64,
}

impl Pending {
    /// Conjugate gradients see the power term as part of the curvature.
    #[inline(always)]
    fn of_quadratic(term: &Term, deviation: f64, start: f64, gradient: f64) -> Self {
        let (deviation, softness) = match deviation {
            0.0 => (1.0, 0.0),
            _ if term.eta == 0.0 => (deviation, f64::INFINITY),
            _ => {
                ((deviation * deviation + term.eta).sqrt(), 1.0 + deviation * deviation / term.eta)
            }
        };
        let inverse = deviation.recip();
        let step = 0.5 * inverse * inverse;
        let forward = start - step * (gradient + 2.0 * term.eta * start);
        let thresholded =
            smaller(forward - step * term.low, larger(forward - step * term.high, 0.0));
        Self {
            deviation,
            inverse,
            next: smaller(larger(thresholded, term.lower), term.upper),
            softness,
        }
    }

    fn of_any(term: &Term, deviation: f64, start: f64, gradient: f64) -> Self {
        let inverse = deviation.recip();
        let step = 0.5 * inverse * inverse;
        let next = term.prox(start - step * gradient, step);
        let softness = (step * term.curvature(start.abs().max(next.abs()))).recip();
        Self { deviation, inverse, next, softness }
    }
}

/// The products with `G` that a job has taken. Its first update needs none.
pub(super) fn products(state: &State) -> usize {
    state.updates.saturating_sub(1) as usize
}

/// Rounding to f32 can leave a Gram matrix with negative curvature. A ridge on the increment outweighs
/// that, and does not move the point at which the rounds settle. It takes as large a share of a
/// round's step, so it is kept within the share that the shaders resolve.
fn proximal_ridge(features: usize) -> f64 {
    (f64::from(f32::EPSILON) * (features as f64 - 1.0).sqrt()).min(1e-6)
}

/// A column's own deviation, unless the power term would then be too stiff for the range of f32.
fn working_deviation(term: &Term, deviation: f64, scale: f64) -> f64 {
    const LEAST_SHARE: f64 = 1e-6;
    // At this deviation, a coefficient that explains the target pays as much in the power term.
    let balanced = scale.sqrt() * raise(term.eta / scale, term.power.recip());
    if deviation > 0.0 { deviation.max(LEAST_SHARE * balanced) } else { 1.0 }
}

/// The residual that is likely to pass the next check, as a share of the first, which is `size`.
///
/// A residual `r` leaves a gap of about `2·r·norm`, or of at most `r²·softness` if every penalty curves.
fn aim(problem: &Subproblem, size: f64, norm: f64, softness: f64) -> f64 {
    let job = &problem.job;
    if problem.is_rough {
        return ROUGH;
    }
    let gap = MARGIN * job.state.tol * job.scale;
    let of_kinks = gap / (2.0 * norm.max(job.scale.sqrt()));
    let of_curves = if softness > 0.0 { (gap / softness).sqrt() } else { 0.0 };
    // A round that fell short shows how the error follows the residual.
    let shortfall = if job.state.rounds > 0 { job.state.tol / job.error } else { 1.0 };
    (of_kinks.max(of_curves) / size).min(LEAST_PROGRESS * shortfall.min(1.0))
}
