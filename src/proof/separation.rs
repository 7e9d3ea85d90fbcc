//! Finds the features along which a deviance falls for ever, as it does when classes are separated.

use super::candidate::Candidate;
use super::pinned::{Pins, Scope};
use super::scaled::Coordinate;
use crate::problem::Objective;

/// A change below this share of the largest, in standard units, is no part of the direction.
const NEGLIGIBLE: f64 = 1e-3;

impl Candidate<'_> {
    /// For a point that is nearly stationary. The features are in ascending order.
    pub fn receding_features(&self) -> Option<Vec<usize>> {
        let Objective { problem, target, .. } = self.objective;
        let deviance =
            problem.loss.deviance().filter(|own| own.targets[target].response.delta().is_none())?;
        let pins: Pins = self
            .active(0.0)
            .iter()
            .filter(|at| !at.term.is_grouped())
            .filter_map(|at| Coordinate { margin: f64::MAX, ..*at }.pin(Scope::Needed))
            .collect();
        let coefficients = self.independent(&pins).filter(|_| !pins.is_empty())?.coefficients;
        let allows = |k: usize, change: f64| {
            let (from, to) = self.objective.term(k).dual_domain();
            if change > 0.0 { to <= 0.0 } else { from >= 0.0 }
        };
        let direction =
            deviance.receding_direction(target, self.evaluation, &coefficients, allows)?;
        let size = |(k, change): (usize, f64)| change.abs() * self.objective.design().deviation[k];
        let largest = direction.iter().map(size).fold(0.0, f64::max);
        let moving = direction.iter().filter(|&entry| size(entry) > NEGLIGIBLE * largest);
        let mut features: Vec<usize> = moving.map(|(k, _)| k % deviance.design.columns()).collect();
        features.sort_unstable();
        features.dedup();
        (!features.is_empty()).then_some(features)
    }
}
