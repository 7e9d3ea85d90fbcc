//! The families of losses, as a user chooses them.

use serde::{Deserialize, Serialize};

/// The loss of a row, at the linear predictor `z = x·u + b + offset`. Each is a deviance, so `λ` is
/// twice glmnet's in every family.
///
/// ```
/// use proxfit::{Data, Family, Regression, ndarray::array};
///
/// let (x, y) = (array![[-1.0], [-1.0], [1.0], [1.0]], array![0.0, 0.0, 1.0, 1.0]);
/// let model = Regression::default().family(Family::Binomial).fit(&Data::new(&x, &y), 0.2)?;
/// assert!(model.converged());
/// assert!((model.predict(&array![[1.0]])?[0] - 0.9).abs() < 1e-7);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Family {
    /// Least squares: `(z − y)²`.
    #[default]
    Gaussian,
    /// Logistic regression. The target holds proportions from 0 to 1, or any two values, of which the
    /// larger counts as 1.
    Binomial,
    /// Each different value of the target is a class, with its own coefficients.
    Multinomial,
    /// Counts of at least 0, with a log link.
    Poisson,
    /// Values above 0, with a log link.
    Gamma,
    /// Values of at least 0, with a log link.
    Tweedie {
        /// The variance grows as the mean to this power, which is above 1 and below 2.
        power: f64,
    },
    /// `r²` for a residual up to `δ`, and `2δ·|r| − δ²` beyond.
    Huber {
        /// `δ`. The default is 1.345 times the target's robust standard deviation.
        delta: Option<f64>,
    },
    /// Proportional hazards. The target is the time, and there is no intercept. See
    /// [`Data::events`](crate::Data::events).
    Cox {
        /// How events at one time count.
        ties: Ties,
    },
}

/// The rule for tied event times in a Cox model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Ties {
    /// The tied rows leave the risk set in equal parts, as in R's `coxph`.
    #[default]
    Efron,
    /// They all stay in it.
    Breslow,
}

impl Family {
    /// Its name on the command line.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Gaussian => "gaussian",
            Self::Binomial => "binomial",
            Self::Multinomial => "multinomial",
            Self::Poisson => "poisson",
            Self::Gamma => "gamma",
            Self::Tweedie { .. } => "tweedie",
            Self::Huber { .. } => "huber",
            Self::Cox { .. } => "cox",
        }
    }

    /// Whether it predicts classes.
    pub fn is_classifier(&self) -> bool {
        matches!(self, Self::Binomial | Self::Multinomial)
    }

    /// Whether the linear predictor is the prediction itself.
    pub fn has_identity_link(&self) -> bool {
        matches!(self, Self::Gaussian | Self::Huber { .. })
    }

    /// What the targets have to be, if this value is not that.
    #[doc(hidden)]
    pub fn range_missed_by(&self, value: f64) -> Option<&'static str> {
        match self {
            Self::Gamma if value <= 0.0 => Some("values above 0"),
            Self::Poisson | Self::Tweedie { .. } if value < 0.0 => Some("values of at least 0"),
            _ => None,
        }
    }

    pub(crate) fn is_gaussian(&self) -> bool {
        *self == Self::Gaussian
    }

    pub(crate) fn is_cox(&self) -> bool {
        matches!(self, Self::Cox { .. })
    }

    /// The power of the mean that the variance follows, in the families with a log link and a mean.
    pub(crate) fn variance_power(&self) -> Option<f64> {
        match *self {
            Self::Poisson => Some(1.0),
            Self::Gamma => Some(2.0),
            Self::Tweedie { power } => Some(power),
            _ => None,
        }
    }

    /// Turns the linear predictors of one row, one for each output, into means, probabilities or a
    /// relative risk.
    pub(crate) fn apply_inverse_link(&self, row: &mut [f64]) {
        match self {
            Self::Gaussian | Self::Huber { .. } => {}
            Self::Binomial => row.iter_mut().for_each(|z| *z = (1.0 + (-*z).exp()).recip()),
            Self::Multinomial => {
                let largest = row.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                row.iter_mut().for_each(|z| *z = (*z - largest).exp());
                let total: f64 = row.iter().sum();
                row.iter_mut().for_each(|share| *share /= total);
            }
            _ => row.iter_mut().for_each(|z| *z = z.exp()),
        }
    }
}

impl std::fmt::Display for Family {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.name())
    }
}
