//! The device and the solver of a call.

use std::time::Instant;

use rayon::prelude::*;

use super::options::{Device, DeviceInfo, DeviceKind, Progress, Solver};
use super::proximal_newton::{self, NewtonPath};
use super::running::{Advanced, RunningFit};
use super::settings::{Settings, Tolerance, Workload};
use crate::backend::{Backend, Iterate, Job, LinkBackend, Usage};
use crate::cpu::Cpu;
use crate::error::{Error, Result, check_positive, ensure};
use crate::penalty::CPU_ONLY;
#[cfg(feature = "gpu")]
use {
    super::auto::Auto,
    crate::backend::Method,
    crate::gpu::{Gpu, GpuBackend},
};

/// A back end, and the name of its adapter.
type OpenGpu<'a> = (Box<dyn LinkBackend + 'a>, String);

/// A device and a solver, for all the fits of one call.
pub(crate) struct Engine<'a> {
    pub(super) settings: &'a Settings,
    /// That of the settings, unless the caller replaces it.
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

    pub fn paths_together(&self, features: usize) -> usize {
        self.backend().paths_together(features)
    }

    /// Corrects the progress for fits that were not planned.
    pub fn expect_more(&mut self, fits: usize) {
        self.progress.total += fits;
    }

    /// Corrects the progress after fits were taken back.
    pub fn count_as_finished(&mut self, fits: usize) {
        self.progress.finished = fits;
    }

    pub(super) fn backend(&self) -> &dyn Backend {
        self.gpu.as_ref().map_or(&self.cpu, |(gpu, _)| &**gpu as &dyn Backend)
    }

    /// Forgets what was kept for the last paths.
    pub(super) fn start_over(&mut self) {
        self.cpu.start_over();
        if let Some((gpu, _)) = &mut self.gpu {
            gpu.start_over();
        }
    }

    /// Of the present design, so many paths have not begun for each that has.
    pub(super) fn expect_paths(&mut self, waiting: usize) {
        self.cpu.expect_paths(waiting);
    }

    pub(super) fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Iterate>> {
        self.move_if_it_pays(jobs);
        let check_cancelled = || self.settings.report(&self.progress);
        if let Some((gpu, _)) = &mut self.gpu {
            let outcome = gpu.advance(jobs, &check_cancelled);
            if let Some(iterates) = self.unless_gpu_failed(outcome)? {
                return Ok(iterates);
            }
        }
        let started = Instant::now();
        let iterates = self.cpu.advance(jobs, &|| self.settings.report(&self.progress))?;
        self.record(iterates.iter(), started);
        Ok(iterates)
    }

    /// Advances the running fits of each path. A GPU takes one path at a time.
    pub(super) fn advance_by_newton<'p>(
        &mut self,
        paths: &mut [(&mut NewtonPath<'p>, &[RunningFit<'p>])],
    ) -> Result<Vec<Advanced>>
    where
        'a: 'p,
    {
        let (method, progress, settings) =
            (self.settings.method(), self.progress.clone(), self.settings);
        let check_cancelled = &|| settings.report(&progress);
        // A GPU cannot shorten the passes over partitions.
        if !paths[0].1[0].objective.design().is_from_moments() {
            self.move_if_it_pays(
                &paths.iter().flat_map(|path| path.1).map(RunningFit::job).collect::<Vec<Job>>(),
            );
        }
        let mut advanced = Vec::new();
        while let (Some((gpu, _)), Some((path, fits))) =
            (&mut self.gpu, paths.get_mut(advanced.len()))
        {
            let device = proximal_newton::Device { gpu: Some(&mut **gpu), method, check_cancelled };
            let outcome = path.advance(fits, device);
            advanced.extend(self.unless_gpu_failed(outcome)?);
        }
        let on_cpu = |(path, fits): &mut (&mut NewtonPath<'p>, &[RunningFit<'p>])| {
            path.advance(fits, proximal_newton::Device { gpu: None, method, check_cancelled })
        };
        let started = Instant::now();
        // Inside the pool a parallel product starts at once. From outside, each would wake a thread.
        let rest = rayon::scope(|_| {
            paths[advanced.len()..]
                .par_iter_mut()
                .with_max_len(1)
                .map(on_cpu)
                .collect::<Result<Vec<_>>>()
        })?;
        self.record(rest.iter().flatten().map(|fit| &fit.iterate), started);
        Ok(advanced.into_iter().chain(rest).flatten().collect())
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
            auto.record(iterates, self.cpu.is_in_lockstep(), started.elapsed());
        }
    }
}
