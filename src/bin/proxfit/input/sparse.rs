//! Sparse matrices from entries in any order.

use proxfit::sprs::{CsMatI, TriMatI};

use crate::failure::{Result, require};

pub type Sparse = CsMatI<f64, u32, usize>;

/// A fit takes a few hundred bytes for each row and each feature, so a damaged index must not set
/// their number. The largest public libsvm files have 150 million rows and 55 million features.
const MOST_ROWS: usize = 1 << 28;
const MOST_COLUMNS: usize = 1 << 26;

pub fn check_shape(rows: usize, columns: usize) -> Result<()> {
    require!(rows <= MOST_ROWS, "the matrix claims {rows} rows; the limit is {MOST_ROWS}");
    require!(
        columns <= MOST_COLUMNS,
        "the matrix claims {columns} columns; the limit is {MOST_COLUMNS}"
    );
    Ok(())
}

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
