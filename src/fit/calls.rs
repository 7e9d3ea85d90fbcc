//! The calls that fit a regression.

use std::sync::Arc;

use super::consistency::Consistency;
use super::cv::CrossValidation;
use super::cv_fit::{CvFit, SearchFit, warn_of_short_grids};
use super::data::{Data, Source};
use super::duplicates::without_duplicates;
use super::finite::fit_finite;
use super::grid::Grid;
use super::infinite::fit_infinite;
use super::path_fit::PathFit;
use super::regression::Regression;
use super::request::{Lambdas, Request};
use super::responses::less_offsets;
use super::results::Outcome;
use super::stability::Stability;
use super::stability_fit::StabilityFit;
use crate::dictionary::FeatureMap;
use crate::error::{Error, Result, ensure};
use crate::loss::Family;
use crate::model::Model;
use crate::penalty::Penalty;

impl Regression {
    /// Fits one target at one `λ`.
    pub fn fit(&self, data: &Data, lambda: f64) -> Result<Model> {
        self.only(data, "fit_each", || self.fit_each(data, lambda))
    }

    /// Fits each target, or each class of a multinomial, at one `λ`.
    pub fn fit_each(&self, data: &Data, lambda: f64) -> Result<Vec<Model>> {
        let outcomes = self.run(data, Lambdas::Grid(&Grid::of([lambda])))?;
        Ok(outcomes.into_iter().flat_map(|outcome| outcome.models).collect())
    }

    /// Fits one target at the schedule's `λ_n`, until the gap is at most its `ε_n`, whatever the
    /// [`tol`](Self::tol). `n` counts the rows that have weight. Every feature needs `eta > 0`, the
    /// same power above 1, and bounds that allow 0.
    pub fn fit_consistent(&self, data: &Data, consistency: &Consistency) -> Result<Model> {
        self.only(data, "fit_consistent_each", || self.fit_consistent_each(data, consistency))
    }

    /// The same for each target.
    pub fn fit_consistent_each(
        &self,
        data: &Data,
        consistency: &Consistency,
    ) -> Result<Vec<Model>> {
        let outcomes = self.run(data, Lambdas::Consistent(consistency))?;
        Ok(outcomes.into_iter().flat_map(|outcome| outcome.models).collect())
    }

    /// Fits one target at each `λ` of a grid.
    pub fn path(&self, data: &Data, grid: &Grid) -> Result<PathFit> {
        self.only(data, "path_each", || self.path_each(data, grid))
    }

    /// Fits each target at each `λ` of a grid. An automatic grid differs from target to target.
    pub fn path_each(&self, data: &Data, grid: &Grid) -> Result<Vec<PathFit>> {
        let outcomes = self.run(data, Lambdas::Grid(grid))?;
        Ok(outcomes.into_iter().map(|outcome| PathFit::new(outcome.models)).collect())
    }

    /// For Python's `LogisticRegressionCV`, which returns its folds' models. Fits a path on each list of `training` rows, and gives
    /// them by fold and then by class. A fold's `λ` are scaled to keep their size against the *sum* of its losses, as `C` does.
    #[doc(hidden)]
    pub fn fold_paths(
        &self,
        data: &Data,
        grid: &Grid,
        training: impl IntoIterator<Item = Vec<usize>>,
    ) -> Result<Vec<PathFit>> {
        let cv = CrossValidation::default().splits(training.into_iter().map(|rows| (rows, vec![])));
        let (penalties, lambdas) = (std::slice::from_ref(&self.penalty), Lambdas::OfFolds(grid));
        let outcomes =
            prepare(Request { regression: self, data, penalties, lambdas, cv: Some(&cv) }, &fit)?;
        Ok(outcomes.into_iter().map(|outcome| PathFit::new(outcome.models)).collect())
    }

    /// Chooses `λ` for one target by cross-validation.
    pub fn cross_validate(&self, data: &Data, cv: &CrossValidation) -> Result<CvFit> {
        self.only(data, "cross_validate_each", || self.cross_validate_each(data, cv))
    }

    /// Chooses `λ` for each target by cross-validation.
    pub fn cross_validate_each(&self, data: &Data, cv: &CrossValidation) -> Result<Vec<CvFit>> {
        let fits = self.cross_validate_penalties(data, std::slice::from_ref(&self.penalty), cv)?;
        warn_of_short_grids(cv, &fits);
        Ok(fits)
    }

    /// Cross-validates each of `penalties` for one target, on the same folds, in place of this
    /// regression's own penalty.
    pub fn search(
        &self,
        data: &Data,
        penalties: &[Penalty],
        cv: &CrossValidation,
    ) -> Result<SearchFit> {
        let targets = data.targets();
        ensure!(targets <= 1, "the data has {targets} targets; use `search_each`");
        ensure!(
            self.family != Family::Multinomial,
            "a multinomial has a model for each class; use `search_each`"
        );
        Ok(self.search_each(data, penalties, cv)?.swap_remove(0))
    }

    /// The same for each target or class. Joint targets and a multinomial's classes all choose the same penalty.
    pub fn search_each(
        &self,
        data: &Data,
        penalties: &[Penalty],
        cv: &CrossValidation,
    ) -> Result<Vec<SearchFit>> {
        ensure!(!penalties.is_empty(), "there are no penalties to search over");
        let fits = self.cross_validate_penalties(data, penalties, cv)?;
        let mut of_each = vec![Vec::new(); fits.len() / penalties.len()];
        (0..of_each.len()).cycle().zip(fits).for_each(|(target, fit)| of_each[target].push(fit));
        let searches: Vec<SearchFit> = of_each.into_iter().map(SearchFit::new).collect();
        warn_of_short_grids(cv, searches.iter().map(SearchFit::best));
        Ok(searches)
    }

    /// Stability selection for one target, or for joint targets or a multinomial's classes together.
    pub fn select_stable(&self, data: &Data, stability: &Stability) -> Result<StabilityFit> {
        let targets = data.targets();
        ensure!(
            targets <= 1 || self.penalty.is_joint(),
            "the data has {targets} targets; use `select_stable_each`"
        );
        Ok(self.select_stable_each(data, stability)?.swap_remove(0))
    }

    /// The same for each target that is fitted apart.
    pub fn select_stable_each(
        &self,
        data: &Data,
        stability: &Stability,
    ) -> Result<Vec<StabilityFit>> {
        let (penalties, lambdas) =
            (std::slice::from_ref(&self.penalty), Lambdas::Grid(&stability.grid));
        prepare(Request { regression: self, data, penalties, lambdas, cv: None }, &|request| {
            stability.run(request)
        })
    }

    fn cross_validate_penalties(
        &self,
        data: &Data,
        penalties: &[Penalty],
        cv: &CrossValidation,
    ) -> Result<Vec<CvFit>> {
        let is_joint = |penalty: &Penalty| penalty.is_joint() && data.targets() > 1;
        ensure!(
            penalties.iter().all(|penalty| is_joint(penalty) == is_joint(&penalties[0])),
            "some penalties have joint targets and others do not, so their errors cannot be compared"
        );
        let request = Request {
            regression: self,
            data,
            penalties,
            lambdas: Lambdas::Grid(&cv.grid),
            cv: Some(cv),
        };
        Ok(prepare(request, &fit)?.into_iter().map(CvFit::new).collect())
    }

    fn run(&self, data: &Data, lambdas: Lambdas) -> Result<Vec<Outcome>> {
        let penalties = std::slice::from_ref(&self.penalty);
        prepare(Request { regression: self, data, penalties, lambdas, cv: None }, &fit)
    }

    /// The one result for data with one target.
    fn only<T>(
        &self,
        data: &Data,
        other: &str,
        each: impl FnOnce() -> Result<Vec<T>>,
    ) -> Result<T> {
        ensure!(data.targets() <= 1, "the data has {} targets; use `{other}`", data.targets());
        ensure!(
            self.family != Family::Multinomial,
            "a multinomial has a model for each class; use `{other}`, or `fit_multinomial` and its kin"
        );
        Ok(each()?.swap_remove(0))
    }
}

/// What a call does with its request, once that is prepared.
type Work<'a, T> = &'a (dyn Fn(Request) -> Result<T> + Sync);

/// The outcomes by penalty, then by target or class.
fn fit(request: Request) -> Result<Vec<Outcome>> {
    match request.regression.dictionary.as_ref().filter(|dictionary| dictionary.is_infinite()) {
        Some(dictionary) => fit_infinite(request, dictionary),
        None => without_duplicates(request, fit_finite),
    }
}

/// Starts the threads, checks the request, takes offsets off the targets of squares, and makes the features of a
/// finite dictionary.
fn prepare<T: Send>(request: Request, work: Work<T>) -> Result<T> {
    let Some(threads) = request.regression.threads else { return prepare_here(request, work) };
    ensure!(threads > 0, "the number of threads is 0; it must be at least 1");
    let most = std::thread::available_parallelism().map_or(1, |cores| 4 * cores.get());
    let threads = threads.min(most);
    match rayon::ThreadPoolBuilder::new().num_threads(threads).build() {
        Ok(pool) => pool.install(|| prepare_here(request, work)),
        Err(error) => Err(Error::InvalidInput(format!("cannot start {threads} threads: {error}"))),
    }
}

fn prepare_here<T>(request: Request, work: Work<T>) -> Result<T> {
    request.grid().map_or(Ok(()), Grid::check)?;
    request.check_family()?;
    request.check_selection()?;
    let data = request.data;
    if !request.regression.family.is_gaussian() || data.offset().is_none() {
        return with_features(request, work);
    }
    data.check()?;
    let (Source::Rows(_, y) | Source::Partitions(_, y)) = &data.source else {
        return Err(Error::InvalidInput(
            "moments take no offsets; take them off the targets first".into(),
        ));
    };
    let (y, target_error) = less_offsets(data, y)?;
    let mut data = Data { target_error, ..data.clone() };
    if let Source::Rows(_, targets) | Source::Partitions(_, targets) = &mut data.source {
        *targets = (&y).into();
    }
    with_features(Request { data: &data, ..request }, work)
}

/// Does the work on the data's features, or on those that a dictionary makes of them.
fn with_features<T>(request: Request, work: Work<T>) -> Result<T> {
    let Some(dictionary) =
        request.regression.dictionary.as_ref().filter(|dictionary| !dictionary.is_infinite())
    else {
        return work(request);
    };
    let (inputs, y, layout) = request.data.lay_out(dictionary)?;
    let map = Arc::new(FeatureMap::new(layout)?);
    let features = map.evaluate(&inputs)?;
    let data = &request.data.expanded(&map, features.matrix(), y.clone());
    work(Request { data, ..request })
}
