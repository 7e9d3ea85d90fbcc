//! Weighted column means and variances, in one pass about a rough centre.

use super::{Block, Selection, Storage, Subset};
use crate::error::{Result, ensure};

/// Rows that the rough centre is taken from.
const SAMPLE: usize = 32;

/// A sum of squares about a centre this far off, in variances, has lost a digit and is taken again.
const FARTHEST_CENTRE: f64 = 16.0;

/// A column that varies by less than this share of its mean is constant up to rounding.
const ROUNDING: f64 = 2.0 * f64::EPSILON;

/// What a fit needs to know of each column. Without an intercept the centre is 0, and the variance
/// is the mean square.
#[derive(Clone, Debug)]
pub(crate) struct Statistics {
    /// The mean of the stored values.
    pub centre: Vec<f64>,
    /// The mean of the user's values.
    pub mean: Vec<f64>,
    /// Exactly 0 for a constant column.
    pub variance: Vec<f64>,
}

impl Statistics {
    /// `weights` sum to 1. A value that is not finite gives a variance that is not finite.
    pub fn of(storage: &dyn Storage, weights: &[f64], centred: bool) -> Self {
        let all = Subset { rows: Selection::all(storage.rows()), weights: Some(weights) };
        let mut centre =
            if centred { rough_centre(storage, all) } else { vec![0.0; storage.columns()] };
        let mut sums = storage.power_sums(&centre, weights);
        if centred && sums.iter().any(|&[offset, square]| is_far(offset, square)) {
            centre.iter_mut().zip(&sums).for_each(|(centre, sums)| *centre += sums[0]);
            sums = storage.power_sums(&centre, weights);
        }
        if centred {
            for (centre, [offset, square]) in centre.iter_mut().zip(&mut sums) {
                (*centre, *square) = (*centre + *offset, *square - *offset * *offset);
            }
        }
        let mean = centre.iter().enumerate().map(|(k, centre)| centre + storage.shift(k)).collect();
        Self::new(centre, mean, sums.iter().map(|sums| sums[1]))
    }

    pub fn new(centre: Vec<f64>, mean: Vec<f64>, variance: impl Iterator<Item = f64>) -> Self {
        let settle = |(variance, mean): (f64, &f64)| {
            let noise = (ROUNDING * mean).powi(2).max(Self::SMALLEST_VARIANCE);
            if variance.is_finite() && variance <= noise { 0.0 } else { variance }
        };
        Self { variance: variance.zip(&mean).map(settle).collect(), centre, mean }
    }

    /// Whether every column that varies has a small mean.
    pub fn has_small_means(&self) -> bool {
        let mut columns = self.centre.iter().zip(&self.variance);
        columns.all(|(&centre, &variance)| variance == 0.0 || is_small(centre, variance))
    }

    /// Below this, products of a column's values underflow.
    pub const SMALLEST_VARIANCE: f64 = 1e-290;
}

/// Whether a centre that is `offset` from the mean, with this mean square about it, is too far off.
pub(super) fn is_far(offset: f64, square: f64) -> bool {
    offset * offset > FARTHEST_CENTRE * (square - offset * offset)
}

/// Whether a mean costs sums under a digit if it is left in, which saves making a centred copy.
fn is_small(mean: f64, variance: f64) -> bool {
    mean * mean <= 0.5 * FARTHEST_CENTRE * variance
}

/// The mean of a few evenly spaced rows that have weight, or zeros if every mean is small. It is
/// exact for a constant column.
pub(super) fn rough_centre(storage: &dyn Storage, subset: Subset) -> Vec<f64> {
    let mut centre = vec![0.0; storage.columns()];
    // Sparse columns with a large mean were centred when they were stored.
    if storage.as_sparse().is_some() {
        return centre;
    }
    let weighted = |(_, part): (_, Selection)| part.iter().find(|&row| subset.weight(row) > 0.0);
    let sample: Vec<usize> =
        subset.rows.chunks(subset.rows.len().div_ceil(SAMPLE)).filter_map(weighted).collect();
    let (zeros, mut scratch, mut are_small) = (centre.clone(), Vec::new(), true);
    for (span, columns) in Selection::all(centre.len()).chunks(512) {
        let block = Block { rows: Selection::List(&sample), columns, centre: &zeros, scale: None };
        for (centre, values) in
            centre[span].iter_mut().zip(storage.block(block, &mut scratch).col_iter())
        {
            let first = values.iter().next().copied().unwrap_or(0.0);
            let count = sample.len().max(1) as f64;
            *centre = first + values.iter().map(|x| x - first).sum::<f64>() / count;
            let variance = values.iter().map(|x| (x - *centre).powi(2)).sum::<f64>() / count;
            are_small &= is_small(*centre, variance);
        }
    }
    if are_small { zeros } else { centre }
}

/// Checks that there is one weight for each row, and that none is negative or not finite.
pub(crate) fn check_weights(weights: &[f64], rows: usize) -> Result<()> {
    ensure!(weights.len() == rows, "there are {} weights for {rows} rows", weights.len());
    for (row, weight) in weights.iter().enumerate() {
        ensure!(
            *weight >= 0.0 && weight.is_finite(),
            "the weight of row {row} (counting from 0) is {weight}; weights must be at least 0 and finite"
        );
    }
    Ok(())
}
