//! Coefficients whose penalty is quadratic on each side of 0, in blocks that vectorise.

// Loops over the lanes are what the compiler turns into vector instructions.
#![allow(clippy::needless_range_loop)]

use super::lanes::{LANES, Lanes};
use crate::quadratic::Restricted;
use crate::simd::{larger, smaller, vectorised};

/// The penalties of some coefficients, without their factor `λ/2`. Lanes beyond the last place are held at 0.
#[derive(Clone, Copy, Default)]
pub(super) struct Quadratic {
    pub lower: Lanes,
    pub upper: Lanes,
    pub low: Lanes,
    pub high: Lanes,
    /// The second derivative.
    pub ridge: Lanes,
    /// The diagonal of `G`.
    pub variance: Lanes,
}

pub(super) struct Terms {
    pub blocks: Vec<Quadratic>,
    pub are_curved: bool,
}

/// The state of some coefficients.
#[derive(Clone, Copy, Default)]
pub(super) struct Block {
    pub value: Lanes,
    /// The slope of the loss.
    pub slope: Lanes,
    pub step: Lanes,
    /// The inverse of the objective's curvature in each coefficient alone.
    pub inverse: Lanes,
}

/// One coefficient at its present value. Its methods use `&`, which spares the branches that would keep a loop scalar.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub value: f64,
    pub lower: f64,
    pub upper: f64,
    pub has_kink: bool,
    /// The objective's slopes above 0 and below it, the penalty's part of its curvature, and all of that with its inverse.
    pub up: f64,
    pub down: f64,
    pub ridge: f64,
    pub diagonal: f64,
    pub inverse: f64,
}

/// What the penalties and the variances are multiplied by in the metric.
#[derive(Clone, Copy)]
pub(super) struct Factors {
    pub half_lambda: f64,
    /// The share of a column's variance that the other free columns cannot make up for.
    pub unexplained: f64,
}

impl Terms {
    pub fn of(problem: &Restricted) -> Self {
        let mut terms = Self {
            blocks: vec![Quadratic::default(); problem.len().div_ceil(LANES)],
            are_curved: false,
        };
        for place in 0..problem.len() {
            let (term, own, lane) =
                (problem.term(place), &mut terms.blocks[place / LANES], place % LANES);
            (own.lower.0[lane], own.upper.0[lane]) = (term.lower, term.upper);
            (own.low.0[lane], own.high.0[lane]) = (term.low, term.high);
            (own.ridge.0[lane], own.variance.0[lane]) = (2.0 * term.eta, problem.variance[place]);
            terms.are_curved |= !term.is_quadratic();
        }
        terms
    }
}

impl Position {
    #[inline(always)]
    pub fn of(
        block: &Block,
        term: &Quadratic,
        lane: usize,
        Factors { half_lambda, unexplained }: Factors,
    ) -> Self {
        let (value, ridge) = (block.value.0[lane], half_lambda * term.ridge.0[lane]);
        let (smooth, low, high) =
            (block.slope.0[lane] + ridge * value, term.low.0[lane], term.high.0[lane]);
        Self {
            value,
            lower: term.lower.0[lane],
            upper: term.upper.0[lane],
            has_kink: low != high,
            up: smooth + half_lambda * high,
            down: smooth + half_lambda * low,
            ridge,
            diagonal: unexplained * term.variance.0[lane] + ridge,
            inverse: block.inverse.0[lane],
        }
    }

    /// The proximal gradient step of length `rate`, with a `push` added before the thresholds.
    #[inline(always)]
    pub fn thresholded(self, push: f64, rate: f64) -> f64 {
        let rate = rate * self.inverse;
        let step = smaller(larger(-self.value, push - rate * self.up), push - rate * self.down);
        smaller(larger(step, self.lower - self.value), self.upper - self.value)
    }

    /// The square of how far a plain step would move the fitted values.
    #[inline(always)]
    pub fn squared_residual(self) -> f64 {
        let plain = self.thresholded(0.0, 1.0);
        plain * plain * self.diagonal
    }

    /// The next kink or bound in the direction of a step.
    #[inline(always)]
    pub fn kink_ahead(self, step: f64) -> f64 {
        let bound = if step > 0.0 { self.upper } else { self.lower };
        let meets_zero = (smaller(self.value, bound) < 0.0) & (0.0 < larger(self.value, bound));
        if meets_zero & self.has_kink { 0.0 } else { bound }
    }

    /// Whether a step ends off the kinks and within the bounds.
    #[inline(always)]
    pub fn ends_free(self, step: f64) -> bool {
        let is_zero = (step == -self.value) & self.has_kink;
        !is_zero & (self.lower - self.value < step) & (step < self.upper - self.value)
    }
}

/// Block number `index` of some values, with zeros beyond their end.
#[inline(always)]
pub(super) fn block_of<T: Copy + Default>(values: &[T], index: usize) -> [T; LANES] {
    let (whole, rest) = values.as_chunks();
    whole
        .get(index)
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or_default()))
}

/// Sets each block's inverses, and returns the share of the variances that they count.
///
/// With more free coefficients than rows, most directions change no fitted value, and only the ridges curve along them. A
/// metric near the ridges alone gathers those directions into one eigenvalue. So it counts the share `s` of each
/// variance `v` at which the degrees of freedom `Σ s·v/(s·v + ridge)` leave that share of the `rows`.
pub(super) fn set_metric(
    blocks: &mut [Block],
    terms: &[Quadratic],
    half_lambda: f64,
    rows: usize,
) -> f64 {
    const LEAST: f64 = 1e-4;
    let is_too_large = |share: f64| {
        let mut freedom = Lanes::ZERO;
        vectorised!(for (block, term) in blocks.iter().zip(terms) {
            for lane in 0..LANES {
                let is_free =
                    (block.value.0[lane] != 0.0) | (term.low.0[lane] == term.high.0[lane]);
                let own = if is_free { share * term.variance.0[lane] } else { 0.0 };
                freedom.0[lane] +=
                    own / larger(own + half_lambda * term.ridge.0[lane], f64::MIN_POSITIVE);
            }
        });
        freedom.sum() > (1.0 - share) * rows as f64
    };
    let may_fall = LANES * terms.len() > rows
        && terms.iter().any(|term| half_lambda * term.ridge.largest() > 0.0);
    let mut share = 1.0;
    while may_fall && share > LEAST && is_too_large(0.5 * share) {
        share *= 0.5;
    }
    vectorised!(for (block, term) in blocks.iter_mut().zip(terms) {
        for lane in 0..LANES {
            let diagonal = share * term.variance.0[lane] + half_lambda * term.ridge.0[lane];
            block.inverse.0[lane] = if diagonal > 0.0 { diagonal.recip() } else { 0.0 };
        }
    });
    share
}
