//! The loop that gives each open search one product for each of its iterations.

use rayon::prelude::*;

use crate::cpu::aim::Aim;
use crate::quadratic::{Iterate, Job, Model, Products, Restricted};

/// The coefficients that a parallel task takes at least.
const TASK_PLACES: usize = 1 << 13;

/// The iterations between two tests of which coefficients can be left out of the products.
const DROP_EVERY: usize = 6;

/// Jobs that have one working set: those of a path, or of several folds' paths.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Batch<'a> {
    /// One for each fold.
    pub problems: &'a [Restricted<'a>],
    pub members: &'a [Member<'a>],
}

#[derive(Clone, Copy)]
pub(in crate::cpu) struct Member<'a> {
    pub job: &'a Job<'a>,
    /// The place of its problem in the batch.
    pub fold: usize,
    /// The most iterations that it may take.
    pub budget: usize,
    pub is_rough: bool,
}

/// What a search is given.
pub(super) struct Start {
    pub model: Model,
    pub aim: Aim,
    pub budget: usize,
    /// The rank that `G` has at most.
    pub rows: usize,
}

/// The solve of one job, which needs one product for each iteration.
pub(super) trait Search: Send + Sync {
    /// Writes the vector to multiply next.
    fn advance(&mut self, step: &mut [f32]);

    /// Takes its product, and says whether the search is done. Fails if the product has overflowed.
    fn decide(&mut self, product: &[f32]) -> Option<bool>;

    /// Marks the places that may still move. The others rest firmly on a kink or a bound, and the check will tell if they should not.
    fn mark_loose(&mut self, is_loose: &mut [bool]);

    /// The anchor, and the values that it has reached.
    fn finish(self) -> [Vec<f64>; 2];
}

pub(super) fn run<S: Search>(
    Batch { problems, members: jobs }: Batch,
    products: &mut dyn Products,
    search: impl Fn(&Member) -> S + Sync,
) -> Option<Vec<Iterate>> {
    let (count, per_task) = (problems[0].len(), TASK_PLACES.div_ceil(problems[0].len()));
    let mut steps = vec![0.0; count * jobs.len()];
    let start = |(job, step): (&Member, &mut [f32])| {
        let mut search = search(job);
        search.advance(step);
        (search, 0)
    };
    let pairs = jobs.par_iter().zip(steps.par_chunks_mut(count)).with_min_len(per_task.div_ceil(4));
    let mut searches: Vec<(S, usize)> = pairs.map(start).collect();
    let (mut numbers, mut open) = (Vec::from_iter(0..jobs.len()), Vec::from_iter(&mut searches));
    let mut wanted = vec![true; count];
    while !open.is_empty() {
        if open[0].1 > 0 && open[0].1.is_multiple_of(DROP_EVERY) {
            let mut is_loose = vec![false; count];
            open.iter_mut().for_each(|(search, _)| search.mark_loose(&mut is_loose));
            wanted.iter_mut().zip(is_loose).for_each(|(wanted, is_loose)| *wanted &= is_loose);
            products.narrow(&wanted);
        }
        let products = products.multiply(&numbers, &steps);
        let iterate = |((search, iterations), (product, step)): (&mut &mut (S, usize), _)| {
            *iterations += 1;
            search.decide(product).inspect(|_| search.advance(step))
        };
        let vectors = products.par_chunks(count).zip(steps.par_chunks_mut(count));
        let are_done: Vec<bool> = open
            .par_iter_mut()
            .zip(vectors)
            .with_min_len(per_task)
            .map(iterate)
            .collect::<Option<_>>()?;
        for index in (0..open.len()).rev().filter(|&index| are_done[index]) {
            open.remove(index);
            numbers.remove(index);
            steps.drain(index * count..(index + 1) * count);
        }
    }
    let finish = |((search, iterations), job): ((S, usize), &Member)| {
        let [anchor, values] = search.finish();
        problems[job.fold].iterate(&anchor, &values, iterations)
    };
    Some(searches.into_par_iter().zip(jobs).with_min_len(per_task).map(finish).collect())
}
