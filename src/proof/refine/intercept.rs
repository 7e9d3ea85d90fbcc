//! Where columns have huge means, so has the intercept, and its last digit is worth more than the
//! tolerance. The last digits of a coefficient are worth far less, and they can move the best
//! intercept onto a number that f64 holds.

use crate::loss::Evaluation;
use crate::matrix::Point;
use crate::precise::{Quad, exact_product};
use crate::problem::Objective;

/// The coefficients that are tried, and the units in the last place that each may move either way.
const MOST_FEATURES: usize = 4;
const FARTHEST: i32 = 1 << 12;

/// The point, with the change to one coefficient that makes the loss least.
pub(super) fn with_exact_intercept(objective: Objective, at: &Evaluation) -> Point {
    let design = objective.design();
    let piece = |k: usize, value: f64| objective.term(k).smooth_piece(value);
    let share = |&(k, value): &(usize, f64)| (value * design.features.mean[k]).abs();
    let mut movable: Vec<(usize, f64)> =
        at.point.iter().filter(|&(k, value)| piece(k, value).is_some()).collect();
    movable.sort_by(|a, b| share(b).total_cmp(&share(a)));

    let mut best = (at.intercept.1.powi(2), None);
    for &(k, value) in movable.iter().take(MOST_FEATURES) {
        let last_place = value.abs().next_up() - value.abs();
        let nearby = (-FARTHEST..=FARTHEST).map(|places| value + f64::from(places) * last_place);
        // Where its last place is too fine to reach that far, this move takes up the whole rounding.
        let direct = value + at.intercept.1 / design.features.mean[k];
        for moved in nearby.chain([direct]) {
            let change = moved - value;
            let Quad(_, rounding) = at.intercept - exact_product(change, design.features.mean[k]);
            let cost = rounding.powi(2) + (change * design.deviation[k]).powi(2);
            if cost < best.0 && piece(k, moved) == piece(k, value) {
                best = (cost, Some((k, moved)));
            }
        }
    }
    let replaced =
        |(k, value): (usize, f64)| best.1.filter(|best| best.0 == k).unwrap_or((k, value));
    at.point.iter().map(replaced).collect()
}
