//! Coordinate descent with Newton steps. Sweeps find out which coefficients are off their kinks and
//! bounds; Newton's method then solves for those, however correlated they are. With groups or several
//! outputs, `blocks` has the steps of both kinds.

use super::blocks::BlockSteps;
use super::cache::{Cache, Use};
use super::choice::{Choice, Round};
use super::cholesky::Factor;
use super::extrapolation::Extrapolation;
use super::goal::{goal, is_partial};
use super::hessian::{Hessian, Source};
use super::lockstep::{Batch, solve_batch};
use super::newton::{diagonal_shift, newton_step};
use super::room::Growth;
use super::steps::{NewtonStep, Steps, Sweep};
use super::subproblem::Subproblem;
use crate::backend::{Iterate, Job, Momentum};
use crate::matrix::Selection;
use crate::route::Route;

/// How far Newton's equations are solved while coefficients still join and leave them.
const ROUGH: f64 = 0.05;

/// A round ends after reading about this many values, after so many iterations, or after so many
/// cycles without progress.
const ROUND_WORK: usize = 2_000_000_000;
const MOST_ITERATIONS: usize = 1024;
const PATIENCE: usize = 12;

/// The later half of a round starts far from its answers, on a thread that has to wake. So many jobs repay that, with a factor of
/// at least this side.
const WORTH_HALVING: [(usize, usize); 2] = [(8, 32), (4, 256)];

/// What a path keeps from one round to the next.
#[derive(Default)]
pub(super) struct Workspace {
    pub cache: Cache,
    pub choice: Choice,
    warm_start: WarmStart,
    /// For a second thread. It is kept for its memory alone.
    second_start: WarmStart,
}

/// What one fit of a path hands on to the next.
#[derive(Default)]
struct WarmStart {
    factor: Factor,
    blocks: BlockSteps,
    extrapolation: Extrapolation,
}

impl Workspace {
    /// Before the path waits for others. It keeps what it has learnt.
    pub fn free_memory(&mut self) {
        self.cache.free_memory();
        self.warm_start.factor = Factor::default();
        self.second_start = WarmStart::default();
    }

    /// What the solver of a round needs of its Hessian.
    pub fn usage(&self, round: Round) -> Use {
        if self.warm_start.blocks.is_slow {
            Use::Exact
        } else {
            self.choice.usage(round, &self.cache)
        }
    }
}

impl Steps for Factor {
    fn newton(&mut self, at: &mut Subproblem, accuracy: f64) -> NewtonStep {
        newton_step(at, self, accuracy)
    }

    fn sweep(&mut self, at: &mut Subproblem, gradients: &[f64], is_whole: bool) -> Sweep {
        if is_whole { sweep(at, 0..at.len()) } else { sweep(at, violating(at, gradients)) }
    }

    fn products(&self) -> usize {
        self.steps
    }
}

/// Solves a path's jobs in lockstep, or else one after the other.
pub(super) fn coordinate_descent(round: Round, workspace: &mut Workspace) -> Vec<Iterate> {
    let Round { jobs, wanted, memory, whole_gram, .. } = round;
    let growth = if round.is_alone { Growth::Quick } else { Growth::Sparing };
    (workspace.cache.growth, workspace.warm_start.factor.growth) = (growth, growth);
    let mut usage = workspace.usage(round);
    if usage == Use::Products {
        let budget = workspace.choice.budget(round, &workspace.cache);
        let part = whole_gram.map(|gram| gram.part(&wanted.features));
        let hessian = match &part {
            Some(part) => {
                Route::WholeGramInF32.log();
                workspace.cache = Cache::default();
                Hessian { features: &wanted.features, outputs: 1, source: Source::Single(part) }
            }
            None => workspace.cache.cover(jobs[0].model, &wanted.features, memory, usage),
        };
        let batch = Batch { jobs, hessian, budget, is_partial: is_partial(jobs, wanted) };
        if let Some(iterates) = solve_batch(batch, &workspace.warm_start.extrapolation) {
            workspace.choice.charge(round, budget, &iterates);
            for (job, iterate) in jobs.iter().zip(&iterates) {
                workspace.warm_start.extrapolation.record(job.lambda, &iterate.point);
            }
            return iterates;
        }
        if jobs.iter().any(Job::is_separable) {
            (usage, workspace.choice.is_slow) = (Use::Exact, hessian.is_single());
        }
    }
    let hessian = workspace.cache.cover(jobs[0].model, &wanted.features, memory, usage);
    let Workspace { warm_start, second_start, .. } = workspace;
    warm_start.factor.follow(hessian.features);
    let has_memory = has_memory_to_halve(round, hessian, &warm_start.factor);
    if !has_memory {
        *second_start = WarmStart::default();
    }
    if !(has_memory && pays_to_halve(round, &warm_start.factor)) {
        return warm_start.solve_in_turn(jobs, round, hessian);
    }
    // The path goes on from its smallest `λ`, so its own warm start takes the later half.
    let (earlier, later) = jobs.split_at(jobs.len() / 2);
    second_start.factor.copy_from(&warm_start.factor);
    second_start.extrapolation = warm_start.extrapolation.clone();
    let (mut iterates, of_later) = rayon::join(
        || second_start.solve_in_turn(earlier, round, hessian),
        || warm_start.solve_in_turn(later, round, hessian),
    );
    iterates.extend(of_later);
    iterates
}

/// Whether two threads each take half of the jobs. That does not depend on the number of threads, so the results do not either.
fn pays_to_halve(round: Round, factor: &Factor) -> bool {
    let (jobs, side) = (round.jobs.len(), factor.side());
    round.is_alone
        && WORTH_HALVING.iter().any(|&(fewest, least_side)| jobs >= fewest && side >= least_side)
        && round.jobs.iter().all(Job::is_separable)
}

fn has_memory_to_halve(round: Round, hessian: Hessian, factor: &Factor) -> bool {
    let Some(gram) = hessian.gram() else { return false };
    // The Gram matrix and a factor for each thread, with the room below their columns.
    let bytes =
        size_of::<f64>() * gram.col_stride().unsigned_abs() * (gram.ncols() + 2 * factor.side());
    bytes <= round.memory - round.memory / 8
}

impl WarmStart {
    /// Solves some of the jobs of a round, each new one from where the last ended.
    fn solve_in_turn<'a>(
        &mut self,
        jobs: &[Job<'a>],
        round: Round,
        hessian: Hessian<'a>,
    ) -> Vec<Iterate> {
        let Self { factor, blocks, extrapolation } = self;
        let is_partial = is_partial(round.jobs, round.wanted);
        let mut at = Subproblem::new(hessian, &jobs[0]);
        let mut iterates = Vec::new();
        for (index, job) in jobs.iter().enumerate() {
            match index {
                0 => {}
                _ if job.state.rounds == 0 => at.take_penalty(job),
                _ => at = Subproblem::new(hessian, job),
            }
            let is_predicted = job.state.rounds == 0 && extrapolation.extend(&mut at, job.lambda);
            let steps: &mut dyn Steps = if job.is_separable() { factor } else { blocks };
            let aim = Aim {
                goal: goal(job, at.len(), is_partial),
                is_predicted,
                must_sweep: !round.wanted.complete,
            };
            let iterations = solve(&mut at, steps, job, aim);
            let point = at.point_of(&at.values);
            extrapolation.record(job.lambda, &point);
            iterates.push(Iterate { point, iterations, momentum: Momentum::default() });
        }
        iterates
    }
}

struct Aim {
    goal: f64,
    /// A prediction stands in for the first Newton step.
    is_predicted: bool,
    /// Where many features wait outside, those inside may add little to the error. They still have
    /// to enter, or the next working set would be the same.
    must_sweep: bool,
}

/// Returns the number of sweeps and Newton steps.
fn solve(at: &mut Subproblem, steps: &mut dyn Steps, job: &Job, aim: Aim) -> usize {
    let Aim { goal, is_predicted, mut must_sweep } = aim;
    let products = ROUND_WORK / (at.len() * at.hessian.column_cost() + 1);
    let most = job.state.iterations_left.min(MOST_ITERATIONS);
    let last_step = steps.products() + products;
    let (mut iterations, mut best, mut idle) = (0, f64::INFINITY, 0);
    let mut accuracy = ROUGH;
    while iterations < most && (iterations < PATIENCE || iterations + steps.products() < last_step)
    {
        let outcome = match iterations {
            0 if is_predicted => NewtonStep::Taken,
            _ => steps.newton(at, accuracy),
        };
        if outcome != NewtonStep::Nothing {
            iterations += 1;
        }
        if outcome == NewtonStep::Blocked {
            continue;
        }
        let gradients = at.gradients(Selection::all(at.len()));
        let error = at.error(job, &gradients);
        let is_solved = error <= goal && iterations > 0 && !must_sweep;
        if is_solved || idle >= PATIENCE || iterations == most {
            break;
        }
        let is_closer = error < 0.9 * best;
        let sweep = steps.sweep(at, &gradients, !(is_closer && outcome == NewtonStep::Taken));
        (iterations, must_sweep) = (iterations + 1, false);
        let moved = sweep.gain > f64::EPSILON * job.scale;
        if is_closer || moved {
            idle = 0;
        } else if error <= job.state.tol {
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
