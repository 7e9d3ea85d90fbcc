//! The operations that dense and sparse matrices both offer, and the checks of their values.

use faer::{Mat, MatMut, MatRef};

use super::csc::Csc;
use super::selection::Selection;
use super::stack::Stack;
use crate::error::{Error, Labels, Result, ensure};

/// A stored matrix `X`. Every operation acts on `A = X − 1·centreᵀ`, which is never formed.
pub(crate) trait Storage: Sync {
    fn rows(&self) -> usize;

    fn columns(&self) -> usize;

    /// The number of stored values.
    fn entries(&self) -> usize;

    /// The memory that the user's matrix takes.
    fn bytes(&self) -> usize;

    /// What was subtracted from a column when it was stored.
    fn shift(&self, _column: usize) -> f64 {
        0.0
    }

    /// The matrix with the user's own values, from which nothing was subtracted.
    fn unshifted(&self) -> &dyn Storage;

    /// The most additions that a term passes through in a sum down a column: in [`Self::power_sums`],
    /// [`Self::adjoint`] or [`Self::gram`]. The bounds on their rounding rest on it.
    fn column_depth(&self) -> usize;

    /// The most terms in a row of a [`Self::product`] that uses this number of `columns`.
    fn row_depth(&self, columns: usize) -> usize {
        columns
    }

    fn as_sparse(&self) -> Option<&Csc<'_>> {
        None
    }

    /// Says that blocks of the same scattered columns will be read many times, so that copies of those may pay.
    fn expect_repeated_columns(&self) {}

    /// Calls `visit` with the row and the value of each stored entry of a column.
    fn visit_column(&self, column: usize, visit: &mut dyn FnMut(usize, f64));

    /// A block of `A` in f64, with each row multiplied by its `scale`. Rows ascend.
    fn block<'s>(&'s self, block: Block, scratch: &'s mut Vec<f64>) -> MatRef<'s, f64>;

    /// The weighted sums of each column of `A` and of its squares.
    fn power_sums(&self, centre: &[f64], weights: &[f64]) -> Vec<PowerSums>;

    /// `A·points`.
    fn product(&self, centre: &[f64], points: &Stack) -> Mat<f64>;

    /// `Aᵀ·residuals`.
    fn adjoint(&self, centre: &[f64], residuals: MatRef<f64>) -> Vec<Vec<f64>>;

    /// `A[:, left]ᵀ·W·A[:, right]`.
    fn gram(&self, centring: Centring, left: &[usize], right: &[usize]) -> Mat<f64>;

    /// The length of a vector of fitted values. It stands for `W·A·u`, in a form of the storage's choice.
    fn fitted_len(&self) -> usize;

    /// Adds `amount` to coefficient `column` of the `u` that `fitted` stands for.
    fn add_column(&self, centring: Centring, column: usize, amount: f64, fitted: &mut [f64]);

    /// The same for many columns, each with its amount.
    fn add_columns(
        &self,
        centring: Centring,
        amounts: &mut dyn Iterator<Item = (usize, f64)>,
        fitted: &mut [f64],
    ) {
        amounts.for_each(|(column, amount)| self.add_column(centring, column, amount, fitted));
    }

    /// `(Aᵀ·W·A·u)[column]`.
    fn dot_column(&self, centring: Centring, column: usize, fitted: &[f64]) -> f64;
}

#[derive(Clone, Copy)]
pub(crate) struct PowerSums {
    pub first: f64,
    pub second: f64,
    /// The sum of squares that the rounding of both is relative to.
    pub scale: f64,
}

/// A part of a matrix.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub rows: Selection<'a>,
    pub columns: Selection<'a>,
    /// One value for each column of the whole matrix.
    pub centre: &'a [f64],
    /// One value for each row of the block.
    pub scale: Option<&'a [f64]>,
}

impl Block<'_> {
    /// Whether its values are those that are stored.
    pub(super) fn is_plain(&self) -> bool {
        self.scale.is_none() && self.columns.iter().all(|column| self.centre[column] == 0.0)
    }
}

/// Row weights that sum to 1, with a centre that is either their column means or zero.
#[derive(Clone, Copy)]
pub(crate) struct Centring<'a> {
    pub centre: &'a [f64],
    pub weights: &'a [f64],
    pub equal_weights: bool,
}

/// The sum of a column that is contiguous, in blocks.
pub(crate) fn column_sum(matrix: MatRef<f64>, column: usize) -> f64 {
    crate::simd::sum(matrix.col(column).try_as_col_major().expect("an owned column").as_slice())
}

/// Names a value that is NaN or infinite, if there is one. This is slow, so callers come here only
/// once a sum over the matrix has turned out not to be finite.
fn check_finite(storage: &dyn Storage, column: usize, labels: Labels) -> Result<()> {
    let mut found = None;
    storage.visit_column(column, &mut |row, value| {
        found = found.or((!value.is_finite()).then_some((row, value)));
    });
    let (row, value) = found.unwrap_or_default();
    ensure!(
        found.is_none(),
        "{} is {value} in row {row} (counting from 0); values must be finite",
        labels.of(column)
    );
    Ok(())
}

/// Checks every value, in one pass.
pub(crate) fn check_all_finite(storage: &dyn Storage, labels: Labels) -> Result<()> {
    if storage.rows() == 0 {
        return Ok(());
    }
    // With weights of 0, a sum is finite exactly when its values are.
    let sums = storage.power_sums(&vec![0.0; storage.columns()], &vec![0.0; storage.rows()]);
    let mut suspects = (0..sums.len()).filter(|&column| !sums[column].first.is_finite());
    suspects.try_for_each(|column| check_finite(storage, column, labels))
}

/// Checks that each column's sum of squares is finite, and names the cause if one is not.
pub(crate) fn check_squares(storage: &dyn Storage, squares: &[f64], labels: Labels) -> Result<()> {
    let Some(column) = squares.iter().position(|square| !square.is_finite()) else { return Ok(()) };
    check_finite(storage, column, labels)?;
    let name = labels.of(column);
    Err(Error::InvalidInput(format!(
        "{name} has values so large that their squares overflow; rescale it"
    )))
}

/// Column after column.
pub(crate) fn flattened(matrix: MatRef<f64>) -> Vec<f64> {
    if let Some(columns) = columns(matrix) {
        return columns.concat();
    }
    let mut values = vec![0.0; matrix.nrows() * matrix.ncols()];
    MatMut::from_column_major_slice_mut(&mut values, matrix.nrows(), matrix.ncols())
        .copy_from(matrix);
    values
}

/// If they are contiguous.
pub(crate) fn columns(matrix: MatRef<'_, f64>) -> Option<Vec<&[f64]>> {
    let matrix = matrix.try_as_col_major()?;
    Some((0..matrix.ncols()).map(|column| matrix.col(column).as_slice()).collect())
}

pub(crate) fn columns_mut(matrix: MatMut<'_, f64>) -> Vec<&mut [f64]> {
    matrix
        .col_iter_mut()
        .map(|column| column.try_as_col_major_mut().expect("an owned column").as_slice_mut())
        .collect()
}
