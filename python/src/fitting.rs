//! Paths, cross-validation, stability selection and the prox. A single fit is a path of one `λ`.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use proxfit::{
    CrossValidation, CvFit, Data, Device, Gpu, ModelFile, PathFit, Regression, SearchFit, Stability,
};
use pyo3::prelude::*;

use crate::arrays::Rows;
use crate::gpu;
use crate::models::{Models, describe};
use crate::moments::Moments;
use crate::partitions::{Blocks, PartitionedRows};
use crate::report::Plots;
use crate::running::{lock, run};
use crate::settings::{self, Grid, Prior, Settings};

/// A report's path has a fit at every fifth value of `λ`, which adds a twentieth to a cross-validation.
const SKETCH_STEP: usize = 5;

#[derive(FromPyObject)]
enum Source<'py> {
    Rows(Rows<'py>),
    Parts(Vec<PyRef<'py, Moments>>),
    Partitioned(PartitionedRows<'py>),
}

type Indices<'py> = PyReadonlyArray1<'py, usize>;

#[derive(FromPyObject)]
pub struct Training<'py> {
    source: Source<'py>,
    feature_names: Option<Vec<String>>,
    target_names: Option<Vec<String>>,
    splits: Vec<(Indices<'py>, Indices<'py>)>,
    sides: Sides<'py>,
}

#[derive(FromPyObject)]
struct Sides<'py> {
    offsets: Option<PyReadonlyArray2<'py, f64>>,
    /// Whether the offsets are exposures, whose logarithms are added.
    are_exposures: bool,
    events: Option<PyReadonlyArray1<'py, bool>>,
    starts: Option<PyReadonlyArray1<'py, f64>>,
    strata: Option<Vec<String>>,
    class_names: Option<Vec<String>>,
}

/// Runs `work` on the data with these settings, until it ends or a signal handler raises.
fn solve<T: Send>(
    py: Python<'_>,
    training: &Training,
    settings: &Settings,
    work: impl FnOnce(Regression, &Data) -> proxfit::Result<T> + Send,
) -> PyResult<T> {
    let parts: Vec<proxfit::Moments>;
    let blocks = match &training.source {
        Source::Partitioned(rows) => Some(Arc::new(Blocks::new(&rows.blocks)?)),
        _ => None,
    };
    let data = match &training.source {
        Source::Partitioned(rows) => {
            let own = blocks.as_deref().expect("they were just made");
            let data = Data::from_partitions(own, rows.y.as_array());
            rows.weights.iter().fold(data, |data, weights| data.weights(weights.as_array()))
        }
        Source::Rows(Rows { x, y, weights }) => {
            let data = Data::new(x.matrix()?, y.as_array());
            weights.iter().fold(data, |data, weights| data.weights(weights.as_array()))
        }
        Source::Parts(given) => {
            parts = given.iter().map(|part| part.0.clone()).collect();
            Data::from_fold_moments(&parts)
        }
    };
    let data = training.feature_names.iter().fold(data, Data::feature_names);
    let data = training.target_names.iter().fold(data, Data::target_names);
    let Sides { offsets, are_exposures, events, starts, strata, class_names } = &training.sides;
    let data = offsets.iter().fold(data, |data, own| {
        if *are_exposures { data.exposures(own.as_array()) } else { data.offsets(own.as_array()) }
    });
    let data = events
        .iter()
        .fold(data, |data, events| data.events(events.as_array().into_iter().copied()));
    let data = starts.iter().fold(data, |data, starts| data.starts(starts.as_array()));
    let data = class_names.iter().fold(strata.iter().fold(data, Data::strata), Data::class_names);
    let (regression, kept) = (settings.regression()?, gpu::kept(py));
    let wants_gpu = settings.device()? == Device::Gpu;
    let mut used = None;
    let outcome = run(py, settings.threads, |is_cancelled| {
        used = wants_gpu.then(|| kept.map_or_else(Gpu::new, Ok)).transpose()?;
        let watched = blocks.clone();
        let regression = used.iter().fold(regression, Regression::gpu).progress(move |_| {
            if is_cancelled.load(Relaxed)
                || watched.as_ref().is_some_and(|blocks| blocks.has_failed())
            {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        let outcome = work(regression, &data);
        if matches!(outcome, Err(proxfit::Error::Gpu(_))) {
            used = None;
        }
        outcome
    });
    if wants_gpu {
        gpu::keep(py, used);
    }
    blocks.as_ref().and_then(|blocks| lock(&blocks.failure).take()).map_or(outcome, Err)
}

/// The models by target, then by `λ`.
#[pyfunction]
pub fn path(
    py: Python<'_>,
    training: Training,
    prior: Prior,
    grid: Grid,
    settings: Settings,
) -> PyResult<Models> {
    let (penalty, grid) = (prior.penalty(), grid.into());
    solve(py, &training, &settings, |all, data| {
        models_of(all.penalty(penalty).path_each(data, &grid)?)
    })
}

/// The same on the training rows of each split.
#[pyfunction]
pub fn fold_paths(
    py: Python<'_>,
    training: Training,
    prior: Prior,
    grid: Grid,
    settings: Settings,
) -> PyResult<Vec<Models>> {
    let rows = Vec::from_iter(training.splits.iter().map(|split| split.0.as_array().to_vec()));
    let (penalty, grid, folds) = (prior.penalty(), grid.into(), rows.len());
    solve(py, &training, &settings, |all, data| {
        let mut paths = all.penalty(penalty).fold_paths(data, &grid, rows)?.into_iter();
        let classes = paths.len() / folds;
        (0..folds).map(|_| models_of(paths.by_ref().take(classes))).collect()
    })
}

fn models_of(paths: impl IntoIterator<Item = PathFit>) -> proxfit::Result<Models> {
    ModelFile::new(paths.into_iter().flat_map(PathFit::into_models)).map(Models)
}

/// The errors of one cross-validation.
#[pyclass(frozen, get_all, module = "proxfit._native")]
pub struct Curve {
    lambdas: Py<PyArray1<f64>>,
    mean: Py<PyArray1<f64>>,
    std_error: Py<PyArray1<f64>>,
    fold_errors: Py<PyArray2<f64>>,
    lambda_min: f64,
    lambda_1se: f64,
    gamma_min: f64,
    gamma_1se: f64,
    /// Each blend's `gamma` and its mean score at each `λ`.
    relaxed: Vec<(f64, Vec<f64>)>,
    unconverged: usize,
    cause: Option<String>,
    needs_rows: bool,
}

impl Curve {
    fn new(py: Python<'_>, fit: &CvFit) -> Self {
        Self {
            lambdas: fit.lambdas().to_pyarray(py).unbind(),
            mean: fit.mean().to_pyarray(py).unbind(),
            std_error: fit.std_error().to_pyarray(py).unbind(),
            fold_errors: fit.fold_errors().to_pyarray(py).unbind(),
            lambda_min: fit.lambda_min(),
            lambda_1se: fit.lambda_1se(),
            gamma_min: fit.gamma_min(),
            gamma_1se: fit.gamma_1se(),
            relaxed: fit.relaxed_curves().iter().map(|own| (own.gamma, own.mean.clone())).collect(),
            unconverged: fit.unconverged_fold_fits(),
            cause: fit.fold_cause().map(String::from),
            needs_rows: fit.needs_rows(),
        }
    }
}

/// What a cross-validation gives. Joint targets and the classes of a multinomial are one fit.
#[pyclass(frozen, get_all, module = "proxfit._native")]
pub struct Search {
    /// Each target's model with its best prior.
    models: Py<Models>,
    /// By target, and then by prior.
    curves: Vec<Py<Curve>>,
    /// The place of the first target's best prior.
    best: usize,
    /// A column of held-out linear predictors for each model, if the rows were in memory.
    held_out: Option<Py<PyArray2<f64>>>,
    plots: Py<Plots>,
}

#[pyfunction]
pub fn cross_validate(
    py: Python<'_>,
    training: Training,
    priors: Vec<Prior>,
    grid: Grid,
    rule: &str,
    settings: Settings,
) -> PyResult<Search> {
    let listed = |indices: &Indices| indices.as_array().to_vec();
    let splits = training.splits.iter().map(|(train, test)| (listed(train), listed(test)));
    let cv = CrossValidation::default().splits(splits).equal_folds(true);
    let cv = cv.whole_grid(settings.whole_grid).sketch_path(SKETCH_STEP);
    let cv = cv.grid(grid.into()).rule(settings::rule(rule)?).measure(settings.measure()?);
    let cv = settings.gammas.clone().into_iter().fold(cv, CrossValidation::gammas);
    let penalties: Vec<_> = priors.iter().map(Prior::penalty).collect();
    let searches =
        solve(py, &training, &settings, |all, data| all.search_each(data, &penalties, &cv))?;
    let fits = searches.iter().flat_map(SearchFit::fits).filter(|fit| !fit.model().repeats_fit());
    let best = Vec::from_iter(searches.iter().map(SearchFit::best));
    let held_out = CvFit::held_out_columns(best.iter().copied());
    Ok(Search {
        models: Py::new(py, Models::new(best.iter().map(|fit| fit.model().clone()))?)?,
        curves: fits.map(|fit| Py::new(py, Curve::new(py, fit))).collect::<PyResult<_>>()?,
        best: searches[0].best_index(),
        held_out: held_out.map(|own| own.into_pyarray(py).unbind()),
        plots: Py::new(py, Plots::of(&best))?,
    })
}

#[derive(FromPyObject)]
pub struct Resampling {
    resamples: usize,
    false_selections: f64,
    cutoff: f64,
    seed: u64,
}

/// What stability selection found.
#[pyclass(frozen, get_all, module = "proxfit._native")]
pub struct Frequencies {
    frequencies: Vec<f64>,
    selected: Vec<usize>,
    cutoff: f64,
    false_selection_bound: f64,
    selected_per_resample: usize,
    fits: usize,
    iterations: usize,
    unconverged: usize,
    cause: Option<String>,
    device: (&'static str, String),
}

#[pyfunction]
pub fn select_stable(
    py: Python<'_>,
    training: Training,
    prior: Prior,
    grid: Grid,
    resampling: Resampling,
    settings: Settings,
) -> PyResult<Frequencies> {
    let Resampling { resamples, false_selections, cutoff, seed } = resampling;
    let stability =
        Stability::default().resamples(resamples).false_selections(false_selections).cutoff(cutoff);
    let (stability, penalty) = (stability.seed(seed).grid(grid.into()), prior.penalty());
    let fit = solve(py, &training, &settings, |all, data| {
        all.penalty(penalty).select_stable(data, &stability)
    })?;
    Ok(Frequencies {
        frequencies: fit.frequencies(),
        selected: fit.selected_features(),
        cutoff: fit.cutoff(),
        false_selection_bound: fit.false_selection_bound(),
        selected_per_resample: fit.selected_per_resample(),
        fits: fit.fit_count(),
        iterations: fit.iterations(),
        unconverged: fit.unconverged_fits(),
        cause: fit.cause().map(String::from),
        device: describe(fit.device()),
    })
}

/// The features of `training` are linear predictors.
#[pyfunction]
pub fn score(py: Python<'_>, training: Training, settings: Settings) -> PyResult<f64> {
    let (family, measure) = (settings.family()?, settings.measure()?);
    solve(py, &training, &settings.on_cpu(), |_, data| measure.score(family, data))
}

#[pyfunction]
pub fn prox<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<f64>,
    gamma: f64,
    prior: Prior,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (values, penalty) = (values.as_slice()?, prior.penalty());
    Ok(run(py, 1, |_| penalty.prox(values, gamma))?.into_pyarray(py))
}
