//! The device and the solver of a call.

use std::time::Instant;

use super::descent::COARSE_STEP;
use super::options::{Device, DeviceInfo, DeviceKind, Progress, Solver};
use super::settings::{Settings, Tolerance, Workload};
use crate::cpu::{Cpu, in_pool_if_large};
use crate::error::{Error, Result, check_positive, ensure};
use crate::loss::Loss;
use crate::penalty::CPU_ONLY;
use crate::quadratic::{Backend, Iterate, Job, PathSize, Usage};
#[cfg(feature = "gpu")]
use {
    super::auto::Auto,
    crate::gpu::{Gpu, GpuBackend},
    crate::quadratic::Method,
};

/// A back end, and the name of its adapter.
type OpenGpu<'a> = (Box<dyn Backend + 'a>, String);

/// A device and a solver, for all the fits of one call.
pub(crate) struct Engine<'a> {
    pub(super) settings: &'a Settings,
    /// The settings' tolerance, unless the caller replaces it.
    pub tolerance: Tolerance,
    gpu: Option<OpenGpu<'a>>,
    /// While the call may still move to a GPU.
    #[cfg(feature = "gpu")]
    auto: Option<Auto>,
    cpu: Cpu<'a>,
    /// The time that it took to choose and open a device, and what a GPU did that is closed now.
    usage: Usage,
    pub(super) progress: Progress,
}

/// The size of a path that is alone, and has no nonzeros yet.
pub(super) fn path_size<'a>(loss: &'a Loss<'a>) -> PathSize<'a> {
    PathSize {
        design: loss.features(),
        outputs: loss.outputs(),
        nonzeros: 0,
        takes_newton_steps: loss.deviance().is_some(),
        is_coarse: false,
        has_rough_gradients: false,
        paths: 1,
        sharing: 1,
    }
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
        let progress = Progress { total: workload.paths * workload.lambdas, ..Progress::default() };
        let mut engine = Self {
            settings,
            tolerance: Tolerance::Relative(tol),
            gpu: None,
            #[cfg(feature = "gpu")]
            auto: None,
            cpu: Cpu::new(settings.method()),
            usage: Usage::default(),
            progress,
        };
        engine.choose_device(workload)?;
        Ok(engine)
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

    pub fn usage(&self) -> Usage {
        let mut all = self.usage;
        all += self.backend().usage();
        all
    }

    pub fn paths_together(&self, loss: &Loss, lambdas: &[f64]) -> usize {
        let is_coarse = lambdas.len() > 1 && lambdas.is_sorted_by(|&a, &b| b < COARSE_STEP * a);
        self.backend().paths_together(PathSize { is_coarse, ..path_size(loss) })
    }

    /// Corrects the progress for fits that were not planned.
    pub fn expect_more(&mut self, fits: usize) {
        self.progress.total += fits;
    }

    /// Corrects the progress, now that this many `fits` are expected to be left.
    pub fn expect_left(&mut self, fits: usize) {
        self.progress.total = self.progress.finished + fits;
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

    /// For each path of the present design that has begun, `waiting` have not.
    pub(super) fn expect_paths(&mut self, waiting: usize) {
        self.cpu.not_begun = waiting;
    }

    pub(super) fn end_path(&mut self, path: usize) {
        self.cpu.end_path(path);
    }

    /// Advances the first jobs. Any others wait for a later round.
    pub(super) fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Iterate>> {
        let Some(first) = jobs.first() else { return Ok(Vec::new()) };
        // Beside a GPU, the host's part of a Newton step takes longer than the CPU's whole step.
        if first.newton.is_none() {
            self.move_if_it_pays(jobs);
        }
        let check_cancelled = || self.settings.report(&self.progress);
        // An overflow is no fault of a device.
        if let Some((gpu, _)) =
            self.gpu.as_mut().filter(|_| jobs.iter().all(Job::has_finite_curvature))
        {
            let outcome = gpu.advance(jobs, &check_cancelled);
            if let Some(iterates) = self.unless_gpu_failed(outcome)? {
                return Ok(iterates);
            }
        }
        let (started, entries) = (Instant::now(), first.model.design.entries() * jobs.len());
        let iterates = in_pool_if_large(entries, || self.cpu.advance(jobs, &|| Ok(())))?;
        self.record(iterates.iter(), started);
        Ok(iterates)
    }

    /// With `Device::Auto`, a fault of the GPU closes it, and leaves the work to the CPU.
    fn unless_gpu_failed<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(Error::Gpu(error)) if self.settings.device == Device::Auto => {
                log::warn!("{error}; going on with the CPU");
                (self.usage, self.gpu) = (self.usage(), None);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

#[cfg(not(feature = "gpu"))]
impl Engine<'_> {
    fn choose_device(&mut self, _: &Workload) -> Result<()> {
        if self.settings.device == Device::Gpu {
            Err(crate::GpuError::NotBuilt.into())
        } else {
            Ok(())
        }
    }

    fn move_if_it_pays(&mut self, _: &[Job]) {}

    fn record<'i>(&mut self, _: impl Iterator<Item = &'i Iterate>, _: Instant) {}
}

#[cfg(feature = "gpu")]
impl Engine<'_> {
    fn choose_device(&mut self, workload: &Workload) -> Result<()> {
        let (settings, started) = (self.settings, Instant::now());
        let can_move = !workload.has_function && settings.solver != Solver::Coordinate;
        match settings.device {
            Device::Gpu => self.move_to(settings.gpu.clone().map_or_else(Gpu::new, Ok)?, started),
            Device::Auto if can_move => self.auto = Some(Auto::new(settings, workload.paths)),
            _ => {}
        }
        Ok(())
    }

    /// The search for this GPU began at `started`.
    fn move_to(&mut self, gpu: Gpu, started: Instant) {
        let name = gpu.adapter().name.clone();
        let method = self.settings.method().unwrap_or(Method::Fista);
        self.gpu =
            Some((Box::new(GpuBackend::new(gpu, method, self.settings.gpu.is_some())), name));
        self.usage.times.opening += started.elapsed();
        self.auto = None;
        self.cpu.start_over();
    }

    /// Before the round with these jobs.
    fn move_if_it_pays(&mut self, jobs: &[Job]) {
        let started = Instant::now();
        if let Some(gpu) = self.auto.as_mut().and_then(|auto| auto.choose(jobs, &self.progress)) {
            self.move_to(gpu, started);
        }
    }

    /// After a round on the CPU.
    fn record<'i>(&mut self, iterates: impl Iterator<Item = &'i Iterate>, started: Instant) {
        if let Some(auto) = &mut self.auto {
            auto.record(iterates, self.cpu.is_batched(), started.elapsed());
        }
    }
}
