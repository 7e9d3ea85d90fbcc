//! The bound as a function of the scaling `c` of the dual point, and the choice of `c`.

use rayon::prelude::*;

use super::loss_bound::LossBound;
use crate::penalty::Term;
use crate::problem::Tail;

/// Keeps a scaled slope on the right side of a threshold despite rounding.
pub(crate) const INWARDS: f64 = 1.0 - 4.0 * f64::EPSILON;

/// A coefficient that explains less than this share of the target's deviation counts as 0 when a
/// scaling is chosen. With `r` near 1 the power term has nearly its full slope there already.
pub(super) const NEARLY_ZERO: f64 = 1e-14;

/// The coordinates that are worth waking a thread for.
const PER_TASK: usize = 1 << 13;

/// What the certificate needs of one coefficient.
#[derive(Clone, Copy)]
pub(crate) struct Coordinate<'a> {
    pub feature: usize,
    /// The penalty, times `λ`.
    pub term: Term<'a>,
    pub value: f64,
    /// `∂F/∂u`, and a bound on its error.
    pub gradient: f64,
    pub margin: f64,
    /// The root of half the loss's curvature in it. For squares that is its column's deviation.
    pub deviation: f64,
}

pub(super) struct Bound<'a> {
    pub coordinates: &'a [Coordinate<'a>],
    pub tails: &'a [Tail],
    pub loss: LossBound,
    pub scale: f64,
    /// How far the anchor's fitted values are from the point's.
    pub distance: f64,
    /// What the pinned coordinates add at `c = 0`. They add nothing at 1, and are convex in `c`.
    pub pinned: f64,
    /// What the norms of groups are above the thresholds that stand for them.
    pub slack: f64,
}

impl<'a> Bound<'a> {
    pub fn new(coordinates: &'a [Coordinate<'a>], loss: LossBound, scale: f64) -> Self {
        Self { coordinates, tails: &[], loss, scale, distance: 0.0, pinned: 0.0, slack: 0.0 }
    }

    /// The least bound at three scalings: the largest that is finite, the largest at which no
    /// coefficient would move outwards, and 0. Tails add the largest at which they are inactive.
    pub fn least(&self) -> f64 {
        let (mut finite, mut settled) = (self.loss.largest_scaling(), 1.0_f64);
        let size = NEARLY_ZERO * self.scale.sqrt();
        for &Coordinate { term, value, gradient, margin, deviation, .. } in self.coordinates {
            let (from, to) = term.dual_domain();
            for (upwards, sign, end, bound) in
                [(true, 1.0, to, term.upper), (false, -1.0, from, term.lower)]
            {
                let strongest = margin - sign * gradient;
                if strongest <= 0.0 {
                    continue;
                }
                finite = finite.min(INWARDS * sign * end / strongest);
                if value != bound {
                    let outwards = sign * (sign * value).max(size / deviation);
                    settled =
                        settled.min(INWARDS * sign * term.slope(outwards, upwards) / strongest);
                }
            }
        }
        let inactive = self.tails.iter().map(|tail| INWARDS * tail.inactive_scaling());
        let inactive = inactive.fold(finite, f64::min);
        let smaller = [settled, inactive].into_iter().filter(|&c| 0.0 < c && c < finite);
        let least = smaller.map(|c| self.at(c)).fold(self.at(finite.max(0.0)), f64::min);
        if least > self.loss.loss { least.min(self.at(0.0)) } else { least }
    }

    pub fn at(&self, c: f64) -> f64 {
        // The Fenchel gap is convex in the slope, so its worst is at an end of the margin.
        let worst = |&Coordinate { term, value, gradient, margin, .. }: &Coordinate| {
            if c == 0.0 {
                // Without a reward, no value has a smaller penalty than 0.
                let is_least = value == 0.0 && term.reward() == 0.0;
                return if is_least { 0.0 } else { term.fenchel_gap(value, 0.0) };
            }
            if !(margin - gradient).is_finite() {
                return f64::INFINITY;
            }
            let above = term.fenchel_gap(value, c * (margin - gradient));
            if margin == 0.0 {
                above
            } else {
                above.max(term.fenchel_gap(value, -c * (margin + gradient)))
            }
        };
        let residuals = self.loss.at(c, self.distance, self.scale);
        let pinned = if c == 1.0 { 0.0 } else { (1.0 - c) * self.pinned };
        let tails: f64 = self.tails.iter().map(|tail| tail.gap(c)).sum();
        let sum = |some: &[Coordinate]| some.iter().map(worst).sum::<f64>();
        let of_coordinates = match self.coordinates.len() > PER_TASK {
            true => self.coordinates.par_chunks(PER_TASK).map(sum).collect::<Vec<_>>().iter().sum(),
            false => sum(self.coordinates),
        };
        residuals + pinned + self.slack + tails + of_coordinates
    }
}
