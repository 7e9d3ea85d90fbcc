//! One path on the CPU: what it keeps from round to round, and which solver a round takes.

use super::aim::is_rough;
use super::batched::{Batch, suits};
use super::coordinate::Coordinate;
use super::fista::fista;
use super::forward_backward::forward_backward;
use super::subproblem::Subproblem;
use crate::quadratic::costs::{self, Choice, Costs, MOST_ITERATIONS};
use crate::quadratic::{
    Iterate, Job, Method, NewtonStep, Operator, Restricted, SHORTEST_ROUND, WholeGram, WorkingSet,
};
use crate::route::Route;

/// After this many checks, a fit's products are in f64. That is sooner than it can count as stalled.
const SINGLE_ROUNDS: usize = 7;

/// A batched solve takes at most this share of the iterations that a fit has left. The coordinate solver needs far fewer.
const SHARE_OF_CAP: usize = 8;

/// The iterations that a batched solve may take on a Gram matrix, beyond which a factor suits it better.
const ON_GRAM: usize = 200;

#[derive(Default)]
pub(super) struct Workspace {
    operator: Operator,
    choice: Choice,
    coordinate: Coordinate,
    /// Whether a batched solve has overflowed, or has been slow on a Gram matrix.
    needs_factor: bool,
    /// Whether the last round was batched.
    pub is_batched: bool,
}

/// The jobs of one path, and how they will be solved.
pub(super) struct Round<'a> {
    pub jobs: &'a [Job<'a>],
    pub wanted: WorkingSet,
    costs: Costs,
    way: Way<'a>,
}

#[derive(Clone, Copy)]
enum Way<'a> {
    /// Batched, with at most this many iterations on a copy of the columns.
    Columns(usize),
    /// Batched, on a part of the whole Gram matrix.
    Part(&'a WholeGram),
    /// On a Hessian in f64, by the user's method or by the coordinate solver.
    Exact(Option<Method<'a>>),
}

impl Round<'_> {
    pub fn copies_columns(&self) -> bool {
        matches!(self.way, Way::Columns(_))
    }

    /// The memory that it keeps after the round. A part of the whole Gram matrix lasts only while a thread works on it.
    pub fn bytes(&self) -> usize {
        match self.way {
            Way::Part(_) => 0,
            _ => Operator::bytes(&self.jobs[0], &self.wanted.coefficients, self.copies_columns()),
        }
    }
}

impl Workspace {
    /// Frees the matrices before the path waits for others. It keeps what it has learnt.
    pub fn free_memory(&mut self) {
        self.operator.free_memory();
        self.coordinate = Coordinate::default();
    }

    pub fn plan<'a>(
        &self,
        jobs: &'a [Job<'a>],
        method: Option<Method<'a>>,
        whole_gram: &'a WholeGram,
    ) -> Round<'a> {
        let (job, design) = (&jobs[0], jobs[0].model.design);
        let cheap = if whole_gram.is_formed_for(design) { costs::cheap_part(design) } else { 0 };
        let wanted = match method {
            // A pass over partitions gives the whole Hessian.
            _ if job.newton.is_some() && design.is_from_moments() => WorkingSet::all(job),
            Some(method) => method.working_set(jobs),
            None => WorkingSet::with_room(jobs, cheap.max(WorkingSet::FEW)),
        };
        let costs = Costs::of(jobs, &wanted.coefficients, is_rough(jobs, &wanted));
        let batched = || self.batched_way(jobs, &wanted, &costs, whole_gram);
        let way = method.is_none().then(batched).flatten().unwrap_or(Way::Exact(method));
        Round { jobs, wanted, costs, way }
    }

    /// There is none if the coordinate solver is cheaper, or if f32 does not suit the jobs.
    fn batched_way<'a>(
        &self,
        jobs: &[Job],
        wanted: &WorkingSet,
        costs: &Costs,
        whole_gram: &'a WholeGram,
    ) -> Option<Way<'a>> {
        let (job, design, wanted) = (&jobs[0], jobs[0].model.design, &wanted.coefficients[..]);
        let is_suited = !self.needs_factor
            && costs.is_large
            && design.rows_in_memory().is_some()
            && jobs.iter().all(|job| job.state.rounds < SINGLE_ROUNDS)
            && wanted.iter().all(|&k| design.suits_f32(job.model.feature(k)))
            && suits(jobs, wanted);
        // A part takes no more memory than a copy of its columns would.
        let has_part =
            whole_gram.is_formed_for(design) && wanted.len() <= design.entries_per_column();
        if is_suited && has_part && job.newton.is_none() && job.is_separable() {
            return Some(Way::Part(whole_gram));
        }
        let lacking = self.operator.lacking_columns(job, wanted);
        let budget = self.choice.budget(costs, jobs, lacking).filter(|_| is_suited)?;
        let left = jobs
            .iter()
            .map(|job| job.state.iterations_left / SHARE_OF_CAP)
            .fold(usize::MAX, usize::min);
        (left >= SHORTEST_ROUND).then(|| Way::Columns(budget.min(left).min(costs.longest_solve())))
    }

    /// `is_alone` says that the path has had the threads and the memory to itself.
    pub fn solve(&mut self, round: &Round, is_alone: bool) -> Vec<Iterate> {
        let Round { jobs, ref wanted, ref costs, way } = *round;
        let batch = |budget: usize| Batch { jobs, budget, is_rough: is_rough(jobs, wanted) };
        let batched = match way {
            Way::Columns(budget) => {
                self.coordinate = Coordinate::default();
                let (problem, columns) = self.operator.columns(jobs, &wanted.coefficients);
                let iterates = batch(budget).on_columns(&problem, &columns);
                iterates.inspect(|iterates| self.choice.record(costs, budget, iterates))
            }
            Way::Part(whole_gram) => {
                Route::WholeGramInF32.log();
                self.free_memory();
                let variances =
                    wanted.coefficients.iter().map(|&k| jobs[0].model.variance(k)).collect();
                let problem =
                    Restricted::new(&jobs[0], wanted.coefficients.clone(), variances, Vec::new());
                batch(ON_GRAM).solve(&problem, &mut whole_gram.part(&wanted.coefficients))
            }
            Way::Exact(_) => None,
        };
        self.is_batched = batched.is_some();
        if let Some(iterates) = batched {
            self.needs_factor = matches!(way, Way::Part(_)) && was_cut_short(&iterates);
            return iterates;
        }
        self.needs_factor |= !matches!(way, Way::Exact(_));
        if self.operator.renew(jobs, costs) {
            self.coordinate.forget_factor();
        }
        let own = Vec::from_iter(jobs.iter().map(|job| self.operator.has_hessian_of(job)));
        let mut iterates = self.solve_exactly(round, is_alone);
        iterates.iter_mut().zip(own).for_each(|(iterate, is_own)| iterate.had_own_hessian = is_own);
        iterates
    }

    fn solve_exactly(
        &mut self,
        Round { jobs, wanted, way, .. }: &Round,
        is_alone: bool,
    ) -> Vec<Iterate> {
        let (problem, hessian) = self.operator.cover(&jobs[0], &wanted.coefficients, is_alone);
        if let Way::Exact(Some(method)) = *way {
            return jobs
                .iter()
                .map(|job| descend(method, Subproblem::new(&problem, &hessian, job), job, wanted))
                .collect();
        }
        // Groups have no factor that follows a path, so they are batched on a Gram matrix too.
        if jobs[0].has_groups()
            && !self.needs_factor
            && problem.len() > WorkingSet::FEW
            && suits(jobs, &problem.coefficients)
        {
            let batch = Batch { jobs, budget: ON_GRAM, is_rough: is_rough(jobs, wanted) };
            let iterates = batch.solve(&problem, &mut &hessian);
            // An inexact Newton step is still a step, and the next model may be far easier.
            let must_finish = jobs[0].newton.is_none_or(|step| step.taken >= 2 * NewtonStep::MANY);
            self.needs_factor =
                iterates.as_deref().is_none_or(|own| must_finish && was_cut_short(own));
            if let Some(iterates) = iterates {
                return iterates;
            }
        }
        self.coordinate.solve(jobs, wanted, (&problem, &hessian), is_alone)
    }
}

fn was_cut_short(iterates: &[Iterate]) -> bool {
    iterates.iter().any(|iterate| iterate.iterations >= ON_GRAM)
}

/// Advances a job by a gradient method that the user has chosen.
fn descend(method: Method, at: Subproblem, job: &Job, wanted: &WorkingSet) -> Iterate {
    // A working set that lacks features is not worth solving well.
    let length = if wanted.complete { job.state.round_length } else { SHORTEST_ROUND };
    let affordable = costs::longest_round(2 * at.len() * at.hessian.column_cost());
    let count = length
        .min(affordable.clamp(SHORTEST_ROUND, MOST_ITERATIONS))
        .min(job.state.iterations_left);
    match method {
        Method::ForwardBackward(schedule) => forward_backward(schedule, job, at, count),
        Method::Fista => fista(job, at, count),
    }
}
