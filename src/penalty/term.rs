//! One feature's penalty: `g(μ) = ι_[lower, upper](μ) + max(low·μ, high·μ) + η·|μ|^r`.

use super::power::{self, raise};

/// A checked penalty on one coefficient. `r = 1` is folded into the thresholds, so `eta > 0`
/// implies `power > 1`, and `eta == 0` implies `power == 2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Term {
    pub lower: f64,
    pub upper: f64,
    pub low: f64,
    pub high: f64,
    pub eta: f64,
    pub power: f64,
}

impl Term {
    /// The bounds with no penalty between them.
    pub fn boxed(lower: f64, upper: f64) -> Self {
        Self { lower, upper, low: 0.0, high: 0.0, eta: 0.0, power: 2.0 }
    }

    /// `factor·g`.
    #[inline]
    pub fn times(self, factor: f64) -> Self {
        if factor == 0.0 {
            return Self::boxed(self.lower, self.upper);
        }
        Self { low: factor * self.low, high: factor * self.high, eta: factor * self.eta, ..self }
    }

    /// The same bounds on `μ`, with the thresholds and the power acting on `scale·μ`.
    pub fn standardized(self, scale: f64) -> Self {
        Self { eta: self.eta * raise(scale, self.power), ..self.times(scale) }
    }

    #[inline]
    pub fn clamp(&self, mu: f64) -> f64 {
        mu.max(self.lower).min(self.upper)
    }

    /// `g(μ)` for a `μ` within the bounds.
    #[inline]
    pub fn value(&self, mu: f64) -> f64 {
        let linear = (self.low * mu).max(self.high * mu);
        if self.eta == 0.0 { linear } else { linear + self.eta * raise(mu.abs(), self.power) }
    }

    /// `prox_{γg}(χ)`.
    #[inline]
    pub fn prox(&self, chi: f64, gamma: f64) -> f64 {
        self.inexact_prox(chi, gamma, 0.0)
    }

    /// `prox_{γg}(χ)` to within `tolerance`. The sign is that of the soft-thresholded value, as in
    /// the paper's proof; the printed Algorithm 2.9 has the sign of `χ`, which is wrong if `0 ∉ D`.
    #[inline]
    pub fn inexact_prox(&self, chi: f64, gamma: f64, tolerance: f64) -> f64 {
        let soft = chi - chi.max(gamma * self.low).min(gamma * self.high);
        let size = power::prox(soft.abs(), gamma * self.eta, self.power, tolerance);
        // Adding zero turns −0 into 0.
        self.clamp(size.copysign(soft)) + 0.0
    }

    /// The `v` that maximises `s·v − g(v)`. It is infinite where the conjugate is.
    #[inline]
    pub fn maximiser(&self, s: f64) -> f64 {
        let excess = s - s.max(self.low).min(self.high);
        let size = if excess == 0.0 {
            0.0
        } else if self.eta == 0.0 {
            f64::INFINITY
        } else {
            raise(excess.abs() / (self.eta * self.power), (self.power - 1.0).recip())
        };
        self.clamp(size.copysign(excess))
    }

    /// `g(μ) + g*(s) − s·μ`, which is zero exactly when `s` is a subgradient at `μ`.
    #[inline]
    pub fn fenchel_gap(&self, mu: f64, s: f64) -> f64 {
        let v = self.maximiser(s);
        let tilted = Self { low: self.low - s, high: self.high - s, ..*self };
        let gap = tilted.value(mu) - tilted.value(v);
        if v.is_finite() && gap.is_finite() { gap.max(0.0) } else { f64::INFINITY }
    }

    /// The derivative of the power term.
    #[inline]
    pub fn power_slope(&self, mu: f64) -> f64 {
        (self.eta * self.power * raise(mu.abs(), self.power - 1.0)).copysign(mu)
    }

    /// The slope of `g` on leaving `μ` upwards or downwards, bounds aside.
    #[inline]
    pub fn slope(&self, mu: f64, upwards: bool) -> f64 {
        let positive = mu > 0.0 || (mu == 0.0 && upwards);
        self.power_slope(mu) + if positive { self.high } else { self.low }
    }

    /// `g″(μ)` where `g` is smooth.
    pub fn curvature(&self, mu: f64) -> f64 {
        if self.eta == 0.0 {
            return 0.0;
        }
        self.eta * self.power * (self.power - 1.0) / raise(mu.abs(), 2.0 - self.power)
    }

    /// The interval around `μ` on which `g` is smooth, or `None` on a bound or a kink.
    pub fn smooth_piece(&self, mu: f64) -> Option<(f64, f64)> {
        let kinked = self.low != self.high || self.power != 2.0;
        let from = if kinked && mu >= 0.0 { self.lower.max(0.0) } else { self.lower };
        let to = if kinked && mu <= 0.0 { self.upper.min(0.0) } else { self.upper };
        (from < mu && mu < to).then_some((from, to))
    }

    /// The slopes at which the conjugate is finite.
    #[inline]
    pub fn dual_domain(&self) -> (f64, f64) {
        let linear = self.eta == 0.0;
        let open = |bound: f64| linear && bound.is_infinite();
        (
            if open(self.lower) { self.low } else { f64::NEG_INFINITY },
            if open(self.upper) { self.high } else { f64::INFINITY },
        )
    }

    /// The slopes at which `μ = 0` is optimal, or an empty interval if 0 is not among them.
    pub fn rest(&self) -> (f64, f64) {
        let from = if self.lower == 0.0 { f64::NEG_INFINITY } else { self.low };
        let to = if self.upper == 0.0 { f64::INFINITY } else { self.high };
        let holds_zero = self.clamp(0.0) == 0.0 && from <= 0.0 && 0.0 <= to;
        if holds_zero { (from, to) } else { (f64::INFINITY, f64::NEG_INFINITY) }
    }

    /// The interval on which `g` is least, with no penalty on it. Thresholds that exclude 0 reward
    /// moving away from it; unless a bound ends that, it is the point nearest to 0 instead.
    pub fn flat_part(&self) -> Self {
        let best = self.maximiser(0.0);
        if best.is_infinite() || ![0.0, self.lower, self.upper].contains(&best) {
            return Self::boxed(self.clamp(0.0), self.clamp(0.0));
        }
        let is_flat = |slope: f64| self.eta == 0.0 && slope == 0.0;
        let from = if is_flat(self.low) { self.lower } else { best };
        let to = if is_flat(self.high) { self.upper } else { best };
        Self::boxed(from + 0.0, to + 0.0)
    }

    /// Whether `g` is zero everywhere.
    #[inline]
    pub fn is_free(&self) -> bool {
        self.dual_domain() == (0.0, 0.0)
    }
}
