//! The device and the solver of a call.

use super::options::{Device, DeviceInfo, DeviceKind, Progress, Solver};
use super::settings::{Settings, Tolerance, Workload};
use crate::backend::{Backend, Diagnostics, Iterate, Job, MOST_SLOTS};
use crate::cpu::Cpu;
use crate::error::{Result, check_positive, ensure};
use crate::penalty::CPU_ONLY;

/// Paths that are solved together. Each has its own memory on the CPU. A GPU fills its batch.
const CPU_PATHS: usize = 16;

/// A back end, and the name of its adapter.
type OpenGpu<'a> = (Box<dyn Backend + 'a>, String);

/// A device and a solver, for all the fits of one call.
pub(crate) struct Engine<'a> {
    pub(super) settings: &'a Settings,
    /// That of the settings, unless the caller replaces it.
    pub tolerance: Tolerance,
    gpu: Option<OpenGpu<'a>>,
    cpu: Cpu<'a>,
    /// What a GPU did before it failed.
    abandoned: Diagnostics,
    pub(super) progress: Progress,
}

impl<'a> Engine<'a> {
    pub fn new(settings: &'a Settings, workload: &Workload) -> Result<Self> {
        let Settings { device, solver, tol, .. } = *settings;
        check_positive("the tolerance", tol)?;
        ensure!(
            (device, solver) != (Device::Gpu, Solver::Coordinate),
            "the coordinate solver runs on the CPU only; use the accelerated solver on a GPU"
        );
        ensure!(device != Device::Gpu || !workload.has_function, "{CPU_ONLY}");
        settings.schedule.check(workload.features)?;
        let gpu = open_gpu(settings, workload)?;
        let progress = Progress { total: workload.paths * workload.lambdas, ..Progress::default() };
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

    pub fn paths_together(&self) -> usize {
        if self.is_on_gpu() { MOST_SLOTS } else { CPU_PATHS }
    }

    /// Corrects the progress after fits were taken back.
    pub fn count_as_finished(&mut self, fits: usize) {
        self.progress.finished = fits;
    }

    pub(super) fn backend(&self) -> &dyn Backend {
        self.gpu.as_ref().map_or(&self.cpu, |(gpu, _)| &**gpu)
    }

    /// Forgets what was kept for the last paths.
    pub(super) fn start_over(&mut self) {
        self.cpu.start_over();
        if let Some((gpu, _)) = &mut self.gpu {
            gpu.start_over();
        }
    }

    pub(super) fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Iterate>> {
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

#[cfg(not(feature = "gpu"))]
fn open_gpu<'a>(settings: &'a Settings, _: &Workload) -> Result<Option<OpenGpu<'a>>> {
    if settings.device == Device::Gpu { Err(crate::GpuError::NotBuilt.into()) } else { Ok(None) }
}

/// A GPU, if the fits are to run on one.
#[cfg(feature = "gpu")]
fn open_gpu<'a>(settings: &'a Settings, workload: &Workload) -> Result<Option<OpenGpu<'a>>> {
    use crate::gpu::{Gpu, GpuBackend};

    let gpu = match (settings.device, &settings.gpu) {
        (Device::Cpu, _) => None,
        _ if workload.has_function => None,
        (Device::Gpu, Some(gpu)) => Some(gpu.clone()),
        (Device::Gpu, None) => Some(Gpu::new()?),
        (Device::Auto, _) => super::cost::worthwhile(settings, workload),
    };
    let Some(gpu) = gpu else { return Ok(None) };
    let name = gpu.adapter().name.clone();
    let method = settings.method().unwrap_or(crate::backend::Method::Fista);
    Ok(Some((Box::new(GpuBackend::new(gpu, method, settings.gpu.is_some())), name)))
}
