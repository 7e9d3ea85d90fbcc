//! The calls that gather a multinomial's classes into one model.

use ndarray::{Array2, ArrayView2};

use super::cv::CrossValidation;
use super::cv_fit::CvFit;
use super::data::Data;
use super::grid::Grid;
use super::path_fit::PathFit;
use super::regression::Regression;
use crate::error::Result;
use crate::loss::Family;
use crate::model::{Model, MultinomialModel};

/// The cross-validation of a multinomial.
#[derive(Clone, Debug, PartialEq)]
pub struct MultinomialCvFit {
    path: Vec<MultinomialModel>,
    curve: CvFit,
    held_out: Option<Array2<f64>>,
}

impl MultinomialCvFit {
    /// The model on all the rows, at the `λ` that the rule chose.
    pub fn model(&self) -> &MultinomialModel {
        self.curve.among(&self.path)
    }

    /// The models on all the rows, at every `λ`.
    pub fn path(&self) -> &[MultinomialModel] {
        &self.path
    }

    /// A column of [held-out linear predictors](CvFit::held_out_predictors) for each class.
    pub fn held_out_predictors(&self) -> Option<ArrayView2<'_, f64>> {
        self.held_out.as_ref().map(|own| own.view())
    }

    /// The error curve and how the folds' fits ended. Its own models are those of the first class.
    pub fn curve(&self) -> &CvFit {
        &self.curve
    }
}

impl Regression {
    /// Fits [`Family::Multinomial`] at one `λ`.
    pub fn fit_multinomial(&self, data: &Data, lambda: f64) -> Result<MultinomialModel> {
        Ok(self.path_multinomial(data, &Grid::of([lambda]))?.swap_remove(0))
    }

    /// The same at each `λ` of a grid.
    pub fn path_multinomial(&self, data: &Data, grid: &Grid) -> Result<Vec<MultinomialModel>> {
        gather(self.clone().family(Family::Multinomial).path_each(data, grid)?.iter())
    }

    /// The same, with `λ` chosen by cross-validation.
    pub fn cross_validate_multinomial(
        &self,
        data: &Data,
        cv: &CrossValidation,
    ) -> Result<MultinomialCvFit> {
        let mut classes = self.clone().family(Family::Multinomial).cross_validate_each(data, cv)?;
        Ok(MultinomialCvFit {
            held_out: CvFit::held_out_columns(&classes),
            path: gather(classes.iter().map(CvFit::path))?,
            curve: classes.swap_remove(0),
        })
    }
}

fn gather<'a>(classes: impl Iterator<Item = &'a PathFit>) -> Result<Vec<MultinomialModel>> {
    let models: Vec<Model> = classes.flat_map(PathFit::models).cloned().collect();
    MultinomialModel::gather(&models)
}
