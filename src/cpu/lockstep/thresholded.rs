//! What conjugate gradients with thresholding do to each coefficient, in blocks that vectorise.

use crate::backend::Quadratic;

/// The f32 that fill a 512-bit register.
pub(super) const LANES: usize = 16;

/// f32 cannot bring a residual below this share of the increment.
pub(super) const RESOLUTION: f32 = 1e-6;

type Lanes = [f32; LANES];

/// Some coefficients. One that was never set stays at 0.
#[derive(Clone, Default)]
pub(super) struct Block {
    /// The fields of [`Quadratic`], in their order.
    penalty: [Lanes; 6],
    /// The factor from the subproblem's units to those of the matrix.
    to_matrix: Lanes,
    value: Lanes,
    step: Lanes,
    /// `G·value` and `G·step`.
    product: Lanes,
    step_product: Lanes,
}

#[derive(Default)]
pub(super) struct Sums {
    /// What the step does to the objective's linear part, and to the rest.
    pub chord: Lanes,
    pub curvature: Lanes,
    /// The free coefficients' slopes times `H·step`, and how that grows with the stride.
    pub overlap: Lanes,
    pub overlap_rate: Lanes,
    /// The largest move of a plain step, increment, and step over the distance to its kink.
    pub residual: Lanes,
    pub increment: Lanes,
    pub share_of_way: Lanes,
}

/// One instruction each, unlike `f32::min` and `f32::max`.
#[inline(always)]
fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// A coefficient at its present increment. `&` spares the branches that would keep a loop scalar.
struct Position {
    penalty: Quadratic,
    value: f32,
    /// The objective's slopes above 0 and below it.
    up: f32,
    down: f32,
}

impl Position {
    /// The proximal gradient step of length `rate`, with a `push` added before the thresholds.
    #[inline(always)]
    fn thresholded(&self, push: f32, rate: f32) -> f32 {
        let Self { penalty: Quadratic { zero, lower, upper, .. }, value, up, down } = *self;
        let step = min(max(zero - value, push - rate * up), push - rate * down);
        min(max(step, lower - value), upper - value)
    }

    #[inline(always)]
    fn kink_ahead(&self, step: f32) -> f32 {
        let Self {
            penalty: Quadratic { zero, lower, upper, edge_up, edge_down, .. }, value, ..
        } = *self;
        let bound = if step > 0.0 { upper } else { lower };
        let meets_zero =
            (zero != value) & (min(value, bound) <= zero) & (zero <= max(value, bound));
        if meets_zero & (edge_up != edge_down) { zero } else { bound }
    }

    #[inline(always)]
    fn ends_free(&self, step: f32) -> bool {
        let Self {
            penalty: Quadratic { zero, lower, upper, edge_up, edge_down, .. }, value, ..
        } = *self;
        let is_zero = (step == zero - value) & (edge_up != edge_down);
        !is_zero & (lower - value < step) & (step < upper - value)
    }
}

impl Block {
    pub fn set(&mut self, lane: usize, penalty: Quadratic, to_matrix: f32) {
        let Quadratic { zero, lower, upper, edge_up, edge_down, ridge } = penalty;
        for (lanes, value) in
            self.penalty.iter_mut().zip([zero, lower, upper, edge_up, edge_down, ridge])
        {
            lanes[lane] = value;
        }
        self.to_matrix[lane] = to_matrix;
    }

    #[inline(always)]
    fn position(&self, lane: usize) -> Position {
        let [zero, lower, upper, edge_up, edge_down, ridge] = &self.penalty;
        let penalty = Quadratic {
            zero: zero[lane],
            lower: lower[lane],
            upper: upper[lane],
            edge_up: edge_up[lane],
            edge_down: edge_down[lane],
            ridge: ridge[lane],
        };
        let value = self.value[lane];
        let smooth = self.product[lane] + penalty.ridge * value;
        Position { penalty, value, up: penalty.edge_up + smooth, down: penalty.edge_down + smooth }
    }

    /// Takes the matrix times the step, and adds to the sums.
    #[inline(always)]
    pub fn measure(&mut self, product: &Lanes, sums: &mut Sums) {
        for (lane, product) in product.iter().enumerate() {
            self.step_product[lane] = self.to_matrix[lane] * product;
            let (at, step) = (self.position(lane), self.step[lane]);
            let to_zero = at.penalty.zero - at.value;
            let slope_before = if to_zero < 0.0 { at.up } else { at.down };
            let slope_after = if step > to_zero { at.up } else { at.down };
            let before_zero = min(max(to_zero, min(step, 0.0)), max(step, 0.0));
            let curved = self.step_product[lane] + at.penalty.ridge * step;
            let of_free = if at.ends_free(step) { curved } else { 0.0 };
            let distance = max((at.kink_ahead(step) - at.value).abs(), max(step.abs(), 1e-30));

            sums.chord[lane] += before_zero * slope_before + (step - before_zero) * slope_after;
            sums.curvature[lane] += step * curved;
            sums.overlap[lane] += of_free * slope_after;
            sums.overlap_rate[lane] += of_free * curved;
            sums.residual[lane] = max(sums.residual[lane], at.thresholded(0.0, 1.0).abs());
            sums.increment[lane] = max(sums.increment[lane], at.value.abs());
            sums.share_of_way[lane] = max(sums.share_of_way[lane], step.abs() / distance);
        }
    }

    /// Takes `stride` times the step. Returns the next, in the units of the matrix.
    #[inline(always)]
    pub fn advance(&mut self, stride: f32, momentum: f32, rate: f32) -> Lanes {
        let mut next = [0.0; LANES];
        for (lane, next) in next.iter_mut().enumerate() {
            let (at, step) = (self.position(lane), self.step[lane]);
            let kink = at.kink_ahead(step);
            let distance = (kink - at.value).abs();
            let lands = (step != 0.0)
                & (step.abs() <= distance)
                & (stride * step.abs() >= (1.0 - RESOLUTION) * distance);
            let moved = min(max(at.value + stride * step, at.penalty.lower), at.penalty.upper);
            let push = if at.ends_free(step) { momentum * step } else { 0.0 };

            self.value[lane] = if lands { kink } else { moved };
            self.product[lane] += stride * self.step_product[lane];
            self.step[lane] = self.position(lane).thresholded(push, rate);
            *next = self.to_matrix[lane] * self.step[lane];
        }
        next
    }

    /// A bit for each coefficient that moves, or would if its slope changed by `push` either way.
    #[inline(always)]
    pub fn loose(&self, push: f32) -> u16 {
        let mut bits = 0;
        for lane in 0..LANES {
            let at = self.position(lane);
            let would_move =
                (at.thresholded(push, 1.0) != 0.0) | (at.thresholded(-push, 1.0) != 0.0);
            bits |= u16::from(would_move | (self.step[lane] != 0.0)) << lane;
        }
        bits
    }

    /// Ignores the products of a coefficient at rest from now on.
    pub fn freeze(&mut self, lane: usize) {
        self.to_matrix[lane] = 0.0;
    }

    /// Short strides approach a kink without reaching it, so the last bit of the way is taken here.
    pub fn result(&self, lane: usize, aim: f32) -> f32 {
        let at = self.position(lane);
        let step = at.thresholded(0.0, 1.0);
        let kink = at.kink_ahead(step);
        if step != 0.0 && step == kink - at.value && step.abs() <= aim { kink } else { at.value }
    }
}
