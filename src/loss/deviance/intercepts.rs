//! The best intercepts for given linear predictors, by Newton's method with a line search.
//!
//! A multinomial loss does not change if all its intercepts do, so the last one is held.

use super::hessian::Hessian;
use super::likelihood::{Accuracy, Derivatives, Likelihood, Purpose};
use crate::loss::evaluation::Shift;
use crate::precise::Precision;
use crate::simd::{blocked_depth, sum, sum_of_sizes, vectorised};

const MOST_STEPS: usize = 100;
const MOST_TRIALS: usize = 64;

/// A first trial moves a log-odds or a logarithm by at most this.
const LONGEST_STEP: f64 = 8.0;

/// A step is doubled while the loss still falls at this share of its first rate.
const STEEP: f64 = 0.25;

pub(super) struct Intercepts<'a> {
    pub likelihood: &'a dyn Likelihood,
    pub accuracy: Accuracy,
    pub is_huber: bool,
    /// The linear predictors without the intercepts.
    pub base: &'a [f64],
    pub outputs: usize,
    /// How far from the best they may stay, in the norm of their Hessian.
    pub slack: f64,
}

/// Intercepts, and what follows from them.
pub(super) struct Fitted {
    pub intercepts: Vec<f64>,
    pub z: Vec<f64>,
    pub at: Derivatives,
}

impl Fitted {
    /// `z` are the linear predictors without the intercepts.
    pub fn at(likelihood: &dyn Likelihood, mut z: Vec<f64>, intercepts: Vec<f64>) -> Self {
        let rows = z.len() / intercepts.len().max(1);
        for (z, intercept) in z.chunks_mut(rows).zip(&intercepts) {
            vectorised!(z.iter_mut().for_each(|z| *z += intercept));
        }
        Self { at: likelihood.differentiate(&z), intercepts, z }
    }
}

impl Intercepts<'_> {
    fn rows(&self) -> usize {
        self.base.len() / self.outputs
    }

    fn free(&self) -> usize {
        (self.outputs - 1).max(1)
    }

    pub fn evaluate(&self, intercepts: Vec<f64>) -> Fitted {
        Fitted::at(self.likelihood, self.base.to_vec(), intercepts)
    }

    pub fn solve(&self, guess: Vec<f64>) -> Fitted {
        let mut trial = self.evaluate(guess);
        if !trial.at.loss.is_finite() {
            let highest = |z: &[f64]| -z.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            trial = self.evaluate(self.base.chunks(self.rows()).map(highest).collect());
        }
        for _ in 0..MOST_STEPS {
            let gradient = self.gradient(&trial.at);
            let curvatures = trial.at.curvature.chunks(self.rows()).map(sum);
            let allowed = curvatures.map(|own| self.slack * (own / self.free() as f64).sqrt());
            if gradient
                .iter()
                .zip(allowed)
                .all(|((value, error), allowed)| value.abs() <= error.max(allowed))
            {
                break;
            }
            let gradient: Vec<f64> = gradient.into_iter().map(|entry| entry.0).collect();
            let Some(better) = self.search(&trial, &self.direction(&trial, &gradient)) else {
                break;
            };
            trial = better;
        }
        trial
    }

    /// How far the exact minimum is.
    pub fn shift(&self, at: &Derivatives) -> Shift {
        self.hessian(at).shift(&self.gradient(at)).checked(self.is_huber)
    }

    /// With a bound on the error of each entry.
    fn gradient(&self, at: &Derivatives) -> Vec<(f64, f64)> {
        let columns = at.gradient.chunks(self.rows()).zip(at.curvature.chunks(self.rows()));
        let of_output = |(gradient, curvature): (&[f64], &[f64])| {
            let size = sum_of_sizes(gradient) + self.accuracy.cancellation * sum(curvature);
            (sum(gradient), self.rounding() * size + f64::MIN_POSITIVE)
        };
        columns.take(self.free()).map(of_output).collect()
    }

    fn rounding(&self) -> f64 {
        Precision::Double.error(blocked_depth(self.rows()) + self.accuracy.roundings)
    }

    fn hessian(&self, at: &Derivatives) -> Hessian {
        let free = self.free();
        let entries = self.likelihood.hessian_of_intercepts(at).get(..free, ..free).to_owned();
        let rounding = Precision::Double.error(self.rows() + self.accuracy.roundings);
        let errors = (0..free).map(|j| (rounding * entries[(j, j)]).sqrt()).collect();
        Hessian { entries, errors, ranges: vec![1.0; free] }
    }

    fn direction(&self, trial: &Fitted, gradient: &[f64]) -> Vec<f64> {
        if self.is_huber {
            let curvature =
                self.likelihood.curvature_for(Purpose::Steps, trial.at.curvature.clone(), &trial.z);
            return vec![-gradient[0] / sum(&curvature)];
        }
        let downhill = || gradient.iter().map(|slope| -slope.signum()).collect();
        let step: Vec<f64> = self.hessian(&trial.at).newton_step(gradient).unwrap_or_else(downhill);
        let longest = step.iter().map(|change| change.abs()).fold(LONGEST_STEP, f64::max);
        step.into_iter().map(|change| change * (LONGEST_STEP / longest)).collect()
    }

    /// A point along the step with a lower loss, or with a gentler slope where rounding hides the loss.
    fn search(&self, from: &Fitted, step: &[f64]) -> Option<Fitted> {
        let slope = |trial: &Fitted| -> f64 {
            let columns = trial.at.gradient.chunks(self.rows());
            columns.zip(step).map(|(gradient, change)| sum(gradient) * change).sum()
        };
        let at = |share: f64| {
            let mut intercepts = from.intercepts.clone();
            intercepts.iter_mut().zip(step).for_each(|(value, change)| *value += share * change);
            (intercepts != from.intercepts).then(|| self.evaluate(intercepts))
        };
        let (first, noise) = (slope(from), self.rounding() * from.at.size);
        let mut share = 1.0;
        let mut trial = at(share)?;
        for _ in 0..MOST_TRIALS {
            let is_steep = slope(&trial) < STEEP * first;
            let Some(further) = is_steep.then(|| at(2.0 * share)).flatten() else { break };
            if further.at.loss >= trial.at.loss || further.at.loss.is_nan() {
                break;
            }
            (share, trial) = (2.0 * share, further);
        }
        for _ in 0..MOST_TRIALS {
            let change = trial.at.loss - from.at.loss;
            if change < -noise || (change <= noise && slope(&trial).abs() < first.abs()) {
                return Some(trial);
            }
            share *= 0.5;
            trial = at(share)?;
        }
        None
    }
}
