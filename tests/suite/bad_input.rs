//! Each error names the value and its place.

use ndarray::{Array1, Array2, Axis, array};
use proxfit::{
    CrossValidation, Data, Device, Error, Grid, Matrix, Penalty, Regression, Solver, StepSchedule,
};

use crate::common::*;

#[test]
fn values_that_are_not_finite() {
    let (h, y) = orthogonal();
    let model = Regression::default().fit(&Data::new(&h, &y), 100.0).unwrap();
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let (mut x, mut target, mut sparse) = (h.clone(), y.clone(), to_sparse(&h));
        (x[(2, 1)], target[3], sparse.data_mut()[5]) = (bad, bad, bad);
        for regression in routes(Regression::default()) {
            for x in [Matrix::from(&x), Matrix::from(&sparse)] {
                let data = Data::new(x.clone(), &y).feature_names(["a", "b"]);
                assert_refused(
                    regression.fit(&data, 1.0),
                    &format!("feature \"b\" is {bad} in row 2"),
                );
                assert_refused(
                    regression.fit(&data.clone().weights(&[1.0, 1.0, 0.0, 1.0]), 1.0),
                    "in row 2",
                );
                assert_refused(
                    regression.cross_validate(&data, &CrossValidation::default().folds(2)),
                    "in row 2",
                );
                assert_refused(model.predict(x), &format!("feature 1 is {bad} in row 2"));
            }
            assert_refused(
                regression.fit(&Data::new(&h, &target), 1.0),
                &format!("target 0 is {bad} in row 3"),
            );
            assert_refused(regression.fit(&Data::new(&h, &y), bad), &format!("lambda is {bad}"));
            assert_refused(
                regression.fit(&Data::new(&h, &y).weights(&[1.0, bad, 1.0, 1.0]), 1.0),
                "the weight of row 1",
            );
        }
    }
}

#[test]
fn values_that_cannot_be_squared() {
    let (h, y) = orthogonal();
    for regression in routes(Regression::default().standardize(true)) {
        assert_refused(regression.fit(&Data::new(&(&h * 1e200), &y), 1.0), "overflow");
        assert_refused(regression.fit(&Data::new(&(&h * 1e-200), &y), 1.0), "underflow");
        assert_refused(regression.fit(&Data::new(&h, &(&y * 1e-200)), 1.0), "underflow");
    }
    for regression in routes(Regression::new(Penalty::lasso().lower(1e300))) {
        assert_refused(regression.fit(&Data::new(&h, &y), 1.0), "overflows");
    }
}

#[test]
fn shapes_and_weights() {
    let (h, y) = orthogonal();
    let (regression, data) = (Regression::default(), Data::new(&h, &y));
    assert_refused(
        regression.fit(&Data::new(&h, &array![1.0, 2.0]), 1.0),
        "4 rows but the targets have 2",
    );
    assert_refused(
        regression.fit(&Data::new(&Array2::<f64>::zeros((0, 2)), &Array1::<f64>::zeros(0)), 1.0),
        "no rows",
    );
    assert_refused(
        regression.fit(&Data::new(&Array2::<f64>::zeros((4, 0)), &y), 1.0),
        "no features",
    );
    assert_refused(regression.fit(&Data::new(&h, &h), 1.0), "2 targets; use `fit_each`");
    assert_refused(regression.fit(&data.clone().weights(&[1.0; 3]), 1.0), "3 weights for 4 rows");
    assert_refused(
        regression.fit(&data.clone().weights(&[1.0, 1.0, -2.0, 1.0]), 1.0),
        "row 2 (counting from 0) is -2",
    );
    assert_refused(regression.fit(&data.clone().weights(&[0.0; 4]), 1.0), "all weights are zero");
    assert_refused(
        regression.fit(&data.clone().feature_names(["a"]), 1.0),
        "1 feature names for 2",
    );
    assert_refused(
        regression.fit(&data, 1.0).unwrap().predict(h.t()),
        "2 features but the data has 4",
    );
}

#[test]
fn penalties_and_settings() {
    let (h, y) = orthogonal();
    let (lasso, plain) = (Penalty::lasso, Regression::default);
    let cases = [
        (
            Regression::new(lasso().lower([0.0, 2.0]).upper(1.0)),
            "lower bound 2 of feature 1 is above its upper bound 1",
        ),
        (Regression::new(lasso().lower(f64::NAN)), "lower bound of feature 0 is NaN"),
        (Regression::new(lasso().power(2.5)), "power of feature 0 is 2.5"),
        (Regression::new(Penalty::bridge(0.5)), "is 0.5; it must be from 1 to 2"),
        (Regression::new(lasso().eta(-1.0)), "eta of feature 0 is -1"),
        (Regression::new(lasso().threshold(2.0, 1.0)), "is [2, 1]"),
        (Regression::new(lasso().upper([1.0; 3])), "upper has 3 values for 2 features"),
        (plain().tol(0.0), "tolerance is 0"),
        (plain().threads(0), "threads is 0"),
        (plain().warm_start(&[1.0]), "warm start has 1 values"),
        (plain().warm_start(&[1.0, f64::NAN]), "NaN at feature 1"),
        (plain().device(Device::Gpu).solver(Solver::Coordinate), "CPU only"),
        (
            plain().step_schedule(StepSchedule::default().step(vec![1.0, 2.0])),
            "step of iteration 1 is 2",
        ),
        (
            plain().step_schedule(StepSchedule::default().relaxation(0.0)),
            "relaxation of iteration 0 is 0",
        ),
        (plain().step_schedule(StepSchedule::default().prox_error(1.0, 1.0)), "p is 1"),
    ];
    for (regression, words) in cases {
        assert_refused(regression.fit(&Data::new(&h, &y), 1.0), words);
    }
}

#[test]
fn grids_and_folds() {
    let (h, y) = orthogonal();
    let (regression, data, cv) =
        (Regression::default(), Data::new(&h, &y), CrossValidation::default);
    assert_refused(regression.path(&data, &Grid::of([1.0, -1.0])), "lambda is -1");
    assert_refused(regression.path(&data, &Grid::of([])), "0 values");
    assert_refused(regression.path(&data, &Grid::default().min_ratio(2.0)), "ratio is 2");
    assert_refused(regression.cross_validate(&data, &cv()), "more folds (10) than rows (4)");
    assert_refused(regression.cross_validate(&data, &cv().folds(1)), "at least 2 folds");
    assert_refused(
        regression.cross_validate(&data, &cv().fold_ids([0, 1])),
        "2 fold ids for 4 rows",
    );
    assert_refused(
        regression
            .cross_validate(&data.weights(&[1.0, 1.0, 0.0, 0.0]), &cv().fold_ids([0, 0, 1, 1])),
        "with weight",
    );
}

#[test]
fn a_problem_that_is_unbounded_below() {
    let (h, y) = orthogonal();
    let (twins, constant, wide) =
        (h.select(Axis(1), &[0, 0, 1]), Array2::from_elem((4, 1), 7.0), random_data(1, 4, 30).0);
    // Raising one twin and lowering the other changes no fitted value, and gains 3 − 1 a unit.
    let uneven = Penalty::lasso().threshold([3.0, -1.0, -1.0], [4.0, 1.0, 1.0]);
    let rewarding = Penalty::lasso().threshold(1.0, 2.0);
    for (x, penalty) in
        [(&twins, uneven), (&constant, rewarding.clone()), (&wide, rewarding.clone())]
    {
        for regression in routes(Regression::new(penalty)) {
            assert!(matches!(regression.fit(&Data::new(x, &y), 1.0), Err(Error::Unbounded { .. })));
        }
    }
    // With equal thresholds the twins gain nothing: their sum is 3 − 2/2, and the last is −2 − 1/2.
    for regression in routes(Regression::new(rewarding)) {
        let model = regression.fit(&Data::new(&twins, &y), 1.0).unwrap();
        assert!(model.converged());
        assert_close(
            &[model.coefficients()[0] + model.coefficients()[1], model.coefficients()[2]],
            &[2.0, -2.5],
            1e-6,
        );
    }
}
