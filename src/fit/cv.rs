//! The settings of a cross-validation.

use super::data::{Data, Source};
use super::folds::{Fold, Split};
use super::grid::Grid;
use crate::error::{Result, ensure};
use crate::loss::Measure;

/// More folds than could be solved.
const MOST_FOLDS: usize = 1 << 16;

/// The rolling folds times the rows. Each lists about half of those to train on (2 GB).
const MOST_LISTED_ROWS: usize = 1 << 29;

/// Which `λ` cross-validation chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// The one with the best mean score.
    #[default]
    Minimum,
    /// The largest whose mean score is within one standard error of the best, and there the largest `gamma`.
    OneStandardError,
}

/// How the rows are dealt to a number of folds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Splitting {
    /// At random.
    #[default]
    Random,
    /// Each fold holds out a run of neighbouring rows, as scikit-learn's `KFold` does.
    Blocks,
    /// Each holds out a run of rows, and trains only on those before it, as scikit-learn's `TimeSeriesSplit` does.
    Rolling,
}

/// The folds, the grid and the rule. The default is 10 seeded folds of equal size, the default
/// [`Grid`] and [`Rule::Minimum`].
///
/// Random folds share out each class evenly, and the events of a Cox model.
/// Each fold centres and scales on its own training rows. The grid comes from all the rows, and an automatic one
/// ends once the rest of it cannot win. A fold's fit is only as accurate as its score needs.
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
    splitting: Splitting,
    given: Option<Given>,
    pub(super) grid: Grid,
    pub(super) rule: Rule,
    pub(super) measure: Measure,
    pub(super) equal_folds: bool,
    pub(super) gammas: Option<Vec<f64>>,
    pub(super) warn_of_short_grid: bool,
    pub(super) whole_grid: bool,
    pub(super) keep_path: bool,
    pub(super) sketch_step: Option<usize>,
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
            splitting: Splitting::Random,
            given: None,
            grid: Grid::default(),
            rule: Rule::Minimum,
            measure: Measure::Deviance,
            equal_folds: false,
            gammas: None,
            warn_of_short_grid: true,
            whole_grid: false,
            keep_path: true,
            sketch_step: None,
        }
    }
}

impl CrossValidation {
    /// The number of folds.
    #[must_use]
    pub fn folds(self, folds: usize) -> Self {
        Self { folds, ..self }
    }

    /// How the rows are dealt to them. Rows in the order of time need blocks or rolling folds.
    #[must_use]
    pub fn splitting(self, splitting: Splitting) -> Self {
        Self { splitting, ..self }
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
    /// counts by the weight that it holds out, as in glmnet. The folds of a Cox deviance always count by their events.
    #[must_use]
    pub fn equal_folds(self, equal_folds: bool) -> Self {
        Self { equal_folds, ..self }
    }

    /// Whether to log a warning if the chosen `λ` is the last of a grid that [ends too soon](crate::CvFit::grid_ends_too_soon),
    /// as is done by default.
    #[must_use]
    pub fn warn_of_short_grid(self, warn_of_short_grid: bool) -> Self {
        Self { warn_of_short_grid, ..self }
    }

    /// The values of `λ` to compare.
    #[must_use]
    pub fn grid(self, grid: Grid) -> Self {
        Self { grid, ..self }
    }

    /// Whether to cross-validate all of an automatic grid, and not end it once the rest cannot win.
    #[must_use]
    pub fn whole_grid(self, whole_grid: bool) -> Self {
        Self { whole_grid, ..self }
    }

    /// Whether to fit all the rows at every `λ`, as is done by default. If not, [the path](crate::CvFit::path) has
    /// only the chosen model, which is faster. Relaxed fits always have their path.
    #[must_use]
    pub fn keep_path(self, keep_path: bool) -> Self {
        Self { keep_path, ..self }
    }

    /// Keeps no path, but a sketch of it for plots and tables, with a fit at every `step`-th value of `λ`.
    #[doc(hidden)]
    #[must_use]
    pub fn sketch_path(self, step: usize) -> Self {
        Self { keep_path: false, sketch_step: Some(step.max(1)), ..self }
    }

    /// [Relaxes](crate::Regression::relax) each fit, and chooses `gamma` together with `λ`, among glmnet's 0, 0.25,
    /// 0.5, 0.75 and 1. A blend is left out if its refit does not converge, in any fold or on all the rows.
    #[must_use]
    pub fn relax(self) -> Self {
        self.gammas([0.0, 0.25, 0.5, 0.75, 1.0])
    }

    /// The same among these values.
    #[must_use]
    pub fn gammas(self, gammas: impl IntoIterator<Item = f64>) -> Self {
        Self { gammas: Some(gammas.into_iter().collect()), ..self }
    }

    /// How to choose among the models.
    #[must_use]
    pub fn rule(self, rule: Rule) -> Self {
        Self { rule, ..self }
    }

    /// What is scored on the held-out rows.
    #[must_use]
    pub fn measure(self, measure: Measure) -> Self {
        Self { measure, ..self }
    }

    /// Random folds share out the rows of each of the `labels` evenly.
    pub(super) fn split(&self, data: &Data, labels: Option<Vec<usize>>) -> Result<Vec<Fold<'_>>> {
        let rows = data.rows();
        let folds = match (&data.source, &self.given) {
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
            (_, None) => self.deal(rows, labels)?,
        };
        Self::check_folds(folds.len())?;
        Ok(folds)
    }

    fn deal(&self, rows: usize, labels: Option<Vec<usize>>) -> Result<Vec<Fold<'_>>> {
        let (folds, random) = (self.folds, self.random_folds()?);
        ensure!(folds <= rows, "there are more folds ({folds}) than rows ({rows})");
        Ok(match (self.splitting, labels) {
            (Splitting::Random, None) => Fold::partition(random.take(rows)),
            (Splitting::Random, Some(labels)) => Fold::partition(self.stratified_folds(&labels)),
            (Splitting::Blocks, _) => Fold::blocks(folds, rows),
            (Splitting::Rolling, _) => {
                ensure!(folds < rows, "{folds} rolling folds need more than {rows} rows");
                ensure!(
                    folds.saturating_mul(rows) <= MOST_LISTED_ROWS,
                    "{folds} rolling folds are too many for {rows} rows"
                );
                Fold::rolling(folds, rows)
            }
        })
    }

    fn check_folds(folds: usize) -> Result<()> {
        ensure!(folds <= MOST_FOLDS, "there are {folds} folds; the limit is {MOST_FOLDS}");
        Ok(())
    }

    /// Shuffles the rows of each label, and deals them all to the folds in turn.
    fn stratified_folds(&self, labels: &[usize]) -> Vec<usize> {
        let mut rng = fastrand::Rng::with_seed(self.seed);
        let mut order: Vec<_> =
            labels.iter().enumerate().map(|(row, label)| (label, rng.u64(..), row)).collect();
        order.sort_unstable();
        let mut ids = vec![0; labels.len()];
        order.iter().enumerate().for_each(|(place, &(.., row))| ids[row] = place % self.folds);
        ids
    }

    /// The random fold of row 0, 1, 2 and so on, without end. Each run of as many rows as there are
    /// folds has one row in each, so rows can be dealt to [fold moments](crate::Data::from_fold_moments)
    /// before their number is known.
    pub fn random_folds(&self) -> Result<impl Iterator<Item = usize> + Send + use<>> {
        let folds = self.folds;
        ensure!(folds >= 2, "cross-validation needs at least 2 folds, but has {folds}");
        Self::check_folds(folds)?;
        let mut order: Vec<usize> = (0..folds).collect();
        let mut rng = fastrand::Rng::with_seed(self.seed);
        Ok((0..folds).cycle().map(move |place| {
            // Drawing `u64` gives the same folds on 32-bit machines.
            order.swap(place, rng.u64(place as u64..folds as u64) as usize);
            order[place]
        }))
    }
}
