//! The prox's root finder, with `exp` and `log` as inexact as WGSL allows them to be.

use super::adapter;
use crate::gpu::frame::Frame;
use crate::gpu::increment::Increment;
use crate::gpu::kernel::{Kernel, WORKGROUP};
use crate::gpu::work::Work;
use crate::penalty::Term;

/// These hide the built-in functions. `exp` may err by `3 + 2·|x|` units in the last place, of which
/// its `exp2` here can take `1 + |x|`, and `log` by 2⁻²¹.
const ROUGH: &str = "
var<private> calls: f32;

fn noise(x: f32) -> f32 {
    return f32((bitcast<u32>(x) * 2654435761u) >> 16u) / 32768.0 - 1.0;
}

fn exp(x: f32) -> f32 {
    calls += 1.0;
    return exp2(1.442695041 * x) * (1.0 + 1.19e-7 * (2.0 + abs(x)) * noise(x));
}

fn log(x: f32) -> f32 {
    return 0.693147181 * log2(x) + 4e-7 * noise(x);
}

fn count_calls(penalty: Penalty, forward: f32, step: f32, error: f32) -> f32 {
    let result = proximal_step(penalty, forward, step, error);
    return calls;
}
";

#[test]
fn newton_stops_at_the_accuracy_that_wgsl_promises() {
    let Some(gpu) = adapter::shared() else { return };
    let (queue, mut rng) = (&gpu.queue(), fastrand::Rng::with_seed(3));
    let draw = |_| {
        let (eta, power) = (10_f64.powf(4.0 * rng.f64() - 2.0), 1.05 + 0.9 * rng.f64());
        let term = Term { eta, power, ..Term::boxed(f64::NEG_INFINITY, f64::INFINITY) };
        Increment { term, frame: Frame::at_zero(&term, 1.0), gradient: -1.0, gradient_unit: 1.0 }
            .penalty(0.0, 1.0)
    };
    let penalties: Vec<_> = (0..4 * WORKGROUP).map(draw).collect();
    let input = queue.upload("", &penalties).unwrap();
    let output = queue.zeros("", 4 * penalties.len()).unwrap();
    let source =
        Kernel::Threshold.source().replace("] = proximal_step(", "] = count_calls(") + ROUGH;
    let buffers = [("penalties", &input), ("results", &output)];
    let pipeline = queue.pipelines.compile("a test".into(), source).into();
    let dispatch = queue.bind(pipeline, &buffers, [4, 1, 1], Work::default());
    let [calls] = queue.run_and_read([&dispatch], [&output]).unwrap();
    // A step calls `exp` two to four times, and the cap is 48 steps.
    let most = calls.into_iter().map(f32::from_bits).fold(0.0, f32::max);
    assert!((2.0..=48.0).contains(&most), "{most} calls");
}
