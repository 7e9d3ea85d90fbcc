//! A job's problem on its working set, written as a move away from its last checked iterate.

use super::hessian::Hessian;
use crate::backend::Job;
use crate::certificate::{self, Coordinate};
use crate::design::Point;
use crate::matrix::Selection;
use crate::penalty::Term;

pub(super) struct Subproblem<'a> {
    pub hessian: Hessian<'a>,
    /// The penalties, times `λ`.
    pub terms: Vec<Term<'a>>,
    pub variance: Vec<f64>,
    pub values: Vec<f64>,
    /// The image of `values − anchor`.
    pub image: Vec<f64>,
    anchor: Vec<f64>,
    anchor_gradient: Vec<f64>,
    anchor_loss: f64,
}

impl<'a> Subproblem<'a> {
    pub fn new(hessian: Hessian<'a>, job: &Job<'a>) -> Self {
        let gather = |from: &[f64]| hessian.features.iter().map(|&k| from[k]).collect::<Vec<_>>();
        let anchor: Vec<f64> = hessian.features.iter().map(|&k| job.check.point.get(k)).collect();
        let mut subproblem = Self {
            hessian,
            terms: Vec::new(),
            variance: gather(&job.problem.design.features.variance),
            values: anchor.clone(),
            image: hessian.image(),
            anchor,
            anchor_gradient: gather(&job.check.gradient.high),
            anchor_loss: job.check.loss,
        };
        subproblem.take_penalty(job);
        subproblem
    }

    /// Keeps the iterate, and goes on with the penalty of a job from the same lane.
    pub fn take_penalty(&mut self, job: &Job<'a>) {
        self.terms =
            self.hessian.features.iter().map(|&k| job.problem.terms[k].times(job.lambda)).collect();
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn gradient(&self, place: usize) -> f64 {
        self.anchor_gradient[place] + 2.0 * self.hessian.dot(place, &self.image)
    }

    pub fn gradients(&self, places: Selection) -> Vec<f64> {
        let dots = self.hessian.dots(places, &self.image);
        places
            .iter()
            .zip(dots)
            .map(|(place, dot)| self.anchor_gradient[place] + 2.0 * dot)
            .collect()
    }

    pub fn point_of(&self, values: &[f64]) -> Point {
        self.hessian.features.iter().copied().zip(values.iter().copied()).collect()
    }

    /// The estimate of the relative error on the working set.
    pub fn error(&self, job: &Job, gradients: &[f64]) -> f64 {
        let (mut loss, mut coordinates) = (self.anchor_loss, Vec::with_capacity(self.len()));
        for (place, (&term, &value)) in self.terms.iter().zip(&self.values).enumerate() {
            let gradient = gradients[place];
            loss += 0.5 * (gradient + self.anchor_gradient[place]) * (value - self.anchor[place]);
            if !term.is_at_rest(value, -gradient) {
                coordinates.push(Coordinate {
                    feature: self.hessian.features[place],
                    term,
                    value,
                    pull: -gradient,
                    margin: 0.0,
                    deviation: self.variance[place].sqrt(),
                });
            }
        }
        let kkt_scale = certificate::kkt_scale(job.problem, job.target, loss);
        certificate::estimate(&coordinates, loss.max(0.0), job.certificate.scale, kkt_scale)
    }
}
