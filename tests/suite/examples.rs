//! The claims of the examples, from their own code at smaller sizes.

// The plots use fields that the claims do not.
#![allow(dead_code)]

#[path = "../../examples/consistency/experiment.rs"]
mod consistency;
#[path = "../../examples/convergence_rate/experiment.rs"]
mod convergence_rate;
#[path = "../../examples/infinite_dictionary/experiment.rs"]
mod infinite_dictionary;
#[path = "../../examples/thresholders/experiment.rs"]
mod thresholders;
#[path = "../../examples/unmixing/experiment.rs"]
mod unmixing;

use proxfit::{Regression, Status};

use crate::common::*;

#[test]
fn the_thresholders_are_those_of_the_figures() {
    let Some(gpu) = crate::adapter::shared() else { return };
    // Each inverts u ↦ u + g′(u) where g is smooth.
    let slopes: [fn(f64) -> f64; 5] = [
        |u| u.signum(),
        |u| u.signum() + 1.8 * u,
        |u| u.signum() * (1.0 + 1.35 * u.abs().sqrt()),
        |u| u.signum() + 1.2 * u.cbrt(),
        |u| 1.0 + u.signum() + 1.2 * u.cbrt(),
    ];
    for (curve, slope) in thresholders::curves(&gpu).unwrap().iter().zip(slopes) {
        assert!(curve.largest_difference() < 1e-5);
        for (&input, &u) in curve.inputs.iter().zip(&curve.cpu) {
            assert_eq!(u == 0.0, (slope(-0.0)..=slope(0.0)).contains(&input));
            if curve.figure == 2 && input > 1.2 + slope(1.2) {
                assert_eq!(u, 1.2);
            } else if u != 0.0 {
                assert_close(&[u + slope(u)], &[input], 1e-13);
            }
        }
    }
}

#[test]
fn the_objective_falls_faster_than_one_over_m_and_bounds_the_error() {
    for on in devices(Regression::default()) {
        let runs = convergence_rate::runs(&on, &[100, 300, 1000, 3000]).unwrap();
        for run in &runs {
            assert!(run.steps.iter().all(|step| step.error <= step.bound), "{}", run.name);
            let rates: Vec<f64> = run.steps.iter().map(|at| at.m as f64 * at.excess).collect();
            assert!(rates.iter().skip(1).all(|&rate| rate < rates[0]), "{}: {rates:?}", run.name);
            assert!(rates[3] < 1e-2 * rates[0], "{}: {rates:?}", run.name);
        }
        assert!(runs[2].steps[2].excess < 1e-2 * runs[1].steps[2].excess);
    }
}

#[test]
fn both_errors_fall_with_each_tenfold_sample() {
    for on in devices(Regression::default()) {
        let trials = [(100, 4), (1000, 2), (10_000, 1)]
            .map(|(rows, samples)| consistency::mean_trial(&on, rows, samples).unwrap());
        assert!(trials.iter().all(|at| at.model.gap().unwrap() <= 1.0 / at.rows as f64));
        for pair in trials.windows(2) {
            assert!(pair[1].function_error < 0.7 * pair[0].function_error);
            assert!(pair[1].coefficient_error < 0.7 * pair[0].coefficient_error);
        }
        let x = midpoints(500);
        let target = x.column(0).mapv(consistency::constrained_target);
        let squares = (trials[2].model.predict(&x).unwrap() - target).pow2();
        assert_close(&[squares.mean().unwrap().sqrt()], &[trials[2].function_error], 1e-12);
    }
}

#[test]
fn wavelets_learn_jumps_and_short_truncations_say_what_they_lack() {
    for on in devices(Regression::default()) {
        let study = infinite_dictionary::study(&on, 400).unwrap();
        assert!(study.model.converged() && study.capped.len() > 4);
        assert!(study.error < infinite_dictionary::NOISE / 3f64.sqrt(), "{}", study.error);
        for fit in &study.capped {
            assert_eq!(fit.status(), Status::FeatureLimit);
            assert!(fit.objective() - study.model.objective() <= fit.gap().unwrap());
        }
    }
}

#[test]
fn bounds_unmix_better_than_the_best_lasso() {
    let scene = unmixing::Scene::new(16);
    for on in devices(Regression::default()) {
        let [bounded, lasso] = unmixing::penalties()
            .map(|(_, penalty)| scene.unmix(&on, penalty, &[1e-2, 3e-3, 1e-3, 3e-4]).unwrap());
        assert!(bounded.iter().chain(&lasso).all(|at| at.converged));
        assert!(bounded.iter().flat_map(|at| &at.abundances).all(|x| (0.0..=1.0).contains(x)));
        let (bounded, lasso) = (unmixing::best(&bounded), unmixing::best(&lasso));
        assert!(bounded.error < 0.95 * lasso.error, "{} and {}", bounded.error, lasso.error);
        assert!(lasso.abundances.iter().any(|&x| x < 0.0));
    }
}
