//! Finds the working sets on the device, so that the host has to check each fit only about once.
//!
//! Some of a path's fits are solved roughly. The device then computes their whole gradients in f32,
//! features that want to move are added, and so on until few do. The fits in between take the features
//! of their neighbours, and start between them. A wrong number here can only cost a round.

use std::borrow::Cow;

use rayon::prelude::*;

use super::routes::Router;
use super::subproblem::Subproblem;
use crate::error::Result;
use crate::matrix::{Point, union};
use crate::quadratic::{Iterate, Job, Method, QuadraticModel, WorkingSet};

/// On a smaller matrix, a check by the host costs less than asking the device.
const FEW_ENTRIES: usize = 1 << 17;

/// The distance along a path between two fits that are solved roughly.
const SPACING: usize = 8;

/// A working set may gain an eighth of the features at once: up to `LEAST_ROOM`, or as long as their
/// columns have at most `CHEAP_ENTRIES`, so that a product with them costs no more than its dispatches.
const LEAST_ROOM: usize = 250;
const CHEAP_ENTRIES: usize = 1 << 18;

const MOST_PASSES: usize = 16;

/// A rough solve that takes more iterations meets nearly dependent columns, and the host's checks
/// have to take over.
const ROUGH_BUDGET: usize = 400;

/// A working set has settled once a pass adds less than this share to it.
const SETTLED: f64 = 0.1;

/// A fit whose working set is being found.
struct RoughFit<'a> {
    /// Its place among the jobs.
    index: usize,
    job: Job<'a>,
    point: Point,
    gradient: Cow<'a, [f64]>,
    /// Whether that has only the digits of f32.
    is_from_device: bool,
    features: Cow<'a, [usize]>,
    iterations: usize,
    is_settled: bool,
}

/// How working sets are chosen.
#[derive(Clone, Copy)]
struct Chooser<'a> {
    /// Every feature.
    all: &'a [usize],
    method: Method<'a>,
    /// Whether the device is short of memory, so that working sets have to stay small.
    is_short: bool,
}

/// Advances some jobs by one round.
pub(super) fn advance(router: &mut Router, jobs: &[Job]) -> Result<Vec<Iterate>> {
    let all: Vec<usize> = (0..jobs[0].penalty.terms.len()).collect();
    let chooser = Chooser { all: &all, method: router.method, is_short: router.store.is_short };
    // The columns of Newton's steps are a working set already.
    let mut rough = if router.store.held.is_some() { Vec::new() } else { chooser.rough_fits(jobs) };
    for _ in 0..MOST_PASSES {
        let mut open: Vec<&mut RoughFit> = rough.iter_mut().filter(|fit| fit.goes_on()).collect();
        if open.is_empty() {
            break;
        }
        improve_sets(router, chooser, &mut open)?;
    }

    sharpen_gradients(&mut rough);

    let subproblem = |index: usize| chooser.subproblem(jobs, index, &rough);
    let problems: Vec<Subproblem> =
        (0..jobs.len()).into_par_iter().with_min_len(SPACING).map(subproblem).collect();

    let mut iterates = router.solve(&problems)?;
    rough.iter().for_each(|fit| iterates[fit.index].iterations += fit.iterations);
    Ok(iterates)
}

/// Solves roughly on the working sets, and chooses them again.
fn improve_sets<'a>(
    router: &mut Router,
    chooser: Chooser<'a>,
    fits: &mut [&mut RoughFit<'a>],
) -> Result<()> {
    let problems: Vec<Subproblem> =
        fits.par_iter().map(|fit| fit.subproblem(chooser.method)).collect();
    let iterates = router.solve(&problems)?;
    for (fit, iterate) in fits.iter_mut().zip(iterates) {
        fit.point = iterate.point;
        fit.iterations += iterate.iterations;
        fit.is_settled = iterate.iterations == ROUGH_BUDGET;
    }
    let is_from_device = !router.folds[0].is_sparse() && !router.store.is_short;
    let products =
        if is_from_device { products_on_device(router, fits)? } else { products_on_host(fits) };
    fits.par_iter_mut().zip(products).for_each(|(fit, mut gradient)| {
        let at_anchor = fit.job.model.gradient;
        gradient
            .iter_mut()
            .zip(at_anchor)
            .for_each(|(product, slope)| *product = slope + 2.0 * *product);
        (fit.gradient, fit.is_from_device) = (gradient.into(), is_from_device);
        let (features, is_complete) = chooser.working_set(&fit.moved_job());
        let added = union(&features, &fit.features).len() - fit.features.len();
        let has_all = features.len() == chooser.all.len();
        fit.is_settled |=
            has_all || (is_complete && added as f64 <= SETTLED * features.len() as f64);
        fit.features = features;
    });
    Ok(())
}

/// `G·(point − anchor)` for each fit.
fn products_on_host(fits: &[&mut RoughFit]) -> Vec<Vec<f64>> {
    let products = |own: &[&mut RoughFit]| {
        let moves: Vec<Point> = own.iter().map(|fit| fit.moved()).collect();
        own[0].job.model.design.gram_products(&moves)
    };
    fits.chunk_by(|a, b| a.has_design_of(b)).flat_map(products).collect()
}

/// The same on a device that holds a dense matrix whole.
fn products_on_device(router: &mut Router, fits: &[&mut RoughFit]) -> Result<Vec<Vec<f64>>> {
    let whole = router.store.whole(router.queue, router.folds)?;
    let designs = || fits.iter().map(|fit| fit.job.model.design);
    let (mut vectors, mut sizes) = (Vec::new(), Vec::new());
    for (moved, design) in fits.iter().map(|fit| fit.moved()).zip(designs()) {
        let size = moved.absolute_dot(&design.deviation).max(f64::MIN_POSITIVE);
        let entry = |(k, value): (usize, f64)| (k, (value * whole.unit(k, design) / size) as f32);
        vectors.push(moved.iter().map(entry).collect());
        sizes.push((size, design));
    }
    let folds: Vec<u32> = designs().map(|design| whole.fold_of(design)).collect();
    let products = whole.operator.products(router.queue, whole.features.len(), &folds, &vectors)?;
    let unscale = |(product, (size, design)): (Vec<f32>, (f64, _))| {
        let entries = product.iter().enumerate();
        entries.map(|(k, &value)| f64::from(value) * size * whole.unit(k, design)).collect()
    };
    Ok(products.into_par_iter().zip(sizes).map(unscale).collect())
}

/// Computes the device's gradients again in f64, at the features that a fit or its neighbours have. The
/// shaders' six digits are then all spent on the rest of the way.
fn sharpen_gradients(rough: &mut [RoughFit]) {
    let with_neighbours = |place: usize| {
        let near = &rough[place.saturating_sub(1)..rough.len().min(place + 2)];
        let on_path = near.iter().filter(|fit| has_same_anchor(&fit.job, &rough[place].job));
        let at_anchor: Vec<usize> = rough[place].job.model.anchor.support().collect();
        on_path.fold(at_anchor, |all, fit| union(&all, &fit.features))
    };
    let features: Vec<Vec<usize>> = (0..rough.len()).map(with_neighbours).collect();
    let mut fits: Vec<_> =
        rough.iter_mut().zip(&features).filter(|(fit, _)| fit.is_from_device).collect();
    fits.par_chunk_by_mut(|a, b| a.0.has_design_of(b.0)).for_each(|fits| {
        let (moves, features): (Vec<Point>, Vec<&[usize]>) =
            fits.iter().map(|(fit, features)| (fit.moved(), features.as_slice())).unzip();
        let products = fits[0].0.job.model.design.gram_products_at(&moves, &features);
        for ((fit, features), product) in fits.iter_mut().zip(products) {
            let gradient = fit.gradient.to_mut();
            for (&k, product) in features.iter().zip(product) {
                gradient[k] = fit.job.model.gradient[k] + 2.0 * product;
            }
        }
    });
}

impl RoughFit<'_> {
    /// The job, with the rough fit as its anchor.
    fn moved_job(&self) -> Job<'_> {
        let model =
            QuadraticModel { anchor: &self.point, gradient: &self.gradient, ..self.job.model };
        Job { model, trend: Default::default(), ..self.job }
    }

    fn moved(&self) -> Point {
        self.point.minus(self.job.model.anchor)
    }

    fn has_design_of(&self, other: &Self) -> bool {
        std::ptr::eq(self.job.model.design, other.job.model.design)
    }

    /// Finding its working set leaves a fit at least half of its iterations.
    fn iterations_left(&self) -> usize {
        self.job.state.iterations_left / 2 - self.iterations
    }

    fn goes_on(&self) -> bool {
        !self.is_settled && self.iterations_left() > 0
    }

    fn subproblem(&self, method: Method) -> Subproblem<'_> {
        let problem = Subproblem::new(method, self.moved_job(), Cow::Borrowed(&self.features));
        Subproblem { budget: ROUGH_BUDGET.min(self.iterations_left()), is_rough: true, ..problem }
    }
}

impl<'a> Chooser<'a> {
    fn takes_all(&self) -> bool {
        matches!(self.method, Method::ForwardBackward(_)) || self.all.len() <= WorkingSet::FEW
    }

    /// It is never empty. Also says whether it holds every feature that wants to move.
    fn working_set(&self, job: &Job) -> (Cow<'a, [usize]>, bool) {
        if self.takes_all() {
            return (self.all.into(), true);
        }
        let (count, slopes) = (self.all.len(), &job.penalty.inactive_slopes);
        // A feature with no threshold is sure to move.
        let unthresholded = || slopes.iter().filter(|(from, to)| from >= to).count();
        let room = match self.is_short {
            true => WorkingSet::FEW,
            false => {
                let cheap = CHEAP_ENTRIES / job.model.design.entries_per_column().max(1);
                (job.model.design.columns() / 8).clamp(WorkingSet::FEW, cheap.max(LEAST_ROOM))
                    + unthresholded()
            }
        };
        let WorkingSet { coefficients: features, complete } =
            WorkingSet::with_room(std::slice::from_ref(job), room);
        match features.len() {
            0 => (self.all.iter().copied().step_by(job.model.design.columns()).collect(), complete),
            // Nearly all the features are cheaper to share than to choose among.
            chosen if 8 * chosen >= 7 * count && !self.is_short => (self.all.into(), true),
            _ => (features.into(), complete),
        }
    }

    /// Among jobs with one anchor, the last and every eighth before it.
    fn rough_fits(&self, jobs: &[Job<'a>]) -> Vec<RoughFit<'a>> {
        let QuadraticModel { design, outputs, .. } = jobs[0].model;
        if self.takes_all() || outputs > 1 || design.entries() < FEW_ENTRIES {
            return Vec::new();
        }
        let (mut indices, mut first) = (Vec::new(), 0);
        for run in jobs.chunk_by(has_same_anchor) {
            indices.extend((first..first + run.len()).rev().step_by(SPACING).rev());
            first += run.len();
        }
        let start = |index: usize| {
            let job = jobs[index];
            let (features, is_complete) = self.working_set(&job);
            // A fit that has been checked at its own λ knows what it lacks.
            let is_settled =
                features.len() == self.all.len() || (is_complete && job.state.rounds > 0);
            let (point, gradient) = (job.model.anchor.clone(), job.model.gradient.into());
            RoughFit {
                index,
                job,
                point,
                gradient,
                is_from_device: false,
                features,
                iterations: 0,
                is_settled,
            }
        };
        indices.into_par_iter().map(start).collect()
    }

    /// The subproblem of one job, which starts between the rough fits on each side of it.
    fn subproblem(&self, jobs: &[Job<'a>], index: usize, rough: &[RoughFit<'a>]) -> Subproblem<'a> {
        let job = jobs[index];
        let place = rough.partition_point(|fit| fit.index < index);
        let Some(after) = rough.get(place) else {
            return Subproblem::new(self.method, job, self.working_set(&job).0);
        };
        if after.index == index {
            let problem = Subproblem::new(self.method, job, after.features.clone());
            let budget = problem.budget.min(job.state.iterations_left - after.iterations);
            let gradient = after.features.iter().map(|&k| after.gradient[k]).collect();
            return Subproblem {
                start: after.point.at(&after.features),
                gradient,
                budget,
                ..problem
            };
        }
        let before = rough[..place].last().filter(|fit| has_same_anchor(&fit.job, &job));
        let earlier = before.map_or(job.model, |fit| fit.moved_job().model);
        let earlier_features: Cow<[usize]> = match before {
            Some(fit) => Cow::Borrowed(&fit.features),
            None => job.model.anchor.support().collect(),
        };
        let mut problem =
            Subproblem::new(self.method, job, union(&earlier_features, &after.features).into());
        let stretch = jobs[..after.index].iter().rev().take(SPACING - 1);
        let steps = 1 + stretch.take_while(|other| has_same_anchor(other, &job)).count();
        let share = (after.index - index) as f64 / steps as f64;
        let between = |earlier: f64, later: f64| later + share * (earlier - later);
        let features = &*problem.features;
        let ends = earlier.anchor.at(features).into_iter().zip(after.point.at(features));
        let start = |(&k, (earlier, later))| job.term(k).clamp(between(earlier, later));
        problem.start = features.iter().zip(ends).map(start).collect();
        // The gradient of a quadratic model is linear in the coefficients.
        problem.gradient =
            features.iter().map(|&k| between(earlier.gradient[k], after.gradient[k])).collect();
        problem
    }
}

fn has_same_anchor(first: &Job, second: &Job) -> bool {
    std::ptr::eq(first.model.anchor, second.model.anchor)
}
