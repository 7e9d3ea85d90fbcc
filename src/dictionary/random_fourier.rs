//! The random features of Rahimi and Recht: `√(2/count)·cos(ω·x + b)`, with `ω` normal and `b`
//! uniform. Their inner product tends to the kernel `exp(−‖x − x′‖²/(2·width²))`.

use std::f64::consts::TAU;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::family::FeatureFamily;

#[derive(Debug)]
pub(super) struct RandomFourier {
    inputs: usize,
    /// `b` and then `ω`, for one feature after the other.
    waves: Vec<f64>,
}

impl RandomFourier {
    pub fn new(inputs: usize, count: usize, width: Option<f64>, seed: u64) -> Self {
        // Points of the unit cube are about `0.4·√inputs` apart. Few inputs can afford finer detail.
        let width = width.unwrap_or((0.1 * inputs as f64).min(0.4 * (inputs as f64).sqrt()));
        let mut waves = Vec::with_capacity(count * (inputs + 1));
        for feature in 0..count {
            let draw = |index: usize| uniform(seed, feature, index);
            let normal =
                |k: usize| (-2.0 * draw(2 * k).ln()).sqrt() * (TAU * draw(2 * k + 1)).cos();
            waves.push(TAU * draw(0));
            waves.extend((1..=inputs).map(|k| normal(k) / width));
        }
        Self { inputs, waves }
    }
}

/// A number in `(0, 1]`. Model files hold only the seed, so it comes from a hash whose definition
/// is frozen, and not from a generator that may change.
fn uniform(seed: u64, feature: usize, index: usize) -> f64 {
    let key = [feature as u64, index as u64].map(u64::to_le_bytes);
    ((xxh3_64_with_seed(key.as_flattened(), seed) >> 11) + 1) as f64 / (1_u64 << 53) as f64
}

impl FeatureFamily for RandomFourier {
    fn inputs(&self) -> usize {
        self.inputs
    }

    fn features(&self) -> usize {
        self.waves.len() / (self.inputs + 1)
    }

    fn name(&self, feature: usize, inputs: &[&str]) -> String {
        match inputs {
            [input] => format!("rff{feature}({input})"),
            _ => format!("rff{feature}"),
        }
    }

    fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64)) {
        let amplitude = (2.0 / self.features() as f64).sqrt();
        for (feature, wave) in self.waves.chunks(self.inputs + 1).enumerate() {
            let angle: f64 = wave[1..].iter().zip(x).map(|(omega, x)| omega * x).sum();
            emit(feature, amplitude * (angle + wave[0]).cos());
        }
    }

    fn kappa(&self) -> f64 {
        std::f64::consts::SQRT_2
    }
}
