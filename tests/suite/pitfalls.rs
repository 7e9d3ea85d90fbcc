//! Inputs that break other solvers. The answers follow from the orthogonal columns.

use ndarray::{Array1, Array2, ArrayView2, Axis, ShapeBuilder, array, concatenate, s};
use proxfit::{Data, Matrix, Penalty, Regression};

use crate::common::*;

const ANSWER: [f64; 2] = [2.5, -1.5];

#[track_caller]
fn check(
    regression: Regression,
    data: &Data,
    lambda: f64,
    coefficients: &[f64],
    intercept: Option<f64>,
) {
    for regression in solvers(regression.tol(1e-12)) {
        let model = regression.fit(data, lambda).unwrap();
        assert_fit(&model, coefficients);
        intercept
            .into_iter()
            .for_each(|intercept| assert_close(&[model.intercept()], &[intercept], 1e-5));
    }
}

fn with_columns(x: &Array2<f64>, values: &[f64]) -> Array2<f64> {
    concatenate![Axis(1), *x, Array2::from_shape_fn((x.nrows(), values.len()), |(_, k)| values[k])]
}

#[test]
fn zero_and_constant_columns() {
    let (h, y) = orthogonal();
    let x = with_columns(&h, &[0.0, 7.0]);
    for standardize in [false, true] {
        for x in [Matrix::from(&x), Matrix::from(&to_sparse(&x))] {
            check(
                Regression::default().standardize(standardize),
                &Data::new(x, &y),
                1.0,
                &[2.5, -1.5, 0.0, 0.0],
                Some(5.0),
            );
        }
    }
    check(Regression::default(), &Data::new(&x, &y), 0.0, &[3.0, -2.0, 0.0, 0.0], Some(5.0));
    check(Regression::default(), &Data::new(x.slice(s![.., 2..]), &y), 1.0, &[0.0, 0.0], Some(5.0));
    // A bound that excludes 0 holds for a constant column too, and the intercept makes up for it.
    let floor = Penalty::lasso().lower([-9.0, -9.0, 1.0, 1.0]);
    check(Regression::new(floor), &Data::new(&x, &y), 1.0, &[2.5, -1.5, 1.0, 1.0], Some(-2.0));
}

#[test]
fn a_column_that_is_constant_up_to_rounding() {
    let (h, y) = orthogonal();
    let weights = [0.3, 0.7, 1.1, 0.9];
    let regression = Regression::default().standardize(true);
    let without = regression.fit(&Data::new(&h, &y).weights(&weights), 1.0).unwrap();
    let mut x = with_columns(&h, &[0.1, 0.3]);
    x[(1, 3)] = 0.1 + 0.2;
    let expected = [without.coefficients()[0], without.coefficients()[1], 0.0, 0.0];
    for x in [Matrix::from(&x), Matrix::from(&to_sparse(&x))] {
        check(
            regression.clone(),
            &Data::new(x, &y).weights(&weights),
            1.0,
            &expected,
            Some(without.intercept()),
        );
    }
}

#[test]
fn a_constant_target() {
    let (h, _) = orthogonal();
    for penalty in [Penalty::lasso(), Penalty::ridge(), Penalty::lasso().l1(0.0)] {
        let regression = Regression::new(penalty).warm_start(&[1.0, 1.0]);
        check(
            regression,
            &Data::new(&h, &vec![0.1; 4]).weights(&[0.3, 0.7, 1.1, 0.9]),
            1.0,
            &[0.0, 0.0],
            Some(0.1),
        );
    }
}

#[test]
fn one_feature_and_one_row() {
    let (h, y) = orthogonal();
    check(Regression::default(), &Data::new(h.slice(s![.., ..1]), &y), 1.0, &[2.5], Some(5.0));
    check(
        Regression::default(),
        &Data::new(h.slice(s![..1, ..]), y.slice(s![..1])),
        1.0,
        &[0.0, 0.0],
        Some(6.0),
    );
}

#[test]
fn duplicate_columns() {
    let (h, y) = orthogonal();
    let x = h.select(Axis(1), &[0, 0, 1]);
    check(
        Regression::new(Penalty::elastic_net(0.5)),
        &Data::new(&x, &y),
        2.0,
        &[1.0, 1.0, -1.0],
        Some(5.0),
    );
    for (penalty, sum) in [(Penalty::lasso(), 2.5), (Penalty::lasso().l1([0.0, 0.0, 1.0]), 3.0)] {
        for regression in solvers(Regression::new(penalty).tol(1e-12)) {
            let model = regression.fit(&Data::new(&x, &y), 1.0).unwrap();
            let u = model.coefficients();
            assert!(model.converged());
            assert_close(&[u[0] + u[1], u[2]], &[sum, -1.5], 1e-5);
        }
    }
}

#[test]
fn tiny_and_huge_units() {
    let (h, y) = orthogonal();
    for unit in [1e-6, 1e20, 1e-60, 1e60] {
        check(
            Regression::default(),
            &Data::new(&(&h * unit), &(&y * unit)),
            unit * unit,
            &ANSWER,
            None,
        );
    }
    for weight in [1e-300, 1e308] {
        check(
            Regression::default(),
            &Data::new(&h, &y).weights(&[weight; 4]),
            1.0,
            &ANSWER,
            Some(5.0),
        );
    }
}

#[test]
fn a_lambda_below_the_rounding_of_the_gradient() {
    let (x, y) = diabetes();
    for regression in routes(Regression::default().standardize(true)) {
        let least_squares = regression.fit(&Data::new(&x, &y), 0.0).unwrap();
        for lambda in [1e-7, 1e-10, 1e-14, 1e-200] {
            let model = regression.fit(&Data::new(&x, &y), lambda).unwrap();
            assert!(model.converged(), "{model:?}");
            assert_close(&[model.objective()], &[least_squares.objective()], 1e-7);
        }
    }
}

#[test]
fn large_means() {
    let (h, y) = orthogonal();
    let x = h + array![1.7e9, 0.0];
    for x in [Matrix::from(&x), Matrix::from(&to_sparse(&x))] {
        check(
            Regression::default(),
            &Data::new(x, &(&y + 1e12)),
            1.0,
            &ANSWER,
            Some(1e12 + 5.0 - 2.5 * 1.7e9),
        );
    }
}

#[test]
fn weights_act_as_repeated_rows() {
    let (h, y) = orthogonal();
    let rows = [0, 0, 0, 1, 3, 3];
    let (repeated_x, repeated_y) = (h.select(Axis(0), &rows), y.select(Axis(0), &rows));
    for data in
        [Data::new(&h, &y).weights(&[3.0, 1.0, 0.0, 2.0]), Data::new(&repeated_x, &repeated_y)]
    {
        check(Regression::default(), &data, 1.0, &[1.125, -0.25], Some(5.625));
    }
}

#[test]
fn no_threshold() {
    let (h, y) = orthogonal();
    let data = Data::new(&h, &y);
    check(Regression::new(Penalty::ridge().eta(0.5)), &data, 2.0, &[1.5, -1.0], Some(5.0));
    check(Regression::default(), &data, 0.0, &[3.0, -2.0], Some(5.0));
    check(Regression::new(Penalty::lasso().lower(0.0)), &data, 1.0, &[2.5, 0.0], Some(5.0));
    check(Regression::new(Penalty::lasso().lower(0.0)), &data, 0.0, &[3.0, 0.0], Some(5.0));
}

#[test]
fn bounds_hold_exactly_when_standardising() {
    let (h, y) = orthogonal();
    for regression in solvers(
        Regression::new(Penalty::lasso().upper([0.1, f64::INFINITY])).standardize(true).tol(1e-12),
    ) {
        let model = regression.fit(&Data::new(&(&h * 10.0), &y), 1.0).unwrap();
        assert_fit(&model, &[0.1, -0.15]);
        assert_eq!(model.coefficients()[0], 0.1);
    }
}

#[test]
fn every_memory_layout_leaves_the_inputs_as_they_were() {
    let (h, y) = orthogonal();
    let fortran = Array2::from_shape_fn((4, 2).f(), |index| h[index]);
    let padded = Array2::from_shape_fn((8, 6), |(i, k)| h[(i / 2, k / 3)]);
    let flipped = h.slice(s![..;-1, ..;-1]).as_standard_layout().into_owned();
    let views: [ArrayView2<f64>; 4] =
        [h.view(), fortran.view(), padded.slice(s![..;2, ..;3]), flipped.slice(s![..;-1, ..;-1])];
    let backwards: Array1<f64> = y.iter().rev().copied().collect();
    for view in views {
        check(
            Regression::default(),
            &Data::new(view, backwards.slice(s![..;-1])),
            1.0,
            &ANSWER,
            Some(5.0),
        );
        assert_eq!(view, orthogonal().0);
    }
    check(
        Regression::default(),
        &Data::new(&h.mapv(|x| x as f32), &y.mapv(|y| y as f32)),
        1.0,
        &ANSWER,
        Some(5.0),
    );
}

#[test]
fn sparse_input_is_centred_like_dense() {
    let (h, y) = orthogonal();
    let rows = to_sparse(&((h + 1.0) / 2.0));
    let narrow = rows.map(|&x| x as f32).to_other_types::<u32, f32, u64>();
    for x in [Matrix::from(&rows), Matrix::from(&rows.to_csc()), Matrix::from(&narrow)] {
        check(Regression::default(), &Data::new(x, &y), 1.0, &[4.0, -2.0], Some(4.0));
    }
    // A view of some rows does not start at the first stored value.
    let twice = proxfit::sprs::vstack(&[rows.view(), rows.view()]);
    check(
        Regression::default(),
        &Data::new(twice.slice_outer(4..), &y),
        1.0,
        &[4.0, -2.0],
        Some(4.0),
    );
    let twice = proxfit::sprs::hstack(&[rows.view(), rows.view()]);
    check(
        Regression::default(),
        &Data::new(twice.slice_outer(2..), &y),
        1.0,
        &[4.0, -2.0],
        Some(4.0),
    );
}

#[test]
fn a_stale_warm_start() {
    let (h, y) = orthogonal();
    check(
        Regression::default().warm_start(&ANSWER),
        &Data::new(&(h * array![1.0, 0.0]), &y),
        1.0,
        &[2.5, 0.0],
        Some(5.0),
    );
}

#[test]
fn large_long_f32_sums() {
    let (h, y) = orthogonal();
    let x = Array2::from_shape_fn((20_000_000, 2), |(i, k)| h[(i % 4, k)] as f32);
    let y = Array1::from_shape_fn(x.nrows(), |i| y[i % 4] as f32);
    // The first step is the answer to the digits of an f32 sum, and a second round adds as many.
    // Rounds of the usual length would take a minute on a software adapter.
    let data = Data::new(&x, &y);
    for regression in routes(Regression::default().max_iter(2)) {
        let first = regression.fit(&data, 1.0).unwrap();
        assert_close(first.coefficients(), &ANSWER, 1e-3);
        assert_fit(&regression.warm_start(first.coefficients()).fit(&data, 1.0).unwrap(), &ANSWER);
    }
}

#[test]
fn large_extreme_shapes() {
    let x = Array2::from_shape_fn((1_000_000, 1), |(i, _)| [1.0, -1.0][i % 2]);
    for regression in routes(Regression::default()) {
        assert_fit(&regression.fit(&Data::new(&x, &(&x * 3.0)), 1.0).unwrap(), &[2.5]);
    }
    let (x, y) = random_data(1, 10, 70_000);
    let models: Vec<_> = devices(Regression::default())
        .iter()
        .map(|regression| regression.fit(&Data::new(&x, &y), 0.5).unwrap())
        .collect();
    for model in &models {
        // No correlation with the residual passes λ/2, which is the lasso's condition of optimality.
        let correlations = (&y - model.predict(&x).unwrap()).dot(&x) / 10.0;
        assert_close(&[correlations.abs().fold(0.0, |most, &c| c.max(most))], &[0.25], 1e-6);
        assert_same_optimum(model, &models[0]);
    }
}

#[test]
fn small_columns_that_the_penalty_holds_back_do_not_crowd_out_a_large_one() {
    // 2,000 tiny copies of the target correlate with it best, but their coefficients stay small.
    let (x, y) = random_data(31, 40, 1);
    let x =
        Array2::from_shape_fn((40, 2001), |(i, k)| if k == 0 { x[(i, 0)] } else { 1e-6 * y[i] });
    for penalty in
        [Penalty::ridge(), Penalty::bridge(1.5), Penalty::lasso().l1(0.0).lower(-3.0).upper(3.0)]
    {
        for regression in devices(Regression::new(penalty)) {
            let model = regression.fit(&Data::new(&x, &y), 0.1).unwrap();
            assert!(model.converged() && model.coefficients()[0] > 0.5, "{regression:?}");
        }
    }
}
