//! The units in which a subproblem is solved in f32: `G` has a diagonal of about 1, and the largest
//! pending move is 1.

use super::frame::{Frame, narrow};
use super::subproblem::{Iteration, Subproblem};
use crate::penalty::power::raise;
use crate::penalty::{ProxArgument, Term, prox_of_groups};
use crate::simd::{larger, smaller};

/// A unit is at least this share of the largest coefficient or gradient, which is below what f64
/// resolves and keeps every ratio within the range of f32.
const LEAST_UNIT: f64 = 1e-18;

/// The most of its first residual that a solve leaves.
const LEAST_PROGRESS: f64 = 0.3;

/// The share of the tolerance that a round aims at.
const MARGIN: f64 = 0.5;

pub(super) struct Units<'a> {
    problem: &'a Subproblem<'a>,
    /// For each feature, the change of the fitted values that a coefficient of 1 is taken to make, and
    /// its inverse.
    pub deviations: Vec<(f64, f64)>,
    /// The change of the fitted values that an increment of 1 stands for, and its inverse.
    pub size: f64,
    per_size: f64,
    /// The residual at which it ends.
    pub aim: f32,
    proximal_ridge: f64,
}

/// A penalty that is quadratic on each side of 0, in terms of the increment.
#[derive(Clone, Copy)]
pub(super) struct Quadratic {
    /// The increments at which the coefficient is 0, and at its bounds.
    pub zero: f32,
    pub lower: f32,
    pub upper: f32,
    /// The objective's slope at the start, with the threshold of each side.
    pub edge_up: f32,
    pub edge_down: f32,
    pub ridge: f32,
}

impl<'a> Units<'a> {
    pub fn of(problem: &'a Subproblem<'a>) -> Self {
        let job = &problem.job;
        let mut deviations = Vec::with_capacity(problem.features.len());
        let (mut size, mut norm, mut softness) = (0.0_f64, 0.0, 0.0);
        for (index, (&start, &gradient)) in problem.start.iter().zip(&problem.gradient).enumerate()
        {
            let (term, own) = (problem.term(index), problem.deviations[index]);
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
            let own_move = if term.is_grouped() { 0.0 } else { deviation * (next - start).abs() };
            size = larger(own_move + least_move, size);
            norm += deviation * start.abs();
            softness += if term.lower < term.upper { pending.softness } else { 0.0 };
            deviations.push((deviation, inverse));
        }
        let size = larger(largest_group_move(problem, &deviations), size);
        let size = if size > 0.0 { size.max(f64::MIN_POSITIVE) } else { 1.0 };
        let aim = narrow(aim(problem, size, norm, softness));
        let proximal_ridge = proximal_ridge(problem.features.len());
        Self { problem, deviations, size, per_size: size.recip(), aim, proximal_ridge }
    }

    #[inline(always)]
    pub fn frame(&self, index: usize) -> Frame {
        let (deviation, inverse) = self.deviations[index];
        let Term { lower, upper, .. } = self.problem.term(index);
        let (unit, per_unit) = (self.size * inverse, self.per_size * deviation);
        Frame { anchor: self.problem.start[index], lower, upper, unit, per_unit }
    }

    /// The gradient that moves an increment by 1 in a step of length 1.
    pub fn of_gradient(&self, index: usize) -> f64 {
        2.0 * self.size * self.deviations[index].0
    }

    #[inline(always)]
    pub fn quadratic(&self, index: usize) -> Quadratic {
        let Subproblem { start, gradient, .. } = self.problem;
        let (term, inverse) = (self.problem.term(index), self.deviations[index].1);
        let smooth_slope = gradient[index] + 2.0 * term.eta * start[index];
        let edge =
            |threshold: f64| narrow((smooth_slope + threshold) * inverse * (0.5 * self.per_size));
        let [zero, lower, upper] = self.frame(index).kinks();
        let ridge = narrow(term.eta * inverse * inverse + self.proximal_ridge);
        let (edge_up, edge_down) = (edge(term.high), edge(term.low));
        Quadratic { zero, lower, upper, edge_up, edge_down, ridge }
    }

    /// The values that these increments lead to.
    pub fn values(&self, increments: &[f32]) -> Vec<f64> {
        increments.iter().enumerate().map(|(index, &own)| self.frame(index).value(own)).collect()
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

/// The most that a step of a group alone would move the fitted values through one coefficient.
fn largest_group_move(problem: &Subproblem, deviations: &[(f64, f64)]) -> f64 {
    let Subproblem { norms, start, gradient, .. } = problem;
    if norms.is_empty() {
        return 0.0;
    }
    let terms: Vec<Term> = (0..start.len()).map(|index| problem.term(index)).collect();
    let argument = |index: usize| {
        let gamma = 0.5 * deviations[index].1.powi(2);
        ProxArgument { term: &terms[index], chi: start[index] - gamma * gradient[index], gamma }
    };
    let mut next = start.clone();
    prox_of_groups(norms.iter(), argument, &mut next);
    let moves = next.iter().zip(start).zip(deviations);
    moves.map(|((next, start), deviation)| deviation.0 * (next - start).abs()).fold(0.0, f64::max)
}

/// Rounding to f32 can leave a Gram matrix with negative curvature. A ridge on the increment outweighs
/// that, and does not move the point at which the rounds settle. It takes as large a share of a
/// round's step, so it is kept within the share that f32 resolves.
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
    if let Some(step) = job.newton {
        return LEAST_PROGRESS * step.share;
    }
    let gap = MARGIN * job.state.tol * job.scale;
    let of_kinks = gap / (2.0 * norm.max(job.scale.sqrt()));
    let of_curves = if softness > 0.0 { (gap / softness).sqrt() } else { 0.0 };
    // A round that fell short shows how the error follows the residual.
    let shortfall = if job.state.rounds > 0 { job.state.tol / job.error } else { 1.0 };
    (of_kinks.max(of_curves) / size).min(LEAST_PROGRESS * shortfall.min(1.0))
}
