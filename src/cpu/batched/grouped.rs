//! Conjugate gradients with thresholding, for norms of groups.
//!
//! A group's proximal gradient step also preconditions it, as that inverts the curvature of its norm. Groups that
//! are off 0 add a share of the last direction, and an exact line search follows. So groups join and leave with
//! no restart.

use super::lanes::Lanes;
use super::layout::Layout;
use super::search::{Search, Start};
use crate::cpu::aim::Aim;
use crate::penalty::root;
use crate::simd::{larger, vectorised};

/// The line search goes no further than this many steps, and ends once its slope has fallen by this factor.
const LONGEST_STRIDE: f64 = 64.0;
const FLAT: f64 = 3e-3;

/// A group at 0 is dropped once its gradient is below its threshold by this multiple of the largest mismatch of any
/// other. If it would have joined after all, the check finds that.
const SAFETY: f64 = 2.0;

/// A coefficient of each of some groups.
#[derive(Clone, Copy)]
struct Coefficients {
    value: Lanes,
    /// Of the loss and the ridge.
    gradient: Lanes,
    direction: Lanes,
    /// Their Hessian times the direction.
    product: Lanes,
}

/// What an iteration keeps of some groups.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// `v·v`, `v·d` and `d·d`, for the values `v` and the direction `d`.
    squares: Lanes,
    along: Lanes,
    length: Lanes,
    /// The next direction is the sum of these multiples of `v`, of the gradient, and of the momentum.
    of_value: Lanes,
    of_gradient: Lanes,
    of_momentum: Lanes,
    /// 1, or 0 once a group is dropped.
    kept: Lanes,
}

pub(super) struct GroupSearch<'a> {
    layout: &'a Layout,
    lambda: f64,
    scale: f64,
    anchor: Vec<f64>,
    aim: Aim,
    /// The error to reach, once the first is known, and the most iterations to take.
    goal: Option<f64>,
    budget: usize,
    coefficients: Vec<Coefficients>,
    sums: Vec<Sums>,
    loss: f64,
    /// The largest share of its threshold by which a group's gradient is too long, or off 0 too short.
    mismatch: f64,
    momentum: f64,
    /// What is divided out of the direction's copy in f32.
    size: f64,
    /// Whether the direction is taken whole: to the prediction at first, and at last to 0 for groups that leave.
    is_jump: bool,
    iterations: usize,
}

impl<'a> GroupSearch<'a> {
    pub fn new(layout: &'a Layout, Start { model, aim, budget, .. }: Start) -> Self {
        let start = model.start.as_ref().unwrap_or(&model.anchor);
        let mut coefficients = Vec::with_capacity(layout.members.len());
        for members in &layout.members {
            let per_unit = members.unit.if_positive(1.0 / members.unit, Lanes::ZERO);
            let value = members.gather(&model.anchor) * per_unit;
            coefficients.push(Coefficients {
                value,
                gradient: 0.5 * members.unit * members.gather(&model.gradient)
                    + model.lambda * members.ridge * value,
                direction: members.gather(start) * per_unit - value,
                product: Lanes::ZERO,
            });
        }
        Self {
            layout,
            lambda: model.lambda,
            scale: model.scale,
            anchor: model.anchor,
            aim,
            goal: None,
            budget,
            coefficients,
            sums: vec![
                Sums { of_momentum: Lanes::ONE, kept: Lanes::ONE, ..Sums::default() };
                layout.groups.len()
            ],
            loss: model.loss,
            mismatch: f64::INFINITY,
            momentum: 1.0,
            size: model.scale.sqrt(),
            is_jump: true,
            iterations: 0,
        }
    }

    /// Takes the product of the direction. Returns the slope and the curvature of the objective's smooth part along it.
    #[inline(always)]
    fn measure(&mut self, product: &[f32]) -> (f64, f64) {
        let (mut slope, mut curvature) = (Lanes::ZERO, Lanes::ZERO);
        for (groups, sums) in self.layout.groups.iter().zip(&self.sums) {
            let (span, size) = (groups.members.clone(), self.size * sums.kept);
            for (at, members) in
                self.coefficients[span.clone()].iter_mut().zip(&self.layout.members[span])
            {
                let of_loss = size * members.unit * members.gather(product);
                at.product = of_loss + self.lambda * members.ridge * at.direction;
                slope += at.gradient * at.direction;
                curvature += at.product * at.direction;
            }
        }
        (slope.sum(), curvature.sum())
    }

    /// The slope of the sum of the norms, at this multiple of the direction.
    fn slope_of_norms(&self, stride: f64) -> f64 {
        vectorised!({
            let mut slope = Lanes::ZERO;
            for (groups, sums) in self.layout.groups.iter().zip(&self.sums) {
                let along = sums.along + stride * sums.length;
                let squares = sums.squares + stride * (sums.along + along);
                // At 0 the slope is the length of the direction.
                let (rise, run) = (
                    squares.if_positive(along, sums.length),
                    squares.if_positive(squares, sums.length),
                );
                slope += groups.weight * run.if_positive(rise / run.sqrt(), Lanes::ZERO);
            }
            slope.sum()
        })
    }

    /// The multiple of the direction at which the objective is least, given the slope and the curvature of its
    /// smooth part.
    fn stride(&self, slope: f64, curvature: f64) -> f64 {
        let threshold = 0.5 * self.lambda;
        let slope_at =
            |stride: f64| slope + stride * curvature + threshold * self.slope_of_norms(stride);
        let fall = -slope_at(0.0);
        if fall <= 0.0 {
            return 0.0;
        }
        // The norms are convex, so the minimum is no further than the smooth part alone would put it.
        let longest = fall / curvature.max(fall / LONGEST_STRIDE);
        let relative = |share: f64| slope_at(share * longest) / fall;
        longest * root::find(relative, (0.0, -1.0), (1.0, relative(1.0)), FLAT)
    }

    /// Takes `stride` times the direction, and chooses the next. Returns the error, and whether any group is on
    /// its way to 0.
    #[inline(always)]
    fn take(&mut self, stride: f64) -> (f64, bool) {
        let (lambda, scale, zero) = (self.lambda, self.scale, Lanes::ZERO);
        let [mut overlap, mut curvature, mut leaving, mut norms, mut tilt, mut unheld] = [zero; 6];
        let (mut longest, mut mismatch) = (zero, zero);
        for (groups, sums) in self.layout.groups.iter().zip(&mut self.sums) {
            // Dot products of the values `v`, the gradient `g`, the direction `d` and its product `p`.
            let [mut vv, mut vg, mut gg, mut vd, mut gd, mut vp, mut gp, mut dp] = [zero; 8];
            for at in &mut self.coefficients[groups.members.clone()] {
                at.value += stride * at.direction;
                at.gradient += stride * at.product;
                let Coefficients { value: v, gradient: g, direction: d, product: p } = *at;
                (vv, vg, gg, vd) = (vv + v * v, vg + v * g, gg + g * g, vd + v * d);
                (gd, vp, gp, dp) = (gd + g * d, vp + v * p, gp + g * p, dp + d * p);
            }
            let threshold = 0.5 * lambda * groups.weight;
            let rate = 1.0 / (groups.variance + lambda * groups.ridge);
            let forward = (vv - rate * (2.0 * vg - rate * gg)).max(zero).sqrt();
            let next = (forward - rate * threshold).max(zero);
            let share = next.if_positive(next / forward, zero);
            let (size, free) = (vv.sqrt(), next.min(vv));
            (sums.squares, sums.of_value, sums.of_gradient) =
                (vv, share - Lanes::ONE, -share * rate);
            sums.of_momentum = free.if_positive(Lanes::ONE, zero);
            leaving += next.if_positive(zero, vv);

            // The norm curves across the values, and not along them.
            let (stiffness, along) = (threshold / next.max(size), vd / vv);
            let across = sums.of_gradient * (gd - vg * along);
            overlap += free
                .if_positive(sums.of_value * vp + sums.of_gradient * gp + stiffness * across, zero);
            curvature += free.if_positive(dp + stiffness * (sums.length - vd * along), zero);

            let excess = threshold.if_positive(gg.sqrt() / threshold - Lanes::ONE, zero);
            (norms, tilt) = (norms + threshold * size, tilt + groups.weight * vg);
            longest = excess.max(longest);
            mismatch = vv.if_positive(excess.max(-excess), excess).max(mismatch);
            unheld = threshold.if_positive(zero, gg * rate).max(unheld);
            let room = (vv + sums.length).if_positive(zero, -(SAFETY * self.mismatch + excess));
            sums.kept = room.if_positive(zero, sums.kept);
        }
        self.mismatch = mismatch.largest();
        // Daniel's rule: the next direction is conjugate to this one in the Hessian of the objective.
        let (overlap, curvature) = (overlap.sum(), curvature.sum());
        self.momentum = if overlap < 0.0 && curvature > 0.0 { -overlap / curvature } else { 0.0 };
        let scaling = (1.0 + longest.largest()).recip();
        let gap = 2.0 * (norms.sum() + scaling * tilt.sum()) + (1.0 - scaling).powi(2) * self.loss;
        (gap / scale + (unheld.largest() / scale).sqrt(), leaving.sum() > 0.0)
    }
}

impl Search for GroupSearch<'_> {
    fn advance(&mut self, step: &mut [f32]) {
        let per_size = self.size.recip();
        vectorised!({
            for (groups, sums) in self.layout.groups.iter().zip(&mut self.sums) {
                let (momentum, span) = (self.momentum * sums.of_momentum, groups.members.clone());
                let (mut along, mut length) = (Lanes::ZERO, Lanes::ZERO);
                for (at, members) in
                    self.coefficients[span.clone()].iter_mut().zip(&self.layout.members[span])
                {
                    at.direction = sums.of_value * at.value
                        + sums.of_gradient * at.gradient
                        + momentum * at.direction;
                    along += at.value * at.direction;
                    length += at.direction * at.direction;
                    members.scatter(
                        (per_size * (members.unit * at.direction)).0.map(|value| value as f32),
                        step,
                    );
                }
                (sums.along, sums.length) = (along, length);
            }
        });
    }

    fn decide(&mut self, product: &[f32]) -> Option<bool> {
        let (slope, curvature) = vectorised!(self.measure(product));
        let stride = if self.is_jump { 1.0 } else { self.stride(slope, curvature) };
        let is_stuck = stride == 0.0 && self.momentum == 0.0;
        self.loss = larger(self.loss + stride * (2.0 * slope + stride * curvature), 0.0);
        let (error, is_leaving) = vectorised!(self.take(stride));
        if self.is_jump || stride == 0.0 {
            self.momentum = 0.0;
        }
        self.iterations += 1;
        // A jump alone is no reason to stop, as it leaves out the groups that want to join.
        let goal = *self.goal.get_or_insert(self.aim.residual(self.aim.goal, error));
        let is_solved = is_stuck || (error <= goal && self.iterations > 1);
        let is_done = (is_solved && !is_leaving) || self.iterations >= self.budget;
        // Short strides approach 0 without reaching it.
        self.is_jump = is_solved && is_leaving;
        if self.is_jump {
            self.momentum = 0.0;
            for sums in &mut self.sums {
                sums.of_value = (-sums.of_gradient).if_positive(Lanes::ZERO, sums.of_value);
                sums.of_gradient = Lanes::ZERO;
            }
        }
        (error + slope + curvature).is_finite().then_some(is_done)
    }

    fn mark_loose(&mut self, is_loose: &mut [bool]) {
        for (groups, sums) in self.layout.groups.iter().zip(&self.sums) {
            for members in &self.layout.members[groups.members.clone()] {
                let lanes = members.places[..members.count].iter().zip(sums.kept.0);
                lanes.for_each(|(&place, kept)| is_loose[place as usize] |= kept > 0.0);
            }
        }
    }

    fn finish(self) -> [Vec<f64>; 2] {
        let mut values = vec![0.0; self.anchor.len()];
        for (members, at) in self.layout.members.iter().zip(&self.coefficients) {
            members.scatter((members.unit * at.value).0, &mut values);
        }
        [self.anchor, values]
    }
}
