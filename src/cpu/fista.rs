//! FISTA with restart, which users know as the `accelerated` solver.
//! `shaders/update.wgsl` takes the same steps in f32.

use super::subproblem::Subproblem;
use crate::matrix::Selection;
use crate::quadratic::{Iterate, Job, Method, Momentum};
use crate::simd::add_scaled;

/// Goes on where the job's last round stopped. The metric is the variance of each column.
pub(super) fn fista(job: &Job, mut at: Subproblem, iterations: usize) -> Iterate {
    let mut velocity = at.problem.values(&job.state.momentum.velocity);
    let mut velocity_product = at.hessian.product_of(&velocity);
    let (mut steps, mut lipschitz) = (job.state.momentum.steps, Method::Fista.lipschitz(job));
    for _ in 0..iterations {
        let (momentum, product) = (steps / (steps + 3.0), at.product.clone());
        add_scaled(&mut at.product, momentum, &velocity_product);
        let gradients = at.gradients(Selection::all(at.len()));
        at.product = product;

        let mut ahead = at.values.clone();
        add_scaled(&mut ahead, momentum, &velocity);
        let next = at.proximal_step(&ahead, &gradients, lipschitz, |_| true);
        let step = Vec::from_iter(next.iter().zip(&ahead).map(|(next, ahead)| next - ahead));
        let Some(step_product) = at.hessian.try_step(&step, at.variance, &mut lipschitz) else {
            continue;
        };
        for (old, new) in [(&mut velocity, &step), (&mut velocity_product, &step_product)] {
            old.iter_mut().zip(new).for_each(|(old, new)| *old = momentum * *old + new);
        }
        at.move_to(next, &velocity_product);
        // Restart when the step points against the move that it is part of.
        let alignment: f64 = (0..at.len()).map(|k| at.variance[k] * step[k] * velocity[k]).sum();
        (steps, lipschitz) = if alignment < 0.0 {
            (0.0, (Method::EASE * lipschitz).max(1.0))
        } else {
            (steps + 1.0, lipschitz)
        };
    }
    let momentum = Momentum { velocity: at.problem.point(&velocity), steps, lipschitz };
    Iterate { momentum, ..at.iterate(&at.values, iterations) }
}
