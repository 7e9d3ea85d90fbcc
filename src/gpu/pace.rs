//! How much work goes into one submit. A watchdog ends a submit after a second or two.

use std::time::Duration;

use super::adapter::{AdapterKind, KernelShape};

/// The seconds that a submit aims at.
const AIM: f64 = 0.05;

/// Work is measured in seconds on the reference card. These are the work of the first submit and the most of any.
/// They stay within half a second on a device that is 500 times slower than that card, or that slows down to 50 times.
const UNKNOWN: (f64, f64) = (1e-3, 1e-2);

/// A discrete card is taken to be at most 50 times slower, or 10 once it has been seen to keep up. Short submits
/// would leave a large one idle, as each ends with its slowest job.
const DISCRETE: (f64, f64) = (1e-2, 5e-2);

const LEAST: f64 = 1e-5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Pace {
    /// The work of one submit.
    pub budget: f64,
    pub most: f64,
    pub is_measured: bool,
}

impl Pace {
    /// Software has no watchdog. In the hardware's shape it submits what the reference card would,
    /// so that its counts are that card's.
    pub fn new(kind: AdapterKind, shape: KernelShape) -> Self {
        let is_measured = kind != AdapterKind::Software;
        let (budget, most) = match (kind, shape) {
            (AdapterKind::Software, KernelShape::Hardware) => (DISCRETE.1, DISCRETE.1),
            (AdapterKind::Discrete, _) => DISCRETE,
            _ => UNKNOWN,
        };
        Self { budget, most, is_measured }
    }

    /// Learns from a submit. A short one is mostly latency, and says nothing unless it was slow.
    pub fn record(&mut self, work: f64, took: Duration) {
        let seconds = took.as_secs_f64();
        if self.is_measured && (work > 0.5 * self.budget || seconds > AIM) {
            self.budget = (work * AIM / seconds).min(2.0 * self.budget).clamp(LEAST, self.most);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn submits_settle_at_their_aim_on_a_slow_device() {
        let mut pace = Pace::new(AdapterKind::Integrated, KernelShape::Hardware);
        for slowness in [400.0, 20.0] {
            for _ in 0..8 {
                pace.record(pace.budget, Duration::from_secs_f64(slowness * pace.budget));
            }
            approx::assert_relative_eq!(slowness * pace.budget, AIM, max_relative = 1e-6);
        }
    }
}
