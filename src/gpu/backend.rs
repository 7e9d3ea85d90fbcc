//! Groups jobs into batches, keeps their matrix resident, and submits their iterations.

use std::time::Instant;

use super::context::{Context, Result};
use super::handle::Gpu;
use super::layout::{Coordinate, Stage};
use super::resident::{Resident, can_share};
use super::round::Round;
use crate::backend::{
    Backend, Diagnostics, Iterate, Job, MOST_SLOTS, Method, PathSize, WorkingSet,
};
use crate::design::Design;

/// The most values of `λ` that a path has in progress. Those further on would start from too far.
pub(crate) const WINDOW: usize = 16;

/// Seconds that a submit aims at. Watchdogs end work after about one.
const SUBMIT_SECONDS: f64 = 0.02;
const MOST_ITERATIONS_PER_SUBMIT: usize = 256;

/// The seconds that a byte of the matrix is taken to cost a job until a submit has been timed.
const FIRST_GUESS: f64 = 1e-9;

pub(crate) struct GpuBackend<'a> {
    gpu: Gpu,
    method: Method<'a>,
    /// Whether the handle outlives this call, so that keeping the matrix can pay.
    keeps: bool,
    /// The resident operator, with the addresses of its folds' designs.
    resident: Option<(Vec<usize>, Resident)>,
    /// The time of the last timed iteration, and the bytes that its jobs covered.
    timing: Option<(f64, f64)>,
    counts: Diagnostics,
}

fn address(design: &Design) -> usize {
    std::ptr::from_ref(design).addr()
}

fn folds_of<'a>(jobs: &[Job<'a>]) -> Vec<&'a Design<'a>> {
    let mut folds: Vec<&Design> = jobs.iter().map(|job| job.model.design).collect();
    folds.dedup_by_key(|design| address(design));
    folds
}

impl<'a> GpuBackend<'a> {
    pub fn new(gpu: Gpu, method: Method<'a>, keeps: bool) -> Self {
        Self { gpu, method, keeps, resident: None, timing: None, counts: Diagnostics::default() }
    }

    /// Advances jobs that can share an operator.
    fn advance_together(&mut self, context: &Context, jobs: &[Job]) -> Result<Vec<Iterate>> {
        let WorkingSet { features, complete } = self.method.working_set(jobs);
        let (designs, resident) = self.take_resident(context, jobs, features)?;
        let fold = |job: &Job| {
            let place = designs.iter().position(|&design| design == address(job.model.design));
            place.expect("the operator has every job's fold") as u32
        };
        let folds: Vec<u32> = jobs.iter().map(fold).collect();
        let lengths = jobs.iter().map(|job| job.round_length(complete));
        let length = lengths.sum::<usize>() / jobs.len();
        let job_bytes = (4 * resident.operator.floats_per_job())
            .max(size_of::<Coordinate>() * resident.features.len())
            .max(size_of::<Stage>() * if self.method.has_momentum() { 1 } else { length + 1 });
        let mut iterates = Vec::new();
        while iterates.len() < jobs.len() {
            let room = context.buffer_bytes / job_bytes;
            let slots = resident.operator.assign_slots(context, &folds[iterates.len()..], room);
            let jobs = &jobs[iterates.len()..][..slots.of_jobs.len()];
            let round = Round::new(context, self.method, &resident, jobs, &slots, length)?;
            self.submit(context, &round, resident.operator.bytes_read(&slots), jobs.len())?;
            self.counts.read_backs += 1;
            iterates.extend(round.finish(context)?);
        }
        self.resident = Some((designs, resident));
        Ok(iterates)
    }

    /// An operator with every fold of the jobs and every feature that they want.
    fn take_resident(
        &mut self,
        context: &Context,
        jobs: &[Job],
        mut wanted: Vec<usize>,
    ) -> Result<(Vec<usize>, Resident)> {
        let folds = folds_of(jobs);
        let designs: Vec<usize> = folds.iter().map(|design| address(design)).collect();
        let all = folds[0].columns();
        if 3 * wanted.len() >= 2 * all || wanted.is_empty() {
            wanted = (0..all).collect();
        }
        let has_folds = |(known, _): &(Vec<usize>, _)| designs.iter().all(|d| known.contains(d));
        if let Some((known, old)) = self.resident.take().filter(has_folds) {
            let missing: Vec<usize> =
                wanted.iter().copied().filter(|k| old.features.binary_search(k).is_err()).collect();
            let is_lean = 2 * (old.features.len() + missing.len()) <= 3 * wanted.len();
            if missing.is_empty() && is_lean {
                return Ok((known, old));
            }
            // Keeping recent features saves uploading them again when they come back.
            if is_lean {
                wanted = [old.features, missing].concat();
                wanted.sort_unstable();
            }
        }
        let kept = self.keeps.then_some(&*self.gpu.kept);
        let resident = Resident::new(context, &folds, wanted, kept)?;
        let (bytes, buffers) = (resident.operator.bytes(), resident.operator.buffers().len());
        self.counts.bytes_resident = self.counts.bytes_resident.max(bytes);
        self.counts.buffers = self.counts.buffers.max(buffers as u64);
        self.counts.bytes_uploaded += if resident.was_uploaded { bytes } else { 0 };
        Ok((designs, resident))
    }

    /// Runs a round's iterations, in submits that are timed to stay clear of a watchdog.
    fn submit(&mut self, context: &Context, round: &Round, bytes: u64, jobs: usize) -> Result<()> {
        let work = (bytes * jobs as u64) as f64;
        let mut opening = round.iteration.last().filter(|_| !round.resumes);
        let mut left = round.iterations;
        while left > 0 {
            let seconds = self
                .timing
                .map_or(FIRST_GUESS * work, |(seconds, timed)| seconds * (work / timed).max(1.0));
            let count = ((SUBMIT_SECONDS / seconds) as usize)
                .clamp(1, MOST_ITERATIONS_PER_SUBMIT)
                .min(left);
            self.counts.dispatches +=
                (count * round.iteration.len() + usize::from(opening.is_some())) as u64;
            self.counts.submits += 1;
            let started = Instant::now();
            context
                .run(opening.take().into_iter().chain((0..count).flat_map(|_| &round.iteration)))?;
            self.timing = Some((started.elapsed().as_secs_f64() / count as f64, work));
            left -= count;
        }
        self.counts.iterations += round.iterations as u64;
        self.counts.bytes_read += round.iterations as u64 * bytes;
        Ok(())
    }
}

impl Backend for GpuBackend<'_> {
    fn window(&self, path: PathSize) -> usize {
        1 << (MOST_SLOTS / path.paths).clamp(1, WINDOW).ilog2()
    }

    fn start_over(&mut self) {
        self.resident = None;
    }

    fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Iterate>> {
        let gpu = self.gpu.clone();
        let is_shared = can_share(&folds_of(jobs));
        let groups =
            jobs.chunk_by(|a, b| is_shared || std::ptr::eq(a.model.design, b.model.design));
        gpu.guarded(|| {
            let iterates = groups.map(|jobs| self.advance_together(&gpu.context, jobs));
            Ok(iterates.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
        })
    }

    fn diagnostics(&self) -> Diagnostics {
        self.counts
    }
}
