//! The score of rows that a fit has not seen.

use super::likelihood::Likelihood;
use crate::loss::family::Family;
use crate::loss::measure::Measure;
use crate::loss::response::Response;
use crate::simd::dot;

pub(super) enum HeldOut<'a> {
    /// The loss is a sum over the rows.
    Loss(Box<dyn Likelihood + 'a>),
    /// A Cox loss of all the rows less that of the training rows, for each held-out event. Each share turns a mean into that unit.
    Difference {
        all: Box<dyn Likelihood + 'a>,
        share: f64,
        training_share: f64,
        constant: f64,
    },
    Measure(Measure, &'a Response, Vec<(usize, f64)>),
}

impl<'a> HeldOut<'a> {
    /// The training rows have the weights `training`, in the units of those of `rows`.
    pub fn new(
        measure: Measure,
        response: &'a Response,
        rows: &[(usize, f64)],
        training: &[f64],
    ) -> Self {
        if measure != Measure::Deviance {
            return Self::Measure(measure, response, rows.to_vec());
        }
        let is_cox = response.family.is_cox();
        let mut weights = if is_cox { training.to_vec() } else { vec![0.0; training.len()] };
        rows.iter().for_each(|&(row, weight)| weights[row] += weight);
        let (weights, total) = normalised(&weights);
        if !is_cox {
            return Self::Loss(response.likelihood(weights));
        }
        let events: f64 =
            rows.iter().filter(|row| response.survival.is_event(row.0)).map(|row| row.1).sum();
        let (training, of_training) = normalised(training);
        let (share, training_share) = (total / events, of_training / events);
        let of_training =
            (of_training > 0.0).then(|| response.saturated_loss(&training, of_training));
        let constant = share * response.saturated_loss(&weights, total)
            - training_share * of_training.unwrap_or(0.0);
        Self::Difference { all: response.likelihood(weights), share, training_share, constant }
    }

    pub fn score(&self, z: &[f64], training_loss: f64) -> f64 {
        match self {
            Self::Loss(likelihood) => likelihood.differentiate(z).loss,
            Self::Difference { all, share, training_share, constant } => {
                share * all.differentiate(z).loss - training_share * training_loss + constant
            }
            Self::Measure(measure, response, rows) => measure.of_rows(response, z, rows),
        }
    }
}

impl Measure {
    /// The score of `rows` that no fit has seen, each with its weight.
    pub(crate) fn of_new_rows(self, response: &Response, z: &[f64], rows: &[(usize, f64)]) -> f64 {
        HeldOut::new(self, response, rows, &vec![0.0; response.values.len()]).score(z, 0.0)
    }
}

impl Response {
    /// By the linear predictors `z`, beside a constant: the link of the targets' mean.
    pub(crate) fn deviance_explained(&self, z: &[f64], weights: &[f64]) -> f64 {
        let (weights, rows) = (normalised(weights).0, weights.len());
        let mean = |of: &dyn Fn(f64) -> f64| {
            dot(&Vec::from_iter(self.values.iter().map(|&y| of(y))), &weights)
        };
        let log_mean = |of: &dyn Fn(f64) -> f64| mean(of).max(f64::MIN_POSITIVE).ln();
        let constant = |class: usize| match self.family {
            Family::Binomial => log_mean(&|y| y) - log_mean(&|y| 1.0 - y),
            Family::Multinomial => log_mean(&|y| f64::from(y == class as f64)),
            Family::Cox { .. } => 0.0,
            Family::Gaussian | Family::Huber { .. } => mean(&|y| y),
            _ => log_mean(&|y| y),
        };
        let null =
            Vec::from_iter((0..self.outputs()).flat_map(|class| vec![constant(class); rows]));
        let mut scored =
            self.values.iter().zip(&weights).filter(|row| *row.1 > 0.0).map(|row| row.0);
        let are_alike = scored.next().is_none_or(|first| scored.all(|y| y == first));
        let likelihood = self.likelihood(weights.clone());
        let share = likelihood.differentiate(z).loss / likelihood.differentiate(&null).loss;
        if are_alike { f64::NAN } else { 1.0 - share }
    }
}

fn normalised(weights: &[f64]) -> (Vec<f64>, f64) {
    let total: f64 = weights.iter().sum();
    (weights.iter().map(|weight| weight / total).collect(), total)
}
