//! How the columns of a data frame become a model's inputs.

use std::collections::HashMap;

use numpy::{IntoPyArray, PyArray1, PyArray2};
use proxfit::TableEncoder;
use proxfit_table::Values;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::frames::{ColumnType, Frame, FrameColumn};
use crate::running::{exception, invalid, run};
use crate::settings::Prior;

#[pyclass(frozen, module = "proxfit._native")]
pub struct Encoding(pub proxfit::Encoding);

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

#[derive(IntoPyObject)]
enum Inputs<'py> {
    Dense(Bound<'py, PyArray2<f64>>),
    /// The values, the rows and the starts of a matrix by columns.
    Sparse((Vector<'py, f64>, Vector<'py, u32>, Vector<'py, usize>)),
}

#[pymethods]
impl Encoding {
    #[new]
    fn from_json(text: &str) -> PyResult<Self> {
        let damaged =
            |error: serde_json::Error| exception(proxfit::Error::InvalidInput(error.to_string()));
        serde_json::from_str(text).map(Self).map_err(damaged)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (serde_json::to_string(&self.0).expect("every key is a string"),))
    }

    /// See [`Frame::encoding`]. The `references` are by column, and a column of two levels gets one too.
    #[staticmethod]
    fn of(
        py: Python<'_>,
        columns: Vec<ColumnType>,
        cells: Vec<FrameColumn>,
        references: HashMap<String, String>,
        ignores_unseen_levels: bool,
    ) -> PyResult<(Self, Vec<usize>)> {
        let frame = Frame::new(&cells);
        let (mut encoding, places) = run(py, 1, |_| frame.encoding(&columns).map_err(invalid))?;
        for column in &mut encoding.columns {
            let level = references.get(&column.name);
            level.map_or(Ok(()), |level| column.set_reference(level)).map_err(exception)?;
        }
        encoding.keep_references_of_pairs();
        encoding.ignores_unseen_levels = ignores_unseen_levels;
        encoding.input_names().map_err(exception)?;
        Ok((Self(encoding), places))
    }

    /// With the references that a prior calls for, or no penalty at all.
    fn with_references(&self, prior: Option<Prior>, has_intercept: bool) -> PyResult<Self> {
        let mut encoding = self.0.clone();
        encoding
            .choose_references(prior.map(|prior| prior.penalty()).as_ref(), has_intercept)
            .map_err(exception)?;
        Ok(Self(encoding))
    }

    /// Each column's name, whether it has levels, whether it is in seconds, and the names of its inputs.
    fn columns(&self) -> Vec<(&str, bool, bool, Vec<String>)> {
        self.0
            .columns
            .iter()
            .map(|own| (&*own.name, !own.levels.is_empty(), own.in_seconds, own.input_names()))
            .collect()
    }

    fn inputs<'py>(&self, py: Python<'py>, cells: Vec<FrameColumn>) -> PyResult<Inputs<'py>> {
        let (frame, mut encoder) = (Frame::new(&cells), TableEncoder::new(&self.0));
        let values = run(py, 1, |_| {
            let added = frame.for_each_row(&self.0, |row, on_lacking| {
                encoder.add(row.iter().copied(), on_lacking).map(drop)
            });
            added.and_then(|()| encoder.take()).map_err(invalid)
        })?;
        Ok(match values {
            Values::Double(x) => Inputs::Dense(x.into_pyarray(py)),
            Values::Single(x) => Inputs::Dense(x.mapv(f64::from).into_pyarray(py)),
            Values::Sparse(x) => {
                let (starts, rows, values) = x.into_csc().into_raw_storage();
                Inputs::Sparse((
                    values.into_pyarray(py),
                    rows.into_pyarray(py),
                    starts.into_pyarray(py),
                ))
            }
        })
    }
}
