//! Coordinate descent with Newton steps. Sweeps find out which coefficients are off their kinks and
//! bounds; Newton's method then solves for those, however correlated they are. With groups or several
//! outputs, `blocks` has the steps of both kinds.

use super::aim::{Aim, is_rough};
use super::blocks::BlockSteps;
use super::cholesky::Factor;
use super::newton::{diagonal_shift, newton_step};
use super::steps::{Outcome, Steps, Sweep};
use super::subproblem::Subproblem;
use crate::matrix::Selection;
use crate::quadratic::costs;
use crate::quadratic::{Hessian, Iterate, Job, Restricted, WorkingSet};

/// How far Newton's equations are solved while coefficients still join and leave them.
const ROUGH: f64 = 0.05;

/// The cycles without progress after which a round ends.
const PATIENCE: usize = 12;

/// What one fit of a path hands on to the next.
#[derive(Default)]
pub(super) struct Coordinate {
    factor: Factor,
    blocks: BlockSteps,
}

impl Steps for Factor {
    fn newton(&mut self, at: &mut Subproblem, accuracy: f64) -> Outcome {
        newton_step(at, self, accuracy)
    }

    fn sweep(&mut self, at: &mut Subproblem, gradients: &[f64], is_whole: bool) -> Sweep {
        if is_whole { sweep(at, 0..at.len()) } else { sweep(at, violating(at, gradients)) }
    }

    fn products(&self) -> usize {
        self.steps
    }
}

impl Coordinate {
    /// After `G` has changed.
    pub fn forget_factor(&mut self) {
        self.factor.clear();
    }

    /// Solves the jobs one after the other. Each new fit of squares starts on the line through the last two, as their
    /// model is the same. `is_alone` says that the path has the memory to itself.
    pub fn solve(
        &mut self,
        jobs: &[Job],
        wanted: &WorkingSet,
        (problem, hessian): (&Restricted, &Hessian),
        is_alone: bool,
    ) -> Vec<Iterate> {
        self.factor.is_alone = is_alone;
        self.factor.follow(&problem.coefficients);
        let mut at = Subproblem::new(problem, hessian, &jobs[0]);
        // New jobs come last, and only those have a trend.
        let mut trend = jobs[jobs.len() - 1].trend.map(|fit| problem.values(fit.point));
        let mut iterates = Vec::with_capacity(jobs.len());
        for (index, job) in jobs.iter().enumerate() {
            let mut is_predicted = job.prediction().is_some();
            if index > 0 && job.state.rounds == 0 && job.newton.is_none() {
                at.set_lambda(job.lambda);
                let next = trend.at(job.lambda, 1).map(|blend| at.stopped(blend.of(|own| *own)));
                is_predicted = next.map(|next| at.jump_to(next)).is_some();
            } else if index > 0 {
                at = Subproblem::new(problem, hessian, job);
            }
            let steps: &mut dyn Steps =
                if job.is_separable() { &mut self.factor } else { &mut self.blocks };
            let goal = Aim::of(job, at.len(), is_rough(jobs, wanted)).goal;
            let iterations = solve(
                &mut at,
                steps,
                job,
                Start { goal, is_predicted, must_sweep: !wanted.complete },
            );
            iterates.push(at.iterate(&at.values, iterations));
            if index + 1 < jobs.len() {
                trend.record(job.lambda, at.values.clone());
            }
        }
        iterates
    }
}

struct Start {
    goal: f64,
    /// A prediction stands in for the first Newton step.
    is_predicted: bool,
    /// Where many features wait outside, those inside may add little to the error. They still have
    /// to enter, or the next working set would be the same.
    must_sweep: bool,
}

/// Returns the number of sweeps and Newton steps.
fn solve(at: &mut Subproblem, steps: &mut dyn Steps, job: &Job, start: Start) -> usize {
    let Start { goal, is_predicted, mut must_sweep } = start;
    let products = costs::longest_round(at.len() * at.hessian.column_cost());
    let most = job.state.iterations_left.min(costs::most_iterations(job));
    let last_step = steps.products() + products;
    let (mut iterations, mut best, mut idle) = (0, f64::INFINITY, 0);
    let mut accuracy = ROUGH;
    while iterations < most && (iterations < PATIENCE || iterations + steps.products() < last_step)
    {
        let outcome = match iterations {
            0 if is_predicted => Outcome::Taken,
            _ => steps.newton(at, accuracy),
        };
        if outcome != Outcome::Nothing {
            iterations += 1;
        }
        if outcome == Outcome::Blocked {
            continue;
        }
        let gradients = at.gradients(Selection::all(at.len()));
        let error = at.error(&gradients);
        let is_solved = error <= goal && iterations > 0 && !must_sweep;
        if is_solved || idle >= PATIENCE || iterations == most {
            break;
        }
        let is_closer = error < 0.9 * best;
        let sweep = steps.sweep(at, &gradients, !(is_closer && outcome == Outcome::Taken));
        (iterations, must_sweep) = (iterations + 1, false);
        let moved = sweep.gain > f64::EPSILON * at.model.scale;
        if is_closer || moved {
            idle = 0;
        } else if error <= goal.max(job.state.tol) {
            idle = PATIENCE;
        } else {
            idle += 1;
        }
        best = best.min(error);
        accuracy = if sweep.changes > 0 { ROUGH } else { (0.3 * goal / error).clamp(1e-8, ROUGH) };
    }
    iterations
}

/// The coefficients that want to move, apart from those that Newton's steps solve for exactly.
fn violating(at: &Subproblem, gradients: &[f64]) -> Vec<usize> {
    let violates = |&place: &usize| {
        let term = &at.terms[place];
        let is_solved = || term.is_quadratic() && diagonal_shift(at, place).is_some();
        !(term.is_inactive(at.values[place], gradients[place]) || is_solved())
    };
    (0..at.len()).filter(violates).collect()
}

/// Minimises over each of some coefficients in turn.
fn sweep(at: &mut Subproblem, places: impl IntoIterator<Item = usize>) -> Sweep {
    let mut sweep = Sweep { gain: 0.0, changes: 0 };
    for place in places {
        let (term, value, variance) = (at.terms[place], at.values[place], at.variance[place]);
        if variance == 0.0 {
            continue;
        }
        let step = 0.5 / variance;
        let next = term.prox(value - step * at.gradient(place), step);
        if next != value {
            at.hessian.add(place, next - value, &mut at.product);
            at.values[place] = next;
            sweep.gain += variance * (next - value) * (next - value);
            if term.smooth_piece(next) != term.smooth_piece(value) {
                sweep.changes += 1;
            }
        }
    }
    sweep
}
