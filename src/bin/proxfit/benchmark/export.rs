//! Writes a workload and its answer for `benches/card/peers.py`, which times other solvers on it.

use std::path::Path;

use ndarray::Array2;
use proxfit::{Device, Model};
use serde::Serialize;
use serde_json::json;

use super::workloads::{Features, Workload};
use proxfit_table::{Failure, Result};

/// The relative error of the objective at which solvers are compared.
pub(super) const ACCURACY: f64 = 1e-6;

/// The tolerance of the answer that they are scored against.
const REFERENCE_TOL: f64 = 1e-9;

/// `x` and `y` hold f32 by rows, and `job.json` the rest. Every dense workload was drawn in f32.
pub(super) fn write(workload: &Workload, trial: &impl Serialize, folder: &Path) -> Result<()> {
    let write = |name: &str, bytes: &[u8]| {
        let path = folder.join(name);
        std::fs::write(&path, bytes).map_err(|error| Failure::from(error).in_file(&path))
    };
    let write_matrix = |name: &str, matrix: &Array2<f32>| {
        let by_rows = matrix.as_standard_layout();
        write(name, bytemuck::cast_slice(by_rows.as_slice().expect("the layout is standard")))
    };
    match &workload.x {
        Features::F32(x) => write_matrix("x", x)?,
        Features::F64(x) => write_matrix("x", &x.mapv(|value| value as f32))?,
        Features::Sparse(_) => return Err(Failure::Input("the peers need dense data".into())),
    }
    write_matrix("y", &workload.y)?;

    let best = workload.fit(&workload.regression().device(Device::Cpu).tol(REFERENCE_TOL))?;
    let fits = || best.models.iter().filter(|model| !model.repeats_fit());
    let lambdas = fits().take(fits().count() / workload.y.ncols()).map(Model::lambda);
    let job = json!({
        "trial": trial,
        "job": workload.job,
        "family": workload.job.family.name(),
        "has_defaults": workload.has_defaults(),
        "accuracy": ACCURACY,
        "lambdas": Vec::from_iter(lambdas),
        "objectives": Vec::from_iter(fits().map(Model::objective)),
        "null_losses": Vec::from_iter(fits().map(Model::null_loss)),
        "errors": best.errors,
    });
    write("job.json", job.to_string().as_bytes())
}
