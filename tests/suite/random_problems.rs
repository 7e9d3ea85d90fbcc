//! Solvers, devices and storages against each other, on random priors and awkward shapes.

use ndarray::{Array1, Array2, ShapeBuilder};
use proxfit::{Data, Device, Grid, Matrix, Penalty, Regression, Solver, UseMoments};

use crate::common::*;

#[test]
fn all_routes_agree_on_random_priors() {
    let mut rng = fastrand::Rng::with_seed(5);
    for seed in 0..24 {
        let (rows, features) = (rng.usize(2..90), rng.usize(1..130));
        let (x, y) = random_data(seed, rows, features);
        let x = x.mapv(|x| if x > 1.5 { x } else { 0.0 });
        let (sparse, weights) = (to_sparse(&x), Array1::from_shape_fn(rows, |_| rng.f64()));
        let regression = Regression::new(random_penalty(&mut rng, features))
            .fit_intercept(rng.bool())
            .standardize(rng.bool());
        let lambda = 10f64.powf(-2.0 * rng.f64());
        let reference = regression.fit(&Data::new(&x, &y).weights(&weights), lambda).unwrap();
        for x in [Matrix::from(&x), Matrix::from(&sparse)] {
            for route in routes(regression.clone().solver(Solver::Accelerated))
                .into_iter()
                .chain([regression.clone()])
            {
                assert_same_optimum(
                    &route.fit(&Data::new(x.clone(), &y).weights(&weights), lambda).unwrap(),
                    &reference,
                );
            }
        }
    }
}

/// Narrow bumps on a fine grid: neighbouring columns are all but equal.
fn bumps(rows: usize, features: usize) -> (Array2<f64>, Array1<f64>) {
    let at = |i: usize| i as f64 / rows as f64;
    let x = Array2::from_shape_fn((rows, features), |(i, k)| {
        (-(at(i) - k as f64 / features as f64).powi(2) / 0.02).exp()
    });
    let mut rng = fastrand::Rng::with_seed(6);
    (x, Array1::from_shape_fn(rows, |i| (9.0 * at(i)).sin() + 0.1 * normal(&mut rng)))
}

#[test]
fn collinear_columns_do_not_stall_a_path() {
    let (x, y) = bumps(70, 200);
    let penalties = [
        Penalty::lasso(),
        Penalty::elastic_net(0.9).lower(0.0).upper(0.05),
        Penalty::bridge(1.1),
        Penalty::lasso().lower(-0.5).upper(0.5),
    ];
    for penalty in penalties {
        let path = Regression::new(penalty)
            .max_iter(3000)
            .path(&Data::new(&x, &y), &Grid::default().min_ratio(1e-5).count(40))
            .unwrap();
        assert!(
            path.converged(),
            "{:?}",
            path.models()
                .iter()
                .map(|model| (model.status(), model.iterations()))
                .collect::<Vec<_>>()
        );
    }
}

#[test]
fn large_sparse_working_sets_agree_with_dense_ones() {
    let mut rng = fastrand::Rng::with_seed(8);
    let x = Array2::from_shape_fn((700, 1500), |_| {
        if rng.f64() < 0.01 { normal(&mut rng) + 0.5 } else { 0.0 }
    });
    let (y, weights) = (
        Array1::from_shape_fn(700, |_| normal(&mut rng)),
        Array1::from_shape_fn(700, |_| rng.f64()),
    );
    let grid = Grid::default().count(20).min_ratio(0.03);
    for regression in [
        Regression::default(),
        Regression::new(Penalty::lasso().eta(0.3).power(1.5))
            .standardize(true)
            .fit_intercept(false),
    ] {
        for weights in [weights.clone(), Array1::ones(700)] {
            let dense = regression.path(&Data::new(&x, &y).weights(&weights), &grid).unwrap();
            let sparse =
                regression.path(&Data::new(&to_sparse(&x), &y).weights(&weights), &grid).unwrap();
            dense
                .models()
                .iter()
                .zip(sparse.models())
                .for_each(|(dense, sparse)| assert_same_optimum(dense, sparse));
        }
    }
}

#[test]
fn memory_orders_and_element_types_agree_on_matrices_of_many_tiles() {
    for (rows, features) in [(2501, 67), (131, 1203)] {
        let (x, y) = random_data(9, rows, features);
        let single = x.mapv(|x| x as f32);
        let double = single.mapv(f64::from);
        let fortran = Array2::from_shape_fn((rows, features).f(), |index| double[index]);
        let grid = Grid::default().count(21).min_ratio(0.02);
        let reference = Regression::default()
            .use_moments(UseMoments::Always)
            .path(&Data::new(&double, &y), &grid)
            .unwrap();
        for x in [Matrix::from(&single), Matrix::from(&double), Matrix::from(&fortran)] {
            for gram in [UseMoments::Never, UseMoments::Always] {
                let path = Regression::default()
                    .use_moments(gram)
                    .path(&Data::new(x.clone(), &y), &grid)
                    .unwrap();
                path.models()
                    .iter()
                    .zip(reference.models())
                    .for_each(|(a, b)| assert_same_optimum(a, b));
            }
            let last = &reference.models()[20];
            assert_close(
                &last.predict(x).unwrap(),
                &(double.dot(&last.coefficients()) + last.intercept()),
                1e-12,
            );
        }
    }
}

#[test]
fn results_are_the_same_on_every_run_and_number_of_threads() {
    for (rows, features) in [(3000, 300), (150, 2500)] {
        let (x, y) = random_data(10, rows, features);
        let sparse = to_sparse(&x.mapv(|x| if x > 3.0 { x } else { 0.0 }));
        for x in [Matrix::from(&x), Matrix::from(&sparse)] {
            let run = |threads: usize| {
                let regression = Regression::default().device(Device::Cpu).threads(threads);
                regression.path(&Data::new(x.clone(), &y), &Grid::default().count(20)).unwrap()
            };
            let first = run(1);
            assert!([2, 2, 5].into_iter().all(|threads| run(threads) == first));
        }
    }
}
