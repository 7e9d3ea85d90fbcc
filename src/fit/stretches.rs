//! Solves stretches of a plan's paths, on as many folds at a time as there is memory for.

use std::borrow::Cow;

use rayon::prelude::*;

use super::fold_losses::FoldLosses;
use super::plan::Plan;
use super::relax::{Penalised, relax};
use super::request::Request;
use crate::error::Result;
use crate::matrix::Point;
use crate::path::{Engine, Fit, solve_paths};
use crate::penalty::Term;
use crate::problem::{FitTest, Path, Problem};

/// Some values of `λ` of one planned path, on all the rows or on one fold.
pub(super) struct Stretch<'p> {
    pub fold: Option<usize>,
    pub path: usize,
    /// In falling order.
    pub lambdas: Cow<'p, [f64]>,
    /// By default it starts where the planned path does.
    pub start: Option<Point>,
    /// The rest are those of a [`Path`].
    pub spent: usize,
    pub rough_tol: f64,
    pub most_kept: usize,
    pub is_far_enough: Option<&'p FitTest<'p>>,
}

/// The fits of one planned path, by falling `λ` and then by blend.
#[derive(Default)]
pub(super) struct SolvedPath {
    /// On all the rows. Cross-validation may leave only the fit at the chosen `λ`.
    pub whole: Vec<Fit>,
    pub folds: Vec<Vec<Fit>>,
    /// It may then have rough fits on all the rows too, at every few values of `λ`.
    pub sketch: Vec<Fit>,
}

pub(super) struct StretchSolver<'a, 'f, 'e> {
    pub request: Request<'a>,
    pub plan: &'a Plan,
    /// For each penalty, its terms and its problem on all the rows.
    pub terms: &'a [Vec<Term<'a>>],
    pub whole: &'a [Problem<'a>],
    pub folds: FoldLosses<'f>,
    pub engine: &'a mut Engine<'e>,
}

impl<'p> Stretch<'p> {
    /// It is solved to the call's tolerance, and keeps all its coefficients.
    pub fn new(fold: Option<usize>, path: usize, lambdas: impl Into<Cow<'p, [f64]>>) -> Self {
        let (lambdas, most_kept) = (lambdas.into(), usize::MAX);
        Self {
            fold,
            path,
            lambdas,
            start: None,
            spent: 0,
            rough_tol: 0.0,
            most_kept,
            is_far_enough: None,
        }
    }
}

impl SolvedPath {
    pub fn new(folds: usize) -> Self {
        Self { folds: vec![Vec::new(); folds], ..Self::default() }
    }

    pub fn of(&self, fold: Option<usize>) -> &[Fit] {
        fold.map_or(&self.whole, |fold| &self.folds[fold])
    }

    pub fn of_mut(&mut self, fold: Option<usize>) -> &mut Vec<Fit> {
        fold.map_or(&mut self.whole, |fold| &mut self.folds[fold])
    }

    pub fn append(&mut self, fold: Option<usize>, fits: Vec<Fit>) {
        // With a million paths of one fit, spare capacity would outweigh the results.
        self.of_mut(fold).reserve_exact(fits.len());
        self.of_mut(fold).extend(fits);
    }
}

impl StretchSolver<'_, '_, '_> {
    /// The fits of each stretch. Those on all the rows have to come first, and then those of one fold after the other.
    pub fn solve(&mut self, stretches: &[Stretch]) -> Result<Vec<Vec<Fit>>> {
        self.solve_and_review(stretches, |_, _, fits| fits)
    }

    /// The same, with what `review` makes of each stretch's fits while its problem is at hand.
    pub fn solve_and_review<T: Send>(
        &mut self,
        stretches: &[Stretch],
        review: impl Fn(&Stretch, &Path, Vec<Fit>) -> T + Sync,
    ) -> Result<Vec<T>> {
        let Self { request, plan, terms, whole, .. } = *self;
        self.engine.expect_left(stretches.iter().map(|stretch| stretch.lambdas.len()).sum());
        let by_fold = Vec::from_iter(stretches.chunk_by(|a, b| a.fold == b.fold));
        let per_fold = by_fold.iter().map(|own| own.len()).fold(1, usize::max);
        let lambdas = stretches.last().map_or(&[][..], |stretch| &stretch.lambdas);
        let wanted = self.engine.paths_together(whole[0].loss, lambdas) / per_fold;
        // The fewest batches need not be full ones, which would take more memory.
        let batches = by_fold.len().div_ceil(wanted.min(self.folds.most).max(1)).max(1);
        let mut reviewed = Vec::with_capacity(stretches.len());
        for batch in by_fold.chunks(by_fold.len().div_ceil(batches).max(1)) {
            let losses =
                self.folds.get(&Vec::from_iter(batch.iter().flat_map(|own| own[0].fold)))?;
            let of_folds: Vec<Vec<Problem>> =
                losses.into_par_iter().map(|loss| request.problems(loss, terms)).collect();
            let on_all_rows = batch[0][0].fold.is_none().then_some(whole);
            let problems = on_all_rows.into_iter().chain(of_folds.iter().map(Vec::as_slice));
            let with_problems = batch.iter().zip(problems).flat_map(|(own, problems)| {
                own.iter().map(|stretch| (stretch, path(request, plan, stretch, problems)))
            });
            let (own, paths): (Vec<&Stretch>, Vec<Path>) = with_problems.unzip();
            let mut solved = solve_paths(self.engine, &paths)?;
            if let gammas @ [_, ..] = request.gammas() {
                let penalised = |(at, fits): (usize, _)| Penalised {
                    path: &paths[at],
                    terms: &terms[plan.paths[own[at].path].penalty],
                    fits,
                };
                let penalised = Vec::from_iter(solved.into_iter().enumerate().map(penalised));
                solved = relax(self.engine, &penalised, request.regression.standardize, gammas)?;
            }
            let all = solved.into_par_iter().enumerate();
            reviewed.par_extend(all.map(|(at, fits)| review(own[at], &paths[at], fits)));
        }
        Ok(reviewed)
    }
}

/// `problems` has one for each penalty, on the stretch's rows.
fn path<'a>(
    request: Request<'a>,
    plan: &'a Plan,
    stretch: &'a Stretch,
    problems: &'a [Problem<'a>],
) -> Path<'a> {
    let planned = &plan.paths[stretch.path];
    let problem = &problems[planned.penalty];
    // A constant target has no scale for the tolerance, so it has to start at its answer.
    let start = match &stretch.start {
        _ if problem.loss.null_loss(planned.target) <= 0.0 => problem.penalty.feasible(None),
        Some(start) => start.clone(),
        None => problem.penalty.feasible(planned.start.as_deref()),
    };
    Path {
        problem,
        target: planned.target,
        lambdas: &stretch.lambdas,
        start,
        intercepts: Vec::new(),
        spent: stretch.spent,
        names: request.data.feature_labels(),
        is_fold: stretch.fold.is_some(),
        rough_tol: stretch.rough_tol,
        // A refit needs the coefficients of its fit.
        most_kept: if request.gammas().is_empty() { stretch.most_kept } else { usize::MAX },
        is_far_enough: stretch.is_far_enough,
    }
}
