//! The design matrix, and the statistics of its columns.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::rows::WeightedRows;
use crate::matrix::{Moments, SPARSE_LANES, Statistics, Storage};

/// No two designs of a process have the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct DesignId(u64);

pub(crate) struct Design<'a> {
    pub id: DesignId,
    pub features: Statistics,
    /// The standard deviation of each feature.
    pub deviation: Vec<f64>,
    /// The features whose deviation is 0.
    pub constant: Vec<usize>,
    /// The rows that have weight.
    pub rows: usize,
    /// Whether there is an intercept.
    pub centred: bool,
    /// Whether the features are a dictionary's functions rounded to f64, and not the user's values.
    pub has_rounded_features: bool,
    /// For each feature, a bound on the root mean square of the numbers that its sums are made of.
    pub sizes: Vec<f64>,
    /// The most that a centre errs by, as a share of its column's size.
    pub centre_error: f64,
    pub form: Form<'a>,
}

#[derive(Clone)]
pub(crate) enum Form<'a> {
    Rows(Arc<WeightedRows<'a>>),
    /// Means of products about the centre.
    Moments(Arc<Moments>),
}

impl<'a> Design<'a> {
    /// `weights` has a positive sum. The rows are returned too, for the loss to share.
    pub fn of_rows(
        x: &'a dyn Storage,
        weights: Vec<f64>,
        centred: bool,
    ) -> (Self, Arc<WeightedRows<'a>>) {
        let count = weights.iter().filter(|&&weight| weight > 0.0).count();
        let (rows, features) = WeightedRows::new(x, weights, centred);
        let rows = Arc::new(rows);
        (Self::of(features, count, centred, Form::Rows(rows.clone())), rows)
    }

    /// The same for moments that have a positive weight.
    pub fn of_moments(mut moments: Moments, centred: bool) -> (Self, Arc<Moments>) {
        if !centred {
            let origin = Moments::new(moments.features(), moments.targets());
            moments.add_outer(moments.weight, &origin.distance_to(&moments));
        }
        moments.normalise();
        let features = moments.statistics(0..moments.features(), centred);
        let moments = Arc::new(moments);
        (Self::of(features, moments.rows, centred, Form::Moments(moments.clone())), moments)
    }

    /// The statistics of each coefficient of several `outputs`, which share these rows. Its Gram matrix
    /// is that of the first output alone.
    pub fn of_outputs(&self, outputs: usize) -> Self {
        let mut all = Self::new(
            self.features.repeated(outputs),
            self.rows,
            self.centred,
            self.form.clone(),
            self.sizes.repeat(outputs),
        );
        all.has_rounded_features = self.has_rounded_features;
        all
    }

    fn of(features: Statistics, rows: usize, centred: bool, form: Form<'a>) -> Self {
        let size = |k: usize| match &form {
            // Both the column and its centre are multiplied, before one is taken from the other.
            Form::Rows(rows) if rows.centres_implicitly() => {
                features.spread[k].hypot(features.centre[k]) + features.centre[k].abs()
            }
            Form::Rows(_) => features.spread[k],
            Form::Moments(moments) => moments.scale[k].sqrt(),
        };
        let sizes = (0..features.variance.len()).map(size).collect();
        Self::new(features, rows, centred, form, sizes)
    }

    fn new(
        features: Statistics,
        rows: usize,
        centred: bool,
        form: Form<'a>,
        sizes: Vec<f64>,
    ) -> Self {
        static DESIGNS: AtomicU64 = AtomicU64::new(0);
        let columns = 0..features.variance.len();
        let varying = columns.clone().filter(|&k| features.variance[k] > 0.0);
        Self {
            id: DesignId(DESIGNS.fetch_add(1, Ordering::Relaxed)),
            deviation: features.variance.iter().map(|variance| variance.sqrt()).collect(),
            constant: columns.filter(|&k| features.variance[k] == 0.0).collect(),
            centre_error: varying.map(|k| features.mean_error[k] / sizes[k]).fold(0.0, f64::max),
            has_rounded_features: false,
            features,
            rows,
            centred,
            sizes,
            form,
        }
    }

    /// Takes columns that the loss does not depend on for constants.
    pub fn ignore(&mut self, features: &[usize]) {
        for &k in features {
            (self.features.variance[k], self.deviation[k], self.sizes[k]) = (0.0, 0.0, 0.0);
        }
        self.constant = (0..self.columns()).filter(|&k| self.deviation[k] == 0.0).collect();
    }

    pub fn is_from_moments(&self) -> bool {
        matches!(self.form, Form::Moments(_))
    }

    pub fn rows_in_memory(&self) -> Option<&WeightedRows<'a>> {
        if let Form::Rows(rows) = &self.form { Some(rows) } else { None }
    }

    pub fn is_sparse(&self) -> bool {
        self.rows_in_memory().is_some_and(|rows| rows.x.as_sparse().is_some())
    }

    /// The most fits that gain by sharing a read of the columns. Sparse ones serve a few vectors at a time, and beyond
    /// twice as many vectors as dense columns, it is the vectors that have to stay in the cache.
    pub fn fits_per_read(&self, outputs: usize) -> usize {
        if self.is_sparse() { SPARSE_LANES } else { (2 * self.columns() / outputs).max(1) }
    }

    /// Whether products with a feature stay within the range of f32, and keep their digits.
    pub fn suits_f32(&self, feature: usize) -> bool {
        self.suits_copy_of(self, feature)
    }

    /// The same for products with the copy of its column that an `other` fold has made.
    pub fn suits_copy_of(&self, other: &Self, feature: usize) -> bool {
        const RANGE: f64 = 1e10;
        // A sparse column keeps its mean, and a dense one loses the other fold's. What is left costs a product the square of
        // this ratio in accuracy.
        const LARGEST_MEAN_PER_DEVIATION: f64 = 8.0;
        let (deviation, centre) = (self.deviation[feature], self.features.centre[feature]);
        let taken = if self.is_sparse() { 0.0 } else { other.features.centre[feature] };
        let cancels = (centre - taken).abs() > LARGEST_MEAN_PER_DEVIATION * deviation;
        deviation.max(centre.abs()) < RANGE
            && (deviation == 0.0 || (deviation > RANGE.recip() && !cancels))
    }

    /// Whether it has only moments in f64, so that double-double would add no digits.
    pub fn has_plain_moments(&self) -> bool {
        matches!(&self.form, Form::Moments(moments) if !moments.is_precise())
    }

    pub fn columns(&self) -> usize {
        self.deviation.len()
    }

    /// The values that one pass reads.
    pub fn entries(&self) -> usize {
        match &self.form {
            Form::Rows(rows) => rows.x.entries(),
            Form::Moments(_) => self.columns() * self.columns(),
        }
    }

    pub fn entries_per_column(&self) -> usize {
        self.entries().div_ceil(self.columns().max(1))
    }
}
