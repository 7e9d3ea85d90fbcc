//! Algorithm 2.9 on both devices, iterate by iterate, against a transcription of the paper.

use ndarray::{Array1, Array2};
use proxfit::{Data, Penalty, Regression, Solver, StepSchedule};

use crate::common::*;

fn by_the_book(
    x: &Array2<f64>,
    y: &Array1<f64>,
    penalty: &Penalty,
    lambda: f64,
    stages: &[(f64, f64)],
) -> Array1<f64> {
    stages.iter().fold(Array1::zeros(x.ncols()), |u, &(step, tau)| {
        let chi = &u - (x.dot(&u) - y).dot(x) * (2.0 * step / x.nrows() as f64);
        let nu = penalty.prox(&chi.to_vec(), step * lambda).unwrap();
        &u + (nu - &u) * tau
    })
}

fn plain(penalty: &Penalty, schedule: StepSchedule) -> Regression {
    Regression::new(penalty.clone())
        .fit_intercept(false)
        .solver(Solver::ForwardBackward)
        .step_schedule(schedule)
        .tol(1e-15)
}

#[test]
fn the_iterates_are_the_papers() {
    let (x, y) = random_data(2, 23, 9);
    // Twice the squared Frobenius norm over n is at least the Lipschitz constant.
    let beta = 2.0 * x.pow2().sum() / 23.0;
    let steps: Vec<f64> = (0..80).map(|m| 0.5 + 0.14 * f64::from(m % 11)).collect();
    let relaxations: Vec<f64> = (0..80).map(|m| [1.0, 0.6, 0.9][m % 3]).collect();
    let stages: Vec<(f64, f64)> =
        steps.iter().map(|step| step / beta).zip(relaxations.clone()).collect();
    let schedule = StepSchedule::default()
        .step(steps)
        .relaxation(relaxations)
        .lipschitz(beta)
        .prox_error(1e-12, 2.0);
    for power in [2.0, 1.5, 4.0 / 3.0, 1.7, 1.01] {
        let penalty = Penalty::lasso()
            .threshold([-1.0, 0.5, -2.0].repeat(3), 1.0)
            .upper(1.1)
            .eta(0.6)
            .power(power);
        for count in [1, 2, 3, 10, 33, 80] {
            for regression in routes(plain(&penalty, schedule.clone()).max_iter(count)) {
                let model = regression.fit(&Data::new(&x, &y), 0.7).unwrap();
                let accuracy = if model.diagnostics().iterations > 0 { 1e-5 } else { 1e-11 };
                assert_eq!(model.iterations(), count);
                assert_close(
                    model.coefficients(),
                    &by_the_book(&x, &y, &penalty, 0.7, &stages[..count]),
                    accuracy,
                );
            }
        }
    }
}

#[test]
fn the_error_rule_stops_newton_within_its_bound() {
    let (h, y) = orthogonal();
    let penalty = Penalty::bridge(1.3);
    // With β = 2 the first step is χ = (3, −2), and γ = λ/2 = 1.
    let exact = penalty.prox(&[3.0, -2.0], 1.0).unwrap();
    let schedule =
        StepSchedule::default().lipschitz(2.0).prox_error(10.0, 2.0).prox_error_weights(1.0);
    for regression in devices(plain(&penalty, schedule).max_iter(1)) {
        let errors =
            (&regression.fit(&Data::new(&h, &y), 2.0).unwrap().coefficients() - &exact).abs();
        for (error, chi) in errors.iter().zip([3.0_f64, 2.0]) {
            let allowed = 10.0 / (4.0 * (chi + 2.0).powf(1.3) + 2.0 * chi + 1.0);
            assert!(*error <= allowed, "{error} against {allowed}");
        }
        assert!(errors.sum() > 1e-3, "the rule did not stop Newton early");
    }
}

#[test]
fn a_lipschitz_constant_that_is_too_small_is_raised() {
    let (h, y) = orthogonal();
    for regression in devices(
        plain(&Penalty::lasso(), StepSchedule::default().lipschitz(1e-3).step(1.9)).tol(1e-12),
    ) {
        assert_fit(&regression.fit(&Data::new(&h, &y), 1.0).unwrap(), &[2.5, -1.5]);
    }
}

#[test]
fn the_devices_take_the_same_steps_with_the_default_schedule() {
    let (x, y) = diabetes();
    let regression = Regression::new(Penalty::lasso().eta(0.05).power(1.5))
        .standardize(true)
        .solver(Solver::ForwardBackward);
    for count in [1, 7, 70] {
        let models: Vec<_> = routes(regression.clone().max_iter(count))
            .iter()
            .map(|route| route.fit(&Data::new(&x, &y), 2.0).unwrap())
            .collect();
        models
            .iter()
            .for_each(|model| assert_close(model.coefficients(), models[0].coefficients(), 1e-5));
    }
}
