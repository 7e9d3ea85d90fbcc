//! The moments of blocks of rows, which Dask's workers make and merge.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arrays::Rows;
use crate::running::{exception, run};

/// It never changes, so Dask may run a task on it again.
#[pyclass(frozen, module = "proxfit._native")]
pub struct Moments(pub proxfit::Moments);

#[pymethods]
impl Moments {
    #[new]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        proxfit::Moments::from_bytes(bytes).map(Self).map_err(exception)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Vec<u8>,)) {
        (py.get_type::<Self>(), (self.0.to_bytes(),))
    }

    /// Dask's scheduler weighs transfers and spilling by it.
    fn __sizeof__(&self) -> usize {
        let bytes = if self.0.is_precise() { 16 } else { 8 };
        bytes * self.0.features() * (self.0.features() + self.0.targets())
    }

    #[staticmethod]
    fn of(py: Python<'_>, rows: Rows, is_precise: bool) -> PyResult<Self> {
        let (x, y) = (rows.x.matrix()?, rows.y.as_array());
        let weights = rows.weights.as_ref().map(|weights| weights.as_array());
        run(py, 1, |_| {
            let new = if is_precise { proxfit::Moments::precise } else { proxfit::Moments::new };
            let mut moments = new(x.columns(), y.ncols());
            match weights {
                Some(weights) => moments.add_weighted(x, y, weights)?,
                None => moments.add(x, y)?,
            }
            Ok(Self(moments))
        })
    }

    #[staticmethod]
    fn merged(py: Python<'_>, parts: Vec<PyRef<Self>>) -> PyResult<Self> {
        let parts: Vec<_> = parts.iter().map(|part| &part.0).collect();
        let (first, rest) =
            parts.split_first().ok_or_else(|| PyValueError::new_err("the data has no rows"))?;
        run(py, 1, |_| {
            let mut all = (*first).clone();
            rest.iter().try_for_each(|part| all.merge(part))?;
            Ok(Self(all))
        })
    }

    fn is_precise(&self) -> bool {
        self.0.is_precise()
    }

    fn rows(&self) -> usize {
        self.0.rows()
    }
}
