//! The data of a fit, as the user hands it over.

use std::sync::Arc;

use ndarray::{ArrayView1, Ix1};

use crate::dictionary::{Dictionary, FeatureMap, Inputs, Layout};
use crate::error::{Error, Labels, Result, ensure};
use crate::loss::Partitions;
use crate::matrix::{Matrix, Moments, Targets, View, check_rows, check_weights};
use crate::model::Offset;
use crate::proof::Cause;

/// A fit takes some 300 bytes for each, and a failed allocation would end the process.
const MOST_FEATURES: usize = 1 << 28;

/// Borrowed features and targets, with optional weights and names.
///
/// ```
/// let (x, y) = (proxfit::ndarray::array![[1.0], [2.0]], [3.0, 5.0]);
/// let data = proxfit::Data::new(&x, &y[..]).weights(&[2.0, 1.0]).feature_names(["dose"]);
/// ```
#[derive(Clone, Debug)]
pub struct Data<'a> {
    pub(super) source: Source<'a>,
    pub(super) weights: Option<View<'a, f64, Ix1>>,
    pub(super) feature_names: Option<Arc<[String]>>,
    pub(super) target_names: Option<Arc<[String]>>,
    /// What made the features, if a dictionary did.
    pub(super) feature_map: Option<Arc<FeatureMap>>,
    pub(super) class_names: Option<Arc<[String]>>,
    pub(super) offsets: Option<Matrix<'a>>,
    pub(super) exposures: Option<Matrix<'a>>,
    /// The most that a target of squares was rounded by, when its offset was taken off.
    pub(super) target_error: f64,
    pub(super) events: Option<Arc<[bool]>>,
    pub(super) starts: Option<View<'a, f64, Ix1>>,
    pub(super) strata: Option<Arc<[String]>>,
    /// The user's columns that were left out, as they repeat others.
    pub(super) duplicates: usize,
    /// Some of the rows that went into moments, and the part that each is in.
    pub(super) sample: Option<(Matrix<'a>, &'a [usize])>,
}

#[derive(Clone, Debug)]
pub(super) enum Source<'a> {
    Rows(Matrix<'a>, Matrix<'a>),
    Moments(&'a [Moments]),
    /// The features are elsewhere, and the targets here.
    Partitions(&'a dyn Partitions, Matrix<'a>),
}

impl<'a> Data<'a> {
    /// Features and targets, each with one row a sample.
    pub fn new(x: impl Into<Matrix<'a>>, y: impl Into<Targets<'a>>) -> Self {
        Self::of(Source::Rows(x.into(), y.into().0))
    }

    /// Rows that were reduced to their moments.
    pub fn from_moments(moments: &'a Moments) -> Self {
        Self::from_fold_moments(std::slice::from_ref(moments))
    }

    /// Rows that were reduced to moments in several parts. Cross-validation takes these as its folds.
    pub fn from_fold_moments(folds: &'a [Moments]) -> Self {
        Self::of(Source::Moments(folds))
    }

    /// Some of those rows, and the part that each is in. Cross-validation gives them held-out predictions.
    #[doc(hidden)]
    #[must_use]
    pub fn sample(self, x: impl Into<Matrix<'a>>, parts: &'a [usize]) -> Self {
        Self { sample: Some((x.into(), parts)), ..self }
    }

    #[doc(hidden)]
    pub fn from_partitions(x: &'a dyn Partitions, y: impl Into<Targets<'a>>) -> Self {
        Self::of(Source::Partitions(x, y.into().0))
    }

    fn of(source: Source<'a>) -> Self {
        Self {
            source,
            weights: None,
            feature_names: None,
            target_names: None,
            feature_map: None,
            class_names: None,
            offsets: None,
            exposures: None,
            target_error: 0.0,
            events: None,
            starts: None,
            strata: None,
            duplicates: 0,
            sample: None,
        }
    }

    /// A weight of at least 0 for each row. Only their ratios matter.
    #[must_use]
    pub fn weights(self, weights: impl Into<ArrayView1<'a, f64>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    /// Names for error messages and for the model.
    #[must_use]
    pub fn feature_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { feature_names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Names for error messages and for the models.
    #[must_use]
    pub fn target_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { target_names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Names for a classifier's classes. The target then holds the place of each row's class among them.
    #[must_use]
    pub fn class_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { class_names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// What is added to the linear predictor of each row: one column for all, or one for each target
    /// or class.
    #[must_use]
    pub fn offsets(self, offsets: impl Into<Targets<'a>>) -> Self {
        Self { offsets: Some(offsets.into().0), ..self }
    }

    /// Values above 0, whose logarithms are the [`offsets`](Self::offsets).
    #[must_use]
    pub fn exposures(self, exposures: impl Into<Targets<'a>>) -> Self {
        Self { exposures: Some(exposures.into().0), ..self }
    }

    /// For a Cox model, whether each row ends with an event or is censored. By default all have one.
    #[must_use]
    pub fn events(self, events: impl IntoIterator<Item = bool>) -> Self {
        Self { events: Some(events.into_iter().collect()), ..self }
    }

    /// For a Cox model, the time after which each row is at risk. The target is the time at which it stops.
    #[must_use]
    pub fn starts(self, starts: impl Into<ArrayView1<'a, f64>>) -> Self {
        Self { starts: Some(starts.into()), ..self }
    }

    /// For a Cox model, a label for each row. Rows with one label share a baseline hazard.
    #[must_use]
    pub fn strata(self, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { strata: Some(labels.into_iter().map(|label| label.to_string()).collect()), ..self }
    }

    pub(super) fn offset(&self) -> Option<Offset> {
        self.exposures
            .as_ref()
            .map(|_| Offset::Exposure)
            .or(self.offsets.as_ref().map(|_| Offset::Offset))
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        match &self.source {
            Source::Rows(x, _) => x.rows(),
            Source::Partitions(x, _) => x.lengths().iter().sum(),
            Source::Moments(parts) => parts.iter().map(Moments::rows).sum(),
        }
    }

    /// The number of features.
    pub fn features(&self) -> usize {
        match &self.source {
            Source::Rows(x, _) => x.columns(),
            Source::Partitions(x, _) => x.features(),
            Source::Moments(parts) => parts.first().map_or(0, Moments::features),
        }
    }

    /// The number of targets.
    pub fn targets(&self) -> usize {
        match &self.source {
            Source::Rows(_, y) | Source::Partitions(_, y) => y.columns(),
            Source::Moments(parts) => parts.first().map_or(0, Moments::targets),
        }
    }

    /// The columns as a dictionary's inputs, the targets, and the dictionary on those inputs.
    pub(super) fn lay_out(
        &self,
        dictionary: &Dictionary,
    ) -> Result<(Inputs<'_>, &Matrix<'a>, Layout)> {
        let weights = self.check()?;
        let Source::Rows(x, y) = &self.source else {
            return Err(Error::InvalidInput(
                "a dictionary needs the rows, not their moments".into(),
            ));
        };
        let inputs = Inputs::new(x, self.feature_names.as_deref())?;
        let layout = dictionary.layout(&inputs, weights.as_deref())?;
        Ok((inputs, y, layout))
    }

    /// The same rows, with the features that a dictionary made of them.
    pub(super) fn expanded(&self, map: &Arc<FeatureMap>, x: Matrix<'a>, y: Matrix<'a>) -> Self {
        let (feature_names, feature_map) = (Some(map.names.clone()), Some(map.clone()));
        Self { source: Source::Rows(x, y), feature_names, feature_map, ..self.clone() }
    }

    /// Whether the features are the first of an infinite dictionary.
    pub(super) fn is_truncation(&self) -> bool {
        self.feature_map.as_ref().is_some_and(|map| map.is_infinite())
    }

    pub(super) fn describe(&self, cause: &Cause) -> String {
        cause.describe(self.feature_labels(), !matches!(self.source, Source::Rows(..)))
    }

    pub(super) fn feature_labels(&self) -> Labels<'_> {
        Labels { names: self.feature_names.as_deref(), ..Labels::FEATURES }
    }

    pub(super) fn target_labels(&self) -> Labels<'_> {
        Labels { names: self.target_names.as_deref(), ..Labels::TARGETS }
    }

    /// Checks the shapes and the weights, and returns the weights with the largest scaled to about 1.
    pub(super) fn check(&self) -> Result<Option<Vec<f64>>> {
        let features = self.features();
        ensure!(
            features <= MOST_FEATURES,
            "the data has {features} features; the limit is {MOST_FEATURES}"
        );
        match &self.source {
            Source::Rows(x, y) => check_rows(x, y)?,
            Source::Partitions(_, y) => {
                let (targets, rows) = (y.rows(), self.rows());
                ensure!(targets == rows, "there are {targets} targets for {rows} rows");
            }
            Source::Moments(parts) => {
                parts
                    .iter()
                    .try_for_each(|part| part.check_shape(self.features(), self.targets()))?;
                ensure!(
                    self.weights.is_none(),
                    "moments take no weights; give them to `Moments::add_weighted`"
                );
                ensure!(
                    self.rows() == 0 || parts.iter().any(|part| part.weight() > 0.0),
                    "all weights are zero"
                );
            }
        }
        ensure!(self.rows() > 0, "the data has no rows");
        ensure!(self.features() > 0, "the data has no features");
        ensure!(self.targets() > 0, "the data has no targets");
        for (labels, count) in
            [(self.feature_labels(), self.features()), (self.target_labels(), self.targets())]
        {
            let given = labels.names.map_or(count, <[String]>::len);
            ensure!(given == count, "there are {given} {0} names for {count} {0}s", labels.noun);
        }
        let Some(mut weights) = self.weights.map(|weights| weights.to_vec()) else {
            return Ok(None);
        };
        check_weights(&weights, self.rows())?;
        let largest = weights.iter().copied().fold(0.0, f64::max);
        ensure!(largest > 0.0, "all weights are zero");
        // A power of two changes no digit of them.
        let unit = largest.log2().floor().min(1023.0).exp2();
        weights.iter_mut().for_each(|weight| *weight /= unit);
        Ok(Some(weights))
    }
}
