//! Turns the Newton steps of a deviance into the weighted least squares that the shaders solve.
//!
//! The device holds a copy of the working sets' columns, with a column of ones for the intercept. The steps of a path
//! share the Hessian of the middle one. Its diagonal gives each output a problem of its own. A small coupled problem
//! takes its whole Hessian from the host instead.

use std::ops::Range;

use crate::design::{Coupled, Design};
use crate::error::Result;
use crate::matrix::{Columns, Point, Storage};
use crate::problem::ScaledPenalty;
use crate::quadratic::costs::{Costs, largest_side};
use crate::quadratic::{
    Iterate, Job, JobState, Method, Model, Operator, QuadraticModel, Restricted, Trend, WorkingSet,
};
use crate::simd::{add_scaled, sum};

/// Up to this many features are all taken. They cost a device less than uploading again.
const FEW_FEATURES: usize = 512;

/// A whole Hessian is formed if it costs the host at most this many steps, or if the steps are slow without it.
const CHEAP_HESSIAN: f64 = 16.0;

/// Solves jobs of squares, whose designs are on these columns if there are any. The flag says that they have changed.
pub(super) type Solve<'s> = dyn FnMut(Option<(&Design, bool)>, &[Job]) -> Result<Vec<Iterate>> + 's;

/// The columns that the device holds for all the paths, and the centres that they were copied with.
#[derive(Default)]
pub(super) struct Newton(Option<(Columns, Vec<f64>)>);

/// Places that the device solves apart from the others.
struct Block<'a> {
    places: Range<usize>,
    design: Design<'a>,
    penalty: ScaledPenalty<'a>,
    /// For each of its outputs, the factor from a coefficient to its variable. It is a power of two, so bounds stay exact.
    scales: Vec<f64>,
    /// The design's weights sum to 1, so its problem is the step's divided by this.
    unit: f64,
}

impl Newton {
    pub fn advance(
        &mut self,
        jobs: &[Job],
        method: Method,
        solve: &mut Solve,
    ) -> Result<Vec<Iterate>> {
        let design = jobs[0].model.design;
        let working_set =
            |jobs: &[Job]| match design.columns() <= FEW_FEATURES || design.is_from_moments() {
                true => WorkingSet::all(&jobs[0]).coefficients,
                false => method.working_set(jobs).coefficients,
            };
        let paths = Vec::from_iter(
            jobs.chunk_by(|a, b| a.path == b.path).map(|jobs| (jobs, working_set(jobs))),
        );
        let mut has_changed = false;
        if let Some(rows) = design.rows_in_memory() {
            let mut is_wanted = vec![false; design.columns()];
            paths
                .iter()
                .flat_map(|path| &path.1)
                .for_each(|&k| is_wanted[jobs[0].model.feature(k)] = true);
            is_wanted[0] |= !is_wanted.contains(&true);
            let (copy, centre) = self.0.get_or_insert_with(|| {
                let has_ones =
                    jobs[0].newton.is_some_and(|step| !step.intercept_gradient.is_empty());
                let is_single = (0..design.columns()).all(|k| design.suits_f32(k));
                (Columns::new(rows.x, has_ones, is_single), design.features.centre.clone())
            });
            has_changed = copy.cover(
                rows.x,
                centre,
                &Vec::from_iter((0..design.columns()).filter(|&k| is_wanted[k])),
            );
        }
        let storage = self.0.as_ref().map(|own| own.0.storage());
        let held = storage.as_deref().map(|x| Design::of_rows(x, vec![1.0; x.rows()], false).0);
        let mut iterates = Vec::with_capacity(jobs.len());
        for (jobs, wanted) in paths {
            let (costs, middle) = (Costs::of(jobs, &wanted, false), &jobs[jobs.len() / 2]);
            let is_affordable =
                costs.renewal <= CHEAP_HESSIAN || middle.newton.is_some_and(|step| step.is_slow());
            let has_coupling = middle.coupled() != Coupled::Nothing
                && is_affordable
                && wanted.len() + middle.model.outputs <= largest_side(&jobs[0]);
            let (problem, blocks) = match (&self.0, &storage) {
                (Some(copy), Some(x)) if !has_coupling => on_columns(middle, copy, &**x),
                _ => with_whole_hessian(jobs, &wanted, &costs),
            };
            let mut solve = |own: &[Job]| {
                solve(held.as_ref().map(|held| (held, std::mem::take(&mut has_changed))), own)
            };
            iterates.extend(step(jobs, &problem, &blocks, &mut solve)?);
            let own = iterates.len() - jobs.len() + jobs.len() / 2;
            iterates[own].had_own_hessian = has_coupling || middle.coupled() == Coupled::Nothing;
        }
        Ok(iterates)
    }
}

fn with_whole_hessian<'a>(
    jobs: &[Job<'a>],
    wanted: &[usize],
    costs: &Costs,
) -> (Restricted<'a>, Vec<Block<'a>>) {
    let (mut operator, model) = (Operator::default(), jobs[0].model);
    operator.renew(jobs, costs);
    let (problem, hessian) = operator.cover(&jobs[0], wanted, false);
    let gram = hessian.gram().expect("the working set is small enough for one");
    let design = Design::of_gram(gram.as_ref(), model.design.rows * model.outputs);
    let block = Block::new(&problem, 0..problem.len(), design, vec![1.0], 1.0);
    (problem, vec![block])
}

/// The Hessian is the diagonal of this job's.
fn on_columns<'a>(
    job: &Job<'a>,
    (copy, centre): &(Columns, Vec<f64>),
    x: &'a dyn Storage,
) -> (Restricted<'a>, Vec<Block<'a>>) {
    let (step, design) = (job.newton.expect("it is a Newton step"), job.model.design);
    let (mut coefficients, mut shifts) = (Vec::new(), Vec::new());
    for output in 0..job.model.outputs {
        if output < step.intercept_gradient.len() {
            coefficients.push(job.penalty.terms.len() + output);
            shifts.push(0.0);
        }
        coefficients.extend(copy.features().iter().map(|k| output * design.columns() + k));
        shifts.extend(
            copy.features().iter().map(|&k| copy.centre_of(centre[k]) - design.features.centre[k]),
        );
    }
    let problem = Restricted::new(job, coefficients, Vec::new(), shifts);
    let weights = &design.rows_in_memory().expect("its columns were copied").weights;
    let (width, diagonals) = (x.columns(), Vec::from_iter(step.curvature.row_weights(weights)));
    let block = |places, weights: Vec<f64>, scales| {
        let unit = sum(&weights);
        Block::new(&problem, places, Design::of_rows(x, weights, false).0, scales, unit)
    };
    // Classes that share a norm are one block, with the same weights but for a factor each.
    let blocks =
        if problem.norms.iter().any(|members| members[members.len() - 1] - members[0] >= width) {
            let mut weights = vec![0.0; x.rows()];
            diagonals
                .iter()
                .for_each(|own| add_scaled(&mut weights, (job.model.outputs as f64).recip(), own));
            let scale = |own: &Vec<f64>| {
                (0.5 * (sum(own) / sum(&weights)).log2()).round().clamp(-8.0, 8.0).exp2()
            };
            let scales = diagonals.iter().map(scale).collect();
            vec![block(0..problem.len(), weights, scales)]
        } else {
            let of_output = |(output, own): (usize, Vec<f64>)| {
                block(output * width..(output + 1) * width, own, vec![1.0])
            };
            diagonals.into_iter().enumerate().map(of_output).collect()
        };
    (problem, blocks)
}

impl<'a> Block<'a> {
    fn new(
        problem: &Restricted<'a>,
        places: Range<usize>,
        design: Design<'a>,
        scales: Vec<f64>,
        unit: f64,
    ) -> Self {
        let term = |(index, place): (usize, usize)| {
            problem.term(place).in_units(scales[index / design.columns()])
        };
        let penalty = ScaledPenalty::of_terms(places.clone().enumerate().map(term).collect());
        Self { places, design, penalty, scales, unit }
    }

    fn scale(&self, index: usize) -> f64 {
        self.scales[index / self.design.columns()]
    }

    /// A model's anchor and its gradient, in the block's variables.
    fn anchor(&self, model: &Model) -> (Point, Vec<f64>) {
        let (anchor, gradient) =
            (&model.anchor[self.places.clone()], &model.gradient[self.places.clone()]);
        let point = Point::ascending(
            anchor.iter().enumerate().map(|(k, value)| (k, value * self.scale(k))),
        );
        (
            point,
            gradient
                .iter()
                .enumerate()
                .map(|(k, slope)| slope / (self.scale(k) * self.unit))
                .collect(),
        )
    }
}

/// Solves each job on each block.
fn step(
    jobs: &[Job],
    problem: &Restricted,
    blocks: &[Block],
    solve: &mut dyn FnMut(&[Job]) -> Result<Vec<Iterate>>,
) -> Result<Vec<Iterate>> {
    let models = Vec::from_iter(jobs.iter().map(|job| problem.model(job)));
    let state = |job: &Job| JobState {
        tol: job.newton.map_or(1.0, |step| step.share) * job.error / blocks.len() as f64,
        // Each job has an anchor of its own, as after a first round.
        rounds: 1,
        iterations_left: job.state.iterations_left,
        round_length: job.state.round_length,
        ..JobState::default()
    };
    let states = Vec::from_iter(jobs.iter().map(state));
    let anchors = Vec::from_iter(
        blocks.iter().flat_map(|block| models.iter().map(|model| block.anchor(model))),
    );
    let job = |index: usize| {
        let (path, own) = (index / jobs.len(), index % jobs.len());
        let (Block { design, penalty, scales, unit, .. }, (anchor, gradient)) =
            (&blocks[path], &anchors[index]);
        let Model { lambda, loss, scale, .. } = models[own];
        let (value, scale) = (loss.max(0.0) / unit, scale / unit);
        let model = QuadraticModel {
            design,
            outputs: scales.len(),
            anchor,
            value,
            gradient,
            null_loss: scale,
        };
        let (error, trend, state) = (jobs[own].error, Trend::default(), &states[own]);
        Job {
            path,
            model,
            penalty,
            lambda: lambda / unit,
            error,
            scale,
            trend,
            newton: None,
            state,
        }
    };
    let solved = solve(&Vec::from_iter((0..anchors.len()).map(job)))?;
    let iterate = |(own, model): (usize, &Model)| {
        let (mut values, mut iterations) = (vec![0.0; problem.len()], 0);
        for (block, iterate) in blocks.iter().zip(solved[own..].iter().step_by(jobs.len())) {
            iterate
                .point
                .iter()
                .for_each(|(k, value)| values[block.places.start + k] = value / block.scale(k));
            iterations = iterations.max(iterate.iterations);
        }
        problem.iterate(&model.anchor, &values, iterations)
    };
    Ok(models.iter().enumerate().map(iterate).collect())
}
