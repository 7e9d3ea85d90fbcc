//! Finds out whether the objective is unbounded below.
//!
//! It has a minimum exactly when some residual has a gradient at which every conjugate is finite:
//! when the range of `Aᵀ` meets a box. If they do not meet, the shortest vector between them is a
//! direction that leaves the loss as it is and lowers the penalty for ever.

use faer::Col;

use super::basis::Basis;
use crate::design::Design;
use crate::penalty::Term;

/// Accelerated projections. What they leave open, or is too large for them, shows in the iterates.
const MOST_STEPS: usize = 5000;

/// A distance below this share of the box's offset is rounding, and so is a direction's part that
/// a bound or a threshold forbids.
const NEGLIGIBLE: f64 = 1e-9;

/// A feature whose coefficient runs off to infinity at every `λ > 0`.
pub(super) fn unbounded_feature(design: &Design, terms: &[Term]) -> Option<usize> {
    // A norm counts as the sum of its coefficients' sizes, which is no less.
    let rewarded = |term: &Term| term.ungrouped(term.norm).maximiser(0.0).is_infinite();
    if !terms.iter().any(rewarded) {
        return None;
    }
    if let Some(constant) =
        (0..terms.len()).find(|&k| rewarded(&terms[k]) && design.deviation[k] == 0.0)
    {
        return Some(constant);
    }
    let can_run = |&k: &usize| {
        let (from, to) = terms[k].dual_domain();
        design.deviation[k] > 0.0 && (from.is_finite() || to.is_finite())
    };
    let features: Vec<usize> = (0..terms.len()).filter(can_run).collect();
    if !Basis::is_dense_for(design, features.len()) {
        return None;
    }
    let basis = Basis::new(design, &features, &[])?;
    if basis.solvable == basis.features.len() {
        return None;
    }
    let side = |&k: &usize| {
        let (from, to) = terms[k].dual_domain();
        (from / design.deviation[k], to / design.deviation[k])
    };
    let direction = separate(&basis, &basis.features.iter().map(side).collect::<Vec<_>>())?;
    let places = (0..direction.nrows()).filter(|&place| rewarded(&terms[basis.features[place]]));
    places
        .max_by(|&a, &b| direction[a].abs().total_cmp(&direction[b].abs()))
        .map(|place| basis.features[place])
}

/// A direction in the null space along which the box's support function is negative.
fn separate(basis: &Basis, sides: &[(f64, f64)]) -> Option<Col<f64>> {
    let range = basis.range()?;
    let towards_range = |s: &Col<f64>| &range * (range.transpose() * s) - s;
    let into_box =
        |s: Col<f64>| Col::from_fn(sides.len(), |k| s[k].max(sides[k].0).min(sides[k].1));
    let mut point = into_box(Col::zeros(sides.len()));
    let (offset, mut ahead, mut run) = (point.norm_l2(), point.clone(), 0.0);
    for _ in 0..MOST_STEPS {
        let next = into_box(&ahead + towards_range(&ahead));
        let direction = towards_range(&next);
        let length = direction.norm_l2();
        if length <= NEGLIGIBLE * offset {
            return None;
        }
        let slope = |(&d, &(from, to)): (&f64, &(f64, f64))| match if d > 0.0 { to } else { from } {
            end if end.is_infinite() && d.abs() <= NEGLIGIBLE * length => 0.0,
            end => end * d,
        };
        if direction.iter().zip(sides).map(slope).sum::<f64>() < -0.5 * length * length {
            return Some(direction);
        }
        let step = &next - &point;
        run = if (&next - &ahead).transpose() * &step < 0.0 { 0.0 } else { run + 1.0 };
        ahead = &next + step * (run / (run + 3.0));
        point = next;
    }
    None
}
