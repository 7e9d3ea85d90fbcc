//! Few features: a workgroup runs a job's iterations from start to end. See `shaders/solve.wgsl`.

use wgpu::Buffer;

use super::batch::Batch;
use super::device::lock;
use super::grams::gram_bytes;
use super::kernel::{FUSED_FEATURES, Kernel};
use super::layout::{self, State, States};
use super::queue::Queue;
use super::scaling::products;
use super::subproblem::Iteration;
use super::work::Work;
use crate::error::Result;
use crate::quadratic::Iterate;

/// The jobs that one submit should have time for, so that it fills a large card.
const JOBS_PER_SUBMIT: usize = 512;
const FEWEST_TURNS: usize = 8;

/// Mesa ends an invocation's loops after 65,535 iterations in all.
const MOST_LOOPS: usize = 60_000;

/// What each invocation does to add up eight sums with the others, and to decide by them.
const REDUCTION_FLOPS: usize = 96;

/// One update of a job's `lines` coefficients, whose Gram matrix has these `entries`.
pub(super) fn turn_work(iteration: Iteration, lines: usize, entries: usize) -> Work {
    let costs = iteration.costs();
    Work {
        flops: 2 * entries + lines * (costs.measure_flops + costs.advance_flops + REDUCTION_FLOPS),
        bytes: 0,
    }
}

/// What a job loads before its first turn in a dispatch, and stores after its last.
pub(super) fn end_work(iteration: Iteration, lines: usize) -> Work {
    let each = iteration.costs().coordinate_bytes + 2 * iteration.costs().motion_bytes + 4;
    Work { flops: 0, bytes: lines * each + size_of::<States>() }
}

/// Solves a batch whose jobs have their Gram matrices in `grams`.
pub(super) fn solve_fused(queue: &Queue, batch: &Batch, grams: &Buffer) -> Result<Vec<Iterate>> {
    let (jobs, iteration, features) = (batch.sizes().len(), batch.iteration, FUSED_FEATURES[0]);
    let kernel = Kernel::Solve { iteration, features, subgroups: queue.has_subgroups };
    let (turn, size) = (turn_work(iteration, features, features * features), batch.most_features());
    let ends = end_work(iteration, size) + Work { flops: 0, bytes: gram_bytes(size) };
    let affordable =
        (lock(&queue.pace).budget / (turn * jobs.min(JOBS_PER_SUBMIT)).seconds()) as usize;
    // A turn loops in its reduction, and a prox in Newton's method.
    let loops = if iteration == Iteration::Conjugate { 20 } else { 70 };
    let turns = affordable.clamp(FEWEST_TURNS, MOST_LOOPS / loops).min(batch.longest_budget() + 1);

    let uniform = queue.uniform(layout::Batch { turns: turns as u32, ..Default::default() });
    let buffers = [
        ("batch", &uniform),
        ("coordinates", &batch.coordinates),
        ("motions", &batch.motions),
        ("states", &batch.states),
        ("grams", grams),
        ("results", &batch.results),
    ];
    let dispatch =
        queue.dispatch(kernel, &buffers, [jobs, 1, 1], turn * (jobs * turns)).stopping_by_itself();
    let (mut before, mut updates) = (vec![State::default(); jobs], 0);
    loop {
        let [states, results] = queue.run_and_read([&dispatch], [&batch.states, &batch.results])?;
        updates += turns;
        let states = batch.checked_states(&states, updates - 1)?;
        let running = before.iter().zip(&states).filter(|(before, _)| before.is_done == 0);
        let each = running.map(|(before, after)| {
            let covered = gram_bytes(size) * products(after).saturating_sub(products(before));
            queue.counts().bytes_read += covered as u64;
            ends + turn * after.updates.saturating_sub(before.updates) as usize
        });
        queue.count_workgroups(&dispatch, &Vec::from_iter(each), kernel.invocations());
        if states.iter().all(|state| state.is_done != 0) {
            return batch.finish(queue, &states, &results);
        }
        before = states;
    }
}
