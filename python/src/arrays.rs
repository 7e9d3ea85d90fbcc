//! NumPy and SciPy matrices, borrowed where they lie.

use numpy::{Element, PyReadonlyArray1, PyReadonlyArray2};
use proxfit::sprs::{CsMatViewI, SpIndex};
use proxfit::{Matrix, Real};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub enum Features<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
    SparseDouble(Sparse<'py, f64, i32>),
    SparseSingle(Sparse<'py, f32, i32>),
    LargeSparseDouble(Sparse<'py, f64, i64>),
    LargeSparseSingle(Sparse<'py, f32, i64>),
}

/// A SciPy matrix in canonical CSR or CSC form.
#[derive(FromPyObject)]
pub struct Sparse<'py, T: Element, I: Element> {
    format: String,
    shape: (usize, usize),
    indptr: PyReadonlyArray1<'py, I>,
    indices: PyReadonlyArray1<'py, I>,
    data: PyReadonlyArray1<'py, T>,
}

#[derive(FromPyObject)]
pub struct Rows<'py> {
    pub x: Features<'py>,
    pub y: PyReadonlyArray2<'py, f64>,
    pub weights: Option<PyReadonlyArray1<'py, f64>>,
}

impl Features<'_> {
    pub fn matrix(&self) -> PyResult<Matrix<'_>> {
        match self {
            Self::Double(x) => Ok(x.as_array().into()),
            Self::Single(x) => Ok(x.as_array().into()),
            Self::SparseDouble(x) => x.matrix(),
            Self::SparseSingle(x) => x.matrix(),
            Self::LargeSparseDouble(x) => x.matrix(),
            Self::LargeSparseSingle(x) => x.matrix(),
        }
    }
}

impl<T: Element + Real, I: Element + SpIndex> Sparse<'_, T, I> {
    fn matrix(&self) -> PyResult<Matrix<'_>> {
        let (starts, indices, values) =
            (self.indptr.as_slice()?, self.indices.as_slice()?, self.data.as_slice()?);
        let view = match self.format.as_str() {
            "csr" => CsMatViewI::try_new(self.shape, starts, indices, values),
            _ => CsMatViewI::try_new_csc(self.shape, starts, indices, values),
        };
        view.map(Into::into).map_err(|(.., error)| {
            PyValueError::new_err(format!("the sparse matrix is damaged: {error}"))
        })
    }
}
