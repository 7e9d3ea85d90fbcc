//! The one loop that checks iterates and decides when a fit ends.

use std::sync::Arc;
use std::time::Instant;

use rayon::prelude::*;

use super::stopping::{Ending, Stopping};
use super::{Engine, Progress};
use crate::backend::{Advance, Carry, Job, Outlook, SHORTEST};
use crate::certificate::{Candidate, Certificate, cost_of_f32};
use crate::design::{Check, Point};
use crate::error::{Error, Labels, Result};
use crate::problem::Problem;

/// Fits that differ only in `λ`, each of which starts from the one before.
pub(crate) struct Lane<'a> {
    pub problem: &'a Problem<'a>,
    pub target: usize,
    /// In falling order.
    pub lambdas: &'a [f64],
    pub start: Point,
    /// The iterations that the first fit has taken to reach its start.
    pub spent: usize,
    /// For error messages.
    pub names: Labels<'a>,
    pub is_fold: bool,
    /// Otherwise its fits come back with no coefficients.
    pub keeps_points: bool,
}

impl Lane<'_> {
    /// Refuses the lane if one of its features runs off to infinity.
    fn check_bounded(&self, runaway: Option<usize>) -> Result<()> {
        let Some(feature) = runaway else { return Ok(()) };
        let place = if self.is_fold { ", on the training rows of one fold," } else { "" };
        Err(Error::Unbounded { feature: self.names.of(feature) + place })
    }
}

/// A finished fit.
pub(crate) struct Fit {
    pub point: Point,
    pub intercept: f64,
    pub loss: f64,
    pub held_out: f64,
    pub certificate: Certificate,
    /// See [`cost_of_f32`].
    pub cost_of_f32: Option<f64>,
    pub ending: Ending,
    pub iterations: usize,
}

/// A lane's fits so far.
struct Track {
    /// The checked iterate at the smallest `λ` that has been started, and that `λ`'s index.
    front: (usize, Arc<Check>),
    started: usize,
    fits: Vec<Option<Fit>>,
}

struct Run<'a, 'e> {
    engine: &'a mut Engine<'e>,
    lanes: &'a [Lane<'a>],
    tracks: Vec<Track>,
}

/// A job with what only the driver needs.
type Entry<'a> = (Job<'a>, Record);

struct Record {
    /// The place of its `λ` in its lane.
    index: usize,
    stopping: Stopping,
}

impl Engine<'_> {
    /// Solves every lane, and returns the fits of each.
    pub fn solve(&mut self, lanes: &[Lane]) -> Result<Vec<Vec<Fit>>> {
        for lane in lanes.iter().filter(|lane| lane.lambdas[0] > 0.0) {
            lane.check_bounded(lane.problem.runaway)?;
        }
        let mut fits = Vec::new();
        for lanes in lanes.chunks(self.lanes_together()) {
            self.start_over();
            let starts = evaluate(
                lanes.iter().map(|lane| (lane.problem, lane.target, lane.start.clone())).collect(),
            );
            let track = |(lane, start): (&Lane, Check)| Track {
                front: (0, Arc::new(start)),
                started: 0,
                fits: lane.lambdas.iter().map(|_| None).collect(),
            };
            let mut run =
                Run { engine: self, lanes, tracks: lanes.iter().zip(starts).map(track).collect() };
            run.finish()?;
            fits.extend(
                run.tracks.into_iter().map(|track| track.fits.into_iter().flatten().collect()),
            );
        }
        Ok(fits)
    }
}

impl<'a> Run<'a, '_> {
    fn finish(&mut self) -> Result<()> {
        let mut entries = Vec::new();
        loop {
            self.admit(&mut entries);
            self.report(&entries)?;
            if entries.is_empty() {
                return Ok(());
            }
            let (mut jobs, mut records): (Vec<Job>, Vec<Record>) = entries.into_iter().unzip();
            let started = Instant::now();
            let advances = self.engine.advance(&jobs)?;
            let solving = started.elapsed();
            let advanced = advances.len();
            check(&mut jobs[..advanced], advances);
            log::debug!(
                "{advanced} fits from lambda {:.3e}: solved in {solving:.1?}, checked in {:.1?}",
                jobs[0].lambda,
                started.elapsed() - solving
            );
            for Job { lane, problem, target, lambda, check, .. } in &jobs[..advanced] {
                self.lanes[*lane].check_bounded(problem.running_off(*target, *lambda, check))?;
            }
            let (tolerance, settings) = (self.engine.tolerance, self.engine.settings);
            let per_task = jobs_per_task(&jobs);
            let checked = jobs[..advanced].par_iter_mut().zip(&mut records).with_min_len(per_task);
            let endings: Vec<Option<Ending>> = checked
                .map(|(job, record)| record.stopping.decide(job, tolerance, settings))
                .collect();
            let mut all = jobs.into_iter().zip(records);
            let decided = endings.into_iter().zip(all.by_ref());
            entries = decided.filter_map(|(ending, entry)| self.record(entry, ending)).collect();
            entries.extend(all);
        }
    }

    /// Starts new jobs until each lane has a full window. Those that are solved already end at once.
    fn admit(&mut self, entries: &mut Vec<Entry<'a>>) {
        let max_iter = self.engine.settings.max_iter;
        for (lane, &Lane { problem, target, lambdas, spent, .. }) in self.lanes.iter().enumerate() {
            let (design, nonzeros) = (problem.design, self.tracks[lane].front.1.point.len());
            let tol = self.engine.tolerance.relative(design.targets.variance[target]);
            let shares = |other: &&Lane| std::ptr::eq(other.problem.design, design);
            let (lanes, sharing) = (self.lanes.len(), self.lanes.iter().filter(shares).count());
            let window = self.engine.backend().window(Outlook { design, nonzeros, lanes, sharing });
            let mut running = entries.iter().filter(|(job, _)| job.lane == lane).count();
            let mut certified: Option<Certificate> = None;
            while running < window && self.tracks[lane].started < lambdas.len() {
                let track = &mut self.tracks[lane];
                let (index, check) = (track.started, track.front.1.clone());
                track.started += 1;
                let (lambda, allowance) =
                    (lambdas[index], max_iter - if index == 0 { spent } else { 0 });
                // An iterate that fails at one λ is not tried at the smaller ones.
                let certificate = match certified {
                    Some(failed) if allowance > 0 => failed,
                    _ => Candidate::new(problem, target, lambda, &check).certify(tol),
                };
                let (pace, carry) = (SHORTEST, Carry::default());
                let mut job = Job {
                    lane,
                    problem,
                    target,
                    lambda,
                    check,
                    certificate,
                    tol,
                    iterations: 0,
                    rounds: 0,
                    pace,
                    allowance,
                    carry,
                };
                let mut stopping = Stopping::new(&job);
                let ending = stopping.decide(&mut job, self.engine.tolerance, self.engine.settings);
                if let Some(entry) = self.record((job, Record { index, stopping }), ending) {
                    entries.push(entry);
                    running += 1;
                    certified = Some(certificate).filter(|certificate| certificate.error() > tol);
                }
            }
        }
        entries.sort_by_key(|(job, record)| (job.lane, record.index));
    }

    /// Keeps the fit of a job that has ended, and hands back one that has not.
    fn record(&mut self, (job, record): Entry<'a>, ending: Option<Ending>) -> Option<Entry<'a>> {
        let track = &mut self.tracks[job.lane];
        if record.index >= track.front.0 {
            track.front = (record.index, job.check.clone());
        }
        let Some(ending) = ending else { return Some((job, record)) };
        let Job { problem, lambda, check, certificate, allowance, .. } = job;
        let keeps_point = self.lanes[job.lane].keeps_points;
        track.fits[record.index] = Some(Fit {
            point: if keeps_point { check.point.clone() } else { Point::default() },
            intercept: check.intercept.0,
            loss: check.returned_loss(),
            held_out: check.held_out,
            certificate,
            cost_of_f32: keeps_point.then(|| cost_of_f32(problem, lambda, &check)).flatten(),
            ending,
            iterations: self.engine.settings.max_iter - allowance,
        });
        self.engine.progress.finished += 1;
        None
    }

    fn report(&mut self, entries: &[Entry]) -> Result<()> {
        let progress = &mut self.engine.progress;
        if let Some((job, _)) = entries.first() {
            *progress = Progress::of(job, progress.finished, progress.total);
        }
        self.engine.settings.report(progress)
    }
}

/// Enough jobs that certifying them is worth waking a thread for.
fn jobs_per_task(jobs: &[Job]) -> usize {
    (1 << 12) / (jobs[0].problem.terms.len() + 1) + 1
}

/// Evaluates and certifies the new iterates.
fn check(jobs: &mut [Job], advances: Vec<Advance>) {
    let mut points = Vec::new();
    for (job, Advance { point, iterations, carry }) in jobs.iter_mut().zip(advances) {
        (job.iterations, job.allowance) = (job.iterations + iterations, job.allowance - iterations);
        (job.rounds, job.carry) = (job.rounds + 1, carry);
        points.push((job.problem, job.target, point));
    }
    let per_task = jobs_per_task(jobs);
    jobs.par_iter_mut().zip(evaluate(points)).with_min_len(per_task).for_each(|(job, check)| {
        let candidate = Candidate::new(job.problem, job.target, job.lambda, &check);
        job.certificate = candidate.certify(job.tol);
        job.check = Arc::new(check);
    });
}

/// Evaluates points, with one pass for each run of them that shares a design.
fn evaluate(points: Vec<(&Problem, usize, Point)>) -> Vec<Check> {
    let mut groups: Vec<(&Problem, Vec<(usize, Point)>)> = Vec::new();
    for (problem, target, point) in points {
        match groups.last_mut() {
            Some((last, points)) if std::ptr::eq(last.design, problem.design) => {
                points.push((target, point))
            }
            _ => groups.push((problem, vec![(target, point)])),
        }
    }
    let checks: Vec<Vec<Check>> =
        groups.into_par_iter().map(|(problem, points)| problem.design.evaluate(points)).collect();
    checks.into_iter().flatten().collect()
}
