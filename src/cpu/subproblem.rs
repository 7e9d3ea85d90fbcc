//! A job on its working set in f64, written as a move away from its anchor.

use crate::matrix::Selection;
use crate::penalty::{Norms, ProxArgument, Term, prox_of_groups, stop_at_kinks};
use crate::proof::{Coordinate, LossBound, active_coordinates, estimate_error};
use crate::quadratic::{Hessian, Iterate, Job, Model, Restricted};
use crate::simd::add_scaled;

pub(super) struct Subproblem<'a> {
    pub problem: &'a Restricted<'a>,
    pub hessian: &'a Hessian<'a>,
    pub model: Model,
    /// The penalties, times `λ`.
    pub terms: Vec<Term<'a>>,
    pub norms: &'a Norms,
    pub variance: &'a [f64],
    pub values: Vec<f64>,
    /// `G·(values − anchor)`, in the form that the Hessian chooses.
    pub product: Vec<f64>,
}

impl<'a> Subproblem<'a> {
    /// It is at the model's start.
    pub fn new(problem: &'a Restricted<'a>, hessian: &'a Hessian<'a>, job: &Job) -> Self {
        let mut model = problem.model(job);
        let start = model.start.take();
        let mut at = Self {
            problem,
            hessian,
            terms: Vec::new(),
            norms: &problem.norms,
            variance: &problem.variance,
            values: model.anchor.clone(),
            product: hessian.zero_product(),
            model,
        };
        at.set_lambda(at.model.lambda);
        start.into_iter().for_each(|start| at.jump_to(start));
        at
    }

    /// Keeps the iterate, and goes on at another `λ`.
    pub fn set_lambda(&mut self, lambda: f64) {
        self.terms.clear();
        self.terms
            .extend((0..self.problem.len()).map(|place| self.problem.term(place).times(lambda)));
        self.norms = if lambda > 0.0 { &self.problem.norms } else { Norms::NONE };
    }

    /// A proximal gradient step from some values, in the metric of the variances times `lipschitz`. Only the groups
    /// that are `wanted` move.
    pub fn proximal_step(
        &self,
        from: &[f64],
        gradients: &[f64],
        lipschitz: f64,
        wanted: impl Fn(&[usize]) -> bool,
    ) -> Vec<f64> {
        let argument = |place: usize| {
            // The loss is flat in a constant column, so any step will do there.
            let variance = if self.variance[place] > 0.0 { self.variance[place] } else { 1.0 };
            let gamma = 0.5 / (lipschitz * variance);
            ProxArgument {
                term: &self.terms[place],
                chi: from[place] - gamma * gradients[place],
                gamma,
            }
        };
        let alone = |(place, term): (usize, &Term)| {
            if term.is_grouped() || self.variance[place] == 0.0 {
                return self.values[place];
            }
            let ProxArgument { chi, gamma, .. } = argument(place);
            term.prox(chi, gamma)
        };
        let mut next: Vec<f64> = self.terms.iter().enumerate().map(alone).collect();
        prox_of_groups(self.norms.iter().filter(|members| wanted(members)), argument, &mut next);
        next
    }

    /// Where a move from the present values ends if each coefficient stops at its next kink or bound, and each group at 0.
    pub fn stopped(&self, next: Vec<f64>) -> Vec<f64> {
        stop_at_kinks(|place| &self.terms[place], self.norms, &self.values, next)
    }

    pub fn step_to(&self, next: &[f64]) -> Vec<f64> {
        next.iter().zip(&self.values).map(|(next, value)| next - value).collect()
    }

    /// `product` is that of the step.
    pub fn move_to(&mut self, next: Vec<f64>, product: &[f64]) {
        self.values = next;
        add_scaled(&mut self.product, 1.0, product);
    }

    pub fn jump_to(&mut self, next: Vec<f64>) {
        let product = self.hessian.product_of(&self.step_to(&next));
        self.move_to(next, &product);
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn gradient(&self, place: usize) -> f64 {
        self.model.gradient[place] + 2.0 * self.hessian.dot(place, &self.product)
    }

    pub fn gradients(&self, places: Selection) -> Vec<f64> {
        let dots = self.hessian.dots(places, &self.product);
        let gradient = |(place, dot): (usize, f64)| self.model.gradient[place] + 2.0 * dot;
        places.iter().zip(dots).map(gradient).collect()
    }

    pub fn iterate(&self, values: &[f64], iterations: usize) -> Iterate {
        self.problem.iterate(&self.model.anchor, values, iterations)
    }

    /// The estimate of the relative error on the working set.
    pub fn error(&self, gradients: &[f64]) -> f64 {
        let change = |place: usize| {
            0.5 * (gradients[place] + self.model.gradient[place])
                * (self.values[place] - self.model.anchor[place])
        };
        let loss = self.model.loss + (0..self.len()).map(change).sum::<f64>();
        let coordinates = active_coordinates(self.len(), self.norms, |place| Coordinate {
            feature: place,
            term: self.terms[place],
            value: self.values[place],
            gradient: gradients[place],
            margin: 0.0,
            deviation: self.variance[place].sqrt(),
        });
        let kkt_scale = self.model.null_loss.max(loss);
        estimate_error(&coordinates, LossBound::squares(loss.max(0.0)), self.model.scale, kkt_scale)
    }
}
