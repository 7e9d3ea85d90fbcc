//! The errors that solvers judge their own progress by. They prove nothing.

use super::scaled::{Bound, Coordinate};

/// The error of a point among only these coordinates, for a solver to judge its own progress by: the
/// gap of those that have one without a factorisation, plus the KKT residual of the others.
pub(crate) fn estimate_error(
    coordinates: &[Coordinate],
    loss: f64,
    scale: f64,
    kkt_scale: f64,
) -> f64 {
    let gap =
        |coordinates: &[Coordinate]| relative(Bound::new(coordinates, loss, scale).least(), scale);
    if coordinates.iter().all(|coordinate| coordinate.term.is_coercive()) {
        return gap(coordinates);
    }
    let (coercive, others): (Vec<_>, Vec<_>) =
        coordinates.iter().partition(|coordinate| coordinate.term.is_coercive());
    gap(&coercive) + kkt_residual(&others, kkt_scale)
}

pub(super) fn relative(error: f64, scale: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / scale }
}

/// The most that minimising over one coefficient would move the fitted values, in units of `√scale`.
pub(super) fn kkt_residual(coordinates: &[Coordinate], scale: f64) -> f64 {
    let movement = |&Coordinate { term, value, gradient, deviation, .. }: &Coordinate| {
        let step = 0.5 / (deviation * deviation);
        deviation * (term.prox(value - step * gradient, step) - value).abs()
    };
    let moves = coordinates.iter().filter(|coordinate| coordinate.deviation > 0.0).map(movement);
    relative(moves.fold(0.0, f64::max), scale.sqrt())
}
