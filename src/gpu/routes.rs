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
use super::subproblem::{Iteration, Subproblem, columns_of};
use super::tiled::{CHUNK_BYTES, Tiled};
use super::tiles::Tiles;
use super::weights::Weights;
use crate::design::Design;
use crate::error::{GpuError, Result};
use crate::quadratic::{Iterate, Method};

/// The most that the Gram matrices of one batch take.
const BATCH_BYTES: usize = 256 << 20;

/// The features up to which a Gram matrix saves dispatches even if it is larger than the rows.
const SMALL_GRAM: usize = 2048;

/// One workgroup would form the Gram matrix of a few features. With more rows than this, the whole
/// device iterates on them sooner.
const MANY_ROWS: usize = 1 << 14;

/// A workgroup reads its Gram matrix alone. Above this number of features, that is slower than a few
/// dispatches unless there are enough different working sets for the workgroups to fill a card.
const QUICK_ALONE: usize = 256;
const MANY_SETS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Route {
    /// One workgroup, on the Gram matrix of its own features, whose number is at most the one given.
    Fused(usize),
    /// Tiled products with a matrix that the jobs share.
    Tiled,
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
                Route::Tiled => self.solve_on_shared_matrix(&listed)?,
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
        solved.sort_by_key(|&(index, _)| index);
        Ok(solved.into_iter().map(|(_, iterate)| iterate).collect())
    }

    fn route(&self, problem: &Subproblem, fills_card: bool) -> Route {
        let features = problem.features.len();
        let is_quick = problem.job.is_separable()
            && self.suits_gram(problem, features)
            && (fills_card || features < QUICK_ALONE);
        let most = FUSED_FEATURES.into_iter().find(|&most| is_quick && features <= most);
        most.map_or(Route::Tiled, Route::Fused)
    }

    fn batch_bytes(&self) -> usize {
        BATCH_BYTES.min(self.queue.buffer_bytes).min(self.queue.matrix_bytes)
    }

    /// Whether a Gram matrix of some `features` fits a batch, and is quicker than the rows. A Newton step would need its own.
    fn suits_gram(&self, problem: &Subproblem, features: usize) -> bool {
        let (design, rows) = (problem.design(), problem.design().entries_per_column());
        let is_thin =
            features <= FUSED_FEATURES[0] && !design.is_from_moments() && rows > MANY_ROWS;
        problem.iteration != Iteration::ForwardBackward
            && problem.job.newton.is_none()
            && !(is_thin || design.is_sparse())
            && gram_bytes(features) <= self.batch_bytes()
            && features <= rows.max(SMALL_GRAM)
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

    /// The jobs of one fold take the Gram matrix of all their features, if that suits them. Any others take the resident matrix.
    fn solve_on_shared_matrix(&mut self, problems: &[&Subproblem]) -> Result<Vec<Iterate>> {
        let (first, is_one_fold) =
            (problems[0], problems[0].has_design_of(problems[problems.len() - 1]));
        let features = columns_of(problems);
        let is_resident =
            first.design().is_from_moments() && features.len() == first.design().columns();
        if is_resident || !is_one_fold || !self.suits_gram(first, features.len()) {
            let resident = self.store.covering(self.queue, self.folds, || features)?;
            return self.solve_in_tiles(&resident, problems, |design| resident.fold_of(design));
        }
        let source = self.store.source_of_grams(self.queue, self.folds, &[&features])?;
        let (fold, side) = (source.fold_of(first.design()), features.len().next_multiple_of(4));
        let tiles = Tiles::zeros(self.queue, side, side)?.stacked();
        let wanted = Wanted { fold, features: &features, start: 0, side };
        make_grams(self.queue, &source, &[wanted], &tiles.panels[0])?;
        let mut gram = source.with_operator(Operator::Gram(tiles));
        gram.features = features;
        self.solve_in_tiles(&gram, problems, |_| 0)
    }

    /// `fold_of` gives the number of a design's weights or Gram matrix in the operator.
    fn solve_in_tiles(
        &self,
        matrix: &Resident,
        problems: &[&Subproblem],
        fold_of: impl Fn(&Design) -> u32,
    ) -> Result<Vec<Iterate>> {
        let (queue, lines, first) = (self.queue, matrix.lines(), &problems[0].job);
        let of_jobs =
            problems.iter().map(|problem| bytes_of(problem)).fold(CHUNK_BYTES, usize::max);
        let of_vectors = 4 * matrix.operator.floats_per_job().max(lines.next_multiple_of(4));
        let (outputs, widest) = (first.model.outputs, queue.shape.widest_tile());
        let room = queue.buffer_bytes / of_jobs.div_ceil(outputs).max(of_vectors);
        let room = room.min(MOST_SLOTS.max(outputs.next_multiple_of(widest)));
        let mut iterates = Vec::new();
        while iterates.len() < problems.len() {
            let left = &problems[iterates.len()..];
            let folds: Vec<u32> = match first.newton {
                Some(_) => (0..(left.len() * outputs) as u32).collect(),
                None => {
                    left.iter().flat_map(|own| repeat_n(fold_of(own.design()), outputs)).collect()
                }
            };
            let slots = matrix.operator.assign_slots(&folds, widest, room);
            let member = |(&problem, slots): (_, &[usize])| Member {
                problem,
                lines: &matrix.features,
                place: slots[0],
            };
            let members =
                Vec::from_iter(left.iter().zip(slots.of_jobs.chunks_exact(outputs)).map(member));
            if members.is_empty() {
                return Err(GpuError::TooLarge(format!("a fit has {outputs} outputs")).into());
            }
            let jobs = Vec::from_iter(members.iter().map(|member| &member.problem.job));
            let hessians =
                first.newton.map(|_| Weights::of_steps(queue, &jobs, matrix.features.len()));
            let own = hessians.transpose()?.map(|weights| matrix.operator.with_weights(weights));
            let batch = Batch::new(queue, self.method, matrix, &members)?;
            let operator = own.as_ref().unwrap_or(&matrix.operator);
            iterates.extend(Tiled::new(queue, &batch, operator, lines, slots)?.solve()?);
        }
        Ok(iterates)
    }
}
