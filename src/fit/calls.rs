//! The calls that fit a regression.

use std::sync::Arc;

use super::consistency::Consistency;
use super::cv::CrossValidation;
use super::cv_fit::{CvFit, SearchFit};
use super::data::{Data, Source};
use super::finite::fit_finite;
use super::grid::Grid;
use super::infinite::fit_infinite;
use super::path_fit::PathFit;
use super::regression::Regression;
use super::request::{Lambdas, Request};
use super::results::Outcome;
use crate::dictionary::{FeatureMap, Inputs};
use crate::error::{Error, Result, ensure};
use crate::model::Model;
use crate::penalty::Penalty;

impl Regression {
    /// Fits one target at one `λ`.
    pub fn fit(&self, data: &Data, lambda: f64) -> Result<Model> {
        only(data, "fit_each", || self.fit_each(data, lambda))
    }

    /// Fits each target at one `λ`.
    pub fn fit_each(&self, data: &Data, lambda: f64) -> Result<Vec<Model>> {
        let outcomes = self.run(data, Lambdas::Grid(&Grid::of([lambda])), None)?;
        Ok(outcomes.into_iter().flat_map(|outcome| outcome.models).collect())
    }

    /// Fits one target at the schedule's `λ_n`, until the gap is at most its `ε_n`, whatever the
    /// [`tol`](Self::tol). `n` counts the rows that have weight. Every feature needs `eta > 0`, the
    /// same power above 1, and bounds that allow 0.
    pub fn fit_consistent(&self, data: &Data, consistency: &Consistency) -> Result<Model> {
        only(data, "fit_consistent_each", || self.fit_consistent_each(data, consistency))
    }

    /// The same for each target.
    pub fn fit_consistent_each(
        &self,
        data: &Data,
        consistency: &Consistency,
    ) -> Result<Vec<Model>> {
        let outcomes = self.run(data, Lambdas::Consistent(consistency), None)?;
        Ok(outcomes.into_iter().flat_map(|outcome| outcome.models).collect())
    }

    /// Fits one target at each `λ` of a grid.
    pub fn path(&self, data: &Data, grid: &Grid) -> Result<PathFit> {
        only(data, "path_each", || self.path_each(data, grid))
    }

    /// Fits each target at each `λ` of a grid. An automatic grid differs from target to target.
    pub fn path_each(&self, data: &Data, grid: &Grid) -> Result<Vec<PathFit>> {
        let outcomes = self.run(data, Lambdas::Grid(grid), None)?;
        Ok(outcomes.into_iter().map(|outcome| PathFit::new(outcome.models)).collect())
    }

    /// Chooses `λ` for one target by cross-validation.
    pub fn cross_validate(&self, data: &Data, cv: &CrossValidation) -> Result<CvFit> {
        only(data, "cross_validate_each", || self.cross_validate_each(data, cv))
    }

    /// Chooses `λ` for each target by cross-validation.
    pub fn cross_validate_each(&self, data: &Data, cv: &CrossValidation) -> Result<Vec<CvFit>> {
        let outcomes = self.run(data, Lambdas::Grid(&cv.grid), Some(cv))?;
        Ok(outcomes.into_iter().map(|outcome| CvFit::new(outcome, cv)).collect())
    }

    /// Cross-validates each of `penalties` for one target, on the same folds, in place of this
    /// regression's own penalty.
    pub fn search(
        &self,
        data: &Data,
        penalties: &[Penalty],
        cv: &CrossValidation,
    ) -> Result<SearchFit> {
        ensure!(!penalties.is_empty(), "there are no penalties to search over");
        let targets = data.targets();
        ensure!(targets <= 1, "the data has {targets} targets; search for one at a time");
        let lambdas = Lambdas::Grid(&cv.grid);
        let outcomes = run(Request { regression: self, data, penalties, lambdas, cv: Some(cv) })?;
        Ok(SearchFit::new(outcomes.into_iter().map(|outcome| CvFit::new(outcome, cv)).collect()))
    }

    fn run(
        &self,
        data: &Data,
        lambdas: Lambdas,
        cv: Option<&CrossValidation>,
    ) -> Result<Vec<Outcome>> {
        let penalties = std::slice::from_ref(&self.penalty);
        run(Request { regression: self, data, penalties, lambdas, cv })
    }
}

/// The one result for data with one target.
fn only<T>(data: &Data, other: &str, each: impl FnOnce() -> Result<Vec<T>>) -> Result<T> {
    ensure!(data.targets() <= 1, "the data has {} targets; use `{other}`", data.targets());
    Ok(each()?.swap_remove(0))
}

/// The outcomes by penalty, then by target.
fn run(request: Request) -> Result<Vec<Outcome>> {
    let Some(threads) = request.regression.threads else { return run_here(request) };
    ensure!(threads > 0, "the number of threads is 0; it must be at least 1");
    let most = std::thread::available_parallelism().map_or(1, |cores| 4 * cores.get());
    let threads = threads.min(most);
    match rayon::ThreadPoolBuilder::new().num_threads(threads).build() {
        Ok(pool) => pool.install(|| run_here(request)),
        Err(error) => Err(Error::InvalidInput(format!("cannot start {threads} threads: {error}"))),
    }
}

fn run_here(request: Request) -> Result<Vec<Outcome>> {
    if let Lambdas::Grid(grid) = request.lambdas {
        grid.check()?;
    }
    let Some(dictionary) = &request.regression.dictionary else { return fit_finite(request) };
    let weights = request.data.check()?;
    let Source::Rows(x, y) = &request.data.source else {
        return Err(Error::InvalidInput("a dictionary needs the rows, not their moments".into()));
    };
    let inputs = Inputs::new(x, request.data.feature_names.as_deref())?;
    let layout = dictionary.layout(&inputs, weights.as_deref())?;
    if dictionary.is_infinite() {
        return fit_infinite(request, &inputs, y, layout, dictionary.cap()?);
    }
    let map = Arc::new(FeatureMap::new(layout)?);
    let features = map.evaluate(&inputs)?;
    let data = &request.data.expanded(&map, features.matrix(), y.clone());
    fit_finite(Request { data, ..request })
}
