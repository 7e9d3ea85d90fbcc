//! Evaluates the points of a round, with as few passes over the matrix as they allow.

use rayon::prelude::*;

use super::rough::{Needs, RoughGradients};
use super::running::RunningFit;
use crate::loss::{Evaluation, Loss, Rough, RoughCopy, Trial};
use crate::problem::Path;
use crate::quadratic::Iterate;

/// Points that share their passes.
struct Run<'a, 's> {
    loss: &'a Loss<'a>,
    trials: Vec<Trial>,
    /// If their gradients are in f64 only where each needs that.
    copy: Option<&'s RoughCopy>,
    needs: Vec<Needs<'a>>,
}

/// A start that fits this many times worse than no features do is in doubt.
const WORSE: f64 = 2.0;

/// Far from its minimum a deviance has next to no curvature, and Newton's steps stall. So a start that is
/// that bad, as one from rows without an outlier can be, gives way to the usual one if the paths `may_move`.
pub(super) fn evaluate_starts(
    paths: &[Path],
    may_move: bool,
    rough: Option<&RoughGradients>,
) -> Vec<Evaluation> {
    let trials = paths.iter().map(|path| {
        let is_drafted =
            |rough: &&RoughGradients| rough.is_on_gpu && may_move && path.lambdas.len() == 1;
        let copy = rough
            .filter(is_drafted)
            .and_then(|own| own.copy_for(path.objective(0), path.start.len()));
        let trial = Trial {
            keeps_curvature: true,
            intercepts: path.intercepts.clone(),
            ..Trial::checked(path.target, path.start.clone())
        };
        (path.problem.loss, trial, copy.map(|copy| (copy, Needs::of_start(path))))
    });
    let mut starts = evaluate(trials, rough);
    for (start, Path { problem, target, .. }) in starts.iter_mut().zip(paths) {
        let is_sound = start.loss <= WORSE * problem.loss.null_loss(*target);
        if may_move && !is_sound && problem.loss.deviance().is_some() {
            let usual = problem.loss.evaluate(vec![(*target, problem.penalty.feasible(None))]);
            let is_better = |usual: &Evaluation| usual.loss < start.loss || start.loss.is_nan();
            if let Some(usual) = usual.into_iter().find(is_better) {
                *start = usual;
            }
        }
    }
    starts
}

/// A fit that had no job has no iterate.
pub(super) fn evaluate_trials(
    fits: &mut [&mut RunningFit],
    iterates: Vec<Option<Iterate>>,
    (paths, first_path): (&[Path], usize),
    rough: Option<&RoughGradients>,
    per_task: usize,
) -> Vec<Evaluation> {
    let pairs = fits.par_iter_mut().zip(iterates).with_min_len(per_task);
    let trials: Vec<Trial> = pairs.map(|(fit, iterate)| fit.trial(iterate)).collect();
    let trials = trials.into_iter().enumerate().map(|(place, trial)| {
        let fit = &fits[place];
        let copy = rough.filter(|_| RoughGradients::serves(fit));
        let copy = copy.and_then(|rough| rough.copy_for(fit.objective, trial.point.len()));
        let needs = |copy| {
            (
                copy,
                Needs::of(
                    fits,
                    place,
                    trial.point.support().collect(),
                    &paths[fit.path - first_path],
                ),
            )
        };
        let needs = copy.map(needs);
        (fit.objective.problem.loss, trial, needs)
    });
    evaluate(trials, rough)
}

fn evaluate<'a, 's>(
    trials: impl Iterator<Item = (&'a Loss<'a>, Trial, Option<(&'s RoughCopy, Needs<'a>)>)>,
    rough: Option<&RoughGradients>,
) -> Vec<Evaluation> {
    let mut runs: Vec<Run> = Vec::new();
    for (loss, trial, rough) in trials {
        let (copy, needs) = rough.unzip();
        let goes_on =
            |run: &Run| std::ptr::eq(run.loss, loss) && run.copy.is_some() == copy.is_some();
        if !runs.last().is_some_and(goes_on) {
            runs.push(Run { loss, trials: Vec::new(), copy, needs: Vec::new() });
        }
        let run = runs.last_mut().expect("there is a run for this loss");
        run.trials.push(trial);
        run.needs.extend(needs);
    }
    let of_run = |Run { loss, trials, copy, needs }: Run| {
        let doubtful =
            &|index: usize, rough: &[Vec<f64>], radius| needs[index].doubtful(rough, radius);
        loss.evaluate_trials(trials, copy.map(|copy| Rough { copy, doubtful }))
    };
    // Runs take turns with a GPU, so that the time in which the host waits for it is known.
    let together = if rough.is_some_and(|rough| rough.is_on_gpu) { runs.len() } else { 1 };
    runs.into_par_iter().with_min_len(together).flat_map_iter(of_run).collect()
}
