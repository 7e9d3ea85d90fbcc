//! The schedules of Theorem 2.4.

use proxfit::{Consistency, Data, Penalty, Regression, Solver};

use crate::common::*;

#[test]
fn the_exponents_are_held_to_the_theorem() {
    let (weak, strong) = (Consistency::weak(), Consistency::strong());
    let (in_probability, surely) =
        (Consistency::coefficients(), Consistency::strong_coefficients());
    // With r = 1.5, the limits on a are 3/8 and 1/2.
    for (schedule, a, b, holds) in [
        (weak, 0.37, 1.0, true),
        (weak, 0.375, 2.0, false),
        (weak, 0.0, 1.0, false),
        (weak, 0.1875, 0.51, true),
        (weak, 0.1875, 0.5, false),
        (strong, 0.37, 1.0, true),
        (strong, 0.375, 1.0, false),
        (strong, 0.1, 0.99, false),
        (in_probability, 0.49, 1.0, true),
        (in_probability, 0.5, 2.0, false),
        (in_probability, 0.25, 0.51, true),
        (in_probability, 0.25, 0.5, false),
        (surely, 0.49, 1.0, true),
        (surely, 0.5, 1.0, false),
        (surely, 0.1, 0.99, false),
        (weak, f64::NAN, 1.0, false),
        (strong, 0.1, f64::INFINITY, false),
    ] {
        let schedule = schedule.lambda_exponent(a).gap_exponent(b);
        assert_eq!(schedule.lambda(100, 1.5).is_ok(), holds, "{schedule:?}");
        assert_eq!(schedule.gap_limit(100, 1.5).is_ok(), holds, "{schedule:?}");
    }
    let scaled = strong.lambda_scale(3.0).gap_scale(50.0);
    let values =
        [scaled.lambda(100_000, 2.0), scaled.gap_limit(100, 2.0), scaled.gap_limit(10, 2.0)];
    assert_close(&values.map(Result::unwrap), &[0.03, 0.5, 1.0], 1e-15);
    assert_refused(weak.lambda(100, 1.0), "the power is 1");
    assert_refused(weak.lambda(0, 2.0), "at least one row");
    assert_refused(weak.lambda_scale(0.0).lambda(9, 2.0), "the scale of lambda is 0");
}

#[test]
fn a_fit_stops_on_the_schedules_gap_whatever_the_tolerance() {
    let (x, y) = random_data(9, 101, 30);
    // The objective is far above 1, so a relative gap of ε would not do.
    let (y, weights) = (y * 1e3, Vec::from_iter((0..101).map(|row| f64::from(row > 0))));
    let data = Data::new(&x, &y).weights(&weights);
    let schedule = Consistency::weak().lambda_exponent(0.25);
    let penalty = Penalty::lasso().eta(0.5).power(1.5).lower(-50.0);
    let exact = Regression::new(penalty.clone()).tol(1e-13).fit(&data, 0.1_f64.sqrt()).unwrap();
    for regression in solvers(Regression::new(penalty)) {
        let [loose, tight] = [0.5, 1e-30]
            .map(|tol| regression.clone().tol(tol).fit_consistent(&data, &schedule).unwrap());
        assert_eq!(loose.coefficients(), tight.coefficients());
        assert_close(&[loose.lambda(), loose.gap_limit().unwrap()], &[exact.lambda(), 0.01], 1e-15);
        assert!(loose.converged() && loose.gap().unwrap() <= 0.01);
        assert!(loose.objective() - exact.objective() <= loose.gap().unwrap());
        assert!(loose.solver() != Solver::ForwardBackward || loose.gap().unwrap() > 1e-5);
    }
}

#[test]
fn penalties_outside_the_theorem_are_refused() {
    let (h, y) = orthogonal();
    for (penalty, words) in [
        (Penalty::lasso(), "eta above 0"),
        (Penalty::ridge().eta([1.0, 0.0]), "which feature 1 lacks"),
        (Penalty::bridge(1.0), "a power above 1"),
        (Penalty::ridge().power([2.0, 1.5]), "one power for all"),
        (Penalty::ridge().lower(0.5), "bounds that allow 0"),
    ] {
        let regression = Regression::new(penalty);
        assert_refused(regression.fit_consistent(&Data::new(&h, &y), &Consistency::weak()), words);
    }
}
