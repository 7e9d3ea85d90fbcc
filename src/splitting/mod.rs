//! The inexact, relaxed forward–backward iteration of the paper's Theorem 2.7.

mod sequence;

pub use sequence::Sequence;

use crate::error::{Result, check_positive, ensure};

/// A sum `F + G` that has a minimum, where `F` is convex with a Lipschitz gradient and `G` is
/// convex with a prox. The inner product may be any, if all the methods use the same one.
pub trait CompositeProblem {
    /// `β`, a Lipschitz constant of the gradient.
    fn lipschitz(&self) -> f64;

    /// Writes a vector that is at most `error` from `∇F(u)`.
    fn gradient(&mut self, u: &[f64], error: f64, gradient: &mut [f64]);

    /// Writes a `v` at which `γ·G(v) + ‖v − w‖²/2` is at most `error²/2` above its minimum.
    fn prox(&mut self, w: &[f64], gamma: f64, error: f64, v: &mut [f64]);

    /// Is shown each move before it is made. A problem that only estimates `β` can raise it here,
    /// and refuse a move that showed it to be too small.
    fn accepts(&mut self, _from: &[f64], _to: &[f64]) -> bool {
        true
    }
}

/// The forward–backward iteration for any [`CompositeProblem`], with `γ_m = step_m/β`:
///
/// ```text
/// v_m ≈ prox of γ_m·G  at  u_m − γ_m·(∇F(u_m) + b_m),      u_(m+1) = u_m + τ_m·(v_m − u_m)
/// ```
///
/// [`start`](Self::start) accepts only sequences for which Theorem 2.7 proves that the iterates
/// converge to a minimiser. The defaults are a step and a relaxation of 1, and no errors.
///
/// ```
/// use proxfit::{CompositeProblem, ForwardBackward, Sequence};
///
/// /// ln(1 + e^−u) + |u|/4, which is least at ln 3.
/// struct Logistic;
///
/// impl CompositeProblem for Logistic {
///     fn lipschitz(&self) -> f64 {
///         0.25
///     }
///     fn gradient(&mut self, u: &[f64], _error: f64, gradient: &mut [f64]) {
///         gradient[0] = -1.0 / (1.0 + u[0].exp());
///     }
///     fn prox(&mut self, w: &[f64], gamma: f64, _error: f64, v: &mut [f64]) {
///         v[0] = w[0] - w[0].clamp(-gamma / 4.0, gamma / 4.0);
///     }
/// }
///
/// let method = ForwardBackward::default().relaxation(Sequence::approaching(1.0, 0.5, 2.0));
/// let mut iterates = method.start(Logistic, vec![0.0])?;
/// while iterates.iterations() < 50 {
///     iterates.advance()?;
/// }
/// assert!((iterates.point()[0] - 3f64.ln()).abs() < 1e-12);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct ForwardBackward {
    pub(crate) step: Sequence,
    pub(crate) relaxation: Sequence,
    prox_error: Sequence,
    gradient_error: Sequence,
}

impl Default for ForwardBackward {
    fn default() -> Self {
        Self {
            step: 1.0.into(),
            relaxation: 1.0.into(),
            prox_error: 0.0.into(),
            gradient_error: 0.0.into(),
        }
    }
}

impl ForwardBackward {
    /// The step in units of `1/β`. Its values and its limit are above 0 and below 2.
    #[must_use]
    pub fn step(self, step: impl Into<Sequence>) -> Self {
        Self { step: step.into(), ..self }
    }

    /// The relaxation `τ_m`. Its values and its limit are above 0 and at most 1.
    #[must_use]
    pub fn relaxation(self, relaxation: impl Into<Sequence>) -> Self {
        Self { relaxation: relaxation.into(), ..self }
    }

    /// The summable errors `δ_m` that [`CompositeProblem::prox`] is allowed.
    #[must_use]
    pub fn prox_error(self, error: impl Into<Sequence>) -> Self {
        Self { prox_error: error.into(), ..self }
    }

    /// The summable errors `‖b_m‖` that [`CompositeProblem::gradient`] is allowed.
    #[must_use]
    pub fn gradient_error(self, error: impl Into<Sequence>) -> Self {
        Self { gradient_error: error.into(), ..self }
    }

    /// Whether the theorem also proves `J(u_m) − min J = o(1/m)`. It does if `1 − τ_m`, `m·δ_m` and
    /// `m·‖b_m‖` are summable.
    pub fn has_rate(&self) -> bool {
        self.relaxation.order(1.0) > 1.0
            && self.prox_error.order(0.0) > 2.0
            && self.gradient_error.order(0.0) > 2.0
    }

    /// Checks the sequences, and starts from `u_0 = point`.
    pub fn start<P: CompositeProblem>(&self, problem: P, point: Vec<f64>) -> Result<Iterates<P>> {
        self.check()?;
        ensure!(point.iter().all(|u| u.is_finite()), "the starting point must be finite");
        Ok(self.clone().resume(problem, point, 0))
    }

    /// Goes on from `u_m = point`, with sequences that have been checked.
    pub(crate) fn resume<P>(self, problem: P, point: Vec<f64>, m: usize) -> Iterates<P> {
        let (proximal, scratch) = (point.clone(), point.clone());
        Iterates { method: self, problem, point, proximal, scratch, iterations: m }
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.step.check("step", "above 0 and below 2", |step| 0.0 < step && step < 2.0)?;
        self.relaxation
            .check("relaxation", "above 0 and at most 1", |tau| 0.0 < tau && tau <= 1.0)?;
        for (name, errors) in
            [("prox error", &self.prox_error), ("gradient error", &self.gradient_error)]
        {
            errors
                .check(name, "at least 0 and finite", |error| error >= 0.0 && error.is_finite())?;
            ensure!(
                errors.order(0.0) > 1.0,
                "the {name}s are not summable; let them decay with an exponent above 1, or end their list with 0"
            );
        }
        Ok(())
    }
}

/// A [`ForwardBackward`] iteration in progress. When to stop is up to the caller.
#[derive(Clone, Debug)]
pub struct Iterates<P> {
    method: ForwardBackward,
    problem: P,
    point: Vec<f64>,
    proximal: Vec<f64>,
    scratch: Vec<f64>,
    iterations: usize,
}

impl<P: CompositeProblem> Iterates<P> {
    /// Takes one iteration. If anything in it is not finite, it fails and the point stays as it was.
    pub fn advance(&mut self) -> Result<()> {
        let Self { method, problem, point, proximal, scratch, iterations } = self;
        let (m, beta) = (*iterations, problem.lipschitz());
        check_lipschitz(beta)?;
        let (gamma, tau) = (method.step.get(m) / beta, method.relaxation.get(m));
        let is_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());

        problem.gradient(point, method.gradient_error.get(m), scratch);
        scratch.iter_mut().zip(&*point).for_each(|(w, u)| *w = u - gamma * *w);
        ensure!(
            is_finite(scratch),
            "the gradient step of iteration {m} is not finite; check the gradient and its Lipschitz constant"
        );
        problem.prox(scratch, gamma, method.prox_error.get(m), proximal);
        ensure!(is_finite(proximal), "the prox of iteration {m} is not finite");
        for ((next, &u), &v) in scratch.iter_mut().zip(&*point).zip(&*proximal) {
            // Rounding must not carry the point past `v`, which may lie on a bound.
            *next = if tau == 1.0 { v } else { (u + tau * (v - u)).clamp(u.min(v), u.max(v)) };
        }
        if problem.accepts(point, scratch) {
            std::mem::swap(point, scratch);
        }
        *iterations += 1;
        Ok(())
    }

    /// `u_m`.
    pub fn point(&self) -> &[f64] {
        &self.point
    }

    /// The last prox `v_(m−1)`, which has the exact zeros that relaxation blurs.
    pub fn proximal_point(&self) -> &[f64] {
        &self.proximal
    }

    /// `m`.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The problem that is being solved.
    pub fn problem(&self) -> &P {
        &self.problem
    }
}

pub(crate) fn check_lipschitz(beta: f64) -> Result<()> {
    check_positive("the Lipschitz constant", beta)
}
