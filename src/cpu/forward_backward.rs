//! Algorithm 2.9: a job as a [`CompositeProblem`] for the general iteration.

use super::subproblem::Subproblem;
use crate::matrix::Selection;
use crate::penalty::{ProxArgument, Term, prox_of_groups};
use crate::quadratic::{Iterate, Job, Method, Momentum, StepSchedule};
use crate::simd::add_scaled;
use crate::splitting::CompositeProblem;

pub(super) fn forward_backward(
    schedule: &StepSchedule,
    job: &Job,
    at: Subproblem,
    count: usize,
) -> Iterate {
    let (method, features) = (Method::ForwardBackward(schedule), at.problem.coefficients.iter());
    let xi: Vec<f64> = features.clone().map(|&k| method.error_weight(job, k)).collect();
    let total: f64 = xi.iter().sum();
    let start = at.values.clone();
    let problem = Thresholding {
        metric: features.map(|&k| method.metric(job, k)).collect(),
        shares: xi.iter().map(|xi| xi / total.max(f64::MIN_POSITIVE)).collect(),
        lipschitz: method.lipschitz(job),
        at,
    };
    let mut iterates = schedule.method(total).resume(problem, start, job.state.iterations);
    // An overflow leaves the last finite point, which the driver finds to have stalled.
    let _ = (0..count).try_for_each(|_| iterates.advance());
    let Thresholding { at, lipschitz, .. } = iterates.problem();
    let momentum = Momentum { lipschitz: *lipschitz, ..Momentum::default() };
    Iterate { momentum, ..at.iterate(iterates.point(), count) }
}

/// The inner product is that of the coefficients as the penalty sees them.
struct Thresholding<'a> {
    /// Its `product` follows the current iterate.
    at: Subproblem<'a>,
    metric: Vec<f64>,
    /// Each coefficient's share of the squared error of the prox.
    shares: Vec<f64>,
    /// `β/2`.
    lipschitz: f64,
}

impl CompositeProblem for Thresholding<'_> {
    fn lipschitz(&self) -> f64 {
        2.0 * self.lipschitz
    }

    fn gradient(&mut self, _: &[f64], _: f64, gradient: &mut [f64]) {
        let plain = self.at.gradients(Selection::all(self.at.len()));
        for ((gradient, plain), metric) in gradient.iter_mut().zip(plain).zip(&self.metric) {
            *gradient = plain / metric;
        }
    }

    /// Proposition 4.6. A group's prox is solved to rounding.
    fn prox(&mut self, w: &[f64], gamma: f64, error: f64, v: &mut [f64]) {
        for (k, (term, metric)) in self.at.terms.iter().zip(&self.metric).enumerate() {
            let numerator = error * error * self.shares[k];
            let tolerance = prox_tolerance(term, w[k], gamma, metric.sqrt(), numerator);
            v[k] = term.inexact_prox(w[k], gamma / metric, tolerance);
        }
        let argument = |k: usize| ProxArgument {
            term: &self.at.terms[k],
            chi: w[k],
            gamma: gamma / self.metric[k],
        };
        prox_of_groups(self.at.norms.iter(), argument, v);
    }

    fn accepts(&mut self, from: &[f64], to: &[f64]) -> bool {
        let step: Vec<f64> = to.iter().zip(from).map(|(to, from)| to - from).collect();
        let product = self.at.hessian.try_step(&step, &self.metric, &mut self.lipschitz);
        product.map(|product| add_scaled(&mut self.at.product, 1.0, &product)).is_some()
    }
}

/// The error that Algorithm 2.9 allows in the prox at `χ`. The rule and `γ` are stated for
/// `scale·χ`, which is the coefficient that the penalty sees.
fn prox_tolerance(term: &Term, chi: f64, gamma: f64, scale: f64, numerator: f64) -> f64 {
    if numerator == 0.0 || term.is_quadratic() {
        return 0.0;
    }
    let size = scale * chi.abs();
    let reach = (size + 2.0) / scale;
    let height = term.curved_value(reach).max(term.curved_value(-reach));
    (numerator / (4.0 * gamma * height + 2.0 * size + 1.0)).clamp(0.0, 1.0) / scale
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_rule_is_the_papers() {
        let term = Term { eta: 0.5, power: 1.5, ..Term::boxed(-9.0, 9.0) };
        // 4·γ·η·(2 + 2)^1.5 + 2·2 + 1 = 37 at γ = 2.
        approx::assert_abs_diff_eq!(
            prox_tolerance(&term, -2.0, 2.0, 1.0, 3.7),
            0.1,
            epsilon = 1e-15
        );
        assert_eq!(prox_tolerance(&term, -2.0, 2.0, 1.0, 1e3), 1.0);
    }
}
