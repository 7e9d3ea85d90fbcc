//! Paths, cross-validation and the prox. A single fit is a path of one `λ`.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, ToPyArray};
use proxfit::{CrossValidation, CvFit, Data, Device, Gpu, ModelFile, PathFit, Regression};
use pyo3::prelude::*;

use crate::arrays::Rows;
use crate::gpu;
use crate::models::Models;
use crate::moments::Moments;
use crate::running::run;
use crate::settings::{self, Grid, Prior, Settings};

#[derive(FromPyObject)]
enum Source<'py> {
    Rows(Rows<'py>),
    Parts(Vec<PyRef<'py, Moments>>),
}

type Indices<'py> = PyReadonlyArray1<'py, usize>;

#[derive(FromPyObject)]
pub struct Training<'py> {
    source: Source<'py>,
    feature_names: Option<Vec<String>>,
    target_names: Option<Vec<String>>,
    splits: Vec<(Indices<'py>, Indices<'py>)>,
}

/// Runs `work` on the data with these settings, until it ends or a signal handler raises.
fn solve<T: Send>(
    py: Python<'_>,
    training: &Training,
    settings: &Settings,
    work: impl FnOnce(Regression, &Data) -> proxfit::Result<T> + Send,
) -> PyResult<T> {
    let parts: Vec<proxfit::Moments>;
    let data = match &training.source {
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
    let (regression, kept) = (settings.regression()?, gpu::kept(py));
    let wants_gpu = settings.device()? == Device::Gpu;
    let mut used = None;
    let outcome = run(py, settings.threads, |is_cancelled| {
        used = wants_gpu.then(|| kept.map_or_else(Gpu::new, Ok)).transpose()?;
        let regression = used.iter().fold(regression, Regression::gpu).progress(move |_| {
            if is_cancelled.load(Relaxed) {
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
    outcome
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
    solve(py, &training, &settings, |regression, data| {
        let paths = regression.penalty(penalty).path_each(data, &grid)?;
        ModelFile::new(paths.into_iter().flat_map(PathFit::into_models)).map(Models)
    })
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
    unconverged: usize,
    cause: Option<String>,
    needs_rows: bool,
}

impl Curve {
    fn new(py: Python<'_>, fit: &CvFit) -> Self {
        Self {
            lambdas: fit.path().lambdas().into_pyarray(py).unbind(),
            mean: fit.mean().to_pyarray(py).unbind(),
            std_error: fit.std_error().to_pyarray(py).unbind(),
            fold_errors: fit.fold_errors().to_pyarray(py).unbind(),
            lambda_min: fit.lambda_min(),
            lambda_1se: fit.lambda_1se(),
            unconverged: fit.unconverged_fold_fits(),
            cause: fit.fold_cause().map(String::from),
            needs_rows: fit.needs_rows(),
        }
    }
}

/// With one prior, each target's model and curve. With several, the model of the best, a curve for
/// each, and the place of the best.
#[pyfunction]
pub fn cross_validate(
    py: Python<'_>,
    training: Training,
    priors: Vec<Prior>,
    grid: Grid,
    rule: &str,
    settings: Settings,
) -> PyResult<(Models, Vec<Curve>, usize)> {
    let listed = |indices: &Indices| indices.as_array().to_vec();
    let splits = training.splits.iter().map(|(train, test)| (listed(train), listed(test)));
    let cv = CrossValidation::default().splits(splits).equal_folds(true);
    let cv = cv.grid(grid.into()).rule(settings::rule(rule)?);
    let penalties: Vec<_> = priors.iter().map(Prior::penalty).collect();
    let curves = |fits: &[CvFit]| fits.iter().map(|fit| Curve::new(py, fit)).collect();
    let chosen = |fits: &[CvFit]| Models::new(fits.iter().map(|fit| fit.model().clone()));
    if let [penalty] = &penalties[..] {
        let fits = solve(py, &training, &settings, |regression, data| {
            regression.penalty(penalty.clone()).cross_validate_each(data, &cv)
        })?;
        return Ok((chosen(&fits)?, curves(&fits), 0));
    }
    let search = solve(py, &training, &settings, |all, data| all.search(data, &penalties, &cv))?;
    Ok((chosen(std::slice::from_ref(search.best()))?, curves(search.fits()), search.best_index()))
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
