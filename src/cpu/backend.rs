//! Shares the paths of a round among the threads, as far as memory allows.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::cache::Cache;
use super::coordinate::{Workspace, coordinate_descent};
use super::fista::fista;
use super::forward_backward::forward_backward;
use super::hessian::TASK_WORK;
use super::subproblem::Subproblem;
use crate::backend::{Backend, Iterate, Job, Method, PathSize, SHORTEST_ROUND, WorkingSet};
use crate::design::Form;
use crate::error::{CancelCheck, Result};

/// Memory that the paths may always use for their Gram matrices and factors, in bytes.
const LEAST_MEMORY: usize = 32 << 20;

/// Each path has its own memory.
const PATHS_TOGETHER: usize = 16;

/// Values that a gradient method may read in a round, so that progress is reported every second or so.
const ROUND_WORK: usize = 4_000_000_000;

/// Iterates that one check should cover: enough that its products are not bound by memory.
const CHECKED_TOGETHER: usize = 16;
const NARROWEST: usize = 4;

/// The values that the gradients of all jobs may always take (16 MB).
const GRADIENTS: usize = 1 << 21;

/// Products with its nonzero columns that a fit on a path takes, roughly.
const PRODUCTS_PER_FIT: usize = 20;

/// Coordinate descent, or the gradient method that is given.
pub(crate) struct Cpu<'a> {
    method: Option<Method<'a>>,
    workspaces: BTreeMap<usize, Workspace>,
}

impl<'a> Cpu<'a> {
    pub fn new(method: Option<Method<'a>>) -> Self {
        Self { method, workspaces: BTreeMap::new() }
    }
}

impl Backend for Cpu<'_> {
    fn paths_together(&self, _: usize) -> usize {
        PATHS_TOGETHER
    }

    /// A wide window shares a check among many fits, but guesses their features from further away,
    /// and a fit with a feature missing is solved twice. So it narrows as solving outgrows checking.
    fn window(&self, PathSize { design, nonzeros, paths, sharing }: PathSize) -> usize {
        let solving = PRODUCTS_PER_FIT * nonzeros * nonzeros.min(2 * design.entries_per_column());
        let room = GRADIENTS.max(design.entries() / 16) / (paths * design.columns()).max(1);
        let widest = (CHECKED_TOGETHER / sharing).min(room).max(NARROWEST);
        match design.form {
            _ if self.method.is_some() => 1,
            Form::Moments(_) => NARROWEST,
            Form::Rows(_) if solving > 2 * design.entries() => NARROWEST,
            Form::Rows(_) if solving > design.entries() => (widest / 2).max(NARROWEST),
            Form::Rows(_) => widest,
        }
    }

    fn start_over(&mut self) {
        self.workspaces.clear();
    }

    /// Takes as many paths as their Gram matrices leave memory for. Without those, correlated
    /// columns would take far longer than waiting does.
    fn advance(&mut self, jobs: &[Job], _: CancelCheck) -> Result<Vec<Iterate>> {
        let input = match &jobs[0].model.design.form {
            Form::Rows(rows) => rows.x.bytes(),
            Form::Moments(_) => 16 * jobs[0].model.design.entries(),
        };
        let (method, memory) = (self.method, LEAST_MEMORY + input);
        let (mut paths, mut taken) = (Vec::new(), 0);
        for jobs in jobs.chunk_by(|a, b| a.path == b.path) {
            let wanted =
                method.map_or_else(|| WorkingSet::of(jobs), |method| method.working_set(jobs));
            taken += Cache::bytes(jobs[0].model.design, &wanted.features, memory);
            if taken > memory && !paths.is_empty() {
                break;
            }
            paths.push((jobs, wanted, self.workspaces.remove(&jobs[0].path).unwrap_or_default()));
        }
        self.workspaces.clear();
        let advance = |(jobs, wanted, workspace): &mut (&[Job], WorkingSet, Workspace)| {
            let iterates = match method {
                Some(method) => descend(method, jobs, wanted, &mut workspace.cache, memory),
                None => coordinate_descent(jobs, wanted, workspace, memory),
            };
            workspace.cache.end_round();
            iterates
        };
        let mut all = || paths.par_iter_mut().with_max_len(1).map(advance).collect();
        // Inside the pool a parallel product starts at once. From outside, each would wake a thread.
        let is_large = jobs[0].model.design.entries() > 2 * TASK_WORK;
        let iterates: Vec<Vec<Iterate>> = if is_large { rayon::scope(|_| all()) } else { all() };
        self.workspaces =
            paths.into_iter().map(|(jobs, _, workspace)| (jobs[0].path, workspace)).collect();
        Ok(iterates.into_iter().flatten().collect())
    }
}

/// Advances a path's jobs by a gradient method.
fn descend(
    method: Method,
    jobs: &[Job],
    wanted: &WorkingSet,
    cache: &mut Cache,
    memory: usize,
) -> Vec<Iterate> {
    let hessian = cache.cover(jobs[0].model.design, &wanted.features, memory);
    let advance = |job: &Job| {
        let at = Subproblem::new(hessian, job);
        // A working set that lacks features is not worth solving well.
        let length = if wanted.complete { job.state.round_length } else { SHORTEST_ROUND };
        let affordable = ROUND_WORK / (2 * job.model.design.entries()).max(1);
        let count = length.min(affordable.max(SHORTEST_ROUND)).min(job.state.iterations_left);
        match method {
            Method::ForwardBackward(schedule) => forward_backward(schedule, job, at, count),
            Method::Fista => fista(job, at, count),
        }
    };
    jobs.iter().map(advance).collect()
}
