//! The one loop. Each round starts new fits, lets the back end advance them, certifies the new
//! iterates, and ends the fits that are done.

use std::time::Instant;

use rayon::prelude::*;

use super::check::{Probe, check, evaluate};
use super::engine::Engine;
use super::path::{Fit, Path};
use super::path_state::PathState;
use super::proximal_newton;
use super::running::{Advanced, RunningFit};
use super::screening::Screening;
use crate::backend::Job;
use crate::cpu::in_pool_if_large;
use crate::error::Result;

struct Driver<'a, 'd, 'e> {
    engine: &'d mut Engine<'e>,
    paths: &'a [Path<'a>],
    screening: Option<&'d Screening<'a>>,
    /// Of the paths that are being solved.
    states: Vec<PathState<'a>>,
    /// The fits of the call that had ended before those paths began.
    finished_before: usize,
    /// A task takes so many fits or paths that it is worth waking a thread for.
    per_task: usize,
}

/// Solves every path, and returns the fits of each.
pub(crate) fn solve_paths<'a, 'e: 'a>(
    engine: &mut Engine<'e>,
    paths: &'a [Path<'a>],
) -> Result<Vec<Vec<Fit>>> {
    for path in paths.iter().filter(|path| path.lambdas[0] > 0.0) {
        path.check_bounded(path.problem.penalty.unbounded)?;
    }
    let features = paths.first().map_or(0, |path| path.problem.loss.design.columns());
    let screening = (!engine.is_on_gpu()).then(|| Screening::of(paths)).flatten();
    let mut fits = Vec::with_capacity(paths.len());
    while fits.len() < paths.len() {
        let first = fits.len();
        let count = paths[first]
            .problem
            .loss
            .deviance()
            .map_or(engine.paths_together(features), proximal_newton::paths_together);
        let together = &paths[first..paths.len().min(first + count)];
        engine.expect_paths(waiting_per_begun(paths, first + together.len()));
        let mut driver = Driver {
            states: first_states(together, first),
            finished_before: engine.progress.finished,
            per_task: (1 << 12) / (features + 1) + 1,
            engine,
            paths,
            screening: screening.as_ref(),
        };
        driver.run()?;
        let states = driver.states.into_par_iter().with_min_len(driver.per_task);
        fits.par_extend(states.map(PathState::into_fits));
    }
    engine.start_over();
    Ok(fits)
}

/// Among the paths that have the loss of the last to have begun. Those of one loss are neighbours.
fn waiting_per_begun(paths: &[Path], begun: usize) -> usize {
    let (earlier, later) = paths.split_at(begun);
    let shares = |path: &Path| std::ptr::eq(path.problem.loss, earlier[begun - 1].problem.loss);
    later.partition_point(shares) / (begun - earlier.partition_point(|path| !shares(path))).max(1)
}

/// The paths are numbered from `first`.
fn first_states<'a>(paths: &'a [Path<'a>], first: usize) -> Vec<PathState<'a>> {
    let starts = evaluate(paths.iter().map(Probe::start_of));
    let sharing = paths.chunk_by(|a, b| std::ptr::eq(a.problem.loss, b.problem.loss));
    let counts = sharing.flat_map(|run| run.iter().map(|path| (path, [paths.len(), run.len()])));
    let state = |(number, ((path, counts), start))| PathState::new(path, number, start, counts);
    (first..).zip(counts.zip(starts)).map(state).collect()
}

impl<'a, 'd, 'e: 'a> Driver<'a, 'd, 'e> {
    fn run(&mut self) -> Result<()> {
        loop {
            let (engine, is_screened) = (&*self.engine, self.screening().is_some());
            let states = self.states.par_iter_mut().with_min_len(self.per_task);
            states.for_each(|state| {
                state.record(engine.settings.max_iter);
                state.start_fits(engine, is_screened);
            });
            self.report()?;
            if self.running().next().is_none() {
                return Ok(());
            }
            self.round()?;
        }
    }

    /// A GPU chooses among all the features as it goes, so it starts from whole gradients.
    fn screening(&self) -> Option<&'d Screening<'a>> {
        self.screening.filter(|_| !self.engine.is_on_gpu())
    }

    /// By path, then by falling `λ`.
    fn running(&self) -> impl Iterator<Item = &RunningFit<'a>> {
        self.states.iter().flat_map(|state| &state.running)
    }

    /// Advances the first of the running fits.
    fn advance(&mut self) -> Result<Vec<Advanced>> {
        let mut by_newton = Vec::new();
        for state in self.states.iter_mut().filter(|state| !state.running.is_empty()) {
            by_newton.extend(state.newton.as_deref_mut().map(|newton| (newton, &*state.running)));
        }
        if !by_newton.is_empty() {
            return self.engine.advance_by_newton(&mut by_newton);
        }
        let running = self.states.iter().flat_map(|state| &state.running);
        let iterates = self.engine.advance(&running.map(RunningFit::job).collect::<Vec<Job>>())?;
        Ok(iterates
            .into_iter()
            .map(|iterate| Advanced { iterate, intercepts: Vec::new() })
            .collect())
    }

    fn round(&mut self) -> Result<()> {
        let started = Instant::now();
        let iterates = self.advance()?;
        let (solving, screening) = (started.elapsed(), self.screening());
        let running = self.states.iter_mut().flat_map(|state| &mut state.running);
        let mut advanced: Vec<&mut RunningFit> = running.take(iterates.len()).collect();
        let entries = advanced[0].objective.design().entries();
        in_pool_if_large(entries, || {
            check(&mut advanced, iterates, (self.paths, screening), self.per_task)
        });
        let (count, lambda) = (advanced.len(), advanced[0].objective.lambda);
        let checking = started.elapsed() - solving;
        log::debug!(
            "{count} fits from lambda {lambda:.3e}: solved in {solving:.1?}, checked in {checking:.1?}"
        );

        let (paths, tolerance) = (self.paths, self.engine.tolerance);
        let solver = self.engine.settings.solver;
        let decide = |fit: &mut RunningFit| {
            paths[fit.path].check_bounded(fit.objective.diverging_feature(&fit.evaluation))?;
            fit.termination = fit.decide(tolerance, solver);
            Ok(())
        };
        let decisions = advanced.into_par_iter().with_min_len(self.per_task).map(decide);
        decisions.find_first(Result::is_err).unwrap_or(Ok(()))
    }

    fn report(&mut self) -> Result<()> {
        let mut progress = self.engine.progress.clone();
        progress.finished =
            self.finished_before + self.states.iter().map(PathState::finished).sum::<usize>();
        if let Some(RunningFit { objective, certificate, state, .. }) = self.running().next() {
            progress.lambda = objective.lambda;
            progress.iterations = state.iterations;
            progress.objective = certificate.objective;
            progress.gap = Some(certificate.gap);
            progress.error = certificate.remaining(state.tol);
        }
        self.engine.progress = progress;
        self.engine.settings.report(&self.engine.progress)
    }
}
