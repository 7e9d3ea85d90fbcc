//! The method of `shaders/conjugate.wgsl`, for a penalty on each coefficient alone. The direction is a proximal gradient
//! step, to which the coefficients that are off their kinks add a share of the last direction.
//!
//! It needs a penalty that is quadratic on each side of 0. Any other is replaced by the elastic net that has its slope and
//! its curvature at each coefficient, and again whenever that is nearly solved. Those are Newton's steps on the penalty.

// Loops over the lanes are what the compiler turns into vector instructions.
#![allow(clippy::needless_range_loop)]

use std::borrow::Cow;

use super::lanes::{LANES, Lanes};
use super::search::{Search, Start};
use crate::cpu::aim::Aim;
use crate::penalty::Term;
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

/// An elastic net that stands for another penalty is solved until the residual has fallen by this factor.
const PER_REPLACEMENT: f64 = 0.05;

/// A ridge of this multiple of its variance holds a coefficient at 0, where a power is infinitely stiff.
const STIFFEST: f64 = 1e30;

/// The penalties of some coefficients, without their factor `λ/2`. Lanes beyond the last place are held at 0.
#[derive(Clone, Copy, Default)]
struct Quadratic {
    lower: Lanes,
    upper: Lanes,
    low: Lanes,
    high: Lanes,
    /// The second derivative.
    ridge: Lanes,
    /// The diagonal of `G`.
    variance: Lanes,
}

pub(super) struct Terms {
    blocks: Vec<Quadratic>,
    pub are_curved: bool,
}

/// The state of some coefficients.
#[derive(Clone, Copy, Default)]
struct Block {
    value: Lanes,
    /// The slope of the loss.
    slope: Lanes,
    step: Lanes,
    /// The inverse of the objective's curvature in each coefficient alone.
    inverse: Lanes,
}

/// One coefficient at its present value. Its methods use `&`, which spares the branches that would keep a loop scalar.
#[derive(Clone, Copy)]
struct Position {
    value: f64,
    lower: f64,
    upper: f64,
    has_kink: bool,
    /// The objective's slopes above 0 and below it, the penalty's part of its curvature, and all of that with its inverse.
    up: f64,
    down: f64,
    ridge: f64,
    diagonal: f64,
    inverse: f64,
}

/// What the penalties and the variances are multiplied by in the metric.
#[derive(Clone, Copy)]
struct Factors {
    half_lambda: f64,
    /// The share of a column's variance that the other free columns cannot make up for.
    unexplained: f64,
}

pub(super) struct SeparableSearch<'a> {
    problem: &'a Restricted<'a>,
    terms: Cow<'a, [Quadratic]>,
    are_curved: bool,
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
    /// The state and the true penalty at the last replacement.
    replaced_at: (Vec<Block>, f64),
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
    fn of(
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
    fn thresholded(self, push: f64, rate: f64) -> f64 {
        let rate = rate * self.inverse;
        let step = smaller(larger(-self.value, push - rate * self.up), push - rate * self.down);
        smaller(larger(step, self.lower - self.value), self.upper - self.value)
    }

    /// The square of how far a plain step would move the fitted values.
    #[inline(always)]
    fn squared_residual(self) -> f64 {
        let plain = self.thresholded(0.0, 1.0);
        plain * plain * self.diagonal
    }

    /// The next kink or bound in the direction of a step.
    #[inline(always)]
    fn kink_ahead(self, step: f64) -> f64 {
        let bound = if step > 0.0 { self.upper } else { self.lower };
        let meets_zero = (smaller(self.value, bound) < 0.0) & (0.0 < larger(self.value, bound));
        if meets_zero & self.has_kink { 0.0 } else { bound }
    }

    /// Whether a step ends off the kinks and within the bounds.
    #[inline(always)]
    fn ends_free(self, step: f64) -> bool {
        let is_zero = (step == -self.value) & self.has_kink;
        !is_zero & (self.lower - self.value < step) & (step < self.upper - self.value)
    }
}

/// Block number `index` of some values, with zeros beyond their end.
#[inline(always)]
fn block_of<T: Copy + Default>(values: &[T], index: usize) -> [T; LANES] {
    let (whole, rest) = values.as_chunks();
    whole
        .get(index)
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or_default()))
}

/// The line through the slopes that the curved part of a penalty has at two values, as its slope at 0 and its rise.
fn secant(term: &Term, from: f64, to: f64) -> (f64, f64) {
    let slope = term.curved_slope(from);
    // Near `from` the difference would be rounding.
    let to = if (to - from).abs() < 1e-4 * from.abs() { (1.0 + 1e-4) * from } else { to };
    let rise = (term.curved_slope(to) - slope) / (to - from);
    (slope - rise * from, rise)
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
            are_curved: terms.are_curved && half_lambda > 0.0,
            factors: Factors { half_lambda, unexplained: 1.0 },
            rows,
            anchor: model.anchor,
            blocks,
            aim,
            scale: model.scale,
            residual: travelled,
            last_residual: None,
            next_replacement: 0.0,
            replaced_at: Default::default(),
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
        if self.are_curved {
            self.backtrack();
            self.replace_penalty();
        }
        self.set_metric();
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
        let limit = if self.next_replacement > 0.0 { self.next_replacement * crate::simd::tune("MONO", 1.0) } else { f64::INFINITY };
        self.next_replacement = if self.are_curved {
            (crate::simd::tune("REP", PER_REPLACEMENT) * self.residual).min(limit).max(0.5 * last)
        } else {
            last
        };
    }

    /// Shortens the move since the last replacement until the true objective has fallen. The slopes are linear along it, so
    /// that takes no product.
    fn backtrack(&mut self) {
        const HALVINGS: i32 = 8;
        let (problem, half_lambda) = (self.problem, self.factors.half_lambda);
        let penalty = |blocks: &[Block]| -> f64 {
            (0..problem.len())
                .map(|place| {
                    problem.term(place).value(blocks[place / LANES].value.0[place % LANES])
                })
                .sum()
        };
        let mut now = penalty(&self.blocks);
        let mut k = 0;
        for _ in 0..if self.replaced_at.0.is_empty() { 0 } else { HALVINGS } {
            let (earlier, before) = &self.replaced_at;
            let moves = self
                .blocks
                .iter()
                .zip(earlier)
                .map(|(to, from)| (to.slope + from.slope) * (to.value - from.value));
            let rise = 0.5 * moves.fold(Lanes::ZERO, |sum, own| sum + own).sum()
                + half_lambda * (now - before);
            if rise <= 1e-13 * half_lambda * now.abs() {
                break;
            }
            k += 1;
            for (to, from) in self.blocks.iter_mut().zip(earlier) {
                (to.value, to.slope) =
                    (0.5 * (to.value + from.value), 0.5 * (to.slope + from.slope));
            }
            now = penalty(&self.blocks);
        }
        log::trace!(
            "lam {:.3e} left {} halvings {k} residual {:.1e} last {:.1e} share {:.1e} penalty {now:.6e}",
            2.0 * half_lambda,
            self.iterations_left,
            self.residual,
            self.last_residual.unwrap_or(0.0),
            self.factors.unexplained
        );
        self.replaced_at = (self.blocks.clone(), now);
    }

    /// With more free coefficients than rows, most directions change no fitted value, and only the ridges curve along them. A
    /// metric near the ridges alone then gathers those directions into one eigenvalue. It counts the share `s` of each
    /// variance `v` at which the degrees of freedom `Σ s·v/(s·v + ridge)` leave that share of the rows.
    fn set_metric(&mut self) {
        const LEAST: f64 = 1e-4;
        let (blocks, terms, half_lambda) =
            (&mut self.blocks, &*self.terms, self.factors.half_lambda);
        let is_too_large = |share: f64| {
            let mut freedom = Lanes::ZERO;
            vectorised!({
                for (block, term) in blocks.iter().zip(terms) {
                    for lane in 0..LANES {
                        let (own, is_free) = (
                            share * term.variance.0[lane],
                            (block.value.0[lane] != 0.0) | (term.low.0[lane] == term.high.0[lane]),
                        );
                        freedom.0[lane] += if is_free & (own > 0.0) {
                            own / (own + half_lambda * term.ridge.0[lane])
                        } else {
                            0.0
                        };
                    }
                }
            });
            freedom.sum() > (1.0 - share) * self.rows as f64
        };
        let has_ridges = terms.iter().any(|term| (half_lambda * term.ridge).largest() > 0.0);
        let mut share = 1.0;
        while has_ridges
            && self.problem.len() > self.rows
            && share > LEAST
            && is_too_large(0.5 * share)
        {
            share *= 0.5;
        }
        let share = (share * crate::simd::tune("CAV", 1.0)).min(1.0);
        self.factors.unexplained = share;
        vectorised!({
            for (block, term) in blocks.iter_mut().zip(terms) {
                for lane in 0..LANES {
                    let diagonal = share * term.variance.0[lane] + half_lambda * term.ridge.0[lane];
                    block.inverse.0[lane] = if diagonal > 0.0 { diagonal.recip() } else { 0.0 };
                }
            }
        });
    }

    /// Each coefficient's elastic net is taken where a step of that coefficient alone would end. Near 0 that follows the
    /// gradient, as the penalty is too stiff there to be followed from the coefficient's own value.
    fn replace_penalty(&mut self) {
        let Factors { half_lambda, unexplained } = self.factors;
        for (index, (block, own)) in self.blocks.iter().zip(self.terms.to_mut()).enumerate() {
            for (lane, place) in (index * LANES..self.problem.len()).take(LANES).enumerate() {
                let (term, variance) = (self.problem.term(place), own.variance.0[lane]);
                if term.is_quadratic() || variance == 0.0 {
                    continue;
                }
                let (value, step) = (block.value.0[lane], (variance * unexplained.powf(crate::simd::tune("PW", 0.0))).recip());
                let forward = value - step * block.slope.0[lane];
                let next = term.prox(forward, step * half_lambda);
                let (low, high, ridge) = match secant(term, value, next) {
                    // A stiff coefficient moves too little for its sign to matter, and a kink would interrupt the conjugate gradients.
                    (at_zero, ridge) if at_zero * value > 0.0 && half_lambda * ridge < crate::simd::tune("STIFF", 1.0) * variance * unexplained => {
                        (-at_zero.abs(), at_zero.abs(), ridge)
                    }
                    (at_zero, ridge) if ridge.is_finite() => (at_zero, at_zero, ridge),
                    _ => (0.0, 0.0, STIFFEST * variance / half_lambda),
                };
                (own.low.0[lane], own.high.0[lane], own.ridge.0[lane]) = (term.low + low, term.high + high, ridge);
            }
        }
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
            if is_solved && !self.are_curved {
                return Some(true);
            } else if is_solved {
                self.restart();
            }
        }
        let last = self.last_residual.unwrap_or(0.0).max(RESOLUTION * self.travelled);
        let is_solved = self.momentum == 0.0 && self.residual <= last && self.are_curved;
        (vectorised!(products.iter().fold(true, |all, entry| all & entry.is_finite()))
            && self.residual.is_finite())
        .then_some(is_solved || self.iterations_left == 0)
    }

    fn mark_loose(&mut self, is_loose: &mut [bool]) {
        // An elastic net that stands for another penalty may hold a coefficient that the next one will not.
        if self.are_curved {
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
