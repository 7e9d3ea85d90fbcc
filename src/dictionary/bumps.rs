//! `exp(−(x − c)²/(2·width²))` for centres `c` that are evenly spaced from 0 to 1.

use super::family::FeatureFamily;

/// Beyond this many widths a bump is below `2e-16`, and counts as 0.
const REACH: f64 = 8.5;

/// There are at least two.
#[derive(Debug)]
pub(super) struct Bumps {
    count: usize,
    /// The width, in units of the distance between centres.
    spread: f64,
}

impl Bumps {
    pub fn new(count: usize, width: Option<f64>) -> Self {
        Self { count, spread: width.map_or(1.0, |width| width * (count - 1) as f64) }
    }
}

impl FeatureFamily for Bumps {
    fn features(&self) -> usize {
        self.count
    }

    fn name(&self, feature: usize, inputs: &[&str]) -> String {
        format!("bump{feature}({})", inputs[0])
    }

    fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64)) {
        let (place, reach) = (x[0] * (self.count - 1) as f64, REACH * self.spread);
        for k in (place - reach).ceil() as usize..=((place + reach) as usize).min(self.count - 1) {
            emit(k, (-0.5 * ((place - k as f64) / self.spread).powi(2)).exp());
        }
    }

    /// Evenly spaced values of a bell add up to at most its peak plus its integral.
    fn kappa(&self) -> f64 {
        (1.0 + std::f64::consts::PI.sqrt() * self.spread).min(self.count as f64).sqrt()
    }
}
