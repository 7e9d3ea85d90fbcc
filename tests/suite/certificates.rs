//! What must never pass as converged, and what must still be proved beside it.

use ndarray::{Array1, Array2, Axis, concatenate, s};
use proxfit::sprs::TriMat;
use proxfit::{CrossValidation, Data, Error, Grid, Penalty, Regression};

use crate::common::*;

#[test]
fn nearly_dependent_columns_get_no_false_gap() {
    // The target is the direction in which the first two columns differ, so the least loss is 0.
    for distance in [1e-5, 1e-7, 1e-8, 1e-10] {
        let (mut x, _) = random_data(50, 200, 3);
        let y = x.column(1).to_owned();
        let close = &x.column(0) + distance * &y;
        x.column_mut(1).assign(&close);
        let free = Penalty::lasso().threshold(vec![0.0, 0.0, -1.0], vec![0.0, 0.0, 1.0]);
        for (penalty, lambda) in [(free, 0.1), (Penalty::lasso(), 1e-4 * distance)] {
            for regression in routes(Regression::new(penalty).max_iter(300)) {
                let model = regression.fit(&Data::new(&x, &y), lambda).unwrap();
                let error = model.objective() - 1e-3;
                assert!(model.gap().is_some_and(|gap| gap >= error), "{distance}: {model:?}");
            }
        }
    }
}

#[test]
fn a_full_set_of_unpenalised_indicators_has_a_gap() {
    let (x, y) = random_data(51, 9000, 2);
    let indicators = Array2::from_shape_fn((9000, 3), |(i, k)| f64::from(i % 7 % 3 == k));
    let all = concatenate![Axis(1), x, indicators];
    let fit = |features: usize| {
        let high = Array1::from_shape_fn(features, |k| f64::from(k < 2));
        let regression = Regression::new(Penalty::lasso().threshold(-&high, high));
        regression.fit(&Data::new(all.slice(s![.., ..features]), &y), 0.1).unwrap()
    };
    assert!(fit(5).gap().is_some());
    assert_same_optimum(&fit(5), &fit(4));
}

#[test]
fn large_a_wide_problem_that_is_unbounded_below_is_refused() {
    let (rows, mut entries) = (4200, TriMat::new((4200, 4202)));
    (0..rows).for_each(|k| entries.add_triplet(k, k, 1.0));
    // The last column is minus the one before, and both are rewarded for falling.
    for row in 0..rows / 2 {
        entries.add_triplet(row, 4200, 1.0);
        entries.add_triplet(row, 4201, -1.0);
    }
    let (x, y) = (entries.to_csc::<usize>(), Array1::from_shape_fn(rows, |i| (i % 5) as f64));
    let regression = Regression::new(Penalty::lasso().threshold(0.5, 1.0)).fit_intercept(false);
    let outcome = regression.fit(&Data::new(&x, &y), 1e-4);
    assert!(
        matches!(outcome, Err(Error::Unbounded { .. })),
        "{:?}",
        outcome.map(|model| model.status())
    );
}

#[test]
fn a_fold_that_is_unbounded_below_is_named_as_such() {
    let (mut x, y) = random_data(52, 20, 2);
    x.column_mut(1).assign(&Array1::from_shape_fn(20, |row| f64::from(row == 0)));
    let regression = Regression::new(Penalty::lasso().threshold(0.5, 1.0));
    let error = regression.cross_validate(&Data::new(&x, &y), &CrossValidation::default());
    assert!(error.unwrap_err().to_string().contains("feature 1, on the training rows of one fold"));
}

#[test]
fn sparse_timestamps_with_one_zero_are_centred_in_each_fold() {
    let (mut x, y) = random_data(53, 60, 3);
    x.column_mut(0).mapv_inplace(|x| 1.7e9 + 300.0 * x);
    x[(7, 0)] = 0.0;
    let (sparse, cv) =
        (to_sparse(&x), CrossValidation::default().folds(3).grid(Grid::of([1.0, 0.1])));
    let regression =
        Regression::default().standardize(true).use_moments(proxfit::UseMoments::Never);
    let dense = regression.cross_validate(&Data::new(&x, &y), &cv).unwrap();
    for regression in devices(regression) {
        let found = regression.cross_validate(&Data::new(&sparse, &y), &cv).unwrap();
        assert!(found.converged());
        assert_close(found.mean(), dense.mean(), 1e-3);
    }
}

#[test]
fn a_reward_does_not_swamp_the_data_on_the_default_grid() {
    // The gradients at 0 are (−6, 4), and the thresholds on those sides are 2 and 1.
    let (h, y) = orthogonal();
    for power in [1.01, 1.5] {
        let regression =
            Regression::new(Penalty::lasso().threshold(1.0, 2.0).eta(0.01).power(power));
        let path = regression.path(&Data::new(&h, &y), &Grid::default()).unwrap();
        assert!(path.converged());
        assert_close(&path.lambdas()[..1], &[4.0], 1e-12);
        assert_close(path.models()[99].coefficients(), &[3.0, -2.0], 1e-3);
    }
}
