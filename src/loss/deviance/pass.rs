//! A deviance on the rows of a design: its value and gradient, with bounds on their rounding.
//!
//! Coefficient `c·p + k` is that of feature `k` in output `c`. The dual point is the gradient at the
//! linear predictors *as they were computed*, so their rounding counts only in the second order.

use std::sync::OnceLock;

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::cox::{LogHazard, constant_within_strata};
use super::held_out::HeldOut;
use super::hessian::VARIATION;
use super::intercepts::{Intercepts, Trial};
use super::likelihood::{Accuracy, Likelihood};
use super::source::RowSource;
use crate::design::Design;
use crate::loss::evaluation::{Errors, Evaluation, Local, Shift};
use crate::loss::measure::Measure;
use crate::loss::response::Response;
use crate::matrix::{Point, flattened};
use crate::precise::{Precision, Quad, Quads, UNIT, exact_sum, sum_of_products};
use crate::simd::{add_scaled, sum};

/// A null loss below this share of its curvature is rounding, and no scale for a tolerance.
const EXACT: f64 = 1e-16;

/// While a crude bound on the rounding of the linear predictors is below this, no column is scanned.
const NEGLIGIBLE: f64 = 1e-9;

/// The vectors of a row that an evaluation holds at a time, for each output.
const VECTORS_PER_OUTPUT: usize = 2;

pub(crate) struct Deviance<'a> {
    /// Of the features, with one column each.
    pub design: Design<'a>,
    pub rows: RowSource<'a>,
    pub targets: Vec<Target<'a>>,
    pub has_intercept: bool,
    pub outputs: usize,
    /// The largest size of each centred column in a row with weight.
    ranges: Vec<OnceLock<f64>>,
    least_weight: f64,
}

pub(crate) struct Target<'a> {
    pub response: &'a Response,
    pub likelihood: Box<dyn Likelihood + 'a>,
    pub(super) accuracy: Accuracy,
    held_out: Option<HeldOut<'a>>,
    /// What the loss that is reported has beyond the deviance.
    pub saturated_loss: f64,
    /// Of the model with no features: its loss, its intercepts, the root of its curvature over that of
    /// squares, and the size of its gradient's terms.
    pub null_loss: f64,
    null_intercepts: Vec<f64>,
    pub root_curvature: f64,
    pub magnitude: f64,
}

impl<'a> Deviance<'a> {
    /// `weights` has a positive sum. Each held-out row comes with its weight.
    pub fn new(
        (mut design, rows): (Design<'a>, RowSource<'a>),
        responses: &'a [Response],
        weights: &[f64],
        (measure, held_out): (Measure, &[(usize, f64)]),
    ) -> Self {
        if let RowSource::InMemory(rows) = &rows {
            design.ignore(&constant_within_strata(rows, &responses[0].survival));
        }
        let target = |response: &'a Response| {
            let likelihood = response.likelihood(rows.weights().to_vec());
            Target {
                response,
                accuracy: likelihood.accuracy(),
                likelihood,
                held_out: (!held_out.is_empty())
                    .then(|| HeldOut::new(measure, response, held_out, weights)),
                saturated_loss: response.saturated_loss(rows.weights(), sum(weights)),
                null_loss: 0.0,
                null_intercepts: response.first_intercepts(rows.weights()),
                root_curvature: 1.0,
                magnitude: 0.0,
            }
        };
        let mut deviance = Self {
            targets: responses.iter().map(target).collect(),
            has_intercept: design.centred && !responses[0].family.is_cox(),
            outputs: responses[0].outputs(),
            ranges: (0..design.columns()).map(|_| OnceLock::new()).collect(),
            least_weight: rows.weights().iter().copied().filter(|&w| w > 0.0).fold(1.0, f64::min),
            design,
            rows,
        };
        (0..responses.len()).for_each(|target| deviance.fit_null_model(target));
        deviance
    }

    fn fit_null_model(&mut self, index: usize) {
        let base = self.with_offsets(index, vec![0.0; self.rows.len() * self.outputs]);
        let Trial { intercepts, z, at } = self.best_intercepts(index, &base, &[]).0;
        let curvature = sum(&at.curvature) / self.outputs as f64;
        let largest = self.largest(&z);
        let magnitude = self.per_weight(|place| at.gradient[place]) + curvature * largest;
        let target = &mut self.targets[index];
        let unit = if target.response.delta().is_some() {
            EXACT * (largest + target.response.origin.abs()).powi(2)
        } else {
            1.0
        };
        target.null_loss =
            if at.loss.is_nan() { at.loss } else { at.loss.max(EXACT * curvature * unit) };
        target.null_intercepts = intercepts;
        target.root_curvature = (0.5 * curvature).sqrt().max(f64::MIN_POSITIVE.sqrt());
        target.magnitude = magnitude;
    }

    /// Evaluates each point for its target. `guesses` has the centred intercepts of each, if any are known.
    pub fn evaluate(&self, points: Vec<(usize, Point)>, guesses: &[Vec<f64>]) -> Vec<Evaluation> {
        let (rows, outputs) = (self.rows.len(), self.outputs);
        let per_pass = (self.rows.vectors_per_pass() / (VECTORS_PER_OUTPUT * outputs)).max(1);
        let mut evaluations = Vec::with_capacity(points.len());
        for group in points.chunks(per_pass) {
            let first = evaluations.len();
            let mut values = self.product(group.iter().map(|(_, point)| point));
            let differentiate = |(index, mut values): (usize, faer::MatMut<f64>)| {
                let (target, point) = &group[index];
                let base = self.with_offsets(*target, flattened(values.as_ref()));
                let guess = guesses.get(first + index).map_or(&[][..], Vec::as_slice);
                let (trial, shift) = self.best_intercepts(*target, &base, guess);
                let lost = self.lost_in_sums(*target, values.as_ref(), &trial);
                values.copy_from(MatRef::from_column_major_slice(
                    &trial.at.gradient,
                    rows,
                    outputs,
                ));
                self.summarise(*target, point.clone(), trial, shift, lost)
            };
            let parts = values.par_col_chunks_mut(outputs).enumerate();
            evaluations.par_extend(parts.map(differentiate));
            let mut gradients = self.rows.adjoint(&self.design.features.centre, values.as_ref());
            for (evaluation, parts) in
                evaluations[first..].iter_mut().zip(gradients.chunks_mut(outputs))
            {
                for part in parts.iter_mut() {
                    self.design.constant.iter().for_each(|&k| part[k] = 0.0);
                }
                evaluation.gradient = Quads::plain(parts.concat());
            }
        }
        evaluations
    }

    /// `A·u`, with a column for each output of each point.
    pub(super) fn product<'p>(&self, points: impl Iterator<Item = &'p Point>) -> Mat<f64> {
        let parts: Vec<Point> =
            points.flat_map(|point| point.split(self.design.columns(), self.outputs)).collect();
        self.rows.product(&self.design.features.centre, &parts)
    }

    fn with_offsets(&self, target: usize, mut z: Vec<f64>) -> Vec<f64> {
        add_scaled(&mut z, 1.0, &self.targets[target].response.offsets);
        z
    }

    /// The linear predictors of a point with these centred intercepts.
    pub fn linear_predictors(&self, target: usize, point: &Point, intercepts: &[f64]) -> Vec<f64> {
        let mut z =
            self.with_offsets(target, flattened(self.product([point].into_iter()).as_ref()));
        for (z, intercept) in z.chunks_mut(self.rows.len()).zip(intercepts) {
            z.iter_mut().for_each(|z| *z += intercept);
        }
        z
    }

    /// The loss and the held-out score of a point with these intercepts, as the user gets them.
    pub fn score(&self, index: usize, point: &Point, intercepts: &[f64]) -> (f64, f64) {
        let centre = |(k, value): (usize, f64)| {
            value * (self.design.features.centre[k] + self.rows.shift(k))
        };
        let parts = point.split(self.design.columns(), self.outputs).into_iter().zip(intercepts);
        let centred = parts.filter(|_| self.has_intercept).map(|(part, own)| {
            (own - self.targets[index].response.origin) + part.iter().map(centre).sum::<f64>()
        });
        let (z, target) = (
            self.linear_predictors(index, point, &centred.collect::<Vec<_>>()),
            &self.targets[index],
        );
        let loss = target.likelihood.differentiate(&z).loss;
        (loss, target.held_out.as_ref().map_or(0.0, |rows| rows.score(&z, loss)))
    }

    /// Also returns how far the exact ones are.
    fn best_intercepts(&self, target: usize, base: &[f64], guess: &[f64]) -> (Trial, Shift) {
        let target = &self.targets[target];
        let problem = Intercepts {
            likelihood: &*target.likelihood,
            accuracy: target.accuracy,
            is_huber: target.response.delta().is_some(),
            base,
            outputs: self.outputs,
        };
        if !self.has_intercept {
            return (problem.evaluate(Vec::new()), Shift::default());
        }
        let trial =
            problem.solve(if guess.is_empty() { &target.null_intercepts } else { guess }.to_vec());
        let shift = problem.shift(&trial.at);
        (trial, shift)
    }

    /// The gradient times the rounding errors of `product + offset + intercept`. Those matter where the offsets are huge.
    fn lost_in_sums(&self, target: usize, product: MatRef<f64>, trial: &Trial) -> f64 {
        let (response, rows) = (self.targets[target].response, self.rows.len());
        if response.offsets.is_empty() {
            return 0.0;
        }
        let lost = |(place, gradient): (usize, &f64)| {
            let (row, output) = (place % rows, place / rows);
            let offset = response.offsets.get(place).copied().unwrap_or(0.0);
            let Quad(base, first_error) = exact_sum(product[(row, output)], offset);
            let intercept = trial.intercepts.get(output).copied().unwrap_or(0.0);
            gradient * (first_error + exact_sum(base, intercept).1)
        };
        trial.at.gradient.iter().enumerate().filter(|row| *row.1 != 0.0).map(lost).sum()
    }

    /// An evaluation that still lacks its gradient.
    fn summarise(
        &self,
        index: usize,
        point: Point,
        trial: Trial,
        of_intercepts: Shift,
        lost_in_sums: f64,
    ) -> Evaluation {
        let (target, Trial { intercepts, z, at }) = (&self.targets[index], trial);
        let Accuracy { roundings, cancellation, .. } = target.accuracy;
        let returned = self.returned_intercepts(index, &point, &intercepts);
        let largest = self.predictor_error(index, &point, &z, &intercepts)
            + returned.iter().map(|intercept| intercept.1.abs()).fold(0.0, f64::max);
        // A multinomial's Hessian is at most twice its diagonal.
        let length = largest * (2.0 * VARIATION * sum(&at.curvature)).sqrt();
        let rounding = Shift { length, largest }.checked(target.response.delta().is_some());

        let weights = self.rows.weights().iter().cycle();
        let ratios =
            at.curvature.iter().zip(weights).filter(|row| *row.1 > 0.0).map(|(h, w)| h / w);
        let sensitivity = (VARIATION * ratios.fold(0.0, f64::max)).sqrt();
        let terms =
            self.per_weight(|place| at.gradient[place].abs() + cancellation * at.curvature[place]);
        let of_sums = Precision::Double.error(self.rows.column_depth() + roundings) * terms;
        let of_predictors =
            at.gradient.iter().map(|value| value.abs()).sum::<f64>() * rounding.largest;
        let size =
            |(k, value): (usize, f64)| value.abs() * self.design.sizes[k % self.design.columns()];
        let size_of_product: f64 = point.iter().map(size).sum();
        let errors = Errors {
            gradient: of_sums + sensitivity * of_intercepts.length + f64::MIN_POSITIVE,
            loss: Precision::Double.error(z.len() + roundings) * at.size
                + of_predictors
                + rounding.length.powi(2),
            likely_loss: 16.0 * UNIT * at.size + 4.0 * UNIT * size_of_product * terms,
            ..Errors::default()
        };
        let local = Local {
            intercepts: returned.iter().map(|intercept| intercept.0).collect(),
            centred_intercepts: intercepts,
            rounding,
            to_exact_intercepts: of_intercepts,
            lost_in_sums,
            pearson: target.likelihood.pearson(&at),
            sensitivity,
        };
        Evaluation {
            screened: None,
            point,
            loss: at.loss,
            gradient: Quads::default(),
            held_out: target.held_out.as_ref().map_or(0.0, |rows| rows.score(&z, at.loss)),
            intercept: Quad::from(local.intercepts.first().copied().unwrap_or(0.0)),
            errors,
            local: Some(Box::new(local)),
            parts: Box::default(),
        }
    }

    /// `√Σ value²/w` over every output, which bounds a product with a column whose size is 1.
    fn per_weight(&self, value: impl Fn(usize) -> f64) -> f64 {
        let weights =
            self.rows.weights().iter().cycle().take(self.outputs * self.rows.weights().len());
        let rows = weights.enumerate().filter(|row| *row.1 > 0.0);
        // Squares of tiny values would underflow, so the sum has a floor.
        rows.map(|(place, w)| value(place) / w * value(place))
            .fold(f64::MIN_POSITIVE, |sum, term| sum + term)
            .sqrt()
    }

    /// The largest size in a row with weight.
    pub fn largest(&self, values: &[f64]) -> f64 {
        let rows = values.iter().zip(self.rows.weights().iter().cycle()).filter(|row| *row.1 > 0.0);
        rows.map(|row| row.0.abs()).fold(0.0, f64::max)
    }

    /// The intercepts for the user's own columns. A multinomial's sum to 0.
    fn returned_intercepts(&self, target: usize, point: &Point, centred: &[f64]) -> Vec<Quad> {
        let of_output = |(&intercept, part): (&f64, Point)| {
            let centre = |k: usize| {
                Quad::from(self.design.features.centre[k]) + Quad::from(self.rows.shift(k))
            };
            exact_sum(intercept, self.targets[target].response.origin)
                - sum_of_products(part.iter().map(|(k, value)| (value.into(), centre(k))))
        };
        let parts = point.split(self.design.columns(), self.outputs);
        let intercepts: Vec<Quad> = centred.iter().zip(parts).map(of_output).collect();
        let total: f64 = intercepts.iter().map(|intercept| intercept.0).sum();
        let mean = if self.outputs > 1 { total / self.outputs as f64 } else { 0.0 };
        intercepts.into_iter().map(|intercept| intercept - Quad::from(mean)).collect()
    }

    /// A bound on the rounding of a linear predictor, until the family has shifted it.
    fn predictor_error(&self, target: usize, point: &Point, z: &[f64], intercepts: &[f64]) -> f64 {
        let (target, features) = (&self.targets[target], self.design.columns());
        let statistics = &self.design.features;
        let of_product = |range: &dyn Fn(usize) -> f64| {
            let size =
                |k: usize| range(k) + self.implicit_centre(k) + UNIT * statistics.mean[k].abs();
            let total: f64 = point.iter().map(|(k, value)| value.abs() * size(k % features)).sum();
            Precision::Double.error(point.len()) * total
        };
        let crude = of_product(&|k| self.crude_range(k));
        let unit = if target.response.delta().is_some() { target.null_loss.sqrt() } else { 1.0 };
        let of_product =
            if crude <= NEGLIGIBLE * unit { crude } else { of_product(&|k| self.range(k)) };
        // An exposure's logarithm is rounded too.
        let others = self.largest(z)
            + self.largest(&target.response.offsets)
            + intercepts
                .iter()
                .map(|intercept| intercept.abs())
                .fold(target.accuracy.shift, f64::max);
        of_product + 8.0 * UNIT * others
    }

    /// What products with a sparse column add to the sizes of their terms.
    fn implicit_centre(&self, feature: usize) -> f64 {
        if self.rows.is_sparse() { 2.0 * self.design.features.centre[feature].abs() } else { 0.0 }
    }

    /// A bound on [`Self::range`] that takes no pass.
    pub(super) fn crude_range(&self, feature: usize) -> f64 {
        self.design.sizes[feature].max(self.design.features.spread[feature])
            / self.least_weight.sqrt()
    }

    fn range(&self, feature: usize) -> f64 {
        let scan = || self.rows.range(&self.design.features.centre, feature);
        *self.ranges[feature].get_or_init(|| scan().unwrap_or_else(|| self.crude_range(feature)))
    }

    /// The weighted mean of a Cox model's linear predictors on the training rows, with their offsets.
    pub fn mean_predictor(&self, target: usize, point: &Point) -> f64 {
        let offsets = self.targets[target].response.offsets.iter().zip(self.rows.weights());
        point.dot(&self.design.features.mean)
            + offsets.map(|(offset, weight)| offset * weight).sum::<f64>()
    }

    /// A Cox model's baseline in each stratum, for the user's own columns.
    pub fn log_hazards(&self, target: usize, points: &[&Point]) -> Vec<Vec<LogHazard>> {
        let Some(cox) = self.targets[target].response.cox(self.rows.weights()) else {
            return Vec::new();
        };
        let of_point = |(point, product): (&&Point, faer::ColRef<f64>)| {
            let mean = point.dot(&self.design.features.mean);
            let z = self.with_offsets(target, product.iter().map(|z| z + mean).collect());
            cox.log_hazards(&z)
        };
        let of_group = |points: &[&Point]| {
            let products = self.product(points.iter().copied());
            points.par_iter().zip(products.par_col_iter()).map(of_point).collect::<Vec<_>>()
        };
        points.chunks(self.rows.vectors_per_pass()).flat_map(of_group).collect()
    }
}
