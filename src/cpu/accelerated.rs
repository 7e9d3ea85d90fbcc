//! The forward–backward step with momentum. `shaders/update.wgsl` takes the same steps in f32.

use super::subproblem::Subproblem;
use crate::backend::{Advance, Carry, Job, Method};
use crate::simd::add_scaled;

pub(super) fn advance(job: &Job, at: Subproblem, iterations: usize) -> Advance {
    let mut descent = Descent::new(job, at);
    (0..iterations).for_each(|_| descent.iterate());
    let Descent { at, velocity, run, lipschitz, .. } = descent;
    let carry = Carry { velocity: at.point_of(&velocity), run, lipschitz };
    Advance { point: at.point_of(&at.values), iterations, carry }
}

/// The metric is the variance of each column.
struct Descent<'a> {
    at: Subproblem<'a>,
    velocity: Vec<f64>,
    velocity_image: Vec<f64>,
    run: f64,
    lipschitz: f64,
}

impl<'a> Descent<'a> {
    fn new(job: &Job, at: Subproblem<'a>) -> Self {
        let velocity: Vec<f64> =
            at.hessian.features.iter().map(|&k| job.carry.velocity.get(k)).collect();
        let velocity_image = at.hessian.image_of(&velocity);
        let lipschitz = Method::Accelerated.lipschitz(job);
        Self { at, velocity, velocity_image, run: job.carry.run, lipschitz }
    }

    fn iterate(&mut self) {
        let momentum = self.run / (self.run + 3.0);
        let mut ahead = self.at.image.clone();
        add_scaled(&mut self.at.image, momentum, &self.velocity_image);
        let (next, step): (Vec<f64>, Vec<f64>) =
            (0..self.at.len()).map(|place| self.propose(place, momentum)).unzip();
        std::mem::swap(&mut ahead, &mut self.at.image);

        let metric = &self.at.variance;
        let Some(step_image) = self.at.hessian.try_step(&step, metric, &mut self.lipschitz) else {
            return;
        };
        let mut alignment = 0.0;
        for ((velocity, step), metric) in self.velocity.iter_mut().zip(&step).zip(metric) {
            *velocity = momentum * *velocity + step;
            alignment += metric * step * *velocity;
        }
        for (velocity, step) in self.velocity_image.iter_mut().zip(&step_image) {
            *velocity = momentum * *velocity + step;
        }
        add_scaled(&mut self.at.image, 1.0, &self.velocity_image);
        self.at.values = next;
        // Restart when the step points against the move that it is part of.
        if alignment < 0.0 {
            (self.run, self.lipschitz) = (0.0, (Method::EASE * self.lipschitz).max(1.0));
        } else {
            self.run += 1.0;
        }
    }

    /// A coefficient's next value, and its step from the extrapolated point, whose image is in place.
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
