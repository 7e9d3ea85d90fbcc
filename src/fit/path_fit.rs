//! The models along a path.

use ndarray::Array2;

use crate::error::Result;
use crate::matrix::Matrix;
use crate::model::{Model, predict_each};

/// A certified model for each `λ` of a [`Grid`](crate::Grid).
///
/// ```
/// use proxfit::{Data, Grid, Regression};
///
/// let (x, y) = (proxfit::ndarray::array![[1.0], [-1.0]], proxfit::ndarray::array![8.0, 2.0]);
/// let path = Regression::default().path(&Data::new(&x, &y), &Grid::default().count(5))?;
/// assert_eq!(path.lambdas()[0], 6.0);
/// assert_eq!(path.models()[0].coefficients()[0], 0.0);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct PathFit {
    models: Vec<Model>,
}

impl PathFit {
    pub(super) fn new(models: Vec<Model>) -> Self {
        Self { models }
    }

    /// The models, in the order of the grid.
    pub fn models(&self) -> &[Model] {
        &self.models
    }

    /// Takes the models out.
    pub fn into_models(self) -> Vec<Model> {
        self.models
    }

    /// The grid.
    pub fn lambdas(&self) -> Vec<f64> {
        self.models.iter().map(Model::lambda).collect()
    }

    /// Whether every model converged.
    pub fn converged(&self) -> bool {
        self.models.iter().all(Model::converged)
    }

    /// A column of predictions for each model.
    pub fn predict<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array2<f64>> {
        predict_each(&self.models, &x.into())
    }
}
