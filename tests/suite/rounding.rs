//! Problems on which rounding can forge a proof, or hide the answer behind a loose one.

use ndarray::{Array1, Array2, Axis, array, concatenate, stack};
use proxfit::sprs::TriMat;
use proxfit::{CrossValidation, Data, Grid, Model, Moments, Penalty, Regression, Status};

use crate::common::*;
use crate::exact::{Case, Prior};

fn moments_of(x: &Array2<f64>, y: &Array1<f64>, mut moments: Moments) -> Moments {
    moments.add(x, y).unwrap();
    moments
}

/// The fits on each device from rows, from the moments of those, and from the user's moments. Each
/// gap is checked in exact arithmetic.
fn fits(case: &Case) -> Vec<Model> {
    let regression = Regression::new(case.penalty()).fit_intercept(case.intercept);
    let regression = regression.standardize(case.standardize);
    let moments = moments_of(&case.x, &case.y, Moments::new(case.x.ncols(), 1));
    let of_rows =
        routes(regression.clone()).into_iter().map(|on| (on, Data::new(&case.x, &case.y)));
    let of_moments = devices(regression).into_iter().map(|on| (on, Data::from_moments(&moments)));
    let models: Vec<Model> =
        of_rows.chain(of_moments).map(|(on, data)| on.fit(&data, case.lambda).unwrap()).collect();
    let exact = case.exact();
    models.iter().for_each(|model| exact.assert_true_gap(model, case));
    models
}

/// A start and an end, with the duration as the target.
fn durations(unit: f64, lambda: f64) -> Case {
    let (y, start) = (array![1.0, 4.0, 2.0, 5.0, 3.0], unit * Array1::range(1.0, 6.0, 1.0));
    Case::lasso(stack![Axis(1), start, &start + &y], y, lambda)
}

#[test]
fn columns_that_agree_to_14_digits_are_told_apart_and_named() {
    for model in fits(&durations(1e14, 0.01)) {
        // (−1, 1) has an objective of 0.02, and no point in f64 is near enough to the minimum.
        assert!(model.objective() < 0.02 || model.needs_rows(), "{model:?}");
        assert_eq!(model.status(), Status::Stalled);
        assert!(model.cause().unwrap().contains(r#""x0", "x1" are too nearly dependent"#));
    }
}

#[test]
fn least_squares_is_solved_where_the_kkt_test_passes_far_from_it() {
    for model in fits(&durations(1e8, 0.0)) {
        assert_fit(&model, &[-1.0, 1.0]);
        assert!(model.objective() < 1e-12);
    }
}

#[test]
fn powers_of_a_year_fit_exactly() {
    let year = Array1::range(2000.0, 2021.0, 1.0_f64);
    let x = Array2::from_shape_fn((21, 4), |(row, k)| year[row].powi(k as i32 + 1));
    let case = Case { standardize: true, ..Case::lasso(x, (year - 2010.0).powi(4), 0.0) };
    for model in fits(&case) {
        assert_fit(&model, &[-4.0 * 2010_f64.powi(3), 6.0 * 2010_f64.powi(2), -4.0 * 2010.0, 1.0]);
        assert!(model.objective() < 1e-4, "{model:?}");
    }
}

#[test]
fn the_gap_covers_the_rounding_of_a_huge_intercept() {
    for seed in 0..8 {
        let (x, y) = random_data(seed, 12, 3);
        let case = Case::lasso(x + array![1e12, -3e12, 7e11], y, 0.1);
        assert!(fits(&case).iter().all(Model::converged));
    }
    // The mean of y is between two numbers of f64, and no coefficient can make up for that.
    let case = Case::lasso(array![[0.0], [0.0]], array![1e15, 1e15 + 0.125], 1.0);
    for model in fits(&case) {
        assert!(model.cause().unwrap().contains("intercept") && !model.needs_rows());
    }
}

/// One effect of 1e9 among small ones and `extra` features with none.
fn one_huge_effect(rows: usize, extra: usize) -> (Array2<f64>, Array1<f64>) {
    let mut rng = fastrand::Rng::with_seed(1);
    let x = Array2::from_shape_simple_fn((rows, 4 + extra), || normal(&mut rng));
    let truth = concatenate![Axis(0), array![1e9, 2.0, -1.0, 0.5], Array1::zeros(extra)];
    let y = x.dot(&truth).mapv(|signal| signal + 0.1 * normal(&mut rng));
    (x, y)
}

#[test]
fn one_huge_effect_hides_neither_the_others_nor_the_held_out_errors() {
    let ((x, y), lambdas) = (one_huge_effect(200, 0), [4.0, 0.4, 0.004]);
    let rows_of = |fold: usize, is_held_out: bool| {
        let rows: Vec<usize> = (0..200).filter(|row| (row % 4 == fold) == is_held_out).collect();
        (x.select(Axis(0), &rows), y.select(Axis(0), &rows))
    };
    let exact_error = |lambda: f64, fold: usize| {
        let ((train_x, train_y), (test_x, test_y)) = (rows_of(fold, false), rows_of(fold, true));
        let mut solution = Case::lasso(train_x, train_y, lambda).exact().solution();
        let intercept = solution.pop().unwrap();
        (test_x.dot(&Array1::from(solution)) + intercept - test_y).pow2().mean().unwrap()
    };
    let errors = lambdas.map(|lambda| (0..4).map(|fold| exact_error(lambda, fold) / 4.0).sum());
    let solution = Case::lasso(x.clone(), y.clone(), 0.004).exact().solution();

    let parts = (0..4).map(|fold| rows_of(fold, true));
    let parts: Vec<Moments> = parts.map(|(x, y)| moments_of(&x, &y, Moments::new(4, 1))).collect();
    let cv =
        CrossValidation::default().fold_ids((0..200).map(|row| row % 4)).grid(Grid::of(lambdas));
    for regression in routes(Regression::default()) {
        for data in [Data::new(&x, &y), Data::from_fold_moments(&parts)] {
            let fit = regression.cross_validate(&data, &cv).unwrap();
            assert!(fit.converged() && fit.lambda_min() == 0.004);
            assert_close(fit.mean(), &errors, 1e-4);
            assert_fit(fit.model(), &solution[..4]);
        }
    }
}

#[test]
fn moments_that_cannot_decide_ask_for_the_rows() {
    // So wide and so tall that its moments are in f64 unless precise ones are asked for.
    let (x, y) = one_huge_effect(4000, 130);
    let cv = CrossValidation::default().grid(Grid::of([0.4, 0.004]));
    let fit = |new: fn(usize, usize) -> Moments| {
        let parts = [moments_of(&x, &y, new(134, 1)), moments_of(&x, &y, new(134, 1))];
        Regression::default().cross_validate(&Data::from_fold_moments(&parts), &cv).unwrap()
    };
    let plain = fit(Moments::new);
    assert!(!plain.converged() && plain.needs_rows());
    assert!(plain.fold_cause().unwrap().contains("held-out error"));
    let precise = fit(Moments::precise);
    assert!(precise.converged() && !precise.needs_rows());
    // The noise has a variance of 0.01.
    assert_close(&precise.mean()[1..], &[0.01], 1e-3);
}

#[test]
fn a_row_that_nothing_fits_does_not_hide_the_others() {
    for outlier in [1e5, 1e12] {
        let case =
            Case::lasso(array![[0.0], [1.0], [2.0], [3.0]], array![outlier, 2.0, 4.0, 6.0], 0.02);
        // The gradient of the loss is 7·u − 14.
        fits(&Case { intercept: false, ..case })
            .iter()
            .for_each(|model| assert_fit(model, &[13.98 / 7.0]));
    }
}

#[test]
fn a_nearly_exact_fit_still_has_the_least_penalty() {
    let case = Case::lasso(array![[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], array![1.0, 1.0], 2e-9);
    for model in fits(&Case { intercept: false, ..case }) {
        assert!(model.converged());
        assert_close(model.coefficients(), &[0.0, 0.0, 1.0], 1e-8);
    }
}

#[test]
fn a_huge_bound_is_as_good_as_none() {
    let mut rng = fastrand::Rng::with_seed(2);
    let x = Array2::from_shape_simple_fn((20, 6), || rng.f64());
    let y = x.dot(&array![2.0, -1.0, 0.5, -3.0, 1.0, 0.0]).mapv(|signal| signal + 0.1 * rng.f64());
    for upper in [1e20, 1e300, f64::INFINITY] {
        let priors = vec![Prior { lower: 0.0, upper, ..Prior::LASSO }; 6];
        let case = Case { priors, ..Case::lasso(x.clone(), y.clone(), 0.0) };
        let solution = case.exact().solution();
        fits(&case).iter().for_each(|model| assert_fit(model, &solution[..6]));
    }
}

#[test]
fn least_squares_has_a_gap_on_exactly_dependent_columns() {
    let (x, y) = random_data(3, 30, 1);
    let indicators = Array2::from_shape_fn((30, 3), |(row, k)| f64::from(row % 3 == k));
    let case = Case::lasso(concatenate![Axis(1), x, indicators], y.clone(), 0.0);
    assert!(fits(&case).iter().all(Model::converged));

    // A copy of a column, and more columns than there are different rows.
    let few_rows = Array2::from_shape_fn((30, 4), |(row, k)| x[(row % 3, 0)].powi(k as i32 + 1));
    for x in [concatenate![Axis(1), x, -&x], few_rows] {
        for model in fits(&Case::lasso(x, y.clone(), 0.0)) {
            assert!(model.converged() || model.needs_rows(), "{model:?}");
        }
    }
}

#[test]
fn large_non_negative_least_squares_on_sparse_data_has_a_gap() {
    let (features, mut entries) = (5000, TriMat::new((10_000, 5000)));
    (0..2 * features).for_each(|row| entries.add_triplet(row, row / 2, 1.0));
    let y = Array1::from_shape_fn(2 * features, |row| 1.0 + (row % 2) as f64);
    let regression = Regression::new(Penalty::lasso().lower(0.0)).fit_intercept(false);
    let model = regression.fit(&Data::new(&entries.to_csc::<usize>(), &y), 0.0).unwrap();
    assert_fit(&model, &vec![1.5; features]);
    assert!(
        (model.objective() - 0.25).abs() <= model.gap().unwrap() && model.gap().unwrap() < 1e-8
    );
}

#[test]
fn columns_with_too_few_different_rows_are_dependent_whatever_their_ratios() {
    // The last two features occur in one row alone.
    let x = array![
        [1.0, 0.0, 0.0],
        [2.0, 0.0, 0.0],
        [4.0, 0.0, 0.0],
        [3.0, 0.0, 0.0],
        [5.0, 0.123_456_7, 0.7 / 9.1]
    ];
    let priors = vec![Prior { lower: 0.0, ..Prior::LASSO }; 3];
    let case = Case { priors, ..Case::lasso(x, array![1.0, 3.0, 4.0, 2.0, 9.0], 0.0) };
    assert!(fits(&case).iter().all(|model| model.converged() || model.needs_rows()));
}

#[test]
fn dictionaries_with_dependent_functions_have_a_gap_at_lambda_zero() {
    let mut rng = fastrand::Rng::with_seed(4);
    let x = Array2::from_shape_simple_fn((120, 1), || rng.f64());
    let y = x.column(0).mapv(|x| (6.0 * x).sin() + 0.1 * normal(&mut rng));
    // B-splines add up to the intercept, and some of the wavelets' cells hold no row.
    for dictionary in ["spline:10", "haar:63"] {
        for regression in routes(Regression::default().dictionary(dictionary.parse().unwrap())) {
            let model = regression.fit(&Data::new(&x, &y), 0.0).unwrap();
            assert!(model.converged() && model.gap().is_some(), "{dictionary}: {model:?}");
            // The noise alone has a variance of 0.01.
            assert!(model.loss() < 0.02);
        }
    }
}

#[test]
fn a_column_too_small_to_square_is_not_left_out_of_the_proof() {
    let (h, y) = orthogonal();
    for size in [1e-150, 1e-200] {
        let x = &h * &array![1.0, size];
        for model in fits(&Case::lasso(x.clone(), y.clone(), 0.0)) {
            assert!(model.cause().unwrap().contains("underflow"), "{model:?}");
        }
        fits(&Case::lasso(x.clone(), y.clone(), 1.0))
            .iter()
            .for_each(|model| assert_fit(model, &[2.5, 0.0]));
        for (x, y) in [(x, y.clone()), (h.clone(), size * &y)] {
            let moments = moments_of(&x, &y, Moments::new(2, 1));
            let regression = Regression::default().standardize(true);
            assert_refused(regression.fit(&Data::from_moments(&moments), 1.0), "underflow");
        }
    }
}

#[test]
fn a_ridge_term_does_not_underflow_on_huge_columns() {
    let (h, y) = orthogonal();
    let priors = vec![Prior { low: 0.0, high: 0.0, eta: 1.0, ..Prior::LASSO }; 2];
    let case = Case { priors, standardize: true, ..Case::lasso(1e150 * h, 1e-20 * y, 1.0) };
    // At λ = 1 a ridge halves each coefficient, and the null loss of 13.
    fits(&case).iter().for_each(|model| assert_close(&[1e40 * model.objective()], &[6.5], 1e-7));
}
