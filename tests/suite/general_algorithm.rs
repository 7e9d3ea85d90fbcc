//! Theorem 2.7's iteration, on a loss that is not quadratic and a prox that is not separable.

use proxfit::{CompositeProblem, ForwardBackward, Sequence};

use crate::common::*;

/// `Σ √(1 + (u_k − c_k)²)` on the unit ball, which uses all the error that it is allowed.
#[derive(Debug)]
struct Ball {
    centre: [f64; 2],
    beta: f64,
}

impl CompositeProblem for Ball {
    fn lipschitz(&self) -> f64 {
        self.beta
    }

    fn gradient(&mut self, u: &[f64], error: f64, gradient: &mut [f64]) {
        for k in 0..2 {
            gradient[k] = (u[k] - self.centre[k]) / (u[k] - self.centre[k]).hypot(1.0);
        }
        gradient[0] += error;
    }

    /// Turning by an angle `a` along the circle costs at most `‖w‖·a²/2`.
    fn prox(&mut self, w: &[f64], _: f64, error: f64, v: &mut [f64]) {
        let length = w[0].hypot(w[1]);
        let angle = w[1].atan2(w[0]) + error / length.max(1.0).sqrt();
        v.copy_from_slice(&[angle.cos(), angle.sin()].map(|x| x * length.min(1.0)));
    }
}

fn ball() -> Ball {
    Ball { centre: [2.0, 2.0], beta: 1.0 }
}

#[test]
fn it_converges_with_changing_steps_relaxation_and_both_errors() {
    let method = ForwardBackward::default()
        .step(Sequence::approaching(1.9, 0.1, 0.5))
        .relaxation(vec![1.0, 0.2, 0.6])
        .prox_error(Sequence::decaying(1.0, 1.5))
        .gradient_error(Sequence::decaying(3.0, 1.5));
    let mut iterates = method.start(ball(), vec![-1.0, 0.0]).unwrap();
    (0..20_000).for_each(|_| iterates.advance().unwrap());
    assert_close(iterates.point(), &[0.5_f64.sqrt(); 2], 1e-5);
}

#[test]
fn an_iteration_is_the_theorems() {
    let method = ForwardBackward::default().step(0.5).relaxation(0.25);
    let problem = Ball { centre: [0.75, 0.0], beta: 2.0 };
    let mut iterates = method.gradient_error(vec![0.2, 0.0]).start(problem, vec![0.0; 2]).unwrap();
    iterates.advance().unwrap();
    // The gradient is −3/5 + 0.2, and γ = 1/4.
    assert_close(iterates.proximal_point(), &[0.1, 0.0], 1e-15);
    assert_close(iterates.point(), &[0.025, 0.0], 1e-15);
}

#[test]
fn sequences_outside_the_theorem_are_refused() {
    let plain = ForwardBackward::default;
    for (method, words) in [
        (plain().step(vec![1.0, 2.0]), "the step of iteration 1 is 2"),
        (plain().step(Sequence::approaching(2.0, 1.0, 1.0)), "the steps tend to 2"),
        (plain().step(Sequence::decaying(1.0, 0.5)), "the steps tend to 0"),
        (plain().step(Sequence::approaching(1.0, 0.5, -1.0)), "the exponent of the steps"),
        (plain().relaxation(1.5), "the relaxation of iteration 0"),
        (plain().relaxation(Sequence::decaying(1.0, 2.0)), "the relaxations tend to 0"),
        (plain().prox_error(1e-9), "prox errors are not summable"),
        (plain().prox_error(vec![-1.0, 0.0]), "at least 0"),
        (plain().gradient_error(Sequence::decaying(1.0, 1.0)), "gradient errors are not summable"),
        (plain().gradient_error(vec![]), "is empty"),
    ] {
        assert_refused(method.start(ball(), vec![0.0; 2]), words);
    }
    assert_refused(plain().start(ball(), vec![f64::NAN; 2]), "starting point");
    for (problem, words) in [
        (Ball { beta: 0.0, ..ball() }, "Lipschitz constant is 0"),
        (Ball { centre: [f64::NAN; 2], ..ball() }, "is not finite"),
    ] {
        let mut iterates = plain().start(problem, vec![0.5; 2]).unwrap();
        assert_refused(iterates.advance(), words);
        assert_eq!(iterates.point(), [0.5; 2]);
    }
}

#[test]
fn the_rate_needs_faster_decay() {
    let plain = ForwardBackward::default;
    assert!(plain().relaxation(Sequence::approaching(1.0, 0.5, 1.1)).has_rate());
    assert!(plain().prox_error(Sequence::decaying(1.0, 2.1)).has_rate());
    assert!(!plain().relaxation(0.9).has_rate());
    assert!(!plain().relaxation(Sequence::approaching(1.0, 0.5, 1.0)).has_rate());
    assert!(!plain().gradient_error(Sequence::decaying(1.0, 2.0)).has_rate());
}
