//! The squared error from moments: `F(u) = uᵀ·G·u − 2·cᵀ·u + s`.

use std::sync::Arc;

use rayon::prelude::*;

use super::evaluation::Sums;
use crate::matrix::{Moments, Point};
use crate::precise::{Quad, Quads, multiply_add, sum_of_products};
use crate::simd::{add_scaled, vectorised};

pub(super) struct MomentLoss {
    /// Means of products about the centre of the fit.
    pub training: Arc<Moments>,
    /// Those of the held-out rows about the same centre.
    pub held_out: Option<Box<Moments>>,
    /// That centre, for the features and then the targets.
    centre: Vec<Quad>,
}

impl MomentLoss {
    pub fn new(training: Arc<Moments>, mut held_out: Option<Moments>, centred: bool) -> Self {
        let origin = Moments::new(training.features(), training.targets());
        let centre = if centred { &*training } else { &origin };
        if let Some(held_out) = &mut held_out {
            held_out.add_outer(held_out.weight, &centre.distance_to(held_out));
            held_out.normalise();
        }
        Self { centre: centre.means().collect(), training, held_out: held_out.map(Box::new) }
    }

    pub fn evaluate(&self, points: &[(usize, Point)]) -> Vec<Sums> {
        let per_task = (1 << 16) / (self.training.xx.len() + 1) + 1;
        let evaluate = |(target, point): &(usize, Point)| {
            self.sums(|moments| quadratic(moments, *target, point))
        };
        points.par_iter().with_min_len(per_task).map(evaluate).collect()
    }

    /// Also returns the intercept.
    pub fn evaluate_precisely(&self, target: usize, at: &[(usize, Quad)]) -> (Sums, Quad) {
        let means = sum_of_products(at.iter().map(|&(k, value)| (value, self.centre[k])));
        let sums = self.sums(|moments| precise_quadratic(moments, target, at));
        (sums, self.centre[self.training.features + target] - means)
    }

    fn sums(&self, quadratic: impl Fn(&Moments) -> (f64, Quads)) -> Sums {
        let (loss, gradient) = quadratic(&self.training);
        let held_out = self.held_out.as_ref().map_or(0.0, |moments| quadratic(moments).0);
        Sums { loss, gradient, held_out }
    }
}

/// The value and the gradient of the mean squared error.
fn quadratic(moments: &Moments, target: usize, point: &Point) -> (f64, Quads) {
    let features = moments.features;
    let cross = &moments.xy.high[target * features..][..features];
    let mut gradient: Vec<f64> = cross.iter().map(|c| -2.0 * c).collect();
    for (feature, value) in point.iter() {
        add_scaled(&mut gradient, 2.0 * value, &moments.xx.high[feature * features..][..features]);
    }
    let loss = moments.yy.high[target] + 0.5 * point.dot(&gradient) - point.dot(cross);
    (not_below_zero(loss), Quads::plain(gradient))
}

/// The same in double-double.
fn precise_quadratic(moments: &Moments, target: usize, at: &[(usize, Quad)]) -> (f64, Quads) {
    let features = moments.features;
    let cross = |k: usize| moments.xy.get(target * features + k);
    let mut half: Vec<Quad> = (0..features).map(|k| -cross(k)).collect();
    vectorised!({
        for &(feature, value) in at {
            for (k, sum) in half.iter_mut().enumerate() {
                *sum = multiply_add(value, moments.xx.get(feature * features + k), *sum);
            }
        }
    });
    let change = sum_of_products(at.iter().map(|&(k, value)| (value, half[k] - cross(k))));
    let gradient = half.into_iter().map(|Quad(high, low)| Quad(2.0 * high, 2.0 * low)).collect();
    (not_below_zero((moments.yy.get(target) + change).0), gradient)
}

/// A NaN is kept, so that an overflow cannot pass for a perfect fit.
fn not_below_zero(loss: f64) -> f64 {
    if loss < 0.0 { 0.0 } else { loss }
}
