//! The GPU as a back end: it follows as many paths, and advances as many jobs, as the device has memory for.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::course::Course;
use super::device::lock;
use super::gradients::rough_copy;
use super::handle::Gpu;
use super::queue::Queue;
use super::routes::Router;
use super::store::Store;
use super::strands::{follow, most_paths};
use super::subproblem::Subproblem;
use crate::design::Design;
use crate::error::{CancelCheck, Error, GpuError, Result};
use crate::loss::RoughCopy;
use crate::problem::Path;
use crate::quadratic::{Backend, Drafting, Drafts, Iterate, Job, Method, PathSize, Usage};

/// The most values of `λ` that a path has in progress. Those further on would start from too far.
const WINDOW: usize = 16;

/// The values that the gradients and the curvatures of a batch take on the host (32 MB), unless that leaves
/// too few vectors to share a product, or more than fill any card.
const VALUES: usize = 1 << 22;
const FEWEST_VECTORS: usize = 16;
const MOST_VECTORS: usize = 4096;

pub(crate) struct GpuBackend<'a> {
    gpu: Gpu,
    method: Method<'a>,
    store: Store,
    /// It falls when the device runs out of memory.
    most_jobs: usize,
    /// A rough copy adds to it too.
    usage: Arc<Mutex<Usage>>,
}

/// Of some fits, those of one fold together.
fn folds_of<'a>(designs: impl Iterator<Item = &'a Design<'a>>) -> Vec<&'a Design<'a>> {
    let mut folds = Vec::from_iter(designs);
    folds.dedup_by_key(|design| design.id);
    folds
}

fn jobs_together(PathSize { design, outputs, takes_newton_steps, .. }: PathSize) -> usize {
    let values = design.columns() + if takes_newton_steps { design.rows } else { 0 };
    (VALUES / values.max(1)).clamp(FEWEST_VECTORS, MOST_VECTORS).div_ceil(outputs)
}

impl<'a> GpuBackend<'a> {
    /// `keeps` says that the handle outlives this call, so that keeping the matrix in it can pay.
    pub fn new(gpu: Gpu, method: Method<'a>, keeps: bool) -> Self {
        let store = Store::new(keeps.then(|| gpu.kept.clone()));
        Self { gpu, method, store, most_jobs: usize::MAX, usage: Arc::default() }
    }

    /// Runs work on the device, and counts it. An error drops the writes that were still to be sent, so nothing on the device is kept then.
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
        *lock(&self.usage) += queue.usage();
        outcome.inspect_err(|_| self.store.clear())
    }

    /// How many of the first fits with these `designs` can share a matrix.
    fn admit<'d>(&mut self, designs: impl Iterator<Item = &'d Design<'d>> + Clone) -> usize {
        let folds = folds_of(designs.clone());
        let refused = folds.get(self.store.admit(&folds)).map(|design| design.id);
        designs.take_while(|design| Some(design.id) != refused).count()
    }

    fn advance_all(&mut self, jobs: &[Job], check_cancelled: CancelCheck) -> Result<Vec<Iterate>> {
        let (mut iterates, method) = (Vec::with_capacity(jobs.len()), self.method);
        while let left @ [_, ..] = &jobs[iterates.len()..] {
            let jobs = &left[..self.admit(left.iter().map(|job| job.model.design))];
            let (scales, is_short) = (self.store.scales.as_deref(), self.store.is_short);
            let subproblem = |&job| Subproblem::new(method, job, scales, is_short);
            let problems = Vec::from_par_iter(jobs.par_iter().with_min_len(8).map(subproblem));
            let folds = &folds_of(jobs.iter().map(|job| job.model.design));
            iterates.extend(self.run(check_cancelled, |queue, store| {
                Router { queue, store, method, folds }.solve(&problems)
            })?);
        }
        Ok(iterates)
    }
}

impl Drop for GpuBackend<'_> {
    fn drop(&mut self) {
        self.gpu.context.pipelines.save();
    }
}

impl Backend for GpuBackend<'_> {
    fn paths_together(&self, path: PathSize) -> usize {
        jobs_together(path)
    }

    fn window(&self) -> fn(PathSize) -> usize {
        |path| 1 << (jobs_together(path) / path.paths).clamp(1, WINDOW).ilog2()
    }

    /// If memory runs out it tries again with fewer paths, and leaves them to the rounds if one is too many.
    fn draft(&mut self, drafting: Drafting, check_cancelled: CancelCheck) -> Result<Vec<Drafts>> {
        let Drafting { paths, max_iter, .. } = drafting;
        // Strands multiply every sparse column. That takes a lone path over twice as long as rounds on its working set.
        let is_lone = paths.len() == 1 && paths[0].problem.loss.design.is_sparse();
        let can_follow = matches!(self.method, Method::Fista) && !self.store.is_short && !is_lone;
        let suits = |path: &Path| can_follow && Course::suits(path, max_iter);
        let alike = paths.iter().take_while(|path| suits(path) == suits(&paths[0])).count();
        let mut count =
            if suits(&paths[0]) { alike.min(most_paths(&self.gpu.context, &paths[0])) } else { 0 };
        while count > 0 {
            count = self.admit(paths[..count].iter().map(|path| path.problem.loss.features()));
            let own = Drafting { paths: &paths[..count], ..drafting };
            match self.run(check_cancelled, |queue, store| follow(queue, store, own)) {
                Err(Error::Gpu(GpuError::TooLarge(_))) => count /= 2,
                outcome => return outcome,
            }
        }
        Ok(paths[..alike].iter().map(|_| Vec::new()).collect())
    }

    fn rough_copy(&mut self, paths: &[Path], check: CancelCheck) -> Result<Option<RoughCopy>> {
        let mut folds = folds_of(paths.iter().map(|path| path.problem.loss.features()));
        folds.truncate(self.store.admit(&folds));
        match self.run(check, |queue, store| store.whole(queue, &folds)) {
            Err(Error::Gpu(GpuError::TooLarge(_))) => Ok(None),
            rows => Ok(Some(rough_copy(self.gpu.clone(), rows?, folds[0], self.usage.clone()))),
        }
    }

    /// If memory runs out it tries again: with only the working sets on the device, and then with
    /// fewer and fewer jobs.
    fn advance(&mut self, jobs: &[Job], check_cancelled: CancelCheck) -> Result<Vec<Iterate>> {
        loop {
            let count = jobs.len().min(self.most_jobs);
            match self.advance_all(&jobs[..count], check_cancelled) {
                Err(Error::Gpu(GpuError::TooLarge(_))) if !self.store.is_short => {
                    self.store.is_short = true
                }
                Err(Error::Gpu(GpuError::TooLarge(_))) if count > 1 => self.most_jobs = count / 2,
                outcome => return outcome,
            }
        }
    }

    fn forget_matrix(&mut self) {
        self.store.clear();
    }

    fn usage(&self) -> Usage {
        *lock(&self.usage)
    }
}
