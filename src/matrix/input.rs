//! The borrowed arrays that the public API accepts.

use ndarray::{ArrayBase, ArrayView1, ArrayView2, Axis, Data, Ix1, Ix2};
use sprs::{CsMatBase, CsMatViewI, SpIndex};
use std::{ops::Deref, sync::Arc};

use super::csc::SparseInput;
use super::dense::Dense;
use super::real::{Real, RealView};
use super::selection::Subset;
use super::sparse::Sparse;
use super::storage::Storage;
use crate::error::{Result, ensure};

/// A borrowed matrix with one row a sample and one column a feature.
///
/// It is made from a two-dimensional `ndarray` array or view in any memory order, or from a `sprs`
/// matrix in CSR or CSC form, of `f32` or `f64`. proxfit never changes it.
#[derive(Clone)]
pub struct Matrix<'a> {
    shape: (usize, usize),
    source: Source<'a>,
}

#[derive(Clone)]
enum Source<'a> {
    Dense(RealView<'a>),
    Sparse(Arc<dyn SparseInput + 'a>),
}

impl Matrix<'_> {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.shape.0
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.shape.1
    }

    /// The values that it stores, if it is sparse.
    pub(crate) fn sparse_entries(&self) -> Option<usize> {
        if let Source::Sparse(input) = &self.source { Some(input.entries()) } else { None }
    }

    /// The matrix in the form that the solvers read. `centred` says whether they will centre it.
    pub(crate) fn store(&self, centred: Option<Subset>) -> Result<Box<dyn Storage + '_>> {
        Ok(match &self.source {
            Source::Dense(RealView::Single(view)) => Box::new(Dense::new(view.view())),
            Source::Dense(RealView::Double(view)) => Box::new(Dense::new(view.view())),
            Source::Sparse(input) => Box::new(Sparse::new(input.compress()?).shifted(centred)),
        })
    }
}

pub(crate) fn check_rows(x: &Matrix, y: &Matrix) -> Result<()> {
    let (of_x, of_y) = (x.rows(), y.rows());
    ensure!(of_x == of_y, "the features have {of_x} rows but the targets have {of_y}");
    Ok(())
}

impl std::fmt::Debug for Matrix<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Matrix({} × {})", self.rows(), self.columns())
    }
}

impl<'a, T: Real> From<ArrayView2<'a, T>> for Matrix<'a> {
    fn from(view: ArrayView2<'a, T>) -> Self {
        Self { shape: view.dim(), source: Source::Dense(T::view(view)) }
    }
}

impl<'a, T: Real, S: Data<Elem = T>> From<&'a ArrayBase<S, Ix2>> for Matrix<'a> {
    fn from(array: &'a ArrayBase<S, Ix2>) -> Self {
        array.view().into()
    }
}

impl<'a, T: Real, I: SpIndex, P: SpIndex> From<CsMatViewI<'a, T, I, P>> for Matrix<'a> {
    fn from(view: CsMatViewI<'a, T, I, P>) -> Self {
        Self { shape: view.shape(), source: Source::Sparse(Arc::new(view)) }
    }
}

impl<'a, T: Real, I: SpIndex, P: SpIndex, Starts, Indices, Values>
    From<&'a CsMatBase<T, I, Starts, Indices, Values, P>> for Matrix<'a>
where
    Starts: Deref<Target = [P]>,
    Indices: Deref<Target = [I]>,
    Values: Deref<Target = [T]>,
{
    fn from(matrix: &'a CsMatBase<T, I, Starts, Indices, Values, P>) -> Self {
        matrix.view().into()
    }
}

/// Borrowed values to predict: one target as a one-dimensional array, a slice or a vector, or
/// several as the columns of a two-dimensional array.
#[derive(Clone, Debug)]
pub struct Targets<'a>(pub(crate) Matrix<'a>);

impl<'a, T: Real> From<ArrayView2<'a, T>> for Targets<'a> {
    fn from(view: ArrayView2<'a, T>) -> Self {
        Self(view.into())
    }
}

impl<'a, T: Real, S: Data<Elem = T>> From<&'a ArrayBase<S, Ix2>> for Targets<'a> {
    fn from(array: &'a ArrayBase<S, Ix2>) -> Self {
        array.view().into()
    }
}

impl<'a, T: Real> From<ArrayView1<'a, T>> for Targets<'a> {
    fn from(view: ArrayView1<'a, T>) -> Self {
        view.insert_axis(Axis(1)).into()
    }
}

impl<'a, T: Real, S: Data<Elem = T>> From<&'a ArrayBase<S, Ix1>> for Targets<'a> {
    fn from(array: &'a ArrayBase<S, Ix1>) -> Self {
        array.view().into()
    }
}

impl<'a, T: Real> From<&'a [T]> for Targets<'a> {
    fn from(values: &'a [T]) -> Self {
        ArrayView1::from(values).into()
    }
}

impl<'a, T: Real> From<&'a Vec<T>> for Targets<'a> {
    fn from(values: &'a Vec<T>) -> Self {
        values.as_slice().into()
    }
}
