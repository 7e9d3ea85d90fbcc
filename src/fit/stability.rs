//! Stability selection: the half-samples are folds of one call, whose paths end once enough has entered.

use super::cv::CrossValidation;
use super::data::Source;
use super::fold_losses::FoldLosses;
use super::grid::Grid;
use super::plan::Plan;
use super::request::Request;
use super::responses::responses;
use super::stability_fit::{Candidates, StabilityFit};
use super::stretches::{Stretch, StretchSolver};
use super::training::{Basis, Training, fold_labels};
use crate::dictionary::Dictionary;
use crate::error::{Result, check_positive, ensure};
use crate::matrix::{Point, Selection, Subset};
use crate::path::{Engine, Progress};
use crate::problem::Objective;

/// The rows of all the resamples, whose numbers are kept (2 GB).
const MOST_ROWS: usize = 1 << 28;

/// The settings of Meinshausen and Bühlmann's stability selection.
///
/// Each resample is half of the rows. Its path is followed until `q` of the `p` penalised features have entered, and those are its
/// selection. A group counts as one feature. If `π` is the share of the resamples that has to select a feature, then
///
/// ```text
/// expected false selections  ≤  q² / ((2π − 1)·p)
/// ```
///
/// That assumes that the rows are independent, that the features without an effect are exchangeable (each is as
/// likely to be selected as any other), and that the path is no worse than guessing. `q` is the largest that meets
/// [`false_selections`](Self::false_selections) at the [`cutoff`](Self::cutoff), and `π` is then lowered as far as the bound allows.
///
/// ```
/// use proxfit::{Data, Regression, Stability, ndarray::Array2};
///
/// let x = Array2::from_shape_fn((60, 12), |(i, k)| ((i * i + 1) as f64 * (k + 2) as f64).sin());
/// let y = &x.column(3) * 4.0 - &x.column(7) * 3.0;
/// let fit = Regression::default().select_stable(&Data::new(&x, &y), &Stability::default())?;
/// assert!(fit.converged());
/// assert!(fit.selected_features().contains(&3) && fit.selected_features().contains(&7));
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Stability {
    resamples: usize,
    false_selections: f64,
    cutoff: f64,
    seed: u64,
    pub(super) grid: Grid,
}

impl Default for Stability {
    /// 100 resamples, one false selection, a cutoff of 0.75 and the default [`Grid`].
    fn default() -> Self {
        Self { resamples: 100, false_selections: 1.0, cutoff: 0.75, seed: 0, grid: Grid::default() }
    }
}

impl Stability {
    /// The number of half-samples. They come in pairs that share no row, and each has half of every class.
    #[must_use]
    pub fn resamples(self, resamples: usize) -> Self {
        Self { resamples, ..self }
    }

    /// The limit on the expected number of false selections.
    #[must_use]
    pub fn false_selections(self, false_selections: f64) -> Self {
        Self { false_selections, ..self }
    }

    /// Above 0.5 and at most 1. A higher one lets each resample select more, and asks more of them to agree.
    #[must_use]
    pub fn cutoff(self, cutoff: f64) -> Self {
        Self { cutoff, ..self }
    }

    /// The seed of the resamples.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The values of `λ` that each path may go through. An automatic grid comes from all the rows.
    #[must_use]
    pub fn grid(self, grid: Grid) -> Self {
        Self { grid, ..self }
    }

    pub(super) fn run(&self, request: Request) -> Result<Vec<StabilityFit>> {
        self.check(request)?;
        let cv = CrossValidation::default().splits(self.half_samples(request)?);
        let request = Request { cv: Some(&cv), ..request };
        let training = Training::new(request)?;
        let terms = request.terms(training.outputs())?;
        let settings = &request.regression.settings;
        let check_cancelled = || settings.report(&Progress::default());
        // On the rows, all the resamples share one matrix.
        let (whole, folds) = FoldLosses::new(request, &training, Basis::Rows, &check_cancelled)?;
        let problems = request.problems(&whole, &terms);
        let candidates =
            Candidates::new(&problems[0], &request.groups()?[0], request.data.feature_labels());
        ensure!(
            candidates.count > 0,
            "stability selection needs features that a threshold or a group can hold at 0"
        );

        let count = candidates.count as f64;
        let selected_per_resample = (self.false_selections * (2.0 * self.cutoff - 1.0) * count)
            .sqrt()
            .floor()
            .clamp(1.0, count);
        let cutoff = 0.5
            + (0.5 * selected_per_resample * selected_per_resample
                / (self.false_selections * count))
                .max(f64::EPSILON);
        if cutoff > 1.0 {
            log::warn!(
                "with {count} to choose among, no selection is sure to have at most {} false ones",
                self.false_selections
            );
        }
        let selected_per_resample = selected_per_resample as usize;
        let plan = &Plan::new(request, &training, &problems)?;
        let engine = &mut Engine::new(settings, &training.workload(request))?;
        let has_enough = |_: Objective, point: &Point, _: [f64; 2]| {
            candidates.entered(point).len() >= selected_per_resample
        };
        let stretch = |(fold, path): (_, usize)| Stretch {
            is_far_enough: Some(&has_enough),
            ..Stretch::new(fold, path, &plan.paths[path].lambdas)
        };
        let stretches = Vec::from_iter(plan.pairs(false, plan.folds).map(stretch));
        let solved =
            StretchSolver { request, plan, terms: &terms, whole: &problems, folds, engine }
                .solve(&stretches)?;

        let targets = plan.paths.len();
        let of_target = |target: usize| {
            let paths = solved[target..].iter().step_by(targets).map(Vec::as_slice);
            let mut fit = candidates.count_selections(
                request.data,
                paths,
                (selected_per_resample, cutoff),
                engine,
            );
            let names =
                request.data.target_names.as_deref().filter(|_| !request.has_joint_targets());
            fit.target = names.map(|names| names[target].clone());
            fit
        };
        Ok((0..targets).map(of_target).collect())
    }

    fn check(&self, Request { regression, data, .. }: Request) -> Result<()> {
        let Self { resamples, cutoff, .. } = *self;
        ensure!(
            resamples >= 2,
            "stability selection needs at least 2 resamples, but has {resamples}"
        );
        ensure!(
            resamples.saturating_mul(data.rows().max(256)) <= MOST_ROWS,
            "{resamples} resamples are too many for {} rows",
            data.rows()
        );
        check_positive("the limit on false selections", self.false_selections)?;
        ensure!(
            0.5 < cutoff && cutoff <= 1.0,
            "the cutoff is {cutoff}; it must be above 0.5 and at most 1"
        );
        ensure!(
            matches!(data.source, Source::Rows(..)),
            "stability selection needs the rows in memory"
        );
        ensure!(
            !regression.dictionary.as_ref().is_some_and(Dictionary::is_infinite),
            "stability selection needs a finite dictionary"
        );
        ensure!(
            regression.gamma.is_none(),
            "relaxing a fit does not change its features, so stability selection takes no gamma"
        );
        Ok(())
    }

    /// The rows of each resample, with those of its partner.
    fn half_samples(
        &self,
        Request { regression, data, .. }: Request,
    ) -> Result<Vec<(Vec<usize>, Vec<usize>)>> {
        let weights = data.check()?;
        let all = Subset { rows: Selection::all(data.rows()), weights: weights.as_deref() };
        let labels = fold_labels(&responses(regression.family, data, all.weights)?, all);
        let mut rows: Vec<usize> = all.rows.iter().filter(|&row| all.weight(row) > 0.0).collect();
        ensure!(
            rows.len() >= 4,
            "stability selection needs at least 4 rows with weight, but has {} (n_samples={0})",
            rows.len()
        );
        let (mut rng, mut splits) = (fastrand::Rng::with_seed(self.seed), Vec::new());
        while splits.len() < self.resamples {
            rows.sort_by_cached_key(|&row| {
                (labels.as_ref().map(|labels| labels[row]), rng.u64(..))
            });
            let mut dealt = rows.clone();
            if rows.len() % 2 == 1 {
                dealt.remove(rng.u64(..rows.len() as u64) as usize);
            }
            let (first, second): (Vec<usize>, Vec<usize>) =
                dealt.as_chunks().0.iter().map(|&[first, second]| (first, second)).unzip();
            splits.extend([(first.clone(), second.clone()), (second, first)]);
        }
        splits.truncate(self.resamples);
        Ok(splits)
    }
}
