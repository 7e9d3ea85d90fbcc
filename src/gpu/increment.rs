//! A coefficient's penalty in terms of its increment.
//!
//! The shaders minimise over `d = (u − ū)/unit`, where `ū` is the last checked iterate. Everything
//! that involves `ū` is summed here in f64 and only then rounded. See `shaders/prox.wgsl`.

use super::frame::{Frame, narrow};
use super::groups::{GroupTable, Grouped};
use super::kernel::{Kernel, WORKGROUP};
use super::layout;
use super::queue::Queue;
use super::subproblem::Iteration;
use super::work::Work;
use crate::error::{GpuError, Result};
use crate::penalty::power::{Form, raise};
use crate::penalty::{Norms, Term};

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
    let norms = Norms::of(terms);
    if !norms.is_empty() {
        groups_on_device(queue, &norms, increments, &mut results)?;
    }
    Ok(results)
}

/// Replaces the `results` of the groups. They are one job whose first step has length 1.
fn groups_on_device(
    queue: &Queue,
    norms: &Norms,
    mut increments: Vec<Increment>,
    results: &mut [f64],
) -> Result<()> {
    let mut table = GroupTable::default();
    for members in norms.iter() {
        let size = |&k: &usize| {
            increments[k].gradient.abs().max(increments[k].term.clamp(0.0).abs())
                + increments[k].term.reward()
        };
        let unit = members.iter().map(size).fold(f64::MIN_POSITIVE, f64::max);
        for &k in members {
            increments[k] = Increment {
                frame: Frame::at_zero(&increments[k].term, unit),
                gradient_unit: unit,
                ..increments[k]
            };
        }
        let member = |&place: &usize| Grouped {
            place,
            weight: increments[place].term.norm / unit,
            anchor: 0.0,
        };
        table.push(&members.iter().map(member).collect::<Vec<_>>());
    }
    let coordinate = |(line, increment): (u32, &Increment)| layout::FistaCoordinate {
        penalty: increment.penalty(0.0, 1.0),
        metric: 1.0,
        to_matrix: 1.0,
        line,
    };
    let coordinates: Vec<_> = (0..).zip(&increments).map(coordinate).collect();
    let count = coordinates.len();
    let state = layout::State {
        features: count as u32,
        columns: count as u32,
        lipschitz: 1.0,
        ..Default::default()
    };
    let steps = queue.zeros("the values", 4 * count.next_multiple_of(4))?;
    let buffers = [
        ("batch", &queue.uniform(layout::Batch { slots: 1, chunks: 0, turns: 0 })),
        ("coordinates", &queue.upload("the values", &coordinates)?),
        ("motions", &queue.zeros("the values", count * size_of::<layout::FistaMotion>())?),
        ("states", &queue.upload("the values", &[layout::States { now: state, next: state }])?),
        ("vectors", &steps),
    ];
    let groups = table.upload(queue)?.expect("there are groups");
    let [words] = queue
        .run_and_read(&groups.dispatches(queue, Iteration::Fista, &buffers, |_| true), [&steps])?;
    let steps = finite(&words)?;
    norms.all_members().iter().for_each(|&k| results[k] = increments[k].frame.value(steps[k]));
    Ok(())
}
