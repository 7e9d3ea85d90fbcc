//! All that one call asks for.

use super::consistency::Consistency;
use super::cv::CrossValidation;
use super::data::Data;
use super::grid::Grid;
use super::regression::Regression;
use crate::error::Result;
use crate::loss::Loss;
use crate::penalty::{Penalty, Term};
use crate::problem::Problem;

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
    /// The one `λ` that a schedule gives.
    Consistent(&'a Consistency),
}

impl<'a> Request<'a> {
    /// Each penalty, spelt out for each feature.
    pub fn terms(self) -> Result<Vec<Vec<Term<'a>>>> {
        let (features, labels) = (self.data.features(), self.data.feature_labels());
        self.penalties.iter().map(|penalty| penalty.terms(features, labels)).collect()
    }

    /// One for each penalty.
    pub fn problems<'l>(self, loss: &'l Loss<'l>, terms: &[Vec<Term<'l>>]) -> Vec<Problem<'l>> {
        terms.iter().map(|terms| Problem::new(loss, terms, self.regression.standardize)).collect()
    }
}
