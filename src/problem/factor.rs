//! A pivoted Cholesky factor `L` of a correlation matrix, in f64 or in double-double.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, MatRef, Par, Side};
use rayon::prelude::*;

use crate::precise::{Quad, Quads, sum_of_products};

/// A column with less than this share of its variance left is no pivot: that much is rounding.
const LEAST_PIVOT: f64 = 1e-14;
const LEAST_PRECISE_PIVOT: f64 = 1e-30;

/// The columns of `L⁻¹` that one task computes.
const TASK_COLUMNS: usize = 64;

pub(super) struct Factor {
    /// The matrix's columns in the order of the factor's rows. The pivots come first.
    pub order: Vec<usize>,
    /// One for each pivot, with a value for each row.
    columns: Vec<Quads>,
    /// The squared norm of each row of `L⁻¹`. They add up to the variance inflation factors' sum.
    pub inflation: Vec<f64>,
}

impl Factor {
    /// Without pivoting, which is many times quicker. It fails on a matrix that is nearly singular.
    pub fn unpivoted(matrix: MatRef<f64>) -> Option<Self> {
        let count = matrix.nrows();
        let lower = matrix.llt(Side::Lower).ok()?.L().to_owned();
        let mut inverse = Mat::zeros(count, count);
        invert_lower_triangular(inverse.as_mut(), lower.as_ref(), Par::Seq);
        Some(Self {
            order: (0..count).collect(),
            columns: (0..count).map(|j| Quads::plain(lower.col_as_slice(j).to_vec())).collect(),
            inflation: inverse.row_iter().map(|row| row.squared_norm_l2()).collect(),
        })
    }

    /// The factor is in double-double if the `diagonal` is. Only the pivots' columns are asked for.
    pub fn pivoted(diagonal: Quads, column_of: impl Fn(usize) -> Quads, most: usize) -> Self {
        let count = diagonal.len();
        let is_precise = diagonal.is_precise();
        let least = if is_precise { LEAST_PRECISE_PIVOT } else { LEAST_PIVOT };
        let mut order: Vec<usize> = (0..count).collect();
        let mut columns: Vec<Quads> = Vec::new();
        let mut unexplained = diagonal;
        for j in 0..count.min(most) {
            let by_size =
                |a: &usize, b: &usize| unexplained.high[*a].total_cmp(&unexplained.high[*b]);
            let pivot = (j..count).rev().max_by(by_size).unwrap_or(j);
            order.swap(j, pivot);
            unexplained.swap(j, pivot);
            columns.iter_mut().for_each(|column| column.swap(j, pivot));

            let given = column_of(order[j]);
            let mut column = Quads::zeros(count, is_precise);
            (j..count).for_each(|row| column.set(row, given.get(order[row])));
            for earlier in &columns {
                column.add_scaled(j, -earlier.get(j), earlier, j..count);
            }
            if column.high[j].is_nan() || column.high[j] <= least {
                break;
            }
            let inverse_root = column.get(j).sqrt().recip();
            column.multiply(|_| inverse_root);
            for row in j..count {
                unexplained.set(row, unexplained.get(row) - column.get(row) * column.get(row));
            }
            columns.push(column);
        }
        let mut factor = Self { order, columns, inflation: Vec::new() };
        factor.inflation = factor.inverse_row_squares();
        factor
    }

    pub fn rank(&self) -> usize {
        self.columns.len()
    }

    pub fn get(&self, row: usize, column: usize) -> Quad {
        self.columns[column].get(row)
    }

    /// `L⁻¹·values`, with as many of the first pivots as there are values.
    pub fn forward(&self, values: impl ExactSizeIterator<Item = Quad>) -> Quads {
        let rank = values.len();
        let is_precise = self.columns.first().is_some_and(Quads::is_precise);
        let mut solution = Quads::zeros(rank, is_precise);
        values.enumerate().for_each(|(row, value)| solution.set(row, value));
        for (j, column) in self.columns[..rank].iter().enumerate() {
            if solution.high[j] != 0.0 {
                solution.set(j, solution.get(j) / column.get(j));
                solution.add_scaled(j + 1, -solution.get(j), column, j + 1..rank);
            }
        }
        solution
    }

    /// `L⁻ᵀ·values`, likewise.
    pub fn backward(&self, values: impl Iterator<Item = Quad>) -> Vec<Quad> {
        let mut solution: Vec<Quad> = values.collect();
        for j in (0..solution.len()).rev() {
            let later = (j + 1..solution.len()).map(|row| (self.get(row, j), solution[row]));
            solution[j] = (solution[j] - sum_of_products(later)) / self.get(j, j);
        }
        solution
    }

    fn inverse_row_squares(&self) -> Vec<f64> {
        let rank = self.rank();
        let task = |first: usize| {
            let mut squares = vec![0.0; rank];
            for j in first..rank.min(first + TASK_COLUMNS) {
                let column = self.forward((0..rank).map(|row| Quad::from(f64::from(row == j))));
                squares.iter_mut().zip(column.high).for_each(|(sum, value)| *sum += value * value);
            }
            squares
        };
        let parts: Vec<Vec<f64>> =
            (0..rank).into_par_iter().step_by(TASK_COLUMNS).map(task).collect();
        (0..rank).map(|row| parts.iter().map(|part| part[row]).sum()).collect()
    }
}
