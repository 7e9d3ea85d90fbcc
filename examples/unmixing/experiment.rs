//! Noisy mixtures of three out of many similar materials, unmixed with and without bounds.

use proxfit::ndarray::{Array1, Array2};
use proxfit::{Data, Grid, PathFit, Penalty, Regression, Result};

const BANDS: usize = 60;
const MATERIALS: usize = 40;

/// The noise in each band is uniform up to this size.
const NOISE: f64 = 0.1;

pub struct Scene {
    /// The spectrum of each material, as a column.
    library: Array2<f64>,
    /// A column for each mixture.
    pub abundances: Array2<f64>,
    spectra: Array2<f64>,
}

/// All the mixtures, unmixed at one `λ`.
pub struct Unmixing {
    pub lambda: f64,
    pub abundances: Array2<f64>,
    /// The norm of their error, as a share of the norm of the true ones.
    pub error: f64,
    pub converged: bool,
}

impl Scene {
    pub fn new(mixtures: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(4);
        let mut library = Array2::zeros((BANDS, MATERIALS));
        for peak in 0..4 * MATERIALS {
            let (centre, width) = (BANDS as f64 * rng.f64(), 1.0 + 4.0 * rng.f64());
            let shape = |band: usize| (-0.5 * ((band as f64 - centre) / width).powi(2)).exp();
            let shape = Array1::from_shape_fn(BANDS, shape);
            library.column_mut(peak % MATERIALS).scaled_add(0.3 + 0.7 * rng.f64(), &shape);
        }
        let mut abundances = Array2::zeros((MATERIALS, mixtures));
        for mut mixture in abundances.columns_mut() {
            (0..3).for_each(|_| mixture[rng.usize(..MATERIALS)] += 0.2 + rng.f64());
            mixture /= mixture.sum();
        }
        let spectra = library.dot(&abundances).mapv(|x| x + NOISE * (2.0 * rng.f64() - 1.0));
        Self { library, abundances, spectra }
    }

    /// Every mixture and every `λ` is solved in one call.
    pub fn unmix(&self, on: &Regression, penalty: Penalty, grid: &[f64]) -> Result<Vec<Unmixing>> {
        let regression = on.clone().penalty(penalty).fit_intercept(false).tol(1e-6);
        let data = Data::new(&self.library, &self.spectra);
        let paths: Vec<PathFit> = regression.path_each(&data, &Grid::of(grid.iter().copied()))?;
        let unmixing = |(place, &lambda): (usize, &f64)| {
            let found = |(k, path): (usize, usize)| paths[path].models()[place].coefficients()[k];
            let abundances = Array2::from_shape_fn(self.abundances.dim(), found);
            let squares = (&abundances - &self.abundances).pow2().sum();
            let error = (squares / self.abundances.pow2().sum()).sqrt();
            let converged = paths.iter().all(|path| path.models()[place].converged());
            Unmixing { lambda, abundances, error, converged }
        };
        Ok(grid.iter().enumerate().map(unmixing).collect())
    }
}

pub fn penalties() -> [(&'static str, Penalty); 2] {
    [("abundances in [0, 1]", Penalty::lasso().lower(0.0).upper(1.0)), ("lasso", Penalty::lasso())]
}

pub fn best(unmixings: &[Unmixing]) -> &Unmixing {
    unmixings.iter().min_by(|a, b| a.error.total_cmp(&b.error)).expect("the grid is not empty")
}
