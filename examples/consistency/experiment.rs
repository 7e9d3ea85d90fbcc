//! Consistent learning from all the Fourier waves, where the bounds exclude the true function.
//!
//! The inputs are uniform, so the waves are orthogonal. The best function within the bounds then has
//! the true coefficients, clamped, and Parseval's identity gives the L² error exactly.

use std::f64::consts::{SQRT_2, TAU};

use proxfit::ndarray::{Array1, Array2};
use proxfit::{Consistency, Data, Dictionary, Model, Penalty, Regression, Result};

/// The coefficients of `sin1`, `cos1`, `sin2` and so on.
const TRUTH: [f64; 6] = [1.6, -0.4, 0.0, 0.8, -1.5, 0.0];
const LOWER: f64 = -0.6;
const UPPER: f64 = 1.0;
const POWER: f64 = 1.5;

pub struct Trial {
    pub rows: usize,
    pub model: Model,
    /// `‖f − f_C‖` in L².
    pub function_error: f64,
    /// `‖u − u†‖_r`.
    pub coefficient_error: f64,
}

pub fn true_function(x: f64) -> f64 {
    series(TRUTH, x)
}

/// `f_C`.
pub fn constrained_target(x: f64) -> f64 {
    series(TRUTH.map(|value| value.clamp(LOWER, UPPER)), x)
}

fn frequency(feature: usize) -> f64 {
    (feature / 2 + 1) as f64
}

fn series(coefficients: [f64; 6], x: f64) -> f64 {
    let wave = |k: usize| [f64::sin, f64::cos][k % 2](TAU * frequency(k) * x);
    (0..6).map(|k| coefficients[k] * SQRT_2 * wave(k) / frequency(k)).sum()
}

/// The mean errors of several samples, with the fit to the first.
pub fn mean_trial(on: &Regression, rows: usize, samples: usize) -> Result<Trial> {
    let mut rng = fastrand::Rng::with_seed(rows as u64);
    let mut trials = (0..samples).map(|_| trial(on, rows, &mut rng)).collect::<Result<Vec<_>>>()?;
    let mean = |error: fn(&Trial) -> f64| trials.iter().map(error).sum::<f64>() / samples as f64;
    let (function_error, coefficient_error) =
        (mean(|at| at.function_error), mean(|at| at.coefficient_error));
    Ok(Trial { function_error, coefficient_error, ..trials.swap_remove(0) })
}

fn trial(on: &Regression, rows: usize, rng: &mut fastrand::Rng) -> Result<Trial> {
    let x = Array2::from_shape_simple_fn((rows, 1), || rng.f64());
    let y = x.column(0).mapv(|x| true_function(x) + 2.0 * rng.f64() - 1.0);

    let penalty = Penalty::lasso().eta(0.2).power(POWER).lower(LOWER).upper(UPPER);
    let waves = Dictionary::infinite_fourier(1.0).input_range(0.0, 1.0);
    // An exponent below r/4 also meets the condition for the coefficients.
    let schedule = Consistency::strong().lambda_scale(0.4).lambda_exponent(0.36);
    let regression = on.clone().penalty(penalty).dictionary(waves).fit_intercept(false);
    let model = regression.fit_consistent(&Data::new(&x, &y), &schedule)?;

    let target = |k: usize| TRUTH.get(k).map_or(0.0, |value| value.clamp(LOWER, UPPER));
    let errors = Array1::from_iter(model.coefficients().indexed_iter().map(|(k, u)| u - target(k)));
    let weighted = &errors / &Array1::from_shape_fn(errors.len(), frequency);
    let function_error = weighted.pow2().sum().sqrt();
    let coefficient_error = errors.abs().powf(POWER).sum().powf(1.0 / POWER);
    Ok(Trial { rows, model, function_error, coefficient_error })
}
