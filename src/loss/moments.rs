//! The squared error from moments: `F(u) = uᵀ·G·u − 2·cᵀ·u + s`.

use std::sync::Arc;

use rayon::prelude::*;

use super::evaluation::{Sums, not_below_zero, per_task};
use crate::matrix::{Moments, Point};
use crate::precise::{Quad, Quads, multiply_add, sum_of_products};
use crate::simd::vectorised;

pub(super) struct MomentLoss {
    /// Means of products about the centre of the fit.
    pub training: Arc<Moments>,
    /// The moments of the held-out rows about the same centre.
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
        let training = quadratics(&self.training, points);
        let held_out = self.held_out.as_ref().map(|moments| quadratics(moments, points));
        let sums = |(index, (loss, gradient)): (usize, (f64, Quads))| Sums {
            loss,
            gradient,
            roughness: None,
            held_out: held_out.as_ref().map_or(0.0, |all| all[index].0),
        };
        training.into_iter().enumerate().map(sums).collect()
    }

    /// Also returns the intercept.
    pub fn evaluate_precisely(&self, target: usize, at: &[(usize, Quad)]) -> (Sums, Quad) {
        let means = sum_of_products(at.iter().map(|&(k, value)| (value, self.centre[k])));
        let (loss, gradient) = precise_quadratic(&self.training, target, at);
        let held_out =
            self.held_out.as_ref().map_or(0.0, |moments| precise_quadratic(moments, target, at).0);
        (
            Sums { loss, gradient, roughness: None, held_out },
            self.centre[self.training.features + target] - means,
        )
    }
}

/// The value and the gradient of the mean squared error at each point, for its target.
fn quadratics(moments: &Moments, points: &[(usize, Point)]) -> Vec<(f64, Quads)> {
    let features = moments.features;
    let products = moments.gram_products(points.iter().map(|(_, point)| point));
    let quadratic = |((target, point), mut gradient): (&(usize, Point), Vec<f64>)| {
        let cross = &moments.xy.high[target * features..][..features];
        gradient.iter_mut().zip(cross).for_each(|(product, c)| *product = 2.0 * (*product - c));
        let loss = moments.yy.high[*target] + 0.5 * point.dot(&gradient) - point.dot(cross);
        (not_below_zero(loss), Quads::plain(gradient))
    };
    points.par_iter().zip(products).with_min_len(per_task(features)).map(quadratic).collect()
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
