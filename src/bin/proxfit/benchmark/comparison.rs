//! Times a workload on the CPU and on an adapter, and checks that their answers agree.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use proxfit::{
    Adapter, AdapterKind, Device, Gpu, GpuOptions, KernelShape, KernelTotals, Model, Rates,
    Regression, Result,
};
use serde::Serialize;

use super::export;
use super::workloads::Workload;

/// An adapter with at least this many operations a second runs the workloads at size 1.
const FAST: f64 = 1e12;
const SOFTWARE_SIZE: f64 = 1e-3;

/// An open adapter. It runs the kernels of hardware, since those are what the projection is about.
pub struct Benchmark {
    options: GpuOptions,
    pub rates: Rates,
    /// A power of ten at which all the workloads end in a minute or two.
    pub usual_size: f64,
}

/// One workload at one size. Times are seconds.
#[derive(Debug, Serialize)]
pub struct Trial {
    pub workload: String,
    pub size: f64,
    /// The rows, the columns and the targets.
    pub shape: [usize; 3],
    pub cpu: f64,
    /// Without compiling shaders.
    pub gpu: f64,
    /// The part of `gpu` that the host took.
    pub host: f64,
    /// The host's time, plus a projection of the counted work: at the adapter's own rates, and on
    /// the reference card.
    pub projected: f64,
    pub projected_on_reference: f64,
    /// Whether every fit converged on both, to objectives that are within their proved gaps.
    pub agrees: bool,
    /// From a run of their own, if they were asked for and the adapter has timestamp queries.
    pub kernels: Option<BTreeMap<String, KernelTotals>>,
}

impl Benchmark {
    pub fn open(adapter: &Adapter) -> Result<Self> {
        let options = GpuOptions::default().adapter(adapter).shape(KernelShape::Hardware);
        let rates = Gpu::with_options(&options)?.measure()?;
        let usual_size = match adapter.kind {
            AdapterKind::Software => SOFTWARE_SIZE,
            _ => 10_f64.powf((rates.flops / FAST).log10().floor()).clamp(SOFTWARE_SIZE, 1.0),
        };
        Ok(Self { options, rates, usual_size })
    }

    pub fn trial(&self, name: &str, size: f64, times_kernels: bool) -> Result<Trial> {
        let workload = Workload::new(name, size)?;
        let mut kernels = None;
        if times_kernels {
            let gpu = Gpu::with_options(&self.options.clone().time_kernels())?;
            workload.fit(&workload.regression().gpu(&gpu))?;
            kernels = gpu.kernel_totals();
        }
        Ok(Trial { kernels, ..self.compare(name, size, &workload, workload.regression())? })
    }

    /// A trial at the accuracy that other solvers are held to. It leaves the job in a folder for them.
    pub fn export(&self, name: &str, size: f64, folder: &Path) -> proxfit_table::Result<Trial> {
        let workload = Workload::new(name, size)?;
        let regression = workload.regression().tol(export::ACCURACY);
        let trial = self.compare(name, size, &workload, regression)?;
        export::write(&workload, &trial, folder)?;
        Ok(trial)
    }

    fn compare(
        &self,
        name: &str,
        size: f64,
        workload: &Workload,
        regression: Regression,
    ) -> Result<Trial> {
        let timed = |regression: Regression| {
            let started = Instant::now();
            workload.fit(&regression).map(|answer| (answer, started.elapsed()))
        };
        let (expected, cpu) = timed(regression.clone().device(Device::Cpu))?;
        // A new handle has no matrix yet, so the upload counts.
        let (found, elapsed) = timed(regression.gpu(&Gpu::with_options(&self.options)?))?;
        let (counts, times) = (found.models[0].diagnostics(), found.models[0].gpu_times());
        log::debug!("{counts:?}");
        let running = elapsed.saturating_sub(times.opening);
        let host = running.saturating_sub(times.waiting).as_secs_f64();
        Ok(Trial {
            workload: name.into(),
            size,
            shape: workload.shape(),
            cpu: cpu.as_secs_f64(),
            gpu: running.as_secs_f64(),
            host,
            projected: host + self.rates.project(counts),
            projected_on_reference: host + Rates::REFERENCE.project(counts),
            agrees: expected.is_converged
                && found.is_converged
                && found.models.iter().zip(&expected.models).all(agree),
            kernels: None,
        })
    }
}

/// Whether the objectives differ by no more than the two proofs allow.
fn agree((first, second): (&Model, &Model)) -> bool {
    let gaps = first.gap().zip(second.gap());
    gaps.is_some_and(|(a, b)| (first.objective() - second.objective()).abs() <= a + b)
}
