//! Matrices in memory.

use proxfit::Matrix;
use proxfit::ndarray::{Array2, Axis, s};

use super::Options;
use super::sparse::{self, Sparse};
use super::table::Table;

pub enum Values {
    Single(Array2<f32>),
    Double(Array2<f64>),
    Sparse(Sparse),
}

impl Values {
    pub fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Single(values) => values.into(),
            Self::Double(values) => values.into(),
            Self::Sparse(values) => values.into(),
        }
    }

    pub fn dense(&self, columns: &[usize]) -> Array2<f64> {
        match self {
            _ if columns.is_empty() => Array2::zeros((self.matrix().rows(), 0)),
            Self::Single(values) => values.select(Axis(1), columns).mapv(f64::from),
            Self::Double(values) => values.select(Axis(1), columns),
            Self::Sparse(values) => sparse::select(values, columns).to_dense(),
        }
    }

    pub fn columns(self, columns: &[usize]) -> Self {
        match self {
            all if columns.iter().copied().eq(0..all.matrix().columns()) => all,
            Self::Single(values) => Self::Single(values.select(Axis(1), columns)),
            Self::Double(values) => Self::Double(values.select(Axis(1), columns)),
            Self::Sparse(values) => Self::Sparse(sparse::select(&values, columns)),
        }
    }

    pub fn rows(&self, rows: &[usize]) -> Self {
        match self {
            Self::Single(values) => Self::Single(values.select(Axis(0), rows)),
            Self::Double(values) => Self::Double(values.select(Axis(0), rows)),
            Self::Sparse(values) => {
                let transposed = values.to_csr().transpose_into();
                Self::Sparse(sparse::select(&transposed, rows).transpose_into())
            }
        }
    }

    pub fn has_nan(&self) -> bool {
        match self {
            Self::Single(values) => values.fold(false, |has, value| has | value.is_nan()),
            Self::Double(values) => values.fold(false, |has, value| has | value.is_nan()),
            Self::Sparse(values) => values.data().iter().any(|value| value.is_nan()),
        }
    }

    pub fn into_table(self, options: &Options) -> Table {
        let shape = (self.matrix().rows(), self.matrix().columns());
        let values =
            if let Self::Sparse(values) = self { Self::Sparse(values.into_csr()) } else { self };
        let read = move |rows: std::ops::Range<usize>| {
            Ok(match &values {
                Self::Single(values) => {
                    values.slice(s![rows, ..]).iter().map(|&x| x.into()).collect()
                }
                Self::Double(values) => values.slice(s![rows, ..]).iter().copied().collect(),
                Self::Sparse(values) => values.slice_outer(rows).to_dense().into_iter().collect(),
            })
        };
        Table::array(shape, read, options)
    }
}
