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
            .fit_intercept(intercept)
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
    assert_eq!(curve(1).fold_errors().dim(), (10, curve(1).lambdas().len()));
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
    let regression =
        Regression::default().standardize(true).use_moments(proxfit::UseMoments::Never);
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

#[test]
fn any_splits_match_separate_fits_on_their_rows() {
    let (x, y) = random_data(12, 40, 4);
    let weights = Array1::from_shape_fn(40, |i| (i % 3) as f64);
    let regression = Regression::new(Penalty::lasso().upper(1.0)).standardize(true).tol(1e-13);
    let error = |(train, test): &(Vec<usize>, Vec<usize>)| {
        let [(x, y, w), (new_x, new_y, new_w)] = [train, test].map(|rows| {
            (x.select(Axis(0), rows), y.select(Axis(0), rows), weights.select(Axis(0), rows))
        });
        let model = regression.fit(&Data::new(&x, &y).weights(&w), 0.1).unwrap();
        (model.predict(&new_x).unwrap() - new_y).pow2().dot(&new_w) / new_w.sum()
    };
    let run = |range: std::ops::Range<usize>| range.collect::<Vec<_>>();
    for splits in [
        vec![(run(0..20), run(20..25)), (run(0..25), run(25..40))],
        vec![(run(15..40), run(0..15)), (run(0..15), run(15..40))],
        vec![([run(10..30), run(5..15)].concat(), vec![35, 14, 1, 35])],
    ] {
        let errors: Array1<f64> = splits.iter().map(error).collect();
        let cv = CrossValidation::default().splits(splits).equal_folds(true).grid(Grid::of([0.1]));
        let part = |row: usize| {
            let (mut part, rows) = (Moments::new(4, 1), s![row..=row]);
            part.add_weighted(x.slice(s![row..=row, ..]), y.slice(rows), weights.slice(rows))
                .unwrap();
            Moments::from_bytes(&part.to_bytes()).unwrap()
        };
        let (parts, sparse): (Vec<_>, _) = ((0..40).map(part).collect(), to_sparse(&x));
        let rows =
            [Matrix::from(&x), Matrix::from(&sparse)].map(|x| Data::new(x, &y).weights(&weights));
        for data in rows.into_iter().chain([Data::from_fold_moments(&parts)]) {
            for route in routes(regression.clone()) {
                let fit = route.cross_validate(&data, &cv).unwrap();
                assert_close(fit.fold_errors(), &errors, 1e-5);
                assert_close(fit.mean(), &[errors.mean().unwrap()], 1e-5);
            }
        }
    }
    let data = Data::new(&x, &y).weights(&weights);
    for (split, words) in
        [((vec![1], vec![40]), "has row 40"), ((vec![0, 3], vec![1]), "no training rows")]
    {
        let refusal = regression.cross_validate(&data, &CrossValidation::default().splits([split]));
        assert!(refusal.unwrap_err().to_string().contains(words));
    }
}
