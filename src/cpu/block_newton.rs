//! Newton's equations with groups.
//!
//! Off 0, the norm `ρ = ‖a·u‖` has the gradient `t = a²·u/ρ` and the Hessian `(diag a² − t·tᵀ)/ρ`. So it is stiff
//! in all directions but that of `u`. The preconditioner inverts that exactly, beside the diagonal of `G`.

use std::ops::Range;

use faer::linalg::solvers::{Llt, Solve};
use faer::{ColRef, Mat, Side};

use super::conjugate::Equations;
use super::newton::diagonal_shift;
use super::subproblem::Subproblem;
use crate::matrix::Selection;
use crate::penalty::norm;
use crate::quadratic::costs;

const MOST_STEPS: usize = 200;

/// A group whose norm curves this much more than the loss is left to the proximal steps, as its one soft
/// direction would be lost in rounding.
const STIFF: f64 = 1e10;

/// The most free coefficients in a factor (128 MB).
const LARGEST_FACTOR: usize = 4096;

/// `(G + diag shift − Σ_G w·wᵀ)·p = right`, which is half of Newton's equations, on the free coefficients.
pub(super) struct System {
    /// The places in groups come first, group after group.
    places: Vec<usize>,
    groups: Vec<Range<usize>>,
    shift: Vec<f64>,
    /// `w = t/√(2ρ)`.
    radial: Vec<f64>,
    right: Vec<f64>,
}

/// For each coefficient that is free, what its penalty adds to the diagonal.
pub(super) fn free_shifts(at: &Subproblem) -> Vec<Option<f64>> {
    let mut shifts: Vec<Option<f64>> =
        (0..at.len()).map(|place| diagonal_shift(at, place)).collect();
    for members in at.norms.iter() {
        let size = norm(members, &at.terms, &at.values);
        for &place in members {
            let curvature = 0.5 * at.terms[place].norm * (at.terms[place].norm / size);
            let is_soft = curvature < STIFF * at.variance[place];
            shifts[place] = shifts[place].filter(|_| is_soft).map(|shift| shift + curvature);
        }
    }
    shifts
}

impl System {
    pub fn new(at: &Subproblem, gradients: &[f64]) -> Self {
        let shifts = free_shifts(at);
        let room = || Vec::with_capacity(at.len());
        let mut system = Self {
            places: Vec::with_capacity(at.len()),
            groups: Vec::new(),
            shift: room(),
            radial: room(),
            right: room(),
        };
        let add = |system: &mut Self, place: usize, tangent: f64, radial: f64| {
            let Some(shift) = shifts[place] else { return };
            let slope = at.terms[place].slope(at.values[place], true);
            system.places.push(place);
            system.shift.push(shift);
            system.radial.push(radial);
            system.right.push(-0.5 * (gradients[place] + slope + tangent));
        };
        for members in at.norms.iter() {
            let (first, size) = (system.places.len(), norm(members, &at.terms, &at.values));
            let per_root = (2.0 * size).sqrt().recip();
            for &place in members.iter().filter(|_| size > 0.0) {
                let tangent =
                    at.terms[place].norm * (at.terms[place].norm * at.values[place] / size);
                add(&mut system, place, tangent, tangent * per_root);
            }
            system
                .groups
                .extend((system.places.len() > first).then_some(first..system.places.len()));
        }
        for place in (0..at.len()).filter(|&place| !at.terms[place].is_grouped()) {
            add(&mut system, place, 0.0, 0.0);
        }
        system
    }

    /// A Cholesky factor of the whole matrix, if that costs less than the `products` that the last solve took.
    pub fn factor_if_cheaper(&self, at: &Subproblem, products: usize) -> Option<Llt<f64>> {
        let (gram, count) = (at.hessian.gram()?, self.places.len());
        let (side, price) = (gram.nrows(), costs::factoring(count));
        if count == 0 || count > LARGEST_FACTOR || price > products * count * side {
            return None;
        }
        let located: Vec<(usize, usize)> =
            self.places.iter().map(|place| (place / side, place % side)).collect();
        let mut matrix = Mat::from_fn(count, count, |i, j| {
            if i >= j && located[i].0 == located[j].0 {
                gram[(located[i].1, located[j].1)]
            } else {
                0.0
            }
        });
        (0..count).for_each(|i| matrix[(i, i)] += self.shift[i]);
        for group in &self.groups {
            for j in group.clone() {
                (j..group.end).for_each(|i| matrix[(i, j)] -= self.radial[i] * self.radial[j]);
            }
        }
        matrix.llt(Side::Lower).ok()
    }

    /// The direction, and the products that it took.
    pub fn solve(
        &self,
        at: &Subproblem,
        factor: Option<&Llt<f64>>,
        accuracy: f64,
    ) -> (Vec<f64>, usize) {
        let variances = || self.places.iter().map(|&place| at.variance[place]);
        let diagonal: Vec<f64> =
            variances().zip(&self.shift).map(|(own, shift)| (own + shift).recip()).collect();
        // Sherman and Morrison's formula adds the square of this vector for each group.
        let mut correction: Vec<f64> =
            self.radial.iter().zip(&diagonal).map(|(w, inverse)| w * inverse).collect();
        for group in &self.groups {
            let rest = 1.0 - inner(&correction[group.clone()], &self.radial[group.clone()]);
            let factor = rest.max(f64::EPSILON).sqrt().recip();
            correction[group.clone()].iter_mut().for_each(|value| *value *= factor);
        }
        let precondition = |residual: &[f64]| match factor {
            Some(factor) => factor.solve(ColRef::from_slice(residual)).iter().copied().collect(),
            None => self.apply_blocks(&diagonal, (1.0, &correction), residual),
        };

        let multiply = |direction: &[f64], _: &[f64]| {
            let mut amounts = vec![0.0; at.len()];
            self.places.iter().zip(direction).for_each(|(&place, &amount)| amounts[place] = amount);
            let product = at.hessian.product_of(&amounts);
            let mut sums = self.apply_blocks(&self.shift, (-1.0, &self.radial), direction);
            crate::simd::add_scaled(
                &mut sums,
                1.0,
                &at.hessian.dots(Selection::List(&self.places), &product),
            );
            (sums, ())
        };
        let inverse: Vec<f64> = variances().map(f64::recip).collect();
        Equations { right: &self.right, inverse: &inverse, accuracy, most: MOST_STEPS }.solve(
            precondition,
            multiply,
            |_, ()| (),
        )
    }

    /// `(diag diagonal + sign·Σ_G v_G·v_Gᵀ)·x`.
    fn apply_blocks(&self, diagonal: &[f64], (sign, v): (f64, &[f64]), x: &[f64]) -> Vec<f64> {
        let mut out: Vec<f64> = diagonal.iter().zip(x).map(|(entry, x)| entry * x).collect();
        for group in &self.groups {
            let along = sign * inner(&v[group.clone()], &x[group.clone()]);
            out[group.clone()]
                .iter_mut()
                .zip(&v[group.clone()])
                .for_each(|(out, v)| *out += along * v);
        }
        out
    }

    /// The values after a `share` of a direction, where each coefficient and each group stops at its next kink.
    pub fn moved(&self, at: &Subproblem, direction: &[f64], share: f64) -> Vec<f64> {
        let mut next = at.values.clone();
        self.places.iter().zip(direction).for_each(|(&place, rate)| next[place] += share * rate);
        at.stopped(next)
    }

    /// The least share at which any does. It is a little more, so that rounding does not leave that short.
    pub fn first_stop(&self, at: &Subproblem, direction: &[f64]) -> f64 {
        let of_coefficient = |(&place, &rate): (&usize, &f64)| {
            let (from, to) = at.terms[place].smooth_piece(at.values[place])?;
            Some(((if rate > 0.0 { to } else { from } - at.values[place]) / rate).abs())
        };
        let of_group = |group: &Range<usize>| {
            let members = self.places[group.clone()].iter().zip(&self.radial[group.clone()]);
            let size: f64 = members.map(|(&place, radial)| radial * at.values[place]).sum();
            let rate = inner(&self.radial[group.clone()], &direction[group.clone()]);
            (rate < 0.0).then(|| -size / rate)
        };
        let stops = self.places.iter().zip(direction).filter_map(of_coefficient);
        (1.0 + 1e-12)
            * stops.chain(self.groups.iter().filter_map(of_group)).fold(f64::INFINITY, f64::min)
    }
}

/// For vectors too short to repay choosing the vector instructions.
fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
