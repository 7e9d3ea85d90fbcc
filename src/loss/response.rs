//! What was observed of each row, checked for its family.

use std::sync::Arc;

use super::family::Family;
use crate::precise::{Quad, exact_sum};

/// One target.
pub(crate) struct Response {
    /// Huber's `δ` is known.
    pub family: Family,
    /// Amounts, proportions, the place of each row's class, or times.
    pub values: Vec<f64>,
    /// Of a classifier. The binomial's 1 is the second.
    pub classes: Option<Arc<[String]>>,
    /// A value for each row, output after output. It is empty if there are none.
    pub offsets: Vec<f64>,
    pub survival: Survival,
    /// What was taken off the values, and is added to the intercept that the user gets.
    pub origin: f64,
}

/// What a Cox model knows besides the times. Each is empty if it was not given.
#[derive(Default)]
pub(crate) struct Survival {
    pub events: Vec<bool>,
    pub starts: Vec<f64>,
    /// The place of each row's stratum among their names.
    pub strata: Vec<usize>,
    pub stratum_names: Vec<String>,
    /// What the user's weights were divided by.
    pub weight_unit: f64,
}

impl Response {
    /// Takes the offsets off Huber's targets, and their median too if there is an intercept. Residuals then keep their
    /// digits beside targets near 1e9. Each value is rounded once, by no more than its linear predictor is.
    pub fn centre(&mut self, weights: &[f64], has_intercept: bool) {
        if !matches!(self.family, Family::Huber { .. }) {
            return;
        }
        let offsets = std::mem::take(&mut self.offsets);
        let less_offset = |(row, &value): (usize, &f64)| {
            exact_sum(value, -offsets.get(row).copied().unwrap_or(0.0))
        };
        let differences: Vec<Quad> = self.values.iter().enumerate().map(less_offset).collect();
        if has_intercept {
            self.origin =
                weighted_median(&Vec::from_iter(differences.iter().map(|own| own.0)), weights);
        }
        self.values =
            differences.into_iter().map(|own| (own - Quad::from(self.origin)).0).collect();
    }

    /// The linear predictors of a row.
    pub fn outputs(&self) -> usize {
        match &self.classes {
            Some(classes) if self.family == Family::Multinomial => classes.len(),
            _ => 1,
        }
    }

    /// Without rows of each of these kinds, the intercepts have no minimum or there is nothing to fit.
    pub fn kinds(&self) -> usize {
        self.classes.as_ref().map_or(1, |classes| classes.len())
    }

    /// Whether a row is of one of those kinds: of a class, a count above 0, or an event.
    pub fn is_of_kind(&self, row: usize, kind: usize) -> bool {
        let value = self.values[row];
        match self.family {
            Family::Binomial => value != (1 - kind) as f64,
            Family::Multinomial => value == kind as f64,
            Family::Cox { .. } => self.survival.is_event(row),
            Family::Poisson | Family::Tweedie { .. } => value > 0.0,
            _ => true,
        }
    }

    /// Whether a row's own loss rises without bound as its linear predictor goes either way.
    pub fn has_minimum_in(&self, row: usize) -> bool {
        let value = self.values[row];
        match self.family {
            Family::Binomial => 0.0 < value && value < 1.0,
            Family::Poisson | Family::Tweedie { .. } => value > 0.0,
            Family::Multinomial | Family::Cox { .. } => false,
            _ => true,
        }
    }

    pub fn describe_kind(&self, kind: usize) -> String {
        match &self.classes {
            Some(classes) => format!("row of the class {:?}", classes[kind]),
            None if self.family.is_cox() => "event".into(),
            None => "value above 0".into(),
        }
    }

    /// The kinds that none of these rows is of.
    pub fn missing_kinds(&self, rows: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut missing: Vec<usize> = (0..self.kinds()).collect();
        for row in rows {
            missing.retain(|&kind| !self.is_of_kind(row, kind));
            if missing.is_empty() {
                break;
            }
        }
        missing
    }

    /// Random folds share out the rows of each of these labels evenly.
    pub fn fold_labels(&self) -> Option<Vec<usize>> {
        let rows = 0..self.values.len();
        match self.family {
            Family::Binomial | Family::Multinomial => {
                Some(self.values.iter().map(|value| value.round() as usize).collect())
            }
            Family::Cox { .. } => Some(rows.map(|row| self.is_of_kind(row, 0).into()).collect()),
            _ => None,
        }
    }
}

impl Survival {
    pub fn is_event(&self, row: usize) -> bool {
        self.events.get(row).copied().unwrap_or(true)
    }

    pub fn start(&self, row: usize) -> f64 {
        self.starts.get(row).copied().unwrap_or(f64::NEG_INFINITY)
    }

    pub fn stratum(&self, row: usize) -> usize {
        self.strata.get(row).copied().unwrap_or(0)
    }
}

/// Where the weight is split evenly, it is halfway between the values on each side.
pub(crate) fn weighted_median(values: &[f64], weights: &[f64]) -> f64 {
    let rows = values.iter().copied().zip(weights.iter().copied());
    let mut rows: Vec<(f64, f64)> = rows.filter(|row| row.1 > 0.0).collect();
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let half = 0.5 * rows.iter().map(|row| row.1).sum::<f64>();
    let reach_half = |rows: &mut dyn Iterator<Item = &(f64, f64)>| {
        let mut total = 0.0;
        let mut rows = rows.skip_while(|row| {
            total += row.1;
            total < half
        });
        rows.next().map_or(0.0, |row| row.0)
    };
    reach_half(&mut rows.iter()).midpoint(reach_half(&mut rows.iter().rev()))
}
