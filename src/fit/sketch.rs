//! The nonzeros along a path, for plots and tables.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::Model;

/// The path of one target or class. Its fits need not be proved at the tolerance, so they are no models.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sketch {
    /// In the order of the grid.
    pub fits: Vec<SketchedFit>,
    /// The names of the features, if they have any.
    pub names: Option<Arc<[String]>>,
}

/// One fit of a [`Sketch`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SketchedFit {
    /// The strength of its penalty.
    pub lambda: f64,
    /// Each feature that it uses, with its coefficient times its standard deviation.
    pub nonzeros: Vec<(usize, f64)>,
    /// Whether it reached its own tolerance.
    pub has_converged: bool,
}

impl Sketch {
    /// The sketch of models over the same features.
    pub fn of(models: &[Model]) -> Self {
        let names = models.first().and_then(|model| model.feature_names.clone());
        Self { fits: models.iter().map(SketchedFit::of).collect(), names }
    }
}

impl SketchedFit {
    pub(super) fn of(model: &Model) -> Self {
        let signed = |(k, size): (usize, f64)| (k, size.copysign(model.coefficients[k]));
        let nonzeros = model.importances().into_iter().map(signed).collect();
        Self { lambda: model.lambda(), nonzeros, has_converged: model.converged() }
    }
}
