//! The user's matrix with a weight for each row. The folds share the matrix, and differ in the weights.

use faer::{Mat, MatRef};

use crate::matrix::{
    Centred, Centring, Point, Stack, Statistics, Storage, column_sum, columns_mut,
};
use crate::precise::{Quad, sum_of_products};
use crate::simd::{add_scaled, vectorised};

/// A sparse column is left uncentred unless its mean is more than this multiple of its deviation.
const LARGEST_MEAN: f64 = 4.0;

/// Residuals that one pass may hold (32 MB), unless the matrix is far larger.
const RESIDUALS: usize = 1 << 22;

pub(crate) struct WeightedRows<'a> {
    pub x: &'a dyn Storage,
    /// They sum to 1.
    pub weights: Vec<f64>,
    /// The same before they were divided by their sum, unless all that are not 0 are equal.
    given_weights: Option<Vec<f64>>,
    /// The sum of [`Self::exact_weights`].
    pub total_weight: Quad,
    equal_weights: bool,
    has_small_means: bool,
}

impl<'a> WeightedRows<'a> {
    /// `weights` has a positive sum. Also returns the statistics of the columns.
    pub(super) fn new(
        x: &'a dyn Storage,
        mut weights: Vec<f64>,
        centred: bool,
    ) -> (Self, Statistics) {
        let largest = weights.iter().copied().fold(0.0, f64::max);
        let is_unweighted = weights.iter().all(|&weight| weight == largest || weight == 0.0);
        let equal_weights = weights.iter().all(|&weight| weight == largest);
        let given_weights = (!is_unweighted).then(|| weights.clone());
        let total_weight = if is_unweighted {
            weights.iter_mut().for_each(|weight| *weight /= largest);
            Quad::from(weights.iter().sum::<f64>())
        } else {
            sum_of_products(weights.iter().map(|&weight| (weight.into(), Quad::ONE)))
        };
        weights.iter_mut().for_each(|weight| *weight /= total_weight.0);
        let features = Statistics::of(x, &weights, centred, true);
        let has_small_means = features.has_small_means();
        (Self { x, weights, given_weights, total_weight, equal_weights, has_small_means }, features)
    }

    pub fn centring<'s>(&'s self, centre: &'s [f64]) -> Centring<'s> {
        Centring { centre, weights: &self.weights, equal_weights: self.equal_weights }
    }

    /// For each centred column, a bound on its sum of squares over all the rows, without their weights.
    pub fn unweighted_squares(&self, features: &Statistics) -> Vec<f64> {
        let rows = self.weights.len();
        if self.equal_weights {
            return features.spread.iter().map(|spread| rows as f64 * spread * spread).collect();
        }
        self.x
            .power_sums(&features.centre, &vec![1.0; rows])
            .iter()
            .map(|sums| sums.second)
            .collect()
    }

    /// The vectors that there is memory to multiply in one pass.
    pub fn vectors_per_pass(&self) -> usize {
        (RESIDUALS.max(self.x.entries() / 8) / self.x.rows()).max(1)
    }

    /// The weights before any rounding.
    pub fn exact_weights(&self) -> Vec<f64> {
        let counted = || self.weights.iter().map(|&weight| f64::from(weight > 0.0)).collect();
        self.given_weights.clone().unwrap_or_else(counted)
    }

    /// The user's own values, for sums in double-double. Any origin would do, as means are taken off
    /// afterwards. One near the mean keeps the terms small.
    pub fn precise(&self, features: &Statistics) -> Centred<'_> {
        let origin = |(k, &mean): (usize, &f64)| {
            let stays_sparse = self.x.as_sparse().is_some()
                && self.x.shift(k) == 0.0
                && mean.abs() <= LARGEST_MEAN * features.variance[k].sqrt();
            if stays_sparse { 0.0 } else { mean }
        };
        Centred::new(self.x, features.mean.iter().enumerate().map(origin).collect())
    }

    /// Whether [`Self::product`] and [`Self::adjoint`] multiply the columns as they are stored, and their centres apart.
    pub fn centres_implicitly(&self) -> bool {
        self.has_small_means || self.x.as_sparse().is_some()
    }

    /// `A·points`, in the same way as [`Self::adjoint`].
    pub fn product(&self, centre: &[f64], points: &[Point]) -> Mat<f64> {
        if !self.has_small_means || self.x.as_sparse().is_some() {
            return self.x.product(centre, &Stack::of(points.iter()));
        }
        let mut products = self.x.product(&vec![0.0; centre.len()], &Stack::of(points.iter()));
        for (column, mean) in columns_mut(products.as_mut())
            .into_iter()
            .zip(points.iter().map(|point| point.dot(centre)))
        {
            vectorised!(column.iter_mut().for_each(|value| *value -= mean));
        }
        products
    }

    /// `Aᵀ·residuals`. Small means are taken out of the product, so that the matrix is read in place.
    pub fn adjoint(&self, centre: &[f64], residuals: MatRef<f64>) -> Vec<Vec<f64>> {
        if !self.has_small_means || self.x.as_sparse().is_some() {
            return self.x.adjoint(centre, residuals);
        }
        let mut gradients = self.x.adjoint(&vec![0.0; centre.len()], residuals);
        for (column, gradient) in gradients.iter_mut().enumerate() {
            add_scaled(gradient, -column_sum(residuals, column), centre);
        }
        gradients
    }
}
