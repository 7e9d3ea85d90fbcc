//! A fitted model.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::link::{BaselineHazard, Link, Offset};
use crate::dictionary::FeatureMap;
use crate::error::{Labels, Result, ensure};
use crate::loss::Family;
use crate::matrix::{Matrix, Point, Stack, check_all_finite};
use crate::path::{DeviceInfo, Solver, Status};
use crate::penalty::Group;
use crate::proof::Relaxation;
use crate::quadratic::{Diagnostics, GpuTimes};

/// Coefficients and an intercept, with the certificate of their accuracy.
///
/// ```
/// use proxfit::{Data, Regression, ndarray::array};
///
/// let (x, y) = (array![[1.0], [-1.0]], array![8.0, 2.0]);
/// let model = Regression::default().fit(&Data::new(&x, &y), 1.0)?;
/// assert_eq!((model.coefficients()[0], model.intercept()), (2.5, 5.0));
/// assert!(model.converged() && model.gap().is_some_and(|gap| gap < 1e-9));
/// assert_eq!(model.predict(&array![[2.0]])?[0], 10.0);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(crate) coefficients: Array1<f64>,
    /// The standard deviation of each feature whose coefficient is not 0.
    pub(crate) deviations: Vec<f64>,
    pub(crate) feature_names: Option<Arc<[String]>>,
    pub(crate) feature_map: Option<Arc<FeatureMap>>,
    pub(crate) groups: Arc<[Group]>,
    pub(crate) summary: Summary,
}

/// All of a model but what has a value for each feature. It is part of the model file's format.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Summary {
    pub target: Option<String>,
    pub lambda: f64,
    pub intercept: f64,
    pub objective: f64,
    pub loss: f64,
    pub null_loss: f64,
    pub gap: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gap_in_f32: Option<f64>,
    pub kkt_residual: f64,
    pub status: Status,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub needs_rows: bool,
    pub iterations: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<Box<Link>>,
    /// Its place among joint targets or classes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub joint_place: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relaxation: Option<Box<Relaxation>>,
    #[serde(flatten)]
    pub origin: Arc<Origin>,
}

/// What ran a fit, and to what end.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Origin {
    pub device: DeviceInfo,
    pub solver: Solver,
    pub diagnostics: Diagnostics,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gap_limit: Option<f64>,
    #[serde(skip)]
    pub times: GpuTimes,
}

/// Times differ from run to run and are not saved, so they do not make two models differ.
impl PartialEq for Origin {
    fn eq(&self, other: &Self) -> bool {
        let Self { device, solver, diagnostics, gap_limit, times: _ } = self;
        (device, solver, diagnostics, gap_limit)
            == (&other.device, &other.solver, &other.diagnostics, &other.gap_limit)
    }
}

impl Model {
    /// One coefficient for each feature, in the units of the data and exactly within the bounds.
    pub fn coefficients(&self) -> ArrayView1<'_, f64> {
        self.coefficients.view()
    }

    /// The features whose coefficient is not 0, the most important first, each with its importance:
    /// the size of the coefficient times the feature's standard deviation on the training rows (its
    /// root mean square without an intercept).
    pub fn importances(&self) -> Vec<(usize, f64)> {
        let importance =
            |((k, value), deviation): ((usize, f64), &f64)| (k, value.abs() * deviation);
        let mut ranked: Vec<_> =
            self.point().iter().zip(&self.deviations).map(importance).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranked
    }

    /// The intercept, which is 0 if none was fitted.
    pub fn intercept(&self) -> f64 {
        self.summary.intercept
    }

    /// The strength of the penalty.
    pub fn lambda(&self) -> f64 {
        self.summary.lambda
    }

    /// The loss plus `λ` times the penalty.
    pub fn objective(&self) -> f64 {
        self.summary.objective
    }

    /// The weighted mean deviance on the training rows, which for squares is the mean squared error.
    pub fn loss(&self) -> f64 {
        self.summary.loss
    }

    /// The loss with no features: that of the intercept alone, or of predicting 0 without one.
    pub fn null_loss(&self) -> f64 {
        self.summary.null_loss
    }

    /// The share of the null model's deviance that the features explain. For squares it is R².
    pub fn deviance_explained(&self) -> f64 {
        let deviance = self.null_loss() - self.link().map_or(0.0, |link| link.saturated_loss);
        if deviance > 0.0 { (self.null_loss() - self.loss()) / deviance } else { 0.0 }
    }

    pub(super) fn link(&self) -> Option<&Link> {
        self.summary.link.as_deref()
    }

    /// The loss that was fitted. Huber's has the `δ` that was used.
    pub fn family(&self) -> Family {
        self.link().map_or(Family::Gaussian, |link| link.family)
    }

    /// The names of a classifier's classes. A binomial model predicts the probability of the second.
    pub fn classes(&self) -> Option<&[String]> {
        self.link()?.classes.as_deref()
    }

    /// The class that these coefficients belong to, in a multinomial fit.
    pub fn class(&self) -> Option<&str> {
        Some(&self.classes()?[self.class_place()?])
    }

    pub(super) fn class_place(&self) -> Option<usize> {
        self.link()?.class
    }

    /// Whether it is one of several targets or classes that [selected their features together](crate::Groups::joint).
    pub fn is_joint(&self) -> bool {
        self.summary.joint_place.is_some()
    }

    /// Whether it repeats the objective, the gap and the status of an earlier model: the first class of its
    /// multinomial, or the first of its joint targets.
    #[doc(hidden)]
    pub fn repeats_fit(&self) -> bool {
        self.class_place().or(self.summary.joint_place).is_some_and(|place| place > 0)
    }

    /// The groups of its penalty that have a label or a weight of their own.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The fits that it is a blend of, if it was [relaxed](crate::Regression::relax).
    pub fn relaxation(&self) -> Option<&Relaxation> {
        self.summary.relaxation.as_deref()
    }

    /// What the data added to the linear predictors, if anything.
    pub fn offset(&self) -> Option<Offset> {
        self.link()?.offset
    }

    /// A Cox model's baseline in each stratum, which gives its survival functions.
    pub fn baselines(&self) -> &[BaselineHazard] {
        self.link().map_or(&[], |link| &link.baselines)
    }

    /// The duality gap: the objective is at most this far above its minimum. Every fit has one, and only a model
    /// from a file of an earlier release may lack it.
    pub fn gap(&self) -> Option<f64> {
        self.summary.gap
    }

    /// The gap that still holds once the coefficients and the intercept are rounded to f32. There is
    /// none if that could cross a bound, or for a loss other than squares.
    pub fn gap_in_f32(&self) -> Option<f64> {
        self.summary.gap_in_f32
    }

    /// The `ε_n` that the gap had to meet, if a [`Consistency`](crate::Consistency) schedule set it.
    pub fn gap_limit(&self) -> Option<f64> {
        self.summary.origin.gap_limit
    }

    /// The most that minimising over one coefficient would move the fitted values, relative to the
    /// target's spread.
    pub fn kkt_residual(&self) -> f64 {
        self.summary.kkt_residual
    }

    /// How the fit ended.
    pub fn status(&self) -> Status {
        self.summary.status
    }

    /// Whether the certificate meets the tolerance.
    pub fn converged(&self) -> bool {
        self.status() == Status::Converged
    }

    /// Why the fit [stalled](Status::Stalled) or has [no minimum](Status::NoMinimum), in words: for one, which columns are nearly dependent.
    pub fn cause(&self) -> Option<&str> {
        self.summary.cause.as_deref()
    }

    /// Whether the fit came from [`Moments`](crate::Moments) that could not settle it. Fit it again
    /// from [precise](crate::Moments::precise) moments, or from the rows. A fit that has converged
    /// needs them too if its loss is lost in the moments' rounding, or if it is ordinary least
    /// squares and has two digits fewer than a QR solve would give.
    pub fn needs_rows(&self) -> bool {
        self.summary.needs_rows
    }

    /// Gradient steps, or sweeps and Newton steps for the coordinate solver.
    pub fn iterations(&self) -> usize {
        self.summary.iterations
    }

    /// The device that ran the iterations, or that ran the last of them after a GPU failed.
    pub fn device(&self) -> &DeviceInfo {
        &self.summary.origin.device
    }

    /// The solver that ran, which is never `Auto`.
    pub fn solver(&self) -> Solver {
        self.summary.origin.solver
    }

    /// What the GPU did during the call that made this model.
    pub fn diagnostics(&self) -> &Diagnostics {
        &self.summary.origin.diagnostics
    }

    /// How long that call spent opening a GPU and waiting for it. A model file does not keep this.
    pub fn gpu_times(&self) -> GpuTimes {
        self.summary.origin.times
    }

    /// The names that the data or a dictionary gave the features.
    pub fn feature_names(&self) -> Option<&[String]> {
        self.feature_names.as_deref()
    }

    /// How the features are made from the columns of the data, if a dictionary makes them.
    pub fn feature_map(&self) -> Option<&FeatureMap> {
        self.feature_map.as_deref()
    }

    /// The name that the data gave this target.
    pub fn target_name(&self) -> Option<&str> {
        self.summary.target.as_deref()
    }

    /// The mean of each row: a value, a probability, or a Cox model's risk relative to the training means. A model with an
    /// [`offset`](Self::offset) refuses: add that to the [`linear_predictor`](Self::linear_predictor), and
    /// take the [`inverse_link`](Self::inverse_link).
    pub fn predict<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array1<f64>> {
        check_needs_no_offsets(std::slice::from_ref(self))?;
        self.inverse_link(self.linear_predictor(x)?)
    }

    /// `x·coefficients + intercept` for each row. With a dictionary, `x` has the raw inputs, and one
    /// that is outside its [range](FeatureMap::ranges) counts as the nearest end, with a logged warning.
    pub fn linear_predictor<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array1<f64>> {
        Ok(linear_predictors(std::slice::from_ref(self), &x.into())?.remove_axis(Axis(1)))
    }

    /// What the features of one column alone add to the linear predictor, at each of some values of that column. With
    /// a dictionary of functions of one column each, these are the curves of an additive model.
    pub fn partial_effect(&self, column: usize, values: &[f64]) -> Result<Array1<f64>> {
        let columns = self.feature_map().map_or(self.coefficients.len(), |map| map.ranges().len());
        ensure!(column < columns, "there is no column {column}; the model takes {columns}");
        let Some(map) = self.feature_map() else {
            return Ok(values.iter().map(|value| value * self.coefficients[column]).collect());
        };
        let own = |(k, _)| {
            if self.coefficients[k] != 0.0 && map.inputs_of(k) == [column] {
                self.coefficients[k]
            } else {
                0.0
            }
        };
        let coefficients = Array2::from_shape_fn((self.coefficients.len(), 1), own);
        let x = Array2::from_shape_fn((values.len(), columns), |(row, k)| {
            if k == column { values[row] } else { map.ranges()[k].0 }
        });
        Ok(map.product(&map.read(&(&x).into())?, coefficients.view())?.remove_axis(Axis(1)))
    }

    /// Turns linear predictors, with any offsets added, into means.
    pub fn inverse_link(&self, mut linear_predictors: Array1<f64>) -> Result<Array1<f64>> {
        ensure!(
            self.class().is_none(),
            "one class of a multinomial has no probabilities; use a `MultinomialModel`"
        );
        if let Some(link) = self.link() {
            linear_predictors.iter_mut().try_for_each(|z| link.invert(std::slice::from_mut(z)))?;
        }
        Ok(linear_predictors)
    }

    pub(super) fn point(&self) -> Point {
        self.coefficients.iter().copied().enumerate().collect()
    }
}

pub(super) fn check_needs_no_offsets(models: &[Model]) -> Result<()> {
    ensure!(
        models.iter().all(|model| model.offset().is_none()),
        "the model was fitted with offsets or exposures, so predictions need them too; add them to its linear predictor, and take the inverse link"
    );
    Ok(())
}

/// One column for each of some models, of which there is at least one, over the same features.
pub(super) fn linear_predictors(models: &[Model], x: &Matrix) -> Result<Array2<f64>> {
    let fitted = match models[0].feature_map() {
        Some(map) => {
            let shape = (map.names().len(), models.len());
            let coefficients = Array2::from_shape_fn(shape, |(k, at)| models[at].coefficients[k]);
            map.product(&map.read(x)?, coefficients.view())?
        }
        None => product(models, x)?,
    };
    Ok(fitted + &Array1::from_iter(models.iter().map(Model::intercept)))
}

fn product(models: &[Model], x: &Matrix) -> Result<Array2<f64>> {
    let features = models[0].coefficients.len();
    let given = x.columns();
    ensure!(given == features, "the model has {features} features but the data has {given}");
    if x.rows() == 0 {
        return Ok(Array2::zeros((0, models.len())));
    }
    let storage = x.store(None)?;
    check_all_finite(&*storage, Labels { names: models[0].feature_names(), ..Labels::FEATURES })?;
    let points: Vec<Point> = models.iter().map(Model::point).collect();
    let fitted = storage.product(&vec![0.0; features], &Stack::of(points.iter()));
    Ok(Array2::from_shape_fn((x.rows(), models.len()), |place| fitted[place]))
}
