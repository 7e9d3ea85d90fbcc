//! A point to certify, and its coordinates that add to the bound.

use super::loss_bound::{DISTANCE_PER_LENGTH, LossBound};
use super::minorant::{Margins, Separable};
use super::scaled::{Bound, Coordinate};
use crate::loss::Evaluation;
use crate::matrix::Statistics;
use crate::precise::{Precision, UNIT};
use crate::problem::Objective;
use crate::problem::Tail;

/// The zeros that a list of coordinates has room for before it has to grow.
const SPARE: usize = 64;

#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub objective: Objective<'a>,
    pub evaluation: &'a Evaluation,
    /// Where the dual point is taken from.
    pub anchor: &'a Evaluation,
    /// A bound on `Δ`.
    pub distance: f64,
    /// The features that a truncation leaves out, scanned at the anchor.
    pub tails: &'a [Tail],
}

impl<'a> Candidate<'a> {
    /// A point that is its own anchor.
    pub fn new(objective: Objective<'a>, evaluation: &'a Evaluation) -> Self {
        let shift =
            evaluation.local.as_ref().map(|at| at.rounding.length + at.to_exact_intercepts.length);
        let distance = DISTANCE_PER_LENGTH * shift.unwrap_or(0.0);
        Self { objective, evaluation, anchor: evaluation, distance, tails: &[] }
    }

    pub(super) fn separable<'c>(
        &self,
        coordinates: &'c [Coordinate<'a>],
        margins: Margins,
        scale: f64,
    ) -> Separable<'c, 'a> {
        Separable::of(coordinates, margins, self.objective.problem.penalty.error, scale)
    }

    pub(super) fn bound<'b>(
        &'b self,
        coordinates: &'b [Coordinate],
        slack: f64,
        scale: f64,
    ) -> Bound<'b> {
        let loss = LossBound::of(self.objective, self.evaluation);
        Bound {
            distance: self.distance,
            tails: self.tails,
            slack,
            ..Bound::new(coordinates, loss, scale)
        }
    }

    /// A threshold that excludes 0 needs more of its group's norm as the dual point shrinks. So here the minorant is
    /// chosen anew for each scaling, until one gives a finite bound.
    pub(super) fn bound_with_rewards(&self, coordinates: &[Coordinate<'a>], scale: f64) -> f64 {
        if !coordinates.iter().any(|at| at.term.is_grouped() && at.term.reward() > 0.0) {
            return f64::INFINITY;
        }
        let at_scaling = |c: f64| {
            let scaled = Vec::from_iter(
                coordinates.iter().map(|at| Coordinate { gradient: c * at.gradient, ..*at }),
            );
            let Separable { coordinates: separate, slack } =
                self.separable(&scaled, Margins::Covered, scale);
            let own = separate
                .iter()
                .zip(coordinates)
                .map(|(own, at)| Coordinate { term: own.term, ..*at });
            self.bound(&Vec::from_iter(own), slack, scale).at(c)
        };
        let largest = LossBound::of(self.objective, self.evaluation).largest_scaling();
        let scalings = (1..=22).rev().map(|power| largest * (1.0 - 0.25_f64.powi(power)));
        scalings.map(at_scaling).find(|bound| bound.is_finite()).unwrap_or(f64::INFINITY)
    }

    /// The coordinates that may not be inactive, if the gradient of each column errs by at most
    /// `radius` times its size, besides what a rough gradient adds. The others add nothing to any bound. A group comes whole, or not at all.
    pub(super) fn active(&self, radius: f64) -> Vec<Coordinate<'a>> {
        let Self { objective, evaluation: Evaluation { point, loss, .. }, .. } = *self;
        let (penalty, design) = (&objective.problem.penalty, objective.design());
        let gradients = &self.anchor.gradient.high;
        let (share, root_curvature) = (2.0 * penalty.error, objective.root_curvature());
        let coordinate = |k: usize, value: f64| {
            let (term, gradient) = (objective.term(k), gradients[k]);
            let radius = radius + self.anchor.rough_radius_of(k);
            let margin = radius * design.sizes[k] + share * (gradient.abs() + term.reward());
            let deviation = root_curvature * design.deviation[k];
            Coordinate { feature: k, term, value, gradient, margin, deviation }
        };
        let mut coordinates = Vec::with_capacity(gradients.len().min(point.len() + SPARE));
        let has_groups = objective.has_groups();
        let separate =
            point.iter().filter(|&(k, _)| !(has_groups && penalty.terms[k].is_grouped()));
        coordinates.extend(separate.map(|(k, value)| coordinate(k, value)));
        let widest = radius + self.anchor.rough_radius();
        let mut support = point.support().peekable();
        let safe = objective.lambda * (1.0 - share).max(0.0);
        for k in penalty.beyond(safe, gradients, Some((widest, &design.sizes))) {
            while support.next_if(|&feature| feature < k).is_some() {}
            if support.peek() != Some(&k) {
                coordinates.push(coordinate(k, 0.0));
            }
        }
        if has_groups {
            let values = point.to_dense(gradients.len());
            for (group, is_nonzero) in penalty.nonzero_groups(point).into_iter().enumerate() {
                let members = penalty.norms.members(group);
                let excess = || {
                    penalty.group_excess(group, safe, gradients, |k| {
                        widest * design.sizes[k] + share * gradients[k].abs()
                    })
                };
                let rounding = Precision::Double.error(2 * members.len());
                let is_inactive = !is_nonzero
                    && safe > 0.0
                    && !penalty.has_reward(group)
                    && excess() <= safe * (1.0 - rounding);
                if !is_inactive {
                    coordinates.extend(members.iter().map(|&k| coordinate(k, values[k])));
                }
            }
        }
        // A deviance's gradient has an error of at least one rounding of its terms.
        let of_deviance = if self.evaluation.local.is_some() { radius / UNIT } else { 0.0 };
        let residuals = loss.sqrt() + self.distance + radius + of_deviance;
        let margin = 4.0 * Statistics::SMALLEST_VARIANCE.sqrt() * residuals;
        let (gradient, deviation) = (0.0, 0.0);
        for &(feature, term) in &penalty.underflows {
            let (term, value) = (term.times(objective.lambda), point.get(feature));
            coordinates.push(Coordinate { feature, term, value, gradient, margin, deviation });
        }
        coordinates
    }
}

#[cfg(target_arch = "x86_64")]
#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2, Axis};

    use super::*;
    use crate::design::Form;
    use crate::loss::{Loss, Measure, Rough, Trial};
    use crate::matrix::{Matrix, Point, Quantised};
    use crate::penalty::Penalty;
    use crate::problem::Problem;

    const SHAPE: (usize, usize) = (41, 70);

    /// Evaluates a point with only the `exact` entries in f64, from a copy of the unweighted rows.
    fn evaluate_roughly<T>(
        (x, y, weights): (&Array2<f64>, &Array1<f64>, &Array1<f64>),
        (point, exact): (Point, &[usize]),
        inspect: impl FnOnce(&Loss, Evaluation) -> T,
    ) -> T {
        let (x, y) = (Matrix::from(x), Matrix::from(y.view().insert_axis(Axis(1))));
        let (x, y) = (x.store(None).unwrap(), y.store(None).unwrap());
        let [whole, loss] = [vec![1.0; SHAPE.0], weights.to_vec()]
            .map(|weights| Loss::of_rows((&*x, &*y), weights, (Measure::Mse, Vec::new()), true));
        let (Form::Rows(rows), features) = (&whole.design.form, &whole.design.features) else {
            panic!()
        };
        let copy = &Quantised::of(&*x, &features.centre, rows.unweighted_squares(features))
            .unwrap()
            .into();
        let rough = Rough { copy, doubtful: &|_, _, _| exact.to_vec() };
        let evaluation =
            loss.evaluate_trials(vec![Trial::checked(0, point)], Some(rough)).remove(0);
        assert!(evaluation.roughness.is_some());
        inspect(&loss, evaluation)
    }

    /// The gradient at a point with its best intercept, and the variances of the columns.
    fn by_definition(
        (x, y, weights): (&Array2<f64>, &Array1<f64>, &Array1<f64>),
        point: &Point,
    ) -> (Array1<f64>, Array1<f64>) {
        let weights = weights / weights.sum();
        let (x, y) = (x - &weights.dot(x), y - weights.dot(y));
        let residuals = x.dot(&Array1::from(point.to_dense(SHAPE.1))) - y;
        (2.0 * (residuals * &weights).dot(&x), weights.dot(&x.pow2()))
    }

    fn random_data(seed: u64) -> (Array2<f64>, Array1<f64>, Array1<f64>) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut x = Array2::from_shape_simple_fn(SHAPE, || 50.0 + rng.f64());
        let y = Array1::from_shape_simple_fn(SHAPE.0, || rng.f64());
        let mut weights = Array1::from_shape_simple_fn(SHAPE.0, || 0.01 + rng.f64());
        // An outlier that the fold holds out costs its column most of its bits in the copy.
        (x[(0, 3)], weights[0]) = (50.0 + 10.0_f64.powi(seed as i32 % 4), 0.0);
        (x, y, weights)
    }

    #[test]
    fn each_entry_of_a_fold_s_gradient_is_within_its_own_bound() {
        for seed in 0..8 {
            let (x, y, weights) = random_data(seed);
            let (data, point) = ((&x, &y, &weights), Point::from_iter([(2, 0.5), (40, -1.0)]));
            let (gradient, _) = by_definition(data, &point);
            evaluate_roughly(data, (point, &[2, 5, 69]), |loss, at| {
                for (k, expected) in gradient.iter().enumerate() {
                    let radius = at.errors.gradient + at.rough_radius_of(k);
                    assert!(
                        (at.gradient.high[k] - expected).abs() <= radius * loss.design.sizes[k]
                    );
                    let is_outlier = k == 3 && x[(0, 3)] >= 60.0;
                    assert_eq!(radius < 1e-10, [2, 5, 69].contains(&k) || is_outlier);
                }
            });
        }
    }

    #[test]
    fn a_feature_that_rounding_hides_below_its_threshold_still_counts_in_the_gap() {
        let lasso = Penalty::lasso();
        let terms = lasso.terms_for_prox(&[0.0; SHAPE.1], 1.0).unwrap();
        let is_hidden = |seed: &u64| {
            let (x, y, weights) = random_data(*seed);
            let (gradient, variances) = by_definition((&x, &y, &weights), &Point::default());
            evaluate_roughly((&x, &y, &weights), (Point::default(), &[]), |loss, at| {
                // At this λ no rough entry is past its threshold.
                let lambda = at.gradient.high.iter().fold(0.0, |most, g| g.abs().max(most)) + 1e-9;
                let gain = |(g, variance): (&f64, f64)| {
                    (g.abs() - lambda).max(0.0).powi(2) / (4.0 * variance)
                };
                let excess = gradient.iter().zip(variances).map(gain).fold(0.0, f64::max);
                let problem = &Problem::new(loss, &terms, false);
                let candidate = Candidate::new(Objective { problem, target: 0, lambda }, &at);
                assert!(candidate.certify_thoroughly(0.0).gap >= excess);
                excess > 1e-14
            })
        };
        assert!((0..40).filter(is_hidden).count() >= 5);
    }
}
