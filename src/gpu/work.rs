//! The arithmetic and the memory traffic of a kernel.

use std::iter::Sum;
use std::ops::{Add, Mul};

use crate::quadratic::Rates;

/// A kernel with fewer invocations leaves part of a card idle.
pub(super) const FULL_CARD: usize = 10_000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Work {
    pub flops: usize,
    /// To and from the device's memory.
    pub bytes: usize,
}

impl Work {
    /// On the reference card.
    pub fn seconds(self) -> f64 {
        self.flops as f64 / Rates::REFERENCE.flops + self.bytes as f64 / Rates::REFERENCE.bytes
    }

    /// What a full card would do while these `invocations` do this work.
    pub fn on_a_full_card(self, invocations: usize) -> Self {
        let factor = FULL_CARD as f64 / invocations.clamp(1, FULL_CARD) as f64;
        let scale = |count: usize| (count as f64 * factor) as usize;
        Self { flops: scale(self.flops), bytes: scale(self.bytes) }
    }
}

impl Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { flops: self.flops + other.flops, bytes: self.bytes + other.bytes }
    }
}

impl Mul<usize> for Work {
    type Output = Self;

    fn mul(self, times: usize) -> Self {
        Self { flops: self.flops * times, bytes: self.bytes * times }
    }
}

impl Sum for Work {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
