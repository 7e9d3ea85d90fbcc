//! A dictionary that is bound to the inputs of some data.

use numpy::{IntoPyArray, PyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arrays::Features;
use crate::running::run;
use crate::settings::DictionarySpec;

#[pyclass(frozen, module = "proxfit._native")]
pub struct FeatureMap(proxfit::FeatureMap);

fn invalid(error: serde_json::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

#[pymethods]
impl FeatureMap {
    #[new]
    fn from_json(text: &str) -> PyResult<Self> {
        serde_json::from_str(text).map(Self).map_err(invalid)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, (String,))> {
        Ok((py.get_type::<Self>(), (serde_json::to_string(&self.0).map_err(invalid)?,)))
    }

    #[staticmethod]
    fn of(
        py: Python<'_>,
        dictionary: DictionarySpec,
        x: Features,
        input_names: Option<Vec<String>>,
        threads: usize,
    ) -> PyResult<Self> {
        let (dictionary, x) = (dictionary.parsed()?, x.matrix()?);
        run(py, threads, |_| dictionary.feature_map(x, input_names.as_deref())).map(Self)
    }

    fn transform<'py>(
        &self,
        py: Python<'py>,
        x: Features,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let x = x.matrix()?;
        Ok(run(py, threads, |_| self.0.transform(x))?.into_pyarray(py))
    }

    /// The names of the features, if the inputs had these.
    fn names(&self, input_names: Vec<String>) -> PyResult<Vec<String>> {
        let renamed = self.0.with_input_names(input_names).map_err(crate::running::exception)?;
        Ok(renamed.names().to_vec())
    }

    fn ranges(&self) -> &[(f64, f64)] {
        self.0.ranges()
    }

    fn kappa(&self) -> f64 {
        self.0.kappa()
    }
}
