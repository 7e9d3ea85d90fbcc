//! What a path keeps from one round of Newton steps to the next.

use std::sync::Arc;

use super::acceleration::Latest;
use super::descent::Aim;
use super::hessian::Hessian;
use super::restricted::Restricted;
use super::round::{Device, Round};
use crate::backend::{Job, WorkingSet};
use crate::error::Result;
use crate::loss::{Deviance, Evaluation, RowSource};
use crate::matrix::{Columns, Storage};
use crate::problem::{LossBound, Objective};
use crate::route::Route;
use crate::solve::running::{Advanced, RunningFit};

/// Memory that the paths may take whatever the size of the input, in bytes.
const SPARE_MEMORY: usize = 64 << 20;

/// The most paths that are solved together.
const PATHS_TOGETHER: usize = 16;

/// A matrix with up to so many values stays in the cache, and is solved to more digits than are asked for.
const SMALL: usize = 1 << 18;

/// Increments are evaluated in f32 only if the columns' deviations and the loss are within this factor of 1, and until a
/// fit has taken so many rounds.
const SINGLE_RANGE: f64 = 1e10;
const SINGLE_ROUNDS: usize = 5;

/// The share of the tolerance that a round aims at, and what each failed check multiplies that by.
const MARGIN: f64 = 0.7;
const TIGHTER: f64 = 0.2;

/// A first round stops here at the latest. Further on, rounding would hide that classes are separated.
const FIRST_GOAL: f64 = 1e-9;

/// The zeros that a round may always bring in. A second round costs more than they do.
const LEAST_ROOM: usize = 256;

/// A GPU takes all of up to so many features. They cost it less than uploading and checking again.
const ALL_ON_DEVICE: usize = 512;

/// While features are missing from the working set, the error need only fall by this factor.
const PARTIAL: f64 = 1e-2;

pub(in crate::solve) struct NewtonPath<'a> {
    deviance: &'a Deviance<'a>,
    /// Every feature that the path has used, in the order that they came, and their columns.
    features: Vec<usize>,
    columns: Option<Columns>,
    hessian: Hessian<'a>,
    latest: Latest<Arc<Evaluation>>,
}

/// How many paths there is memory for, as each may copy the whole matrix.
pub(in crate::solve) fn paths_together(deviance: &Deviance) -> usize {
    // A pass over partitions takes all the workers.
    let RowSource::InMemory(rows) = &deviance.rows else { return 1 };
    let x = rows.x;
    let copy = if x.as_sparse().is_some() { x.bytes() } else { 4 * x.entries() };
    let side = x.columns().min(2 * x.rows());
    let grams = (16 * deviance.outputs * side * side).min(SPARE_MEMORY);
    let vectors = 8 * 16 * x.rows() * deviance.outputs;
    ((SPARE_MEMORY + x.bytes()) / (copy + grams + vectors)).clamp(1, PATHS_TOGETHER)
}

impl<'a> NewtonPath<'a> {
    pub fn new(deviance: &'a Deviance<'a>) -> Self {
        let (features, latest) = (Vec::new(), Latest(Vec::new()));
        Self { deviance, features, columns: None, hessian: Hessian::default(), latest }
    }

    /// Takes the path's fits, which come by falling `λ`, as far as their working set allows.
    pub fn advance(
        &mut self,
        fits: &[RunningFit<'a>],
        mut device: Device<'_, 'a>,
    ) -> Result<Vec<Advanced>> {
        let jobs: Vec<Job> = fits.iter().map(RunningFit::job).collect();
        // An overflow is no fault of a device.
        device.gpu.take_if(|_| fits.iter().any(|fit| !fit.certificate.objective.is_finite()));
        let rounds = fits.iter().map(|fit| fit.state.rounds).fold(0, usize::max);
        let (mut is_complete, mut is_small, mut is_single, mut memory) =
            (true, false, false, SPARE_MEMORY);
        if let RowSource::InMemory(rows) = &self.deviance.rows {
            let mut wanted = WorkingSet::with_room(&jobs, LEAST_ROOM);
            if device.gpu.is_some() && rows.x.columns() <= ALL_ON_DEVICE {
                wanted = WorkingSet { features: (0..rows.x.columns()).collect(), complete: true };
            }
            let may_be_single = rounds < SINGLE_ROUNDS && self.is_moderate(fits[0].objective);
            is_complete = wanted.complete;
            is_small = rows.x.entries() * self.deviance.outputs <= SMALL;
            is_single = may_be_single && (!is_small || device.gpu.is_some());
            memory += rows.x.bytes() / 2;
            self.cover(rows.x, &wanted.features, may_be_single && !is_small);
        } else {
            self.features = (0..self.deviance.design.columns()).collect();
        }
        if is_single {
            Route::NewtonInF32.log();
        }
        let problem = Restricted::new(
            fits[0].objective,
            self.deviance,
            self.columns.as_ref(),
            &self.features,
        );

        let aim = |(fit, job): (&RunningFit, &Job)| {
            let mut goal = MARGIN
                * fit.state.tol
                * TIGHTER.powi(fit.state.rounds.saturating_sub(1).min(20) as i32);
            if fit.state.rounds == 0 {
                goal = goal.max(FIRST_GOAL);
            }
            if !is_complete && fits.len() == 1 {
                goal = goal.max(PARTIAL * job.error.min(PARTIAL));
            }
            Aim {
                lambda: job.lambda,
                goal,
                scale: job.scale,
                loss: LossBound::of(fit.objective, &fit.evaluation),
                is_single,
                is_polished: is_small && is_complete,
                iterations: fit.state.iterations_left,
            }
        };
        let aims: Vec<Aim> = fits.iter().zip(&jobs).map(aim).collect();
        let known =
            self.latest.0.iter().filter_map(|(lambda, at)| Some((*lambda, problem.sample_of(at)?)));
        let latest = Latest(known.collect());

        Round { problem: &problem, hessian: &mut self.hessian, latest, device, memory, is_single }
            .run(fits, &aims)
    }

    /// Keeps a checked iterate, to predict later fits from.
    pub fn record(&mut self, fit: &RunningFit) {
        self.latest.record(fit.objective.lambda, fit.evaluation.clone());
    }

    /// Whether the sizes of the problem are well within the range of f32.
    fn is_moderate(&self, objective: Objective) -> bool {
        let mut sizes =
            self.deviance.design.deviation.iter().copied().chain([objective.null_loss()]);
        sizes.all(|size| size == 0.0 || (SINGLE_RANGE.recip()..SINGLE_RANGE).contains(&size))
    }

    /// Copies the columns of these coefficients that it lacks.
    fn cover(&mut self, x: &dyn Storage, coefficients: &[usize], is_single: bool) {
        let Deviance { design, has_intercept, .. } = self.deviance;
        if self.columns.take_if(|columns| columns.is_single() && !is_single).is_some() {
            self.features.clear();
            self.hessian = Hessian::default();
        }

        let columns =
            self.columns.get_or_insert_with(|| Columns::new(x, *has_intercept, is_single));
        let mut is_new = vec![false; design.columns()];
        coefficients.iter().for_each(|k| is_new[k % design.columns()] = true);
        is_new[0] |= coefficients.is_empty();
        self.features.iter().for_each(|&k| is_new[k] = false);
        let new: Vec<usize> = (0..design.columns()).filter(|&k| is_new[k]).collect();
        if !new.is_empty() {
            columns.extend(x, &design.features.centre, &new);
            self.features.extend(new);
            self.hessian.widen();
        }
    }
}
