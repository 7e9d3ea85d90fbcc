//! The parameters of the paper's Algorithm 2.9.

use crate::error::{Result, ensure};
use crate::penalty::PerFeature;

/// One number for every iteration, or a list whose last value then repeats.
#[derive(Clone, Debug, PartialEq)]
pub struct Sequence(Vec<f64>);

impl Sequence {
    fn get(&self, iteration: usize) -> f64 {
        self.0[iteration.min(self.0.len() - 1)]
    }

    fn check(&self, name: &str, range: &str, holds: impl Fn(f64) -> bool) -> Result<()> {
        ensure!(!self.0.is_empty(), "the sequence of {name}s is empty");
        for (iteration, &value) in self.0.iter().enumerate() {
            ensure!(
                holds(value),
                "the {name} of iteration {iteration} is {value}; it must be {range}"
            );
        }
        Ok(())
    }
}

impl From<f64> for Sequence {
    fn from(value: f64) -> Self {
        Self(vec![value])
    }
}

impl From<Vec<f64>> for Sequence {
    fn from(values: Vec<f64>) -> Self {
        Self(values)
    }
}

/// The step, relaxation and error parameters of [`Solver::ForwardBackward`](crate::Solver).
///
/// With `β` the Lipschitz constant of the loss's gradient, iteration `m` is
///
/// ```text
/// ν = prox of (step_m/β)·λ·g  at  u − (step_m/β)·∇F(u),      u ← u + relaxation_m·(ν − u)
/// ```
///
/// A prox with no closed form is solved at `χ`, with `γ = λ·step_m/β`, to within
///
/// ```text
/// ζ·(m + 1)^(−2p)·ξ_k / (4·γ·η·(|χ| + 2)^r + 2·|χ| + 1)
/// ```
///
/// or 1 if that is less, or to rounding if that is more.
///
/// ```
/// use proxfit::{Regression, Schedule, Solver};
///
/// let schedule = Schedule::default().step(1.9).relaxation(vec![0.5, 0.8, 1.0]);
/// let regression = Regression::default().solver(Solver::ForwardBackward).schedule(schedule);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    step: Sequence,
    relaxation: Sequence,
    zeta: f64,
    decay: f64,
    pub(crate) xi: Option<PerFeature>,
    pub(crate) lipschitz: Option<f64>,
}

/// The parameters of one iteration.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stage {
    pub step: f64,
    pub relaxation: f64,
    /// `ζ·(m + 1)^(−2p)`.
    pub error: f64,
}

impl Stage {
    /// A full step with an exact prox.
    pub const PLAIN: Self = Self { step: 1.0, relaxation: 1.0, error: 0.0 };
}

impl Default for Schedule {
    /// The decay is above 2, which the paper's `o(1/m)` rate needs.
    fn default() -> Self {
        Self {
            step: 1.0.into(),
            relaxation: 1.0.into(),
            zeta: 1.0,
            decay: 2.5,
            xi: None,
            lipschitz: None,
        }
    }
}

impl Schedule {
    /// The step in units of `1/β`, above 0 and below 2. The default is 1.
    #[must_use]
    pub fn step(self, step: impl Into<Sequence>) -> Self {
        Self { step: step.into(), ..self }
    }

    /// The relaxation, above 0 and at most 1. The default is 1. Below 1, coefficients approach
    /// zeros and bounds without landing on them.
    #[must_use]
    pub fn relaxation(self, relaxation: impl Into<Sequence>) -> Self {
        Self { relaxation: relaxation.into(), ..self }
    }

    /// `ζ > 0` and `p > 1` of the error rule. The defaults are 1 and 2.5.
    #[must_use]
    pub fn prox_error(self, zeta: f64, p: f64) -> Self {
        Self { zeta, decay: p, ..self }
    }

    /// `ξ_k ≥ 0` of the error rule. The default is the size of a coefficient that would explain the
    /// whole target, or 1 if that is less, divided by the number of features.
    #[must_use]
    pub fn prox_error_weights(self, xi: impl Into<PerFeature>) -> Self {
        Self { xi: Some(xi.into()), ..self }
    }

    /// `β`, which is otherwise estimated. Either is raised if a step shows it to be too small.
    #[must_use]
    pub fn lipschitz(self, beta: f64) -> Self {
        Self { lipschitz: Some(beta), ..self }
    }

    pub(crate) fn stage(&self, iteration: usize) -> Stage {
        Stage {
            step: self.step.get(iteration),
            relaxation: self.relaxation.get(iteration),
            error: self.zeta * (iteration as f64 + 1.0).powf(-2.0 * self.decay),
        }
    }

    pub(crate) fn check(&self, features: usize) -> Result<()> {
        self.step.check("step", "above 0 and below 2", |step| 0.0 < step && step < 2.0)?;
        self.relaxation
            .check("relaxation", "above 0 and at most 1", |tau| 0.0 < tau && tau <= 1.0)?;
        let above = |value: f64, least: f64| least < value && value.is_finite();
        ensure!(above(self.zeta, 0.0), "zeta is {}; it must be above 0 and finite", self.zeta);
        ensure!(
            above(self.decay, 1.0),
            "the error's exponent p is {}; it must be above 1 and finite",
            self.decay
        );
        if let Some(beta) = self.lipschitz {
            ensure!(
                above(beta, 0.0),
                "the Lipschitz constant is {beta}; it must be above 0 and finite"
            );
        }
        if let Some(xi) = &self.xi {
            xi.check_length("xi", features)?;
            for (k, xi) in (0..features).map(|k| (k, xi.get(k))) {
                ensure!(
                    xi >= 0.0 && xi.is_finite(),
                    "xi of feature {k} is {xi}; it must be at least 0 and finite"
                );
            }
        }
        Ok(())
    }
}
