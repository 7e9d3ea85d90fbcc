//! Penalties with a function of the user's, on problems that are built around their answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ndarray::{Array1, Array2};
use proxfit::{Convex, Data, Device, Grid, Penalty, Regression, Solver, StepSchedule, UseMoments};

use crate::common::*;

type Pair = (fn(f64) -> f64, fn(f64) -> f64);

const QUARTIC: Pair = (|u| u.powi(4), |u| 4.0 * u.powi(3));
const HUBER: Pair =
    (|u| if u.abs() < 1.0 { 0.5 * u * u } else { u.abs() - 0.5 }, |u| u.clamp(-1.0, 1.0));

/// Fast and slow growth, kinks at 0 and elsewhere, a flat part, overflow and no symmetry.
const FUNCTIONS: [Pair; 8] = [
    QUARTIC,
    HUBER,
    (|u| u.cosh().ln(), f64::tanh),
    (|u| u.hypot(1.0) - 1.0, |u| u / u.hypot(1.0)),
    (|u| u.exp() - 1.0 - u, |u| u.exp() - 1.0),
    (|u| u.abs() + u.abs().powf(1.2), |u| u.signum() * (1.0 + 1.2 * u.abs().powf(0.2))),
    (|u| (u.abs() - 0.5).max(0.0), |u| if u.abs() > 0.5 { u.signum() } else { 0.0 }),
    (|u| u.max(0.0).powi(3), |u| 3.0 * u.max(0.0).powi(2)),
];

fn convex((value, derivative): Pair) -> Convex {
    Convex::new(value, derivative)
}

fn on_the_cpu(penalty: Penalty) -> Vec<Regression> {
    let regression = Regression::new(penalty).device(Device::Cpu);
    let solvers = [Solver::Coordinate, Solver::Accelerated, Solver::ForwardBackward];
    let each = |gram| solvers.map(|solver| regression.clone().solver(solver).use_moments(gram));
    [UseMoments::Never, UseMoments::Always].into_iter().flat_map(each).collect()
}

/// Correlated columns, and a target for which `−∇F(answer) = pull` without an intercept.
fn problem_with(answer: &[f64], pull: &[f64]) -> (Array2<f64>, Array1<f64>) {
    let n = answer.len();
    let x = Array2::from_shape_fn((n, n), |(i, k)| if k >= i { 2.0 } else { 0.0 });
    let before = |i: usize| if i == 0 { 0.0 } else { pull[i - 1] };
    let residual = Array1::from_shape_fn(n, |i| 0.25 * n as f64 * (pull[i] - before(i)));
    let y = x.dot(&Array1::from(answer.to_vec())) + residual;
    (x, y)
}

#[test]
fn fits_reach_the_answer_and_every_gap_bounds_the_error() {
    let (answer, lambda) = ([1.7, 0.0, -0.3, 0.5, -1.4, 0.0, 2.0], 0.7);
    for (index, (h, slope)) in FUNCTIONS.into_iter().enumerate() {
        for (l1, eta) in [(0.4, 0.0), (0.0, 0.0), (0.4, 0.3)] {
            let subgradient = |u: f64| match u {
                0.0 => 0.5 * l1,
                // This is the upper bound, which holds any further pull.
                2.0 => l1 + slope(u) + 5.0,
                _ => (l1 + 1.5 * eta * u.abs().sqrt()) * u.signum() + slope(u),
            };
            let (x, y) = problem_with(&answer, &answer.map(|u| lambda * subgradient(u)));
            let g = |u: &f64| l1 * u.abs() + eta * u.abs().powf(1.5) + h(*u);
            let least = (x.dot(&Array1::from(answer.to_vec())) - &y).pow2().mean().unwrap()
                + lambda * answer.iter().map(g).sum::<f64>();
            let penalty = Penalty::lasso().l1(l1).eta(eta).power(1.5).upper(2.0);
            for regression in on_the_cpu(penalty.plus(convex((h, slope)))) {
                for max_iter in [0, 1, 3, 20, 100_000] {
                    let regression = regression.clone().fit_intercept(false).tol(1e-12);
                    let model =
                        regression.max_iter(max_iter).fit(&Data::new(&x, &y), lambda).unwrap();
                    let (excess, gap) = (model.objective() - least, model.gap().unwrap());
                    assert!(-1e-11 <= excess && excess <= gap + 1e-11, "{index}: {model:?}");
                    if max_iter == 100_000 {
                        assert!(model.converged(), "{index}: {model:?}");
                        assert_close(model.coefficients(), &answer, 1e-4);
                    }
                }
            }
        }
    }
}

#[test]
fn an_exact_prox_is_used_beside_thresholds_a_ridge_term_and_standardising() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let function = Convex::new(|u| u.abs() + u * u, |u| u.signum() + 2.0 * u);
    let function = function.with_prox(move |w, gamma| {
        counter.fetch_add(1, Relaxed);
        (w - w.clamp(-gamma, gamma)) / (1.0 + 2.0 * gamma)
    });
    let (h, y) = orthogonal();
    let penalty = Penalty::lasso().eta(0.5).plus(function);
    // In all 2·|u| + 1.5·u², so a standardised coefficient is (c − λ)/(1 + 1.5·λ).
    assert_close(&penalty.prox(&[6.0, -1.5], 1.0).unwrap(), &[1.0, 0.0], 1e-15);
    for regression in on_the_cpu(penalty) {
        calls.store(0, Relaxed);
        let model = regression.standardize(true).tol(1e-13).fit(&Data::new(&(&h * 10.0), &y), 1.0);
        assert_fit(&model.unwrap(), &[0.08, -0.04]);
        assert!(calls.load(Relaxed) > 0);
    }
}

#[test]
fn a_kink_at_zero_sets_the_start_of_a_path() {
    let (h, y) = orthogonal();
    let penalty = Penalty::lasso().plus(Convex::new(|u| 2.0 * u.abs(), |u| 2.0 * u.signum()));
    let grid = Grid::default().count(2).min_ratio(0.5);
    let path = Regression::new(penalty).path(&Data::new(&h, &y), &grid).unwrap();
    assert_close(&path.lambdas(), &[2.0, 1.0], 1e-14);
    assert_fit(&path.models()[0], &[0.0, 0.0]);
    assert_fit(&path.models()[1], &[1.5, -0.5]);
}

#[test]
fn each_feature_may_have_its_own_function() {
    let (h, y) = orthogonal();
    let none = Penalty::lasso().l1(0.0);
    // 2·(u − 3) + 4·u³ = 0 at 1, and 2·(u + 2) − 1 = 0 at −1.5.
    let listed = none.clone().plus_each([convex(QUARTIC), convex(HUBER)]);
    let named = none.clone().plus(convex(HUBER)).except("x0", none.plus(convex(QUARTIC)));
    for regression in [listed, named].into_iter().flat_map(on_the_cpu) {
        assert_fit(&regression.tol(1e-12).fit(&Data::new(&h, &y), 1.0).unwrap(), &[1.0, -1.5]);
    }
}

#[test]
fn the_error_rule_stops_the_search_within_its_bound() {
    let (h, y) = orthogonal();
    // With β = 2 the first step is χ = (3, −2), and γ = 1/2. u + 2·u³ is 3 at 1 and 2 at 0.835….
    let exact = [1.0, -0.835_122_348_481_366_5];
    let schedule =
        StepSchedule::default().lipschitz(2.0).prox_error(99.0, 2.0).prox_error_weights(1.0);
    let regression = Regression::new(Penalty::lasso().l1(0.0).plus(convex(QUARTIC)))
        .solver(Solver::ForwardBackward)
        .step_schedule(schedule);
    let model = regression.max_iter(1).fit(&Data::new(&h, &y), 1.0).unwrap();
    let errors = (&model.coefficients() - Array1::from(exact.to_vec())).abs();
    for (error, chi) in errors.iter().zip([3.0_f64, 2.0]) {
        assert!(*error <= 99.0 / (2.0 * (chi + 2.0).powi(4) + 2.0 * chi + 1.0), "{errors}");
    }
    assert!(errors.sum() > 1e-4, "the rule did not stop the search early");
}

#[test]
fn a_function_that_is_not_what_it_claims_is_refused() {
    let (h, y) = orthogonal();
    let fit = |penalty: Penalty| Regression::new(penalty).fit(&Data::new(&h, &y), 1.0);
    let square = || Convex::new(|u| u * u, |u| 2.0 * u);
    for (function, words) in [
        (Convex::new(f64::cosh, f64::sinh), "is 1 at 0"),
        (Convex::new(|u| u, |_| 1.0), "must be at least 0"),
        (Convex::new(|u| u.powf(1.5), |u| 1.5 * u.sqrt()), "is NaN"),
        (Convex::new(|u| (u * u).ln_1p(), |u| 2.0 * u / (1.0 + u * u)), "is not convex"),
        (Convex::new(|u| u * u, |u| u), "its derivative is wrong"),
        (Convex::new(|u| u * u, |u| 2.01 * u), "its derivative is wrong"),
        (square().with_prox(|w, gamma| w / (1.0 + gamma)), "has a prox of"),
    ] {
        assert_refused(fit(Penalty::lasso().plus(function)), words);
    }
    assert_refused(fit(Penalty::lasso().plus_each([square()])), "1 functions for 2 features");
    assert_refused(fit(Penalty::lasso().except("z", Penalty::ridge())), "the features are x0, x1");
}

#[test]
fn the_gpu_is_refused() {
    let (h, y) = orthogonal();
    let penalty = Penalty::lasso().plus(convex(HUBER));
    let regression = Regression::new(penalty.clone()).device(Device::Gpu);
    assert_refused(regression.fit(&Data::new(&h, &y), 1.0), "use the CPU");
    if let Some(gpu) = crate::adapter::shared() {
        assert_refused(gpu.prox(&penalty, &[1.0], 1.0), "use the CPU");
    }
}
