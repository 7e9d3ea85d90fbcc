//! How much work goes into one submit. A watchdog ends a submit after a second or two.

use std::time::Duration;

use super::adapter::{AdapterKind, KernelShape};

/// The seconds that a submit aims at.
const AIM: f64 = 0.05;

/// Work is measured in seconds on the reference card. The first submit is safe on a device that is
/// 500 times slower, and none grows past what is safe on one that slows down 100 times.
const FIRST: f64 = 1e-3;
const LEAST: f64 = 1e-5;
const MOST: f64 = 1e-2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Pace {
    /// The work of one submit.
    pub budget: f64,
    pub is_measured: bool,
}

impl Pace {
    /// Software has no watchdog. In the hardware's shape it submits what the reference card would,
    /// so that its counts are that card's.
    pub fn new(kind: AdapterKind, shape: KernelShape) -> Self {
        let is_measured = kind != AdapterKind::Software;
        let stands_in = !is_measured && shape == KernelShape::Hardware;
        Self { budget: if stands_in { MOST } else { FIRST }, is_measured }
    }

    /// Learns from a submit. A short one is mostly latency, and says nothing unless it was slow.
    pub fn record(&mut self, work: f64, took: Duration) {
        let seconds = took.as_secs_f64();
        if self.is_measured && (work > 0.5 * self.budget || seconds > AIM) {
            self.budget = (work * AIM / seconds).min(2.0 * self.budget).clamp(LEAST, MOST);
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
