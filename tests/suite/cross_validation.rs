//! Error curves and the choice of `λ`.

use ndarray::{Array1, Axis, s};
use proxfit::{CrossValidation, Data, Grid, Matrix, Moments, Penalty, Regression, Rule};

use crate::common::*;

#[test]
fn fold_errors_are_those_of_a_loop_that_scales_on_the_training_rows() {
    for case in fixture("curves.json").as_array().unwrap() {
        let (x, y, weights) = (matrix(&case["x"]), vector(&case["y"]), vector(&case["weights"]));
        let (lambdas, mean, error) =
            (vector(&case["lambdas"]), vector(&case["mean"]), vector(&case["std_error"]));
        let least = (0..12).min_by(|&a, &b| mean[a].total_cmp(&mean[b])).unwrap();
        let within = mean.iter().position(|&value| value <= mean[least] + error[least]).unwrap();
        let cv = CrossValidation::default()
            .fold_ids(vector(&case["folds"]).iter().map(|&id| 10 * id as usize));
        let cv = cv.grid(Grid::of(lambdas.clone())).rule(Rule::OneStandardError);
        let regression = Regression::new(Penalty::elastic_net(case["l1_ratio"].as_f64().unwrap()))
            .standardize(true)
            .tol(1e-12);
        for x in [Matrix::from(&x), Matrix::from(&to_sparse(&x))] {
            for regression in routes(regression.clone()) {
                let fit = regression
                    .cross_validate(&Data::new(x.clone(), &y).weights(&weights), &cv)
                    .unwrap();
                assert!(fit.converged());
                assert_close(fit.fold_errors(), &matrix(&case["fold_errors"]), 1e-4);
                assert_close(fit.mean(), &mean, 1e-4);
                assert_close(fit.std_error(), &error, 1e-4);
                assert_eq!(
                    (fit.lambda_min(), fit.lambda_1se(), fit.model().lambda()),
                    (lambdas[least], lambdas[within], lambdas[within])
                );
            }
        }
    }
}

#[test]
fn leaving_one_out_matches_separate_fits_for_each_target() {
    let (x, y) = random_data(11, 37, 4);
    let targets = ndarray::stack![Axis(1), y, x.column(1).mapv(f64::sin)];
    for intercept in [true, false] {
        let regression = Regression::new(Penalty::lasso().upper(1.0))
            .intercept(intercept)
            .standardize(true)
            .tol(1e-12);
        let held_out = |row: usize, target: usize| {
            let weights = Array1::from_shape_fn(37, |i| f64::from(i != row));
            let model = regression
                .fit(&Data::new(&x, targets.column(target)).weights(&weights), 0.1)
                .unwrap();
            (model.predict(x.slice(s![row..=row, ..])).unwrap()[0] - targets[(row, target)]).powi(2)
        };
        for route in routes(regression.clone()) {
            let cv = CrossValidation::default().fold_ids(0..37).grid(Grid::of([0.1]));
            for (target, fit) in
                route.cross_validate_each(&Data::new(&x, &targets), &cv).unwrap().iter().enumerate()
            {
                assert_close(
                    fit.fold_errors(),
                    &Array1::from_shape_fn(37, |row| held_out(row, target)),
                    1e-4,
                );
            }
        }
    }
}

#[test]
fn the_seed_sets_the_folds() {
    let (x, y) = random_data(12, 50, 6);
    let curve = |seed: u64| {
        Regression::default()
            .cross_validate(&Data::new(&x, &y), &CrossValidation::default().seed(seed))
            .unwrap()
    };
    assert_eq!(curve(1), curve(1));
    assert_ne!(curve(1).mean(), curve(2).mean());
    assert_eq!(curve(1).fold_errors().dim(), (10, 100));
}

#[test]
fn a_fold_with_no_weight_is_skipped() {
    let (x, y) = random_data(13, 30, 3);
    let cv = |rows: usize| {
        CrossValidation::default()
            .fold_ids((0..rows).map(|row| row / 10))
            .grid(Grid::of([0.5, 0.1]))
    };
    let weights = Array1::from_shape_fn(30, |row| f64::from(row < 20));
    let without = Regression::default()
        .cross_validate(&Data::new(x.slice(s![..20, ..]), y.slice(s![..20])), &cv(20))
        .unwrap();
    for regression in routes(Regression::default().tol(1e-12)) {
        let fit = regression.cross_validate(&Data::new(&x, &y).weights(&weights), &cv(30)).unwrap();
        assert_close(fit.fold_errors(), without.fold_errors(), 1e-5);
    }
}

#[test]
fn a_fold_may_have_a_constant_target_and_a_constant_column() {
    let (mut x, _) = random_data(14, 12, 3);
    x.slice_mut(s![..8, 0]).fill(0.1);
    let y = Array1::from_shape_fn(12, |row| if row < 8 { 0.7 } else { 2.7 });
    for x in [Matrix::from(&x), Matrix::from(&to_sparse(&x))] {
        for regression in routes(Regression::default().standardize(true)) {
            let cv = CrossValidation::default()
                .fold_ids((0..12).map(|row| row / 4))
                .grid(Grid::default().count(5));
            let fit = regression.cross_validate(&Data::new(x.clone(), &y), &cv).unwrap();
            assert!(fit.converged());
            // The last fold trains on 0.7 alone, and misses by 2.
            assert_close(fit.fold_errors().row(2), &[4.0; 5], 1e-12);
        }
    }
}

#[test]
fn unconverged_folds_are_reported() {
    let (x, y) = random_data(15, 40, 30);
    let fit = Regression::default()
        .max_iter(1)
        .cross_validate(&Data::new(&x, &y), &CrossValidation::default())
        .unwrap();
    assert!(fit.unconverged_fold_fits() > 0 && !fit.converged());
}

#[test]
fn a_search_compares_penalties_on_the_same_folds() {
    let (x, y) = random_data(16, 45, 20);
    let (data, cv) = (
        Data::new(&x, &y),
        CrossValidation::default().folds(3).grid(Grid::default().count(8).min_ratio(1e-3)),
    );
    let penalties =
        [Penalty::lasso().upper(0.0), Penalty::lasso(), Penalty::lasso().eta(3.0).power(1.5)];
    let alone = penalties
        .clone()
        .map(|penalty| Regression::new(penalty).tol(1e-12).cross_validate(&data, &cv).unwrap());
    let least = |index: &usize| alone[*index].mean().iter().copied().fold(f64::INFINITY, f64::min);
    for regression in routes(Regression::default().tol(1e-12)) {
        let search = regression.search(&data, &penalties, &cv).unwrap();
        search
            .fits()
            .iter()
            .zip(&alone)
            .for_each(|(together, alone)| assert_close(together.mean(), alone.mean(), 1e-4));
        assert_eq!(Some(search.best_index()), (0..3).min_by(|a, b| least(a).total_cmp(&least(b))));
    }
}

#[test]
fn the_moments_of_folds_give_the_curve_of_their_rows() {
    let (x, y) = random_data(17, 60, 5);
    let mut folds = vec![Moments::new(5, 1); 3];
    for (fold, moments) in folds.iter_mut().enumerate() {
        moments.add(x.slice(s![fold..;3, ..]), y.slice(s![fold..;3])).unwrap();
    }
    let regression = Regression::default().standardize(true).gram(proxfit::Gram::Never);
    let rows = regression
        .cross_validate(
            &Data::new(&x, &y),
            &CrossValidation::default().fold_ids((0..60).map(|row| row % 3)),
        )
        .unwrap();
    let moments = regression
        .cross_validate(&Data::from_fold_moments(&folds), &CrossValidation::default())
        .unwrap();
    assert_close(moments.mean(), rows.mean(), 1e-7);
}

#[test]
fn a_column_may_be_far_smaller_in_one_fold_than_f32_can_tell() {
    let (mut x, y) = random_data(40, 30, 3);
    x.column_mut(2)
        .indexed_iter_mut()
        .for_each(|(row, x)| *x *= if row == 0 { 1.0 } else { 1e-60 });
    let cv = CrossValidation::default().folds(3).grid(Grid::of([1.0, 0.1]));
    let ridge = Regression::new(Penalty::ridge());
    for regression in [ridge.clone(), ridge.standardize(true)].into_iter().flat_map(routes) {
        assert!(regression.cross_validate(&Data::new(&x, &y), &cv).unwrap().converged());
    }
}
