//! One target's loss on one set of rows.

use super::binomial::Binomial;
use super::cox::Cox;
use super::huber::Huber;
use super::likelihood::Likelihood;
use super::multinomial::Multinomial;
use super::tweedie::Tweedie;
use crate::loss::family::Family;
use crate::loss::response::{Response, weighted_median};

impl Response {
    /// The loss with these weights, which sum to 1.
    pub(super) fn likelihood(&self, weights: Vec<f64>) -> Box<dyn Likelihood + '_> {
        let values = &self.values;
        match (self.family, self.family.variance_power()) {
            (_, Some(power)) => Box::new(Tweedie::new(power, values, weights)),
            (Family::Binomial, _) => Box::new(Binomial::new(values, weights)),
            (Family::Multinomial, _) => {
                Box::new(Multinomial { labels: values, classes: self.outputs(), weights })
            }
            (Family::Cox { ties }, _) => Box::new(Cox::new(self, ties, &weights)),
            _ => Box::new(Huber { delta: self.delta().unwrap_or(f64::INFINITY), values, weights }),
        }
    }

    /// Huber's.
    pub fn delta(&self) -> Option<f64> {
        if let Family::Huber { delta } = self.family { delta } else { None }
    }

    pub(super) fn cox(&self, weights: &[f64]) -> Option<Cox> {
        let Family::Cox { ties } = self.family else { return None };
        Some(Cox::new(self, ties, weights))
    }

    /// What the loss that is reported has beyond the deviance. `weights` were divided by `total`.
    pub(super) fn saturated_loss(&self, weights: &[f64], total: f64) -> f64 {
        self.cox(weights).map_or(0.0, |cox| cox.saturated_loss(total * self.survival.weight_unit))
    }

    /// A guess at the intercepts of the model with no features.
    pub(super) fn first_intercepts(&self, weights: &[f64]) -> Vec<f64> {
        let mean = |of: &dyn Fn(usize) -> f64| -> f64 {
            (0..weights.len())
                .filter(|&row| weights[row] > 0.0)
                .map(|row| weights[row] * of(row))
                .sum()
        };
        let of_output = |output: usize| {
            let link = match self.family {
                Family::Multinomial => mean(&|row| self.is_of_kind(row, output).into()).ln(),
                Family::Binomial => {
                    (mean(&|row| self.values[row]) / mean(&|row| 1.0 - self.values[row])).ln()
                }
                Family::Huber { .. } => weighted_median(&self.values, weights),
                _ => mean(&|row| self.values[row]).ln(),
            };
            link - mean(&|row| {
                self.offsets.get(output * weights.len() + row).copied().unwrap_or(0.0)
            })
        };
        (0..self.outputs()).map(of_output).collect()
    }
}
