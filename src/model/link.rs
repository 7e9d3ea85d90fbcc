//! What a model's linear predictor stands for. It is part of the model file's format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};
use crate::loss::Family;

/// Least squares with no offsets has none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Link {
    pub family: Family,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub classes: Option<Arc<[String]>>,
    /// The place of this model's class among a multinomial's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub class: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<Offset>,
    /// The least loss that any linear predictors could have.
    #[serde(default)]
    pub saturated_loss: f64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub baselines: Vec<BaselineHazard>,
    /// The linear predictor of a Cox model at the training means, which its risks are relative to. Files before version 3 have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mean_predictor: Option<f64>,
}

/// What was added to the linear predictor of each row, and has to be added again to predict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Offset {
    /// A value as it was given.
    Offset,
    /// The logarithm of an exposure.
    Exposure,
}

/// The cumulative hazard of one stratum of a Cox model, where the linear predictor is 0. It counts
/// ties by the model's own rule.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BaselineHazard {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) stratum: Option<String>,
    pub(crate) times: Arc<[f64]>,
    pub(crate) log_hazards: Vec<f64>,
}

impl BaselineHazard {
    /// Its stratum, if the data had any.
    pub fn stratum(&self) -> Option<&str> {
        self.stratum.as_deref()
    }

    /// The times of the events, in ascending order. The hazard rises only at those.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The logarithm of the cumulative hazard just after each of those.
    pub fn log_hazards(&self) -> &[f64] {
        &self.log_hazards
    }

    /// The cumulative hazard of a row with this [linear predictor](crate::Model::linear_predictor), up to a time.
    pub fn cumulative_hazard(&self, linear_predictor: f64, time: f64) -> f64 {
        let passed = self.times.partition_point(|&event| event <= time);
        self.log_hazards[..passed].last().map_or(0.0, |log| (log + linear_predictor).exp())
    }

    /// The chance that such a row has no event up to a time.
    pub fn survival(&self, linear_predictor: f64, time: f64) -> f64 {
        (-self.cumulative_hazard(linear_predictor, time)).exp()
    }
}

impl Link {
    /// Turns the linear predictors of one row into its mean, its probabilities or its relative risk.
    pub fn invert(&self, values: &mut [f64]) -> Result<()> {
        let linear = values[0];
        values[0] -= self.mean_predictor.unwrap_or(0.0);
        self.family.apply_inverse_link(values);
        let is_out_of_range = linear.is_finite() && !values[0].is_normal();
        ensure!(
            !(is_out_of_range && self.family.is_cox() && self.mean_predictor.is_none()),
            "a relative risk is exp({linear:.1}), which f64 cannot hold, as this model was saved without its training means; fit it again, or predict on the scale of the link"
        );
        Ok(())
    }

    /// For one that was read from a file.
    pub fn check(&self) -> Result<()> {
        let classes = self.classes.as_ref().map_or(0, |classes| classes.len());
        let has_its_classes = match self.family {
            Family::Binomial => classes == 2 && self.class.is_none(),
            Family::Multinomial => self.class.is_some_and(|class| class < classes),
            _ => classes == 0 && self.class.is_none(),
        };
        ensure!(has_its_classes, "the model file's classes do not suit the {} family", self.family);
        for BaselineHazard { times, log_hazards, .. } in &self.baselines {
            ensure!(
                times.len() == log_hazards.len() && times.is_sorted(),
                "the model file has a baseline without a hazard for each of its times, in order"
            );
        }
        Ok(())
    }
}
