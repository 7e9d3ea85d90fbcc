//! Sends each subproblem to the kernels that suit its size, in batches that fit the buffers.

use std::iter::repeat_n;

use super::batch::{Batch, Member, bytes_of};
use super::fused::{gram_bytes, solve_fused};
use super::grams::{Wanted, make_grams};
use super::kernel::FUSED_FEATURES;
use super::operator::Operator;
use super::queue::Queue;
use super::resident::Resident;
use super::slots::MOST_SLOTS;
use super::store::Store;
use super::subproblem::{Iteration, Subproblem};
use super::tiled::{CHUNK_BYTES, Tiled};
use super::tiles::Tiles;
use crate::design::Design;
use crate::error::{GpuError, Result};
use crate::matrix::union;
use crate::quadratic::{Iterate, Method};

/// The most that the Gram matrices of one batch take.
const BATCH_BYTES: usize = 256 << 20;

/// The features up to which a Gram matrix saves dispatches even if it is larger than the rows.
const SMALL_GRAM: usize = 2048;

/// One workgroup would form the Gram matrix of a few features. With more rows than this, the whole
/// device iterates on them sooner.
const MANY_ROWS: usize = 1 << 14;

/// Jobs share a matrix as long as it has at most this many times their mean number of features.
const MOST_WASTE: usize = 2;

/// The entries that cost less to multiply in vain than the dispatches of a second iteration.
const FREE_ENTRIES: usize = 1 << 21;

/// The fits along a path differ in their features and in their iterations, so that few share a job tile.
const PATH_TILE: usize = 16;

/// The padding that a stack of Gram matrices may have: what a card reads in the time of the
/// dispatches of an iteration, which a second stack would need.
const PADDING_BYTES: usize = 8 << 20;

/// A workgroup reads its Gram matrix alone. Above this number of features, that is slower than a few
/// dispatches unless there are enough different working sets for the workgroups to fill a card.
pub(crate) const QUICK_ALONE: usize = 256;
const MANY_SETS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Route {
    /// One workgroup, on the Gram matrix of its own features, whose number is at most the one given.
    Fused(usize),
    /// Tiled products with a Gram matrix that neighbouring jobs may share.
    Gram,
    /// Tiled products with the matrix that the host uploaded.
    Resident,
}

/// Neighbouring subproblems that multiply one matrix, and its features.
struct Cluster<'a> {
    problems: &'a [&'a Subproblem<'a>],
    features: Vec<usize>,
}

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
        let is_middling = |run: &&[Subproblem]| {
            (QUICK_ALONE..=FUSED_FEATURES[1]).contains(&run[0].features.len())
        };
        let fills_card =
            problems.chunk_by(Subproblem::has_gram_of).filter(is_middling).count() >= MANY_SETS;
        let key = |(index, problem): (usize, &Subproblem)| {
            ((self.route(problem, fills_card), problem.iteration), index)
        };
        let mut order: Vec<_> = problems.iter().enumerate().map(key).collect();
        order.sort();
        let mut solved = Vec::with_capacity(problems.len());
        for alike in order.chunk_by(|a, b| a.0 == b.0) {
            let listed: Vec<&Subproblem> =
                alike.iter().map(|&(_, index)| &problems[index]).collect();
            let iterates = match alike[0].0.0 {
                Route::Fused(_) => self.solve_in_workgroups(&listed)?,
                Route::Gram => self.solve_on_grams(&listed)?,
                Route::Resident => self.solve_on_resident(&listed)?,
            };
            log::debug!(
                "{:?}: {} jobs with up to {} features took up to {} iterations",
                alike[0].0,
                listed.len(),
                listed.iter().map(|problem| problem.features.len()).fold(0, usize::max),
                iterates.iter().map(|iterate| iterate.iterations).fold(0, usize::max),
            );
            solved.extend(alike.iter().map(|&(_, index)| index).zip(iterates));
        }
        Ok(in_order(solved))
    }

    fn route(&self, problem: &Subproblem, fills_card: bool) -> Route {
        let (features, design) = (problem.columns().len(), problem.design());
        let is_paper = problem.iteration == Iteration::ForwardBackward;
        let is_thin = features <= FUSED_FEATURES[0]
            && !design.is_from_moments()
            && self.store.held.is_none()
            && design.entries_per_column() > MANY_ROWS;
        if is_paper || is_thin || design.is_sparse() || features > self.largest_gram() {
            return Route::Resident;
        }
        match FUSED_FEATURES.into_iter().find(|&most| features <= most) {
            Some(most) if problem.job.is_separable() && (fills_card || features < QUICK_ALONE) => {
                Route::Fused(most)
            }
            _ if design.is_from_moments() && features == design.columns() => Route::Resident,
            _ => Route::Gram,
        }
    }

    fn batch_bytes(&self) -> usize {
        BATCH_BYTES.min(self.queue.buffer_bytes).min(self.queue.matrix_bytes)
    }

    /// The most features for which a Gram matrix fits a batch, and is quicker than the rows.
    fn largest_gram(&self) -> usize {
        let fitting = (self.batch_bytes() / 4).isqrt() / 4 * 4;
        fitting.min(self.folds[0].entries_per_column().max(SMALL_GRAM))
    }

    fn solve_in_workgroups(&mut self, problems: &[&Subproblem]) -> Result<Vec<Iterate>> {
        let sets: Vec<&[usize]> =
            problems.chunk_by(|a, b| a.has_gram_of(b)).map(|run| &*run[0].features).collect();
        let source = self.store.source_of_grams(self.queue, self.folds, &sets)?;
        let mut iterates = Vec::with_capacity(problems.len());
        while iterates.len() < problems.len() {
            let (mut members, mut wanted) = (Vec::<Member>::new(), Vec::<Wanted>::new());
            let (mut of_grams, mut of_jobs) = (0, 0);
            for problem in &problems[iterates.len()..] {
                let features = &*problem.features;
                let shares = members.last().is_some_and(|last| last.problem.has_gram_of(problem));
                let own_bytes = if shares { 0 } else { gram_bytes(features.len()) };
                of_jobs += bytes_of(problem);
                if (of_grams + own_bytes).max(of_jobs) > self.batch_bytes() && !members.is_empty() {
                    break;
                }
                if !shares {
                    let (fold, side) =
                        (source.fold_of(problem.design()), features.len().next_multiple_of(4));
                    wanted.push(Wanted { fold, features, start: of_grams / 16, side });
                }
                of_grams += own_bytes;
                members.push(Member {
                    problem,
                    lines: features,
                    place: wanted[wanted.len() - 1].start,
                });
            }
            let grams = self.queue.zeros("the Gram matrices", of_grams)?;
            make_grams(self.queue, &source, &wanted, &grams)?;
            let batch = Batch::new(self.queue, self.method, &source, &members)?;
            iterates.extend(solve_fused(self.queue, &batch, &grams)?);
        }
        Ok(iterates)
    }

    fn solve_on_grams(&mut self, problems: &[&Subproblem]) -> Result<Vec<Iterate>> {
        let of_folds = problems.chunk_by(|a, b| a.has_design_of(b));
        let all = of_folds.flat_map(|own| clusters(own, self.largest_gram(), PATH_TILE, 0));
        let mut numbered: Vec<(usize, Cluster)> = all.enumerate().collect();
        // Clusters of one size are stacked with little padding.
        numbered.sort_by_key(|(_, cluster)| cluster.features.len());
        let (numbers, all): (Vec<usize>, Vec<Cluster>) = numbered.into_iter().unzip();
        let sets: Vec<&[usize]> = all.iter().map(|cluster| &*cluster.features).collect();
        let source = self.store.source_of_grams(self.queue, self.folds, &sets)?;
        let (mut iterates, mut left) = (Vec::new(), all.as_slice());
        while !left.is_empty() {
            let (count, side) = stack_size(left, self.batch_bytes());
            let stack = left.split_off(..count).expect("they were counted");
            let tiles = Tiles::zeros(self.queue, count * side, side)?.stacked();
            let (mut wanted, mut members) = (Vec::new(), Vec::new());
            for (place, Cluster { problems, features }) in stack.iter().enumerate() {
                let fold = source.fold_of(problems[0].design());
                wanted.push(Wanted { fold, features, start: place * side * side / 4, side });
                members.extend(problems.iter().map(|problem| Member {
                    problem,
                    lines: features,
                    place,
                }));
            }
            make_grams(self.queue, &source, &wanted, &tiles.panels[0])?;
            iterates.extend(self.solve_in_tiles(
                &source,
                (&Operator::Gram(tiles), side),
                &members,
            )?);
        }
        let sizes = all.iter().map(|cluster| cluster.problems.len());
        Ok(in_order(
            numbers
                .into_iter()
                .zip(sizes)
                .flat_map(|(number, size)| repeat_n(number, size))
                .zip(iterates),
        ))
    }

    fn solve_on_resident(&mut self, problems: &[&Subproblem]) -> Result<Vec<Iterate>> {
        let mut iterates = Vec::new();
        let is_short = self.store.is_short;
        let free =
            if is_short { 0 } else { FREE_ENTRIES / self.folds[0].entries_per_column().max(1) };
        for Cluster { problems, features } in clusters(problems, usize::MAX, usize::MAX, free) {
            let resident = self.store.covering(self.queue, self.folds, features)?;
            let lines = &*resident.features;
            let fold = |problem: &Subproblem| resident.fold_of(problem.design()) as usize;
            let members: Vec<Member> = problems
                .iter()
                .map(|problem| Member { problem, lines, place: fold(problem) })
                .collect();
            iterates.extend(self.solve_in_tiles(
                &resident,
                (&resident.operator, lines.len()),
                &members,
            )?);
        }
        Ok(iterates)
    }

    /// The operator has `lines` lines, and is `source` or was made from it. A member's place is the
    /// number of its matrix in the operator.
    fn solve_in_tiles(
        &self,
        source: &Resident,
        (operator, lines): (&Operator, usize),
        members: &[Member],
    ) -> Result<Vec<Iterate>> {
        let of_jobs =
            members.iter().map(|member| bytes_of(member.problem)).fold(CHUNK_BYTES, usize::max);
        let of_vectors = 4 * operator.floats_per_job().max(lines.next_multiple_of(4));
        let outputs = members[0].problem.job.model.outputs;
        let most_slots = MOST_SLOTS.max(outputs.next_multiple_of(self.queue.shape.widest_tile()));
        let room =
            (self.queue.buffer_bytes / of_jobs.div_ceil(outputs).max(of_vectors)).min(most_slots);
        let is_path =
            members.iter().any(|member| member.problem.job.lambda != members[0].problem.job.lambda);
        let widest = if is_path { PATH_TILE } else { self.queue.shape.widest_tile() };
        let matrices: Vec<u32> =
            members.iter().flat_map(|member| repeat_n(member.place as u32, outputs)).collect();
        let mut iterates = Vec::new();
        while iterates.len() < members.len() {
            let slots = operator.assign_slots(&matrices[iterates.len() * outputs..], widest, room);
            let in_slots =
                members[iterates.len()..].iter().zip(slots.of_jobs.chunks_exact(outputs));
            let members: Vec<Member> =
                in_slots.map(|(member, own)| Member { place: own[0], ..*member }).collect();
            if members.is_empty() {
                return Err(GpuError::TooLarge(format!("a fit has {outputs} outputs")).into());
            }
            let batch = Batch::new(self.queue, self.method, source, &members)?;
            iterates.extend(Tiled::new(self.queue, &batch, operator, lines, slots)?.solve()?);
        }
        Ok(iterates)
    }
}

/// Sorts by the numbers. Iterates with the same number keep their order.
fn in_order(numbered: impl IntoIterator<Item = (usize, Iterate)>) -> Vec<Iterate> {
    let mut numbered: Vec<_> = numbered.into_iter().collect();
    numbered.sort_by_key(|&(number, _)| number);
    numbered.into_iter().map(|(_, iterate)| iterate).collect()
}

/// Joins neighbours whose features overlap enough, into clusters with a limit on their features.
/// Once a cluster has a `tile` of jobs, it takes only those that add no feature. Over all its jobs,
/// it may add `free` features at no charge.
fn clusters<'a>(
    problems: &'a [&'a Subproblem<'a>],
    most: usize,
    tile: usize,
    free: usize,
) -> Vec<Cluster<'a>> {
    let (mut clusters, mut left) = (Vec::new(), problems);
    while let Some(first) = left.first() {
        let (mut features, mut total, mut count) =
            (first.columns().to_vec(), first.columns().len(), 1);
        for next in &left[1..] {
            let joined = union(&features, next.columns());
            total += next.columns().len();
            let widens_tiles = count >= tile && joined.len() > features.len();
            if widens_tiles
                || joined.len() > most
                || joined.len() * (count + 1) >= MOST_WASTE * total + free
            {
                break;
            }
            (features, count) = (joined, count + 1);
        }
        clusters.push(Cluster {
            problems: left.split_off(..count).expect("they were counted"),
            features,
        });
    }
    clusters
}

/// How many of the first clusters are stacked within a limit in bytes, and the side of their matrices.
/// They are padded to the largest.
fn stack_size(clusters: &[Cluster], bytes: usize) -> (usize, usize) {
    let (mut count, mut side, mut unpadded) = (0, 0, 0);
    for cluster in clusters {
        let wider = cluster.features.len().next_multiple_of(4).max(side);
        unpadded += gram_bytes(cluster.features.len());
        if count > 0
            && (count + 1) * gram_bytes(wider) > bytes.min(unpadded + unpadded / 8 + PADDING_BYTES)
        {
            break;
        }
        (count, side) = (count + 1, wider);
    }
    (count, side)
}
