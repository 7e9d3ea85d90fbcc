//! Between a coefficient in f64 and its increment in f32.
//!
//! The shaders minimise over `d = (u − ū)/unit`, where `ū` is the last checked iterate. Everything
//! that involves `ū` is summed here in f64 and only then rounded. See `shaders/prox.wgsl`.

use super::iteration::Iteration;
use super::kernel::{Kernel, WORKGROUP};
use super::layout;
use super::queue::Queue;
use super::work::Work;
use crate::error::{GpuError, Result};
use crate::penalty::Term;
use crate::penalty::power::{Form, raise};
use crate::simd::{larger, smaller};

/// Stands for infinity, which WGSL does not have, and leaves room for the products of a step.
const LARGEST: f64 = 1e24;

/// A coefficient below this many units is too small to measure the power term from.
const LEAST_REACH: f64 = 1e-6;

/// One coefficient around its last checked value.
#[derive(Clone, Copy)]
pub(super) struct Increment<'a> {
    /// The penalty, times `λ`.
    pub term: Term<'a>,
    pub frame: Frame,
    pub gradient: f64,
    /// The gradient that moves `d` by 1 in a step of length 1.
    pub gradient_unit: f64,
}

#[inline(always)]
pub(super) fn narrow(value: f64) -> f32 {
    let value = value.clamp(-LARGEST, LARGEST) as f32;
    // A device may flush subnormals, so the host must not tell them from 0 either.
    if value.abs() >= f32::MIN_POSITIVE { value } else { 0.0 }
}

impl Increment<'_> {
    /// `xi` and `scale` are for the error rule, which is stated for `scale·u`.
    pub fn penalty(&self, xi: f64, scale: f64) -> layout::Penalty {
        let Self { term, frame: Frame { anchor, unit, .. }, gradient, gradient_unit } = *self;
        let [zero, lower, upper] = self.frame.kinks();
        let reach = if anchor.abs() >= LEAST_REACH * unit { anchor.abs() } else { unit };
        let power_slope = term.curved_slope(reach);
        let slope = |penalty: f64| narrow((gradient + penalty) / gradient_unit);
        let weight = if xi == 0.0 {
            0.0
        } else {
            unit / gradient_unit * term.eta * raise(scale, 2.0 - term.power)
        };
        // Outside this range f32 cannot evaluate the rule, and the prox is solved to rounding.
        let has_rule = (1e-15..1e10).contains(&(unit * scale)) && weight < 1e10;
        layout::Penalty {
            zero,
            lower,
            upper,
            gradient: slope(0.0),
            edge_up: slope(term.high),
            edge_down: slope(term.low),
            tilt_up: slope(term.high + power_slope),
            tilt_down: slope(term.low - power_slope),
            power_slope: narrow(power_slope / gradient_unit),
            reach: narrow(reach / unit),
            exponent: (term.power - 1.0) as f32,
            form: Form::of(term.power) as u32,
            xi: if has_rule { narrow(xi.min(1e10)) } else { 0.0 },
            unit: if has_rule { narrow(unit * scale) } else { 1.0 },
            weight: narrow(weight),
        }
    }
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
    pub fn at_zero(term: &Term, unit: f64) -> Self {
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

/// What the shaders returned, unless some of it is NaN or infinite.
pub(super) fn finite(words: &[u32]) -> Result<&[f32]> {
    let values: &[f32] = bytemuck::cast_slice(words);
    let is_finite = values.iter().fold(true, |all, value| all & value.is_finite());
    if is_finite { Ok(values) } else { Err(GpuError::NonFinite.into()) }
}

/// `prox_{γg}(χ)` is a step of length `γ` from 0 against a gradient of `−χ/γ`.
pub(super) fn prox_on_device<'a>(
    queue: &Queue,
    terms: &[Term<'a>],
    values: &[f64],
    gamma: f64,
) -> Result<Vec<f64>> {
    let increment = |(term, &chi): (&Term<'a>, &f64)| {
        let term = term.times(gamma);
        let soft = (chi - chi.clamp(term.low, term.high)).abs();
        let unit = if soft > 0.0 { soft.max(f64::MIN_POSITIVE) } else { 1.0 };
        Increment { term, frame: Frame::at_zero(&term, unit), gradient: -chi, gradient_unit: unit }
    };
    let increments: Vec<Increment> = terms.iter().zip(values).map(increment).collect();
    let mut results = Vec::new();
    for increments in increments.chunks(queue.buffer_bytes / size_of::<layout::Penalty>()) {
        let mut penalties: Vec<_> =
            increments.iter().map(|increment| increment.penalty(0.0, 1.0)).collect();
        penalties.resize(penalties.len().max(4), layout::Penalty::default());
        let input = queue.upload("the values", &penalties)?;
        let output = queue.zeros("the values", 4 * penalties.len())?;
        let buffers = [("penalties", &input), ("results", &output)];
        let workgroups = [penalties.len().div_ceil(WORKGROUP), 1, 1];
        let each = Work {
            flops: Iteration::Fista.costs().advance_flops,
            bytes: size_of::<layout::Penalty>() + 4,
        };
        let dispatch =
            queue.dispatch(Kernel::Threshold, &buffers, workgroups, each * penalties.len());
        let [words] = queue.run_and_read([&dispatch], [&output])?;
        let moved = increments.iter().zip(finite(&words)?);
        results.extend(moved.map(|(increment, &step)| increment.frame.value(step)));
    }
    Ok(results)
}
