//! Follows whole paths on the device. A *strand* is every n-th `λ` of one path, and a *turn* is one product for every strand.
//! The host only looks now and then whether they have ended, and then reads a few numbers for each fit.

use std::iter::repeat_n;

use wgpu::Buffer;

use super::adapter::KernelShape;
use super::context::Context;
use super::course::{Course, family_of};
use super::grams::gram_bytes;
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{self, Strand};
use super::operator::weighing_work;
use super::queue::{Dispatch, Queue};
use super::records::{RECORD, read_drafts};
use super::slots::{MOST_SLOTS, Slots};
use super::store::Store;
use super::subproblem::Iteration;
use super::tiled::between_looks;
use super::work::{FULL_CARD, Work};
use super::working_sets::{MOST_ITERATIONS, WorkingSets, most_bytes, most_room};
use crate::error::{GpuError, Result};
use crate::penalty::Term;
use crate::problem::Path;
use crate::quadratic::{Drafting, Drafts, Rates};

/// As in the shaders: the phase of a strand that has ended.
const ENDED: u32 = 4;

/// The turns that a fit can take for each iteration, if every step is shortened all the way.
const TURNS_PER_ITERATION: usize = 12;

/// The iterations of a fit grow as about this power of the distance to the fit before it.
const GROWTH: f64 = 0.3;

/// The linear predictors that one invocation sums, in blocks of four.
const LONGEST_CHUNK: usize = 64;

/// A few strands would take longer to add up more partial sums than these than a dispatch on the whole device does.
const FEW_PARTS: u32 = 8;

/// What the shaders keep of a coefficient, at most.
const COEFFICIENT_BYTES: usize = 112;

/// The most that the points of the paths take, since the host may want them all.
const POINT_BYTES: usize = 64 << 20;

/// What a link is allowed for each linear predictor.
const LINK: Work = Work { flops: 64, bytes: 24 };

struct Strands<'a> {
    queue: &'a Queue<'a>,
    course: &'a Course<'a>,
    sizes: layout::Course,
    iteration: Iteration,
    slots: Slots,
    /// For each strand, the places of its vectors among those that have slots.
    places: Vec<Vec<usize>>,
    buffers: Buffers,
}

struct Buffers {
    uniform: Buffer,
    states: Buffer,
    tables: Buffer,
    coefficients: Buffer,
    vectors: Buffer,
    results: Buffer,
    /// On rows: the Hessians in the linear predictors, and what the adjoint multiplies.
    of_rows: Option<[Buffer; 2]>,
}

/// The most paths like this one that are followed at a time.
pub(super) fn most_paths(context: &Context, path: &Path) -> usize {
    let points = 4 * path.lambdas.len() * (RECORD + path.problem.penalty.terms.len());
    most_strands(context, path).min(POINT_BYTES / points).max(1)
}

/// The drafts of each path.
pub(super) fn follow(queue: &Queue, store: &mut Store, drafting: Drafting) -> Result<Vec<Drafts>> {
    let course = Course::new(queue, store, drafting)?;
    let (mut strands, working_sets) = Strands::new(queue, store, &course)?;
    strands.run(working_sets)?;
    read_drafts(queue, &course, &strands.buffers.results, drafting)
}

/// The most strands of paths like this one that the buffers are likely to hold.
fn most_strands(context: &Context, path: &Path) -> usize {
    let (loss, count) = (path.problem.loss, path.problem.penalty.terms.len());
    let predictors =
        loss.features().rows_in_memory().map_or(0, |rows| rows.x.rows()) * loss.outputs();
    let each = (COEFFICIENT_BYTES * count)
        .max(4 * predictors)
        .max(gram_bytes(most_room(context, path.problem)));
    let most = most_bytes(context) / each;
    let widest = context.shape.widest_tile();
    (if most > widest { most - most % widest } else { most })
        .min(MOST_SLOTS / path.problem.loss.outputs())
        .max(1)
}

/// The number of strands in a path that ends soonest on the reference card. More of them fill it and share its
/// dispatches, but each starts its fits from further away.
fn strands_per_path(queue: &Queue, course: &Course) -> usize {
    let operator = &course.matrix.operator;
    let lambdas = course.paths.iter().map(|path| path.lambdas.len()).fold(1, usize::max);
    // A workgroup reads its strand's coefficients, and a few times the Gram matrix of any working set.
    let problem = course.paths[0].problem;
    let bytes =
        COEFFICIENT_BYTES * problem.penalty.terms.len() + 4 * gram_bytes(most_room(queue, problem));
    let of_strand =
        Work { flops: 0, bytes: if queue.shape == KernelShape::Software { 0 } else { bytes } };
    let seconds = |&count: &usize| {
        let folds = folds_of_vectors(course, count).concat();
        let slots = operator.assign_slots(&folds, queue.shape.widest_tile(), usize::MAX);
        let bytes = operator.bytes_of_tile() * slots.is_live.len();
        let strands = count * course.paths.len();
        let own =
            (of_strand * strands).on_a_full_card(strands * queue.shape.following_invocations());
        let turn = (Work { flops: bytes / 2 * slots.width, bytes } + own).seconds()
            + 4.0 * Rates::REFERENCE.dispatch;
        turn * (lambdas.div_ceil(count) + 1) as f64 * (count as f64).powf(GROWTH)
    };
    let most = lambdas.min(most_strands(queue, &course.paths[0]) / course.paths.len()).max(1);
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

/// The state that each strand begins in, with the places of its vectors among those that have slots, and all those vectors.
fn begin(
    course: &Course,
    slots: &Slots,
    [stride, training_vectors]: [usize; 2],
) -> (Vec<Strand>, Vec<Vec<usize>>, Vec<f32>) {
    let (outputs, is_on_rows) =
        (course.paths[0].problem.loss.outputs(), course.matrix.operator.weights().is_some());
    let mut vectors = vec![0.0; course.matrix.lines().next_multiple_of(4) * slots.len()];
    let (mut states, mut places, mut later, mut end) = (vec![], vec![], training_vectors.., 0);
    for ((path, &first), grams) in course.paths.iter().zip(&course.strands).zip(&course.grams) {
        let (start, fits) = (course.start(path), end..end + path.lambdas.len());
        end = fits.end;
        for fit in fits.take(stride) {
            let training = states.len() * outputs;
            let held_out =
                grams.1.filter(|_| !is_on_rows).and_then(|_| later.next()).unwrap_or(training);
            for &(output, line, value) in &start {
                [training, held_out]
                    .into_iter()
                    .for_each(|own| vectors[slots.place(line, own + output)] = value);
            }
            places.push(Vec::from_iter((training..training + outputs).chain([held_out])));
            let [slot, held_out_slot, fit, stride, end] =
                [slots.of_jobs[training], slots.of_jobs[held_out], fit, stride, end]
                    .map(|own| own as u32);
            states.push(Strand { slot, held_out_slot, fit, stride, end, ..first });
        }
    }
    (states, places, vectors)
}

impl<'a> Strands<'a> {
    fn new(
        queue: &'a Queue,
        store: &mut Store,
        course: &'a Course,
    ) -> Result<(Self, Option<WorkingSets>)> {
        let (paths, operator, lines) =
            (course.paths, &course.matrix.operator, course.matrix.lines());
        let (stride, outputs) = (strands_per_path(queue, course), paths[0].problem.loss.outputs());
        let folds = folds_of_vectors(course, stride);
        let slots = operator.assign_slots(&folds.concat(), queue.shape.widest_tile(), usize::MAX);
        let (count, rows) =
            (folds[0].len() / outputs, operator.weights().map(|own| own.padded_rows));
        let chunks = rows.map_or(0, |rows| {
            let filling = (4 * FULL_CARD).div_ceil(count).min(rows / 16);
            filling.max((rows / 4).div_ceil((LONGEST_CHUNK / outputs).max(1)))
        });
        let mut problems = paths.chunk_by(|a, b| std::ptr::eq(a.problem, b.problem));
        let is_quadratic =
            problems.all(|own| own[0].problem.penalty.terms.iter().all(Term::is_quadratic));
        let iteration = if is_quadratic { Iteration::Conjugate } else { Iteration::Fista };
        let each = iteration.costs().coordinate_bytes + iteration.costs().motion_bytes + 12;
        let results = queue.zeros("the paths", 4 * course.fits() * (RECORD + lines * outputs))?;
        let coefficients = queue.zeros("the coefficients", each * count * lines * outputs)?;
        let tables = queue.zeros("the targets", 16 * (course.tables.len() + chunks * count))?;
        let of_rows = |rows: usize| queue.zeros("the residuals", 4 * rows * slots.len());
        let of_rows =
            rows.map(|rows| Ok::<_, GpuError>([of_rows(rows)?, of_rows(rows)?])).transpose()?;
        let hessians = of_rows.as_ref().map(|own| (&own[0], slots.len()));
        let sets = WorkingSets::new((queue, store), course, iteration, (&folds[0], hessians))?;

        let (states, places, starts) = begin(course, &slots, [stride, folds[0].len()]);
        let vectors = queue.zeros("the steps", size_of_val(&starts[..]))?;
        queue.write(
            &vectors,
            0,
            if starts.iter().any(|&own| own != 0.0) { &starts } else { &[] },
        )?;
        let record = |&lambda: &f64| [lambda as f32, 0.0, 0.0, 0.0, 0.0, 0.0];
        queue.write(
            &results,
            0,
            &Vec::from_iter(paths.iter().flat_map(|path| path.lambdas).map(record)),
        )?;
        queue.write(&tables, 0, &course.tables)?;
        let sizes = layout::Course {
            strands: count as u32,
            slots: slots.len() as u32,
            columns: lines as u32,
            outputs: outputs as u32,
            chunks: chunks as u32,
            sums: course.tables.len() as u32,
            points: (RECORD * course.fits()) as u32,
            budget: course.budget as u32,
            room: sets.as_ref().map_or(0, |own| own.room as u32),
            squares: sets.as_ref().map_or(0, |own| own.squares as u32),
            inner: MOST_ITERATIONS as u32,
            family: family_of(&paths[0]).0,
        };
        let (uniform, states) = (queue.uniform(sizes), queue.upload("the paths", &states)?);
        let buffers = Buffers { uniform, states, tables, coefficients, vectors, results, of_rows };
        Ok((Self { queue, course, sizes, iteration, slots, places, buffers }, sets))
    }

    fn run(&mut self, mut sets: Option<WorkingSets>) -> Result<()> {
        let Self { queue, course, ref buffers, .. } = *self;
        let shared = [
            ("course", &buffers.uniform),
            ("strands", &buffers.states),
            ("coefficients", &buffers.coefficients),
        ];
        let of_points = [("tables", &buffers.tables), ("vectors", &buffers.vectors)];
        let sizes = (course.matrix.lines(), queue.shape.following_invocations());
        let of_sets = sets
            .as_ref()
            .map_or(Ok(Vec::new()), |own| own.dispatches(queue, shared, of_points, sizes))?;
        let longest = course.paths.iter().map(|path| path.lambdas.len()).fold(0, usize::max);
        let (mut turn, mut submitted) = (self.turn(self.places.len())?, 0);
        while submitted < longest * TURNS_PER_ITERATION * (course.budget + 1) {
            let count = between_looks(&turn, submitted);
            let turns = (0..count).flat_map(|_| turn.iter().chain(&of_sets));
            let [words] = queue.run_and_read(turns, [&self.buffers.states])?;
            submitted += count;
            queue.counts().iterations += count as u64;
            queue.counts().bytes_read +=
                count as u64 * course.matrix.operator.bytes_read(&self.slots);
            let states: &[Strand] = bytemuck::cast_slice(&words);
            sets.iter_mut().for_each(|sets| sets.count(queue, &of_sets, states));
            let live =
                Vec::from_iter(states.iter().zip(&self.places).filter(|own| own.0.phase != ENDED));
            if let Some(completed) =
                live.iter().map(|own| own.0.turns).find(|&own| own as usize != submitted)
            {
                return Err(GpuError::WorkDropped { submitted: submitted as u32, completed }.into());
            } else if live.is_empty() {
                break;
            } else if self.slots.keep_live(live.iter().flat_map(|own| own.1).copied()) {
                turn = self.turn(live.len())?;
            }
        }
        log::debug!("{:?} took {submitted} turns", self.sizes);
        Ok(())
    }

    /// The dispatches of one turn, while this many strands are `live`.
    fn turn(&self, live: usize) -> Result<Vec<Dispatch>> {
        let Self { queue, iteration, sizes, ref slots, buffers: ref own, .. } = *self;
        let (operator, outputs) = (&self.course.matrix.operator, sizes.outputs as usize);
        let shared = [("course", &own.uniform), ("strands", &own.states), ("tables", &own.tables)];
        let (mut product, mut turn) = (operator.forward(queue, slots, &own.vectors)?, Vec::new());
        if let Some([hessians, weighted]) = &own.of_rows {
            let kernel = Kernel::Link { segmented: product.starts.is_some() };
            let predictors = 4 * product.sizes.blocks as usize * outputs * live;
            let work = (LINK + weighing_work(outputs)) * predictors;
            let buffers = [&shared[..], &[("weights", hessians), ("weighted", weighted)]].concat();
            let workgroups = [((sizes.chunks * sizes.strands) as usize).div_ceil(WORKGROUP), 1, 1];
            turn = product.then(queue, kernel, &buffers, workgroups, (work, live * outputs));
            product = operator.adjoint(queue, slots, weighted)?;
        }
        let (invocations, costs) = (queue.shape.following_invocations(), iteration.costs());
        if live * invocations < FULL_CARD && product.sizes.vectors > FEW_PARTS {
            product = product.collected(queue)?;
        }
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
        let of_fits = [
            ("coefficients", &own.coefficients),
            ("vectors", &own.vectors),
            ("results", &own.results),
        ];
        let workgroups = [sizes.strands as usize, 1, 1];
        turn.extend(product.then(
            queue,
            kernel,
            &[shared, of_fits].concat(),
            workgroups,
            (work, live * outputs),
        ));
        Ok(turn)
    }
}
