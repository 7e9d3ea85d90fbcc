//! All that one call asks for.

use std::sync::Arc;

use super::consistency::Consistency;
use super::cv::CrossValidation;
use super::data::Data;
use super::grid::Grid;
use super::regression::Regression;
use crate::dictionary::Dictionary;
use crate::error::{Result, ensure};
use crate::loss::{Loss, Measure};
use crate::path::UseMoments;
use crate::penalty::{Features, Group, Penalty, Term};
use crate::problem::Problem;

/// The coefficients of joint targets. A fit takes some 300 bytes for each.
const MOST_JOINT: usize = 1 << 26;

#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub regression: &'a Regression,
    pub data: &'a Data<'a>,
    pub penalties: &'a [Penalty],
    pub lambdas: Lambdas<'a>,
    pub cv: Option<&'a CrossValidation>,
}

#[derive(Clone, Copy)]
pub(super) enum Lambdas<'a> {
    Grid(&'a Grid),
    /// The grid of all the rows, for a call that returns the paths of its folds.
    OfFolds(&'a Grid),
    /// The one `λ` that a schedule gives.
    Consistent(&'a Consistency),
}

impl<'a> Request<'a> {
    pub fn grid(self) -> Option<&'a Grid> {
        match self.lambdas {
            Lambdas::Grid(grid) | Lambdas::OfFolds(grid) => Some(grid),
            Lambdas::Consistent(_) => None,
        }
    }

    /// Whether the call returns the paths of its folds, and does not score them.
    pub fn returns_folds(self) -> bool {
        matches!(self.lambdas, Lambdas::OfFolds(_))
    }

    pub fn measure(self) -> Measure {
        self.cv.map_or(Measure::Deviance, |cv| cv.measure)
    }

    /// The blends that each fit is relaxed to, if any.
    pub fn gammas(self) -> &'a [f64] {
        self.cv.and_then(|cv| cv.gammas.as_deref()).unwrap_or(self.regression.gamma.as_slice())
    }

    /// The fits at each `λ`: one for each blend, or one.
    pub fn blends(self) -> usize {
        self.gammas().len().max(1)
    }

    /// Whether several targets are the outputs of one fit.
    pub fn has_joint_targets(self) -> bool {
        self.penalties[0].is_joint() && self.data.targets() > 1
    }

    /// Refuses what groups and relaxed fits cannot do.
    pub fn check_selection(self) -> Result<()> {
        let Regression { family, dictionary, .. } = self.regression;
        let has_groups = self.penalties.iter().any(Penalty::has_groups);
        let is_infinite = dictionary.as_ref().is_some_and(Dictionary::is_infinite);
        let is_scheduled = matches!(self.lambdas, Lambdas::Consistent(_));
        for (is_asked, what) in
            [(has_groups, "groups"), (!self.gammas().is_empty(), "relaxed fits")]
        {
            ensure!(!(is_asked && is_infinite), "{what} need a finite dictionary");
            ensure!(!(is_asked && is_scheduled), "a consistency schedule does not cover {what}");
        }
        ensure!(
            self.cv.is_none_or(|cv| cv.gammas.as_ref().is_none_or(|own| !own.is_empty())),
            "there are no values of gamma"
        );
        for gamma in self.gammas() {
            ensure!((0.0..=1.0).contains(gamma), "gamma is {gamma}; it must be from 0 to 1");
        }
        let (targets, features) = (self.data.targets(), self.data.features());
        if self.has_joint_targets() {
            ensure!(
                family.is_gaussian(),
                "joint targets belong to least squares, and not to the {family} family"
            );
            ensure!(
                targets.saturating_mul(features) <= MOST_JOINT,
                "{targets} joint targets are too many for {features} features"
            );
        }
        Ok(())
    }

    /// Refuses what only squares can do, and a measure that the family lacks.
    pub fn check_family(self) -> Result<()> {
        let Regression { family, dictionary, use_moments, settings, .. } = self.regression;
        let measure = self.measure();
        ensure!(measure.suits(*family), "the {family} family has no measure {}", measure.name());
        let only_squares = [
            (matches!(self.lambdas, Lambdas::Consistent(_)), "a consistency schedule"),
            (dictionary.as_ref().is_some_and(Dictionary::is_infinite), "an infinite dictionary"),
            (*use_moments == UseMoments::Always, "fitting from moments"),
            (settings.schedule.xi.is_some(), "a step schedule with error weights"),
        ];
        for (is_asked, feature) in only_squares {
            ensure!(
                !is_asked || family.is_gaussian(),
                "{feature} belongs to least squares, and not to the {family} family"
            );
        }
        Ok(())
    }

    /// Each penalty, spelt out for a fit with this number of `outputs`.
    pub fn terms(self, outputs: usize) -> Result<Vec<Vec<Term<'a>>>> {
        self.for_each_penalty(|penalty, features| penalty.terms(features, outputs))
    }

    /// Each penalty's groups that have a label or a weight of their own.
    pub fn groups(self) -> Result<Vec<Arc<[Group]>>> {
        self.for_each_penalty(|penalty, features| Ok(penalty.resolved_groups(features)?.into()))
    }

    fn for_each_penalty<T>(
        self,
        each: impl Fn(&'a Penalty, Features) -> Result<T>,
    ) -> Result<Vec<T>> {
        let map = self.data.feature_map.as_deref();
        let inputs_of = |feature: usize| map.map_or(Vec::new(), |map| map.inputs_of(feature));
        let features = Features {
            count: self.data.features(),
            labels: self.data.feature_labels(),
            inputs: map.map(|map| (map.ranges().len(), &inputs_of as _)),
        };
        self.penalties.iter().map(|penalty| each(penalty, features)).collect()
    }

    /// One for each penalty.
    pub fn problems<'l>(self, loss: &'l Loss<'l>, terms: &[Vec<Term<'l>>]) -> Vec<Problem<'l>> {
        terms.iter().map(|terms| Problem::new(loss, terms, self.regression.standardize)).collect()
    }
}
