//! A convex function of the user's, as a part of a penalty.

use std::sync::{Arc, OnceLock};

use super::root;

type Function = dyn Fn(f64) -> f64 + Send + Sync;
type Prox = dyn Fn(f64, f64) -> f64 + Send + Sync;

/// The function is checked at `±2^(k/4)` for these `k`: from 1e-3 to 256.
const PROBES: std::ops::RangeInclusive<i32> = -40..=32;
const SHORT_STEP: f64 = 1.0 / 4096.0;

/// What rounding may add to a checked figure: as a share of it, and where terms near 1 cancel.
const SHARE: f64 = 1e-9;
const CANCELLED: f64 = 1e-13;

/// A convex function `h ≥ 0` with `h(0) = 0`, to add to a [`Penalty`](crate::Penalty).
///
/// At a kink, the derivative may be any slope between those on its two sides. The certificate rests
/// on the function being what it claims, so that is tested at about 150 points before a fit.
///
/// ```
/// use proxfit::{Convex, Penalty};
///
/// let quartic = Convex::new(|u| u.powi(4) / 4.0, |u| u.powi(3));
/// // u + 1 + u³ = 11 at u = 2.
/// let prox = Penalty::lasso().plus(quartic).prox(&[11.0], 1.0)?;
/// assert!((prox[0] - 2.0).abs() < 1e-14);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone)]
pub struct Convex {
    value: Arc<Function>,
    derivative: Arc<Function>,
    prox: Option<Arc<Prox>>,
    shape: Arc<OnceLock<Result<Shape, String>>>,
}

/// The slopes away from 0, first downwards and then upwards. None is negative.
#[derive(Clone, Copy, Debug)]
struct Shape {
    at_zero: [f64; 2],
    at_infinity: [f64; 2],
}

impl Convex {
    /// The function and its derivative.
    pub fn new(
        value: impl Fn(f64) -> f64 + Send + Sync + 'static,
        derivative: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let (value, derivative) = (Arc::new(value), Arc::new(derivative));
        Self { value, derivative, prox: None, shape: Arc::default() }
    }

    /// `prox(w, γ)` is the `u` that minimises `γ·h(u) + (u − w)²/2`. Without it, or beside a power
    /// term with `r < 2`, the prox is found from the derivative.
    #[must_use]
    pub fn with_prox(self, prox: impl Fn(f64, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self { prox: Some(Arc::new(prox)), shape: Arc::default(), ..self }
    }

    /// The function less its kink at 0, and the threshold interval that makes up for that. An
    /// error says what is wrong with the function.
    pub(super) fn split(&self) -> Result<(Curve<'_>, [f64; 2]), &str> {
        let shape = self.shape.get_or_init(|| self.check().map(|()| self.measure())).as_ref();
        let [down, up] = shape.map_err(String::as_str)?.at_zero;
        Ok((Curve { function: self, weight: 1.0, scale: 1.0 }, [-down, up]))
    }

    fn check(&self) -> Result<(), String> {
        let (h, slope) = (&self.value, &self.derivative);
        if h(0.0) != 0.0 {
            return Err(format!("is {} at 0; it must be 0 there", h(0.0)));
        }
        for sign in [1.0, -1.0] {
            let mut last = 0.0;
            let points = PROBES.map(|k| sign * (0.25 * f64::from(k)).exp2());
            // A short step pins the derivative down, where a long one leaves it room.
            let points = points.flat_map(|u| [u, u * (1.0 + SHORT_STEP)]);
            for u in points.take_while(|&u| h(u) != f64::INFINITY) {
                if h(u).is_nan() || h(u) < -CANCELLED {
                    return Err(format!("is {} at {u}; it must be at least 0", h(u)));
                }
                let (rise, slack) = (h(u) - h(last), SHARE * h(u) + CANCELLED);
                let least = if last == 0.0 { 0.0 } else { slope(last) * (u - last) };
                if !(least <= rise + slack && rise <= slope(u) * (u - last) + slack) {
                    return Err(format!(
                        "is not convex between {last} and {u}, or its derivative is wrong there"
                    ));
                }
                self.check_prox(u)?;
                last = u;
            }
        }
        Ok(())
    }

    /// `u` is the prox of `u + γ·h′(u)`.
    fn check_prox(&self, u: f64) -> Result<(), String> {
        let Some(prox) = &self.prox else { return Ok(()) };
        for gamma in [0.3, 7.0] {
            let w = u + gamma * (self.derivative)(u);
            let found = prox(w, gamma);
            let agrees = (found - u).abs() <= SHARE * w.abs() + CANCELLED;
            if w.is_finite() && !agrees {
                return Err(format!(
                    "has a prox of {found} at {w} with gamma = {gamma}, but its derivative gives {u}"
                ));
            }
        }
        Ok(())
    }

    /// A slope has a limit where it is the same at two points that are very far apart.
    fn measure(&self) -> Shape {
        let limit = |sign: f64, [near, far]: [f64; 2]| {
            let [near, far] = [near, far].map(|size| sign * (self.derivative)(sign * size));
            ((far - near).abs() <= SHARE * near).then_some(far)
        };
        Shape {
            at_zero: [-1.0, 1.0].map(|sign| limit(sign, [1e-150, 1e-300]).unwrap_or(0.0)),
            at_infinity: [-1.0, 1.0].map(|sign| limit(sign, [1e30, FAR]).unwrap_or(f64::INFINITY)),
        }
    }
}

impl PartialEq for Convex {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shape, &other.shape)
    }
}

impl std::fmt::Debug for Convex {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Convex").finish_non_exhaustive()
    }
}

/// No argument beyond this is tried. Its square and its fourth power are finite.
const FAR: f64 = 1e60;

/// `weight·h(scale·μ)`, less the kink that `h` has at 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Curve<'a> {
    function: &'a Convex,
    weight: f64,
    scale: f64,
}

impl Curve<'_> {
    pub fn times(self, factor: f64) -> Self {
        Self { weight: factor * self.weight, ..self }
    }

    pub fn stretched(self, scale: f64) -> Self {
        Self { scale: scale * self.scale, ..self }
    }

    fn shape(&self) -> &Shape {
        let shape = self.function.shape.get().and_then(|shape| shape.as_ref().ok());
        shape.expect("`split` has checked the function")
    }

    /// The slope of `h` on leaving 0 towards `μ`.
    fn kink(&self, mu: f64) -> f64 {
        self.shape().at_zero[usize::from(mu > 0.0)].copysign(mu)
    }

    #[inline(never)]
    pub fn value(&self, mu: f64) -> f64 {
        let u = self.scale * mu;
        self.weight * ((self.function.value)(u) - self.kink(u) * u)
    }

    #[inline(never)]
    pub fn slope(&self, mu: f64) -> f64 {
        let u = self.scale * mu;
        let slope = if u == 0.0 { 0.0 } else { (self.function.derivative)(u) - self.kink(u) };
        self.weight * self.scale * slope
    }

    /// The size of the slope far from 0, which may be infinite.
    pub fn last_slope(&self, upwards: bool) -> f64 {
        let (shape, side) = (self.shape(), usize::from(upwards));
        self.weight * self.scale * (shape.at_infinity[side] - shape.at_zero[side]).max(0.0)
    }

    /// A central difference, which is huge across a kink.
    pub fn curvature(&self, mu: f64) -> f64 {
        let step = 1e-6 * mu;
        ((self.slope(mu + step) - self.slope(mu - step)) / (2.0 * step)).max(0.0)
    }

    /// The prox of `γ` times the curve, if the user gave one.
    pub fn exact_prox(&self, w: f64, gamma: f64) -> Option<f64> {
        let gamma = gamma * self.weight * self.scale * self.scale;
        let u = (self.function.prox.as_ref()?)(self.scale * w + gamma * self.kink(w), gamma);
        Some((u / self.scale).clamp(w.min(0.0), w.max(0.0)))
    }

    /// The size at which a rising `slope` reaches `goal > 0`, or `limit` if it has not by then.
    pub fn reach(&self, slope: impl Fn(f64) -> f64, goal: f64, limit: f64) -> f64 {
        let excess = |size: f64| slope(size) - goal;
        let (mut below, mut size) = ((0.0, -goal), self.scale.recip());
        while self.scale * size <= FAR {
            let probe = (size.min(limit), excess(size.min(limit)));
            match probe.1 < 0.0 {
                true if size >= limit => return limit,
                true => (below, size) = (probe, size * (self.scale * size).clamp(4.0, 1e6)),
                false => return root::find(excess, below, probe, 0.0),
            }
        }
        if limit.is_finite() && excess(limit) < 0.0 { limit } else { f64::INFINITY }
    }
}
