//! The device and the solver of a call.

use std::time::{Duration, Instant};

use super::descent::COARSE_STEP;
use super::options::{Device, DeviceInfo, DeviceKind, Progress, Solver};
use super::running::RunningFit;
use super::settings::{Settings, Tolerance, Workload};
use crate::cpu::{Cpu, in_pool_if_large};
use crate::error::{CancelCheck, Error, GpuError, Result, check_positive, ensure};
use crate::loss::Loss;
use crate::penalty::CPU_ONLY;
use crate::quadratic::{Backend, Iterate, Job, PathSize, Usage, costs};
#[cfg(feature = "gpu")]
use {
    crate::gpu::{AdapterKind, Gpu, GpuBackend},
    crate::quadratic::Method,
};

/// A GPU leaves a fit to the CPU after this many Newton steps, or once it is stuck. It has met what f32 cannot resolve: nearly
/// equal columns, or row weights that span many orders.
const STUCK_STEPS: usize = 20;

struct OpenGpu<'a> {
    backend: Box<dyn Backend + 'a>,
    name: String,
    /// Whether it has processors of its own, which a software driver does not.
    is_hardware: bool,
}

/// What the host needs of an engine while the device has it.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    pub settings: &'a Settings,
    pub tolerance: Tolerance,
    pub window: fn(PathSize) -> usize,
}

/// A device and a solver, for all the fits of one call.
pub(crate) struct Engine<'a> {
    pub(super) settings: &'a Settings,
    /// The settings' tolerance, unless the caller replaces it.
    pub tolerance: Tolerance,
    gpu: Option<OpenGpu<'a>>,
    /// Until a spot check fails.
    pub(super) trusts_drafts: bool,
    pub(super) cpu: Cpu<'a>,
    /// The time that it took to choose and open a device, and what a GPU did that is closed now.
    usage: Usage,
    /// The part of the waits for the device in which the host was at work.
    overlapped: Duration,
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
    /// The most paths that a device is given to follow at a time.
    pub(super) const DRAFTED_TOGETHER: usize = 4096;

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
            trusts_drafts: true,
            cpu: Cpu::new(settings.method()),
            usage: Usage::default(),
            overlapped: Duration::ZERO,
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
            Some(gpu) => DeviceInfo { kind: DeviceKind::Gpu, name: gpu.name.clone() },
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
        all.times.waiting = all.times.waiting.saturating_sub(self.overlapped);
        all
    }

    pub(super) fn rules(&self) -> Rules<'a> {
        let Self { settings, tolerance, .. } = *self;
        Rules { settings, tolerance, window: self.backend().window() }
    }

    pub(super) fn takes_drafts(&self) -> bool {
        self.is_on_gpu() && self.trusts_drafts
    }

    /// How many paths like this one are best asked for at once.
    pub fn paths_together(&self, loss: &Loss, lambdas: &[f64]) -> usize {
        let drafted = if self.takes_drafts() { Self::DRAFTED_TOGETHER } else { 1 };
        self.paths_in_batch(loss, lambdas).max(drafted)
    }

    pub(super) fn paths_in_batch(&self, loss: &Loss, lambdas: &[f64]) -> usize {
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

    /// Tells the callback that some more fits have ended, and how far one that is running has got.
    pub(super) fn report(&mut self, ended: usize, running: Option<&RunningFit>) -> Result<()> {
        let progress = &mut self.progress;
        progress.finished += ended;
        if let Some(fit) = running {
            (progress.lambda, progress.iterations) = (fit.objective.lambda, fit.state.iterations);
            progress.objective = fit.certificate.objective;
            (progress.gap, progress.error) = (Some(fit.certificate.gap), fit.error());
        }
        self.settings.report(progress)
    }

    fn backend(&self) -> &dyn Backend {
        self.gpu.as_ref().map_or(&self.cpu, |gpu| &*gpu.backend)
    }

    /// Says that the next paths have another matrix than the last.
    pub fn change_matrix(&mut self) {
        self.gpu.iter_mut().for_each(|gpu| gpu.backend.forget_matrix());
    }

    /// Does some work with the engine on this thread, which alone calls the callback. The host's work is done meanwhile, if the
    /// device has processors of its own.
    pub(super) fn beside(
        &mut self,
        on_host: Option<impl FnOnce() -> Result<()> + Send>,
        on_device: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let Some(on_host) = on_host else { return on_device(self) };
        if !self.gpu.as_ref().is_some_and(|gpu| gpu.is_hardware) {
            return on_host().and_then(|()| on_device(self));
        }
        let (started, waited) = (Instant::now(), self.usage().times.waiting);
        let (mut of_host, mut busy, mut ended) =
            (Ok(()), Duration::ZERO..Duration::ZERO, Duration::ZERO);
        let of_device = rayon::in_place_scope(|scope| {
            scope.spawn(|_| {
                (busy.start, of_host, busy.end) = (started.elapsed(), on_host(), started.elapsed())
            });
            on_device(self).inspect(|()| ended = started.elapsed())
        });
        let waited = self.usage().times.waiting.saturating_sub(waited);
        self.overlapped += waited.min(busy.end.min(ended).saturating_sub(busy.start));
        of_host.and(of_device)
    }

    /// Advances the first jobs. Any others wait for a later round.
    pub(super) fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Iterate>> {
        let (mut iterates, started) = (Vec::with_capacity(jobs.len()), Instant::now());
        let is_for_gpu = Vec::from_iter(jobs.iter().map(|job| self.suits_gpu(job)));
        for run in is_for_gpu.chunk_by(bool::eq) {
            let (jobs, before) = (&jobs[iterates.len()..][..run.len()], iterates.len());
            let on_gpu = if run[0] { self.advance_on_gpu(jobs)? } else { None };
            let entries = jobs[0].model.design.entries() * jobs.len();
            let on_cpu = || in_pool_if_large(entries, || self.cpu.advance(jobs, &|| Ok(())));
            iterates.extend(on_gpu.map_or_else(on_cpu, Ok)?);
            if iterates.len() < before + jobs.len() {
                break;
            }
        }
        let most = iterates.iter().map(|iterate| iterate.iterations).fold(0, usize::max);
        log::debug!("{} fits: {most} iterations in {:.1?}", iterates.len(), started.elapsed());
        Ok(iterates)
    }

    /// The curvature of rows that are all but separated can be beyond f32, and such steps are left to the CPU.
    fn advance_on_gpu(&mut self, jobs: &[Job]) -> Result<Option<Vec<Iterate>>> {
        let iterates = self.on_gpu(|gpu, check| match gpu.advance(jobs, check) {
            Err(Error::Gpu(GpuError::NonFinite)) if jobs[0].newton.is_some() => Ok(None),
            outcome => outcome.map(Some),
        });
        Ok(iterates?.flatten())
    }

    /// An overflow is no fault of a device, and rows that are elsewhere leave it only a small Hessian. The paper's algorithm is
    /// slow by nature, so it is never taken to be stuck.
    fn suits_gpu(&self, job: &Job) -> bool {
        let is_stuck = job.state.iterations >= costs::STUCK.min(job.state.iterations_left)
            || job.newton.is_some_and(|step| step.taken >= STUCK_STEPS);
        self.is_on_gpu()
            && job.has_finite_curvature()
            && !(job.newton.is_some() && job.model.design.is_from_moments())
            && (!is_stuck || self.settings.solver == Solver::ForwardBackward)
    }

    /// It is `None` without a GPU. With `Device::Auto`, a fault of the GPU closes it, and leaves the work to the CPU.
    pub(super) fn on_gpu<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Backend, CancelCheck) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(gpu) = &mut self.gpu else { return Ok(None) };
        match work(&mut *gpu.backend, &|| self.settings.report(&self.progress)) {
            Err(Error::Gpu(error)) if self.settings.device == Device::Auto => {
                log::warn!("{error}; going on with the CPU");
                self.usage += gpu.backend.usage();
                self.gpu = None;
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    #[cfg(not(feature = "gpu"))]
    fn choose_device(&mut self, _: &Workload) -> Result<()> {
        let is_wanted = self.settings.device == Device::Gpu;
        if is_wanted { Err(GpuError::NotBuilt.into()) } else { Ok(()) }
    }

    #[cfg(feature = "gpu")]
    fn choose_device(&mut self, workload: &Workload) -> Result<()> {
        let (settings, started) = (self.settings, Instant::now());
        let gpu = match settings.device {
            Device::Gpu => Some(settings.gpu.clone().map_or_else(Gpu::new, Ok)?),
            Device::Auto => super::auto::choose(settings, workload),
            Device::Cpu => None,
        };
        let Some(gpu) = gpu else { return Ok(()) };
        let name = gpu.adapter().name.clone();
        let is_hardware = gpu.adapter().kind != AdapterKind::Software;
        let method = settings.method().unwrap_or(Method::Fista);
        let backend = Box::new(GpuBackend::new(gpu, method, settings.gpu.is_some()));
        self.gpu = Some(OpenGpu { backend, name, is_hardware });
        self.usage.times.opening += started.elapsed();
        Ok(())
    }
}
