//! Sparse matrices from entries in any order.

use proxfit::sprs::{CsMatI, TriMatI};

pub type Sparse = CsMatI<f64, u32, usize>;

/// Entries at the same place are added up. The indices are within the shape.
pub fn from_entries(
    shape: (usize, usize),
    rows: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
) -> Sparse {
    TriMatI::from_triplets(shape, rows, columns, values).to_csc()
}

pub fn select(matrix: &Sparse, columns: &[usize]) -> Sparse {
    let by_column = matrix.to_csc();
    let mut selected = Sparse::zero((0, matrix.rows())).transpose_into();
    for column in columns.iter().filter_map(|&column| by_column.outer_view(column)) {
        selected = selected.append_outer_csvec(column);
    }
    selected
}
