//! The loss computed from moments: `F(u) = uᵀ·G·u − 2·cᵀ·u + s`.

use rayon::prelude::*;

use super::{Check, Design, Form, Point};
use crate::matrix::{Moments, Statistics};
use crate::simd::add_scaled;

pub(crate) struct GramForm {
    /// Sums about the centre of the fit.
    training: Moments,
    /// The sums of the held-out rows about the same centre.
    held_out: Option<Moments>,
}

impl Design<'_> {
    /// `training` has a positive weight.
    pub fn of_moments(mut training: Moments, mut held_out: Option<Moments>, centred: bool) -> Self {
        let (features, targets) = (training.features(), training.targets());
        let origin = Moments::new(features, targets);
        if let Some(held_out) = &mut held_out {
            let distance = if centred { &training } else { &origin }.distance_to(held_out);
            held_out.add_outer(held_out.weight, &distance);
        }
        let mut mean = origin.distance_to(&training);
        if !centred {
            training.add_outer(training.weight, &mean);
            mean.fill(0.0);
        }
        let statistics = |mean: &[f64], squares: Vec<f64>| {
            Statistics::new(
                mean.to_vec(),
                mean.to_vec(),
                squares.iter().map(|sum| sum / training.weight),
            )
        };
        let x = statistics(&mean[..features], training.squares().collect());
        let y = statistics(&mean[features..], training.yy.clone());
        for target in (0..targets).filter(|&target| y.variance[target] == 0.0) {
            training.xy[target * features..][..features].fill(0.0);
            training.yy[target] = 0.0;
        }
        for moments in held_out.iter_mut().chain([&mut training]) {
            let (sums, weight) =
                ([&mut moments.xx, &mut moments.xy, &mut moments.yy], moments.weight);
            sums.into_iter().for_each(|sums| sums.iter_mut().for_each(|sum| *sum /= weight));
        }
        Self::new(x, y, training.rows, Form::Gram(GramForm { training, held_out }))
    }
}

impl GramForm {
    pub fn column(&self, feature: usize) -> &[f64] {
        let features = self.training.features;
        &self.training.xx[feature * features..][..features]
    }

    pub(super) fn evaluate(&self, points: Vec<(usize, Point)>) -> Vec<Check> {
        let per_task = (1 << 16) / (self.training.xx.len() + 1) + 1;
        let check = |(target, point): (usize, Point)| {
            let (loss, gradient) = quadratic(&self.training, target, &point);
            let held_out =
                self.held_out.as_ref().map_or(0.0, |moments| quadratic(moments, target, &point).0);
            Check { point, loss, gradient, held_out }
        };
        points.into_par_iter().with_min_len(per_task).map(check).collect()
    }
}

/// The value and the gradient of the mean squared error.
fn quadratic(moments: &Moments, target: usize, point: &Point) -> (f64, Vec<f64>) {
    let features = moments.features;
    let cross = &moments.xy[target * features..][..features];
    let mut gradient: Vec<f64> = cross.iter().map(|c| -2.0 * c).collect();
    for (feature, value) in point.iter() {
        add_scaled(&mut gradient, 2.0 * value, &moments.xx[feature * features..][..features]);
    }
    let loss = moments.yy[target] + 0.5 * point.dot(&gradient) - point.dot(cross);
    (loss.max(0.0), gradient)
}
