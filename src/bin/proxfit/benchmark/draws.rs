//! Random matrices and targets for the workloads. They are the same on any number of threads.

use std::f64::consts::TAU;

use fastrand::Rng;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayViewMut1, Axis};
use rayon::prelude::*;
use sprs::{CsMat, TriMat};

/// The rows that one task draws or multiplies.
const TASK_ROWS: usize = 256;

/// By the method of Box and Muller.
pub(super) fn normal(rng: &mut Rng) -> f32 {
    ((-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()) as f32
}

/// Student's t with two degrees of freedom, by its quantile function.
pub(super) fn heavy_tailed(rng: &mut Rng) -> f32 {
    let level = rng.f64().max(f64::EPSILON);
    ((2.0 * level - 1.0) / (2.0 * level * (1.0 - level)).sqrt()) as f32
}

/// Changes each row of a matrix. `draw` also gets the row's index.
pub(super) fn for_each_row(
    rng: &mut Rng,
    matrix: &mut Array2<f32>,
    draw: impl Fn(&mut Rng, usize, ArrayViewMut1<f32>) + Sync,
) {
    let tasks = matrix.axis_chunks_iter_mut(Axis(0), TASK_ROWS).map(|rows| (rows, rng.fork()));
    Vec::from_iter(tasks).into_par_iter().enumerate().for_each(|(task, (mut rows, mut rng))| {
        for (index, row) in (task * TASK_ROWS..).zip(rows.rows_mut()) {
            draw(&mut rng, index, row);
        }
    });
}

pub(super) fn product(left: &Array2<f32>, right: &Array2<f32>) -> Array2<f32> {
    let mut result = Array2::zeros((left.nrows(), right.ncols()));
    let outputs = result.axis_chunks_iter_mut(Axis(0), TASK_ROWS);
    let tasks = Vec::from_iter(left.axis_chunks_iter(Axis(0), TASK_ROWS).zip(outputs));
    tasks
        .into_par_iter()
        .for_each(|(rows, mut out)| general_mat_mul(1.0, &rows, right, 0.0, &mut out));
    result
}

/// Standard Gaussian columns, each with this correlation with the next.
pub(super) fn correlated(rng: &mut Rng, shape: [usize; 2], correlation: f32) -> Array2<f32> {
    let (mut x, fresh) = (Array2::zeros(shape), (1.0 - correlation * correlation).sqrt());
    for_each_row(rng, &mut x, |rng, _, row| {
        let mut last = normal(rng);
        for value in row {
            last = correlation * last + fresh * normal(rng);
            *value = last;
        }
    });
    x
}

/// Gaussian columns with a mean variance of 1, whose covariance has eigenvalues in proportion to `1/k`
/// in a random basis.
pub(super) fn embeddings(rng: &mut Rng, [rows, columns]: [usize; 2]) -> Array2<f32> {
    let basis =
        faer::Mat::from_fn(columns, columns, |_, _| f64::from(normal(rng))).qr().compute_Q();
    let mean = (1..=columns).map(|k| 1.0 / k as f64).sum::<f64>() / columns as f64;
    let mixing = Array2::from_shape_fn([columns; 2], |(k, column)| {
        (basis[(column, k)] / (mean * (k + 1) as f64).sqrt()) as f32
    });
    product(&correlated(rng, [rows, columns], 0.0), &mixing)
}

pub(super) fn coin_flips(rng: &mut Rng, shape: [usize; 2]) -> Array2<f32> {
    Array2::from_shape_simple_fn(shape, || f32::from(rng.bool()))
}

/// Gaussian entries at random places, 40 in a column.
pub(super) fn sparse(rng: &mut Rng, [rows, columns]: [usize; 2]) -> CsMat<f64> {
    let mut entries = TriMat::new((rows, columns));
    for entry in 0..40 * columns {
        entries.add_triplet(rng.usize(..rows), entry % columns, f64::from(normal(rng)));
    }
    entries.to_csc()
}

/// Smooth spectra, which are each a sum of three bumps.
pub(super) fn spectra(rng: &mut Rng, [bands, materials]: [usize; 2]) -> Array2<f32> {
    let mut x = Array2::zeros((bands, materials));
    for bump in 0..3 * materials {
        let (height, centre) = (rng.f32(), rng.f32());
        for (band, value) in x.column_mut(bump % materials).indexed_iter_mut() {
            let distance = (band as f32 / bands as f32 - centre) / 0.08;
            *value += height * (-0.5 * distance * distance).exp();
        }
    }
    x
}

/// True coefficients, as features × targets. Each target has `count` effects, or fewer where two fall
/// on one feature.
pub(super) fn effects(
    rng: &mut Rng,
    [features, targets]: [usize; 2],
    count: usize,
    draw: fn(&mut Rng) -> f32,
) -> Array2<f32> {
    let mut truth = Array2::zeros((features, targets));
    for mut own in truth.columns_mut() {
        (0..count.max(1)).for_each(|_| own[rng.usize(..features)] = draw(rng));
    }
    truth
}

/// Each column gets a mean of 0 and a variance of 1.
pub(super) fn standardised(mut signals: Array2<f32>) -> Array2<f32> {
    let deviations = signals.std_axis(Axis(0), 0.0).mapv(|own| own.max(f32::MIN_POSITIVE));
    signals -= &signals.mean_axis(Axis(0)).unwrap_or_default();
    signals / deviations
}

/// Targets with a variance of 1. `ratio` gives each one's variance of the signal over that of the noise.
pub(super) fn with_noise(
    rng: &mut Rng,
    signals: Array2<f32>,
    ratio: impl Fn(usize) -> f32 + Sync,
) -> Array2<f32> {
    let mut y = standardised(signals);
    for_each_row(rng, &mut y, |rng, _, mut row| {
        for (target, value) in row.indexed_iter_mut() {
            *value = (ratio(target).sqrt() * *value + normal(rng)) / (1.0 + ratio(target)).sqrt();
        }
    });
    y
}
