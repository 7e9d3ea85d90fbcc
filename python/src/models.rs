//! Fitted models, which are what a model file holds.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyArray2};
use proxfit::ndarray::Array2;
use proxfit::{DeviceKind, Model, ModelFile};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arrays::Features;
use crate::frames::{self, FrameColumn};
use crate::running::{exception, run};

fn invalid(failure: proxfit_table::Failure) -> proxfit::Error {
    proxfit::Error::InvalidInput(failure.to_string())
}

#[pyclass(frozen, module = "proxfit._native")]
pub struct Models(pub ModelFile);

impl Models {
    pub fn new(models: impl IntoIterator<Item = Model>) -> PyResult<Self> {
        ModelFile::new(models).map(Self).map_err(exception)
    }

    fn first(&self) -> &Model {
        &self.0.models()[0]
    }

    fn each<'py, T: numpy::Element>(
        &self,
        py: Python<'py>,
        value: impl Fn(&Model) -> T,
    ) -> Bound<'py, PyArray1<T>> {
        PyArray1::from_iter(py, self.0.models().iter().map(value))
    }
}

#[pymethods]
impl Models {
    #[new]
    fn from_json(text: &str) -> PyResult<Self> {
        ModelFile::from_json(text).map(Self).map_err(exception)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.0.to_json(),))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, 1, |_| ModelFile::load(path)).map(Self)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        run(py, 1, |_| self.0.save(path))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        x: Features,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let x = x.matrix()?;
        Ok(run(py, threads, |_| self.0.predict(x))?.into_pyarray(py))
    }

    /// A row for each model.
    fn coefficients<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        let mut all = Array2::zeros((self.0.models().len(), self.first().coefficients().len()));
        for (mut row, model) in all.rows_mut().into_iter().zip(self.0.models()) {
            // Pages that stay 0 are never touched, and most of a wide path's do.
            row.zip_mut_with(&model.coefficients(), |place, &value| {
                if value != 0.0 {
                    *place = value;
                }
            });
        }
        all.into_pyarray(py)
    }

    fn intercepts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::intercept)
    }

    fn lambdas<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::lambda)
    }

    fn objectives<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::objective)
    }

    #[pyo3(signature = (in_f32 = false))]
    fn gaps<'py>(&self, py: Python<'py>, in_f32: bool) -> Bound<'py, PyArray1<f64>> {
        let gap = if in_f32 { Model::gap_in_f32 } else { Model::gap };
        self.each(py, |model| gap(model).unwrap_or(f64::NAN))
    }

    fn kkt_residuals<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::kkt_residual)
    }

    fn iterations<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        self.each(py, |model| model.iterations() as i64)
    }

    fn statuses(&self) -> Vec<String> {
        self.0.models().iter().map(|model| model.status().to_string()).collect()
    }

    fn causes(&self) -> Vec<Option<&str>> {
        self.0.models().iter().map(Model::cause).collect()
    }

    fn needs_rows(&self) -> bool {
        self.0.models().iter().any(Model::needs_rows)
    }

    /// Its kind and its name.
    fn device(&self) -> (&'static str, &str) {
        let device = self.first().device();
        (if device.kind == DeviceKind::Gpu { "gpu" } else { "cpu" }, &device.name)
    }

    fn has_dictionary(&self) -> bool {
        self.first().feature_map().is_some()
    }

    fn feature_names(&self) -> Option<&[String]> {
        self.first().feature_names()
    }

    fn target_names(&self) -> Vec<Option<&str>> {
        self.0.models().iter().map(Model::target_name).collect()
    }

    /// The name of each column that the models encode, and whether it has levels.
    fn encoded_columns(&self) -> Option<Vec<(&str, bool)>> {
        let columns = self.0.encoding()?.columns.iter();
        Some(columns.map(|column| (&*column.name, !column.levels.is_empty())).collect())
    }

    /// A frame's own spelling of the columns that are needed, or none if they go by position.
    fn find_columns(&self, names: Vec<String>) -> PyResult<Option<Vec<String>>> {
        frames::find_columns(&self.0, names).map_err(|failure| exception(invalid(failure)))
    }

    fn predict_columns<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<FrameColumn>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let encoding = self.0.encoding().expect("the package asks only with `encoded_columns`");
        let frame: Vec<_> =
            columns.iter().map(|(values, texts)| (values.as_array(), texts.as_deref())).collect();
        let predict = |_| frames::predict(&self.0, encoding, &frame).map_err(invalid);
        Ok(run(py, threads, predict)?.into_pyarray(py))
    }
}
