//! A subproblem in the units that the shaders work in, where `G` has a diagonal of about 1 and the
//! largest pending move is 1.

use super::increment::{Increment, narrow};
use super::iteration::Iteration;
use super::layout::{ConjugateCoordinate, FistaCoordinate, State};
use super::resident::{Resident, place_among};
use super::subproblem::Subproblem;
use crate::backend::{Iterate, Method, Momentum};
use crate::error::{GpuError, Result};
use crate::penalty::Term;
use crate::penalty::power::raise;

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
    /// For each feature, the change of the fitted values that a coefficient of 1 is taken to make.
    deviations: Vec<f64>,
    /// The change of the fitted values that an increment of 1 stands for.
    size: f64,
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
            let term = job.term(k);
            let deviation = working_deviation(problem, &term, problem.design().deviation[k]);
            let step = 0.5 / (deviation * deviation);
            let next = term.prox(start - step * gradient, step);
            let least_move = LEAST_UNIT * start.abs().max(step * gradient.abs());
            size = size.max(deviation * (next - start).abs().max(least_move));
            norm += deviation * start.abs();
            if term.lower < term.upper {
                softness += (step * term.curvature(start.abs().max(next.abs()))).recip();
            }
            deviations.push(deviation);
        }
        let size = if size > 0.0 { size } else { 1.0 };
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
        Self { problem, deviations, size, base, state }
    }

    #[inline]
    fn increment(&self, index: usize) -> Increment<'a> {
        let Self { problem, size, .. } = *self;
        Increment {
            term: problem.job.term(problem.features[index]),
            anchor: problem.start[index],
            gradient: problem.gradient[index],
            unit: size / self.deviations[index],
            gradient_unit: 2.0 * size * self.deviations[index],
        }
    }

    /// Writes its coordinates. They multiply a matrix with the features `lines`, which is `resident`
    /// or was made from it.
    pub fn write(&self, method: Method, resident: &Resident, lines: &[usize], out: &mut [u32]) {
        let Subproblem { job, features, iteration, .. } = self.problem;
        let column = |index: usize| {
            let k = features[index];
            let line = if lines.len() == features.len() { index } else { place_among(lines, k) };
            (narrow(resident.unit(k, job.model.design) / self.deviations[index]), line as u32)
        };
        if *iteration == Iteration::Conjugate {
            for (index, out) in bytemuck::cast_slice_mut(out).iter_mut().enumerate() {
                let (to_matrix, line) = column(index);
                *out = ConjugateCoordinate { to_matrix, line, ..self.increment(index).quadratic() };
            }
            return;
        }
        for (index, out) in bytemuck::cast_slice_mut(out).iter_mut().enumerate() {
            let (k, (to_matrix, line)) = (features[index], column(index));
            let metric = self.base * method.metric(job, k) / self.deviations[index].powi(2);
            *out = FistaCoordinate {
                penalty: self
                    .increment(index)
                    .penalty(method.error_weight(job, k), job.penalty.scale(k)),
                metric: if job.model.design.deviation[k] > 0.0 {
                    narrow(metric).max(1e-6)
                } else {
                    1.0
                },
                to_matrix,
                line,
            };
        }
    }

    /// Where it got to, from what the shaders left.
    pub fn iterate(&self, state: &State, increments: &[f32]) -> Result<Iterate> {
        if !state.lipschitz.is_finite() || !state.curvature.is_finite() {
            return Err(GpuError::NonFinite.into());
        }
        let mut values = Vec::with_capacity(increments.len());
        for (index, &increment) in increments.iter().enumerate() {
            values.push(self.increment(index).value(increment)?);
        }
        let mut momentum = Momentum::default();
        if self.problem.iteration != Iteration::Conjugate {
            momentum.lipschitz = self.base * f64::from(state.lipschitz);
        }
        let iterations = products(state).clamp(1, self.problem.budget);
        Ok(Iterate { point: self.problem.point(&values), iterations, momentum })
    }
}

/// The products with `G` that a job has taken. Its first update needs none.
pub(super) fn products(state: &State) -> usize {
    state.updates.saturating_sub(1) as usize
}

/// The deviation that sets a coefficient's unit. It is the column's own, unless the power term adds
/// to the curvature that conjugate gradients see, or would be too stiff for the range of f32.
#[inline]
fn working_deviation(problem: &Subproblem, term: &Term, deviation: f64) -> f64 {
    const LEAST_SHARE: f64 = 1e-6;
    let scale = problem.job.scale;
    match problem.iteration {
        _ if deviation == 0.0 => 1.0,
        _ if term.eta == 0.0 => deviation,
        Iteration::Conjugate => (deviation * deviation + term.eta).sqrt(),
        _ => {
            // At this deviation, a coefficient that explains the target pays as much in the power term.
            let balanced = scale.sqrt() * raise(term.eta / scale, term.power.recip());
            deviation.max(LEAST_SHARE * balanced)
        }
    }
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
