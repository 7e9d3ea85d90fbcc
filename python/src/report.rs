//! The page of `proxfit.report`.

use std::collections::HashMap;
use std::path::PathBuf;

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use proxfit::ndarray::s;
use proxfit::report::html::{TARGETS, document, save};
use proxfit::report::summary::{Context, is_first_class};
use proxfit::report::{Curve, Predicted, Section, Sketch};
use proxfit::{CvFit, Model};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::models::Models;
use crate::running::exception;

/// For each target that a page has room for: its error curve, and the path of each class.
#[pyclass(frozen, module = "proxfit._native")]
pub struct Plots(Vec<(Curve, Vec<Sketch>)>);

impl Plots {
    /// There is a fit for each target or class.
    pub fn of(fits: &[&CvFit]) -> Self {
        // The model has the names.
        let sketch = |fit: &&CvFit| Sketch { fits: fit.sketch().fits.clone(), names: None };
        let of_target =
            |own: &[&CvFit]| (Curve::of(own[0]), own.iter().take(TARGETS).map(sketch).collect());
        let targets = fits.chunk_by(|_, next| !is_first_class(next.model()));
        Self(targets.take(TARGETS).map(of_target).collect())
    }
}

#[pymethods]
impl Plots {
    #[new]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        postcard::from_bytes(bytes)
            .map(Self)
            .map_err(|error| PyValueError::new_err(error.to_string()))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Vec<u8>,)) {
        (py.get_type::<Self>(), (postcard::to_allocvec(&self.0).expect("every length is known"),))
    }
}

#[derive(FromPyObject)]
struct HeldOut<'py> {
    linear: PyReadonlyArray2<'py, f64>,
    y: PyReadonlyArray2<'py, f64>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    offsets: Option<PyReadonlyArray2<'py, f64>>,
    events: Option<PyReadonlyArray1<'py, bool>>,
    starts: Option<PyReadonlyArray1<'py, f64>>,
}

#[derive(FromPyObject)]
pub struct Page<'py> {
    source: String,
    rows: Option<usize>,
    tol: f64,
    /// The bounds of every feature, unless it has its own by name.
    lower: Vec<f64>,
    upper: Vec<f64>,
    named_bounds: HashMap<String, (f64, f64)>,
    additive_inputs: Vec<(String, bool)>,
    plots: Option<PyRef<'py, Plots>>,
    held_out: Option<HeldOut<'py>>,
}

impl HeldOut<'_> {
    /// Of a target with these `classes`, or with one model.
    fn predicted(&self, target: usize, classes: &[&Model]) -> Predicted {
        let (linear, y) = (self.linear.as_array(), self.y.as_array());
        let offsets = self.offsets.as_ref().map(|own| own.as_array());
        Predicted {
            linear: linear.slice(s![.., target..target + classes.len()]).to_owned(),
            is_held_out: true,
            y: y.column(target).to_owned(),
            has_class_places: classes.len() > 1
                || classes[0].classes().is_some_and(|own| own != ["0", "1"]),
            weights: self.weights.as_ref().map(|own| own.as_array().to_owned()),
            offsets: offsets.map(|own| own.column(target % own.ncols()).to_owned()),
            events: self.events.as_ref().map(|own| own.as_array().mapv(f64::from)),
            starts: self.starts.as_ref().map(|own| own.as_array().to_owned()),
            all_rows: y.nrows(),
        }
    }
}

#[pyfunction]
pub fn write_report(models: &Models, page: Page, path: PathBuf) -> PyResult<()> {
    let Page { source, rows, tol, lower, upper, named_bounds, additive_inputs, plots, held_out } =
        page;
    let bounds = |feature: usize, name: &str| {
        let shared = || (lower[feature % lower.len()], upper[feature % upper.len()]);
        named_bounds.get(name).copied().unwrap_or_else(shared)
    };
    let context = Context { rows, tol, bounds: &bounds, additive_inputs };
    let all = Vec::from_iter(models.0.models().chunk_by(|_, next| !is_first_class(next)));
    let section = |(target, classes): (usize, &&[Model])| {
        let (classes, plots) = (Vec::from_iter(*classes), plots.as_ref().map(|own| &own.0[target]));
        context.section(Section {
            predicted: held_out.as_ref().map(|own| own.predicted(target, &classes)),
            curve: plots.map(|own| &own.0),
            paths: plots.iter().flat_map(|own| &own.1).collect(),
            classes,
        })
    };
    let sections: String = all
        .iter()
        .enumerate()
        .take(TARGETS)
        .map(section)
        .collect::<Result<_, _>>()
        .map_err(exception)?;
    save(&document(&source, &sections, all.len()), path).map_err(exception)
}
