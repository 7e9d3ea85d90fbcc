//! The forward–backward and accelerated methods. `shaders/update.wgsl` takes the same steps in f32.

use super::cache::Cache;
use super::subproblem::Subproblem;
use crate::backend::{Advance, Carry, Job, Method, Stage, WorkingSet};
use crate::penalty::Term;
use crate::simd::add_scaled;

pub(super) fn advance(
    method: Method,
    jobs: &[Job],
    wanted: &WorkingSet,
    cache: &mut Cache,
    memory: usize,
) -> Vec<Advance> {
    let hessian = cache.cover(jobs[0].problem.design, &wanted.features, memory);
    let run = |job: &Job| {
        let mut descent = Descent::new(method, job, Subproblem::new(hessian, job));
        let iterations = job.pace_on(wanted.complete).min(job.allowance);
        (0..iterations).for_each(|done| descent.iterate(method.stage(job.iterations + done)));
        let Descent { at, velocity, run, lipschitz, .. } = descent;
        let carry = Carry { velocity: at.point_of(&velocity), run, lipschitz };
        Advance { point: at.point_of(&at.values), iterations, carry }
    };
    jobs.iter().map(run).collect()
}

struct Descent<'a> {
    at: Subproblem<'a>,
    has_momentum: bool,
    metric: Vec<f64>,
    /// `ξ_k`, and the factor from the user's units to the penalty's.
    error_rule: Vec<(f64, f64)>,
    velocity: Vec<f64>,
    velocity_image: Vec<f64>,
    run: f64,
    lipschitz: f64,
}

impl<'a> Descent<'a> {
    fn new(method: Method, job: &Job, at: Subproblem<'a>) -> Self {
        let features = at.hessian.features.iter().copied();
        let velocity: Vec<f64> = features.clone().map(|k| job.carry.velocity.get(k)).collect();
        let mut velocity_image = at.hessian.image();
        at.hessian.add_all(velocity.iter().copied().enumerate(), &mut velocity_image);
        Self {
            at,
            has_momentum: method.has_momentum(),
            metric: features.clone().map(|k| method.metric(job.problem, k)).collect(),
            error_rule: features
                .map(|k| (method.error_weight(job, k), job.problem.scale(k)))
                .collect(),
            velocity,
            velocity_image,
            run: job.carry.run,
            lipschitz: method.lipschitz(job),
        }
    }

    fn iterate(&mut self, stage: Stage) {
        let (hessian, places) = (self.at.hessian, 0..self.at.len());
        let momentum = self.run / (self.run + 3.0);
        let mut ahead = self.at.image.clone();
        add_scaled(&mut self.at.image, momentum, &self.velocity_image);
        let (next, step): (Vec<f64>, Vec<f64>) =
            places.clone().map(|place| self.propose(place, momentum, stage)).unzip();
        std::mem::swap(&mut ahead, &mut self.at.image);

        let mut step_image = hessian.image();
        hessian.add_all(step.iter().copied().enumerate(), &mut step_image);
        let moving = places.filter(|&place| step[place] != 0.0);
        let curvature: f64 = moving.clone().map(|k| step[k] * hessian.dot(k, &step_image)).sum();
        let length: f64 = moving.clone().map(|k| self.metric[k] * step[k] * step[k]).sum();
        if length > 0.0 && curvature > Method::SLACK * self.lipschitz * length {
            self.lipschitz = Method::RAISE * curvature / length;
            return;
        }

        let alignment: f64 = moving.map(|k| self.metric[k] * step[k] * self.velocity[k]).sum();
        let follow = |velocity: &mut [f64], step: &[f64]| {
            velocity
                .iter_mut()
                .zip(step)
                .for_each(|(velocity, step)| *velocity = momentum * *velocity + step);
        };
        follow(&mut self.velocity, &step);
        follow(&mut self.velocity_image, &step_image);
        add_scaled(&mut self.at.image, 1.0, &self.velocity_image);
        self.at.values = next;
        // Restart when the step points against the move that it is part of.
        if length + momentum * alignment < 0.0 {
            (self.run, self.lipschitz) = (0.0, (Method::EASE * self.lipschitz).max(1.0));
        } else if self.has_momentum {
            self.run += 1.0;
        }
    }

    /// A coefficient's next value, and its step from the extrapolated point, whose image is in place.
    fn propose(&self, place: usize, momentum: f64, stage: Stage) -> (f64, f64) {
        let (term, value) = (self.at.terms[place], self.at.values[place]);
        if self.at.variance[place] == 0.0 {
            return (value, 0.0);
        }
        let ahead = value + momentum * self.velocity[place];
        let gamma = 0.5 * stage.step / (self.lipschitz * self.metric[place]);
        let chi = ahead - gamma * self.at.gradient(place);
        let (xi, scale) = self.error_rule[place];
        let proximal = term.inexact_prox(
            chi,
            gamma,
            prox_tolerance(&term, chi, gamma, scale, stage.error * xi),
        );
        let next = match stage.relaxation {
            1.0 => proximal,
            tau => term.clamp(value + tau * (proximal - value)),
        };
        (next, next - ahead)
    }
}

/// The error that Algorithm 2.9 allows in the prox of `γ·g` at `χ`. The rule is stated for
/// `scale·χ`, which is the coefficient that the penalty sees.
fn prox_tolerance(term: &Term, chi: f64, gamma: f64, scale: f64, numerator: f64) -> f64 {
    if numerator == 0.0 || term.eta == 0.0 {
        return 0.0;
    }
    let size = scale * chi.abs();
    let weight = gamma * term.eta * scale.powf(2.0 - term.power);
    (numerator / (4.0 * weight * (size + 2.0).powf(term.power) + 2.0 * size + 1.0)).min(1.0) / scale
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_rule_is_the_papers() {
        let term = Term { eta: 0.5, power: 1.5, ..Term::boxed(-9.0, 9.0) };
        // 4·γ·η·(2 + 2)^1.5 + 2·2 + 1 = 37 at γ = 2.
        assert!((prox_tolerance(&term, -2.0, 2.0, 1.0, 3.7) - 0.1).abs() < 1e-15);
        assert_eq!(prox_tolerance(&term, -2.0, 2.0, 1.0, 1e3), 1.0);
    }
}
