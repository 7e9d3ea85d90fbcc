//! A setting that may differ from feature to feature.

use ndarray::{ArrayBase, Ix1};

use crate::error::{Result, ensure};

/// One number for all features, or one for each. Made from an `f64`, a slice, a vector or an array.
#[derive(Clone, Debug, PartialEq)]
pub struct PerFeature(Values);

#[derive(Clone, Debug, PartialEq)]
enum Values {
    Shared(f64),
    Each(Vec<f64>),
}

impl PerFeature {
    pub(crate) fn get(&self, feature: usize) -> f64 {
        match &self.0 {
            Values::Shared(value) => *value,
            Values::Each(values) => values[feature],
        }
    }

    pub(crate) fn check_length(&self, name: &str, features: usize) -> Result<()> {
        if let Values::Each(values) = &self.0 {
            let given = values.len();
            ensure!(given == features, "{name} has {given} values for {features} features");
        }
        Ok(())
    }

    pub(super) fn is_shared(&self) -> bool {
        matches!(self.0, Values::Shared(_))
    }

    pub(super) fn negated(&self) -> Self {
        Self(match &self.0 {
            Values::Shared(value) => Values::Shared(-value),
            Values::Each(values) => Values::Each(values.iter().map(|value| -value).collect()),
        })
    }
}

impl From<f64> for PerFeature {
    fn from(value: f64) -> Self {
        Self(Values::Shared(value))
    }
}

impl From<Vec<f64>> for PerFeature {
    fn from(values: Vec<f64>) -> Self {
        Self(Values::Each(values))
    }
}

impl From<&[f64]> for PerFeature {
    fn from(values: &[f64]) -> Self {
        values.to_vec().into()
    }
}

impl<const N: usize> From<[f64; N]> for PerFeature {
    fn from(values: [f64; N]) -> Self {
        values.to_vec().into()
    }
}

impl<S: ndarray::Data<Elem = f64>> From<ArrayBase<S, Ix1>> for PerFeature {
    fn from(values: ArrayBase<S, Ix1>) -> Self {
        values.to_vec().into()
    }
}
