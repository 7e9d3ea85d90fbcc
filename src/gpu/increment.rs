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

/// Stands for infinity, which WGSL does not have, and leaves room for the products of a step.
const LARGEST: f64 = 1e24;

/// A coefficient below this many units is too small to measure the power term from.
const LEAST_REACH: f64 = 1e-6;

/// Rounding to f32 can leave a Gram matrix with negative curvature of about this size. A ridge on the
/// increment outweighs it, and does not move the point at which the rounds settle.
const PROXIMAL: f64 = 1e-6;

/// One coefficient around its last checked value.
#[derive(Clone, Copy)]
pub(super) struct Increment<'a> {
    /// The penalty, times `λ`.
    pub term: Term<'a>,
    pub anchor: f64,
    pub gradient: f64,
    /// The change of the coefficient that `d = 1` stands for.
    pub unit: f64,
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
        let Self { term, anchor, gradient, unit, gradient_unit } = *self;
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
            zero: self.offset(0.0),
            lower: self.offset(term.lower),
            upper: self.offset(term.upper),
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

    /// For a penalty that is quadratic on each side of 0. The caller says where its column is.
    #[inline]
    pub fn quadratic(&self) -> layout::ConjugateCoordinate {
        let Self { term, anchor, gradient, unit, gradient_unit } = *self;
        let smooth_slope = gradient + 2.0 * term.eta * anchor;
        layout::ConjugateCoordinate {
            zero: self.offset(0.0),
            lower: self.offset(term.lower),
            upper: self.offset(term.upper),
            edge_up: narrow((smooth_slope + term.high) / gradient_unit),
            edge_down: narrow((smooth_slope + term.low) / gradient_unit),
            ridge: narrow(2.0 * term.eta * unit / gradient_unit + PROXIMAL),
            ..Default::default()
        }
    }

    /// The increment that gives a value.
    #[inline]
    fn offset(&self, value: f64) -> f32 {
        narrow((value - self.anchor) / self.unit)
    }

    /// The value that an increment gives. The shaders copy the increments of zero and the bounds,
    /// so those values come back exactly.
    #[inline]
    pub fn value(&self, increment: f32) -> Result<f64> {
        if !increment.is_finite() {
            return Err(GpuError::NonFinite.into());
        }
        let exact = [0.0, self.term.lower, self.term.upper]
            .into_iter()
            .find(|&value| self.offset(value) == increment);
        let value = exact
            .filter(|value| value.is_finite())
            .unwrap_or(self.anchor + self.unit * f64::from(increment));
        Ok(self.term.clamp(value) + 0.0)
    }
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
        let unit = if soft > 0.0 { soft } else { 1.0 };
        Increment { term, anchor: 0.0, gradient: -chi, unit, gradient_unit: unit }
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
        for (increment, word) in increments.iter().zip(words) {
            results.push(increment.value(f32::from_bits(word))?);
        }
    }
    Ok(results)
}
