//! The prior on the coefficients.

pub(crate) mod power;
mod term;

use ndarray::{Array1, ArrayBase, Ix1};

use crate::error::{Labels, Result, ensure};
pub(crate) use term::Term;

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

    fn negated(&self) -> Self {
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

/// The penalty `Σ_k g_k(u_k)`, where
///
/// ```text
/// g(μ) = max(low·μ, high·μ) + eta·|μ|^power      for lower ≤ μ ≤ upper
/// ```
///
/// Start from a preset and change any part, for all features or for each:
///
/// ```
/// let penalty = proxfit::Penalty::lasso().lower(0.0).upper([1.0, f64::INFINITY]).eta(0.1);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Penalty {
    lower: PerFeature,
    upper: PerFeature,
    low: PerFeature,
    high: PerFeature,
    eta: PerFeature,
    power: PerFeature,
}

impl Default for Penalty {
    fn default() -> Self {
        Self::lasso()
    }
}

impl Penalty {
    /// `|μ|`.
    pub fn lasso() -> Self {
        Self {
            lower: f64::NEG_INFINITY.into(),
            upper: f64::INFINITY.into(),
            low: (-1.0).into(),
            high: 1.0.into(),
            eta: 0.0.into(),
            power: 2.0.into(),
        }
    }

    /// `μ²`.
    pub fn ridge() -> Self {
        Self::bridge(2.0)
    }

    /// `l1_ratio·|μ| + (1 − l1_ratio)·μ²/2`. With `λ = 2·alpha` this is scikit-learn's elastic net.
    pub fn elastic_net(l1_ratio: f64) -> Self {
        Self::lasso().l1(l1_ratio).eta(0.5 * (1.0 - l1_ratio))
    }

    /// `|μ|^power`.
    pub fn bridge(power: f64) -> Self {
        Self::lasso().l1(0.0).eta(1.0).power(power)
    }

    /// A hard lower bound, in the units of the data. Negative infinity is no bound.
    #[must_use]
    pub fn lower(self, lower: impl Into<PerFeature>) -> Self {
        Self { lower: lower.into(), ..self }
    }

    /// A hard upper bound, in the units of the data. Infinity is no bound.
    #[must_use]
    pub fn upper(self, upper: impl Into<PerFeature>) -> Self {
        Self { upper: upper.into(), ..self }
    }

    /// The threshold interval: a positive coefficient pays `high·μ`, a negative one `low·μ`.
    #[must_use]
    pub fn threshold(self, low: impl Into<PerFeature>, high: impl Into<PerFeature>) -> Self {
        Self { low: low.into(), high: high.into(), ..self }
    }

    /// The threshold interval `[−weight, weight]`, which gives `weight·|μ|`.
    #[must_use]
    pub fn l1(self, weight: impl Into<PerFeature>) -> Self {
        let weight = weight.into();
        self.threshold(weight.negated(), weight)
    }

    /// The weight of the power term, at least 0.
    #[must_use]
    pub fn eta(self, eta: impl Into<PerFeature>) -> Self {
        Self { eta: eta.into(), ..self }
    }

    /// The exponent of the power term, from 1 to 2.
    #[must_use]
    pub fn power(self, power: impl Into<PerFeature>) -> Self {
        Self { power: power.into(), ..self }
    }

    /// The proximity operator of `gamma·g_k` at `values[k]`, for each `k`.
    ///
    /// ```
    /// let shrunk = proxfit::Penalty::lasso().prox(&[-3.0, 0.5], 1.0)?;
    /// assert_eq!(shrunk.to_vec(), [-2.0, 0.0]);
    /// # Ok::<(), proxfit::Error>(())
    /// ```
    pub fn prox(&self, values: &[f64], gamma: f64) -> Result<Array1<f64>> {
        let terms = self.terms_for_prox(values, gamma)?;
        Ok(terms.iter().zip(values).map(|(term, &chi)| term.prox(chi, gamma)).collect())
    }

    pub(crate) fn terms_for_prox(&self, values: &[f64], gamma: f64) -> Result<Vec<Term>> {
        ensure!(
            gamma > 0.0 && gamma.is_finite(),
            "gamma is {gamma}; it must be above 0 and finite"
        );
        for (index, value) in values.iter().enumerate() {
            ensure!(value.is_finite(), "value {index} is {value}; values must be finite");
        }
        self.terms(values.len(), Labels::FEATURES)
    }

    /// Checks the penalty and spells it out for each feature.
    pub(crate) fn terms(&self, features: usize, labels: Labels) -> Result<Vec<Term>> {
        self.lower.check_length("lower", features)?;
        self.upper.check_length("upper", features)?;
        self.low.check_length("the threshold", features)?;
        self.high.check_length("the threshold", features)?;
        self.eta.check_length("eta", features)?;
        self.power.check_length("power", features)?;
        (0..features).map(|k| self.term(k, || labels.of(k))).collect()
    }

    fn term(&self, k: usize, feature: impl Fn() -> String) -> Result<Term> {
        let (lower, upper) = (self.lower.get(k), self.upper.get(k));
        let (low, high) = (self.low.get(k), self.high.get(k));
        let (eta, power) = (self.eta.get(k), self.power.get(k));
        ensure!(lower < f64::INFINITY, "the lower bound of {} is {lower}", feature());
        ensure!(upper > f64::NEG_INFINITY, "the upper bound of {} is {upper}", feature());
        ensure!(
            lower <= upper,
            "the lower bound {lower} of {} is above its upper bound {upper}",
            feature()
        );
        ensure!(
            low.is_finite() && high.is_finite() && low <= high,
            "the threshold interval of {} is [{low}, {high}]; its ends must be finite and in \
             order (an l1 weight is at least 0)",
            feature()
        );
        ensure!(
            eta >= 0.0 && eta.is_finite(),
            "eta of {} is {eta}; it must be at least 0 and finite",
            feature()
        );
        ensure!(
            (1.0..=2.0).contains(&power),
            "the power of {} is {power}; it must be from 1 to 2",
            feature()
        );
        Ok(if power == 1.0 || eta == 0.0 {
            Term { low: low - eta, high: high + eta, ..Term::boxed(lower, upper) }
        } else {
            Term { lower, upper, low, high, eta, power }
        })
    }
}
