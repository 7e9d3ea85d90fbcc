//! The working sets that the kernels choose for the steps of strands, so that a step takes one product with the whole matrix.

use std::sync::Arc;

use wgpu::Buffer;

use super::context::Context;
use super::course::Course;
use super::fused::{end_work, turn_work};
use super::grams::{GATHERING, SQUARE, gram_bytes};
use super::kernel::{FUSED_FEATURES, Kernel};
use super::layout::{Batch, Square, States, Strand};
use super::operator::Operator;
use super::queue::{Dispatch, Queue};
use super::store::Store;
use super::subproblem::Iteration;
use super::work::Work;
use crate::error::Result;
use crate::problem::Problem;

/// The most iterations of one step, which keeps its loops within what Mesa allows, and about as many as one takes.
pub(super) const MOST_ITERATIONS: usize = 128;
const ITERATIONS: usize = 15;

/// A tile of jobs is multiplied until its slowest has ended, which takes about this many times what each needs.
const IDLING: usize = 2;

/// The steps of one fit.
const STEPS: usize = 3;

/// The most that the Gram matrices of all the working sets take.
const MOST_BYTES: usize = 512 << 20;

/// The times that choosing reads the urgency of each coefficient.
const SEARCHES: usize = 17;

/// The coefficients that one invocation searches, which keeps its loops within what Mesa allows.
const LONGEST_SEARCH: usize = 2048;

pub(super) struct WorkingSets {
    /// The most features of one, and the squares of their Gram matrix.
    pub room: usize,
    pub squares: usize,
    iteration: Iteration,
    /// The whole Gram matrices of the folds, or else the rows with each strand's Hessian.
    source: Arc<Operator>,
    folds: Vec<u32>,
    /// The strands at the last look.
    counted: Vec<Strand>,
}

/// The most features that the working sets of a problem could have. A coefficient with no threshold is in every one.
/// With few features most fits outgrow any: on 500 they took the reference card half as long again.
pub(super) fn most_room(context: &Context, problem: &Problem) -> usize {
    let (slopes, most) = (&problem.penalty.inactive_slopes, FUSED_FEATURES[1]);
    let longest = LONGEST_SEARCH * context.shape.following_invocations();
    let is_suited = problem.loss.outputs() == 1
        && !problem.loss.design.is_sparse()
        && (2 * most..=longest).contains(&slopes.len())
        && slopes.iter().filter(|(from, to)| from >= to).count() <= most / 2;
    if is_suited { most } else { 0 }
}

pub(super) fn most_bytes(context: &Context) -> usize {
    MOST_BYTES.min(context.buffer_bytes).min(context.matrix_bytes)
}

fn squares_of(source: &Operator, features: usize) -> usize {
    source.squares(Square { features: features as u32, ..Square::default() }).len()
}

impl WorkingSets {
    /// There are none unless a step on one would cost the reference card less than its products with the whole matrix.
    /// `folds` has that of each strand, and `hessians` their weights on rows, with the number of slots.
    pub fn new(
        (queue, store): (&Queue, &mut Store),
        course: &Course,
        iteration: Iteration,
        (folds, hessians): (&[u32], Option<(&Buffer, usize)>),
    ) -> Result<Option<Self>> {
        let (operator, problem, lines) =
            (&course.matrix.operator, course.paths[0].problem, course.matrix.lines());
        let (of_tile, sets) =
            (operator.bytes_of_tile(), operator.weights().map_or(0, |own| own.sets));
        let product = Work { flops: of_tile / 2, bytes: 2 * of_tile / queue.shape.widest_tile() };
        let forming = |features: usize| operator.work_of_square() * squares_of(operator, features);
        let takes_whole = problem.loss.deviance().is_none()
            && operator.has_room_for_grams(queue, sets, lines)
            && (forming(lines) * sets).seconds()
                < (forming(3 * most_room(queue, problem) / 4) * (STEPS * course.fits())).seconds();
        let pays = |&room: &usize| {
            let making = if takes_whole { GATHERING * (room * room) } else { forming(room) };
            let step = making + solving(iteration, room, room * room) * ITERATIONS;
            folds.len() * gram_bytes(room) <= most_bytes(queue)
                && step.seconds() < (product * (IDLING * ITERATIONS)).seconds()
        };
        let rooms = (2 * SQUARE..=most_room(queue, problem)).step_by(SQUARE);
        let Some(room) = rooms.take_while(pays).last() else { return Ok(None) };

        let (source, folds) = match hessians {
            Some(_) if takes_whole => {
                (store.uncentred_grams(queue, &course.matrix)?, folds.to_vec())
            }
            Some(weights) => (
                operator.uncentred(queue, Some(weights))?.into(),
                (0..folds.len() as u32).collect(),
            ),
            None => (operator.clone(), folds.to_vec()),
        };
        let squares = squares_of(&source, room);
        let counted = vec![Strand::default(); folds.len()];
        Ok(Some(Self { room, squares, iteration, source, folds, counted }))
    }

    /// What follows each turn. The `shared` buffers are the strands' course, states and coefficients.
    pub fn dispatches(
        &self,
        queue: &Queue,
        shared: [(&str, &Buffer); 3],
        of_points: [(&str, &Buffer); 2],
        (lines, invocations): (usize, usize),
    ) -> Result<Vec<Dispatch>> {
        let Self { room, iteration, .. } = *self;
        let (count, costs) = (self.folds.len(), iteration.costs());
        let squares = self.folds.iter().enumerate().flat_map(|(strand, &fold)| {
            let [first, features, start] =
                [strand * room, room, strand * room * room / 4].map(|own| own as u32);
            self.source.squares(Square { first, features, start, fold, ..Square::default() })
        });
        let squares = queue.upload("the working sets", &Vec::from_iter(squares))?;
        let each = |bytes: usize| queue.zeros("the working sets", count * bytes);
        let (columns, results, grams) = (each(4 * room)?, each(4 * room)?, each(gram_bytes(room))?);
        let (coordinates, motions) =
            (each(costs.coordinate_bytes * room)?, each(costs.motion_bytes * room)?);
        let (states, columns) = (("states", &each(size_of::<States>())?), ("columns", &columns));
        let of_step =
            [("coordinates", &coordinates), ("motions", &motions), states, ("grams", &grams)];

        let choosing = Work { flops: 3 * SEARCHES * lines, bytes: 4 * SEARCHES * lines }
            + end_work(iteration, room);
        let buffers = [&shared[..], &of_step, &[columns, ("squares", &squares)]].concat();
        let mut all = vec![queue.dispatch(
            Kernel::Choose { iteration, invocations },
            &buffers,
            [count, 1, 1],
            choosing * count,
        )];
        let buffers = [&squares, columns.1, &grams];
        let forming = self.source.make_squares(queue, buffers, count * self.squares, 0..room / 4);
        all.extend(forming.into_iter().map(Dispatch::stopping_by_itself));

        let batch = queue.uniform(Batch { turns: MOST_ITERATIONS as u32 + 1, ..Batch::default() });
        let kernel = Kernel::Solve {
            iteration,
            features: FUSED_FEATURES[1],
            subgroups: queue.has_subgroups,
        };
        let buffers = [&of_step[..], &[("batch", &batch), ("results", &results)]].concat();
        let work = solving(iteration, room, room * room) * (ITERATIONS * count);
        all.push(queue.dispatch(kernel, &buffers, [count, 1, 1], work).stopping_by_itself());
        let buffers = [&shared[..], &of_points, &[columns, states, ("results", &results)]].concat();
        let scattering = Work { flops: 0, bytes: 12 * lines } + end_work(iteration, room) * 2;
        all.push(queue.dispatch(
            Kernel::Scatter { iteration },
            &buffers,
            [count, 1, 1],
            scattering * count,
        ));
        Ok(all)
    }

    /// Counts what the `dispatches` that stop by themselves have done since the last look.
    pub fn count(&mut self, queue: &Queue, dispatches: &[Dispatch], strands: &[Strand]) {
        let pairs = || self.counted.iter().zip(strands);
        let forming = pairs().map(|(before, after)| {
            let [sides, areas] =
                [after.sides - before.sides, after.areas - before.areas].map(|own| own as usize);
            let squares = if self.source.weights().is_some() { (sides + areas) / 2 } else { areas };
            self.source.work_of_square() * squares
                + Work { flops: 0, bytes: areas * gram_bytes(SQUARE) }
        });
        queue.count_workgroups(&dispatches[1], &Vec::from_iter(forming), self.squares * SQUARE);
        let solved = pairs().map(|(before, after)| {
            solving(
                self.iteration,
                (after.lines - before.lines) as usize,
                (after.entries - before.entries) as usize,
            )
        });
        queue.count_workgroups(
            &dispatches[dispatches.len() - 2],
            &Vec::from_iter(solved),
            self.room / 2,
        );
        self.counted = strands.to_vec();
    }
}

/// Iterations that each read their Gram matrix from memory.
fn solving(iteration: Iteration, lines: usize, entries: usize) -> Work {
    turn_work(iteration, lines, entries) + Work { flops: 0, bytes: 4 * entries }
}
