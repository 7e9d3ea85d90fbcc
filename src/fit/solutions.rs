//! Solves the paths of a plan, and keeps their fits.

use rayon::prelude::*;

use super::plan::Plan;
use super::relax::{Penalised, relax};
use super::request::Request;
use super::training::FoldLosses;
use crate::design::{Design, Form};
use crate::error::Result;
use crate::loss::Loss;
use crate::path::{Engine, Fit, Path, solve_paths};
use crate::penalty::Term;
use crate::problem::Problem;

/// Memory that a call may take whatever the size of its input, in bytes.
pub(super) const SPARE_MEMORY: usize = 64 << 20;

pub(super) struct Solutions<'a> {
    pub engine: Engine<'a>,
    /// One for each planned path on all the rows, and then the same for each fold.
    pub paths: Vec<SolvedPath>,
    /// The most folds to solve together, if their losses take much memory.
    pub most_folds: usize,
}

#[derive(Default)]
pub(super) struct SolvedPath {
    /// The fits that are final, by falling `λ`. Relaxed ones come for one blend after the other.
    pub fits: Vec<Fit>,
    /// Where the next one has got to.
    pub pending: Option<Fit>,
}

/// Decides which of a path's new fits are final. It is given the index of the path's penalty.
pub(super) type Review<'a> = dyn Fn(&Path, usize, Vec<Fit>) -> SolvedPath + Sync + 'a;

impl<'a> Solutions<'a> {
    pub fn new(mut engine: Engine<'a>, plan: &Plan) -> Self {
        engine.tolerance = plan.tolerance;
        let paths = plan.paths.len() * (plan.folds + 1);
        let paths = (0..paths).map(|_| SolvedPath::default()).collect();
        Self { engine, paths, most_folds: usize::MAX }
    }

    /// Solves all that is not final, on as many folds at a time as there is memory for. `whole` are
    /// the problems on all the rows.
    pub fn solve(
        &mut self,
        request: Request,
        plan: &Plan,
        (whole, mut folds): (Vec<Problem>, FoldLosses),
        terms: &[Vec<Term>],
        review: Option<&Review>,
    ) -> Result<()> {
        self.engine.count_as_finished(self.paths.iter().map(|path| path.fits.len()).sum());
        let design = &whole[0].loss.design;
        let wanted = self.engine.paths_together(whole[0].loss) / plan.paths.len();
        let most = wanted.min(folds_in_memory(request, design)).max(1);
        // The fewest turns need not be full ones, which would take more memory.
        let turns = (plan.folds + 1).div_ceil(most);
        let together = (plan.folds + 1).div_ceil(turns);
        let (mut whole, mut done) = (Some(whole), 0);
        while done < self.paths.len() {
            let room = if whole.is_some() { together - 1 } else { together };
            let losses: Vec<Loss> =
                folds.by_ref().take(room.min(self.most_folds)).collect::<Result<_>>()?;
            let of_folds = losses.iter().map(|loss| request.problems(loss, terms));
            let problems: Vec<Vec<Problem>> = whole.take().into_iter().chain(of_folds).collect();
            self.solve_together(request, plan, (&problems, terms), done, review)?;
            done += problems.len() * plan.paths.len();
        }
        Ok(())
    }

    /// Solves the paths from `first` on, whose folds have these problems.
    fn solve_together(
        &mut self,
        request: Request,
        plan: &Plan,
        (problems, terms): (&[Vec<Problem>], &[Vec<Term>]),
        first: usize,
        review: Option<&Review>,
    ) -> Result<()> {
        let (count, gammas) = (plan.paths.len(), request.gammas());
        let (mut paths, mut indices) = (Vec::new(), Vec::new());
        for index in first..first + problems.len() * count {
            let (planned, SolvedPath { fits, pending }) =
                (&plan.paths[index % count], &self.paths[index]);
            if fits.len() == planned.lambdas.len() {
                continue;
            }
            let problem = &problems[(index - first) / count][planned.penalty];
            // A constant target has no scale for the tolerance, so it has to start at its answer.
            let varies = problem.loss.null_loss(planned.target) > 0.0;
            let start = || problem.penalty.feasible(planned.start.as_deref().filter(|_| varies));
            let is_fold = index >= count;
            indices.push(index);
            paths.push(Path {
                problem,
                target: planned.target,
                lambdas: &planned.lambdas[fits.len()..],
                start: pending.as_ref().map_or_else(start, |fit| fit.point.clone()),
                spent: pending.as_ref().map_or(0, |fit| fit.iterations),
                names: request.data.feature_labels(),
                is_fold,
                keeps_points: !is_fold
                    || review.is_some()
                    || plan.is_far_enough.is_some()
                    || !gammas.is_empty(),
                is_far_enough: plan.is_far_enough.as_deref(),
            });
        }
        let penalty_of = |at: usize| plan.paths[indices[at] % count].penalty;
        let mut solved = solve_paths(&mut self.engine, &paths)?;
        if !gammas.is_empty() {
            let penalised =
                |(at, fits)| Penalised { path: &paths[at], terms: &terms[penalty_of(at)], fits };
            let penalised: Vec<Penalised> = solved.into_iter().enumerate().map(penalised).collect();
            solved = relax(&mut self.engine, &penalised, request.regression.standardize, gammas)?;
        }
        let reviewed = solved.into_par_iter().enumerate().map(|(at, fits)| match review {
            Some(review) => review(&paths[at], penalty_of(at), fits),
            None => SolvedPath { fits, pending: None },
        });
        let reviewed: Vec<SolvedPath> = reviewed.collect();
        for (index, SolvedPath { fits, pending }) in indices.into_iter().zip(reviewed) {
            // With a million paths of one fit, spare capacity would outweigh the results.
            self.paths[index].fits.reserve_exact(fits.len());
            self.paths[index].fits.extend(fits);
            self.paths[index].pending = pending;
        }
        Ok(())
    }
}

fn folds_in_memory(request: Request, whole: &Design) -> usize {
    let (rows, input_bytes) = match &whole.form {
        Form::Rows(rows) => (rows.x.rows(), rows.x.bytes()),
        Form::Moments(_) if !request.regression.family.is_gaussian() => (request.data.rows(), 0),
        Form::Moments(_) => (0, 8 * whole.rows * whole.columns()),
    };
    let weights_and_targets = rows * (request.data.targets() + 1);
    let terms = 16 * whole.columns() * request.penalties.len();
    (SPARE_MEMORY + input_bytes / 4) / (8 * (weights_and_targets + terms))
}
