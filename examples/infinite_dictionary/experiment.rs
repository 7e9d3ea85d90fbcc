//! A function with jumps, learnt from all the Haar wavelets.

use proxfit::ndarray::{Array1, Array2};
use proxfit::{CrossValidation, Data, Dictionary, Grid, Model, Regression, Result};

/// The noise is uniform up to this size.
pub const NOISE: f64 = 0.5;

pub struct Study {
    pub x: Array2<f64>,
    pub y: Array1<f64>,
    /// The fit at the `λ` that cross-validation chose.
    pub model: Model,
    /// The root mean square distance from it to the true function.
    pub error: f64,
    /// Fits at that `λ` whose cap on features is too low.
    pub capped: Vec<Model>,
}

pub fn true_function(x: f64) -> f64 {
    let jumps = [(0.15, 2.0), (0.4, -3.0), (0.47, 1.5), (0.78, 1.0)];
    jumps.iter().filter(|(place, _)| x > *place).map(|(_, size)| size).sum()
}

pub fn study(on: &Regression, rows: usize) -> Result<Study> {
    let mut rng = fastrand::Rng::with_seed(2);
    let x = Array2::from_shape_simple_fn((rows, 1), || rng.f64());
    let y = x.column(0).mapv(|x| true_function(x) + NOISE * (2.0 * rng.f64() - 1.0));
    let data = Data::new(&x, &y);

    let wavelets = Dictionary::infinite_haar(0.7).input_range(0.0, 1.0);
    let cv = CrossValidation::default().folds(5).grid(Grid::default().count(12).min_ratio(2e-3));
    let model = on.clone().dictionary(wavelets.clone()).cross_validate(&data, &cv)?.model().clone();

    let grid = Array2::from_shape_fn((4000, 1), |(row, _)| (row as f64 + 0.5) / 4000.0);
    let errors = model.predict(&grid)? - grid.column(0).mapv(true_function);
    let error = (errors.pow2().sum() / errors.len() as f64).sqrt();

    let mut capped: Vec<Model> = Vec::new();
    for cap in (1..=16).map(|level| (1 << level) - 1) {
        let regression = on.clone().dictionary(wavelets.clone().max_features(cap));
        match regression.fit(&data, model.lambda())? {
            fit if fit.converged() => break,
            fit => capped.push(fit),
        }
    }
    drop(data);
    Ok(Study { x, y, model, error, capped })
}
