//! Takes the norms of groups out of a bound.
//!
//! If `‖θ/a‖ ≤ 1`, then `Σ θ_k·|v_k| ≤ ‖a·v‖` for every `v`. With those thresholds in place of the norm, the
//! objective is nowhere larger, and its penalty is separable. So the gap of that problem, plus what the norm
//! is above its minorant at the point, is a gap of the true one. Any such `θ` gives a proof. The one that is taken
//! is in proportion to the slopes that the norm has to hold back.

use std::borrow::Cow;

use super::scaled::{Coordinate, NEARLY_ZERO};
use crate::penalty::length;
use crate::precise::Precision;

/// Coordinates that are in no group.
pub(super) struct Separable<'c, 'a> {
    pub coordinates: Cow<'c, [Coordinate<'a>]>,
    /// A bound on what the norms are above their minorants.
    pub slack: f64,
}

/// Whether the thresholds allow for the margins. If not, they are the same however wide those are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Margins {
    Covered,
    Ignored,
}

/// Runs of coordinates: whole groups, and those between them.
pub(super) fn by_group<'c, 'a>(
    coordinates: &'c [Coordinate<'a>],
) -> impl Iterator<Item = &'c [Coordinate<'a>]> {
    coordinates.chunk_by(|a, b| a.term.group == b.term.group)
}

impl<'c, 'a> Separable<'c, 'a> {
    /// Each group is whole, and its coordinates are neighbours. The weights err by the share `error`, and the
    /// tolerance is relative to `scale`.
    pub fn of(coordinates: &'c [Coordinate<'a>], margins: Margins, error: f64, scale: f64) -> Self {
        if !coordinates.iter().any(|at| at.term.is_grouped()) {
            return Self { coordinates: coordinates.into(), slack: 0.0 };
        }
        let (mut separate, mut slack) = (Vec::with_capacity(coordinates.len()), 0.0);
        let (mut shares, slight) = (Vec::new(), NEARLY_ZERO * scale.sqrt());
        for group in by_group(coordinates) {
            if !group[0].term.is_grouped() {
                separate.extend_from_slice(group);
                continue;
            }
            let size = length(group.iter().map(|at| at.term.norm * at.value));
            shares.clear();
            shares.extend(group.iter().map(|at| held_back(at, size, margins, slight)));
            let rounding = Precision::Double.error(group.len()) + error;
            let total = length(shares.iter().copied());
            let is_usable = total >= f64::MIN_POSITIVE && total.is_finite() && rounding < 1.0;
            let mut minorant = 0.0;
            for (at, share) in group.iter().zip(&shares) {
                let threshold =
                    if is_usable { (1.0 - rounding) * (share / total) * at.term.norm } else { 0.0 };
                minorant += threshold * at.value.abs();
                separate.push(Coordinate { term: at.term.ungrouped(threshold), ..*at });
            }
            slack += size - minorant + 2.0 * rounding * size;
        }
        Self { coordinates: separate.into(), slack }
    }
}

/// The slope that the norm holds back, over the coefficient's weight. `size` is the norm, and a `slight` move of the
/// fitted values counts as none.
fn held_back(at: &Coordinate, size: f64, margins: Margins, slight: f64) -> f64 {
    let Coordinate { term, value, gradient, margin, deviation, .. } = at;
    let value = *value;
    // A bound takes up any slope, so there only the norm's own gradient says what its part is.
    if value != 0.0 && (value == term.lower || value == term.upper) {
        return term.norm * value.abs() / size;
    }
    let margin = if margins == Margins::Covered { *margin } else { 0.0 };
    let reach = if term.is_quadratic() || *deviation == 0.0 { 0.0 } else { slight / deviation };
    term.excess_over((value.min(-reach), value.max(reach)), -gradient, margin) / term.norm
}
