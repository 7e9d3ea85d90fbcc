//! The settings of a regression.

use std::ops::ControlFlow;
use std::sync::Arc;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

use super::data::Data;
use crate::dictionary::Dictionary;
use crate::error::{Result, ensure};
use crate::loss::Family;
use crate::path::{Device, Progress, Settings, Solver, UseMoments};
use crate::penalty::Penalty;
use crate::quadratic::StepSchedule;

/// Minimises `Σ_i w_i·(x_i·u + b − y_i)² + λ·Σ_k g_k(u_k)`, where the weights sum to 1 and `g` is
/// a [`Penalty`]. A [`Family`] puts another deviance in place of the squares.
///
/// ```
/// use proxfit::ndarray::array;
/// use proxfit::{Data, Penalty, Regression};
///
/// let x = array![[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]];
/// let y = array![6.0, 10.0, 0.0, 4.0];
/// let model = Regression::new(Penalty::lasso().lower(0.0)).fit(&Data::new(&x, &y), 1.0)?;
/// assert!(model.converged());
/// assert!((model.coefficients()[0] - 2.5).abs() < 1e-9);
/// assert_eq!(model.coefficients()[1], 0.0);
/// # Ok::<(), proxfit::Error>(())
/// ```
///
/// | Setting | Default |
/// |---|---|
/// | penalty | the lasso |
/// | [`family`](Self::family) | squares |
/// | [`fit_intercept`](Self::fit_intercept) | on |
/// | [`standardize`](Self::standardize) | off |
/// | [`device`](Self::device), [`solver`](Self::solver), [`use_moments`](Self::use_moments) | `Auto` |
/// | [`tol`](Self::tol) | `1e-8` |
/// | [`max_iter`](Self::max_iter) | 100,000 |
///
/// A fit that does not converge is not an error: it is a [`Model`](crate::Model) whose [`status`](crate::Model::status)
/// says so.
#[derive(Clone, Debug)]
pub struct Regression {
    pub(super) family: Family,
    pub(super) penalty: Penalty,
    pub(super) dictionary: Option<Dictionary>,
    pub(super) intercept: bool,
    pub(super) standardize: bool,
    pub(super) use_moments: UseMoments,
    pub(super) threads: Option<usize>,
    pub(super) gamma: Option<f64>,
    /// A row for each target, or one for all.
    pub(super) start: Option<Array2<f64>>,
    pub(super) settings: Settings,
}

impl Default for Regression {
    fn default() -> Self {
        Self::new(Penalty::lasso())
    }
}

impl Regression {
    /// A regression with this penalty and the default settings.
    pub fn new(penalty: Penalty) -> Self {
        let settings = Settings::default();
        Self {
            family: Family::Gaussian,
            penalty,
            dictionary: None,
            intercept: true,
            standardize: false,
            use_moments: UseMoments::Auto,
            threads: None,
            gamma: None,
            start: None,
            settings,
        }
    }

    /// The loss. A multinomial has a model for each class, so it takes
    /// [`fit_multinomial`](Self::fit_multinomial) and its kin, or the calls that end in `_each`.
    #[must_use]
    pub fn family(self, family: Family) -> Self {
        Self { family, ..self }
    }

    /// Replaces the penalty.
    #[must_use]
    pub fn penalty(self, penalty: Penalty) -> Self {
        Self { penalty, ..self }
    }

    /// Fits the features that a dictionary makes of the columns, instead of the columns themselves.
    /// The penalty and the coefficients then belong to those features. Models still predict from
    /// the columns.
    #[must_use]
    pub fn dictionary(self, dictionary: Dictionary) -> Self {
        Self { dictionary: Some(dictionary), ..self }
    }

    /// Whether to fit an intercept, which is never penalised. A Cox model has none.
    #[must_use]
    pub fn fit_intercept(self, intercept: bool) -> Self {
        Self { intercept, ..self }
    }

    /// Whether the thresholds and the power term act on coefficients times the weighted standard
    /// deviation of their column (its root mean square without an intercept). Bounds and results
    /// stay in the units of the data.
    #[must_use]
    pub fn standardize(self, standardize: bool) -> Self {
        Self { standardize, ..self }
    }

    /// Relaxes each fit, as glmnet does: it is refitted on its own nonzero features with no thresholds and no
    /// norms, but within its bounds and with any power term. The model is `gamma` times the fit plus
    /// `1 − gamma` times the refit. [`CrossValidation::relax`](crate::CrossValidation::relax) chooses `gamma`.
    #[must_use]
    pub fn relax(self, gamma: f64) -> Self {
        Self { gamma: Some(gamma), ..self }
    }

    /// Where to iterate.
    #[must_use]
    pub fn device(mut self, device: Device) -> Self {
        self.settings.device = device;
        self
    }

    /// Iterates on a GPU that is open already. Follow it with `device(Device::Auto)` to use that
    /// GPU only where it is predicted to be faster.
    #[cfg(feature = "gpu")]
    #[must_use]
    pub fn gpu(mut self, gpu: &crate::Gpu) -> Self {
        self.settings.gpu = Some(gpu.clone());
        self.device(Device::Gpu)
    }

    /// The algorithm.
    #[must_use]
    pub fn solver(mut self, solver: Solver) -> Self {
        self.settings.solver = solver;
        self
    }

    /// The parameters of [`Solver::ForwardBackward`]. The other solvers have none.
    #[must_use]
    pub fn step_schedule(mut self, schedule: StepSchedule) -> Self {
        self.settings.schedule = schedule;
        self
    }

    /// Whether to reduce the rows to their moments first.
    #[must_use]
    pub fn use_moments(self, use_moments: UseMoments) -> Self {
        Self { use_moments, ..self }
    }

    /// A fit has converged when its duality gap is at most `tol` times the larger of its objective
    /// and the loss with no features.
    #[must_use]
    pub fn tol(mut self, tol: f64) -> Self {
        self.settings.tol = tol;
        self
    }

    /// The cap on the iterations of each fit. With 0 the starting point is only certified.
    #[must_use]
    pub fn max_iter(mut self, max_iter: usize) -> Self {
        self.settings.max_iter = max_iter;
        self
    }

    /// The CPU threads to use, instead of the current rayon pool. Results do not depend on it.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Coefficients to start from, such as those of an earlier model. They are moved within the
    /// bounds. A path on an automatic grid starts from its known first answer instead.
    #[must_use]
    pub fn warm_start<'a>(self, coefficients: impl Into<ArrayView1<'a, f64>>) -> Self {
        self.warm_start_each(coefficients.into().insert_axis(Axis(0)))
    }

    /// The same, with a row of coefficients for each target or class.
    #[must_use]
    pub fn warm_start_each<'a>(self, coefficients: impl Into<ArrayView2<'a, f64>>) -> Self {
        Self { start: Some(coefficients.into().to_owned()), ..self }
    }

    /// Calls `callback` after each check, and during long preparation. If it breaks, the call ends with
    /// [`Error::Cancelled`](crate::Error::Cancelled).
    #[must_use]
    pub fn progress(
        mut self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.settings.callback = Some(Arc::new(callback));
        self
    }

    /// Whether the columns are centred. A Cox loss is the same either way.
    pub(super) fn is_centred(&self) -> bool {
        self.intercept || self.family.is_cox()
    }

    /// The user's start for a target, with a row for each of its outputs.
    pub(super) fn start_of(&self, target: usize, outputs: usize) -> Option<Vec<f64>> {
        let (start, rows) = (self.start.as_ref()?, target * outputs..(target + 1) * outputs);
        Some(rows.flat_map(|row| start.row(row % start.nrows())).copied().collect())
    }

    /// `targets` counts each class too.
    pub(super) fn check_start(&self, data: &Data, targets: usize) -> Result<()> {
        let Some(start) = &self.start else { return Ok(()) };
        let ((rows, values), features) = (start.dim(), data.features());
        let noun = if targets > data.targets() { "classes" } else { "targets" };
        ensure!(values == features, "the warm start has {values} values for {features} features");
        ensure!(
            [1, targets].contains(&rows),
            "the warm start has {rows} rows for {targets} {noun}"
        );
        for ((_, feature), value) in start.indexed_iter() {
            ensure!(
                value.is_finite(),
                "the warm start is {value} at feature {feature}; it must be finite"
            );
        }
        Ok(())
    }
}
