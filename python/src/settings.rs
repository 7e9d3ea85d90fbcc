//! The records of `proxfit/_records.py`, as the library's types.

use std::collections::BTreeMap;

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use proxfit::{
    Device, Dictionary, Family, Groups, Measure, Penalty, PerFeature, Regression, Rule, Solver,
    Ties,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::running::exception;

#[derive(FromPyObject)]
enum Values<'py> {
    Each(PyReadonlyArray1<'py, f64>),
    Shared(f64),
}

impl From<&Values<'_>> for PerFeature {
    fn from(values: &Values<'_>) -> Self {
        match values {
            Values::Each(values) => values.as_array().into(),
            Values::Shared(value) => (*value).into(),
        }
    }
}

#[derive(FromPyObject)]
pub struct Prior<'py> {
    lower: Values<'py>,
    upper: Values<'py>,
    low: Values<'py>,
    high: Values<'py>,
    eta: Values<'py>,
    power: Values<'py>,
    named: BTreeMap<String, Prior<'py>>,
    groups: Option<GroupSpec>,
}

#[derive(FromPyObject)]
struct GroupSpec {
    of_features: Option<Vec<Option<String>>>,
    of_columns: Option<Vec<String>>,
    named: Vec<(String, String)>,
    weights: Vec<(String, f64)>,
    feature_weights: Vec<(String, f64)>,
    free: Vec<String>,
    free_places: Vec<usize>,
    default_weight: Option<f64>,
    scale: f64,
    joint: bool,
}

impl GroupSpec {
    fn groups(&self) -> Groups {
        let labelled = self
            .of_features
            .clone()
            .map(Groups::from_optional_labels)
            .or(self.of_columns.as_ref().map(Groups::by_column));
        let all = labelled
            .unwrap_or_default()
            .scale(self.scale)
            .joint(self.joint)
            .free(&self.free)
            .free_places(self.free_places.clone());
        let all = self.default_weight.into_iter().fold(all, Groups::default_weight);
        let all = self.named.iter().fold(all, |all, (group, feature)| all.group(group, [feature]));
        let all = self.weights.iter().fold(all, |all, (group, weight)| all.weight(group, *weight));
        self.feature_weights
            .iter()
            .fold(all, |all, (feature, weight)| all.weight_of_feature(feature, *weight))
    }
}

impl Prior<'_> {
    pub fn penalty(&self) -> Penalty {
        let shared = Penalty::lasso().lower(&self.lower).upper(&self.upper);
        let shared = shared.threshold(&self.low, &self.high).eta(&self.eta).power(&self.power);
        let shared = self.groups.iter().map(GroupSpec::groups).fold(shared, Penalty::groups);
        self.named.iter().fold(shared, |all, (name, own)| all.except(name, own.penalty()))
    }
}

#[derive(FromPyObject)]
pub struct DictionarySpec<'py> {
    text: String,
    input_range: Option<(Values<'py>, Values<'py>)>,
    max_features: Option<usize>,
}

impl DictionarySpec<'_> {
    pub fn parsed(&self) -> PyResult<Dictionary> {
        let all: Dictionary = self.text.parse().map_err(exception)?;
        let all = self.input_range.iter().fold(all, |all, (low, high)| all.input_range(low, high));
        Ok(self.max_features.into_iter().fold(all, Dictionary::max_features))
    }
}

#[derive(FromPyObject)]
pub struct Settings<'py> {
    fit_intercept: bool,
    standardize: bool,
    device: String,
    solver: String,
    tol: f64,
    max_iter: Option<usize>,
    pub threads: usize,
    start: Option<PyReadonlyArray2<'py, f64>>,
    dictionary: Option<DictionarySpec<'py>>,
    family: FamilySpec,
    measure: String,
    pub whole_grid: bool,
    /// The blends of a relaxed fit. There are several only for cross-validation.
    pub gammas: Option<Vec<f64>>,
}

#[derive(FromPyObject)]
struct FamilySpec {
    name: String,
    tweedie_power: f64,
    huber_delta: Option<f64>,
    ties: String,
}

impl Settings<'_> {
    pub fn device(&self) -> PyResult<Device> {
        let devices = [("auto", Device::Auto), ("cpu", Device::Cpu), ("gpu", Device::Gpu)];
        choose("device", &self.device, devices)
    }

    pub fn on_cpu(self) -> Self {
        Self { device: "cpu".into(), ..self }
    }

    pub fn family(&self) -> PyResult<Family> {
        let FamilySpec { name, tweedie_power, huber_delta, ties } = &self.family;
        let ties = choose("ties", ties, [("efron", Ties::Efron), ("breslow", Ties::Breslow)])?;
        let families = [
            Family::Gaussian,
            Family::Binomial,
            Family::Multinomial,
            Family::Poisson,
            Family::Gamma,
            Family::Tweedie { power: *tweedie_power },
            Family::Huber { delta: *huber_delta },
            Family::Cox { ties },
        ];
        choose("family", name, families.map(|family| (family.name(), family)))
    }

    pub fn measure(&self) -> PyResult<Measure> {
        use Measure::{Auc, CIndex, Deviance, Error, Mae, Mse};
        let measures = [Deviance, Mse, Mae, Auc, Error, CIndex];
        choose("measure", &self.measure, measures.map(|measure| (measure.name(), measure)))
    }

    pub fn regression(&self) -> PyResult<Regression> {
        let solvers =
            [Solver::Auto, Solver::ForwardBackward, Solver::Accelerated, Solver::Coordinate];
        let solver = choose("solver", &self.solver, solvers.map(|each| (each.to_string(), each)))?;
        let all =
            Regression::default().fit_intercept(self.fit_intercept).standardize(self.standardize);
        let all = all.family(self.family()?).device(self.device()?).solver(solver).tol(self.tol);
        let all = self.max_iter.into_iter().fold(all, Regression::max_iter);
        let all = self.start.iter().fold(all, |all, start| all.warm_start_each(start.as_array()));
        let all = self.gammas.iter().flatten().take(1).copied().fold(all, Regression::relax);
        let dictionary = self.dictionary.as_ref().map(DictionarySpec::parsed).transpose()?;
        Ok(dictionary.into_iter().fold(all, Regression::dictionary))
    }
}

#[derive(FromPyObject)]
pub struct Grid {
    given: Option<Vec<f64>>,
    size: usize,
    min_ratio: Option<f64>,
}

impl From<Grid> for proxfit::Grid {
    fn from(Grid { given, size, min_ratio }: Grid) -> Self {
        let grid = given.map_or_else(|| Self::default().count(size), Self::of);
        min_ratio.into_iter().fold(grid, Self::min_ratio)
    }
}

pub fn rule(name: &str) -> PyResult<Rule> {
    choose("rule", name, [("min", Rule::Minimum), ("1se", Rule::OneStandardError)])
}

fn choose<T: Copy, const N: usize>(
    setting: &str,
    given: &str,
    options: [(impl AsRef<str>, T); N],
) -> PyResult<T> {
    let found = options.iter().find(|(name, _)| name.as_ref() == given);
    found.map(|&(_, value)| value).ok_or_else(|| {
        let names = options.each_ref().map(|(name, _)| format!("{:?}", name.as_ref())).join(", ");
        PyValueError::new_err(format!("{setting} is {given:?}; it must be one of {names}"))
    })
}
