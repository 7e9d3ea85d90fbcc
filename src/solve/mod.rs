//! Picks the device and the solver, and runs fits until they are certified.

mod cause;
mod choice;
#[cfg(feature = "gpu")]
mod cost;
mod driver;
mod options;
mod pacing;
mod refine;
mod stopping;

pub(crate) use cause::Cause;
pub(crate) use choice::Workload;
pub(crate) use driver::{Fit, Lane};
pub use options::{Device, DeviceInfo, DeviceKind, Progress, Solver, Status, UseMoments};
pub(crate) use options::{Settings, Tolerance};
pub(crate) use refine::Anchor;
pub(crate) use stopping::Ending;

use crate::backend::{Advance, Backend, Diagnostics, Job, MOST_SEATS, Method};
use crate::cpu::Cpu;
use crate::error::{Result, ensure};
use crate::penalty::CPU_ONLY;

/// Lanes that are solved together. Each has its own memory on the CPU. A GPU fills its batch.
const CPU_LANES: usize = 16;

/// A device and a solver, for all the fits of one call.
pub(crate) struct Engine<'a> {
    settings: &'a Settings,
    /// That of the settings, unless the caller replaces it.
    pub tolerance: Tolerance,
    gpu: Option<(Box<dyn Backend + 'a>, String)>,
    cpu: Cpu<'a>,
    /// What a GPU did before it failed.
    abandoned: Diagnostics,
    progress: Progress,
}

impl<'a> Engine<'a> {
    pub fn new(settings: &'a Settings, workload: &Workload) -> Result<Self> {
        let Settings { device, solver, tol, .. } = *settings;
        ensure!(
            tol > 0.0 && tol.is_finite(),
            "the tolerance is {tol}; it must be above 0 and finite"
        );
        ensure!(
            (device, solver) != (Device::Gpu, Solver::Coordinate),
            "the coordinate solver runs on the CPU only; use the accelerated solver on a GPU"
        );
        ensure!(device != Device::Gpu || !workload.has_function, "{CPU_ONLY}");
        settings.schedule.check(workload.features)?;
        let gpu = choice::gpu(settings, workload)?;
        let progress = Progress { total: workload.fits(), ..Progress::default() };
        Ok(Self {
            settings,
            tolerance: Tolerance::Relative(tol),
            gpu,
            cpu: Cpu::new(settings.method()),
            abandoned: Diagnostics::default(),
            progress,
        })
    }

    pub fn is_on_gpu(&self) -> bool {
        self.gpu.is_some()
    }

    pub fn device(&self) -> DeviceInfo {
        match &self.gpu {
            Some((_, name)) => DeviceInfo { kind: DeviceKind::Gpu, name: name.clone() },
            None => DeviceInfo { kind: DeviceKind::Cpu, name: "cpu".into() },
        }
    }

    pub fn solver(&self) -> Solver {
        match self.settings.solver {
            Solver::Auto if self.is_on_gpu() => Solver::Accelerated,
            Solver::Auto => Solver::Coordinate,
            chosen => chosen,
        }
    }

    pub fn diagnostics(&self) -> Diagnostics {
        self.gpu.as_ref().map_or(self.abandoned, |(gpu, _)| gpu.diagnostics())
    }

    pub fn lanes_together(&self) -> usize {
        if self.is_on_gpu() { MOST_SEATS } else { CPU_LANES }
    }

    /// Corrects the progress after fits were taken back.
    pub fn count_as_finished(&mut self, fits: usize) {
        self.progress.finished = fits;
    }

    fn backend(&self) -> &dyn Backend {
        self.gpu.as_ref().map_or(&self.cpu, |(gpu, _)| &**gpu)
    }

    /// Forgets what was kept for the last lanes.
    fn start_over(&mut self) {
        self.cpu.start_over();
        if let Some((gpu, _)) = &mut self.gpu {
            gpu.start_over();
        }
    }

    fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Advance>> {
        if let Some((gpu, _)) = &mut self.gpu {
            match gpu.advance(jobs) {
                Err(error) if self.settings.device == Device::Auto => {
                    log::warn!("{error}; going on with the CPU")
                }
                outcome => return Ok(outcome?),
            }
            (self.abandoned, self.gpu) = (gpu.diagnostics(), None);
        }
        Ok(self.cpu.advance(jobs)?)
    }
}

impl Settings {
    /// The gradient method that was asked for, if any.
    fn method(&self) -> Option<Method<'_>> {
        match self.solver {
            Solver::ForwardBackward => Some(Method::ForwardBackward(&self.schedule)),
            Solver::Accelerated => Some(Method::Accelerated),
            Solver::Auto | Solver::Coordinate => None,
        }
    }
}
