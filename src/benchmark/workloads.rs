//! Smaller versions of the heavy workloads of `docs/performance.md`.

use std::f64::consts::TAU;

use fastrand::Rng;
use ndarray::{Array1, Array2, ShapeBuilder};
use sprs::{CsMat, TriMat};

use crate::error::Result;
use crate::fit::{CrossValidation, Data, Grid, Regression};
use crate::matrix::Matrix;
use crate::model::Model;
use crate::penalty::Penalty;

pub(super) struct Workload {
    pub name: &'static str,
    x: Features,
    y: Array2<f64>,
    penalty: Penalty,
    call: Call,
}

enum Features {
    Dense(Array2<f64>),
    Sparse(CsMat<f64>),
}

enum Call {
    /// Each target at this `λ`.
    Fits(f64),
    /// A path down to this share of `λ_max`.
    Path(f64),
    /// Five folds on ten values of `λ`, from 1 to 0.02.
    CrossValidation,
}

/// Their rows and columns are divided by `shrink`, and their targets by more.
pub(super) fn workloads(shrink: usize) -> Vec<Workload> {
    let rng = &mut Rng::with_seed(0);
    let mut workload =
        |name, [rows, columns, targets]: [usize; 3], correlation: Option<f64>, penalty, call| {
            let (rows, columns) = (rows / shrink, columns / shrink);
            let x = match correlation {
                Some(correlation) => Features::Dense(correlated(rng, rows, columns, correlation)),
                None => Features::Sparse(sparse(rng, rows, columns)),
            };
            let y = noisy_targets(rng, &x, columns, targets.div_ceil(shrink * shrink));
            Workload { name, x, y, penalty, call }
        };
    let mut all = vec![
        workload(
            "voxels",
            [1000, 3000, 128],
            Some(0.6),
            Penalty::lasso(),
            Call::Fits(0.06 * (shrink as f64).sqrt()),
        ),
        workload("bridge", [600, 1200, 1], Some(0.6), Penalty::bridge(1.5), Call::CrossValidation),
        workload(
            "correlated",
            [2000, 1000, 1],
            Some(0.95),
            Penalty::elastic_net(0.5),
            Call::Path(1e-3),
        ),
        workload("sparse", [10_000, 25_000, 1], None, Penalty::lasso(), Call::Path(2e-2)),
        workload("wide", [400, 12_000, 1], Some(0.6), Penalty::lasso(), Call::Path(2e-2)),
    ];
    all.insert(0, pixels(rng, 8192 / shrink.pow(3)));
    all
}

impl Workload {
    /// The rows, the columns and the targets.
    pub fn shape(&self) -> [usize; 3] {
        let columns = match &self.x {
            Features::Dense(x) => x.ncols(),
            Features::Sparse(x) => x.cols(),
        };
        [self.y.nrows(), columns, self.y.ncols()]
    }

    /// The models on all the rows, and whether every fit converged.
    pub fn fit(&self, regression: &Regression) -> Result<(Vec<Model>, bool)> {
        let x = match &self.x {
            Features::Dense(x) => Matrix::from(x),
            Features::Sparse(x) => Matrix::from(x),
        };
        let (data, regression) =
            (Data::new(x, &self.y), regression.clone().penalty(self.penalty.clone()));
        let models = match self.call {
            Call::Fits(lambda) => regression.fit_each(&data, lambda)?,
            Call::Path(ratio) => {
                regression.path(&data, &Grid::default().min_ratio(ratio))?.into_models()
            }
            Call::CrossValidation => {
                let grid = Grid::of(Array1::geomspace(1.0, 0.02, 10).expect("both are positive"));
                let fit = regression
                    .cross_validate(&data, &CrossValidation::default().folds(5).grid(grid))?;
                return Ok((fit.path().models().to_vec(), fit.converged()));
            }
        };
        let is_converged = models.iter().all(Model::converged);
        Ok((models, is_converged))
    }
}

/// By the method of Box and Muller.
fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()
}

/// Each column has this correlation with the next.
fn correlated(rng: &mut Rng, rows: usize, columns: usize, correlation: f64) -> Array2<f64> {
    let mut x = Array2::from_shape_simple_fn((rows, columns).f(), || normal(rng));
    let fresh = (1.0 - correlation * correlation).sqrt();
    x.accumulate_axis_inplace(ndarray::Axis(1), |last, next| {
        *next = correlation * last + fresh * *next
    });
    x
}

/// With 20 entries in a column.
fn sparse(rng: &mut Rng, rows: usize, columns: usize) -> CsMat<f64> {
    let mut entries = TriMat::new((rows, columns));
    for entry in 0..20 * columns {
        entries.add_triplet(rng.usize(..rows), entry % columns, normal(rng));
    }
    entries.to_csc()
}

/// Each has 40 features of its own, a signal of three times the noise's variance, and a variance of 1.
fn noisy_targets(rng: &mut Rng, x: &Features, columns: usize, targets: usize) -> Array2<f64> {
    let mut truth = Array2::zeros((columns, targets));
    for mut own in truth.columns_mut() {
        (0..40).for_each(|_| own[rng.usize(..columns)] = normal(rng));
    }
    let mut y = match x {
        Features::Dense(x) => x.dot(&truth),
        Features::Sparse(x) => x * &truth,
    };
    for mut own in y.columns_mut() {
        let deviation = own.std(0.0);
        own.mapv_inplace(|signal| 0.75_f64.sqrt() * signal / deviation + 0.5 * normal(rng));
    }
    y
}

/// Spectra that are each a mixture of 4 of 64 materials.
fn pixels(rng: &mut Rng, targets: usize) -> Workload {
    let (bands, materials) = (200, 64);
    let mut x = Array2::zeros((bands, materials));
    for bump in 0..3 * materials {
        let (height, centre) = (rng.f64(), rng.f64());
        for (band, value) in x.column_mut(bump % materials).indexed_iter_mut() {
            let distance = (band as f64 / bands as f64 - centre) / 0.08;
            *value += height * (-0.5 * distance * distance).exp();
        }
    }
    let mut shares = Array2::zeros((materials, targets));
    for mut own in shares.columns_mut() {
        (0..4).for_each(|_| own[rng.usize(..materials)] += rng.f64());
        own /= own.sum();
    }
    let y = x.dot(&shares).mapv(|signal: f64| signal + 0.01 * normal(rng));
    let penalty = Penalty::lasso().lower(0.0).upper(1.0);
    Workload { name: "pixels", x: Features::Dense(x), y, penalty, call: Call::Fits(1e-4) }
}
