//! Haar wavelets. Level `j` cuts `[0, 1]` into `2^j` cells, and has a function for each that is
//! `2^(j/2)·2^(−j·decay)` on its left half and the negative of that on its right half.

use super::family::FeatureFamily;
use super::series::{Envelope, Mass, Series, rounding};

#[derive(Debug)]
pub(super) struct Haar {
    count: usize,
    decay: f64,
    /// By level.
    heights: Vec<f64>,
}

impl Haar {
    pub fn new(count: usize, decay: f64) -> Self {
        let heights = (0..=count.ilog2()).map(|level| height(level, decay)).collect();
        Self { count, decay, heights }
    }
}

fn height(level: u32, decay: f64) -> f64 {
    (f64::from(level) * (0.5 - decay)).exp2()
}

/// The cell of a level up to 64 that holds `x`. The cast saturates, which puts 1 in the last.
fn cell(x: f64, level: u32) -> u64 {
    const WHOLE: f64 = (1_u128 << 64) as f64;
    ((x * WHOLE) as u64).checked_shr(64 - level).unwrap_or(0)
}

fn sign(x: f64, level: u32) -> f64 {
    if cell(x, level + 1).is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// The masses of each cell that has any.
fn cells(masses: &[Mass], level: u32) -> impl Iterator<Item = &[Mass]> {
    masses.chunk_by(move |a, b| cell(a.0, level) == cell(b.0, level))
}

impl FeatureFamily for Haar {
    fn features(&self) -> usize {
        self.count
    }

    fn name(&self, feature: usize, inputs: &[&str]) -> String {
        let level = (feature + 1).ilog2();
        format!("haar{level}.{}({})", feature + 1 - (1 << level), inputs[0])
    }

    fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64)) {
        for (level, height) in (0..).zip(&self.heights) {
            let feature = (1 << level) - 1 + cell(x[0], level) as usize;
            if feature < self.count {
                emit(feature, height * sign(x[0], level));
            }
        }
    }

    fn kappa(&self) -> f64 {
        self.heights.iter().map(|height| height * height).sum::<f64>().sqrt()
    }
}

impl Series for Haar {
    fn width(&self) -> usize {
        1
    }

    fn is_dense(&self) -> bool {
        false
    }

    fn whole_kappa(&self) -> f64 {
        (1.0 - height(2, self.decay)).sqrt().recip()
    }

    fn horizon(&self, _: usize) -> u32 {
        u64::BITS
    }

    fn correlations(&self, masses: &[Mass], level: u32) -> Vec<f64> {
        let height = height(level, self.decay);
        let correlation = |cell: &[Mass]| {
            let sum: f64 = cell.iter().map(|&(x, mass)| mass * sign(x, level)).sum();
            height * (sum + rounding(cell, 4.0).copysign(sum))
        };
        cells(masses, level).map(correlation).collect()
    }

    /// Splitting a cell splits its absolute mass, which cannot raise a sum of convex terms.
    fn envelope(&self, masses: &[Mass], level: u32) -> Envelope {
        let top = height(level, self.decay);
        let peak = |cell: &[Mass]| {
            top * (cell.iter().map(|mass| mass.1.abs()).sum::<f64>() + rounding(cell, 4.0))
        };
        let peaks = cells(masses, level).map(peak).collect();
        Envelope {
            peaks,
            count: 1.0,
            square_count: 1.0,
            growth: 1.0,
            shrink: height(1, self.decay),
        }
    }
}
