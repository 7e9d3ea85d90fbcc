//! Exact dependence from inexact moments, for columns of whole numbers such as indicators.
//!
//! A combination of whole numbers that is not constant differs by at least 1 between two rows. Its
//! sum of squares is then at least half the least weight, which is far above the rounding.

use super::accumulator::Moments;
use crate::matrix::selection::{Selection, Subset};
use crate::matrix::storage::{Block, Storage};
use crate::precise::{QUAD_UNIT, exact_product, sum_of_products};

/// The rows that are looked at together. Most columns are ruled out by the first of them.
const HEIGHT: usize = 256;

impl Moments {
    /// `x` and `subset` are the rows that these moments were made from.
    pub(super) fn find_whole_columns(&mut self, x: &dyn Storage, subset: Subset) {
        let (zeros, mut scratch) = (vec![0.0; self.features], Vec::new());
        let mut whole: Vec<usize> = (0..self.features).collect();
        for (_, rows) in subset.rows.chunks(HEIGHT) {
            let block =
                Block { rows, columns: Selection::List(&whole), centre: &zeros, scale: None };
            let values = x.unshifted().block(block, &mut scratch);
            // A cast is quicker than `fract` where the target has no instruction to round.
            let is_whole = |&value: &f64| f64::from(value as i32) == value;
            let kept =
                values.col_iter().zip(&whole).filter(|(column, _)| column.iter().all(is_whole));
            whole = kept.map(|(_, &feature)| feature).collect();
            if whole.is_empty() {
                break;
            }
        }
        whole.into_iter().for_each(|feature| self.is_whole[feature] = true);
        let weights = subset.rows.iter().map(|row| subset.weight(row));
        self.least_weight = weights.filter(|&weight| weight > 0.0).fold(f64::MAX, f64::min);
    }

    /// Whether the sum of squares of a combination of features is proved to be exactly 0.
    pub(crate) fn vanishes(&self, sum: &[(usize, f64)]) -> bool {
        let pairs = sum.iter().flat_map(|left| sum.iter().map(move |right| (left, right)));
        let terms = pairs
            .map(|(&(j, a), &(k, b))| (exact_product(a, b), self.xx.get(j * self.features + k)));
        let size: f64 = sum.iter().map(|&(k, factor)| factor.abs() * self.scale[k].sqrt()).sum();
        let error = (self.rounding + (sum.len() * sum.len()) as f64 * QUAD_UNIT) * size * size;
        self.is_whole_sum(sum) && sum_of_products(terms).0 + error < 0.25 * self.least_weight
    }
}
