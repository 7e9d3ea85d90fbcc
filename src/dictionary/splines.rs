//! B-splines on evenly spaced knots, which go on past both ends of `[0, 1]`.

use super::family::FeatureFamily;

/// There are more splines than their degree.
#[derive(Debug)]
pub(super) struct Splines {
    pub count: usize,
    pub degree: usize,
}

impl Splines {
    pub const HIGHEST_DEGREE: usize = 15;
}

impl FeatureFamily for Splines {
    fn features(&self) -> usize {
        self.count
    }

    fn name(&self, feature: usize, inputs: &[&str]) -> String {
        format!("spline{feature}({})", inputs[0])
    }

    /// The recurrence of Cox and de Boor, with knots at the integers.
    fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64)) {
        let intervals = self.count - self.degree;
        let first = ((x[0] * intervals as f64) as usize).min(intervals - 1);
        let t = x[0] * intervals as f64 - first as f64;
        let mut values = [0.0; Self::HIGHEST_DEGREE + 1];
        values[0] = 1.0;
        for degree in 1..=self.degree {
            for k in (0..=degree).rev() {
                let rising = if k == 0 { 0.0 } else { (t + (degree - k) as f64) * values[k - 1] };
                values[k] = (rising + ((k + 1) as f64 - t) * values[k]) / degree as f64;
            }
        }
        (0..=self.degree).for_each(|k| emit(first + k, values[k]));
    }

    /// They are at least 0, and add up to 1.
    fn kappa(&self) -> f64 {
        1.0
    }
}
