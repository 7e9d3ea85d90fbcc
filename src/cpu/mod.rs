//! The solvers on the CPU, in f64.

mod cholesky;
mod coordinate;
mod gradient;
mod hessian;
mod newton;
mod subproblem;

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::backend::{Advance, Backend, Job, Method};
use crate::design::Form;
use crate::error::GpuError;
use cholesky::Factor;
use hessian::GramCache;

/// Memory that the lanes may always use for their Gram matrices and factors, in bytes.
const LEAST_MEMORY: usize = 64 << 20;

/// Iterates that one check should cover: enough that its products are not bound by memory.
const CHECKED_TOGETHER: usize = 16;

/// Coordinate descent, or the gradient method that is given.
pub(crate) struct Cpu<'a> {
    method: Option<Method<'a>>,
    workspaces: BTreeMap<usize, Workspace>,
}

/// What a lane keeps from one round to the next.
#[derive(Default)]
struct Workspace {
    cache: GramCache,
    factor: Factor,
}

impl<'a> Cpu<'a> {
    pub fn new(method: Option<Method<'a>>) -> Self {
        Self { method, workspaces: BTreeMap::new() }
    }
}

impl Backend for Cpu<'_> {
    fn window(&self, lanes: usize) -> usize {
        if self.method.is_some() { 1 } else { (CHECKED_TOGETHER / lanes).max(CHECKED_TOGETHER / 4) }
    }

    fn start_over(&mut self) {
        self.workspaces.clear();
    }

    fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Advance>, GpuError> {
        let mut lanes: Vec<(&[Job], Workspace)> = (jobs.chunk_by(|a, b| a.lane == b.lane))
            .map(|jobs| (jobs, self.workspaces.remove(&jobs[0].lane).unwrap_or_default()))
            .collect();
        let input = match &jobs[0].problem.design.form {
            Form::Rows(rows) => rows.x.bytes(),
            Form::Gram(_) => 16 * jobs[0].problem.design.entries(),
        };
        let memory = (LEAST_MEMORY + input) / lanes.len();
        let method = self.method;
        let advance = |(jobs, workspace): &mut (&[Job], Workspace)| match method {
            Some(method) => gradient::advance(method, jobs, &mut workspace.cache, memory),
            None => coordinate::advance(jobs, workspace, memory),
        };
        let advances: Vec<Vec<Advance>> =
            lanes.par_iter_mut().with_max_len(1).map(advance).collect();
        self.workspaces =
            lanes.into_iter().map(|(jobs, workspace)| (jobs[0].lane, workspace)).collect();
        Ok(advances.into_iter().flatten().collect())
    }
}
