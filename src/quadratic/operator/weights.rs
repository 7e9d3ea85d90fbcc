//! The row weights of a deviance's quadratic model, and the columns' means and variances under them.
//!
//! Centred at those means, the columns are orthogonal to their intercept, as those of squares are.

use std::sync::Arc;

use rayon::prelude::*;

use crate::design::{Curvature, Design};
use crate::matrix::{Block, Centring, Selection, Storage};
use crate::quadratic::costs::TASK_WORK;
use crate::simd::{sum, sum_pairs, vectorised};

/// Dense columns are read in tiles that stay in the cache, and that span whole cache lines of a row.
const TILE_ROWS: usize = 1024;
const TILE_COLUMNS: usize = 16;

pub(super) struct Weights {
    pub curvature: Arc<Curvature>,
    pub outputs: Vec<Output>,
}

pub(super) struct Output {
    /// They sum to 1, and the output's part of `G` is `total` times their Gram matrix.
    weights: Vec<f64>,
    pub total: f64,
    /// For each feature. A variance is NaN until it has been asked for, and has the factor `total`.
    pub centre: Vec<f64>,
    pub variance: Vec<f64>,
}

impl Weights {
    pub fn new(curvature: &Arc<Curvature>, design: &Design) -> Self {
        let output = |mut weights: Vec<f64>| {
            let total = sum(&weights);
            let factor = total.recip();
            vectorised!(weights.iter_mut().for_each(|weight| *weight *= factor));
            Output {
                weights,
                total,
                centre: design.features.centre.clone(),
                variance: vec![f64::NAN; design.columns()],
            }
        };
        let weights = design.rows_in_memory().map_or(&[][..], |rows| &rows.weights);
        Self {
            curvature: curvature.clone(),
            outputs: curvature.row_weights(weights).map(output).collect(),
        }
    }

    /// Finds the means and the variances that these coefficients lack. They ascend.
    pub fn cover(&mut self, design: &Design, x: &dyn Storage, coefficients: &[usize]) {
        let per_task = TASK_WORK.div_ceil(design.entries_per_column().max(1)).max(TILE_COLUMNS);
        let lists = by_output(coefficients, design.columns(), self.outputs.len());
        let outputs = self.outputs.par_iter_mut().zip(lists);
        outputs.with_min_len(per_task / (coefficients.len() + 1) + 1).for_each(
            |(output, mut features)| {
                features.retain(|&k| output.variance[k].is_nan());
                let parts = features.par_chunks(per_task);
                let moments: Vec<_> =
                    parts.flat_map_iter(|part| output.moments(design, x, part)).collect();
                for (k, [mean, square]) in features.into_iter().zip(moments) {
                    let mean = if design.centred { mean } else { 0.0 };
                    let variance =
                        Curvature::floored(square - mean * mean, design.features.variance[k]);
                    output.centre[k] += mean;
                    output.variance[k] =
                        if design.deviation[k] > 0.0 { output.total * variance } else { 0.0 };
                }
            },
        );
    }
}

impl Output {
    pub fn centring(&self) -> Centring<'_> {
        Centring { centre: &self.centre, weights: &self.weights, equal_weights: false }
    }

    /// The weighted mean of each of some of the design's centred columns, and of its square.
    fn moments(&self, design: &Design, x: &dyn Storage, features: &[usize]) -> Vec<[f64; 2]> {
        let centre = &design.features.centre;
        if let Some(sparse) = x.as_sparse() {
            let of_column = |&k: &usize| {
                let terms = sparse.column(k).map(|(row, value)| (self.weights[row] * value, value));
                let [first, second] = terms
                    .fold([0.0; 2], |sums, (term, value)| [sums[0] + term, sums[1] + term * value]);
                [first - centre[k], second - centre[k] * (2.0 * first - centre[k])]
            };
            return features.iter().map(of_column).collect();
        }
        let (mut sums, mut scratch) = (vec![[0.0; 2]; features.len()], Vec::new());
        for (span, rows) in Selection::all(x.rows()).chunks(TILE_ROWS) {
            let block = Block { rows, columns: features.into(), centre, scale: None };
            let (tile, weights) = (x.block(block, &mut scratch), &self.weights[span]);
            for (sums, column) in sums.iter_mut().zip(tile.col_iter()) {
                let add = |[first, second]: [f64; 2], (x, w): (&f64, &f64)| {
                    [first + w * x, second + w * x * x]
                };
                *sums = match column.try_as_col_major().map(|own| own.as_slice()) {
                    Some(values) => vectorised!([
                        sums[0] + sum_pairs(values, weights, |x, w| w * x),
                        sums[1] + sum_pairs(values, weights, |x, w| w * x * x),
                    ]),
                    None => column.iter().zip(weights).fold(*sums, add),
                };
            }
        }
        sums
    }
}

/// The features of each output, from coefficients that ascend. Intercepts are left out.
pub(super) fn by_output(
    coefficients: &[usize],
    features: usize,
    outputs: usize,
) -> Vec<Vec<usize>> {
    let start = |output: usize| coefficients.partition_point(|&k| k < output * features);
    let of_output = |output: usize| {
        coefficients[start(output)..start(output + 1)]
            .iter()
            .map(|k| k - output * features)
            .collect()
    };
    (0..outputs).map(of_output).collect()
}
