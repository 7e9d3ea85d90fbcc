//! Shares the paths of a round among the threads, as far as memory allows.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::cache::{Cache, Use, largest_side};
use super::choice::Resources;
use super::coordinate::{Workspace, coordinate_descent};
use super::fista::fista;
use super::forward_backward::forward_backward;
use super::hessian::TASK_WORK;
use super::subproblem::Subproblem;
use super::whole_gram::WholeGram;
use crate::backend::{Backend, Iterate, Job, Method, PathSize, SHORTEST_ROUND, WorkingSet};
use crate::design::Form;
use crate::error::{CancelCheck, Result};

/// Memory that the paths may always use for their Gram matrices and factors, in bytes.
const LEAST_MEMORY: usize = 32 << 20;

/// Paths that are solved together share their checks, but each has its own memory.
const FEWEST_PATHS: usize = 16;
const MOST_PATHS: usize = 128;

/// Values that a gradient method may read in a round, so that progress is reported every second or so.
const ROUND_WORK: usize = 4_000_000_000;

/// Iterates that one check should cover: enough that its products are not bound by memory.
const CHECKED_TOGETHER: usize = 16;
const NARROWEST: usize = 4;

/// The vectors from which a product in f32 no longer waits for memory.
const IN_LOCKSTEP: usize = 8;

/// The values that the gradients of all jobs may always take (16 MB).
const GRADIENTS: usize = 1 << 21;

/// Products with its nonzero columns that a fit on a path takes, roughly.
const PRODUCTS_PER_FIT: usize = 20;
const NEWTON_PRODUCTS_PER_FIT: usize = 100;

/// Coordinate descent, or the gradient method that is given.
pub(crate) struct Cpu<'a> {
    method: Option<Method<'a>>,
    /// The bytes for Gram matrices and factors, unless they follow the size of the input.
    memory: Option<usize>,
    workspaces: BTreeMap<usize, Workspace>,
    whole_gram: WholeGram,
    /// Whether a round has had more than one path. The memory that those have freed may not have gone back to the system.
    has_had_several: bool,
    /// The paths of the present design that have not begun, for each that has.
    not_begun: usize,
}

impl<'a> Cpu<'a> {
    pub fn new(method: Option<Method<'a>>) -> Self {
        Self {
            method,
            memory: None,
            workspaces: BTreeMap::new(),
            whole_gram: WholeGram::default(),
            has_had_several: false,
            not_begun: 0,
        }
    }

    pub fn within(method: Option<Method<'a>>, memory: usize) -> Self {
        Self { memory: Some(memory), ..Self::new(method) }
    }

    /// Tells it how many paths of the present design have not begun, for each that has.
    pub fn expect_paths(&mut self, not_begun: usize) {
        self.not_begun = not_begun;
    }

    /// Whether the last round took the many cheap iterations that a GPU would, and not Newton's steps.
    pub fn is_in_lockstep(&self) -> bool {
        self.whole_gram.is_formed()
            || self.workspaces.values().any(|workspace| workspace.cache.is_single())
    }
}

impl Backend for Cpu<'_> {
    fn paths_together(&self, features: usize) -> usize {
        (GRADIENTS / (NARROWEST * features.max(1))).clamp(FEWEST_PATHS, MOST_PATHS)
    }

    /// A wide window shares a check among many fits, but guesses their features from further away,
    /// and a fit with a feature missing is solved twice. So it narrows as solving outgrows checking.
    fn window(&self, path: PathSize) -> usize {
        let PathSize { design, outputs, nonzeros, takes_newton_steps, is_screened, paths, sharing } =
            path;
        let (products, checked) = match takes_newton_steps {
            true => (NEWTON_PRODUCTS_PER_FIT, CHECKED_TOGETHER / 2),
            // These checks gain little from more fits.
            false if is_screened || design.is_sparse() => (PRODUCTS_PER_FIT, CHECKED_TOGETHER / 2),
            false => (PRODUCTS_PER_FIT, CHECKED_TOGETHER),
        };
        let solving = products * nonzeros * nonzeros.min(2 * design.entries_per_column());
        let room = GRADIENTS.max(design.entries() / 16) / (paths * design.columns()).max(1);
        let widest = (checked / sharing).min(room).max(NARROWEST);
        match design.form {
            _ if self.method.is_some() => 1,
            Form::Moments(_) => NARROWEST,
            // In lockstep the fits share each read of the columns, and so do a fit's outputs.
            Form::Rows(_) if self.is_in_lockstep() => {
                (widest.min(IN_LOCKSTEP) / outputs).max(NARROWEST)
            }
            Form::Rows(_) if solving > 2 * design.entries() => NARROWEST,
            Form::Rows(_) if solving > design.entries() => widest.min(CHECKED_TOGETHER / 2),
            Form::Rows(_) => widest,
        }
    }

    fn start_over(&mut self) {
        self.whole_gram = WholeGram::default();
        self.workspaces.clear();
    }

    /// Takes as many paths as their Gram matrices leave memory for. Without those, correlated
    /// columns would take far longer than waiting does.
    fn advance(&mut self, jobs: &[Job], _: CancelCheck) -> Result<Vec<Iterate>> {
        let input = match &jobs[0].model.design.form {
            Form::Rows(rows) => rows.x.bytes(),
            Form::Moments(_) => 16 * jobs[0].model.design.entries(),
        };
        let (method, memory) = (self.method, self.memory.unwrap_or(LEAST_MEMORY + input));
        let (design, by_path) = (jobs[0].model.design, || jobs.chunk_by(|a, b| a.path == b.path));
        let sharing = by_path().filter(|jobs| std::ptr::eq(jobs[0].model.design, design)).count();
        // Only the last design can have paths that have not begun.
        let is_last = std::ptr::eq(jobs[jobs.len() - 1].model.design, design);
        let not_begun = if is_last { self.not_begun } else { 0 };
        in_pool_if_large(design.entries(), || {
            self.whole_gram.prepare(design, (sharing, not_begun), memory)
        });
        self.has_had_several |= by_path().count() > 1;
        let resources =
            Resources { memory, whole_gram: &self.whole_gram, is_alone: !self.has_had_several };
        let (mut paths, mut taken) = (Vec::new(), 0);
        for jobs in by_path() {
            let workspace = self.workspaces.entry(jobs[0].path).or_default();
            // The steps of other losses use a Gram matrix many times, and have a lockstep of their own.
            workspace.choice.is_slow |= self.memory.is_some() && jobs[0].is_separable();
            let wanted = match method {
                Some(method) => method.working_set(jobs),
                None => working_set(jobs, workspace, &resources),
            };
            let round = resources.round(jobs, &wanted);
            let usage = if method.is_some() { Use::Exact } else { workspace.usage(round) };
            // A part of the whole Gram matrix lasts only while a thread works on it.
            if usage == Use::Exact || round.whole_gram.is_none() {
                taken += Cache::bytes(jobs[0].model, &wanted.features, memory, usage);
            }
            // A quarter is left for what a round needs on the way.
            if taken > memory - memory / 4 && !paths.is_empty() {
                break;
            }
            let workspace = std::mem::take(workspace);
            paths.push((jobs, wanted, workspace));
        }
        let waiting: BTreeSet<usize> =
            by_path().skip(paths.len()).map(|jobs| jobs[0].path).collect();
        self.workspaces.retain(|path, _| waiting.contains(path));
        self.workspaces.values_mut().for_each(Workspace::free_memory);
        let are_many = paths.len() > 2;
        let advance = |(jobs, wanted, workspace): &mut (&[Job], WorkingSet, Workspace)| {
            let iterates = match method {
                Some(method) => descend(method, jobs, wanted, &mut workspace.cache, memory),
                None => coordinate_descent(resources.round(jobs, wanted), workspace),
            };
            workspace.cache.end_round(are_many);
            iterates
        };
        let all = || paths.par_iter_mut().with_max_len(1).map(advance).collect();
        let iterates: Vec<Vec<Iterate>> = in_pool_if_large(design.entries(), all);
        for ((jobs, wanted, workspace), iterates) in paths.iter().zip(&iterates) {
            if workspace.cache.is_single() && jobs[0].is_separable() {
                self.whole_gram.charge(jobs[0].model.design, wanted.features.len(), iterates);
            }
        }
        self.workspaces
            .extend(paths.into_iter().map(|(jobs, _, workspace)| (jobs[0].path, workspace)));
        Ok(iterates.into_iter().flatten().collect())
    }
}

/// Newton's steps are far slower without a Gram matrix, so for them a smaller set that has one is worth more rounds.
fn working_set(jobs: &[Job], workspace: &Workspace, resources: &Resources) -> WorkingSet {
    let model = jobs[0].model;
    let wanted = WorkingSet::with_room(jobs, resources.whole_gram.least_room(model.design));
    let most = model.outputs * largest_side(model.design, resources.memory);
    let lacks_gram = wanted.features.len() > most
        && model.anchor.len() < most
        && workspace.usage(resources.round(jobs, &wanted)) == Use::Exact;
    lacks_gram.then(|| WorkingSet::at_most(jobs, most)).flatten().unwrap_or(wanted)
}

/// Runs work on a matrix of so many entries. Inside the pool a parallel product starts at once. From outside, each
/// would wake a thread.
pub(crate) fn in_pool_if_large<T: Send>(entries: usize, work: impl FnOnce() -> T + Send) -> T {
    if entries > 2 * TASK_WORK { rayon::scope(|_| work()) } else { work() }
}

/// Advances a path's jobs by a gradient method.
fn descend(
    method: Method,
    jobs: &[Job],
    wanted: &WorkingSet,
    cache: &mut Cache,
    memory: usize,
) -> Vec<Iterate> {
    let hessian = cache.cover(jobs[0].model, &wanted.features, memory, Use::Exact);
    let advance = |job: &Job| {
        let at = Subproblem::new(hessian, job);
        // A working set that lacks features is not worth solving well.
        let length = if wanted.complete { job.state.round_length } else { SHORTEST_ROUND };
        let affordable = ROUND_WORK / (2 * job.model.outputs * job.model.design.entries()).max(1);
        let count = length.min(affordable.max(SHORTEST_ROUND)).min(job.state.iterations_left);
        match method {
            Method::ForwardBackward(schedule) => forward_backward(schedule, job, at, count),
            Method::Fista => fista(job, at, count),
        }
    };
    jobs.iter().map(advance).collect()
}
