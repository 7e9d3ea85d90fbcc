//! What a device needs to evaluate a loss by itself.

use super::any::{Loss, Source};
use super::family::Family;
use super::measure::Measure;
use crate::matrix::{Moments, Point};

/// One target of a loss that is a sum over rows in memory.
pub(crate) struct Summands<'a> {
    pub family: Family,
    /// A value for each row. Those of squares are centred.
    pub targets: &'a [f64],
    /// A value for each row, output after output, or none.
    pub offsets: &'a [f64],
    /// Of the model with no features, or none if there is no intercept.
    pub null_intercepts: &'a [f64],
    /// With weights that sum to 1. There are none unless their score is the loss.
    pub held_out: &'a [(usize, f64)],
}

impl Loss<'_> {
    /// There are none for moments, joint targets or a Cox model.
    pub fn summands(&self, target: usize) -> Option<Summands<'_>> {
        match &self.source {
            Source::Rows(rows) if self.outputs() == 1 => Some(Summands {
                family: Family::Gaussian,
                targets: rows.centred_targets.col_as_slice(target),
                offsets: &[],
                null_intercepts: if self.design.centred { &[0.0] } else { &[] },
                held_out: if rows.measure == Measure::Mae { &[] } else { &rows.held_out },
            }),
            Source::Deviance(deviance) if !deviance.design.is_from_moments() => {
                let own = &deviance.targets[target];
                (!own.response.family.is_cox()).then_some(Summands {
                    family: own.response.family,
                    targets: &own.response.values,
                    offsets: &own.response.offsets,
                    null_intercepts: &own.null_intercepts,
                    held_out: &deviance.scored_rows,
                })
            }
            _ => None,
        }
    }

    /// Those of the training rows and of any held-out rows, if it is squares of one output from moments.
    pub fn moments(&self) -> Option<(&Moments, Option<&Moments>)> {
        let Source::Moments(own) = &self.source else { return None };
        (self.outputs() == 1).then_some((&own.training, own.held_out.as_deref()))
    }

    /// The intercept of each output for the user's own columns. Those of a deviance come from its `centred` ones.
    pub fn returned_intercepts(&self, target: usize, point: &Point, centred: &[f64]) -> Vec<f64> {
        match self.deviance() {
            Some(deviance) if !centred.is_empty() => deviance
                .returned_intercepts(target, point, centred)
                .iter()
                .map(|own| own.0)
                .collect(),
            None if self.design.centred => {
                vec![self.targets.mean[target] - point.dot(&self.design.features.mean)]
            }
            _ => vec![0.0; self.outputs()],
        }
    }
}
