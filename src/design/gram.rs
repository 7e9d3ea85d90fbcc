//! The loss computed from moments: `F(u) = uᵀ·G·u − 2·cᵀ·u + s`.

use rayon::prelude::*;

use super::{Design, Evaluation, Form, Point};
use crate::matrix::{ColumnSums, Moments, Statistics};
use crate::precise::{Quad, Quads, multiply_add, sum_of_products};
use crate::simd::{add_scaled, vectorised};

pub(crate) struct GramForm {
    /// Means of products about the centre of the fit.
    pub(super) training: Moments,
    /// Those of the held-out rows about the same centre.
    pub(super) held_out: Option<Moments>,
    /// That centre, for the features and then the targets.
    centre: Vec<Quad>,
}

impl Design<'_> {
    /// `training` has a positive weight.
    pub fn of_moments(mut training: Moments, mut held_out: Option<Moments>, centred: bool) -> Self {
        let (features, targets) = (training.features(), training.targets());
        let origin = Moments::new(features, targets);
        if let Some(held_out) = &mut held_out {
            let distance = if centred { &training } else { &origin }.distance_to(held_out);
            held_out.add_outer(held_out.weight, &distance);
            held_out.normalise();
        }
        if !centred {
            training.add_outer(training.weight, &origin.distance_to(&training));
        }
        training.normalise();
        let centre: Vec<Quad> = if centred { &training } else { &origin }.means().collect();
        let statistics = |first: usize, variances: Vec<f64>| {
            let column = |(k, variance): (usize, f64)| ColumnSums {
                centre: centre[k].0,
                mean: centre[k].0,
                variance,
                scale: training.scale[k],
                range: (k < features).then_some(training.range[k]),
                varies: match training.range[k] {
                    [least, most] if centred => least != most,
                    range => range != [0.0; 2],
                },
            };
            Statistics::new((first..).zip(variances).map(column), training.rounding, centred)
        };
        let x = statistics(0, training.squares().collect());
        let y = statistics(features, training.yy.high.clone());
        let rows = training.rows;
        Self::new(
            x,
            y,
            rows,
            centred,
            Form::Gram(Box::new(GramForm { training, held_out, centre })),
        )
    }
}

impl GramForm {
    pub fn column(&self, feature: usize) -> &[f64] {
        let features = self.training.features;
        &self.training.xx.high[feature * features..][..features]
    }

    pub(super) fn evaluate(&self, points: &[(usize, Point)]) -> Vec<Evaluation> {
        let per_task = (1 << 16) / (self.training.xx.len() + 1) + 1;
        let evaluate = |(target, point): &(usize, Point)| {
            self.evaluation(|moments| quadratic(moments, *target, point))
        };
        points.par_iter().with_min_len(per_task).map(evaluate).collect()
    }

    /// Also returns the intercept.
    pub(super) fn evaluate_precisely(
        &self,
        target: usize,
        coefficients: &[(usize, Quad)],
    ) -> (Evaluation, Quad) {
        let means = sum_of_products(coefficients.iter().map(|&(k, value)| (value, self.centre[k])));
        let evaluation =
            self.evaluation(|moments| precise_quadratic(moments, target, coefficients));
        (evaluation, self.centre[self.training.features + target] - means)
    }

    fn evaluation(&self, quadratic: impl Fn(&Moments) -> (f64, Quads)) -> Evaluation {
        let (loss, gradient) = quadratic(&self.training);
        let held_out = self.held_out.as_ref().map_or(0.0, |moments| quadratic(moments).0);
        Evaluation { loss, gradient, held_out }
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
fn precise_quadratic(
    moments: &Moments,
    target: usize,
    coefficients: &[(usize, Quad)],
) -> (f64, Quads) {
    let features = moments.features;
    let cross = |k: usize| moments.xy.get(target * features + k);
    let mut half: Vec<Quad> = (0..features).map(|k| -cross(k)).collect();
    vectorised(
        #[inline(always)]
        || {
            for &(feature, value) in coefficients {
                for (k, sum) in half.iter_mut().enumerate() {
                    *sum = multiply_add(value, moments.xx.get(feature * features + k), *sum);
                }
            }
        },
    );
    let change =
        sum_of_products(coefficients.iter().map(|&(k, value)| (value, half[k] - cross(k))));
    let gradient = half.into_iter().map(|Quad(high, low)| Quad(2.0 * high, 2.0 * low)).collect();
    (not_below_zero((moments.yy.get(target) + change).0), gradient)
}

/// A NaN is kept, so that an overflow cannot pass for a perfect fit.
fn not_below_zero(loss: f64) -> f64 {
    if loss < 0.0 { 0.0 } else { loss }
}
