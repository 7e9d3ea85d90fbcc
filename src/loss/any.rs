//! The loss of any family, at its best intercepts. For squares that is `F(u) = Σ_i w_i·(A_i·u − y_i)²`,
//! where `y` is centred like the design `A`.

use rayon::prelude::*;

use super::deviance::Deviance;
use super::evaluation::{Evaluation, Sums, Trial, per_task};
use super::measure::Measure;
use super::moments::MomentLoss;
use super::rough::Rough;
use super::rounding::Rounding;
use super::rows::RowLoss;
use crate::design::{Design, Form};
use crate::matrix::{Block, Moments, Point, Selection, Statistics, Storage};
use crate::precise::{Precision, Quad, UNIT, sum_of_products};

/// The loss of each target on one set of training rows.
pub(crate) struct Loss<'a> {
    /// With a column for each coefficient.
    pub design: Design<'a>,
    /// Of squares.
    pub targets: Statistics,
    /// The most that a target was rounded by, when its offset was taken off.
    pub target_error: f64,
    pub(super) source: Source<'a>,
    /// With a column for each feature, if the targets of squares are the outputs of one fit.
    of_joint: Option<Box<Design<'a>>>,
}

pub(super) enum Source<'a> {
    Rows(RowLoss<'a>),
    Moments(MomentLoss),
    Deviance(Box<Deviance<'a>>),
}

impl<'a> Loss<'a> {
    /// `weights` has a positive sum. Each held-out row comes with its weight.
    pub fn of_rows(
        (x, y): (&'a dyn Storage, &'a dyn Storage),
        weights: Vec<f64>,
        (measure, mut held_out): (Measure, Vec<(usize, f64)>),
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
        let source =
            RowLoss { rows, held_out, measure, given_targets: y, target_means, centred_targets };
        Self { design, targets, target_error: 0.0, of_joint: None, source: Source::Rows(source) }
    }

    /// `training` has a positive weight.
    pub fn of_moments(training: Moments, held_out: Option<Moments>, centred: bool) -> Self {
        let (design, training) = Design::of_moments(training, centred);
        let first = training.features();
        let targets = training.statistics(first..first + training.targets(), centred);
        let source = Source::Moments(MomentLoss::new(training, held_out, centred));
        Self { design, targets, target_error: 0.0, of_joint: None, source }
    }

    pub fn of_deviance(deviance: Deviance<'a>) -> Self {
        let design = deviance.design.of_outputs(deviance.outputs);
        let source = Source::Deviance(Box::new(deviance));
        Self { design, targets: Statistics::default(), target_error: 0.0, of_joint: None, source }
    }

    /// The sum of the targets' squared errors, as the loss of one target with an output for each.
    pub fn joined(mut self) -> Self {
        let outputs = self.targets.variance.len();
        let design = self.design.of_outputs(outputs);
        self.of_joint = Some(Box::new(std::mem::replace(&mut self.design, design)));
        self.target_error *= (outputs as f64).sqrt().next_up();
        self
    }

    /// The linear predictors of a row.
    pub fn outputs(&self) -> usize {
        self.design.columns() / self.features().columns()
    }

    /// Unless it is squares.
    pub fn deviance(&self) -> Option<&Deviance<'a>> {
        if let Source::Deviance(deviance) = &self.source { Some(deviance) } else { None }
    }

    /// The design with a column for each feature.
    pub fn features(&self) -> &Design<'a> {
        match (self.deviance(), &self.of_joint) {
            (Some(deviance), _) => &deviance.design,
            (None, Some(features)) => features,
            (None, None) => &self.design,
        }
    }

    /// The root of the null model's mean curvature, over that of squares.
    pub fn root_curvature(&self, target: usize) -> f64 {
        self.deviance().map_or(1.0, |deviance| deviance.targets[target].root_curvature)
    }

    /// The loss with no features.
    pub fn null_loss(&self, target: usize) -> f64 {
        match self.deviance() {
            Some(deviance) => deviance.targets[target].null_loss,
            None if self.of_joint.is_some() => self.targets.variance.iter().sum(),
            None => self.targets.variance[target],
        }
    }

    /// The size of the terms that make up a residual, which is what rounding is relative to.
    pub fn magnitude(&self, target: usize, point: &Point) -> f64 {
        let of_null = self.deviance().map(|deviance| deviance.targets[target].magnitude);
        let of_point =
            self.root_curvature(target).powi(2) * point.absolute_dot(&self.design.deviation);
        of_null.unwrap_or_else(|| self.null_loss(target).sqrt()) + of_point
    }

    /// The values that one evaluation works through, besides the matrix.
    pub fn values_per_fit(&self) -> usize {
        1 + self.design.columns() + self.deviance().map_or(0, |own| own.rows.len() / 16)
    }

    /// Evaluates each point for its target. They share the passes over the matrix.
    pub fn evaluate(&self, points: Vec<(usize, Point)>) -> Vec<Evaluation> {
        self.evaluate_trials(
            points.into_iter().map(|(target, point)| Trial::checked(target, point)).collect(),
            None,
        )
    }

    /// The same. With `rough`, a loss with one output gets only the doubtful entries of each gradient in f64.
    pub fn evaluate_trials(&self, trials: Vec<Trial>, rough: Option<Rough>) -> Vec<Evaluation> {
        if let Some(deviance) = self.deviance() {
            return deviance.evaluate(trials, rough);
        }
        let Some(features) = &self.of_joint else {
            return self.evaluate_squares(
                trials.into_iter().map(|own| (own.target, own.point)).collect(),
                rough,
            );
        };
        let outputs = self.outputs();
        let parts = trials
            .iter()
            .flat_map(|own| own.point.split(features.columns(), outputs).into_iter().enumerate());
        self.evaluate_squares(parts.collect(), None)
            .par_chunks(outputs)
            .map(Evaluation::joined)
            .collect()
    }

    fn evaluate_squares(
        &self,
        points: Vec<(usize, Point)>,
        rough: Option<Rough>,
    ) -> Vec<Evaluation> {
        let features = &self.features().features;
        let sums = match &self.source {
            Source::Rows(rows) => rows.evaluate(self.features(), &points, rough),
            Source::Moments(moments) => moments.evaluate(&points),
            Source::Deviance(_) => unreachable!("a deviance evaluates its own points"),
        };
        let finish = |((target, point), sums): ((usize, Point), Sums)| {
            let mut intercept = Quad::ZERO;
            if self.design.centred {
                let means = point.iter().map(|(k, value)| (value.into(), features.mean[k].into()));
                intercept = Quad::from(self.targets.mean[target]) - sum_of_products(means);
            }
            self.finish(target, point, sums, intercept, Precision::Double)
        };
        let per_task = per_task(self.features().columns());
        points.into_par_iter().zip(sums).with_min_len(per_task).map(finish).collect()
    }

    /// Evaluates the coefficients of squares in double-double. The evaluation's point has their high parts.
    pub fn evaluate_precisely(&self, target: usize, at: &[(usize, Quad)]) -> Evaluation {
        let Some(features) = &self.of_joint else { return self.evaluate_one_precisely(target, at) };
        let count = features.columns();
        let of_output = |output: usize| {
            let own = at.iter().filter(|entry| entry.0 / count == output);
            self.evaluate_one_precisely(
                output,
                &own.map(|&(k, value)| (k % count, value)).collect::<Vec<_>>(),
            )
        };
        Evaluation::joined(&(0..self.outputs()).into_par_iter().map(of_output).collect::<Vec<_>>())
    }

    fn evaluate_one_precisely(&self, target: usize, at: &[(usize, Quad)]) -> Evaluation {
        let (sums, intercept) = match &self.source {
            Source::Rows(rows) => rows.evaluate_precisely(self.features(), target, at),
            Source::Moments(moments) => moments.evaluate_precisely(target, at),
            Source::Deviance(_) => unreachable!("only squares are refined"),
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
        let Sums { loss, mut gradient, roughness, held_out } = sums;
        let (design, targets) = (self.features(), &self.targets);
        design.constant.iter().for_each(|&k| gradient.set(k, Quad::ZERO));
        let rounding = Rounding { design, targets, target, point: &point, precision };
        let errors = match &self.source {
            Source::Rows(rows) => rounding.on_rows(rows.rows.x, loss),
            Source::Moments(moments) => {
                rounding.on_moments(&moments.training, moments.held_out.as_deref())
            }
            Source::Deviance(_) => unreachable!("a deviance finishes its own evaluations"),
        };
        Evaluation {
            point,
            loss,
            gradient,
            held_out,
            intercept,
            errors,
            roughness,
            local: None,
            parts: Box::default(),
        }
    }

    /// The derivative of the loss in each fitted value. Its product with any column is the gradient for that column.
    /// Also returns a bound on the error of each, if that of a gradient is `radius` for a column of size 1. Moments have no rows.
    pub fn row_gradients(
        &self,
        target: usize,
        at: &[(usize, Quad)],
        radius: f64,
    ) -> (Vec<f64>, Vec<f64>) {
        let (Source::Rows(rows), Form::Rows(weighted)) = (&self.source, &self.design.form) else {
            return Default::default();
        };
        let residuals = rows.residuals(&self.design, target, at);
        let gradients: Vec<f64> = residuals.weighted.high.iter().map(|value| 2.0 * value).collect();
        let error =
            |(gradient, weight): (&f64, &f64)| 4.0 * UNIT * gradient.abs() + weight.sqrt() * radius;
        let errors = gradients.iter().zip(&weighted.weights).map(error).collect();
        (gradients, errors)
    }
}
