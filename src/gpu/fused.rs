//! Small working sets: a workgroup runs a job's iterations from start to end. See `shaders/solve.wgsl`.

use wgpu::Buffer;

use super::batch::Batch;
use super::device::lock;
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

/// The variant of the kernel that a batch takes.
struct Variant {
    iteration: Iteration,
    /// The most features of a job.
    features: usize,
}

impl Variant {
    fn is_cached(&self) -> bool {
        self.features == FUSED_FEATURES[0]
    }

    /// The work of one update of a job that has `features` features.
    fn turn(&self, features: usize) -> Work {
        let costs = self.iteration.costs();
        let side = if self.is_cached() { self.features } else { features.next_multiple_of(4) };
        let each = 2 * side + costs.measure_flops + costs.advance_flops + REDUCTION_FLOPS;
        Work { flops: side * each, bytes: if self.is_cached() { 0 } else { gram_bytes(features) } }
    }

    /// What a job loads before its first turn in a dispatch, and stores after its last.
    fn ends(&self, features: usize) -> Work {
        let costs = self.iteration.costs();
        let cached = if self.is_cached() { gram_bytes(features) } else { 0 };
        let each = costs.coordinate_bytes + 2 * costs.motion_bytes + 4;
        Work { flops: 0, bytes: cached + features * each + size_of::<States>() }
    }

    /// The loop iterations of one turn, at most: the product, the reduction and Newton's method.
    fn loops(&self) -> usize {
        let newton = if self.iteration == Iteration::Conjugate { 0 } else { 50 };
        if self.is_cached() { 20 + newton } else { 2 * (self.features / 4 + newton) + 70 }
    }
}

pub(super) fn gram_bytes(features: usize) -> usize {
    4 * features.next_multiple_of(4).pow(2)
}

/// Solves a batch whose jobs have their Gram matrices in `grams`.
pub(super) fn solve_fused(queue: &Queue, batch: &Batch, grams: &Buffer) -> Result<Vec<Iterate>> {
    let jobs = batch.sizes().len();
    let features = FUSED_FEATURES[usize::from(batch.most_features() > FUSED_FEATURES[0])];
    let variant = Variant { iteration: batch.iteration, features };
    let kernel =
        Kernel::Solve { iteration: batch.iteration, features, subgroups: queue.has_subgroups };

    let each_turn: Work = batch.sizes().map(|size| variant.turn(size)).sum();
    let of_submit = each_turn.seconds() * (JOBS_PER_SUBMIT as f64 / jobs as f64).min(1.0);
    let affordable = (lock(&queue.pace).budget / of_submit) as usize;
    let turns = affordable
        .clamp(FEWEST_TURNS, MOST_LOOPS / variant.loops())
        .min(batch.longest_budget() + 1);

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
        queue.dispatch(kernel, &buffers, [jobs, 1, 1], each_turn * turns).stopping_by_itself();
    let (mut before, mut updates) = (vec![State::default(); jobs], 0);
    loop {
        let [states, results] = queue.run_and_read([&dispatch], [&batch.states, &batch.results])?;
        updates += turns;
        let states = batch.checked_states(&states, updates - 1)?;
        let (work, possible) = count(queue, &variant, kernel.invocations(), &before, &states);
        queue.count_work(&dispatch, work, possible);
        if states.iter().all(|state| state.is_done != 0) {
            return batch.finish(queue, &states, &results);
        }
        before = states;
    }
}

/// The work of the turns between two readings, and what a full card could have done while the slowest
/// job took its own.
fn count(
    queue: &Queue,
    variant: &Variant,
    invocations: usize,
    before: &[State],
    after: &[State],
) -> (Work, Work) {
    let (mut all, mut longest) = (Work::default(), Work::default());
    for (before, after) in before.iter().zip(after).filter(|(before, _)| before.is_done == 0) {
        let features = after.features as usize;
        let turns = after.updates.saturating_sub(before.updates) as usize;
        let work = variant.ends(features) + variant.turn(features) * turns;
        all = all + work;
        let busy = if variant.is_cached() { invocations } else { invocations.min(features) };
        let possible = work.on_a_full_card(busy);
        longest = if possible.flops > longest.flops { possible } else { longest };
        let covered = gram_bytes(features) * products(after).saturating_sub(products(before));
        queue.counts().bytes_read += covered as u64;
    }
    (all, longest)
}
