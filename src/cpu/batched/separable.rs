//! The method of `shaders/conjugate.wgsl`, for a penalty on each coefficient alone. The direction is a proximal gradient
//! step, to which the coefficients that are off their kinks add a share of the last direction.
//!
//! It needs a penalty that is quadratic on each side of 0. For any other, `curved` takes parabolas, and again whenever those
//! are nearly solved.

// Loops over the lanes are what the compiler turns into vector instructions.
#![allow(clippy::needless_range_loop)]

use std::borrow::Cow;

use super::curved::StandIn;
use super::lanes::{LANES, Lanes};
use super::position::{Block, Factors, Position, Quadratic, Terms, block_of, set_metric};
use super::search::{Search, Start};
use crate::cpu::aim::Aim;
use crate::quadratic::Restricted;
use crate::simd::{larger, smaller, vectorised};

/// The line search goes no further than this many steps.
const LONGEST_STRIDE: f64 = 1e3;

/// Products in f32 cannot bring the residual below this share of the distance travelled.
const RESOLUTION: f64 = 1e-7;

/// Rounding to f32 can leave `G` with negative curvature. This share of its diagonal outweighs that. It acts on the
/// move alone, so it does not change the point at which the rounds settle.
const PROXIMAL_RIDGE: f64 = 2e-7;

/// A coefficient rests firmly if its slope is this many residuals from moving it.
const FIRM: f64 = 2.0;

/// Parabolas that stand for another penalty are solved until the residual has fallen by this factor.
const PER_REPLACEMENT: f64 = 0.05;

pub(super) struct SeparableSearch<'a> {
    problem: &'a Restricted<'a>,
    terms: Cow<'a, [Quadratic]>,
    stand_in: Option<StandIn>,
    factors: Factors,
    rows: usize,
    anchor: Vec<f64>,
    blocks: Vec<Block>,
    aim: Aim,
    scale: f64,
    /// The most that a plain step would move the fitted values through one coefficient: now, at the end, and before
    /// the penalty is replaced again.
    residual: f64,
    last_residual: Option<f64>,
    next_replacement: f64,
    travelled: f64,
    /// What is divided out of a step's copy in f32.
    size: f64,
    /// The length of the next proximal gradient step, and the share of the last step that is added to it.
    rate: f64,
    momentum: f64,
    /// Whether the step is the one from the anchor to a better start.
    is_jump: bool,
    iterations_left: usize,
}

impl<'a> SeparableSearch<'a> {
    pub fn new(
        problem: &'a Restricted<'a>,
        terms: &'a Terms,
        Start { model, aim, budget, rows }: Start,
    ) -> Self {
        let half_lambda = 0.5 * model.lambda;
        let start = model.start.as_ref().unwrap_or(&model.anchor);
        let block = |index: usize| {
            let [value, gradient, start] =
                [&model.anchor, &model.gradient, start].map(|all| Lanes(block_of(all, index)));
            Block { value: start, slope: 0.5 * gradient, step: start - value, inverse: Lanes::ZERO }
        };
        let blocks: Vec<Block> = (0..terms.blocks.len()).map(block).collect();
        let jump =
            blocks.iter().zip(&terms.blocks).map(|(own, term)| own.step * own.step * term.variance);
        let travelled = jump.fold(Lanes::ZERO, Lanes::max).largest().sqrt();
        let mut search = Self {
            problem,
            terms: Cow::Borrowed(&terms.blocks),
            stand_in: (terms.are_curved && half_lambda > 0.0).then(StandIn::default),
            factors: Factors { half_lambda, unexplained: 1.0 },
            rows,
            anchor: model.anchor,
            blocks,
            aim,
            scale: model.scale,
            residual: travelled,
            last_residual: None,
            next_replacement: 0.0,
            travelled,
            size: 1.0,
            rate: 1.0,
            momentum: 0.0,
            is_jump: travelled > 0.0,
            iterations_left: budget,
        };
        if !search.is_jump {
            search.restart();
        }
        search
    }

    /// Replaces a curved penalty, and measures the residual. The first call fixes the residual to end at.
    fn restart(&mut self) {
        let half_lambda = self.factors.half_lambda;
        if let Some(stand_in) = &mut self.stand_in {
            stand_in.renew(self.problem, &mut self.blocks, self.terms.to_mut(), half_lambda);
        }
        self.factors.unexplained =
            set_metric(&mut self.blocks, &self.terms, half_lambda, self.rows);
        let [mut residual, mut norm, mut softness] = [Lanes::ZERO; 3];
        let (factors, penalised) = (self.factors, self.problem.len() - self.problem.intercepts);
        vectorised!({
            for (index, (block, term)) in self.blocks.iter().zip(&*self.terms).enumerate() {
                for lane in 0..LANES {
                    let at = Position::of(block, term, lane, factors);
                    let moves = (at.inverse > 0.0)
                        & (at.lower < at.upper)
                        & (index * LANES + lane < penalised);
                    residual.0[lane] = larger(at.squared_residual(), residual.0[lane]);
                    norm.0[lane] += at.diagonal.sqrt() * at.value.abs();
                    softness.0[lane] += if moves { at.diagonal / at.ridge } else { 0.0 };
                }
            }
        });
        (self.residual, self.momentum) = (residual.largest().sqrt(), 0.0);
        // A residual `r` leaves a gap of about `2·r·norm`, or of at most `r²·softness` if every penalty curves.
        let gap = self.aim.goal * self.scale;
        let (of_kinks, of_curves) =
            (0.35 * gap / norm.sum().max(self.scale.sqrt()), (0.7 * gap / softness.sum()).sqrt());
        let aim = if of_curves > of_kinks { self.aim.for_squared_residuals() } else { self.aim };
        let last =
            *self.last_residual.get_or_insert(aim.residual(of_kinks.max(of_curves), self.residual));
        let of_stand_in = (PER_REPLACEMENT * self.residual).max(0.5 * last);
        self.next_replacement = if self.stand_in.is_some() { of_stand_in } else { last };
    }

    /// Finds the multiple of the step to take, and sets the rate and the momentum of the next. There is none if no step descends.
    #[inline(always)]
    fn stride(&mut self, products: &[f32]) -> Option<f64> {
        let [mut chord, mut curvature, mut overlap, mut overlap_rate, mut share_of_way] =
            [Lanes::ZERO; 5];
        let (factors, size) = (self.factors, self.size);
        for (index, (block, term)) in self.blocks.iter().zip(&*self.terms).enumerate() {
            let products = block_of(products, index);
            for lane in 0..LANES {
                let (at, step) = (Position::of(block, term, lane, factors), block.step.0[lane]);
                let slope_before = if at.value > 0.0 { at.up } else { at.down };
                let slope_after = if step > -at.value { at.up } else { at.down };
                let before_zero = smaller(larger(-at.value, smaller(step, 0.0)), larger(step, 0.0));
                let curved = size * f64::from(products[lane])
                    + (PROXIMAL_RIDGE * term.variance.0[lane] + at.ridge) * step;
                let of_free = if at.ends_free(step) { curved * at.inverse } else { 0.0 };
                let distance = larger(
                    (at.kink_ahead(step) - at.value).abs(),
                    larger(step.abs(), f64::MIN_POSITIVE),
                );

                chord.0[lane] += before_zero * slope_before + (step - before_zero) * slope_after;
                curvature.0[lane] += step * curved;
                overlap.0[lane] += of_free * slope_after;
                overlap_rate.0[lane] += of_free * curved;
                share_of_way.0[lane] = larger(step.abs() / distance, share_of_way.0[lane]);
            }
        }
        let (fall, curvature) = (-chord.sum(), curvature.sum());
        // The inverse of the stride that reaches the first kink.
        let share_of_way = share_of_way.largest().max(LONGEST_STRIDE.recip());
        self.momentum = 0.0;
        // Rounding can make a flat direction curve downwards. It is followed only towards a kink.
        if fall <= 0.0 || (curvature <= 0.0 && share_of_way <= LONGEST_STRIDE.recip()) {
            return None;
        }
        let stride = fall / curvature.max(fall * share_of_way);
        // The next step is scaled so that its stride is near 1, where coefficients land on their kinks.
        self.rate = (self.rate * stride.clamp(0.25, 2.0)).clamp(1e-6, 1e6);
        // Hestenes and Stiefel's rule, with the slopes after the step.
        let overlap = self.rate * (overlap.sum() + stride * overlap_rate.sum());
        if overlap > 0.0 && curvature * LONGEST_STRIDE > overlap {
            self.momentum = overlap / curvature;
        }
        Some(stride)
    }

    /// Takes a multiple of the step, and measures the residual. What is left in `step` is the push of the next.
    #[inline(always)]
    fn take(&mut self, stride: f64, products: &[f32]) {
        let [mut residual, mut moved] = [Lanes::ZERO; 2];
        let (factors, size, momentum) = (self.factors, self.size, self.momentum);
        for (index, (block, term)) in self.blocks.iter_mut().zip(&*self.terms).enumerate() {
            let (products, term, mut own) = (block_of(products, index), *term, *block);
            for lane in 0..LANES {
                let (at, step, variance) = (
                    Position::of(&own, &term, lane, factors),
                    own.step.0[lane],
                    term.variance.0[lane],
                );
                let kink = at.kink_ahead(step);
                let distance = (kink - at.value).abs();
                let lands = (step != 0.0)
                    & (step.abs() <= distance)
                    & (stride * step.abs() >= (1.0 - 1e-6) * distance);
                let next = smaller(larger(at.value + stride * step, at.lower), at.upper);

                own.value.0[lane] = if lands { kink } else { next };
                own.slope.0[lane] +=
                    stride * (size * f64::from(products[lane]) + PROXIMAL_RIDGE * variance * step);
                own.step.0[lane] = if at.ends_free(step) { momentum * step } else { 0.0 };
                residual.0[lane] = larger(
                    Position::of(&own, &term, lane, factors).squared_residual(),
                    residual.0[lane],
                );
                moved.0[lane] =
                    larger(step * step * variance * (variance * at.inverse), moved.0[lane]);
            }
            *block = own;
        }
        self.residual = residual.largest().sqrt();
        self.travelled = self.travelled.max(stride * moved.largest().sqrt());
    }
}

impl Search for SeparableSearch<'_> {
    fn advance(&mut self, steps: &mut [f32]) {
        self.size = if self.residual > 0.0 { self.residual } else { 1.0 };
        let (per_size, factors, rate) = (self.size.recip(), self.factors, self.rate);
        let (is_jump, has_momentum) = (self.is_jump, self.momentum > 0.0);
        vectorised!({
            for ((block, term), out) in
                self.blocks.iter_mut().zip(&*self.terms).zip(steps.chunks_mut(LANES))
            {
                let (mut own, mut scaled) = (block.step, [0.0; LANES]);
                for lane in 0..LANES {
                    let push = if has_momentum { own.0[lane] } else { 0.0 };
                    let next = Position::of(block, term, lane, factors).thresholded(push, rate);
                    own.0[lane] = if is_jump { own.0[lane] } else { next };
                    scaled[lane] = (per_size * own.0[lane]) as f32;
                }
                block.step = own;
                match out.first_chunk_mut() {
                    Some(whole) => *whole = scaled,
                    None => out.copy_from_slice(&scaled[..out.len()]),
                }
            }
        });
    }

    fn decide(&mut self, products: &[f32]) -> Option<bool> {
        self.iterations_left -= 1;
        if std::mem::take(&mut self.is_jump) {
            for (index, block) in self.blocks.iter_mut().enumerate() {
                block.slope += self.size * Lanes(block_of(products, index).map(f64::from));
            }
            self.restart();
        } else {
            let had_momentum = self.momentum > 0.0;
            let stride = vectorised!(self.stride(products));
            stride.inspect(|&stride| vectorised!(self.take(stride, products)));
            let is_stuck = stride.is_none() && !had_momentum;
            let is_solved =
                is_stuck || self.residual <= self.next_replacement.max(RESOLUTION * self.travelled);
            if is_solved && self.stand_in.is_none() {
                return Some(true);
            } else if is_solved {
                self.restart();
            }
        }
        let last = self.last_residual.unwrap_or(0.0).max(RESOLUTION * self.travelled);
        let is_solved = self.momentum == 0.0 && self.residual <= last && self.stand_in.is_some();
        (vectorised!(products.iter().fold(true, |all, entry| all & entry.is_finite()))
            && self.residual.is_finite())
        .then_some(is_solved || self.iterations_left == 0)
    }

    fn mark_loose(&mut self, is_loose: &mut [bool]) {
        // A parabola may hold a coefficient that the next one will not.
        if self.stand_in.is_some() {
            return is_loose.fill(true);
        }
        let (factors, firm) = (self.factors, FIRM * self.residual);
        vectorised!({
            for ((block, term), is_loose) in
                self.blocks.iter().zip(&*self.terms).zip(is_loose.chunks_mut(LANES))
            {
                let mut moves = Lanes::ZERO;
                for lane in 0..LANES {
                    let at = Position::of(block, term, lane, factors);
                    let push = firm * at.inverse.sqrt();
                    moves.0[lane] = at.thresholded(push, 1.0).abs()
                        + at.thresholded(-push, 1.0).abs()
                        + block.step.0[lane].abs();
                }
                is_loose
                    .iter_mut()
                    .zip(moves.0)
                    .for_each(|(is_loose, moves)| *is_loose |= moves > 0.0);
            }
        });
    }

    /// Short strides approach a kink without reaching it, so the last bit of the way is taken here.
    fn finish(self) -> [Vec<f64>; 2] {
        let near = self.last_residual.unwrap_or(0.0).max(RESOLUTION * self.travelled);
        let mut values = Vec::with_capacity(LANES * self.blocks.len());
        vectorised!({
            for (block, term) in self.blocks.iter().zip(&*self.terms) {
                let mut own = block.value;
                for lane in 0..LANES {
                    let at = Position::of(block, term, lane, self.factors);
                    let step = at.thresholded(0.0, 1.0);
                    let kink = at.kink_ahead(step);
                    let lands = (step != 0.0)
                        & (step == kink - at.value)
                        & (at.squared_residual() <= near * near);
                    own.0[lane] = if lands { kink } else { at.value };
                }
                values.extend(own.0);
            }
        });
        [self.anchor, values]
    }
}
