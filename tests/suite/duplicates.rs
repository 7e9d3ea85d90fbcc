//! Sparse columns that repeat others.

use ndarray::{Array1, Array2};
use proxfit::{CrossValidation, Data, Family, Grid, Penalty, Regression};

use crate::common::*;

/// Most columns have one entry, so many are the same. Some differ from others only in their value.
fn rare_words() -> (Array2<f64>, Array1<f64>) {
    let rng = &mut fastrand::Rng::with_seed(7);
    let mut x = Array2::zeros((80, 400));
    for (k, mut column) in x.columns_mut().into_iter().enumerate() {
        for _ in 0..if k % 20 == 19 { 25 } else { usize::from(k % 50 > 0) } {
            column[rng.usize(..80)] = if k % 7 == 0 { 2.0 } else { 1.0 };
        }
    }
    let y =
        Array1::from_shape_fn(80, |row| f64::from(x[(row, 19)] - x[(row, 39)] + normal(rng) > 0.0));
    (x, y)
}

#[test]
fn a_sparse_matrix_with_duplicates_has_the_minimum_of_the_dense_one() {
    let (x, y) = rare_words();
    let (sparse, names) = (to_sparse(&x), Vec::from_iter((0..400).map(|k| format!("word{k}"))));
    let penalties = [
        Penalty::lasso(),
        Penalty::lasso().lower(0.0),
        // Identical columns gain by sharing a coefficient under these.
        Penalty::lasso().upper(0.1),
        Penalty::elastic_net(0.5),
        Penalty::lasso().except("word398", Penalty::lasso().threshold(-0.1, 0.1)),
    ];
    for (penalty, family) in
        penalties.into_iter().zip([Family::Gaussian, Family::Binomial].iter().cycle())
    {
        let (regression, grid) =
            (Regression::new(penalty).family(*family), Grid::default().count(6));
        let path = |data: Data| regression.path(&data.feature_names(&names), &grid).unwrap();
        let (own, dense) = (path(Data::new(&sparse, &y)), path(Data::new(&x, &y)));
        for (own, dense) in own.models().iter().zip(dense.models()) {
            assert_same_optimum(own, dense);
            assert_eq!(own.feature_names(), Some(&names[..]));
            assert_close(&own.predict(&x).unwrap(), &dense.predict(&x).unwrap(), 1e-3);
        }
    }
}

#[test]
fn a_start_is_kept_and_the_importances_belong_to_the_users_columns() {
    let (x, y) = rare_words();
    let (sparse, lasso) = (to_sparse(&x), Regression::default());
    let shared = lasso.clone().tol(1e-12).fit(&Data::new(&x, &y), 0.005).unwrap();
    let again = lasso.clone().warm_start(shared.coefficients()).fit(&Data::new(&sparse, &y), 0.005);
    assert_eq!(again.unwrap().iterations(), 0);

    let fit = lasso.cross_validate(&Data::new(&sparse, &y), &CrossValidation::default()).unwrap();
    let model = fit.path().models().last().unwrap();
    assert!(model.feature_names().is_none() && !model.importances().is_empty());
    for (k, importance) in model.importances() {
        assert_close(&[importance], &[model.coefficients()[k].abs() * x.column(k).std(0.0)], 1e-12);
    }
}
