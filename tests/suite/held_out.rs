//! Held-out predictions, and folds for ordered rows.

use ndarray::{Array1, Array2, Axis, s};
use proxfit::{CrossValidation, Data, Family, Grid, Matrix, Penalty, Regression, Splitting, Ties};

use crate::common::*;

#[test]
fn each_row_is_predicted_by_a_fit_on_the_other_folds() {
    let (mut x, y) = random_data(21, 60, 4);
    x.column_mut(3).mapv_inplace(|value| value + 500.0);
    let offsets = Array1::from_shape_fn(60, |row| 0.1 * (row % 4) as f64);
    let weights = Array1::from_shape_fn(60, |row| 1.0 + (row % 5) as f64);
    let (middle, sparse) = (y.mean().unwrap(), to_sparse(&x));
    let cases = [
        (Family::Gaussian, y.clone()),
        (Family::Binomial, y.mapv(|y| f64::from(y > middle))),
        (Family::Multinomial, y.mapv(|y| (y.abs() * 7.0).floor() % 3.0)),
        (Family::Poisson, y.mapv(|y| y.abs().floor() % 4.0)),
        (Family::Huber { delta: Some(1.0) }, y.clone()),
        (Family::Cox { ties: Ties::Efron }, y.mapv(|y| y.abs() + 1.0)),
    ];
    for ((family, y), gamma) in cases.into_iter().zip([0.5, 1.0, 1.0, 0.5, 1.0, 1.0]) {
        let regression = Regression::default().family(family).standardize(true).tol(1e-12);
        let regression = if gamma < 1.0 { regression.relax(gamma) } else { regression };
        for matrix in [Matrix::from(&x), Matrix::from(&sparse)] {
            let data = Data::new(matrix, &y).offsets(&offsets);
            let cv = CrossValidation::default().fold_ids((0..60).map(|row| row % 3));
            let cv = cv.grid(Grid::of([0.05, 0.4, 0.1])).keep_path(false);
            let fits =
                regression.cross_validate_each(&data.clone().weights(&weights), &cv).unwrap();
            for fold in 0..3 {
                let mut training = weights.clone();
                training.slice_mut(s![fold..;3]).fill(0.0);
                let lambda = fits[0].model().lambda();
                let models = regression.fit_each(&data.clone().weights(&training), lambda).unwrap();
                for (fit, model) in fits.iter().zip(models) {
                    let mut own = fit.held_out_predictors().unwrap().to_owned();
                    let mut wanted = model.linear_predictor(&x).unwrap() + &offsets;
                    if family != Family::Multinomial {
                        own = fit.model().inverse_link(own).unwrap();
                        wanted = model.inverse_link(wanted).unwrap();
                    }
                    assert_close(own.slice(s![fold..;3]), wanted.slice(s![fold..;3]), 1e-3);
                }
            }
        }
    }
}

#[test]
fn folds_that_had_no_memory_for_their_coefficients_give_the_same_predictions() {
    let (x, _) = random_data(22, 30, 400);
    let targets = x.slice(s![.., ..60]).to_owned() + x.slice(s![.., 60..120]);
    let (regression, cv) = (Regression::new(Penalty::ridge()), CrossValidation::default().folds(3));
    let cv = cv.grid(Grid::default().count(50)).keep_path(false).warn_of_short_grid(false);
    for (fit, y) in regression
        .cross_validate_each(&Data::new(&x, &targets), &cv)
        .unwrap()
        .iter()
        .zip(targets.columns())
    {
        let error = (&fit.held_out_predictors().unwrap() - &y).pow2().mean().unwrap();
        assert!((error - fit.mean()[fit.chosen()]).abs() < 0.1 * fit.std_error()[fit.chosen()]);
    }
}

#[test]
fn ordered_rows_are_held_out_in_runs_and_a_rolling_fold_sees_only_the_past() {
    // With so large a λ, a fold predicts the mean of its training targets.
    let (x, y) =
        (Array2::from_shape_fn((7, 1), |(row, _)| row as f64), Array1::range(0.0, 7.0, 1.0));
    let predictions = |cv: CrossValidation| {
        let fit =
            Regression::default().cross_validate(&Data::new(&x, &y), &cv.grid(Grid::of([1e3])));
        fit.map(|fit| {
            fit.held_out_predictors().unwrap().mapv(|z| if z.is_nan() { -1.0 } else { z })
        })
    };
    let of = |splitting, folds| {
        predictions(CrossValidation::default().splitting(splitting).folds(folds))
    };
    assert_close(&of(Splitting::Blocks, 3).unwrap(), &[4.5, 4.5, 4.5, 2.8, 2.8, 2.0, 2.0], 1e-12);
    assert_close(
        &of(Splitting::Rolling, 2).unwrap(),
        &[-1.0, -1.0, -1.0, 1.0, 1.0, 2.0, 2.0],
        1e-12,
    );
    assert_refused(of(Splitting::Rolling, 7), "7 rolling folds need more than 7 rows");

    let twice =
        CrossValidation::default().splits([(vec![0, 2], vec![6]), (vec![3, 5], vec![6, 1])]);
    assert_close(
        &predictions(twice).unwrap().select(Axis(0), &[0, 1, 6]),
        &[-1.0, 4.0, 2.5],
        1e-12,
    );
}
