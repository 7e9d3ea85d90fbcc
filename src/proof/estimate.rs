//! The errors that solvers judge their own progress by. They prove nothing.

use super::candidate::Candidate;
use super::loss_bound::LossBound;
use super::minorant::{Margins, Separable, by_group};
use super::scaled::{Bound, Coordinate};
use crate::loss::Evaluation;
use crate::penalty::{Norms, ProxArgument, group_prox, length};

/// From this number of nonzeros on, listing them as coordinates is a good share of a Newton step on sparse columns.
const MANY: usize = 1 << 8;

/// How far a point of a deviance seems to be from the minimum.
pub(crate) struct Estimate {
    pub error: f64,
    pub kkt_residual: f64,
    /// How far minimising over each coefficient alone would move the fitted values. Intercepts come after the coefficients.
    pub movements: Vec<(usize, f64)>,
}

impl Candidate<'_> {
    /// The point need not have been checked, as a nearby one that was `checked` stands in. Its intercepts count only in the second order, as a check solves for them.
    pub fn estimate(&self, checked: &Evaluation) -> Estimate {
        let Self { objective, evaluation, .. } = *self;
        let scale = objective.null_loss().max(evaluation.loss);
        let mut movements = Vec::new();
        let error = if self.is_large_ridge() {
            relative(self.gap_of_ridge(&mut movements), scale)
        } else {
            let mut coordinates = self.active(0.0);
            coordinates.iter_mut().for_each(|coordinate| coordinate.margin = 0.0);
            for_each_movement(&coordinates, |feature, movement| {
                movements.push((feature, movement))
            });
            let loss = LossBound::likely(objective, evaluation.loss, checked);
            estimate_error(&coordinates, loss, scale, scale)
        };
        let largest = movements.iter().map(|entry| entry.1.abs()).fold(0.0, f64::max);
        let of_intercepts = evaluation
            .intercept_gradient()
            .iter()
            .map(|slope| -0.5 * slope / objective.root_curvature());
        movements.extend((evaluation.gradient.len()..).zip(of_intercepts.clone()));
        let error =
            error + relative(of_intercepts.map(|movement| movement * movement).sum(), scale);
        let error = if error.is_nan() { f64::INFINITY } else { error };
        Estimate { error, kkt_residual: relative(largest, scale.sqrt()), movements }
    }

    pub(super) fn is_large_ridge(&self) -> bool {
        let Self { objective, evaluation, .. } = *self;
        objective.problem.penalty.is_ridge
            && objective.lambda > 0.0
            && evaluation.point.len() > MANY
    }

    /// The gap with the dual point unscaled, which a ridge keeps finite. It takes one pass, and no list of coordinates.
    fn gap_of_ridge(&self, movements: &mut Vec<(usize, f64)>) -> f64 {
        let Self { objective, evaluation, .. } = *self;
        let (gradients, root_curvature) = (&evaluation.gradient.high, objective.root_curvature());
        let values = evaluation.point.to_dense(gradients.len());
        let columns = objective.problem.penalty.terms.iter().zip(&objective.design().deviation);
        let mut gap = 0.0;
        movements.reserve_exact(values.len() + evaluation.intercept_gradient().len());
        for (k, (term, deviation)) in
            columns.enumerate().filter(|own| own.1.0.lower < own.1.0.upper)
        {
            let (value, ridge) = (values[k], objective.lambda * term.eta);
            let slope = gradients[k] + objective.lambda * term.high + 2.0 * ridge * value;
            let step = |curvature: f64| {
                (-0.5 * slope / curvature).clamp(term.lower - value, term.upper - value)
            };
            gap -= step(ridge) * (slope + ridge * step(ridge));
            let deviation = root_curvature * deviation;
            movements.push((k, deviation * step(ridge + deviation * deviation)));
        }
        gap
    }
}

/// Of `count` coordinates, those that are not optimal at 0. A group comes whole, or not at all.
pub(crate) fn active_coordinates<'a>(
    count: usize,
    norms: &Norms,
    coordinate: impl Fn(usize) -> Coordinate<'a>,
) -> Vec<Coordinate<'a>> {
    let is_active =
        |at: &Coordinate| !at.term.is_grouped() && !at.term.is_inactive(at.value, at.gradient);
    let mut active = Vec::with_capacity(count);
    active.extend((0..count).map(&coordinate).filter(is_active));
    for members in norms.iter() {
        let first = active.len();
        active.extend(
            members.iter().map(|&place| coordinate(place)).filter(|at| at.term.is_grouped()),
        );
        let group = &active[first..];
        let excess = group.iter().map(|at| at.term.excess(-at.gradient) / at.term.norm);
        if group.iter().all(|at| at.value == 0.0) && length(excess) <= 1.0 {
            active.truncate(first);
        }
    }
    active
}

/// The error of a point among only these coordinates, for a solver to judge its own progress by: the
/// gap of those that have one without a factorisation, plus the KKT residual of the others.
pub(crate) fn estimate_error(
    coordinates: &[Coordinate],
    loss: LossBound,
    scale: f64,
    kkt_scale: f64,
) -> f64 {
    let Separable { coordinates, slack } = Separable::of(coordinates, Margins::Ignored, 0.0, scale);
    let gap = |coordinates: &[Coordinate]| {
        relative(Bound::new(coordinates, loss, scale).least() + slack, scale)
    };
    if coordinates.iter().all(|coordinate| coordinate.term.is_coercive()) {
        return gap(&coordinates);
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
    let mut largest = 0.0_f64;
    for_each_movement(coordinates, |_, movement| largest = largest.max(movement.abs()));
    relative(largest, scale.sqrt())
}

/// Visits each feature with how far minimising over it alone would move the fitted values. A group moves
/// together, as if its columns were uncorrelated.
fn for_each_movement(coordinates: &[Coordinate], mut visit: impl FnMut(usize, f64)) {
    fn argument<'t>(at: &'t Coordinate) -> ProxArgument<'t> {
        let gamma = if at.deviation > 0.0 { 0.5 / (at.deviation * at.deviation) } else { 1.0 };
        ProxArgument { term: &at.term, chi: at.value - gamma * at.gradient, gamma }
    }
    let mut moved =
        |at: &Coordinate, next: f64| visit(at.feature, at.deviation * (next - at.value));
    let mut arguments = Vec::new();
    for run in by_group(coordinates) {
        if run[0].term.is_grouped() {
            arguments.clear();
            arguments.extend(run.iter().map(argument));
            run.iter().zip(group_prox(&arguments)).for_each(|(at, next)| moved(at, next));
            continue;
        }
        for at in run.iter().filter(|at| at.deviation > 0.0) {
            let ProxArgument { term, chi, gamma } = argument(at);
            moved(at, term.prox(chi, gamma));
        }
    }
}
