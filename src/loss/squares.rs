//! `F(u) = Σ_i w_i·(A_i·u − y_i)²`, where `y` is centred like the design `A`.

use rayon::prelude::*;

use super::evaluation::{Evaluation, Sums, per_task};
use super::moments::MomentLoss;
use super::rounding::Rounding;
use super::rows::RowLoss;
use crate::design::Design;
use crate::matrix::{Block, Moments, Point, Selection, Statistics, Storage};
use crate::precise::{Precision, Quad, sum_of_products};

/// The loss of each target on one set of training rows.
pub(crate) struct Loss<'a> {
    pub design: Design<'a>,
    pub targets: Statistics,
    source: Source<'a>,
}

enum Source<'a> {
    Rows(RowLoss<'a>),
    Moments(MomentLoss),
}

impl<'a> Loss<'a> {
    /// `weights` has a positive sum. Each held-out row comes with its weight.
    pub fn of_rows(
        (x, y): (&'a dyn Storage, &'a dyn Storage),
        weights: Vec<f64>,
        mut held_out: Vec<(usize, f64)>,
        centred: bool,
    ) -> Self {
        let (design, rows) = Design::of_rows(x, weights, centred);
        let total: f64 = held_out.iter().map(|(_, weight)| weight).sum();
        held_out.iter_mut().for_each(|(_, weight)| *weight /= total);
        let targets = Statistics::of(y, &rows.weights, centred, false);
        let (all, columns) = (Selection::all(y.rows()), Selection::all(y.columns()));
        let block = Block { rows: all, columns, centre: &targets.centre, scale: None };
        let centred_targets = y.block(block, &mut Vec::new()).to_owned();
        let target_means = targets.mean.clone();
        let source = RowLoss { rows, held_out, given_targets: y, target_means, centred_targets };
        Self { design, targets, source: Source::Rows(source) }
    }

    /// `training` has a positive weight.
    pub fn of_moments(training: Moments, held_out: Option<Moments>, centred: bool) -> Self {
        let (design, training) = Design::of_moments(training, centred);
        let first = training.features();
        let targets = training.statistics(first..first + training.targets(), centred);
        let source = Source::Moments(MomentLoss::new(training, held_out, centred));
        Self { design, targets, source }
    }

    /// The loss with no features.
    pub fn null_loss(&self, target: usize) -> f64 {
        self.targets.variance[target]
    }

    /// The size of the terms that make up a residual, which is what rounding is relative to.
    pub fn magnitude(&self, target: usize, point: &Point) -> f64 {
        self.null_loss(target).sqrt() + point.absolute_dot(&self.design.deviation)
    }

    /// Evaluates each point for its target. They share the passes over the matrix.
    pub fn evaluate(&self, points: Vec<(usize, Point)>) -> Vec<Evaluation> {
        let features = &self.design.features;
        let sums = match &self.source {
            Source::Rows(rows) => rows.evaluate(&features.centre, &points),
            Source::Moments(moments) => moments.evaluate(&points),
        };
        let finish = |((target, point), sums): ((usize, Point), Sums)| {
            let mut intercept = Quad::ZERO;
            if self.design.centred {
                let means = point.iter().map(|(k, value)| (value.into(), features.mean[k].into()));
                intercept = Quad::from(self.targets.mean[target]) - sum_of_products(means);
            }
            self.finish(target, point, sums, intercept, Precision::Double)
        };
        let per_task = per_task(self.design.columns());
        points.into_par_iter().zip(sums).with_min_len(per_task).map(finish).collect()
    }

    /// Evaluates coefficients in double-double. The evaluation's point has their high parts.
    pub fn evaluate_precisely(&self, target: usize, at: &[(usize, Quad)]) -> Evaluation {
        let (sums, intercept) = match &self.source {
            Source::Rows(rows) => rows.evaluate_precisely(&self.design, target, at),
            Source::Moments(moments) => moments.evaluate_precisely(target, at),
        };
        let point = at.iter().map(|&(k, value)| (k, value.0)).collect();
        self.finish(target, point, sums, intercept, Precision::DoubleDouble)
    }

    fn finish(
        &self,
        target: usize,
        point: Point,
        sums: Sums,
        intercept: Quad,
        precision: Precision,
    ) -> Evaluation {
        let Sums { loss, mut gradient, held_out } = sums;
        self.design.constant.iter().for_each(|&k| gradient.set(k, Quad::ZERO));
        let Self { design, targets, .. } = self;
        let rounding = Rounding { design, targets, target, point: &point, precision };
        let errors = match &self.source {
            Source::Rows(rows) => rounding.on_rows(rows.rows.x, loss),
            Source::Moments(moments) => {
                rounding.on_moments(&moments.training, moments.held_out.as_deref())
            }
        };
        Evaluation { point, loss, gradient, held_out, intercept, errors }
    }

    /// The derivative of the loss in each fitted value, exact to its last digit. Its product with any
    /// column is the gradient for that column. Moments have no rows.
    pub fn row_gradients(&self, target: usize, at: &[(usize, Quad)]) -> Vec<f64> {
        let Source::Rows(rows) = &self.source else { return Vec::new() };
        let residuals = rows.residuals(&self.design, target, at);
        residuals.weighted.high.iter().map(|value| 2.0 * value).collect()
    }
}
