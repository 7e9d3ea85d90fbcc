//! A multinomial loss stays the same if one feature's coefficients all change alike. Only the penalty tells those
//! points apart, often so faintly that a solver is slow to find the least.

use crate::matrix::Point;
use crate::penalty::norm;
use crate::problem::Objective;

/// Slopes that cancel to this share of their sizes leave the penalty flat.
const CANCELLED: f64 = 1e-12;

/// Takes such a step for each feature, towards its least penalty, or to a sum of 0 if it has none.
pub(super) fn centre_classes(objective: Objective, point: Point) -> Point {
    let (loss, penalty) = (objective.problem.loss, &objective.problem.penalty);
    let (features, classes) = (loss.features().columns(), loss.outputs());
    if classes == 1 {
        return point;
    }
    let mut values = point.to_dense(features * classes);
    let sizes = match objective.has_groups() {
        true => {
            penalty.norms.iter().map(|members| norm(members, &penalty.terms, &values)).collect()
        }
        false => Vec::new(),
    };
    for feature in point.support().take_while(|&k| k < features) {
        let (term, places) = (objective.term(feature), (feature..values.len()).step_by(features));
        let within = |(least, most): (f64, f64), k: usize| {
            let (from, to) = term.smooth_piece(values[k])?;
            Some((least.max(from - values[k]), most.min(to - values[k])))
        };
        let Some((least, most)) =
            places.clone().try_fold((f64::NEG_INFINITY, f64::INFINITY), within)
        else {
            continue;
        };
        // A norm `ρ` is nowhere above its tangent ridge, whose curvature is `a²/ρ`.
        let with_ridge = |k: usize| {
            let own = &penalty.terms[k];
            (
                values[k],
                sizes
                    .get(own.group)
                    .map_or(0.0, |size| objective.lambda * own.norm * (own.norm / size)),
            )
        };
        let own = || places.clone().map(with_ridge);
        let slopes = || own().map(|(value, ridge)| term.slope(value, true) + ridge * value);
        let (slope, steepness): (f64, f64) = (slopes().sum(), slopes().map(f64::abs).sum());
        let curvature: f64 = own().map(|(value, ridge)| term.curvature(value) + ridge).sum();
        let step = match term.is_free() {
            true => -own().map(|own| own.0).sum::<f64>() / classes as f64,
            false => (-slope / curvature).clamp(least, most),
        };
        let rise = |(value, ridge): (f64, f64)| {
            term.value(value + step) - term.value(value) + ridge * step * (value + 0.5 * step)
        };
        let is_lower = || slope.abs() > CANCELLED * steepness && own().map(rise).sum::<f64>() < 0.0;
        if step.is_finite() && (term.is_free() || is_lower()) {
            places.for_each(|k| values[k] = term.clamp(values[k] + step));
        }
    }
    Point::ascending(values.into_iter().enumerate())
}
