//! Checked data, and the losses of the whole and of each fold that are made from it.

use ndarray::Array2;
use rayon::prelude::*;

use super::data::{Data, Source};
use super::fold_moments::{FoldBatch, FoldMoments};
use super::folds::{Fold, is_partition};
use super::grid::Grid;
use super::request::Request;
use super::responses::{columns, responses};
use crate::design::Design;
use crate::error::{CancelCheck, Error, Labels, Result, ensure};
use crate::loss::{Deviance, Loss, Measure, Partitions, Response, RowSource};
use crate::matrix::{Matrix, Moments, Selection, Statistics, Storage, Subset, check_squares};
use crate::path::Workload;
use crate::penalty::Penalty;
use crate::proof::Cause;

pub(super) struct Training<'a> {
    pub data: &'a Data<'a>,
    stored: Option<(Box<dyn Storage + 'a>, Box<dyn Storage + 'a>)>,
    weights: Option<Vec<f64>>,
    centred: bool,
    is_joint: bool,
    /// One for each target, unless the loss is squares.
    pub responses: Vec<Response>,
    pub measure: Measure,
    /// The folds that hold out some weight, and that weight. For a Cox deviance only events count.
    pub folds: Vec<Fold<'a>>,
    pub fold_weights: Vec<f64>,
    /// The warning that the other folds are skipped.
    skipped_folds: Option<String>,
}

/// What the losses are made from, if the rows are at hand.
#[derive(Clone, Copy)]
pub(super) enum Basis {
    Rows,
    /// The moments of `batch` folds are formed at a time.
    Moments {
        batch: usize,
    },
}

impl Basis {
    pub const ALL_MOMENTS: Self = Self::Moments { batch: usize::MAX };

    /// The most folds to solve together.
    pub fn most_folds(self) -> usize {
        match self {
            Self::Rows => usize::MAX,
            Self::Moments { batch } => batch,
        }
    }
}

/// The features and the targets.
type Stored<'a> = (&'a dyn Storage, &'a dyn Storage);

/// The loss on all rows, and those of the folds, which are made as they are needed.
type Losses<'a> = (Loss<'a>, EachFold<'a>);
pub(super) type EachFold<'a> = Box<dyn Iterator<Item = Result<Loss<'a>>> + 'a>;

impl<'a> Training<'a> {
    pub fn new(request: Request<'a>) -> Result<Self> {
        let Request { regression, data, cv, .. } = request;
        let centred = regression.is_centred();
        let weights = data.check()?;
        let mut responses = responses(regression.family, data, weights.as_deref())?;
        for response in &mut responses {
            response.centre(&weights.clone().unwrap_or_else(|| vec![1.0; data.rows()]), centred);
        }
        let all = Subset { rows: Selection::all(data.rows()), weights: weights.as_deref() };
        let stored = match &data.source {
            Source::Rows(x, y) => Some((x.store(centred.then_some(all))?, y.store(None)?)),
            Source::Moments(_) | Source::Partitions(..) => None,
        };
        let weigh = |indices: &[usize]| -> f64 {
            match &data.source {
                Source::Rows(..) | Source::Partitions(..) => {
                    indices.iter().map(|&row| all.weight(row)).sum()
                }
                Source::Moments(parts) => indices.iter().map(|&part| parts[part].weight()).sum(),
            }
        };
        let mut folds =
            cv.map_or(Ok(Vec::new()), |cv| cv.split(data, fold_labels(&responses, all)))?;
        let untrained = |fold: &Fold| fold.train().is_some_and(|train| weigh(train) == 0.0);
        if let Some(index) = folds.iter().position(untrained) {
            return Err(Error::InvalidInput(format!(
                "split {index} has no training rows with weight"
            )));
        }
        let are_scored = cv.is_some() && !request.returns_folds();
        for response in responses.iter().filter(|_| are_scored) {
            Fold::keep_every_kind(&mut folds, response, all)?;
        }
        let (given, measure) = (folds.len(), request.measure());
        // A Cox deviance is a sum over the events, so a fold counts by those.
        let by_events =
            responses.first().filter(|own| own.family.is_cox() && measure == Measure::Deviance);
        let weigh_held_out = |fold: &Fold| match by_events {
            Some(cox) => fold
                .test
                .iter()
                .filter(|&&row| cox.survival.is_event(row))
                .map(|&row| all.weight(row))
                .sum(),
            None => weigh(&fold.test),
        };
        folds.retain(|fold| !are_scored || weigh_held_out(fold) > 0.0);
        let (used, needed) = (folds.len(), if is_partition(&folds) { 2 } else { 1 });
        let held_out = if by_events.is_some() { "events" } else { "weight" };
        ensure!(
            !are_scored || used >= needed,
            "cross-validation needs at least 2 folds with {held_out}, but has {used}"
        );
        let fold_weights = folds.iter().map(weigh_held_out).collect();
        let skipped_folds = (used < given).then(|| {
            format!("{} of the {given} folds have no {held_out} and are skipped", given - used)
        });
        Ok(Self {
            data,
            stored,
            weights,
            centred,
            is_joint: request.has_joint_targets(),
            responses,
            measure,
            folds,
            fold_weights,
            skipped_folds,
        })
    }

    /// The number of targets that are fitted apart. Joint targets count as one.
    pub fn targets(&self) -> usize {
        if self.is_joint { 1 } else { self.data.targets() }
    }

    /// The linear predictors of each of those.
    pub fn outputs(&self) -> usize {
        if self.is_joint {
            self.data.targets()
        } else {
            self.responses.first().map_or(1, Response::outputs)
        }
    }

    pub fn workload(&self, request: Request) -> Workload {
        let (features, family) = (self.data.features(), request.regression.family);
        let planned = request.penalties.len() * self.targets();
        let lambdas = request.grid().map_or(1, Grid::len);
        let is_scored = matches!(self.measure, Measure::Deviance)
            || (family.is_gaussian() && self.measure == Measure::Mse);
        let proved = match request
            .cv
            .filter(|_| is_scored && request.gammas().is_empty() && !request.returns_folds())
        {
            Some(cv) if !cv.keep_path => 1,
            Some(_) => lambdas,
            None => (self.folds.len() + 1) * lambdas,
        };
        let is_separable = !request.penalties.iter().any(Penalty::has_groups);
        let is_sum = family.is_gaussian() || (self.x().is_some() && !family.is_cox());
        Workload {
            features,
            paths: planned * (self.folds.len() + 1),
            lambdas,
            outputs: self.outputs(),
            proved: planned * proved,
            entries: self.x().map_or(features.saturating_mul(features), Storage::entries),
            needs_rows: !family.is_gaussian(),
            can_draft: is_sum && is_separable,
            is_sparse: self.x().is_some_and(|x| x.as_sparse().is_some()),
            has_function: request.penalties.iter().any(Penalty::has_function),
        }
    }

    pub fn warn_of_skipped_folds(&self) {
        if let Some(warning) = &self.skipped_folds {
            log::warn!("{warning}");
        }
    }

    /// The rows that have weight, or all that went into the user's moments.
    pub fn weighted_rows(&self) -> usize {
        let count = |weights: &Vec<f64>| weights.iter().filter(|&&weight| weight > 0.0).count();
        self.weights.as_ref().map_or(self.data.rows(), count)
    }

    /// The features, unless only their moments are known.
    pub fn x(&self) -> Option<&dyn Storage> {
        self.stored.as_ref().map(|(x, _)| &**x)
    }

    pub fn losses<'s>(
        &'s self,
        basis: Basis,
        standardized: bool,
        check: CancelCheck<'s>,
    ) -> Result<Losses<'s>> {
        let stored = self.stored.as_ref().map(|(x, y)| (&**x, &**y));
        let all = Selection::all(self.data.rows());
        let losses = match (stored, &self.data.source) {
            (Some(xy), _) if matches!(basis, Basis::Rows) => self.row_losses(xy),
            (Some(xy), _) if self.folds.is_empty() => {
                self.without_folds(self.moments_of(xy, all, check)?)
            }
            (Some(xy), _) if is_partition(&self.folds) => {
                self.batched_losses(xy, basis.most_folds(), check)?
            }
            (Some(xy), _) => {
                let whole = self.moments_of(xy, all, check)?;
                self.split_losses(whole, move |rows| self.counted_moments(xy, rows, check))
            }
            (None, Source::Moments(parts)) if !is_partition(&self.folds) => {
                let of =
                    |indices: &[usize]| Ok(self.merged(indices.iter().map(|&part| &parts[part])));
                self.split_losses(self.merged(parts.iter()), of)
            }
            (None, Source::Moments(parts)) => {
                let parts = parts.iter().filter(|part| part.weight() > 0.0);
                if self.folds.is_empty() {
                    self.without_folds(self.merged(parts))
                } else {
                    let all = FoldBatch { parts: parts.cloned().collect(), later: self.merged([]) };
                    self.moment_losses(all, std::iter::empty())
                }
            }
            (None, Source::Partitions(x, y)) => self.partition_losses(*x, y)?,
            (None, Source::Rows(..)) => unreachable!("rows are stored"),
        };
        let (whole, data) = (&losses.0, self.data);
        if let Some((x, y)) = stored {
            check_squares(x, &whole.features().features.variance, data.feature_labels())?;
            check_squares(y, &whole.targets.variance, data.target_labels())?;
        }
        check_underflow(&whole.features().features, data.feature_labels(), standardized)?;
        check_underflow(&whole.targets, data.target_labels(), true)?;
        for target in 0..self.responses.len() {
            let name = data.target_labels().of(target);
            ensure!(
                whole.null_loss(target).is_finite(),
                "the loss of {name} overflows with no features; rescale it or its offsets"
            );
        }
        let target_error = data.target_error;
        let finish = move |mut loss: Loss<'s>| {
            loss.target_error = target_error;
            if self.is_joint { loss.joined() } else { loss }
        };
        Ok((finish(losses.0), Box::new(losses.1.map(move |loss| loss.map(finish)))))
    }

    fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// The weight of every row, where each counts as often as it is listed.
    fn counted(&self, rows: &[usize]) -> Vec<f64> {
        let mut weights = vec![0.0; self.data.rows()];
        rows.iter().for_each(|&row| weights[row] += self.weight(row));
        weights
    }

    /// The weight of every row in training, which is all but the `test` rows by default, and the held-out
    /// rows with theirs.
    pub fn weigh(&self, train: Option<&[usize]>, test: &[usize]) -> (Vec<f64>, Vec<(usize, f64)>) {
        let rest = || {
            let mut weights = self.weights.clone().unwrap_or_else(|| vec![1.0; self.data.rows()]);
            test.iter().for_each(|&row| weights[row] = 0.0);
            weights
        };
        let held_out = test.iter().map(|&row| (row, self.weight(row))).collect();
        (train.map_or_else(rest, |train| self.counted(train)), held_out)
    }

    fn partition_losses<'s>(&'s self, x: &'s dyn Partitions, y: &Matrix) -> Result<Losses<'s>> {
        let targets = columns(y, self.data.target_labels())?;
        let targets =
            Array2::from_shape_fn((y.rows(), y.columns()), |(row, target)| targets[target][row]);
        let loss = move |train: Option<&[usize]>, test: &[usize]| {
            let (weights, held_out) = self.weigh(train, test);
            let moments = x.moments(targets.view(), &weights)?;
            if self.responses.is_empty() {
                let of_test =
                    (!test.is_empty()).then(|| x.moments(targets.view(), &self.counted(test)));
                return Ok(Loss::of_moments(moments, of_test.transpose()?, self.centred));
            }
            let source = RowSource::of_partitions(x, moments, &weights, self.centred);
            Ok(Loss::of_deviance(Deviance::new(
                source,
                &self.responses,
                &weights,
                (self.measure, &held_out),
            )))
        };
        Ok((
            loss(None, &[])?,
            Box::new(self.folds.iter().map(move |fold| loss(fold.train(), &fold.test))),
        ))
    }

    fn row_losses<'s>(&'s self, (x, y): Stored<'s>) -> Losses<'s> {
        let loss = move |train: Option<&[usize]>, test: &[usize]| {
            let (weights, held_out) = self.weigh(train, test);
            let has_rounded_features = self.data.feature_map.is_some();
            if self.responses.is_empty() {
                let mut loss =
                    Loss::of_rows((x, y), weights, (self.measure, held_out), self.centred);
                loss.design.has_rounded_features = has_rounded_features;
                return loss;
            }
            let (mut design, rows) = Design::of_rows(x, weights.clone(), self.centred);
            design.has_rounded_features = has_rounded_features;
            Loss::of_deviance(Deviance::new(
                (design, RowSource::InMemory(rows)),
                &self.responses,
                &weights,
                (self.measure, &held_out),
            ))
        };
        let folds = self.folds.iter().map(move |fold| Ok(loss(fold.train(), &fold.test)));
        (loss(None, &[]), Box::new(folds))
    }

    fn moments_of(&self, (x, y): Stored, rows: Selection, check: CancelCheck) -> Result<Moments> {
        Moments::of(x, y, Subset { rows, weights: self.weights.as_deref() }, false, check)
    }

    fn counted_moments(
        &self,
        (x, y): Stored,
        rows: &[usize],
        check: CancelCheck,
    ) -> Result<Moments> {
        let (weights, mut rows) = (self.counted(rows), rows.to_vec());
        rows.dedup();
        let subset = Subset { rows: rows.as_slice().into(), weights: Some(&weights) };
        Moments::of(x, y, subset, false, check)
    }

    fn merged<'m>(&self, parts: impl IntoIterator<Item = &'m Moments>) -> Moments {
        let mut sum = Moments::new(self.data.features(), self.data.targets());
        parts.into_iter().for_each(|part| sum.absorb(part));
        sum
    }

    fn split_losses<'s>(
        &'s self,
        whole: Moments,
        of: impl Fn(&[usize]) -> Result<Moments> + 's,
    ) -> Losses<'s> {
        let loss = move |fold: &Fold| {
            let (train, test) = (of(fold.train().unwrap_or_default())?, of(&fold.test)?);
            Ok(Loss::of_moments(train, Some(test), self.centred))
        };
        (Loss::of_moments(whole, None, self.centred), Box::new(self.folds.iter().map(loss)))
    }

    /// The later rows are summed again for each batch of folds, so that their folds take no memory yet.
    fn batched_losses<'s>(
        &'s self,
        xy: Stored<'s>,
        batch: usize,
        check: CancelCheck<'s>,
    ) -> Result<Losses<'s>> {
        let batch_from = move |first: usize| {
            let (folds, later) = self.folds[first..].split_at(batch.min(self.folds.len() - first));
            let of_fold = |fold: &Fold| self.moments_of(xy, (*fold.test).into(), check);
            let parts = folds.par_iter().map(of_fold).collect::<Result<_>>()?;
            let mut rows: Vec<usize> = later.iter().flat_map(|fold| &*fold.test).copied().collect();
            rows.sort_unstable();
            let later = match later {
                [] => self.merged([]),
                _ => self.moments_of(xy, rows.as_slice().into(), check)?,
            };
            Ok(FoldBatch { parts, later })
        };
        let rest = (0..self.folds.len()).step_by(batch).skip(1).map(batch_from);
        Ok(self.moment_losses(batch_from(0)?, rest))
    }

    fn moment_losses<'s>(
        &'s self,
        first: FoldBatch,
        rest: impl Iterator<Item = Result<FoldBatch>> + 's,
    ) -> Losses<'s> {
        let (whole, folds) = FoldMoments::new(first, rest);
        let loss = |(training, held_out)| Loss::of_moments(training, Some(held_out), self.centred);
        let folds = folds.map(move |moments| moments.map(loss));
        (Loss::of_moments(whole, None, self.centred), Box::new(folds))
    }

    fn without_folds(&self, whole: Moments) -> Losses<'_> {
        (Loss::of_moments(whole, None, self.centred), Box::new(std::iter::empty()))
    }
}

/// What random folds are stratified by. Rows with no weight have a label of their own.
pub(super) fn fold_labels(responses: &[Response], all: Subset) -> Option<Vec<usize>> {
    let [only] = responses else { return None };
    let label = |(row, label)| if all.weight(row) > 0.0 { label } else { usize::MAX };
    Some(only.fold_labels()?.into_iter().enumerate().map(label).collect())
}

/// Refuses values that are too small to square, or warns of them if their scale is kept.
fn check_underflow(statistics: &Statistics, labels: Labels, strict: bool) -> Result<()> {
    if let Some(&column) = statistics.underflows.first() {
        let cause = Cause::Underflow(column).describe(labels, false);
        ensure!(!strict, "{cause}; rescale it");
        log::warn!("{cause}; such columns count as constant");
    }
    Ok(())
}
