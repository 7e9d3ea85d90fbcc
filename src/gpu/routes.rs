//! Solves the subproblems of a round, in batches that fit the buffers.

use std::iter::repeat_n;

use super::batch::{Batch, bytes_of};
use super::fused::solve_fused;
use super::kernel::FUSED_FEATURES;
use super::queue::Queue;
use super::slots::MOST_SLOTS;
use super::store::Store;
use super::subproblem::{Iteration, Subproblem, columns_of};
use super::tiled::{CHUNK_BYTES, Tiled};
use super::weights::Weights;
use crate::design::Design;
use crate::error::{GpuError, Result};
use crate::quadratic::{Iterate, Method};

/// One workgroup would form the Gram matrix of a few features. With more rows than this, the whole
/// device iterates on them sooner.
const MANY_ROWS: usize = 1 << 14;

/// What one call of the back end solves with.
pub(super) struct Router<'a> {
    pub queue: &'a Queue<'a>,
    pub store: &'a mut Store,
    pub method: Method<'a>,
    /// They can share a matrix.
    pub folds: &'a [&'a Design<'a>],
}

impl Router<'_> {
    /// An iterate for each subproblem.
    pub fn solve(&mut self, problems: &[Subproblem]) -> Result<Vec<Iterate>> {
        let mut order = Vec::from_iter(0..problems.len());
        let kind = |&at: &usize| (problems[at].iteration, is_small(&problems[at]));
        order.sort_by_key(kind);
        let mut solved = Vec::from_iter(problems.iter().map(|_| Iterate::default()));
        for mut alike in order.chunk_by(|a, b| kind(a) == kind(b)) {
            while !alike.is_empty() {
                let iterates =
                    self.solve_first(&Vec::from_iter(alike.iter().map(|&at| &problems[at])))?;
                let places = alike.split_off(..iterates.len()).unwrap_or_default();
                places.iter().zip(iterates).for_each(|(&at, iterate)| solved[at] = iterate);
            }
        }
        Ok(solved)
    }

    /// Solves as many of some like problems as one batch holds.
    fn solve_first(&mut self, problems: &[&Subproblem]) -> Result<Vec<Iterate>> {
        let Self { queue, method, folds, .. } = *self;
        let (first, outputs) = (&problems[0].job, problems[0].job.model.outputs);
        let of_job = problems.iter().map(|problem| bytes_of(problem)).fold(CHUNK_BYTES, usize::max);
        if is_small(problems[0])
            && let grams = self.store.grams(queue, folds)?
            && let [buffer] = grams.operator.buffers()[..]
        {
            let blocks = grams.features.len().next_multiple_of(4).pow(2) / 4;
            let members =
                problems.iter().map(|&own| (own, blocks * grams.fold_of(own.design()) as usize));
            let members = Vec::from_iter(members.take((queue.buffer_bytes / of_job).max(1)));
            return solve_fused(queue, &Batch::new(queue, method, &grams, &members)?, buffer);
        }
        let matrix = self.store.covering(queue, folds, || columns_of(problems))?;
        let (lines, widest) = (matrix.lines(), queue.shape.widest_tile());
        let of_vector = 4 * matrix.operator.floats_per_job().max(lines.next_multiple_of(4));
        let room = queue.buffer_bytes / of_job.div_ceil(outputs).max(of_vector);
        // A Newton step has weights of its own for each output.
        let sets: Vec<u32> = match first.newton {
            Some(_) => (0..(problems.len() * outputs) as u32).collect(),
            None => problems
                .iter()
                .flat_map(|own| repeat_n(matrix.fold_of(own.design()), outputs))
                .collect(),
        };
        let room = room.min(MOST_SLOTS.max(outputs.next_multiple_of(widest)));
        let slots = matrix.operator.assign_slots(&sets, widest, room);
        let places = slots.of_jobs.chunks_exact(outputs).map(|own| own[0]);
        let members = Vec::from_iter(problems.iter().copied().zip(places));
        if members.is_empty() {
            return Err(GpuError::TooLarge(format!("a fit has {outputs} outputs")).into());
        }
        let jobs = Vec::from_iter(members.iter().map(|member| &member.0.job));
        let hessians = first.newton.map(|_| Weights::of_steps(queue, &jobs, matrix.features.len()));
        let own = hessians.transpose()?.map(|weights| matrix.operator.with_weights(weights));
        let batch = Batch::new(queue, method, &matrix, &members)?;
        Tiled::new(queue, &batch, own.as_ref().unwrap_or(&matrix.operator), lines, slots)?.solve()
    }
}

/// Whether a workgroup can keep the whole Gram matrix in its registers. A Newton step would need its own.
fn is_small(problem: &Subproblem) -> bool {
    let design = problem.design();
    design.columns() <= FUSED_FEATURES[0]
        && problem.iteration != Iteration::ForwardBackward
        && (problem.job.newton.is_none() && problem.job.is_separable())
        && (!design.is_sparse() && design.entries_per_column() <= MANY_ROWS)
}
