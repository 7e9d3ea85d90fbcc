//! The Poisson, Tweedie and gamma deviances with a log link. With `t = z − ln y`, `a = 2 − power` and
//! `b = 1 − power`, each is `2·y^a·((e^(a·t) − 1)/a − (e^(b·t) − 1)/b)`. In this form nothing large
//! cancels near a perfect fit.

use super::likelihood::{Accuracy, Derivatives, Likelihood, Row, sum_over_rows};
use crate::design::Coupling;
use crate::simd::exp_and_excess;

/// The rounding of an exponent counts as often as the exponent is large, which is at most this.
const LARGEST_EXPONENT: usize = 768;

pub(super) struct Tweedie {
    power: f64,
    /// `ln y` and `y^a`, or zeros if `y` is 0.
    logarithms: Vec<f64>,
    scales: Vec<f64>,
    weights: Vec<f64>,
}

impl Tweedie {
    pub fn new(power: f64, values: &[f64], weights: Vec<f64>) -> Self {
        let target = |&y: &f64| if y > 0.0 { (y.ln(), y.powf(2.0 - power)) } else { (0.0, 0.0) };
        let (logarithms, scales) = values.iter().map(target).unzip();
        Self { power, logarithms, scales, weights }
    }
}

/// `e^(rate·t)`, that less 1, and that over `rate`.
#[inline(always)]
fn growth(rate: f64, t: f64) -> [f64; 3] {
    let (value, excess) = exp_and_excess(rate * t);
    if rate == 0.0 { [1.0, 0.0, t] } else { [value, excess, excess * rate.recip()] }
}

/// A row with this `ln y` and `y^a`.
#[inline(always)]
fn of_row([a, b]: [f64; 2], [log, scale]: [f64; 2], z: f64) -> Row {
    let [above, above_excess, above_area] = growth(a, z - log);
    let [below, below_excess, below_area] = growth(b, z - log);
    let either =
        |at_zero: f64, otherwise: f64| 2.0 * if scale == 0.0 { at_zero } else { scale * otherwise };
    Row {
        loss: either(above * a.recip(), above_area - below_area),
        size: either(above * a.recip(), above_area.abs() + below_area.abs()),
        gradient: either(above, above_excess - below_excess),
        curvature: either(a * above, a * above - b * below),
    }
}

impl Coupling for Tweedie {}

impl Likelihood for Tweedie {
    fn differentiate(&self, z: &[f64]) -> Derivatives {
        let (rows, rates) = (
            (&self.weights[..], [&self.logarithms[..], &self.scales]),
            [2.0 - self.power, 1.0 - self.power],
        );
        // With constant rates, Poisson's rows take one exponential and not two.
        if self.power == 1.0 {
            return sum_over_rows(
                rows,
                z,
                #[inline(always)]
                |targets, z| of_row([1.0, 0.0], targets, z),
            );
        }
        sum_over_rows(
            rows,
            z,
            #[inline(always)]
            move |targets, z| of_row(rates, targets, z),
        )
    }

    fn accuracy(&self) -> Accuracy {
        let is_exponent_exact = self.power == 1.0 || self.power == 2.0;
        Accuracy {
            roundings: 48 + if is_exponent_exact { 0 } else { LARGEST_EXPONENT },
            cancellation: 0.0,
            shift: self.logarithms.iter().map(|log| log.abs()).fold(0.0, f64::max),
        }
    }
}
