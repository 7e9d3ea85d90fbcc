//! A deviance on the rows of a design: its value and gradient, with bounds on their rounding.
//!
//! Coefficient `c·p + k` is that of feature `k` in output `c`. The dual point is the gradient at the
//! linear predictors *as they were computed*, so their rounding counts only in the second order.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;

use super::cox::constant_within_strata;
use super::held_out::HeldOut;
use super::hessian::VARIATION;
use super::intercepts::{Fitted, Intercepts};
use super::likelihood::{Accuracy, Derivatives, Likelihood};
use super::source::RowSource;
use crate::design::Design;
use crate::loss::evaluation::{Errors, Evaluation, Local, Shift, Trial};
use crate::loss::measure::Measure;
use crate::loss::response::Response;
use crate::loss::rough::{Rough, adjoint};
use crate::matrix::{Point, columns_mut, flattened};
use crate::precise::{Precision, Quad, Quads, UNIT, exact_sum, sum_of_products};
use crate::simd::{add_scaled, extremes, sum, sum_of_sizes, sum_pairs, vectorised};

/// A value for each event time of each stratum.
type ByStratum = Vec<Vec<f64>>;

/// A null loss below this share of its curvature is rounding, and no scale for a tolerance.
const EXACT: f64 = 1e-16;

/// While a crude bound on the rounding of the linear predictors is below this, no column is scanned.
const NEGLIGIBLE: f64 = 1e-9;

/// The vectors of a row that an evaluation holds at a time, for each output.
const VECTORS_PER_OUTPUT: usize = 2;

/// More points than this gain nothing by sharing a product, and only take memory.
const POINTS_TOGETHER: usize = 16;

pub(crate) struct Deviance<'a> {
    /// Of the features, with one column each.
    pub design: Design<'a>,
    pub rows: RowSource<'a>,
    pub targets: Vec<Target<'a>>,
    pub has_intercept: bool,
    pub outputs: usize,
    /// The held-out rows, with weights that sum to 1, if their score is the loss.
    pub scored_rows: Vec<(usize, f64)>,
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
    pub null_intercepts: Vec<f64>,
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
        let total: f64 = held_out.iter().map(|row| row.1).sum();
        let scored = held_out.iter().filter(|_| measure == Measure::Deviance);
        let mut deviance = Self {
            scored_rows: scored.map(|&(row, weight)| (row, weight / total)).collect(),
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
        let Fitted { intercepts, z, at } = self.best_intercepts(index, &base, &[], 0.0).0;
        let curvature = sum(&at.curvature) / self.outputs as f64;
        let largest = self.largest(&z);
        let magnitude = self.per_weight(&at, 0.0) + curvature * largest;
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

    /// Evaluates each point for its target.
    pub fn evaluate(&self, trials: Vec<Trial>, rough: Option<Rough>) -> Vec<Evaluation> {
        let RowSource::Partitioned(rows) = &self.rows else {
            return self.evaluate_rows(trials, rough);
        };
        let are_checked = Vec::from_iter(trials.iter().map(|trial| trial.is_checked));
        let (checked, others) = trials.into_iter().partition(|trial| trial.is_checked);
        let mut both =
            [self.sweep(rows, others), self.evaluate_rows(checked, None)].map(Vec::into_iter);
        are_checked
            .into_iter()
            .filter_map(|is_checked| both[usize::from(is_checked)].next())
            .collect()
    }

    fn evaluate_rows(&self, trials: Vec<Trial>, rough: Option<Rough>) -> Vec<Evaluation> {
        let per_pass = (self.rows.vectors_per_pass() / (VECTORS_PER_OUTPUT * self.outputs)).max(1);
        // Fits that do not share their reads each stay with one thread through all their passes.
        let per_thread = trials
            .len()
            .div_ceil(trials.len().div_ceil(self.design.fits_per_read(self.outputs)).max(1));
        if per_thread < trials.len() && rough.is_none() && !self.design.is_from_moments() {
            let groups = trials.into_par_iter().chunks(per_thread);
            return groups.flat_map_iter(|group| self.evaluate_rows(group, None)).collect();
        }
        let (mut evaluations, mut trials) = (Vec::with_capacity(trials.len()), trials.into_iter());
        while trials.len() > 0 {
            let group = Vec::from_iter(trials.by_ref().take(per_pass));
            let mut values = self.product(group.iter().map(|trial| &trial.point));
            let parts = values.par_col_chunks_mut(self.outputs).zip(group).with_max_len(1);
            let first = evaluations.len();
            evaluations.par_extend(parts.map(|(values, trial)| self.differentiate(trial, values)));
            let (gradients, roughness): (Vec<_>, Vec<_>) = match &self.rows {
                RowSource::InMemory(rows) => {
                    adjoint(rough, (&self.design, rows), values.as_ref(), first).unzip()
                }
                RowSource::Partitioned(rows) => (rows.adjoint(values.as_ref()), Vec::new()),
            };
            let (mut gradients, mut roughness) =
                (gradients.into_iter(), roughness.into_iter().flatten());
            for evaluation in &mut evaluations[first..] {
                evaluation.gradient =
                    Quads::plain(self.joined_gradient(gradients.by_ref().take(self.outputs)));
                evaluation.roughness = roughness.next();
            }
        }
        evaluations
    }

    /// Replaces `A·u` with the gradient in the linear predictors. Returns an evaluation that still lacks its own gradient.
    fn differentiate(&self, trial: Trial, values: MatMut<f64>) -> Evaluation {
        let Trial { target, point, intercepts, is_checked, slack, keeps_curvature } = trial;
        let base = self.with_offsets(target, flattened(values.as_ref()));
        let (fitted, shift) = match is_checked {
            true => self.best_intercepts(target, &base, &intercepts, slack),
            false => {
                (Fitted::at(&*self.targets[target].likelihood, base, intercepts), Shift::UNKNOWN)
            }
        };
        let mut evaluation = match is_checked {
            true => self.summarise(
                target,
                point,
                &fitted,
                (shift, self.lost_in_sums(target, values.as_ref(), &fitted)),
            ),
            false => {
                let noise =
                    self.likely_error(&point, fitted.at.size, self.targets[target].magnitude);
                let intercepts = [fitted.intercepts.clone(), self.intercept_gradient(&fitted)];
                Evaluation::unchecked(point, (fitted.at.loss, noise), Vec::new(), intercepts)
            }
        };
        let columns =
            columns_mut(values).into_iter().zip(fitted.at.gradient.chunks(self.rows.len()));
        columns.for_each(|(column, gradient)| column.copy_from_slice(gradient));
        if let (Some(local), RowSource::InMemory(_), true) =
            (&mut evaluation.local, &self.rows, keeps_curvature)
        {
            local.curvature = Some(Arc::new(self.curvature_of_rows(target, fitted)));
        }
        evaluation
    }

    /// One gradient from that of each output. A constant column has none.
    pub(super) fn joined_gradient(&self, parts: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
        let join = |mut all: Vec<f64>, part: Vec<f64>| {
            all.extend(part);
            all
        };
        let mut gradient = parts.reduce(join).unwrap_or_default();
        for part in gradient.chunks_mut(self.design.columns()) {
            self.design.constant.iter().for_each(|&k| part[k] = 0.0);
        }
        gradient
    }

    fn intercept_gradient(&self, fitted: &Fitted) -> Vec<f64> {
        fitted.at.gradient.chunks(self.rows.len()).take(fitted.intercepts.len()).map(sum).collect()
    }

    /// About how much of a loss is rounding, from the sizes of its own terms and of its gradient's.
    pub(super) fn likely_error(&self, point: &Point, size: f64, gradient_size: f64) -> f64 {
        let parts = point.split(self.design.columns(), self.outputs);
        let of_product: f64 = parts.iter().map(|part| part.absolute_dot(&self.design.sizes)).sum();
        16.0 * UNIT * size + 4.0 * UNIT * of_product * gradient_size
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
    fn best_intercepts(
        &self,
        target: usize,
        base: &[f64],
        guess: &[f64],
        slack: f64,
    ) -> (Fitted, Shift) {
        let target = &self.targets[target];
        let problem = Intercepts {
            likelihood: &*target.likelihood,
            accuracy: target.accuracy,
            is_huber: target.response.delta().is_some(),
            base,
            outputs: self.outputs,
            slack,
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
    fn lost_in_sums(&self, target: usize, product: MatRef<f64>, trial: &Fitted) -> f64 {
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
        fitted: &Fitted,
        (of_intercepts, lost_in_sums): (Shift, f64),
    ) -> Evaluation {
        let (target, Fitted { intercepts, z, at }) = (&self.targets[index], fitted);
        let Accuracy { roundings, cancellation, .. } = target.accuracy;
        let returned = self.returned_intercepts(index, &point, intercepts);
        let largest = self.predictor_error(index, &point, z, intercepts)
            + returned.iter().map(|intercept| intercept.1.abs()).fold(0.0, f64::max);
        // A multinomial's Hessian is at most twice its diagonal.
        let length = largest * (2.0 * VARIATION * sum(&at.curvature)).sqrt();
        let rounding = Shift { length, largest }.checked(target.response.delta().is_some());

        let sensitivity = (VARIATION * self.largest_of(&at.curvature, |h, w| h / w)).sqrt();
        let terms = self.per_weight(at, cancellation);
        let of_sums = Precision::Double.error(self.rows.column_depth() + roundings) * terms;
        let of_predictors = sum_of_sizes(&at.gradient) * rounding.largest;
        let errors = Errors {
            gradient: of_sums + sensitivity * of_intercepts.length + f64::MIN_POSITIVE,
            loss: Precision::Double.error(z.len() + roundings) * at.size
                + of_predictors
                + rounding.length.powi(2),
            likely_loss: self.likely_error(&point, at.size, terms),
            ..Errors::default()
        };
        let local = Local {
            intercepts: returned.iter().map(|intercept| intercept.0).collect(),
            centred_intercepts: intercepts.clone(),
            intercept_gradient: self.intercept_gradient(fitted),
            curvature: None,
            rounding,
            to_exact_intercepts: of_intercepts,
            lost_in_sums,
            pearson: target.likelihood.pearson(at),
            sensitivity,
        };
        Evaluation {
            roughness: None,
            point,
            loss: at.loss,
            gradient: Quads::default(),
            held_out: target.held_out.as_ref().map_or(0.0, |rows| rows.score(z, at.loss)),
            intercept: Quad::from(local.intercepts.first().copied().unwrap_or(0.0)),
            errors,
            local: Some(Box::new(local)),
            parts: Box::default(),
        }
    }

    /// `√Σ size²/w` over every output, which bounds a product with a column whose size is 1. The size of a gradient's
    /// entry includes this multiple of its curvature.
    fn per_weight(&self, at: &Derivatives, cancellation: f64) -> f64 {
        let (rows, mut sizes) = (self.rows.len(), vec![0.0; self.rows.len()]);
        let of_output =
            |(gradient, curvature): (&[f64], &[f64])| {
                vectorised!({
                    for (size, (gradient, curvature)) in
                        sizes.iter_mut().zip(gradient.iter().zip(curvature))
                    {
                        *size = gradient.abs() + cancellation * curvature;
                    }
                    sum_pairs(&sizes, self.rows.weights(), |size, w| {
                        if w > 0.0 { size / w * size } else { 0.0 }
                    })
                })
            };
        // Squares of tiny values would underflow, so the sum has a floor.
        (f64::MIN_POSITIVE
            + at.gradient.chunks(rows).zip(at.curvature.chunks(rows)).map(of_output).sum::<f64>())
        .sqrt()
    }

    /// The largest size in a row with weight.
    pub fn largest(&self, values: &[f64]) -> f64 {
        self.largest_of(values, |value, _| value.abs())
    }

    /// The largest of a function of a value and its row's weight, in the rows that have any.
    pub(super) fn largest_of(&self, values: &[f64], of: impl Fn(f64, f64) -> f64 + Copy) -> f64 {
        let of_output = |own| {
            extremes(own, self.rows.weights(), |value, w| if w > 0.0 { of(value, w) } else { 0.0 })
                .1
        };
        values.chunks(self.rows.len()).map(of_output).fold(0.0, f64::max)
    }

    /// The intercepts for the user's own columns. A multinomial's sum to 0.
    pub fn returned_intercepts(&self, target: usize, point: &Point, centred: &[f64]) -> Vec<Quad> {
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

    /// What products with a column that is not centred add to the sizes of their terms.
    fn implicit_centre(&self, feature: usize) -> f64 {
        if self.rows.centres_implicitly() {
            2.0 * self.design.features.centre[feature].abs()
        } else {
            0.0
        }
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

    /// A Cox model's event times in each stratum. For each point, also the logarithm of its baseline's cumulative hazard
    /// at each of those, for the user's own columns.
    pub fn log_hazards(
        &self,
        target: usize,
        points: &[&Point],
    ) -> (Vec<Arc<[f64]>>, Vec<ByStratum>) {
        let Some(cox) = self.targets[target].response.cox(self.rows.weights()) else {
            return Default::default();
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
        let groups = points.chunks(self.rows.vectors_per_pass().min(POINTS_TOGETHER));
        (cox.event_times().map(Arc::from_iter).collect(), groups.flat_map(of_group).collect())
    }
}
