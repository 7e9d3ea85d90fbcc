//! One feature's penalty: `g(μ) = ι_[lower, upper](μ) + max(low·μ, high·μ) + η·|μ|^r + h(μ)`.

use super::convex::Curve;
use super::power::{self, raise};
use super::root;
use crate::simd::larger;

/// The `group` of a coefficient that shares no norm.
pub(super) const NO_GROUP: usize = usize::MAX;

/// A checked penalty on one coefficient. `r = 1` is folded into the thresholds, so `eta > 0`
/// implies `power > 1`, and `eta == 0` implies `power == 2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Term<'a> {
    pub lower: f64,
    pub upper: f64,
    pub low: f64,
    pub high: f64,
    pub eta: f64,
    pub power: f64,
    /// A function of the user's. Its kink at 0 is folded into the thresholds too.
    pub curve: Option<Curve<'a>>,
    /// The group that it is in, and its weight `a` in that group's norm `‖a·u‖`. The norm is no part
    /// of `g`: only a method that says so allows for it.
    pub group: usize,
    pub norm: f64,
}

impl Term<'_> {
    /// No penalty and no bound.
    pub const FREE: Self = Self::boxed(f64::NEG_INFINITY, f64::INFINITY);

    /// The bounds with no penalty between them.
    pub const fn boxed(lower: f64, upper: f64) -> Self {
        Self {
            lower,
            upper,
            low: 0.0,
            high: 0.0,
            eta: 0.0,
            power: 2.0,
            curve: None,
            group: NO_GROUP,
            norm: 0.0,
        }
    }

    /// `factor·g`, and the norm likewise.
    #[inline]
    pub fn times(self, factor: f64) -> Self {
        if factor == 0.0 {
            return Self::boxed(self.lower, self.upper);
        }
        let (low, high, eta) = (factor * self.low, factor * self.high, factor * self.eta);
        let curve = self.curve.map(|curve| curve.times(factor));
        Self { low, high, eta, curve, norm: factor * self.norm, ..self }
    }

    #[inline]
    pub fn is_grouped(&self) -> bool {
        self.group != NO_GROUP
    }

    /// With `weight·|μ|` in place of its part in a norm.
    #[inline]
    pub fn ungrouped(self, weight: f64) -> Self {
        Self {
            low: self.low - weight,
            high: self.high + weight,
            group: NO_GROUP,
            norm: 0.0,
            ..self
        }
    }

    /// With no threshold and no norm.
    pub fn relaxed(self) -> Self {
        Self { low: 0.0, high: 0.0, ..self.ungrouped(0.0) }
    }

    /// The same penalty on the variable `factor·μ`.
    #[cfg(feature = "gpu")]
    pub fn in_units(self, factor: f64) -> Self {
        Self {
            lower: factor * self.lower,
            upper: factor * self.upper,
            ..self.standardized(factor.recip())
        }
    }

    /// A penalty that is nowhere larger.
    pub fn without_curve(self) -> Term<'static> {
        let Self { lower, upper, low, high, eta, power, group, norm, .. } = self;
        Term { lower, upper, low, high, eta, power, curve: None, group, norm }
    }

    /// The same bounds on `μ`, with everything else acting on `scale·μ`.
    pub fn standardized(self, scale: f64) -> Self {
        let curve = self.curve.map(|curve| curve.stretched(scale));
        Self { eta: self.eta * raise(scale, self.power), curve, ..self.times(scale) }
    }

    #[inline]
    pub fn clamp(&self, mu: f64) -> f64 {
        mu.max(self.lower).min(self.upper)
    }

    /// `g(μ)` for a `μ` within the bounds.
    #[inline]
    pub fn value(&self, mu: f64) -> f64 {
        (self.low * mu).max(self.high * mu) + self.curved_value(mu)
    }

    /// The power term and the user's function, which together are the paper's `h`.
    #[inline]
    pub fn curved_value(&self, mu: f64) -> f64 {
        // In this order nothing underflows where standardising has made `η` huge and `μ` tiny.
        let rate = if self.eta == 0.0 { 0.0 } else { self.eta * raise(mu.abs(), self.power - 1.0) };
        let power = if rate == 0.0 { 0.0 } else { rate * mu.abs() };
        self.curve.map_or(power, |curve| power + curve.value(mu))
    }

    /// Its derivative.
    #[inline]
    pub fn curved_slope(&self, mu: f64) -> f64 {
        let power = (self.eta * self.power * raise(mu.abs(), self.power - 1.0)).copysign(mu);
        self.curve.map_or(power, |curve| power + curve.slope(mu))
    }

    /// Whether `g` is a polynomial of degree at most 2 on each side of 0.
    #[inline]
    pub fn is_quadratic(&self) -> bool {
        self.power == 2.0 && self.curve.is_none()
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
        let size = match &self.curve {
            None => power::prox(soft.abs(), gamma * self.eta, self.power, tolerance),
            Some(curve) => self.curved_prox(curve, soft, gamma, tolerance),
        };
        // Adding zero turns −0 into 0.
        self.clamp(size.copysign(soft)) + 0.0
    }

    /// The root `ξ` of `ξ + γ·|h′(±ξ)| = |soft|`, whose residual bounds its error.
    #[inline(never)]
    fn curved_prox(&self, curve: &Curve, soft: f64, gamma: f64, tolerance: f64) -> f64 {
        let (size, sign, shrink) = (soft.abs(), soft.signum(), 1.0 + 2.0 * gamma * self.eta);
        if size == 0.0 {
            return 0.0;
        }
        if self.power == 2.0
            && let Some(exact) = curve.exact_prox(soft / shrink, gamma / shrink)
        {
            return exact.abs();
        }
        let residual = |xi: f64| xi - size + gamma * sign * self.curved_slope(sign * xi);
        root::find(residual, (0.0, -size), (size, residual(size)), tolerance)
    }

    /// The `v` that maximises `s·v − g(v)`. It is infinite where the conjugate is.
    #[inline]
    pub fn maximiser(&self, s: f64) -> f64 {
        let excess = s - s.max(self.low).min(self.high);
        let size = if excess == 0.0 {
            0.0
        } else if let Some(curve) = &self.curve {
            let (sign, bound) = if excess > 0.0 { (1.0, self.upper) } else { (-1.0, self.lower) };
            let slope = |size: f64| sign * self.curved_slope(sign * size);
            curve.reach(slope, excess.abs(), (sign * bound).max(0.0))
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
        if !v.is_finite() {
            return f64::INFINITY;
        }
        let parts = |at: f64| [(tilted.low * at).max(tilted.high * at), self.curved_value(at)];
        let ([linear, curved], [least_linear, least_curved]) = (parts(mu), parts(v));
        let gap = (linear - least_linear) + (curved - least_curved);
        let mut size = linear.abs() + curved + least_linear.abs() + least_curved;
        if self.curve.is_some() {
            // Where a function grows like a line, `v` can be far out, and its terms cancel there.
            size += 2.0 * (s * v).abs();
        }
        let rounding = if v == mu { 0.0 } else { 4.0 * f64::EPSILON * size };
        if gap.is_finite() { gap.max(0.0) + rounding } else { f64::INFINITY }
    }

    /// The least and the greatest subgradient at a `μ` within the bounds.
    pub fn subdifferential(&self, mu: f64) -> (f64, f64) {
        let least = if mu == self.lower { f64::NEG_INFINITY } else { self.slope(mu, false) };
        let most = if mu == self.upper { f64::INFINITY } else { self.slope(mu, true) };
        (least, most)
    }

    /// How far a slope within `margin` of `s` can be beyond all those that `g` has on an interval around 0. That is
    /// what a norm has to hold back.
    #[inline]
    pub fn excess_over(&self, (from, to): (f64, f64), s: f64, margin: f64) -> f64 {
        let above = if self.upper > 0.0 { s - self.slope(to, true) } else { -f64::INFINITY };
        let below = if self.lower < 0.0 { self.slope(from, false) - s } else { -f64::INFINITY };
        (above.max(below) + margin).max(0.0)
    }

    /// The same at 0 alone, with no margin.
    #[inline]
    pub fn excess(&self, s: f64) -> f64 {
        let above = if self.upper > 0.0 { s - self.high } else { 0.0 };
        let below = if self.lower < 0.0 { self.low - s } else { 0.0 };
        larger(larger(above, below), 0.0)
    }

    /// The steepest that the thresholds make `g` fall on moving away from 0.
    #[inline]
    pub fn reward(&self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    /// The slope of `g` on leaving `μ` upwards or downwards, bounds aside.
    #[inline]
    pub fn slope(&self, mu: f64, upwards: bool) -> f64 {
        let positive = mu > 0.0 || (mu == 0.0 && upwards);
        self.curved_slope(mu) + if positive { self.high } else { self.low }
    }

    /// `g″(μ)` where `g` is smooth.
    pub fn curvature(&self, mu: f64) -> f64 {
        let curve = self.curve.map_or(0.0, |curve| curve.curvature(mu));
        if self.eta == 0.0 {
            return curve;
        }
        curve + self.eta * self.power * (self.power - 1.0) / raise(mu.abs(), 2.0 - self.power)
    }

    /// The interval around `μ` on which `g` is smooth, or `None` on a bound or a kink.
    pub fn smooth_piece(&self, mu: f64) -> Option<(f64, f64)> {
        let kinked = self.low != self.high || !self.is_quadratic();
        let from = if kinked && mu >= 0.0 { self.lower.max(0.0) } else { self.lower };
        let to = if kinked && mu <= 0.0 { self.upper.min(0.0) } else { self.upper };
        (from < mu && mu < to).then_some((from, to))
    }

    /// Where a move from `μ` towards `next` ends, if it stops at a kink or a bound and does not leave one.
    pub fn stop_at_kink(&self, mu: f64, next: f64) -> f64 {
        self.smooth_piece(mu).map_or(mu, |(from, to)| next.clamp(from, to))
    }

    /// The slopes at which the conjugate is finite, with the norm, if this coefficient moves alone.
    #[inline]
    pub fn dual_domain(&self) -> (f64, f64) {
        let from = if self.lower.is_infinite() { self.last_slope(false) } else { -f64::INFINITY };
        let to = if self.upper.is_infinite() { self.last_slope(true) } else { f64::INFINITY };
        (from, to)
    }

    /// The slope of `g` and the norm far above or below 0, bounds aside.
    #[inline]
    fn last_slope(&self, upwards: bool) -> f64 {
        let curve = self.curve.map_or(0.0, |curve| curve.last_slope(upwards));
        let curved = if self.eta == 0.0 { curve + self.norm } else { f64::INFINITY };
        if upwards { self.high + curved } else { self.low - curved }
    }

    /// Whether `g` rises without end in both directions, so that small slopes have a conjugate.
    pub fn is_coercive(&self) -> bool {
        let (from, to) = self.dual_domain();
        from < 0.0 && 0.0 < to
    }

    /// Whether a coefficient is 0, and is optimal there at this gradient of the loss.
    #[inline]
    pub fn is_inactive(&self, mu: f64, gradient: f64) -> bool {
        let (from, to) = self.inactive_slopes();
        mu == 0.0 && from <= -gradient && -gradient <= to
    }

    /// The slopes at which `μ = 0` is optimal, or an empty interval if 0 is not among them.
    pub fn inactive_slopes(&self) -> (f64, f64) {
        let from = if self.lower == 0.0 { f64::NEG_INFINITY } else { self.low };
        let to = if self.upper == 0.0 { f64::INFINITY } else { self.high };
        let holds_zero = self.clamp(0.0) == 0.0 && from <= 0.0 && 0.0 <= to;
        if holds_zero { (from, to) } else { (f64::INFINITY, f64::NEG_INFINITY) }
    }

    /// The interval on which `g` is least, with no penalty on it. Thresholds that exclude 0 reward
    /// moving away from it; unless a bound ends that, it is the point nearest to 0 instead. So it is
    /// in a group.
    pub fn flat_part(&self) -> Term<'static> {
        let best = self.maximiser(0.0);
        if self.is_grouped() || best.is_infinite() || ![0.0, self.lower, self.upper].contains(&best)
        {
            return Term::boxed(self.clamp(0.0), self.clamp(0.0));
        }
        let from = if self.low == 0.0 && self.last_slope(false) == 0.0 { self.lower } else { best };
        let to = if self.high == 0.0 && self.last_slope(true) == 0.0 { self.upper } else { best };
        Term::boxed(from + 0.0, to + 0.0)
    }

    /// Whether it has no penalty at all.
    #[inline]
    pub fn is_free(&self) -> bool {
        self.dual_domain() == (0.0, 0.0)
    }
}
