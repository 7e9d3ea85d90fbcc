//! FISTA with restart, which users know as the `accelerated` solver.
//! `shaders/update.wgsl` takes the same steps in f32.

use super::subproblem::Subproblem;
use crate::backend::{Iterate, Job, Method, Momentum};
use crate::simd::add_scaled;

pub(super) fn fista(job: &Job, at: Subproblem, iterations: usize) -> Iterate {
    let mut descent = Fista::new(job, at);
    (0..iterations).for_each(|_| descent.iterate());
    let Fista { at, velocity, steps, lipschitz, .. } = descent;
    let momentum = Momentum { velocity: at.point_of(&velocity), steps, lipschitz };
    Iterate { point: at.point_of(&at.values), iterations, momentum }
}

/// The metric is the variance of each column.
struct Fista<'a> {
    at: Subproblem<'a>,
    velocity: Vec<f64>,
    velocity_product: Vec<f64>,
    /// Since the last restart.
    steps: f64,
    lipschitz: f64,
}

impl<'a> Fista<'a> {
    fn new(job: &Job, at: Subproblem<'a>) -> Self {
        let velocity: Vec<f64> =
            at.hessian.features.iter().map(|&k| job.state.momentum.velocity.get(k)).collect();
        let velocity_product = at.hessian.product_of(&velocity);
        let lipschitz = Method::Fista.lipschitz(job);
        Self { at, velocity, velocity_product, steps: job.state.momentum.steps, lipschitz }
    }

    fn iterate(&mut self) {
        let momentum = self.steps / (self.steps + 3.0);
        let mut ahead = self.at.product.clone();
        add_scaled(&mut self.at.product, momentum, &self.velocity_product);
        let (next, step): (Vec<f64>, Vec<f64>) =
            (0..self.at.len()).map(|place| self.propose(place, momentum)).unzip();
        std::mem::swap(&mut ahead, &mut self.at.product);

        let metric = &self.at.variance;
        let Some(step_product) = self.at.hessian.try_step(&step, metric, &mut self.lipschitz)
        else {
            return;
        };
        let mut alignment = 0.0;
        for ((velocity, step), metric) in self.velocity.iter_mut().zip(&step).zip(metric) {
            *velocity = momentum * *velocity + step;
            alignment += metric * step * *velocity;
        }
        for (velocity, step) in self.velocity_product.iter_mut().zip(&step_product) {
            *velocity = momentum * *velocity + step;
        }
        add_scaled(&mut self.at.product, 1.0, &self.velocity_product);
        self.at.values = next;
        // Restart when the step points against the move that it is part of.
        if alignment < 0.0 {
            (self.steps, self.lipschitz) = (0.0, (Method::EASE * self.lipschitz).max(1.0));
        } else {
            self.steps += 1.0;
        }
    }

    /// A coefficient's next value, and its step from the extrapolated point, whose product is in place.
    fn propose(&self, place: usize, momentum: f64) -> (f64, f64) {
        let (value, variance) = (self.at.values[place], self.at.variance[place]);
        if variance == 0.0 {
            return (value, 0.0);
        }
        let ahead = value + momentum * self.velocity[place];
        let gamma = 0.5 / (self.lipschitz * variance);
        let next = self.at.terms[place].prox(ahead - gamma * self.at.gradient(place), gamma);
        (next, next - ahead)
    }
}
