//! Refuses a call that would run out of memory, since a failed allocation ends the process.

use super::request::Request;
use super::training::Training;
use crate::error::{Error, Result, has_address_space, has_memory};

/// Memory that a call may take whatever the size of its input, in bytes.
pub(super) const SPARE_MEMORY: usize = 64 << 20;

/// The bytes that a fit works in for each coefficient.
const BYTES_PER_COEFFICIENT: usize = 300;

/// The bytes that Newton's steps on a deviance work in for each linear predictor: its derivatives, at several points.
const BYTES_PER_PREDICTOR: usize = 160;

pub(super) fn check_memory(request: Request, training: &Training) -> Result<()> {
    let (rows, features, outputs) =
        (request.data.rows(), request.data.features(), training.outputs());
    let predictors = if training.responses.is_empty() { 0 } else { rows.saturating_mul(outputs) };
    let working = (features.saturating_mul(outputs).saturating_mul(BYTES_PER_COEFFICIENT))
        .saturating_add(predictors.saturating_mul(BYTES_PER_PREDICTOR));
    // The zeros of a model take addresses, but no memory until they are written.
    let models =
        training.workload(request).lambdas * training.targets() * outputs * request.penalties.len();
    let models =
        models.saturating_mul(if request.returns_folds() { training.folds.len() } else { 1 });
    let features = features + request.data.duplicates;
    let all =
        working.saturating_add(models.saturating_mul(features).saturating_mul(size_of::<f64>()));
    if has_memory(working) && has_address_space(all) {
        return Ok(());
    }
    Err(Error::OutOfMemory(format!(
        "{models} models of {features} features on {rows} rows would take about {:.1} GB of memory, which is more than this process may have",
        all as f64 / 1e9
    )))
}
