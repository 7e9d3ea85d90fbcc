//! The last two fits of a path, and the line through them. A lasso's path is straight between the
//! values of `λ` at which a coefficient joins or leaves it, and other paths are nearly so.

use super::subproblem::Subproblem;
use crate::matrix::Point;

/// The line is followed for at most this multiple of the distance between the two fits.
const FARTHEST: f64 = 1.5;

#[derive(Default)]
pub(super) struct Extrapolation {
    /// `λ` and the coefficients, of the fit before the last and of the last.
    fits: [Option<(f64, Point)>; 2],
}

impl Extrapolation {
    /// Keeps a fit if it is one of the two with the least `λ`.
    pub fn record(&mut self, lambda: f64, point: &Point) {
        let lambdas = self.fits.each_ref().map(|fit| fit.as_ref().map(|fit| fit.0));
        if lambdas[1].is_none_or(|last| lambda < last) {
            self.fits.rotate_left(1);
            self.fits[1] = Some((lambda, point.clone()));
        } else if let Some(place) = lambdas.iter().rposition(|&kept| kept == Some(lambda)) {
            self.fits[place] = Some((lambda, point.clone()));
        }
    }

    /// Moves each coefficient along the line to `λ`, or to its next kink or bound. Returns whether
    /// there was a line to follow.
    pub fn extend(&self, at: &mut Subproblem, lambda: f64) -> bool {
        let [Some((earlier, from)), Some((last, to))] = &self.fits else { return false };
        let share = (last - lambda) / (earlier - last);
        if !(0.0 < share && share <= FARTHEST) {
            return false;
        }
        let mut moves = Vec::new();
        for (place, (value, term)) in at.values.iter_mut().zip(&at.terms).enumerate() {
            let Some((low, high)) = term.smooth_piece(*value) else { continue };
            let feature = at.hessian.features[place];
            let next = (*value + share * (to.get(feature) - from.get(feature))).clamp(low, high);
            moves.push((place, next - std::mem::replace(value, next)));
        }
        at.hessian.add_all(moves.into_iter(), &mut at.product);
        true
    }
}
