//! The solvers on the CPU, in f64.

mod accelerated;
mod cache;
mod cholesky;
mod conjugate;
mod coordinate;
mod forward_backward;
mod hessian;
mod newton;
mod room;
mod subproblem;
mod trail;

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::backend::{Advance, Backend, Job, Method, Outlook, WorkingSet};
use crate::design::Form;
use crate::error::GpuError;
use cache::Cache;
use cholesky::Factor;
use hessian::TASK_WORK;
use subproblem::Subproblem;
use trail::Trail;

/// Memory that the lanes may always use for their Gram matrices and factors, in bytes.
const LEAST_MEMORY: usize = 32 << 20;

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

/// What a lane keeps from one round to the next.
#[derive(Default)]
struct Workspace {
    cache: Cache,
    factor: Factor,
    trail: Trail,
}

impl<'a> Cpu<'a> {
    pub fn new(method: Option<Method<'a>>) -> Self {
        Self { method, workspaces: BTreeMap::new() }
    }
}

impl Backend for Cpu<'_> {
    /// A wide window shares a check among many fits, but guesses their features from further away,
    /// and a fit with a feature missing is solved twice. So it narrows as solving outgrows checking.
    fn window(&self, Outlook { design, nonzeros, lanes, sharing }: Outlook) -> usize {
        let solving = PRODUCTS_PER_FIT * nonzeros * nonzeros.min(2 * design.entries_per_column());
        let room = GRADIENTS.max(design.entries() / 16) / (lanes * design.columns()).max(1);
        let widest = (CHECKED_TOGETHER / sharing).min(room).max(NARROWEST);
        match design.form {
            _ if self.method.is_some() => 1,
            Form::Gram(_) => NARROWEST,
            Form::Rows(_) if solving > 2 * design.entries() => NARROWEST,
            Form::Rows(_) if solving > design.entries() => (widest / 2).max(NARROWEST),
            Form::Rows(_) => widest,
        }
    }

    fn start_over(&mut self) {
        self.workspaces.clear();
    }

    /// Takes as many lanes as their Gram matrices leave memory for. Without those, correlated
    /// columns would take far longer than waiting does.
    fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Advance>, GpuError> {
        let input = match &jobs[0].problem.design.form {
            Form::Rows(rows) => rows.x.bytes(),
            Form::Gram(_) => 16 * jobs[0].problem.design.entries(),
        };
        let (method, memory) = (self.method, LEAST_MEMORY + input);
        let (mut lanes, mut taken) = (Vec::new(), 0);
        for jobs in jobs.chunk_by(|a, b| a.lane == b.lane) {
            let wanted =
                method.map_or_else(|| WorkingSet::of(jobs), |method| method.working_set(jobs));
            taken += Cache::bytes(jobs[0].problem.design, &wanted.features, memory);
            if taken > memory && !lanes.is_empty() {
                break;
            }
            lanes.push((jobs, wanted, self.workspaces.remove(&jobs[0].lane).unwrap_or_default()));
        }
        self.workspaces.clear();
        let advance = |(jobs, wanted, workspace): &mut (&[Job], WorkingSet, Workspace)| {
            let advances = match method {
                Some(method) => descend(method, jobs, wanted, &mut workspace.cache, memory),
                None => coordinate::advance(jobs, wanted, workspace, memory),
            };
            workspace.cache.end_round();
            advances
        };
        let mut all = || lanes.par_iter_mut().with_max_len(1).map(advance).collect();
        // Inside the pool a parallel product starts at once. From outside, each would wake a thread.
        let is_large = jobs[0].problem.design.entries() > 2 * TASK_WORK;
        let advances: Vec<Vec<Advance>> = if is_large { rayon::scope(|_| all()) } else { all() };
        self.workspaces =
            lanes.into_iter().map(|(jobs, _, workspace)| (jobs[0].lane, workspace)).collect();
        Ok(advances.into_iter().flatten().collect())
    }
}

/// Advances a lane's jobs by a gradient method.
fn descend(
    method: Method,
    jobs: &[Job],
    wanted: &WorkingSet,
    cache: &mut Cache,
    memory: usize,
) -> Vec<Advance> {
    let hessian = cache.cover(jobs[0].problem.design, &wanted.features, memory);
    let advance = |job: &Job| {
        let (at, count) =
            (Subproblem::new(hessian, job), job.pace_on(wanted.complete).min(job.allowance));
        match method {
            Method::ForwardBackward(schedule) => {
                forward_backward::advance(schedule, job, at, count)
            }
            Method::Accelerated => accelerated::advance(job, at, count),
        }
    };
    jobs.iter().map(advance).collect()
}
