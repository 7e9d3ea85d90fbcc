//! The prior on the coefficients.

mod convex;
mod groups;
mod length;
mod norms;
mod per_feature;
pub(crate) mod power;
pub(crate) mod root;
mod term;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use ndarray::Array1;

use crate::error::{Error, Labels, Result, check_positive, ensure};
pub use convex::Convex;
pub(crate) use groups::Features;
pub use groups::{Group, Groups};
pub(crate) use length::length;
pub(crate) use norms::{
    Norms, ProxArgument, group_prox, norm, prox_of_groups, stop_at_kinks, zero_holds_until,
};
pub use per_feature::PerFeature;
pub(crate) use term::Term;

pub(crate) const CPU_ONLY: &str =
    "the penalty has a function of your own, which shaders cannot call; use the CPU";

/// The penalty `Σ_k g_k(u_k)`, where
///
/// ```text
/// g(μ) = max(low·μ, high·μ) + eta·|μ|^power      for lower ≤ μ ≤ upper
/// ```
///
/// [`Groups`] add a norm of several coefficients to that. Start from a preset and change any part, for all features or for each:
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
    functions: Functions,
    named: BTreeMap<String, Penalty>,
    groups: Option<Box<Groups>>,
}

#[derive(Clone, Debug, PartialEq)]
enum Functions {
    Shared(Option<Convex>),
    Each(Vec<Option<Convex>>),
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
            functions: Functions::Shared(None),
            named: BTreeMap::new(),
            groups: None,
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

    /// `Σ_G w_G·‖u_G‖₂`. With a threshold beside it, that is the sparse-group lasso.
    pub fn group_lasso(groups: Groups) -> Self {
        Self::lasso().l1(0.0).groups(groups)
    }

    /// Adds the norms of some groups. Every other part of the penalty still acts inside them.
    #[must_use]
    pub fn groups(self, groups: Groups) -> Self {
        Self { groups: Some(Box::new(groups)), ..self }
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

    /// Adds a convex function of your own to every `g_k`, in place of any earlier one. Fits are
    /// certified as any others are, and run on the CPU only.
    #[must_use]
    pub fn plus(self, function: Convex) -> Self {
        Self { functions: Functions::Shared(Some(function)), ..self }
    }

    /// As [`Self::plus`], with a function or `None` for each feature.
    #[must_use]
    pub fn plus_each(self, functions: impl IntoIterator<Item = impl Into<Option<Convex>>>) -> Self {
        Self { functions: Functions::Each(functions.into_iter().map(Into::into).collect()), ..self }
    }

    /// Gives the feature of this name a whole penalty of its own, which later settings leave as it
    /// is. It stays in its group, unless that penalty is nothing at all, which leaves it [free](Groups::free). Features without a name are `x0`, `x1` and so on.
    ///
    /// ```
    /// use proxfit::Penalty;
    ///
    /// let penalty = Penalty::lasso().except("x1", Penalty::lasso().l1(0.0).upper(2.5));
    /// assert_eq!(penalty.prox(&[3.0, 3.0], 1.0)?.to_vec(), [2.0, 2.5]);
    /// # Ok::<(), proxfit::Error>(())
    /// ```
    #[must_use]
    pub fn except(mut self, feature: impl Into<String>, penalty: Penalty) -> Self {
        self.named.insert(feature.into(), penalty);
        self
    }

    /// The proximity operator of `gamma` times the penalty, at `values`.
    ///
    /// ```
    /// let shrunk = proxfit::Penalty::lasso().prox(&[-3.0, 0.5], 1.0)?;
    /// assert_eq!(shrunk.to_vec(), [-2.0, 0.0]);
    /// # Ok::<(), proxfit::Error>(())
    /// ```
    pub fn prox(&self, values: &[f64], gamma: f64) -> Result<Array1<f64>> {
        if self.named.is_empty() && self.is_shared() && self.groups.is_none() {
            check_prox(values, gamma)?;
            let term = self.term(0, || "every value".into())?;
            return Ok(values.iter().map(|&chi| term.prox(chi, gamma)).collect());
        }
        let terms = self.terms_for_prox(values, gamma)?;
        let mut out: Vec<f64> =
            terms.iter().zip(values).map(|(term, &chi)| term.prox(chi, gamma)).collect();
        prox_of_groups(
            Norms::of(&terms).iter(),
            |k| ProxArgument { term: &terms[k], chi: values[k], gamma },
            &mut out,
        );
        Ok(out.into())
    }

    pub(crate) fn terms_for_prox(&self, values: &[f64], gamma: f64) -> Result<Vec<Term<'_>>> {
        check_prox(values, gamma)?;
        self.terms(Features { count: values.len(), labels: Labels::FEATURES, inputs: None }, 1)
    }

    pub(crate) fn has_groups(&self) -> bool {
        self.groups.is_some()
    }

    pub(crate) fn is_joint(&self) -> bool {
        self.groups.as_ref().is_some_and(|groups| groups.is_joint)
    }

    /// The groups that have a label or a weight of their own.
    pub(crate) fn resolved_groups(&self, features: Features) -> Result<Vec<Group>> {
        self.groups
            .as_ref()
            .map_or(Ok(Vec::new()), |groups| groups.resolve(features, &self.named_as_free()))
    }

    /// The features whose penalty by name is nothing at all.
    fn named_as_free(&self) -> Vec<String> {
        let is_free = |own: &Self| own.shared_term(String::new).is_ok_and(|term| term.is_free());
        self.named.iter().filter(|named| is_free(named.1)).map(|named| named.0.clone()).collect()
    }

    /// Without what it says of features that have none of these names, as those of a dictionary do not.
    pub(crate) fn restricted_to(&self, names: &[String]) -> Self {
        let (mut own, names) = (self.clone(), HashSet::from_iter(names));
        own.named.retain(|name, _| HashSet::<&String>::contains(&names, name));
        own.groups.iter_mut().for_each(|groups| groups.restrict_to(&names));
        own
    }

    /// The term of each feature of one output.
    pub(crate) fn terms_of_named(&self, names: &[String]) -> Result<Vec<Term<'_>>> {
        let labels = Labels { names: Some(names), ..Labels::FEATURES };
        self.terms(Features { count: names.len(), labels, inputs: None }, 1)
    }

    pub(crate) fn has_function(&self) -> bool {
        let is_own = match &self.functions {
            Functions::Shared(function) => function.is_some(),
            Functions::Each(functions) => functions.iter().any(Option::is_some),
        };
        is_own || self.named.values().any(Self::has_function)
    }

    /// The features that have a penalty of their own.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.named.keys().map(String::as_str)
    }

    fn is_shared(&self) -> bool {
        let parts = [&self.lower, &self.upper, &self.low, &self.high, &self.eta, &self.power];
        parts.iter().all(|part| part.is_shared()) && matches!(self.functions, Functions::Shared(_))
    }

    /// The one term of all the features that are not named, which `features` describes.
    pub(crate) fn shared_term(&self, features: impl Fn() -> String) -> Result<Term<'_>> {
        ensure!(
            self.is_shared(),
            "the penalty of {} takes one value for each setting, not a list",
            features()
        );
        self.term(0, features)
    }

    /// Checks the penalty and spells it out: for each feature, or with groups for each coefficient of all the `outputs`.
    pub(crate) fn terms(&self, features: Features, outputs: usize) -> Result<Vec<Term<'_>>> {
        let terms = self.separable_terms(features.count, features.labels)?;
        let Some(groups) = &self.groups else { return Ok(terms) };
        Ok(groups.apply(&self.resolved_groups(features)?, &terms, outputs))
    }

    fn separable_terms(&self, features: usize, labels: Labels) -> Result<Vec<Term<'_>>> {
        self.lower.check_length("lower", features)?;
        self.upper.check_length("upper", features)?;
        self.low.check_length("the threshold", features)?;
        self.high.check_length("the threshold", features)?;
        self.eta.check_length("eta", features)?;
        self.power.check_length("power", features)?;
        if let Functions::Each(functions) = &self.functions {
            let given = functions.len();
            ensure!(given == features, "there are {given} functions for {features} features");
        }
        let mut unused: BTreeSet<&str> = self.names().collect();
        let term = |k: usize| {
            let own = (!self.named.is_empty()).then(|| self.named.get_key_value(&*labels.name(k)));
            let Some((name, own)) = own.flatten() else { return self.term(k, || labels.of(k)) };
            unused.remove(name.as_str());
            ensure!(own.named.is_empty(), "the penalty of {} names other features", labels.of(k));
            ensure!(own.groups.is_none(), "the penalty of {} has groups of its own", labels.of(k));
            own.shared_term(|| labels.of(k))
        };
        let terms = (0..features).map(term).collect::<Result<_>>()?;
        match unused.first() {
            Some(name) => Err(labels.unknown("a prior", name, features)),
            None => Ok(terms),
        }
    }

    fn term(&self, k: usize, feature: impl Fn() -> String) -> Result<Term<'_>> {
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
        let term = if power == 1.0 || eta == 0.0 {
            Term { low: low - eta, high: high + eta, ..Term::boxed(lower, upper) }
        } else {
            Term { low, high, eta, power, ..Term::boxed(lower, upper) }
        };
        let function = match &self.functions {
            Functions::Shared(function) => function,
            Functions::Each(functions) => &functions[k],
        };
        let Some(function) = function else { return Ok(term) };
        let (curve, [low, high]) = function.split().map_err(|fault| {
            Error::InvalidInput(format!("the function in the penalty of {} {fault}", feature()))
        })?;
        Ok(Term { low: term.low + low, high: term.high + high, curve: Some(curve), ..term })
    }
}

fn check_prox(values: &[f64], gamma: f64) -> Result<()> {
    check_positive("gamma", gamma)?;
    for (index, value) in values.iter().enumerate() {
        ensure!(value.is_finite(), "value {index} is {value}; values must be finite");
    }
    Ok(())
}
