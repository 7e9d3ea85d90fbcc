//! One path on the CPU: what it keeps from round to round, and which solver a round takes.

use rayon::prelude::*;

use super::aim::is_rough;
use super::batched::{Batch, Member, suits};
use super::coordinate::Coordinate;
use super::fista::fista;
use super::forward_backward::forward_backward;
use super::subproblem::Subproblem;
use crate::quadratic::costs::{self, Choice, Costs, MOST_ITERATIONS};
use crate::quadratic::{
    Iterate, Job, Method, NewtonStep, Operator, Products, Restricted, SHORTEST_ROUND, WholeGram,
    WorkingSet,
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

impl<'a> Round<'a> {
    /// Its jobs, as those of one `fold` of a batch.
    fn members(&self, fold: usize) -> impl Iterator<Item = Member<'a>> {
        let budget = if let Way::Columns(budget) = self.way { budget } else { ON_GRAM };
        let is_rough = is_rough(self.jobs, &self.wanted);
        self.jobs.iter().map(move |job| Member { job, fold, budget, is_rough })
    }

    fn on_gram(&self, problem: &Restricted, gram: &mut dyn Products) -> Option<Vec<Iterate>> {
        let members = &Vec::from_iter(self.members(0));
        Batch { problems: std::slice::from_ref(problem), members }.solve(gram)
    }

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

    /// Solves one path, or several folds that share their columns. `is_alone` says that a path has had the memory to itself.
    pub fn solve(spaces: &mut [Self], rounds: &[Round], is_alone: bool) -> Vec<Vec<Iterate>> {
        let batched = match rounds[0].way {
            Way::Columns(_) => Self::solve_on_columns(spaces, rounds),
            Way::Part(whole_gram) => {
                Route::WholeGramInF32.log();
                spaces[0].free_memory();
                let (job, wanted) = (&rounds[0].jobs[0], &rounds[0].wanted.coefficients);
                let variances = wanted.iter().map(|&k| job.model.variance(k)).collect();
                let problem = Restricted::new(job, wanted.clone(), variances, Vec::new());
                rounds[0].on_gram(&problem, &mut whole_gram.part(wanted))
            }
            Way::Exact(_) => None,
        };
        let mut batched = batched.map(Vec::into_iter);
        let finish = |(own, round): (&mut Self, &Round)| {
            own.is_batched = batched.is_some();
            let Some(all) = &mut batched else { return own.solve_in_f64(round, is_alone) };
            let iterates = Vec::from_iter(all.take(round.jobs.len()));
            match round.way {
                Way::Columns(budget) => own.choice.record(&round.costs, budget, &iterates),
                _ => own.needs_factor = was_cut_short(&iterates),
            }
            iterates
        };
        spaces.iter_mut().zip(rounds).map(finish).collect()
    }

    fn solve_on_columns(spaces: &mut [Self], rounds: &[Round]) -> Option<Vec<Iterate>> {
        let problems: &Vec<_> = &spaces
            .par_iter_mut()
            .zip(rounds)
            .map(|(own, round)| {
                own.coordinate = Coordinate::default();
                own.operator.on_columns(round.jobs, &round.wanted.coefficients)
            })
            .collect();
        let members =
            &Vec::from_iter(rounds.iter().enumerate().flat_map(|(fold, own)| own.members(fold)));
        for served in &mut spaces[1..] {
            served.operator.free_dense_copy();
            served.operator.free_sparse_copy();
        }
        let columns = spaces[0].operator.columns(members[0].job, problems, members.len());
        let iterates = Batch { problems, members }.on_columns(&columns);
        // A fit of squares is mostly solved in one round, and the next has other columns. A dense copy can grow.
        if members[0].job.newton.is_none() {
            spaces[0].operator.free_sparse_copy();
        }
        iterates
    }

    fn solve_in_f64(&mut self, round: &Round, is_alone: bool) -> Vec<Iterate> {
        let Round { jobs, ref costs, way, .. } = *round;
        self.needs_factor |= !matches!(way, Way::Exact(_));
        if self.operator.renew(jobs, costs) {
            self.coordinate.forget_factor();
        }
        let own = Vec::from_iter(jobs.iter().map(|job| self.operator.has_hessian_of(job)));
        let mut iterates = self.solve_exactly(round, is_alone);
        iterates.iter_mut().zip(own).for_each(|(iterate, is_own)| iterate.had_own_hessian = is_own);
        iterates
    }

    fn solve_exactly(&mut self, round: &Round, is_alone: bool) -> Vec<Iterate> {
        let Round { jobs, wanted, way, .. } = round;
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
            let iterates = round.on_gram(&problem, &mut &hessian);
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
