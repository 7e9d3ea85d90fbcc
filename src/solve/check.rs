//! Evaluates and certifies the new iterates of a round.

use std::sync::Arc;

use rayon::prelude::*;

use super::path::Path;
use super::running::{Advanced, RunningFit};
use super::screening::{Needs, Screening};
use crate::backend::Iterate;
use crate::loss::{Evaluation, Loss, Screen};
use crate::matrix::{Point, Quantised};
use crate::problem::{Candidate, Objective};

/// A point to evaluate.
pub(super) struct Probe<'a, 's> {
    objective: Objective<'a>,
    point: Point,
    /// A guess at the intercepts of a deviance.
    intercepts: Vec<f64>,
    /// If a part of the gradient will do.
    screen: Option<(&'s Quantised, Needs<'a>)>,
}

impl<'a> Probe<'a, '_> {
    pub fn start_of(path: &Path<'a>) -> Self {
        let (objective, point) = (path.objective(0), path.start.clone());
        Self { objective, point, intercepts: Vec::new(), screen: None }
    }
}

pub(super) fn check(
    fits: &mut [&mut RunningFit],
    iterates: Vec<Advanced>,
    (paths, screening): (&[Path], Option<&Screening>),
    per_task: usize,
) {
    let mut probes = Vec::with_capacity(fits.len());
    for (place, Advanced { iterate, intercepts }) in iterates.into_iter().enumerate() {
        let (fit, Iterate { point, iterations, momentum }) = (&mut *fits[place], iterate);
        fit.trend = None;
        fit.state.rounds += 1;
        fit.state.iterations += iterations;
        fit.state.iterations_left -= iterations;
        fit.state.momentum = momentum;
        let (objective, path) = (fit.objective, &paths[fit.path]);
        let copy = screening.and_then(|screening| screening.copy_for(fit, point.len()));
        let screen =
            copy.map(|copy| (copy, Needs::of(fits, place, point.support().collect(), path)));
        probes.push(Probe { objective, point, intercepts, screen });
    }
    let evaluated = fits.par_iter_mut().zip(evaluate(probes)).with_min_len(per_task);
    evaluated.for_each(|(fit, evaluation)| {
        // Steps towards separated classes can end where a deviance is about to overflow.
        if evaluation.local.is_some() && !evaluation.loss.is_finite() {
            return;
        }
        fit.certificate = Candidate::new(fit.objective, &evaluation).certify(fit.state.tol);
        fit.evaluation = Arc::new(evaluation);
    });
}

/// Evaluates points, with one pass for each run of them that shares a loss and is screened or not.
pub(super) fn evaluate<'a, 's>(probes: impl IntoIterator<Item = Probe<'a, 's>>) -> Vec<Evaluation> {
    let mut runs: Vec<Run> = Vec::new();
    for Probe { objective: Objective { problem, target, .. }, point, intercepts, screen } in probes
    {
        let (loss, (copy, needs)) = (problem.loss, screen.unzip());
        let goes_on =
            |run: &Run| std::ptr::eq(run.loss, loss) && run.copy.is_some() == copy.is_some();
        if !runs.last().is_some_and(goes_on) {
            runs.push(Run {
                loss,
                copy,
                points: Vec::new(),
                guesses: Vec::new(),
                needs: Vec::new(),
            });
        }
        let run = runs.last_mut().expect("there is a run for this loss");
        run.points.push((target, point));
        run.guesses.push(intercepts);
        run.needs.extend(needs);
    }
    runs.into_par_iter().flat_map_iter(Run::evaluate).collect()
}

struct Run<'a, 's> {
    loss: &'a Loss<'a>,
    copy: Option<&'s Quantised>,
    points: Vec<(usize, Point)>,
    guesses: Vec<Vec<f64>>,
    needs: Vec<Needs<'a>>,
}

impl Run<'_, '_> {
    fn evaluate(self) -> Vec<Evaluation> {
        let Self { loss, copy, points, guesses, needs } = self;
        let Some(copy) = copy else { return loss.evaluate(points, &guesses) };
        let doubtful =
            &|index: usize, rough: &[Vec<f64>], radius| needs[index].doubtful(rough, radius);
        loss.evaluate_screened(points, Screen { copy, doubtful })
    }
}
