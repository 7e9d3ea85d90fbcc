//! Follows whole paths on the device. A *strand* is every n-th `λ` of one path, and a *turn* is one product for every strand.
//! The host only looks now and then whether they have ended, and then reads a few numbers for each fit.

use std::iter::repeat_n;

use rayon::prelude::*;
use wgpu::Buffer;

use super::course::Course;
use super::increment::finite;
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{self, Strand};
use super::operator::weighing_work;
use super::queue::{Dispatch, Queue};
use super::slots::{MOST_SLOTS, Slots};
use super::store::Store;
use super::subproblem::Iteration;
use super::tiled::between_looks;
use super::work::{FULL_CARD, Work};
use crate::error::{GpuError, Result};
use crate::penalty::Term;
use crate::quadratic::{Draft, Drafting, Drafts, Rates};

/// As in the shaders: the floats of a fit's record, and the phase of a strand that has ended.
const RECORD: usize = 6;
const ENDED: u32 = 4;

/// The most iterations of one draft. The host's rounds take over from there.
const BUDGET: usize = 1024;

/// The turns that a fit can take for each iteration, if every step is shortened all the way.
const TURNS_PER_ITERATION: usize = 12;

/// The iterations of a fit grow as about this power of the distance to the fit before it.
const GROWTH: f64 = 0.3;

/// The linear predictors that one invocation sums, in blocks of four.
const LONGEST_CHUNK: usize = 64;

/// What a link is allowed for each linear predictor.
const LINK: Work = Work { flops: 64, bytes: 24 };

/// f32 cannot tell a score below this share of the null loss to a tenth of its standard error.
const LEAST_SCORE: f64 = 1e-3;

struct Strands<'a> {
    queue: &'a Queue<'a>,
    course: &'a Course<'a>,
    sizes: layout::Course,
    iteration: Iteration,
    slots: Slots,
    /// For each strand, the places of its vectors among those that have slots.
    places: Vec<Vec<usize>>,
    uniform: Buffer,
    states: Buffer,
    tables: Buffer,
    coefficients: Buffer,
    vectors: Buffer,
    results: Buffer,
    /// On rows: the Hessians in the linear predictors, and what the adjoint multiplies.
    of_rows: Option<[Buffer; 2]>,
}

/// The drafts of each path.
pub(super) fn follow(queue: &Queue, store: &mut Store, drafting: Drafting) -> Result<Vec<Drafts>> {
    let course = Course::new(queue, store, drafting)?;
    let budget = drafting
        .paths
        .iter()
        .map(|path| drafting.max_iter / 2 - path.spent)
        .fold(BUDGET, usize::min);
    let mut strands = Strands::new(queue, &course, budget)?;
    strands.run()?;
    strands.drafts(drafting)
}

/// The number of strands in a path that ends soonest on the reference card. More of them fill its tiles and share its
/// dispatches, but each starts its fits from further away.
fn strands_per_path(queue: &Queue, course: &Course) -> usize {
    let (operator, outputs) = (&course.matrix.operator, course.paths[0].problem.loss.outputs());
    let lambdas = course.paths.iter().map(|path| path.lambdas.len()).fold(1, usize::max);
    let seconds = |&count: &usize| {
        let folds = folds_of_vectors(course, count).concat();
        let slots = operator.assign_slots(&folds, queue.shape.widest_tile(), usize::MAX);
        let bytes = operator.bytes_of_tile() * slots.is_live.len();
        let turn = Work { flops: bytes / 2 * slots.width, bytes }.seconds()
            + 4.0 * Rates::REFERENCE.dispatch;
        turn * (lambdas.div_ceil(count) + 1) as f64 * (count as f64).powf(GROWTH)
    };
    let most = lambdas.min(MOST_SLOTS / (course.paths.len() * outputs)).max(1);
    (1..=most).min_by(|a, b| seconds(a).total_cmp(&seconds(b))).unwrap_or(1)
}

/// The Gram matrix that each vector multiplies, with `count` strands in a path: for the training rows, and for the held-out rows.
fn folds_of_vectors(course: &Course, count: usize) -> [Vec<u32>; 2] {
    let (mut folds, is_on_rows) =
        ([Vec::new(), Vec::new()], course.matrix.operator.weights().is_some());
    for (path, &(training, held_out)) in course.paths.iter().zip(&course.grams) {
        let vectors = count.min(path.lambdas.len()) * path.problem.loss.outputs();
        folds[0].extend(repeat_n(training, vectors));
        folds[1].extend(
            held_out.filter(|_| !is_on_rows).into_iter().flat_map(|own| repeat_n(own, vectors)),
        );
    }
    folds
}

impl<'a> Strands<'a> {
    fn new(queue: &'a Queue, course: &'a Course, budget: usize) -> Result<Self> {
        let (paths, operator) = (course.paths, &course.matrix.operator);
        let (stride, lines, outputs) = (
            strands_per_path(queue, course),
            course.matrix.lines(),
            paths[0].problem.loss.outputs(),
        );
        let folds = folds_of_vectors(course, stride);
        let slots = operator.assign_slots(&folds.concat(), queue.shape.widest_tile(), usize::MAX);
        let (count, rows) =
            (folds[0].len() / outputs, operator.weights().map(|own| own.padded_rows));
        let chunks = rows.map_or(0, |rows| {
            let filling = (4 * FULL_CARD).div_ceil(count).min(rows / 16);
            filling.max((rows / 4).div_ceil((LONGEST_CHUNK / outputs).max(1)))
        });
        let fits: usize = paths.iter().map(|path| path.lambdas.len()).sum();
        let is_quadratic = paths
            .chunk_by(|a, b| std::ptr::eq(a.problem, b.problem))
            .all(|own| own[0].problem.penalty.terms.iter().all(Term::is_quadratic));
        let iteration = if is_quadratic { Iteration::Conjugate } else { Iteration::Fista };
        let each = iteration.costs().coordinate_bytes + iteration.costs().motion_bytes + 8;
        let results = queue.zeros("the paths", 4 * fits * (RECORD + lines * outputs))?;
        let coefficients = queue.zeros("the coefficients", each * count * lines * outputs)?;
        let vectors = queue.zeros("the steps", 4 * lines.next_multiple_of(4) * slots.len())?;
        let tables = queue.zeros("the targets", 16 * (chunks * count + course.tables.len()))?;
        queue.write(&tables, chunks * count, &course.tables)?;

        let (mut states, mut places, mut records) = (Vec::new(), Vec::new(), Vec::new());
        let (mut starts, mut later) = (vec![0.0; vectors.size() as usize / 4], folds[0].len()..);
        let moved = |place: u32| if place == 0 { 0 } else { place + (chunks * count) as u32 };
        for ((path, first), grams) in paths.iter().zip(&course.strands).zip(&course.grams) {
            let (start, fits) =
                (course.start(path), records.len()..records.len() + path.lambdas.len());
            records.extend(
                path.lambdas.iter().map(|&lambda| [lambda as f32, 0.0, 0.0, 0.0, 0.0, 0.0]),
            );
            for fit in fits.clone().take(stride) {
                let training = states.len() * outputs;
                let held_out = grams
                    .1
                    .filter(|_| rows.is_none())
                    .and_then(|_| later.next())
                    .unwrap_or(training);
                for &(output, line, value) in &start {
                    starts[slots.place(line, training + output)] = value;
                    starts[slots.place(line, held_out + output)] = value;
                }
                places.push(Vec::from_iter((training..training + outputs).chain([held_out])));
                let [terms, weights, held_out_weights, targets, offsets] = [
                    first.terms,
                    first.weights,
                    first.held_out_weights,
                    first.targets,
                    first.offsets,
                ]
                .map(moved);
                let [slot, held_out_slot, fit, stride, end] =
                    [slots.of_jobs[training], slots.of_jobs[held_out], fit, stride, fits.end]
                        .map(|own| own as u32);
                states.push(Strand {
                    slot,
                    held_out_slot,
                    terms,
                    weights,
                    held_out_weights,
                    targets,
                    offsets,
                    fit,
                    stride,
                    end,
                    ..*first
                });
            }
        }
        queue.write::<[f32; RECORD]>(&results, 0, &records)?;
        if starts.iter().any(|&value| value != 0.0) {
            queue.write(&vectors, 0, &starts)?;
        }
        let (family, parameter) = course.family();
        let [strands, columns, outputs, chunks, points, budget] =
            [count, lines, outputs, chunks, RECORD * fits, budget].map(|own| own as u32);
        let sizes = layout::Course {
            strands,
            slots: slots.len() as u32,
            columns,
            outputs,
            chunks,
            points,
            budget,
            family,
            parameter,
        };
        let of_rows = |rows: usize| queue.zeros("the residuals", 4 * rows * slots.len());
        Ok(Self {
            of_rows: rows
                .map(|rows| Ok::<_, GpuError>([of_rows(rows)?, of_rows(rows)?]))
                .transpose()?,
            uniform: queue.uniform(sizes),
            states: queue.upload("the paths", &states)?,
            queue,
            course,
            sizes,
            iteration,
            slots,
            places,
            tables,
            coefficients,
            vectors,
            results,
        })
    }

    fn run(&mut self) -> Result<()> {
        let (queue, mut submitted) = (self.queue, 0);
        let longest = self.course.paths.iter().map(|path| path.lambdas.len()).fold(0, usize::max);
        let mut turn = self.turn(self.places.len())?;
        while submitted < longest * TURNS_PER_ITERATION * (self.sizes.budget as usize + 1) {
            let count = between_looks(&turn, submitted);
            let [words] = queue.run_and_read((0..count).flat_map(|_| &turn), [&self.states])?;
            submitted += count;
            queue.counts().iterations += count as u64;
            queue.counts().bytes_read +=
                count as u64 * self.course.matrix.operator.bytes_read(&self.slots);
            let states = bytemuck::cast_slice::<_, Strand>(&words).iter().zip(&self.places);
            let live = Vec::from_iter(states.filter(|(state, _)| state.phase != ENDED));
            if let Some((state, _)) =
                live.iter().find(|(state, _)| state.turns as usize != submitted)
            {
                return Err(GpuError::WorkDropped {
                    submitted: submitted as u32,
                    completed: state.turns,
                }
                .into());
            } else if live.is_empty() {
                break;
            } else if self.slots.keep_live(live.iter().flat_map(|own| own.1).copied()) {
                turn = self.turn(live.len())?;
            }
        }
        log::debug!(
            "{} strands in {} slots took {submitted} turns",
            self.places.len(),
            self.slots.len()
        );
        Ok(())
    }

    /// The dispatches of one turn, while this many strands are `live`.
    fn turn(&self, live: usize) -> Result<Vec<Dispatch>> {
        let Self { queue, iteration, sizes, ref slots, .. } = *self;
        let (operator, outputs) = (&self.course.matrix.operator, sizes.outputs as usize);
        let shared =
            [("course", &self.uniform), ("strands", &self.states), ("tables", &self.tables)];
        let (mut product, mut turn) = (operator.forward(queue, slots, &self.vectors)?, Vec::new());
        if let Some([hessians, weighted]) = &self.of_rows {
            let kernel = Kernel::Link { segmented: product.starts.is_some() };
            let predictors = 4 * product.sizes.blocks as usize * outputs * live;
            let work = (LINK + weighing_work(outputs)) * predictors;
            let buffers = [&shared[..], &[("weights", hessians), ("weighted", weighted)]].concat();
            let workgroups = [((sizes.chunks * sizes.strands) as usize).div_ceil(WORKGROUP), 1, 1];
            turn = product.then(queue, kernel, &buffers, workgroups, (work, live * outputs));
            product = operator.adjoint(queue, slots, weighted)?;
        }
        let (invocations, costs) = (queue.shape.following_invocations(), iteration.costs());
        let (segmented, subgroups) = (product.starts.is_some(), queue.has_subgroups);
        let kernel = Kernel::Follow { iteration, segmented, invocations, subgroups };
        // A turn reads each coefficient twice, and writes its motion and its vector.
        let bytes = 2 * costs.coordinate_bytes + 3 * costs.motion_bytes + 8;
        let each = Work { flops: costs.measure_flops + costs.advance_flops, bytes };
        let of_strand = Work {
            flops: 16 * invocations,
            bytes: 2 * size_of::<Strand>() + 16 * sizes.chunks as usize,
        };
        let work = (each * (sizes.columns as usize * outputs) + of_strand) * live;
        let own = [
            ("coefficients", &self.coefficients),
            ("vectors", &self.vectors),
            ("results", &self.results),
        ];
        let workgroups = [sizes.strands as usize, 1, 1];
        turn.extend(product.then(
            queue,
            kernel,
            &[shared, own].concat(),
            workgroups,
            (work, live * outputs),
        ));
        Ok(turn)
    }

    /// Reads the records, and then the points that the host wants. What is not finite is left for its rounds to meet.
    fn drafts(&self, Drafting { paths, review, .. }: Drafting) -> Result<Vec<Drafts>> {
        let (first, length) =
            (self.sizes.points as usize, (self.sizes.columns * self.sizes.outputs) as usize);
        let words = self.queue.read_parts(&self.results, std::slice::from_ref(&(0..first)))?;
        let mut records = words.chunks(RECORD).map(finite);
        let mut all: Vec<Drafts> = Vec::with_capacity(paths.len());
        for (path, &is_scored) in paths.iter().zip(&self.course.is_scored) {
            let least_score = LEAST_SCORE * path.problem.loss.null_loss(path.target);
            let draft = |record: Result<&[f32]>| {
                let record = record.ok().filter(|own| own[5] >= 1.0)?;
                let [loss, score, gap] = [1, 2, 3].map(|at| 2.0 * f64::from(record[at]));
                let held_out = (is_scored && score.min(loss) >= least_score).then_some(score);
                let iterations = (record[5] as usize - 1).min(self.sizes.budget as usize);
                Some(Draft {
                    loss,
                    gap,
                    held_out,
                    nonzeros: record[4] as usize,
                    iterations,
                    ..Draft::default()
                })
            };
            all.push(records.by_ref().take(path.lambdas.len()).map(draft).collect());
        }
        review(paths, &mut all);
        let each = paths
            .iter()
            .zip(&mut all)
            .flat_map(|(path, own)| own.iter_mut().map(move |draft| (path, draft)));
        let wanted = Vec::from_iter(
            each.enumerate().filter(|(_, own)| own.1.as_ref().is_some_and(|own| own.is_wanted)),
        );
        let parts = Vec::from_iter(
            wanted.iter().map(|(fit, _)| first + fit * length..first + (fit + 1) * length),
        );
        let words = if parts.is_empty() {
            Vec::new()
        } else {
            self.queue.read_parts(&self.results, &parts)?
        };
        wanted.into_par_iter().zip(words.par_chunks(length)).for_each(
            |((_, (path, draft)), words)| {
                *draft = draft.take().zip(finite(words).ok()).map(|(draft, values)| {
                    let (point, intercepts) = self.course.point(path, values);
                    Draft { point, intercepts, ..draft }
                });
            },
        );
        Ok(all)
    }
}
