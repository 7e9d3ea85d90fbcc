//! The one loop. Each round starts new fits, lets the back end advance them, certifies the new
//! iterates, and ends the fits that are done.

use std::sync::Arc;
use std::time::Instant;

use rayon::prelude::*;

use super::engine::Engine;
use super::history::History;
use super::path::{Fit, Path};
use super::running::RunningFit;
use super::stopping::Termination;
use crate::backend::{Iterate, Job, JobState, PathSize, SHORTEST_ROUND};
use crate::error::Result;
use crate::loss::{Evaluation, Loss};
use crate::matrix::Point;
use crate::problem::{Candidate, Certificate, Objective, cost_of_f32};

/// How far a path has got.
struct PathState {
    /// The checked iterate at the smallest `λ` that has been started, and the place of that `λ`.
    warm_start: Arc<Evaluation>,
    warm_index: usize,
    started: usize,
    fits: Vec<Option<Fit>>,
}

struct Driver<'a, 'e> {
    engine: &'a mut Engine<'e>,
    paths: &'a [Path<'a>],
    states: Vec<PathState>,
    /// By path, then by falling `λ`.
    running: Vec<RunningFit<'a>>,
}

/// Solves every path, and returns the fits of each.
pub(crate) fn solve_paths(engine: &mut Engine, paths: &[Path]) -> Result<Vec<Vec<Fit>>> {
    for path in paths.iter().filter(|path| path.lambdas[0] > 0.0) {
        path.check_bounded(path.problem.penalty.unbounded)?;
    }
    let mut fits = Vec::new();
    for paths in paths.chunks(engine.paths_together()) {
        engine.start_over();
        let starts = evaluate(paths.iter().map(|path| (path.objective(0), path.start.clone())));
        let state = |(path, start): (&Path, Evaluation)| PathState {
            warm_start: Arc::new(start),
            warm_index: 0,
            started: 0,
            fits: path.lambdas.iter().map(|_| None).collect(),
        };
        let states = paths.iter().zip(starts).map(state).collect();
        let mut driver = Driver { engine, paths, states, running: Vec::new() };
        driver.run()?;
        let finished = driver.states.into_iter().map(|state| state.fits.into_iter().flatten());
        fits.extend(finished.map(Vec::from_iter));
    }
    Ok(fits)
}

impl<'a> Driver<'a, '_> {
    fn run(&mut self) -> Result<()> {
        loop {
            (0..self.paths.len()).for_each(|path| self.start_fits(path));
            self.running.sort_by_key(|fit| (fit.path, fit.index));
            self.report()?;
            if self.running.is_empty() {
                return Ok(());
            }
            self.round()?;
        }
    }

    fn round(&mut self) -> Result<()> {
        let started = Instant::now();
        let jobs: Vec<Job> = self.running.iter().map(RunningFit::job).collect();
        let iterates = self.engine.advance(&jobs)?;
        let solving = started.elapsed();
        let mut advanced: Vec<RunningFit> = self.running.drain(..iterates.len()).collect();
        certify(&mut advanced, iterates);
        let (count, lambda) = (advanced.len(), advanced[0].objective.lambda);
        let checking = started.elapsed() - solving;
        log::debug!(
            "{count} fits from lambda {lambda:.3e}: solved in {solving:.1?}, checked in {checking:.1?}"
        );

        for fit in &advanced {
            self.paths[fit.path].check_bounded(fit.objective.diverging_feature(&fit.evaluation))?;
        }
        let (tolerance, solver) = (self.engine.tolerance, self.engine.settings.solver);
        let terminations: Vec<_> =
            in_parallel(&mut advanced).map(|fit| fit.decide(tolerance, solver)).collect();
        for (fit, termination) in advanced.into_iter().zip(terminations) {
            self.record(fit, termination);
        }
        Ok(())
    }

    /// Starts fits until a path has a full window. Those that are solved already end at once.
    fn start_fits(&mut self, index: usize) {
        let (path, settings) = (&self.paths[index], self.engine.settings);
        let loss = path.problem.loss;
        let tol = self.engine.tolerance.relative(loss.null_loss(path.target));
        let sharing = self.paths.iter().filter(|other| std::ptr::eq(other.problem.loss, loss));
        let window = self.engine.backend().window(PathSize {
            design: &loss.design,
            nonzeros: self.states[index].warm_start.point.len(),
            paths: self.paths.len(),
            sharing: sharing.count(),
        });
        let mut running = self.running.iter().filter(|fit| fit.path == index).count();
        // An iterate that fails at one λ is not tried at the smaller ones.
        let mut failed: Option<Certificate> = None;
        while running < window && self.states[index].started < path.lambdas.len() {
            let PathState { warm_start, started, .. } = &mut self.states[index];
            let (objective, evaluation) = (path.objective(*started), warm_start.clone());
            let iterations_left = settings.max_iter - if *started == 0 { path.spent } else { 0 };
            let certify = || Candidate::new(objective, &evaluation).certify(tol);
            let certificate = failed.filter(|_| iterations_left > 0).unwrap_or_else(certify);
            let mut fit = RunningFit {
                path: index,
                index: *started,
                objective,
                evaluation,
                certificate,
                state: JobState {
                    tol,
                    iterations_left,
                    round_length: SHORTEST_ROUND,
                    ..JobState::default()
                },
                history: History::new(&certificate, tol),
            };
            *started += 1;
            let termination = fit.decide(self.engine.tolerance, settings.solver);
            if termination.is_none() {
                running += 1;
                failed = (certificate.error() > tol).then_some(certificate);
            }
            self.record(fit, termination);
        }
    }

    /// Keeps the result of a fit that has ended. One that has not goes into the next round.
    fn record(&mut self, fit: RunningFit<'a>, termination: Option<Termination>) {
        let state = &mut self.states[fit.path];
        if fit.index >= state.warm_index {
            (state.warm_index, state.warm_start) = (fit.index, fit.evaluation.clone());
        }
        let Some(termination) = termination else { return self.running.push(fit) };
        let RunningFit { objective, evaluation, certificate, .. } = fit;
        let keeps_point = self.paths[fit.path].keeps_points;
        state.fits[fit.index] = Some(Fit {
            point: if keeps_point { evaluation.point.clone() } else { Point::default() },
            intercept: evaluation.intercept.0,
            loss: evaluation.returned_loss(),
            held_out: evaluation.held_out,
            certificate,
            cost_of_f32: if keeps_point { cost_of_f32(objective, &evaluation) } else { None },
            termination,
            iterations: self.engine.settings.max_iter - fit.state.iterations_left,
        });
        self.engine.progress.finished += 1;
    }

    fn report(&mut self) -> Result<()> {
        let progress = &mut self.engine.progress;
        if let Some(RunningFit { objective, certificate, state, .. }) = self.running.first() {
            progress.lambda = objective.lambda;
            progress.iterations = state.iterations;
            progress.objective = certificate.objective;
            progress.gap = certificate.gap;
            progress.error = certificate.remaining(state.tol);
        }
        self.engine.settings.report(progress)
    }
}

/// A task takes enough fits that certifying them is worth waking a thread for.
fn in_parallel<'f, 'a>(
    fits: &'f mut [RunningFit<'a>],
) -> impl IndexedParallelIterator<Item = &'f mut RunningFit<'a>> {
    let per_task = (1 << 12) / (fits[0].objective.design().columns() + 1) + 1;
    fits.par_iter_mut().with_min_len(per_task)
}

/// Evaluates and certifies the new iterates.
fn certify(fits: &mut [RunningFit], iterates: Vec<Iterate>) {
    let mut points = Vec::new();
    for (fit, Iterate { point, iterations, momentum }) in fits.iter_mut().zip(iterates) {
        fit.state.rounds += 1;
        fit.state.iterations += iterations;
        fit.state.iterations_left -= iterations;
        fit.state.momentum = momentum;
        points.push((fit.objective, point));
    }
    in_parallel(fits).zip(evaluate(points)).for_each(|(fit, evaluation)| {
        fit.certificate = Candidate::new(fit.objective, &evaluation).certify(fit.state.tol);
        fit.evaluation = Arc::new(evaluation);
    });
}

/// Evaluates points, with one pass for each run of them that shares a loss.
fn evaluate<'a>(points: impl IntoIterator<Item = (Objective<'a>, Point)>) -> Vec<Evaluation> {
    let mut groups: Vec<(&Loss, Vec<(usize, Point)>)> = Vec::new();
    for (Objective { problem, target, .. }, point) in points {
        match groups.last_mut() {
            Some((loss, points)) if std::ptr::eq(*loss, problem.loss) => {
                points.push((target, point))
            }
            _ => groups.push((problem.loss, vec![(target, point)])),
        }
    }
    groups.into_par_iter().flat_map_iter(|(loss, points)| loss.evaluate(points)).collect()
}
