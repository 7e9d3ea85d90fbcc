//! The parameters of the paper's Algorithm 2.9.

use crate::error::{Result, check_not_negative, check_positive, ensure};
use crate::penalty::PerFeature;
use crate::splitting::{ForwardBackward, Sequence, check_lipschitz};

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
/// ζ·(m + 1)^(−2p)·ξ_k / (4·γ·max(h(|χ| + 2), h(−|χ| − 2)) + 2·|χ| + 1)
/// ```
///
/// or 1 if that is less, or to rounding if that is more. Here `h` is the power term plus any
/// [`Convex`](crate::Convex) function.
///
/// ```
/// use proxfit::{Regression, StepSchedule, Solver};
///
/// let schedule = StepSchedule::default().step(1.9).relaxation(vec![0.5, 0.8, 1.0]);
/// let regression = Regression::default().solver(Solver::ForwardBackward).step_schedule(schedule);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct StepSchedule {
    /// The steps and the relaxations.
    exact: ForwardBackward,
    zeta: f64,
    decay: f64,
    pub(crate) xi: Option<PerFeature>,
    pub(crate) lipschitz: Option<f64>,
}

impl Default for StepSchedule {
    /// The decay is above 2, which the paper's `o(1/m)` rate needs.
    fn default() -> Self {
        Self { exact: ForwardBackward::default(), zeta: 1.0, decay: 2.5, xi: None, lipschitz: None }
    }
}

impl StepSchedule {
    /// The step in units of `1/β`, above 0 and below 2. The default is 1.
    #[must_use]
    pub fn step(self, step: impl Into<Sequence>) -> Self {
        Self { exact: self.exact.step(step), ..self }
    }

    /// The relaxation, above 0 and at most 1. The default is 1. Below 1, coefficients approach
    /// zeros and bounds without landing on them.
    #[must_use]
    pub fn relaxation(self, relaxation: impl Into<Sequence>) -> Self {
        Self { exact: self.exact.relaxation(relaxation), ..self }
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

    /// The general iteration that this is, where the `ξ_k` add up to `total`.
    pub(crate) fn method(&self, total: f64) -> ForwardBackward {
        self.exact.clone().prox_error(Sequence::decaying((self.zeta * total).sqrt(), self.decay))
    }

    /// The step, the relaxation and `ζ·(m + 1)^(−2p)` of iteration `m`.
    #[cfg(feature = "gpu")]
    pub(crate) fn at(&self, m: usize) -> [f64; 3] {
        let error = self.zeta * (m as f64 + 1.0).powf(-2.0 * self.decay);
        [self.exact.step.get(m), self.exact.relaxation.get(m), error]
    }

    pub(crate) fn check(&self, features: usize) -> Result<()> {
        self.exact.check()?;
        check_positive("zeta", self.zeta)?;
        let p = self.decay;
        ensure!(
            p > 1.0 && p.is_finite(),
            "the error's exponent p is {p}; it must be above 1 and finite"
        );
        self.lipschitz.map_or(Ok(()), check_lipschitz)?;
        if let Some(xi) = &self.xi {
            xi.check_length("xi", features)?;
            for (k, xi) in (0..features).map(|k| (k, xi.get(k))) {
                check_not_negative(format_args!("xi of feature {k}"), xi)?;
            }
        }
        Ok(())
    }
}
