//! Paths that are solved together, a round at a time. The back end minimises the quadratic models of their fits, and the host
//! evaluates the results, ends the fits that a check proves, and starts new ones.
//!
//! The model of squares is exact, so their result is checked at once. Any other loss takes a line search, and a few rounds
//! before its check.

use rayon::prelude::*;

use super::check::{evaluate_starts, evaluate_trials};
use super::engine::{Engine, Rules};
use super::path_state::PathState;
use super::rough::RoughGradients;
use super::running::RunningFit;
use crate::cpu::in_pool_if_large;
use crate::error::Result;
use crate::problem::Path;
use crate::quadratic::Iterate;

pub(super) struct Batch<'a> {
    paths: &'a [Path<'a>],
    /// The number of the first among all the paths.
    pub first: usize,
    pub states: Vec<PathState<'a>>,
    /// Those of the first jobs. The others wait.
    iterates: Vec<Iterate>,
    /// The fits or paths that are worth waking a thread for.
    pub per_task: usize,
}

impl<'a> Batch<'a> {
    pub fn new(paths: &'a [Path<'a>], first: usize) -> Self {
        let per_task = (1 << 12) / paths[0].problem.loss.values_per_fit() + 1;
        Self { paths, first, states: Vec::new(), iterates: Vec::new(), per_task }
    }

    /// By path, then by falling `λ`.
    pub fn running(&self) -> impl Iterator<Item = &RunningFit<'a>> {
        self.states.iter().flat_map(|state| &state.running)
    }

    /// The back end's part of a round.
    pub fn solve(&mut self, engine: &mut Engine) -> Result<()> {
        let fits = self.states.iter().flat_map(PathState::stepping);
        self.iterates = engine.advance(&Vec::from_iter(fits.filter_map(RunningFit::job)))?;
        Ok(())
    }

    /// The host's part, which comes first.
    pub fn check(&mut self, rules: Rules, rough: Option<&RoughGradients>) -> Result<()> {
        in_pool_if_large(self.paths[0].problem.loss.features().entries() * self.paths.len(), || {
            match self.states.is_empty() {
                true => self.begin(rules.settings.max_iter > 0, rough),
                false => self.evaluate(rules, rough)?,
            }
            self.states.par_iter_mut().with_min_len(self.per_task).for_each(|state| {
                state.record(rules.settings.max_iter);
                state.start_fits(rules, rough.is_some());
            });
            Ok(())
        })
    }

    fn begin(&mut self, may_move: bool, rough: Option<&RoughGradients>) {
        let paths = self.paths;
        let sharing = paths.chunk_by(|a, b| std::ptr::eq(a.problem.loss, b.problem.loss));
        let counts = Vec::from_iter(sharing.flat_map(|run| vec![run.len(); run.len()]));
        let state = |(at, start): (usize, _)| {
            PathState::new(&paths[at], self.first + at, start, [paths.len(), counts[at]])
        };
        let starts =
            evaluate_starts(paths, may_move, rough).into_par_iter().with_min_len(self.per_task);
        self.states = starts.enumerate().map(state).collect();
    }

    /// Evaluates where the fits have got to, and decides on those that were checked.
    fn evaluate(&mut self, rules: Rules, rough: Option<&RoughGradients>) -> Result<()> {
        let Self { paths, first, per_task, .. } = *self;
        let mut iterates = std::mem::take(&mut self.iterates).into_iter();
        let mut iterate_of =
            |fit: &RunningFit| if fit.has_job() { iterates.next().map(Some) } else { Some(None) };
        let stepping = self.states.iter_mut().flat_map(PathState::stepping_mut);
        let (mut fits, iterates): (Vec<_>, Vec<_>) =
            stepping.filter_map(|fit| iterate_of(fit).map(|iterate| (fit, iterate))).unzip();
        let evaluations = evaluate_trials(&mut fits, iterates, (paths, first), rough, per_task);

        let decide = |(fit, evaluation): (&mut RunningFit, _)| {
            if fit.consider(evaluation) {
                let diverging = fit.objective.diverging_feature(&fit.evaluation);
                paths[fit.path - first].check_bounded(diverging)?;
                fit.termination = fit.decide(rules.tolerance, rules.settings.solver);
            }
            fit.plan_step();
            Ok(())
        };
        let decisions = fits.into_par_iter().zip(evaluations).with_min_len(per_task).map(decide);
        decisions.find_first(Result::is_err).unwrap_or(Ok(()))
    }
}
