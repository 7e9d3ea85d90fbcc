//! `√2·f^(−decay)·sin(2πfx)` and the same with the cosine, for `f = 1, 2, …`.

use std::f64::consts::{SQRT_2, TAU};

use rayon::prelude::*;

use super::family::FeatureFamily;
use super::series::{Envelope, Mass, Series, rounding};
use crate::simd::vectorised;

/// Frequencies that are reached by rotation before the phase is computed afresh.
const RUN: usize = 64;

/// The same for a scan, which allows for its rounding, and the points that it rotates together.
const SCAN_RUN: usize = 256;
const LANES: usize = 32;

/// A scan takes at most this many pairs of a point and a frequency in one octave, which is a few
/// seconds, and ends below this octave.
const SCAN_WORK: usize = 1 << 32;
const HIGHEST_OCTAVE: u32 = 22;

#[derive(Debug)]
pub(super) struct Fourier {
    count: usize,
    decay: f64,
    /// By frequency, from 1.
    amplitudes: Vec<f64>,
}

impl Fourier {
    pub fn new(count: usize, decay: f64) -> Self {
        let amplitudes = (1..=count.div_ceil(2)).map(|f| amplitude(f, decay)).collect();
        Self { count, decay, amplitudes }
    }
}

fn amplitude(frequency: usize, decay: f64) -> f64 {
    SQRT_2 * (frequency as f64).powf(-decay)
}

/// The sine and the cosine of `2π·frequency·x`, which are exact at every quarter turn.
fn phase(frequency: usize, x: f64) -> (f64, f64) {
    let quarters = (4.0 * frequency as f64 * x).round();
    let (sin, cos) = (TAU * (frequency as f64 * x - 0.25 * quarters)).sin_cos();
    [(sin, cos), (cos, -sin), (-sin, -cos), (-cos, sin)][quarters as usize % 4]
}

#[inline(always)]
fn rotate((sin, cos): (f64, f64), (by_sin, by_cos): (f64, f64)) -> (f64, f64) {
    (sin * by_cos + cos * by_sin, cos * by_cos - sin * by_sin)
}

impl FeatureFamily for Fourier {
    fn features(&self) -> usize {
        self.count
    }

    fn name(&self, feature: usize, inputs: &[&str]) -> String {
        format!("{}{}({})", ["sin", "cos"][feature % 2], feature / 2 + 1, inputs[0])
    }

    fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64)) {
        let step = phase(1, x[0]);
        let mut wave = step;
        for (index, amplitude) in self.amplitudes.iter().enumerate() {
            emit(2 * index, amplitude * wave.0);
            if 2 * index + 1 < self.count {
                emit(2 * index + 1, amplitude * wave.1);
            }
            wave = if index % RUN == RUN - 1 { phase(index + 2, x[0]) } else { rotate(wave, step) };
        }
    }

    fn kappa(&self) -> f64 {
        self.amplitudes.iter().map(|amplitude| amplitude * amplitude).sum::<f64>().sqrt()
    }
}

impl Series for Fourier {
    fn width(&self) -> usize {
        2
    }

    fn is_dense(&self) -> bool {
        true
    }

    /// The terms are convex in `f`, so each is below its integral over `f ± 1/2`.
    fn whole_kappa(&self) -> f64 {
        let (last, excess) = (self.amplitudes.len() as f64, 2.0 * self.decay - 1.0);
        (self.kappa().powi(2) + 2.0 * (last + 0.5).powf(-excess) / excess).sqrt()
    }

    fn horizon(&self, masses: usize) -> u32 {
        (2 * (SCAN_WORK / masses.max(1)).max(1)).ilog2().min(HIGHEST_OCTAVE)
    }

    fn correlations(&self, masses: &[Mass], octave: u32) -> Vec<f64> {
        let (first, run) = (1_usize << octave, SCAN_RUN.min(1 << octave));
        let slack = rounding(masses, 16.0 * (first + run) as f64);
        let steps: Vec<_> = masses.iter().map(|&(x, _)| phase(1, x)).collect();
        let scan = |from: usize| {
            let sums = sum_waves(masses, &steps, from, run).into_iter().zip(from..);
            sums.flat_map(move |(pair, f)| {
                pair.map(|sum| amplitude(f, self.decay) * (sum + slack.copysign(sum)))
            })
        };
        (first..2 * first).into_par_iter().step_by(run).flat_map_iter(scan).collect()
    }

    fn envelope(&self, masses: &[Mass], octave: u32) -> Envelope {
        let total = masses.iter().map(|mass| mass.1.abs()).sum::<f64>() + rounding(masses, 4.0);
        let frequencies = f64::from(octave).exp2();
        Envelope {
            peaks: vec![amplitude(1 << octave, self.decay) * total],
            count: 2.0 * frequencies,
            square_count: frequencies.min(large_sieve(masses, frequencies, total)),
            growth: 2.0,
            shrink: (-self.decay).exp2(),
        }
    }
}

/// A bound on `Σ_f |Σ_i mass_i·e^(2πi·f·x_i)|²/unit²` over a given number of consecutive frequencies. It is
/// the weighted large sieve of Montgomery and Vaughan, `Σ_i (frequencies + 3/(2·δ_i))·mass_i²`,
/// where `δ_i` is the distance from `x_i` to the nearest other point of the circle.
fn large_sieve(masses: &[Mass], frequencies: f64, unit: f64) -> f64 {
    let mut circle = masses.to_vec();
    if let [(0.0, first), .., (1.0, last)] = *masses {
        circle.pop();
        circle[0].1 = first + last;
    }
    let gap_after = |i: usize| match circle.get(i + 1) {
        Some(next) => next.0 - circle[i].0,
        None => (1.0 - circle[i].0) + circle[0].0,
    };
    let term = |i: usize| {
        let distance = gap_after(i).min(gap_after((i + circle.len() - 1) % circle.len()));
        (frequencies + 1.5 / distance) * (circle[i].1 / unit).powi(2)
    };
    (0..circle.len()).map(term).sum()
}

/// `Σ_i mass_i·sin(2πfx_i)` and the same with the cosine, for `count` frequencies from `first`.
fn sum_waves(masses: &[Mass], steps: &[(f64, f64)], first: usize, count: usize) -> Vec<[f64; 2]> {
    let mut sums = vec![[[0.0; LANES]; 2]; count];
    for (masses, steps) in masses.chunks(LANES).zip(steps.chunks(LANES)) {
        let [mut sin, mut cos, mut by_sin, mut by_cos] = [[0.0; LANES]; 4];
        for (lane, (&(x, mass), &step)) in masses.iter().zip(steps).enumerate() {
            let wave = phase(first, x);
            (sin[lane], cos[lane]) = (mass * wave.0, mass * wave.1);
            (by_sin[lane], by_cos[lane]) = step;
        }
        vectorised!({
            let (mut sin, mut cos) = (sin, cos);
            for [sines, cosines] in &mut sums {
                for lane in 0..LANES {
                    sines[lane] += sin[lane];
                    cosines[lane] += cos[lane];
                    (sin[lane], cos[lane]) =
                        rotate((sin[lane], cos[lane]), (by_sin[lane], by_cos[lane]));
                }
            }
        });
    }
    sums.iter().map(|pair| pair.map(|lanes| lanes.iter().sum())).collect()
}
