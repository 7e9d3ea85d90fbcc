//! The GPU as a back end: it advances as many jobs as the device has memory for.

use super::handle::Gpu;
use super::newton::Newton;
use super::queue::Queue;
use super::resident::can_share;
use super::routes::Router;
use super::store::Store;
use super::working_sets;
use crate::design::Design;
use crate::error::{CancelCheck, Error, GpuError, Result};
use crate::quadratic::{Backend, Iterate, Job, Method, PathSize, Usage, costs};

/// The most values of `λ` that a path has in progress. Those further on would start from too far.
const WINDOW: usize = 64;

/// The values that the gradients of the jobs in progress take on the host (32 MB), unless that leaves
/// too few jobs to share a product, or more than fill any card.
const GRADIENTS: usize = 1 << 22;
const FEWEST_JOBS: usize = 64;
const MOST_JOBS: usize = 4096;

pub(crate) struct GpuBackend<'a> {
    gpu: Gpu,
    method: Method<'a>,
    store: Store,
    newton: Newton,
    /// It falls when the device runs out of memory.
    most_jobs: usize,
    usage: Usage,
}

fn folds_of<'a>(jobs: &[Job<'a>]) -> Vec<&'a Design<'a>> {
    let mut folds: Vec<&Design> = jobs.iter().map(|job| job.model.design).collect();
    folds.dedup_by(|a, b| std::ptr::eq(*a, *b));
    folds
}

/// How many fits run at once when there are `features` columns.
pub(crate) fn jobs_together(features: usize) -> usize {
    (GRADIENTS / features.max(1)).clamp(FEWEST_JOBS, MOST_JOBS)
}

/// The values of `λ` that each of `paths` paths has in progress.
pub(crate) fn window(features: usize, paths: usize) -> usize {
    1 << (jobs_together(features) / paths).clamp(1, WINDOW).ilog2()
}

impl<'a> GpuBackend<'a> {
    /// `keeps` says that the handle outlives this call, so that keeping the matrix in it can pay.
    pub fn new(gpu: Gpu, method: Method<'a>, keeps: bool) -> Self {
        let store = Store::new(keeps.then(|| gpu.kept.clone()));
        Self {
            gpu,
            method,
            store,
            newton: Newton::default(),
            most_jobs: usize::MAX,
            usage: Usage::default(),
        }
    }

    /// Runs work on the device, and counts it.
    fn run<T>(
        &mut self,
        check_cancelled: CancelCheck,
        work: impl FnOnce(&Queue, &mut Store) -> Result<T>,
    ) -> Result<T> {
        let queue = Queue::new(&self.gpu.context, check_cancelled);
        let outcome = self.gpu.guarded(|| {
            let result = work(&queue, &mut self.store)?;
            queue.finish().map(|()| result)
        });
        self.usage += queue.usage();
        outcome
    }

    /// If memory runs out it tries again: with only the working sets on the device, and then with
    /// fewer and fewer jobs.
    fn advance_squares(
        &mut self,
        jobs: &[Job],
        check_cancelled: CancelCheck,
    ) -> Result<Vec<Iterate>> {
        loop {
            let count = jobs.len().min(self.most_jobs);
            match self.advance_all(&jobs[..count], check_cancelled) {
                Err(Error::Gpu(GpuError::TooLarge(_))) if !self.store.is_short => {
                    self.store.is_short = true
                }
                Err(Error::Gpu(GpuError::TooLarge(_))) if count > 1 => self.most_jobs = count / 2,
                outcome => return outcome,
            }
            self.store.clear();
        }
    }

    fn advance_all(&mut self, jobs: &[Job], check_cancelled: CancelCheck) -> Result<Vec<Iterate>> {
        let (is_shared, method) = (can_share(&folds_of(jobs)), self.method);
        self.run(check_cancelled, |queue, store| {
            let mut iterates = Vec::with_capacity(jobs.len());
            for jobs in
                jobs.chunk_by(|a, b| is_shared || std::ptr::eq(a.model.design, b.model.design))
            {
                let mut router = Router { queue, store, method, folds: &folds_of(jobs) };
                iterates.extend(working_sets::advance(&mut router, jobs)?);
            }
            Ok(iterates)
        })
    }
}

impl Drop for GpuBackend<'_> {
    fn drop(&mut self) {
        self.gpu.context.pipelines.save();
    }
}

impl Backend for GpuBackend<'_> {
    fn paths_together(&self, path: PathSize) -> usize {
        if path.takes_newton_steps {
            costs::paths_together(path)
        } else {
            jobs_together(path.design.columns())
        }
    }

    /// The host evaluates every Newton step, so a deviance takes the window that suits the host.
    fn window(&self, path: PathSize) -> usize {
        if path.takes_newton_steps {
            costs::window(path, true)
        } else {
            window(path.design.columns(), path.paths)
        }
    }

    fn start_over(&mut self) {
        (self.newton, self.store.held) = (Newton::default(), None);
        self.store.clear();
    }

    fn advance(&mut self, jobs: &[Job], check_cancelled: CancelCheck) -> Result<Vec<Iterate>> {
        if jobs[0].newton.is_none() {
            return self.advance_squares(jobs, check_cancelled);
        }
        let mut newton = std::mem::take(&mut self.newton);
        let iterates = newton.advance(jobs, self.method, &mut |columns, jobs| {
            self.store.clear();
            if let Some((columns, true)) = columns {
                self.run(check_cancelled, |queue, store| store.hold(queue, columns))?;
            }
            let mut iterates = Vec::with_capacity(jobs.len());
            while iterates.len() < jobs.len() {
                iterates.extend(self.advance_squares(&jobs[iterates.len()..], check_cancelled)?);
            }
            Ok(iterates)
        });
        self.newton = newton;
        iterates
    }

    fn usage(&self) -> Usage {
        self.usage
    }
}
