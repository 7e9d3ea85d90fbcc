//! What is proved of a relaxed fit.

use serde::{Deserialize, Serialize};

/// The two fits behind a [relaxed](crate::Regression::relax) model, whose coefficients and intercept are `gamma`
/// times those of the penalised fit, plus `1 − gamma` times those of its refit. The model's objective and gap
/// are the same blend of theirs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Relaxation {
    /// The share of the penalised fit, from 0 to 1.
    pub gamma: f64,
    /// The objective of the penalised fit.
    pub penalised_objective: f64,
    /// Its duality gap.
    pub penalised_gap: Option<f64>,
    /// The objective of the refit. There is none if `gamma` is 1.
    pub refit_objective: Option<f64>,
    /// Its duality gap.
    pub refit_gap: Option<f64>,
}
