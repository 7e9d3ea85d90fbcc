//! Newton's steps on a penalty that is not quadratic. A parabola stands in for the curved part of each term. It has that
//! part's slope at the coefficient, and its mean curvature from there to where a step of that coefficient alone would end.
//! The curvature at the coefficient itself would not do, as a power is too stiff near 0 to let one grow.

use super::lanes::{LANES, Lanes};
use super::position::{Block, Quadratic};
use crate::quadratic::Restricted;

/// A step that raises the true objective is halved at most this often.
const HALVINGS: usize = 8;

/// The end of a step only sets a curvature, so it is found to this share of the penalty's pull.
const ROUGH: f64 = 1e-3;

/// A difference of slopes is taken over at least this share of the coefficient, or it would be rounding.
const SHORTEST: f64 = 1e-4;

/// A ridge of this multiple of its variance holds a coefficient that stays at 0.
const STIFFEST: f64 = 1e30;

/// The state and the true penalty when the parabolas were last taken.
#[derive(Default)]
pub(super) struct StandIn {
    blocks: Vec<Block>,
    penalty: f64,
}

impl StandIn {
    /// Takes new parabolas into `terms`, at the lower of the present point and those on the way to it.
    pub fn renew(
        &mut self,
        problem: &Restricted,
        blocks: &mut [Block],
        terms: &mut [Quadratic],
        half_lambda: f64,
    ) {
        self.backtrack(problem, blocks, half_lambda);
        for place in (0..problem.len()).filter(|&place| !problem.term(place).is_quadratic()) {
            let (term, own, lane) = (problem.term(place), &mut terms[place / LANES], place % LANES);
            let (block, variance) = (&blocks[place / LANES], own.variance.0[lane]);
            let (value, pull) = (block.value.0[lane], block.slope.0[lane] / variance);
            let next = term.inexact_prox(value - pull, half_lambda / variance, ROUGH * pull.abs());
            let next = if (next - value).abs() < SHORTEST * value.abs() {
                (1.0 + SHORTEST) * value
            } else {
                next
            };
            let slope = term.curved_slope(value);
            let ridge = ((term.curved_slope(next) - slope) / (next - value))
                .min(STIFFEST * variance / half_lambda);
            let at_zero = slope - ridge * value;
            (own.low.0[lane], own.high.0[lane], own.ridge.0[lane]) =
                (term.low + at_zero, term.high + at_zero, ridge);
        }
    }

    /// The slopes are linear along the move since the last parabolas, so shortening that takes no product.
    fn backtrack(&mut self, problem: &Restricted, blocks: &mut [Block], half_lambda: f64) {
        let penalty = |blocks: &[Block]| -> f64 {
            let values = blocks.iter().flat_map(|block| block.value.0).take(problem.len());
            values.enumerate().map(|(place, value)| problem.term(place).value(value)).sum()
        };
        let mut now = penalty(blocks);
        for _ in 0..if self.blocks.is_empty() { 0 } else { HALVINGS } {
            let pairs = blocks.iter().zip(&self.blocks);
            let of_loss = pairs.fold(Lanes::ZERO, |sum, (to, from)| {
                sum + (to.slope + from.slope) * (to.value - from.value)
            });
            if 0.5 * of_loss.sum() + half_lambda * (now - self.penalty)
                <= 1e-13 * half_lambda * now.abs()
            {
                break;
            }
            for (to, from) in blocks.iter_mut().zip(&self.blocks) {
                (to.value, to.slope) =
                    (0.5 * (to.value + from.value), 0.5 * (to.slope + from.slope));
            }
            now = penalty(blocks);
        }
        *self = Self { blocks: blocks.to_vec(), penalty: now };
    }
}
