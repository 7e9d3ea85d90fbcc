//! How the columns are centred and scaled on the device. All the folds share that.

use crate::design::Design;

/// Centring a column after its product cancels this ratio of its mean to its deviation, squared. A sparse column that
/// passes it is nearly full.
const LARGEST_MEAN: f64 = 8.0;

/// f32 has to span the deviations of a column in all the folds, and their squares.
const WIDEST_RATIO: f64 = 1e6;

pub(super) struct Scales {
    /// What is taken off each column, and what it is then divided by. That is 0 if it is constant.
    pub centre: Vec<f64>,
    pub units: Vec<f64>,
}

impl Scales {
    /// It is sure to suit only the first fold.
    pub fn of(folds: &[&Design]) -> Self {
        let first = folds[0];
        let of_column = |k: usize| {
            let varying = folds.iter().find(|fold| fold.deviation[k] > 0.0).unwrap_or(&first);
            let (centre, unit) = (varying.features.centre[k], varying.deviation[k]);
            let stays_sparse = first.is_sparse() && centre.abs() <= 0.5 * LARGEST_MEAN * unit;
            (if stays_sparse || unit == 0.0 { 0.0 } else { centre }, unit)
        };
        let (centre, units) = (0..first.columns()).map(of_column).unzip();
        Self { centre, units }
    }

    pub fn suits(&self, fold: &Design) -> bool {
        let suits = |(k, &deviation): (usize, &f64)| {
            let is_spanned =
                (WIDEST_RATIO.recip()..WIDEST_RATIO).contains(&(self.units[k] / deviation));
            deviation == 0.0
                || (is_spanned && self.offset(fold, k).abs() <= LARGEST_MEAN * deviation)
        };
        fold.deviation.iter().enumerate().all(suits)
    }

    /// What a fold would take off a column beyond that.
    #[inline]
    pub fn offset(&self, fold: &Design, feature: usize) -> f64 {
        fold.features.centre[feature] - self.centre[feature]
    }
}
