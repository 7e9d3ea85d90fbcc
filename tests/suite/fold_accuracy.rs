//! Rough folds and a grid that ends early choose as exact folds on the whole grid do.

use fastrand::Rng;
use ndarray::{Array1, Array2};
use proxfit::{CrossValidation, CvFit, Data, Family, Grid, Measure, Penalty, Regression, Rule};
use rayon::prelude::*;

use crate::common::*;

/// The default cross-validation, once it has been compared with the exact one.
fn compared(regression: &Regression, data: &Data, cv: &CrossValidation, case: &str) -> CvFit {
    let fit = regression.cross_validate(data, &cv.clone().keep_path(false)).unwrap();
    let whole = cv.clone().whole_grid(true).keep_path(false);
    let exact = regression.clone().tol(1e-11).cross_validate(data, &whole).unwrap();
    assert!(fit.converged(), "{case}");
    assert_close(fit.lambdas(), &exact.lambdas()[..fit.lambdas().len()], 1e-10);
    assert_eq!(fit.grid_ended_early(), fit.lambdas().len() < exact.lambdas().len(), "{case}");
    let tenth = |at: usize| 0.1 * exact.std_error()[at] + 1e-7 * exact.mean()[at].abs();
    for (at, (own, wanted)) in fit.mean().iter().zip(exact.mean()).enumerate() {
        assert!((own - wanted).abs() <= tenth(at), "{case}: {own} for {wanted} at {at}");
    }
    let [own, wanted] = [&fit, &exact].map(|each| exact.mean()[each.chosen()]);
    assert!((own - wanted).abs() <= tenth(exact.chosen()), "{case}: it chose {own}, not {wanted}");
    fit
}

/// Makes column 1 nearly equal to column 0, and returns their difference, which only a small `λ` lets a model use.
fn hide(rng: &mut Rng, x: &mut Array2<f64>, share: f64) -> Array1<f64> {
    let hidden = Array1::from_shape_simple_fn(x.nrows(), || normal(rng));
    let second = &x.column(0) + share * &hidden;
    x.column_mut(1).assign(&second);
    hidden
}

fn target(rng: &mut Rng, family: Family, z: &Array1<f64>) -> Array1<f64> {
    z.mapv(|z| match family {
        Family::Binomial => f64::from(rng.f64() < 1.0 / (1.0 + (-z).exp())),
        Family::Poisson => (-rng.f64().ln() * (0.5 * z).clamp(-3.0, 3.0).exp()).floor(),
        _ => z + normal(rng),
    })
}

#[test]
fn drawn_curves_that_are_flat_or_noisy_or_have_two_dips_give_the_choice_of_the_whole_grid() {
    let has_ended_early = |seed: &u64| {
        let rng = &mut Rng::with_seed(*seed);
        let rows = rng.choice([40, 100, 300, 1000]).unwrap();
        let features = rng.choice([4, 15, if rows == 40 { 60 } else { 30 }]).unwrap();
        let mut x = Array2::from_shape_simple_fn((rows, features), || normal(rng));
        let (effects, size) =
            (rng.usize(..=features.min(8)), rng.choice([0.05, 0.3, 1.0]).unwrap());
        let mut z = x.dot(&Array1::from_shape_fn(features, |k| f64::from(k < effects) * size));
        if seed.is_multiple_of(3) {
            let share = rng.choice([0.1, 0.02, 0.005]).unwrap();
            z += &(hide(rng, &mut x, share) * rng.choice([0.3, 1.0]).unwrap());
        }
        let families = [Family::Gaussian, Family::Gaussian, Family::Binomial, Family::Poisson];
        let family = rng.choice(families).unwrap();
        let y = target(rng, family, &z);
        let penalty = Penalty::elastic_net(rng.choice([1.0, 1.0, 0.5]).unwrap());
        let cv = CrossValidation::default()
            .folds(rng.choice([3, 5, 10]).unwrap())
            .rule(rng.choice([Rule::Minimum, Rule::Minimum, Rule::OneStandardError]).unwrap())
            .measure(rng.choice([Measure::Deviance, Measure::Deviance, Measure::Mse]).unwrap())
            .warn_of_short_grid(false);
        let regression = Regression::new(penalty).family(family).standardize(true);
        compared(&regression, &Data::new(&x, &y), &cv, &format!("seed {seed}")).grid_ended_early()
    };
    assert!((0..300).into_par_iter().filter(has_ended_early).count() > 150);
}

#[test]
fn a_curve_that_rises_and_then_falls_is_followed_to_its_second_dip() {
    let rng = &mut Rng::with_seed(1);
    let mut x = Array2::from_shape_simple_fn((300, 102), || normal(rng));
    let y = hide(rng, &mut x, 0.02).mapv(|z| z + 0.5 * normal(rng));
    let regression = Regression::default().standardize(true);
    let fit = compared(&regression, &Data::new(&x, &y), &CrossValidation::default(), "two dips");
    let (first, peak) = (fit.mean()[0], fit.mean()[..50].iter().copied().fold(0.0, f64::max));
    // The noise has a variance of 0.25, and the target of 1.25.
    assert!(peak > 1.2 * first && fit.mean()[fit.chosen()] < 0.55);
}

#[test]
fn many_rows_have_a_small_standard_error_which_a_curved_penalty_still_meets() {
    let rng = &mut Rng::with_seed(2);
    let shared = Array2::from_shape_simple_fn((12_000, 1), || 2.0 * normal(rng));
    let x = Array2::from_shape_simple_fn((12_000, 24), || normal(rng)) + shared;
    let y = target(rng, Family::Binomial, &(&x.column(0) - &x.column(1) + 0.3 * &x.column(2)));
    for ratio in [0.0, 0.1] {
        let regression = Regression::new(Penalty::elastic_net(ratio)).family(Family::Binomial);
        let cv = CrossValidation::default().folds(3).grid(Grid::default().count(30));
        compared(&regression, &Data::new(&x, &y), &cv, &format!("ratio {ratio}"));
    }
}

#[test]
fn only_an_automatic_grid_ends_early_and_its_path_is_proved() {
    let rng = &mut Rng::with_seed(3);
    let x = Array2::from_shape_simple_fn((400, 100), || normal(rng));
    let y = target(rng, Family::Gaussian, &x.column(0).to_owned());
    let (data, cv) = (Data::new(&x, &y), CrossValidation::default().folds(5));
    let run = |cv: &CrossValidation| Regression::default().cross_validate(&data, cv).unwrap();
    let (fit, whole) = (run(&cv), run(&cv.clone().whole_grid(true)));
    assert!(fit.lambdas().len() < 60 && whole.lambdas().len() == 100);
    assert_eq!(fit.path().lambdas(), fit.lambdas());
    for model in fit.path().models() {
        assert!(model.gap().unwrap() <= 1e-8 * model.null_loss().max(model.objective()));
    }
    assert_same_optimum(run(&cv.clone().keep_path(false)).model(), whole.model());
    assert_eq!(run(&cv.clone().grid(Grid::of(whole.lambdas().to_vec()))).mean().len(), 100);

    let (relaxed, exact) = (run(&cv.clone().relax()), run(&cv.relax().whole_grid(true)));
    assert!(relaxed.grid_ended_early());
    assert_eq!((relaxed.chosen(), relaxed.gamma_min()), (exact.chosen(), exact.gamma_min()));
}

#[test]
fn the_chosen_model_converges_though_it_starts_from_a_fold_that_held_out_a_huge_outlier() {
    let rng = &mut Rng::with_seed(4);
    let mut x = Array2::from_shape_simple_fn((2000, 10), || normal(rng));
    let mut y = target(rng, Family::Binomial, &(3.0 * &x.column(0)));
    (x[(0, 0)], y[0]) = (1e6, 0.0);
    let (data, regression) = (Data::new(&x, &y), Regression::default().family(Family::Binomial));
    let cv = CrossValidation::default().fold_ids((0..2000).map(|row| row % 3));
    let cv = cv.grid(Grid::of([1e15, 0.01])).measure(Measure::Error).keep_path(false);
    let fit = regression.cross_validate(&data, &cv.warn_of_short_grid(false)).unwrap();
    assert_same_optimum(fit.model(), &regression.fit(&data, 0.01).unwrap());
}
