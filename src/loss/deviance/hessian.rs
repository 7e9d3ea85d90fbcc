//! The Hessian of a deviance in a few coefficients, and how far their exact minimum is.

use faer::linalg::solvers::Solve;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Col, Mat, Par, Side};

use crate::design::{SparseFactor, SparseGram};
use crate::loss::evaluation::Shift;
use crate::precise::Precision;
use crate::route::Route;

/// While no linear predictor moves by more than `4·REACH`, a Hessian changes by at most a factor of
/// `VARIATION`. Rounding takes two of those parts, the intercepts one, and pinned coefficients one.
pub(super) const REACH: f64 = 1.0 / 32.0;
pub(super) const VARIATION: f64 = 1.3;

/// The factor is trusted while its error is below this share of its least eigenvalue. A norm that it
/// gives is then at most `SAFETY` times too small.
const TRUSTED: f64 = 0.25;
const SAFETY: f64 = 1.5;

/// What a matrix that is nearly singular gets on its diagonal, as a share of it, for a step that proves nothing.
const JITTER: f64 = 1e-13;

/// The Hessian in some pinned coefficients, in the form that suits their number.
pub(super) enum PinnedHessian {
    Dense(Hessian),
    Sparse(SparseGram),
}

impl PinnedHessian {
    /// As [`Hessian::shift`].
    pub fn shift(self, excess: &[(f64, f64)]) -> Shift {
        if matches!(self, Self::Dense(_)) { Route::DenseHessian } else { Route::SparseHessian }
            .log();
        match self {
            Self::Dense(hessian) => hessian.shift(excess),
            Self::Sparse(gram) => match gram.factorise().and_then(SparseFactor::verify) {
                Some(factor) => {
                    Shift::of_newton_step(factor.inverse_norm(excess), factor.leverage())
                }
                None => Shift::UNKNOWN,
            },
        }
    }

    /// As [`Hessian::newton_step`].
    pub fn newton_step(self, gradient: &[f64]) -> Option<Vec<f64>> {
        match self {
            Self::Dense(hessian) => hessian.newton_step(gradient),
            Self::Sparse(gram) => Some(gram.factorise()?.solve(|j| -gradient[j])),
        }
    }
}

pub(crate) struct Hessian {
    pub(super) entries: Mat<f64>,
    /// An entry errs by at most the product of these, for its row and its column.
    pub(super) errors: Vec<f64>,
    /// For each coefficient, the most that a change of 1 moves a linear predictor.
    pub(super) ranges: Vec<f64>,
}

impl Shift {
    /// `decrement` bounds the step's norm in the Hessian, and `leverage` how far a step of norm 1 moves a linear predictor.
    fn of_newton_step(decrement: f64, leverage: f64) -> Self {
        Self { length: VARIATION.powf(1.5) * decrement, largest: VARIATION * decrement * leverage }
    }

    /// Itself, given that no move of length 1 changes a linear predictor by more than `leverage`.
    pub(super) fn within(self, leverage: f64) -> Self {
        let largest = self.length * leverage;
        if largest < self.largest { Self { largest, ..self } } else { self }
    }

    /// Itself, if it is so small that the Hessian holds along it. Huber's bound on its Hessian always does.
    pub(super) fn checked(self, is_huber: bool) -> Self {
        let reach = if is_huber { f64::MAX } else { REACH };
        if self.largest <= reach && self.length.is_finite() { self } else { Self::UNKNOWN }
    }
}

impl Hessian {
    fn units(&self) -> Vec<f64> {
        self.entries.diagonal().column_vector().iter().map(|entry| entry.sqrt().recip()).collect()
    }

    /// With a diagonal of `1 + jitter`.
    fn correlations(&self, jitter: f64) -> Mat<f64> {
        let units = self.units();
        let entry = |i: usize, j: usize| self.entries[(i, j)] * units[i] * units[j];
        Mat::from_fn(units.len(), units.len(), |i, j| {
            entry(i, j) + if i == j { jitter } else { 0.0 }
        })
    }

    /// How far the linear predictors move if the gradient falls by `excess`, which has a value and a
    /// bound on its error for each coefficient. It holds if the Hessian does.
    pub(super) fn shift(&self, excess: &[(f64, f64)]) -> Shift {
        let (count, units) = (excess.len(), self.units());
        let Ok(factor) = self.correlations(0.0).llt(Side::Lower) else { return Shift::UNKNOWN };
        let mut inverse = Mat::zeros(count, count);
        invert_lower_triangular(inverse.as_mut(), factor.L(), Par::Seq);
        let in_units = |of: &dyn Fn(usize) -> f64| Col::from_fn(count, |j| of(j) * units[j]);
        let rounding = count as f64 * Precision::Double.error(count);
        let error = in_units(&|j| self.errors[j]).squared_norm_l2() + rounding;
        let is_trusted = error * inverse.squared_norm_l2() <= TRUSTED;
        if !is_trusted {
            return Shift::UNKNOWN;
        }
        let of_errors = inverse.norm_l2() * in_units(&|j| excess[j].1).norm_l2();
        let decrement = SAFETY * ((&inverse * in_units(&|j| excess[j].0)).norm_l2() + of_errors);
        let leverage = SAFETY * inverse.norm_l2() * in_units(&|j| self.ranges[j]).norm_l2();
        Shift::of_newton_step(decrement, leverage)
    }

    /// The change of the coefficients that would take away this gradient.
    pub fn newton_step(&self, gradient: &[f64]) -> Option<Vec<f64>> {
        let units = self.units();
        let factor = self.correlations(JITTER).llt(Side::Lower).ok()?;
        let solved = factor.solve(Col::from_fn(units.len(), |j| -gradient[j] * units[j]));
        let step: Vec<f64> = solved.iter().zip(&units).map(|(value, unit)| value * unit).collect();
        step.iter().all(|change| change.is_finite()).then_some(step)
    }
}
