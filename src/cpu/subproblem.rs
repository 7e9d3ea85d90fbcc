//! A job's problem on its working set, written as a move away from its last checked iterate.

use super::hessian::Hessian;
use crate::backend::Job;
use crate::matrix::{Point, Selection};
use crate::penalty::Term;
use crate::problem::{Coordinate, estimate_error};

pub(super) struct Subproblem<'a> {
    pub hessian: Hessian<'a>,
    /// The penalties, times `λ`.
    pub terms: Vec<Term<'a>>,
    pub variance: Vec<f64>,
    pub values: Vec<f64>,
    /// `G·(values − anchor)`, in the form that the Hessian chooses.
    pub product: Vec<f64>,
    anchor: Vec<f64>,
    anchor_gradient: Vec<f64>,
    anchor_loss: f64,
}

impl<'a> Subproblem<'a> {
    pub fn new(hessian: Hessian<'a>, job: &Job<'a>) -> Self {
        let gather = |from: &[f64]| hessian.features.iter().map(|&k| from[k]).collect::<Vec<_>>();
        let anchor: Vec<f64> = hessian.features.iter().map(|&k| job.model.anchor.get(k)).collect();
        let mut subproblem = Self {
            hessian,
            terms: Vec::new(),
            variance: gather(&job.model.design.features.variance),
            values: anchor.clone(),
            product: hessian.zero_product(),
            anchor,
            anchor_gradient: gather(job.model.gradient),
            anchor_loss: job.model.value,
        };
        subproblem.take_penalty(job);
        subproblem
    }

    /// Keeps the iterate, and goes on with the penalty of a job from the same path.
    pub fn take_penalty(&mut self, job: &Job<'a>) {
        self.terms = self.hessian.features.iter().map(|&k| job.term(k)).collect();
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn gradient(&self, place: usize) -> f64 {
        self.anchor_gradient[place] + 2.0 * self.hessian.dot(place, &self.product)
    }

    pub fn gradients(&self, places: Selection) -> Vec<f64> {
        let dots = self.hessian.dots(places, &self.product);
        let gradient = |(place, dot): (usize, f64)| self.anchor_gradient[place] + 2.0 * dot;
        places.iter().zip(dots).map(gradient).collect()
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
            if !term.is_inactive(value, gradient) {
                coordinates.push(Coordinate {
                    feature: self.hessian.features[place],
                    term,
                    value,
                    gradient,
                    margin: 0.0,
                    deviation: self.variance[place].sqrt(),
                });
            }
        }
        let kkt_scale = job.model.null_loss.max(loss);
        estimate_error(&coordinates, loss.max(0.0), job.scale, kkt_scale)
    }
}
