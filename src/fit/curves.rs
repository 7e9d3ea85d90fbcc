//! The error curves of one path's folds, and the `λ` that each rule chooses on them.

use std::cmp::Ordering;

use super::cv::{CrossValidation, Rule};
use super::request::Request;
use super::stretches::SolvedPath;
use crate::loss::Measure;
use crate::path::{Fit, Status};

/// The error curve of one blend.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct RelaxedCurve {
    /// The share of the penalised fit.
    pub gamma: f64,
    /// The mean score at each `λ`. It is infinite where a refit did not converge.
    pub mean: Vec<f64>,
    /// Its standard error.
    pub std_error: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Curves {
    /// In the order of the grid.
    pub lambdas: Vec<f64>,
    /// One for each `gamma`, or one alone.
    pub blends: Vec<RelaxedCurve>,
    pub minimum: Choice,
    pub within_error: Choice,
    pub rule: Rule,
    pub measure: Measure,
}

/// Indices of a blend, and into the grid.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Choice {
    pub blend: usize,
    pub lambda: usize,
}

/// How the folds' scores become a curve.
pub(super) struct Averaging<'a> {
    pub cv: &'a CrossValidation,
    gammas: &'a [f64],
    /// What each fold counts by.
    pub weights: Vec<f64>,
}

impl<'a> Averaging<'a> {
    /// `held_out` has the weight that each fold holds out.
    pub fn new(request: Request<'a>, cv: &'a CrossValidation, held_out: &[f64]) -> Self {
        let is_per_event = request.regression.family.is_cox() && cv.measure == Measure::Deviance;
        let weight = |&own: &f64| if cv.equal_folds && !is_per_event { 1.0 } else { own };
        let gammas = if request.gammas().is_empty() { &[1.0] } else { request.gammas() };
        Self { cv, gammas, weights: held_out.iter().map(weight).collect() }
    }

    /// A fit's held-out score. An infinite one is the worst, whatever the measure.
    pub fn score(&self, fit: &Fit) -> f64 {
        match fit.held_out {
            f64::INFINITY => as_cost(self.cv.measure, f64::INFINITY),
            score => score,
        }
    }

    /// The path is solved at the first of the `lambdas`. `places` has the index among those of each value of the grid.
    pub fn curves(&self, solved: &SolvedPath, lambdas: &[f64], places: &[usize]) -> Curves {
        let count = solved.folds[0].len() / self.gammas.len();
        let places = Vec::from_iter(places.iter().copied().filter(|&place| place < count));
        let mut curves = Curves {
            lambdas: places.iter().map(|&place| lambdas[place]).collect(),
            blends: (0..self.gammas.len()).map(|own| self.curve(solved, &places, own)).collect(),
            minimum: Choice::default(),
            within_error: Choice::default(),
            rule: self.cv.rule,
            measure: self.cv.measure,
        };
        let least = curves.choices().map(|at| curves.cost(at)).fold(f64::INFINITY, f64::min);
        curves.minimum = curves.simplest_within(least);
        curves.within_error = curves.simplest_within(curves.limit_of_one_error());
        curves
    }

    fn curve(&self, solved: &SolvedPath, places: &[usize], blend: usize) -> RelaxedCurve {
        let (measure, gamma) = (self.cv.measure, self.gammas[blend]);
        let fits = Vec::from_iter(places.iter().map(|place| place * self.gammas.len() + blend));
        // A fold in which no pair of rows can be compared has no AUC or C-index at any λ.
        let is_scored = |(fold, _): &(&Vec<Fit>, &f64)| {
            !measure.is_larger_better() || !fits.iter().any(|&fit| fold[fit].held_out.is_nan())
        };
        let scored = Vec::from_iter(solved.folds.iter().zip(&self.weights).filter(is_scored));
        let total: f64 = scored.iter().map(|fold| fold.1).sum();
        let average = |fit: usize, of: &dyn Fn(f64) -> f64| -> f64 {
            scored.iter().map(|&(fold, weight)| weight / total * of(self.score(&fold[fit]))).sum()
        };
        let has_failed = |fit: &Fit| fit.termination.status != Status::Converged;
        let mean_and_error = |&fit: &usize| {
            let mean = match gamma < 1.0 && solved.whole.get(fit).is_some_and(has_failed) {
                true => as_cost(measure, f64::INFINITY),
                false => average(fit, &|score| score),
            };
            // Errors are squares already, so their own squares are taken in units of the mean.
            let unit = mean.abs().max(f64::MIN_POSITIVE);
            let variance = average(fit, &|score| ((score - mean) / unit).powi(2));
            let error = unit * (variance / (scored.len().max(2) - 1) as f64).sqrt();
            (mean, if unit.is_infinite() { unit } else { error })
        };
        let (mean, std_error) = fits.iter().map(mean_and_error).unzip();
        RelaxedCurve { gamma, mean, std_error }
    }
}

impl Curves {
    pub fn chosen(&self) -> Choice {
        if self.rule == Rule::Minimum { self.minimum } else { self.within_error }
    }

    /// The mean score, with the sign that makes less better.
    pub fn cost(&self, at: Choice) -> f64 {
        as_cost(self.measure, self.blends[at.blend].mean[at.lambda])
    }

    /// At each `λ`, the least cost of any blend.
    pub fn least_costs(&self) -> Vec<f64> {
        let least = |lambda: usize| {
            let costs = (0..self.blends.len()).map(|blend| self.cost(Choice { blend, lambda }));
            costs.fold(f64::NAN, f64::min)
        };
        (0..self.lambdas.len()).map(least).collect()
    }

    /// The standard error of the best mean score.
    pub fn error_at_minimum(&self) -> f64 {
        self.blends[self.minimum.blend].std_error[self.minimum.lambda].max(0.0)
    }

    /// The cost that [`Rule::OneStandardError`] allows.
    pub fn limit_of_one_error(&self) -> f64 {
        self.cost(self.minimum) + self.error_at_minimum()
    }

    fn choices(&self) -> impl DoubleEndedIterator<Item = Choice> {
        let of_blend = |blend| (0..self.lambdas.len()).map(move |lambda| Choice { blend, lambda });
        (0..self.blends.len()).flat_map(of_blend)
    }

    /// The largest `λ` that costs no more than `limit`, and there the largest `gamma`.
    fn simplest_within(&self, limit: f64) -> Choice {
        let strength = |at: &Choice| (self.lambdas[at.lambda], self.blends[at.blend].gamma);
        let within = self.choices().rev().filter(|&at| self.cost(at) <= limit);
        within
            .max_by(|a, b| strength(a).partial_cmp(&strength(b)).unwrap_or(Ordering::Equal))
            .unwrap_or_default()
    }
}

/// A score, with the sign that makes less better.
fn as_cost(measure: Measure, score: f64) -> f64 {
    if measure.is_larger_better() { -score } else { score }
}
