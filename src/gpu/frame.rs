//! Between a coefficient in f64 and its increment in f32.

use crate::simd::{larger, smaller};

/// Stands for infinity, which WGSL does not have, and leaves room for the products of a step.
const LARGEST: f64 = 1e24;

#[inline(always)]
pub(super) fn narrow(value: f64) -> f32 {
    let value = value.clamp(-LARGEST, LARGEST) as f32;
    // A device may flush subnormals, so the host must not tell them from 0 either.
    if value.abs() >= f32::MIN_POSITIVE { value } else { 0.0 }
}

/// How a coefficient's values and its increments stand for each other.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub anchor: f64,
    pub lower: f64,
    pub upper: f64,
    /// The change of the coefficient that `d = 1` stands for, and its inverse.
    pub unit: f64,
    pub per_unit: f64,
}

impl Frame {
    /// For a coefficient of 0.
    pub fn at_zero(term: &crate::penalty::Term, unit: f64) -> Self {
        Self { anchor: 0.0, lower: term.lower, upper: term.upper, unit, per_unit: unit.recip() }
    }

    /// The increments at which the coefficient is 0, and at its bounds.
    #[inline(always)]
    pub fn kinks(&self) -> [f32; 3] {
        let offset = |value: f64| narrow((value - self.anchor) * self.per_unit);
        [offset(0.0), offset(self.lower), offset(self.upper)]
    }

    /// The value that a finite increment gives. The shaders copy the increments of zero and the
    /// bounds, so those values come back exactly.
    #[inline(always)]
    pub fn value(&self, increment: f32) -> f64 {
        if increment == 0.0 && self.anchor == 0.0 && self.lower <= 0.0 && 0.0 <= self.upper {
            return 0.0;
        }
        let [zero, lower, upper] = self.kinks();
        let value = match increment {
            _ if increment == zero => 0.0,
            _ if increment == lower && self.lower.is_finite() => self.lower,
            _ if increment == upper && self.upper.is_finite() => self.upper,
            _ => self.anchor + self.unit * f64::from(increment),
        };
        smaller(larger(value, self.lower), self.upper) + 0.0
    }
}
