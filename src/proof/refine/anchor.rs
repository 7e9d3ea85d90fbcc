//! Points in double-double, from which a certificate takes its dual point.

use crate::loss::Evaluation;
use crate::matrix::Point;
use crate::precise::{Quad, UNIT};
use crate::problem::Objective;
use crate::proof::candidate::Candidate;

/// Steps on the unpenalised features of an anchor. The first gains three digits or more.
const ANCHOR_STEPS: usize = 3;

pub(crate) struct Anchor {
    pub coefficients: Vec<(usize, Quad)>,
    pub(super) evaluation: Evaluation,
}

impl Anchor {
    pub(super) fn new(
        Objective { problem, target, .. }: Objective,
        coefficients: Vec<(usize, Quad)>,
    ) -> Self {
        Self { evaluation: problem.loss.evaluate_precisely(target, &coefficients), coefficients }
    }

    pub(super) fn at(objective: Objective, point: &Point) -> Self {
        Self::new(objective, point.iter().map(|(k, value)| (k, value.into())).collect())
    }

    /// The precise evaluation of a point, and an anchor for it on which least squares is solved for
    /// the features that have neither a penalty nor a bound.
    pub fn projected(objective: Objective, point: &Point) -> (Evaluation, Self) {
        let mut anchor = Self::at(objective, point);
        let evaluation = anchor.evaluation.clone();
        let terms = &objective.problem.penalty.terms;
        let free: Vec<usize> = (0..terms.len()).filter(|&k| terms[k].is_free()).collect();
        if !free.is_empty()
            && let Some(basis) = objective.problem.basis(&free)
        {
            for _ in 0..ANCHOR_STEPS {
                let mut values = anchor.to_dense(objective);
                let (step, _) = basis.newton_step(|k| -anchor.evaluation.gradient.get(k));
                step.into_iter().for_each(|(k, change)| values[k] += change);
                anchor = Self::new(objective, nonzeros(&values));
            }
        }
        (evaluation, anchor)
    }

    /// A bound on the error of its gradient, for a column of size 1.
    pub fn gradient_error(&self) -> f64 {
        self.evaluation.errors.gradient
    }

    fn to_dense(&self, objective: Objective) -> Vec<Quad> {
        let mut values = vec![Quad::ZERO; objective.design().columns()];
        self.coefficients.iter().for_each(|&(k, value)| values[k] = value);
        values
    }

    /// A point with this anchor.
    pub fn candidate<'a>(&'a self, objective: Objective<'a>, at: &'a Evaluation) -> Candidate<'a> {
        let distance = self.distance_to(objective, at);
        Candidate { anchor: &self.evaluation, distance, ..Candidate::new(objective, at) }
    }

    /// A bound on `‖X·(u − v)‖`, whose square is `F(u) − F(v) − ∇F(v)·(u − v)`.
    fn distance_to(&self, objective: Objective, at: &Evaluation) -> f64 {
        let mut changes = self.to_dense(objective);
        at.point.iter().for_each(|(k, value)| changes[k] -= Quad::from(value));
        let changes = nonzeros(&changes);
        if changes.is_empty() {
            return 0.0;
        }
        let anchor = &self.evaluation;
        let mut square = at.loss - anchor.loss;
        let mut error = at.errors.loss + anchor.errors.loss;
        let mut size = at.loss + anchor.loss;
        for &(k, change) in &changes {
            let term = anchor.gradient.high[k] * change.0;
            square += term;
            size += term.abs() * changes.len() as f64;
            error += anchor.errors.gradient * objective.design().sizes[k] * change.0.abs();
        }
        (square + error + 4.0 * UNIT * size).sqrt()
    }
}

pub(super) fn nonzeros(values: &[Quad]) -> Vec<(usize, Quad)> {
    values.iter().copied().enumerate().filter(|entry| entry.1.0 != 0.0).collect()
}
