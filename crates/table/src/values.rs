//! Matrices in memory.

use ndarray::{Array2, Axis};
use sprs::{CsMatI, TriMatI};

pub type SparseMatrix = CsMatI<f64, u32, usize>;

pub enum Values {
    Single(Array2<f32>),
    Double(Array2<f64>),
    Sparse(SparseMatrix),
}

impl Values {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Single(values) => values.dim(),
            Self::Double(values) => values.dim(),
            Self::Sparse(values) => values.shape(),
        }
    }

    pub fn dense(&self, columns: &[usize]) -> Array2<f64> {
        match self {
            _ if columns.is_empty() => Array2::zeros((self.shape().0, 0)),
            Self::Single(values) => values.select(Axis(1), columns).mapv(f64::from),
            Self::Double(values) => values.select(Axis(1), columns),
            Self::Sparse(values) => select_columns(values, columns).to_dense(),
        }
    }

    pub fn columns(self, columns: &[usize]) -> Self {
        match self {
            all if columns.iter().copied().eq(0..all.shape().1) => all,
            Self::Single(values) => Self::Single(values.select(Axis(1), columns)),
            Self::Double(values) => Self::Double(values.select(Axis(1), columns)),
            Self::Sparse(values) => Self::Sparse(select_columns(&values, columns)),
        }
    }

    pub fn rows(&self, rows: &[usize]) -> Self {
        match self {
            Self::Single(values) => Self::Single(values.select(Axis(0), rows)),
            Self::Double(values) => Self::Double(values.select(Axis(0), rows)),
            Self::Sparse(values) => {
                let transposed = values.to_csr().transpose_into();
                Self::Sparse(select_columns(&transposed, rows).transpose_into())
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
}

/// Entries at the same place are added up. The indices are within the shape.
pub fn from_entries(
    shape: (usize, usize),
    rows: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
) -> SparseMatrix {
    TriMatI::from_triplets(shape, rows, columns, values).to_csc()
}

fn select_columns(matrix: &SparseMatrix, columns: &[usize]) -> SparseMatrix {
    let by_column = matrix.to_csc();
    let mut selected = SparseMatrix::zero((0, matrix.rows())).transpose_into();
    for column in columns.iter().filter_map(|&column| by_column.outer_view(column)) {
        selected = selected.append_outer_csvec(column);
    }
    selected
}
