//! Times each workload on the CPU and on an adapter, and checks that their answers agree.

use std::time::Instant;

use serde::Serialize;

use super::workloads::{Workload, workloads};
use crate::backend::Rates;
use crate::error::Result;
use crate::fit::Regression;
use crate::gpu::{Adapter, Gpu, GpuOptions, KernelShape};
use crate::model::Model;
use crate::solve::Device;

const TOL: f64 = 1e-6;

/// An adapter with fewer operations a second gets smaller workloads, so that it ends in a minute too.
const SLOW: f64 = 5e10;
const SHRINK: usize = 5;

#[derive(Debug, Serialize)]
pub struct Comparison {
    pub rates: Rates,
    pub trials: Vec<Trial>,
}

/// One workload. Times are seconds.
#[derive(Debug, Serialize)]
pub struct Trial {
    pub workload: &'static str,
    /// The rows, the columns and the targets.
    pub shape: [usize; 3],
    pub cpu: f64,
    /// Without compiling shaders.
    pub gpu: f64,
    /// The part of that which the host took.
    pub host: f64,
    /// The host's time, plus a projection of the counted work: at the adapter's own rates, and on
    /// the reference card.
    pub projected: f64,
    pub projected_on_reference: f64,
    /// Whether every fit converged on both, to objectives that are within their proved gaps.
    pub agrees: bool,
}

/// Every adapter runs the kernels of hardware, since those are what the projection is about.
pub fn compare(adapter: &Adapter) -> Result<Comparison> {
    let gpu =
        Gpu::with_options(&GpuOptions::default().adapter(adapter).shape(KernelShape::Hardware))?;
    let rates = gpu.measure()?;
    let shrink = if rates.flops < SLOW { SHRINK } else { 1 };
    let trials = workloads(shrink)
        .iter()
        .map(|workload| trial(workload, &gpu, rates))
        .collect::<Result<_>>()?;
    Ok(Comparison { rates, trials })
}

fn trial(workload: &Workload, gpu: &Gpu, rates: Rates) -> Result<Trial> {
    let regression = Regression::default().fit_intercept(false).standardize(false).tol(TOL);
    let timed = |regression: Regression| {
        let started = Instant::now();
        workload.fit(&regression).map(|fits| (fits, started.elapsed()))
    };
    let ((expected, cpu_converged), cpu) = timed(regression.clone().device(Device::Cpu))?;
    let ((found, gpu_converged), elapsed) = timed(regression.gpu(gpu))?;
    let (counts, times) = (found[0].diagnostics(), found[0].gpu_times());
    let running = elapsed.saturating_sub(times.opening);
    let host = running.saturating_sub(times.waiting).as_secs_f64();
    Ok(Trial {
        workload: workload.name,
        shape: workload.shape(),
        cpu: cpu.as_secs_f64(),
        gpu: running.as_secs_f64(),
        host,
        projected: host + rates.project(counts),
        projected_on_reference: host + Rates::REFERENCE.project(counts),
        agrees: cpu_converged && gpu_converged && found.iter().zip(&expected).all(agree),
    })
}

/// Whether the objectives differ by no more than the two proofs allow.
fn agree((first, second): (&Model, &Model)) -> bool {
    let gaps = first.gap().zip(second.gap());
    gaps.is_some_and(|(a, b)| (first.objective() - second.objective()).abs() <= a + b)
}
