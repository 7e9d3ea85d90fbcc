//! Choosing `λ`, and the penalty, by cross-validation.

use ndarray::{Array2, ArrayView2};

use super::data::{Data, Source};
use super::folds::{Fold, Split};
use super::ledger::Outcome;
use super::model::Model;
use super::path::{Grid, PathFit};
use crate::error::{Result, ensure};
use crate::solve::Status;

/// More folds than could be solved, and few enough to shuffle.
const MOST_FOLDS: usize = 1 << 24;

/// Which `λ` cross-validation chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// The one with the least mean error.
    #[default]
    Minimum,
    /// The largest whose mean error is within one standard error of the least.
    OneStandardError,
}

/// The folds, the grid and the rule. The default is 10 seeded folds of equal size, the default
/// [`Grid`] and [`Rule::Minimum`].
///
/// Each fold centres and scales on its own training rows. The grid comes from all the rows.
///
/// ```
/// use proxfit::{CrossValidation, Data, Regression, Rule};
///
/// let x = proxfit::ndarray::Array2::from_shape_fn((30, 2), |(i, k)| ((i * (k + 2)) % 7) as f64);
/// let y = x.column(0).mapv(|x| 2.0 * x + 1.0);
/// let cv = CrossValidation::default().folds(5).rule(Rule::OneStandardError);
/// let fit = Regression::default().cross_validate(&Data::new(&x, &y), &cv)?;
/// assert!((fit.model().coefficients()[0] - 2.0).abs() < 0.01);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct CrossValidation {
    folds: usize,
    seed: u64,
    given: Option<Given>,
    pub(super) grid: Grid,
    rule: Rule,
    equal_folds: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Given {
    Ids(Vec<usize>),
    Splits(Vec<Split>),
}

impl Default for CrossValidation {
    fn default() -> Self {
        Self {
            folds: 10,
            seed: 0,
            given: None,
            grid: Grid::default(),
            rule: Rule::Minimum,
            equal_folds: false,
        }
    }
}

impl CrossValidation {
    /// The number of random folds.
    #[must_use]
    pub fn folds(self, folds: usize) -> Self {
        Self { folds, ..self }
    }

    /// The seed of the random folds.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The fold of each row, in place of random folds. Any numbers will do as labels.
    #[must_use]
    pub fn fold_ids(self, ids: impl IntoIterator<Item = usize>) -> Self {
        Self { given: Some(Given::Ids(ids.into_iter().collect())), ..self }
    }

    /// The training rows and the test rows of each fold, in place of random folds. They need not
    /// be a partition: a time series can train on its past alone. A row counts as often as it is
    /// listed. For [fold moments](Data::from_fold_moments), the indices are those of the parts.
    #[must_use]
    pub fn splits(self, splits: impl IntoIterator<Item = (Vec<usize>, Vec<usize>)>) -> Self {
        Self { given: Some(Given::Splits(splits.into_iter().map(Split::new).collect())), ..self }
    }

    /// Whether the folds count equally in the error curve, as in scikit-learn. By default each
    /// counts by the weight that it holds out, as in glmnet.
    #[must_use]
    pub fn equal_folds(self, equal_folds: bool) -> Self {
        Self { equal_folds, ..self }
    }

    /// The values of `λ` to compare.
    #[must_use]
    pub fn grid(self, grid: Grid) -> Self {
        Self { grid, ..self }
    }

    /// How to choose among them.
    #[must_use]
    pub fn rule(self, rule: Rule) -> Self {
        Self { rule, ..self }
    }

    pub(super) fn split(&self, data: &Data) -> Result<Vec<Fold<'_>>> {
        let rows = data.rows();
        Ok(match (&data.source, &self.given) {
            (Source::Moments(parts), Some(Given::Splits(splits))) => {
                Fold::of_splits(splits, parts.len(), "part")?
            }
            (Source::Moments(parts), _) => Fold::partition(0..parts.len()),
            (_, Some(Given::Splits(splits))) => {
                let mut folds = Fold::of_splits(splits, rows, "row")?;
                Fold::simplify(&mut folds, rows);
                folds
            }
            (_, Some(Given::Ids(ids))) => {
                ensure!(ids.len() == rows, "there are {} fold ids for {rows} rows", ids.len());
                Fold::partition(ids.iter().copied())
            }
            (_, None) => {
                let folds = self.folds;
                ensure!(folds <= rows, "there are more folds ({folds}) than rows ({rows})");
                Fold::partition(self.random_folds()?.take(rows))
            }
        })
    }

    /// The random fold of row 0, 1, 2 and so on, without end. Each run of as many rows as there are
    /// folds has one row in each, so rows can be dealt to [fold moments](crate::Data::from_fold_moments)
    /// before their number is known.
    pub fn random_folds(&self) -> Result<impl Iterator<Item = usize> + Send + use<>> {
        let folds = self.folds;
        ensure!(folds >= 2, "cross-validation needs at least 2 folds, but has {folds}");
        ensure!(folds <= MOST_FOLDS, "there are {folds} folds; the limit is {MOST_FOLDS}");
        let mut order: Vec<usize> = (0..folds).collect();
        let mut rng = fastrand::Rng::with_seed(self.seed);
        Ok((0..folds).cycle().map(move |place| {
            // Drawing `u64` gives the same folds on 32-bit machines.
            order.swap(place, rng.u64(place as u64..folds as u64) as usize);
            order[place]
        }))
    }
}

/// The error curve, and the path on all the rows.
#[derive(Clone, Debug, PartialEq)]
pub struct CvFit {
    path: PathFit,
    fold_errors: Array2<f64>,
    fold_statuses: Array2<Status>,
    fold_cause: Option<String>,
    needs_rows: bool,
    mean: Vec<f64>,
    std_error: Vec<f64>,
    /// Places in the grid.
    minimum: usize,
    within_error: usize,
    rule: Rule,
}

impl CvFit {
    pub(super) fn new(outcome: Outcome, cv: &CrossValidation) -> Self {
        let needs_rows = outcome.needs_rows();
        let Outcome { models, mut folds } = outcome;
        let fold_errors =
            Array2::from_shape_fn((folds.len(), models.len()), |(fold, at)| folds[fold].fits[at].0);
        folds.iter_mut().filter(|_| cv.equal_folds).for_each(|fold| fold.weight = 1.0);
        let total: f64 = folds.iter().map(|fold| fold.weight).sum();
        let average = |at: usize, of: &dyn Fn(f64) -> f64| {
            folds.iter().map(|fold| fold.weight / total * of(fold.fits[at].0)).sum::<f64>()
        };
        let places = 0..models.len();
        let mean: Vec<f64> = places.clone().map(|at| average(at, &|error| error)).collect();
        let spread = |at: usize| {
            // Errors are squares already, so their own squares are taken in units of the mean.
            let unit = mean[at].max(f64::MIN_POSITIVE);
            unit * (average(at, &|error| ((error - mean[at]) / unit).powi(2))
                / (folds.len() - 1).max(1) as f64)
                .sqrt()
        };
        let std_error: Vec<f64> = places.clone().map(spread).collect();
        let largest_within = |limit: f64| {
            let within = places.clone().rev().filter(|&at| mean[at] <= limit);
            within.max_by(|&a, &b| models[a].lambda().total_cmp(&models[b].lambda())).unwrap_or(0)
        };
        let minimum = largest_within(mean.iter().copied().fold(f64::INFINITY, f64::min));
        let within_error = largest_within(mean[minimum] + std_error[minimum]);
        let fold_statuses =
            Array2::from_shape_fn(fold_errors.dim(), |(fold, at)| folds[fold].fits[at].1);
        Self {
            path: PathFit::new(models),
            fold_errors,
            fold_statuses,
            fold_cause: folds.into_iter().find_map(|fold| fold.cause),
            needs_rows,
            mean,
            std_error,
            minimum,
            within_error,
            rule: cv.rule,
        }
    }

    /// The model on all the rows, at the `λ` that the rule chose.
    pub fn model(&self) -> &Model {
        &self.path.models()[self.chosen()]
    }

    /// The place of that `λ` in the grid.
    pub fn chosen(&self) -> usize {
        if self.rule == Rule::Minimum { self.minimum } else { self.within_error }
    }

    /// The models on all the rows, at every `λ`.
    pub fn path(&self) -> &PathFit {
        &self.path
    }

    /// The weighted squared error on held-out rows, at each `λ`.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The standard error of that mean, from the spread of the folds. With one fold it is 0.
    pub fn std_error(&self) -> &[f64] {
        &self.std_error
    }

    /// The error of each fold that has weight (a row) at each `λ` (a column).
    pub fn fold_errors(&self) -> ArrayView2<'_, f64> {
        self.fold_errors.view()
    }

    /// How each of those fits ended.
    pub fn fold_statuses(&self) -> ArrayView2<'_, Status> {
        self.fold_statuses.view()
    }

    /// The [cause](Model::cause) of the first of those fits that stalled.
    pub fn fold_cause(&self) -> Option<&str> {
        self.fold_cause.as_deref()
    }

    /// Whether any fit, in a fold or on all the rows, [needs the rows](Model::needs_rows).
    pub fn needs_rows(&self) -> bool {
        self.needs_rows
    }

    /// The `λ` of [`Rule::Minimum`].
    pub fn lambda_min(&self) -> f64 {
        self.path.models()[self.minimum].lambda()
    }

    /// The `λ` of [`Rule::OneStandardError`].
    pub fn lambda_1se(&self) -> f64 {
        self.path.models()[self.within_error].lambda()
    }

    /// How many of the folds' fits did not converge.
    pub fn unconverged_fold_fits(&self) -> usize {
        self.fold_statuses.iter().filter(|&&status| status != Status::Converged).count()
    }

    /// Whether the chosen model and every fit behind the error curve converged.
    pub fn converged(&self) -> bool {
        self.unconverged_fold_fits() == 0 && self.model().converged()
    }
}

/// The cross-validation of each of several penalties.
#[derive(Clone, Debug, PartialEq)]
pub struct SearchFit {
    fits: Vec<CvFit>,
}

impl SearchFit {
    pub(super) fn new(fits: Vec<CvFit>) -> Self {
        Self { fits }
    }

    /// One for each penalty, in their order.
    pub fn fits(&self) -> &[CvFit] {
        &self.fits
    }

    /// The place of the penalty whose curve reaches the least error.
    pub fn best_index(&self) -> usize {
        let least = |index: usize| self.fits[index].mean[self.fits[index].minimum];
        (0..self.fits.len()).min_by(|&a, &b| least(a).total_cmp(&least(b))).unwrap_or(0)
    }

    /// That penalty's cross-validation.
    pub fn best(&self) -> &CvFit {
        &self.fits[self.best_index()]
    }
}
