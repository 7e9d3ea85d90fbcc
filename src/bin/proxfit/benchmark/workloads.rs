//! The workloads of `docs/performance.md` on which a GPU is measured, at any size.

use fastrand::Rng;
use ndarray::{Array1, Array2, Axis, ShapeBuilder};
use proxfit::{
    CrossValidation, Data, Error, Family, Grid, Matrix, Model, PathFit, Penalty, Regression, Result,
};
use serde::Serialize;
use sprs::CsMat;

use super::draws::{self, effects, normal, product, with_noise};

/// Seven that are many fits each, and then three single paths.
pub const WORKLOADS: [&str; 10] = [
    "pixels",
    "voxels",
    "bridge",
    "encoding",
    "datamodels",
    "probe",
    "logistic-cv",
    "correlated",
    "sparse",
    "wide",
];

/// A size is a multiple of a workload's usual work. At this one, some take 20 GB on the host.
const LARGEST_SIZE: f64 = 100.0;

pub(super) struct Workload {
    pub x: Features,
    pub y: Array2<f32>,
    pub job: Job,
}

pub(super) enum Features {
    /// By rows, with an intercept, standardising and the default tolerance, as users call it.
    F32(Array2<f32>),
    /// By columns, with none of those and a tolerance of 1e-6, as beside the CPU's peers.
    F64(Array2<f64>),
    /// Likewise.
    Sparse(CsMat<f64>),
}

/// What is fitted. Every feature has the penalty `l1·|u| + eta·|u|^power`.
#[derive(Clone, Serialize)]
pub(super) struct Job {
    #[serde(skip)]
    pub family: Family,
    l1: f64,
    eta: f64,
    power: f64,
    bounds: Option<[f64; 2]>,
    #[serde(skip)]
    grid: Grid,
    /// Row `i` is in fold `i % folds`.
    folds: Option<usize>,
}

/// The models on all the rows, and any cross-validated errors, each by target and then by `λ`.
pub(super) struct Answer {
    pub models: Vec<Model>,
    pub errors: Vec<f64>,
    pub is_converged: bool,
}

impl Job {
    fn lasso(grid: Grid) -> Self {
        let family = Family::Gaussian;
        Self { family, l1: 1.0, eta: 0.0, power: 2.0, bounds: None, grid, folds: None }
    }

    fn elastic_net(l1: f64, grid: Grid) -> Self {
        Self { l1, eta: 0.5 * (1.0 - l1), ..Self::lasso(grid) }
    }

    fn penalty(&self) -> Penalty {
        let penalty = Penalty::lasso().threshold(-self.l1, self.l1).eta(self.eta).power(self.power);
        self.bounds.iter().fold(penalty, |all, &[lower, upper]| all.lower(lower).upper(upper))
    }
}

fn log_grid(first: f64, last: f64, count: usize) -> Grid {
    Grid::of(Array1::geomspace(first, last, count).expect("both are positive"))
}

/// The rows, the columns and the targets at a size. Below 1 they shrink alike. Above it, the work
/// grows in the targets if there are several, and otherwise in the longer side of the matrix.
fn scaled(mut shape: [usize; 3], size: f64) -> [usize; 3] {
    let times = |length: usize, factor: f64| (length as f64 * factor).ceil() as usize;
    if size < 1.0 {
        return shape.map(|length| times(length, size.cbrt()));
    }
    let axis = if shape[2] > 1 { 2 } else { usize::from(shape[1] > shape[0]) };
    shape[axis] = times(shape[axis], size);
    shape
}

impl Workload {
    pub fn new(name: &str, size: f64) -> Result<Self> {
        if !(1e-4..=LARGEST_SIZE).contains(&size) {
            return Err(Error::InvalidInput(format!(
                "the size is {size}; it must be from 0.0001 to {LARGEST_SIZE}"
            )));
        }
        let rng = &mut Rng::with_seed(0);
        let path_to = |ratio| Grid::default().min_ratio(ratio);
        Ok(match name {
            "pixels" => pixels(rng, (20_000.0 * size).ceil() as usize),
            "voxels" => {
                let shape = scaled([2000, 6000, 512], size);
                let job = Job::lasso(Grid::of([0.04 * (2000.0 / shape[0] as f64).sqrt()]));
                gaussian_columns(rng, shape, 0.6, 40, job)
            }
            "bridge" => {
                let lasso = Job::lasso(log_grid(1.0, 0.02, 10));
                let job = Job { l1: 0.0, eta: 1.0, power: 1.5, folds: Some(5), ..lasso };
                gaussian_columns(rng, scaled([2000, 4000, 1], size), 0.6, 400, job)
            }
            "encoding" => encoding(rng, scaled([1200, 2000, 64], size)),
            "datamodels" => datamodels(rng, scaled([20_000, 1000, 256], size)),
            "probe" => probe(rng, scaled([10_000, 256, 1], size), scaled([40; 3], size)[0].max(3)),
            "logistic-cv" => logistic_cv(rng, scaled([30_000, 500, 1], size)),
            "correlated" => {
                let job = Job::elastic_net(0.5, path_to(1e-3));
                gaussian_columns(rng, scaled([4000, 2000, 1], size), 0.95, 200, job)
            }
            "sparse" => sparse(rng, scaled([20_000, 50_000, 1], size), Job::lasso(path_to(2e-2))),
            "wide" => {
                let job = Job::lasso(path_to(1e-2));
                gaussian_columns(rng, scaled([500, 20_000, 1], size), 0.6, 50, job)
            }
            _ => return Err(Error::InvalidInput(format!("there is no workload {name:?}"))),
        })
    }

    fn matrix(&self) -> Matrix<'_> {
        match &self.x {
            Features::F32(x) => x.into(),
            Features::F64(x) => x.into(),
            Features::Sparse(x) => x.into(),
        }
    }

    /// The rows, the columns and the targets.
    pub fn shape(&self) -> [usize; 3] {
        [self.y.nrows(), self.matrix().columns(), self.y.ncols()]
    }

    /// Whether it has an intercept and standardising.
    pub fn has_defaults(&self) -> bool {
        matches!(self.x, Features::F32(_))
    }

    pub fn regression(&self) -> Regression {
        let regression = Regression::new(self.job.penalty()).family(self.job.family);
        let regression =
            regression.fit_intercept(self.has_defaults()).standardize(self.has_defaults());
        if self.has_defaults() { regression } else { regression.tol(1e-6) }
    }

    pub fn fit(&self, regression: &Regression) -> Result<Answer> {
        let (data, Job { grid, folds, .. }) = (Data::new(self.matrix(), &self.y), &self.job);
        let Some(folds) = folds else {
            let paths = regression.path_each(&data, grid)?;
            let models = Vec::from_iter(paths.into_iter().flat_map(PathFit::into_models));
            let is_converged = models.iter().all(Model::converged);
            return Ok(Answer { models, errors: Vec::new(), is_converged });
        };
        let cv = CrossValidation::default().fold_ids((0..data.rows()).map(|row| row % folds));
        let cv = cv.grid(grid.clone()).warn_of_short_grid(false);
        let mut answer = Answer { models: Vec::new(), errors: Vec::new(), is_converged: true };
        for fit in regression.cross_validate_each(&data, &cv)? {
            answer.models.extend_from_slice(fit.path().models());
            answer.errors.extend(fit.mean());
            answer.is_converged &= fit.converged();
        }
        Ok(answer)
    }
}

fn by_columns(x: &Array2<f32>) -> Features {
    Features::F64(Array2::from_shape_fn(x.dim().f(), |place| f64::from(x[place])))
}

/// Each target has `nonzeros` effects, and a signal of three times the noise's variance.
fn gaussian_columns(
    rng: &mut Rng,
    [rows, columns, targets]: [usize; 3],
    correlation: f32,
    nonzeros: usize,
    job: Job,
) -> Workload {
    let x = draws::correlated(rng, [rows, columns], correlation);
    let signals = product(&x, &effects(rng, [columns, targets], nonzeros, normal));
    Workload { x: by_columns(&x), y: with_noise(rng, signals, |_| 3.0), job }
}

fn sparse(rng: &mut Rng, [rows, columns, targets]: [usize; 3], job: Job) -> Workload {
    let x = draws::sparse(rng, [rows, columns]);
    let signals = &x * &effects(rng, [columns, targets], columns / 100, normal).mapv(f64::from);
    let y = with_noise(rng, signals.mapv(|signal| signal as f32), |_| 3.0);
    Workload { x: Features::Sparse(x), y, job }
}

/// Spectra that are each a mixture of 4 of 64 materials.
fn pixels(rng: &mut Rng, targets: usize) -> Workload {
    let x = draws::spectra(rng, [200, 64]);
    let shares = effects(rng, [64, targets], 4, |rng| -rng.f32().max(f32::EPSILON).ln());
    let mut y = product(&x, &(&shares / &shares.sum_axis(Axis(0))));
    draws::for_each_row(rng, &mut y, |rng, _, mut row| {
        row.mapv_inplace(|y| y + 0.01 * normal(rng))
    });
    let job = Job { bounds: Some([0.0, 1.0]), ..Job::lasso(Grid::of([1e-4])) };
    Workload { x: by_columns(&x), y, job }
}

/// Voxels' responses to embeddings. Their signals range from none to as much as the noise.
fn encoding(rng: &mut Rng, [rows, columns, targets]: [usize; 3]) -> Workload {
    let x = draws::embeddings(rng, [rows, columns]);
    let signals = product(&x, &effects(rng, [columns, targets], columns / 50, normal));
    let y = with_noise(rng, signals, |target| (target + 1) as f32 / targets as f32);
    let job = Job { folds: Some(5), ..Job::lasso(log_grid(0.6, 0.04, 20)) };
    Workload { x: Features::F32(x), y, job }
}

/// How a model's outputs depend on which examples it was trained on.
fn datamodels(rng: &mut Rng, [rows, columns, targets]: [usize; 3]) -> Workload {
    let x = draws::coin_flips(rng, [rows, columns]);
    let signals = product(&x, &effects(rng, [columns, targets], columns / 10, draws::heavy_tailed));
    let job = Job { folds: Some(3), ..Job::lasso(log_grid(0.6, 0.005, 30)) };
    Workload { x: Features::F32(x), y: with_noise(rng, signals, |_| 1.0), job }
}

/// A sparse classifier on a network's last layer.
fn probe(rng: &mut Rng, [rows, columns, _]: [usize; 3], classes: usize) -> Workload {
    let mut x = draws::embeddings(rng, [rows, columns]);
    let means = 0.25 * draws::correlated(rng, [classes, columns], 0.0);
    draws::for_each_row(rng, &mut x, |_, index, mut row| {
        row.zip_mut_with(&means.row(index % classes), |x, mean| *x = (*x + mean).max(0.0))
    });
    let y = Array2::from_shape_fn([rows, 1], |(row, _)| (row % classes) as f32);
    let net = Job::elastic_net(0.99, log_grid(0.03, 0.001, 10));
    Workload { x: Features::F32(x), y, job: Job { family: Family::Multinomial, ..net } }
}

/// The log-odds are twice a signal of unit variance.
fn logistic_cv(rng: &mut Rng, [rows, columns, targets]: [usize; 3]) -> Workload {
    let x = draws::correlated(rng, [rows, columns], 0.6);
    let signals = draws::standardised(product(&x, &effects(rng, [columns, targets], 60, normal)));
    let y = signals.mapv(|signal| f32::from(rng.f32() * (1.0 + (-2.0 * signal).exp()) < 1.0));
    let lasso = Job::lasso(log_grid(0.2, 0.0002, 50));
    Workload {
        x: Features::F32(x),
        y,
        job: Job { family: Family::Binomial, folds: Some(10), ..lasso },
    }
}
