//! Large working sets: the whole device shares each product, and an iteration is a few dispatches.

use wgpu::Buffer;

use super::adapter::KernelShape;
use super::batch::Batch;
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{self, State};
use super::operator::Operator;
use super::queue::{Dispatch, Queue};
use super::slots::Slots;
use super::subproblem::Iteration;
use super::work::Work;
use crate::error::Result;
use crate::quadratic::{Iterate, Rates};

/// The most workgroups that a job's sums are split among. Every update adds them up.
const MOST_CHUNKS: usize = 16;

/// The size of the shaders' `Sums`.
const SUMS_BYTES: usize = 32;

/// What the sums of one job take, at most.
pub(super) const CHUNK_BYTES: usize = MOST_CHUNKS * SUMS_BYTES;

/// The fewest iterations that a job is taken to need still.
const FEW_ITERATIONS: usize = 8;

/// A batch on a matrix, with the vectors that last from one iteration to the next.
pub(super) struct Tiled<'a> {
    queue: &'a Queue<'a>,
    batch: &'a Batch<'a>,
    operator: &'a Operator,
    slots: Slots,
    /// The workgroups among which a job's sums are split.
    chunks: usize,
    uniform: Buffer,
    vectors: Buffer,
    chunk_sums: Buffer,
}

impl<'a> Tiled<'a> {
    /// `lines` is the number of the operator's lines.
    pub fn new(
        queue: &'a Queue,
        batch: &'a Batch,
        operator: &'a Operator,
        lines: usize,
        slots: Slots,
    ) -> Result<Self> {
        let walk = if queue.shape == KernelShape::Software { 1024 } else { 2 };
        let of_workgroup = queue.shape.measuring_invocations() * walk;
        let chunks = batch.most_features().div_ceil(of_workgroup).min(MOST_CHUNKS);
        Ok(Self {
            uniform: queue.uniform(layout::Batch {
                slots: slots.len() as u32,
                chunks: chunks as u32,
                turns: 0,
            }),
            vectors: queue.zeros("the steps", 4 * lines.next_multiple_of(4) * slots.len())?,
            chunk_sums: queue.zeros("the sums", SUMS_BYTES * chunks * batch.sizes().len())?,
            queue,
            batch,
            operator,
            slots,
            chunks,
        })
    }

    pub fn solve(mut self) -> Result<Vec<Iterate>> {
        let Self { queue, batch, .. } = self;
        let (mut iteration, proposing) = self.iteration()?;
        let mut submitted = 0;
        loop {
            let balanced = between_looks(&iteration, submitted);
            let left = batch.longest_budget() - submitted;
            let count = if batch.iteration == Iteration::ForwardBackward {
                left
            } else {
                left.min(balanced)
            };
            // An update proposes the first step.
            let opening =
                iteration[iteration.len() - proposing..].iter().filter(|_| submitted == 0);
            let run = opening.chain((0..count).flat_map(|_| &iteration));
            let [states] = queue.run_and_read(run, [&batch.states])?;
            submitted += count;
            queue.counts().bytes_read += count as u64 * self.operator.bytes_read(&self.slots);

            let states = batch.checked_states(&states, submitted)?;
            let live = || (0..states.len()).filter(|&job| states[job].is_done == 0);
            if live().next().is_none() {
                let [results] = queue.run_and_read([], [&batch.results])?;
                return batch.finish(queue, &states, &results);
            }
            if self.slots.keep_live(live().flat_map(|job| vectors_of(batch, job))) {
                iteration = self.iteration()?.0;
            }
        }
    }

    /// The dispatches of one iteration, and how many of the last make up the update.
    fn iteration(&self) -> Result<(Vec<Dispatch>, usize)> {
        let Self { queue, batch, chunks, ref slots, .. } = *self;
        let mut buffers = vec![
            ("batch", &self.uniform),
            ("coordinates", &batch.coordinates),
            ("motions", &batch.motions),
            ("states", &batch.states),
        ];
        let (sums, results) = (("chunk_sums", &self.chunk_sums), ("results", &batch.results));
        let is_live =
            |job: usize| slots.is_live[slots.of_jobs[vectors_of(batch, job).start] / slots.width];
        let live: Vec<usize> = batch
            .sizes()
            .enumerate()
            .filter(|&(job, _)| is_live(job))
            .map(|(_, size)| size)
            .collect();
        let (jobs, coefficients) = (batch.sizes().len(), live.iter().sum::<usize>());
        let costs = batch.iteration.costs();
        let loaded = costs.coordinate_bytes + costs.motion_bytes;

        let product = self.operator.apply(queue, slots, &self.vectors)?;
        let invocations = queue.shape.measuring_invocations();
        let measure = Kernel::Measure {
            // Momentum makes no difference to the sums.
            iteration: batch.iteration.min(Iteration::Fista),
            segmented: product.starts.is_some(),
            invocations,
            subgroups: queue.has_subgroups,
        };
        let each = Work { flops: costs.measure_flops, bytes: loaded + 4 };
        let of_workgroup = Work { flops: 8 * invocations, bytes: size_of::<State>() + SUMS_BYTES };
        let work = each * coefficients + of_workgroup * (chunks * jobs);
        let mut iteration = product.then(
            queue,
            measure,
            &[&buffers[..], &[sums]].concat(),
            [chunks, jobs, 1],
            (work, live.len() * batch.outputs()),
        );
        let measuring = iteration.len();

        buffers.push(("vectors", &self.vectors));
        buffers.extend(batch.stages.iter().map(|stages| ("stages", stages)));
        let across = batch.most_features().div_ceil(WORKGROUP);
        let each = Work {
            flops: costs.advance_flops + 8 * chunks,
            bytes: loaded + costs.motion_bytes + 4,
        };
        let of_workgroup = Work { flops: 0, bytes: size_of::<State>() + SUMS_BYTES * chunks };
        let work = each * coefficients + of_workgroup * (across * jobs);
        let update = Kernel::Update { iteration: batch.iteration };
        iteration.push(queue.dispatch(
            update,
            &[&buffers[..], &[sums, results]].concat(),
            [across, jobs, 1],
            work,
        ));
        if let Some(groups) = &batch.groups {
            iteration.extend(groups.dispatches(queue, batch.iteration, &buffers, is_live));
        }
        let proposing = iteration.len() - measuring;
        Ok((iteration, proposing))
    }
}

/// A job has a vector for each output. These are their places among those that have slots.
fn vectors_of(batch: &Batch, job: usize) -> std::ops::Range<usize> {
    job * batch.outputs()..(job + 1) * batch.outputs()
}

/// The iterations before the host next looks whether the jobs are done. This balances the time of the
/// looks against that of the iterations that are run in vain at the end.
pub(super) fn between_looks(iteration: &[Dispatch], submitted: usize) -> usize {
    let seconds: f64 = iteration.iter().map(Dispatch::seconds).sum();
    let iterations_per_look = Rates::REFERENCE.read_back / seconds;
    (2.0 * iterations_per_look * (submitted + FEW_ITERATIONS) as f64).sqrt().ceil() as usize
}
