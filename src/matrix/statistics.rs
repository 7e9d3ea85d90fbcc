//! Weighted column means and variances, in one pass about a rough centre.

use super::selection::{Selection, Subset};
use super::storage::{Block, PowerSums, Storage};
use crate::error::{Result, ensure};
use crate::precise::{UNIT, sum_error};

/// Rows that the rough centre is taken from.
const SAMPLE: usize = 32;

/// A sum of squares about a centre this far off, in variances, has lost a digit and is taken again.
const FARTHEST_CENTRE: f64 = 16.0;

/// A column is constant up to rounding if its deviation and its range are within these shares of
/// its mean.
const CONSTANT_DEVIATION: f64 = 2.0 * f64::EPSILON;
const CONSTANT_RANGE: f64 = 8.0 * f64::EPSILON;

/// Two values above this that differ at all have a difference that can be squared.
const TINY: f64 = 1e-130;

/// The least and the greatest value of a column, or infinities if they were not looked for.
pub(crate) type Range = [f64; 2];
pub(super) const UNKNOWN_RANGE: Range = [f64::NEG_INFINITY, f64::INFINITY];

/// What a fit needs to know of each column. Without an intercept the centre is 0, and the variance
/// is the mean square.
#[derive(Clone, Debug, Default)]
pub(crate) struct Statistics {
    /// The mean of the stored values.
    pub centre: Vec<f64>,
    /// The mean of the user's values.
    pub mean: Vec<f64>,
    /// Exactly 0 for a constant column.
    pub variance: Vec<f64>,
    /// A bound on the error of the centre and of the mean.
    pub mean_error: Vec<f64>,
    /// A bound on the relative error of every variance that is not 0.
    pub variance_error: f64,
    /// A bound on the root mean square of a column about its centre.
    pub spread: Vec<f64>,
    /// The columns that count as constant only because their squares underflow.
    pub underflows: Vec<usize>,
}

/// One column's statistics as they were computed.
pub(crate) struct ColumnSums {
    pub centre: f64,
    pub mean: f64,
    pub variance: f64,
    /// The mean square that the rounding of the sums is relative to.
    pub scale: f64,
    /// Its range, if it may count as constant when it varies by rounding alone.
    pub range: Option<Range>,
    /// Whether some value is not its centre. It need only be right if the column [`may_underflow`].
    pub varies: bool,
}

impl Statistics {
    /// `weights` sum to 1. A value that is not finite gives a variance that is not finite. Unless the
    /// columns `are_features`, only one whose values are all equal counts as constant.
    pub fn of(storage: &dyn Storage, weights: &[f64], centred: bool, are_features: bool) -> Self {
        let all = Subset { rows: Selection::all(storage.rows()), weights: Some(weights) };
        let mut origin =
            if centred { rough_centre(storage, all) } else { vec![0.0; storage.columns()] };
        let mut sums = storage.power_sums(&origin, weights);
        if centred && sums.iter().any(|sums| is_far(sums.first, sums.second)) {
            origin.iter_mut().zip(&sums).for_each(|(origin, sums)| *origin += sums.first);
            sums = storage.power_sums(&origin, weights);
        }
        let column = |(k, sums): (usize, &PowerSums)| {
            let offset = if centred { sums.first } else { 0.0 };
            let centre = origin[k] + offset;
            let mean = centre + storage.shift(k);
            let variance = sums.second - offset * offset;
            // A shifted value was rounded when it was stored.
            let stored = if storage.shift(k) == 0.0 { 0.0 } else { centre.abs() };
            let scale = sums.scale + stored * sums.scale.sqrt();
            let is_suspect = are_features && scale > 0.0 && may_be_constant(mean, variance);
            let range = is_suspect.then(|| range_of(storage, k, all));
            let mut varies = false;
            if may_underflow(mean, variance) {
                storage.visit_column(k, &mut |row, value| {
                    varies |= weights[row] > 0.0 && value != centre
                });
            }
            ColumnSums { centre, mean, variance, scale, range, varies }
        };
        // The mean enters the variance twice, so the error of a sum counts three times.
        let rounding = 3.0 * sum_error(storage.column_depth(), UNIT);
        Self::new(sums.iter().enumerate().map(column), rounding, centred)
    }

    /// A variance errs by at most `rounding·scale`, and a sum for a mean by `rounding·√scale`.
    pub fn new(columns: impl Iterator<Item = ColumnSums>, rounding: f64, centred: bool) -> Self {
        let [centre, mean, variance, mean_error, spread] =
            [(); 5].map(|()| Vec::with_capacity(columns.size_hint().0));
        let mut all = Self { centre, mean, variance, mean_error, spread, ..Self::default() };
        for (k, ColumnSums { centre, mean, variance, scale, range, varies }) in columns.enumerate()
        {
            let error = rounding * scale;
            let is_rounding = variance <= (CONSTANT_DEVIATION * mean).powi(2) + error
                && range.is_some_and(|[least, most]| most - least <= CONSTANT_RANGE * mean.abs());
            // This keeps a NaN, and never lets rounding hide a column that varies.
            let variance = if variance < error { error } else { variance };
            let is_constant =
                variance.is_finite() && (is_rounding || variance <= Self::SMALLEST_VARIANCE);
            let mean_error = match centred && scale > 0.0 {
                true => UNIT * (centre.abs() + mean.abs()) + rounding * scale.sqrt(),
                false => 0.0,
            };
            if !is_constant {
                all.variance_error = all.variance_error.max(error / variance);
            }
            if varies && may_underflow(mean, variance) {
                all.underflows.push(k);
            }
            all.centre.push(centre);
            all.mean.push(mean);
            all.variance.push(if is_constant { 0.0 } else { variance });
            all.mean_error.push(mean_error);
            all.spread.push((variance + error).sqrt() + mean_error);
        }
        all
    }

    /// The statistics of the same columns, repeated for each output.
    pub fn repeated(&self, times: usize) -> Self {
        Self {
            centre: self.centre.repeat(times),
            mean: self.mean.repeat(times),
            variance: self.variance.repeat(times),
            mean_error: self.mean_error.repeat(times),
            variance_error: self.variance_error,
            spread: self.spread.repeat(times),
            underflows: (0..times)
                .flat_map(|copy| self.underflows.iter().map(move |k| copy * self.mean.len() + k))
                .collect(),
        }
    }

    /// Whether every column that varies has a small mean.
    pub fn has_small_means(&self) -> bool {
        let mut columns = self.centre.iter().zip(&self.variance);
        columns.all(|(&centre, &variance)| variance == 0.0 || is_small(centre, variance))
    }

    /// Below this, products of a column's values underflow.
    pub const SMALLEST_VARIANCE: f64 = 1e-290;
}

/// Whether a column is all but 0, so that its sum of squares cannot tell if it varies.
pub(super) fn may_underflow(mean: f64, variance: f64) -> bool {
    variance <= Statistics::SMALLEST_VARIANCE && mean.abs() < TINY
}

/// Whether a column varies so little that its range is worth looking for.
pub(super) fn may_be_constant(mean: f64, variance: f64) -> bool {
    variance <= (CONSTANT_RANGE * mean).powi(2)
}

/// The range of the user's values in a column, over the rows that have weight.
pub(super) fn range_of(storage: &dyn Storage, column: usize, subset: Subset) -> Range {
    let (zeros, mut scratch) = (vec![0.0; column + 1], Vec::new());
    let columns = Selection::Run { start: column, len: 1 };
    let block = Block { rows: subset.rows, columns, centre: &zeros, scale: None };
    let values = storage.unshifted().block(block, &mut scratch);
    let mut range = [f64::INFINITY, f64::NEG_INFINITY];
    for (row, &value) in subset.rows.iter().zip(values.col(0).iter()) {
        if subset.weight(row) > 0.0 {
            range = [range[0].min(value), range[1].max(value)];
        }
    }
    range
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
