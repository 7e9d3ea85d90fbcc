//! The one loop. Each round starts new fits, has the back end minimise their quadratic models on a working set, evaluates
//! the results, and ends the fits that a check proves. The model of squares is exact, so their result is checked at
//! once. Any other loss takes a line search, and a few rounds before its check.

use std::time::Instant;

use rayon::prelude::*;

use super::check::{evaluate_starts, evaluate_trials};
use super::engine::Engine;
use super::path_state::PathState;
use super::request::{Fit, Path};
use super::rough::RoughGradients;
use super::running::RunningFit;
use crate::cpu::in_pool_if_large;
use crate::error::Result;
use crate::quadratic::{Iterate, Job};

struct Driver<'a, 'd, 'e> {
    engine: &'d mut Engine<'e>,
    paths: &'a [Path<'a>],
    rough: Option<&'d RoughGradients<'a>>,
    /// The paths that are being solved.
    states: Vec<PathState<'a>>,
    /// The fits of the call that had ended before those paths began.
    finished_before: usize,
    /// The fits or paths that are worth waking a thread for.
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
    let rough = (!engine.is_on_gpu()).then(|| RoughGradients::of(paths)).flatten();
    let mut fits = Vec::with_capacity(paths.len());
    while let Some(Path { problem, lambdas, .. }) = paths.get(fits.len()) {
        let first = fits.len();
        let together =
            &paths[first..paths.len().min(first + engine.paths_together(problem.loss, lambdas))];
        engine.expect_paths(waiting_per_begun(paths, first + together.len()));
        let mut driver = Driver {
            states: first_states(together, first, engine.settings.max_iter > 0),
            finished_before: engine.progress.finished,
            per_task: (1 << 12) / problem.loss.values_per_fit() + 1,
            engine,
            paths,
            rough: rough.as_ref(),
        };
        driver.run(problem.loss.features().entries() * together.len())?;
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
fn first_states<'a>(paths: &'a [Path<'a>], first: usize, may_move: bool) -> Vec<PathState<'a>> {
    let sharing = paths.chunk_by(|a, b| std::ptr::eq(a.problem.loss, b.problem.loss));
    let counts = sharing.flat_map(|run| run.iter().map(|path| (path, [paths.len(), run.len()])));
    let state = |(number, ((path, counts), start))| PathState::new(path, number, start, counts);
    (first..).zip(counts.zip(evaluate_starts(paths, may_move))).map(state).collect()
}

impl<'a, 'd, 'e: 'a> Driver<'a, 'd, 'e> {
    /// A pass over the matrix for every path reads `entries` values.
    fn run(&mut self, entries: usize) -> Result<()> {
        in_pool_if_large(entries, || self.start_fits());
        loop {
            self.report()?;
            let Some(lambda) = self.running().next().map(|fit| fit.objective.lambda) else {
                return Ok(());
            };
            let started = Instant::now();
            let jobs: Vec<Job> = self
                .states
                .iter()
                .flat_map(PathState::stepping)
                .filter_map(RunningFit::job)
                .collect();
            let iterates = self.engine.advance(&jobs)?;
            let (count, solving) = (iterates.len(), started.elapsed());
            let iterations = iterates.iter().map(|iterate| iterate.iterations).fold(0, usize::max);
            in_pool_if_large(entries, || self.evaluate(iterates).map(|()| self.start_fits()))?;
            let checking = started.elapsed() - solving;
            log::debug!(
                "{count} fits from lambda {lambda:.3e}: {iterations} iterations in {solving:.1?}, evaluated in {checking:.1?}"
            );
        }
    }

    /// A GPU chooses among all the features as it goes, so it starts from whole gradients.
    fn rough(&self) -> Option<&'d RoughGradients<'a>> {
        self.rough.filter(|_| !self.engine.is_on_gpu())
    }

    /// By path, then by falling `λ`.
    fn running(&self) -> impl Iterator<Item = &RunningFit<'a>> {
        self.states.iter().flat_map(|state| &state.running)
    }

    fn start_fits(&mut self) {
        let (engine, has_rough_gradients) = (&*self.engine, self.rough().is_some());
        self.states.par_iter_mut().with_min_len(self.per_task).for_each(|state| {
            state.record(engine.settings.max_iter);
            state.start_fits(engine, has_rough_gradients);
        });
        let ended = self.states.iter().filter(|state| state.running.is_empty());
        ended.for_each(|state| self.engine.end_path(state.number));
    }

    /// Evaluates where the fits have got to, and decides on those that were checked. The `iterates` are those of the
    /// first jobs, and the others wait.
    fn evaluate(&mut self, iterates: Vec<Iterate>) -> Result<()> {
        let (rough, mut iterates) = (self.rough(), iterates.into_iter());
        let mut iterate_of =
            |fit: &RunningFit| if fit.has_job() { iterates.next().map(Some) } else { Some(None) };
        let stepping = self.states.iter_mut().flat_map(PathState::stepping_mut);
        let (mut fits, iterates): (Vec<_>, Vec<_>) =
            stepping.filter_map(|fit| iterate_of(fit).map(|iterate| (fit, iterate))).unzip();
        let evaluations = evaluate_trials(&mut fits, iterates, (self.paths, rough), self.per_task);

        let (paths, tolerance, solver) =
            (self.paths, self.engine.tolerance, self.engine.settings.solver);
        let decide = |(fit, evaluation): (&mut RunningFit, _)| {
            if fit.consider(evaluation) {
                paths[fit.path].check_bounded(fit.objective.diverging_feature(&fit.evaluation))?;
                fit.termination = fit.decide(tolerance, solver);
            }
            fit.plan_step();
            Ok(())
        };
        let decisions =
            fits.into_par_iter().zip(evaluations).with_min_len(self.per_task).map(decide);
        decisions.find_first(Result::is_err).unwrap_or(Ok(()))
    }

    fn report(&mut self) -> Result<()> {
        let mut progress = self.engine.progress.clone();
        progress.finished =
            self.finished_before + self.states.iter().map(PathState::finished).sum::<usize>();
        if let Some(fit) = self.running().next() {
            progress.lambda = fit.objective.lambda;
            progress.iterations = fit.state.iterations;
            progress.objective = fit.certificate.objective;
            progress.gap = Some(fit.certificate.gap);
            progress.error = fit.error();
        }
        self.engine.progress = progress;
        self.engine.settings.report(&self.engine.progress)
    }
}
