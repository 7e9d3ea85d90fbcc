//! What only the GPU has: its counted limits, its handle and its faults.

use std::ops::ControlFlow;

use ndarray::{Array1, Array2};
use proxfit::{
    CrossValidation, Data, DeviceKind, Error, GpuError, GpuOptions, Grid, KernelShape, Matrix,
    Model, Penalty, Regression, Solver, UseMoments,
};

use crate::adapter;
use crate::common::*;

#[track_caller]
fn assert_within_the_counted_limits(model: &Model, rows: usize, features: usize) {
    let counts = model.diagnostics();
    assert_eq!(model.device().kind, DeviceKind::Gpu);
    assert_eq!(counts.iterations, model.iterations() as u64);
    assert_eq!(
        counts.bytes_resident,
        (4 * rows.next_multiple_of(4) * features.next_multiple_of(4)) as u64
    );
    // An iteration reads the rows twice, and fewer than half of those that were run were in vain.
    assert!(counts.bytes_read <= 2 * 2 * counts.iterations * counts.bytes_resident, "{counts:?}");
}

#[test]
fn the_counted_limits_hold() {
    let Some(gpu) = adapter::shared() else { return };
    let (x, y) = random_data(30, 203, 41);
    for solver in [Solver::Accelerated, Solver::ForwardBackward] {
        let model =
            Regression::default().gpu(&gpu).solver(solver).fit(&Data::new(&x, &y), 0.01).unwrap();
        let counts = model.diagnostics();
        assert!(model.converged() && counts.dispatches <= 6 * counts.iterations, "{counts:?}");
        // The upload is confirmed, and a round takes two answers at most.
        assert!(counts.read_backs <= 1 + 2 * (1 + counts.iterations / 32), "{counts:?}");
        assert_within_the_counted_limits(&model, 203, 41);
    }
}

#[test]
fn large_a_matrix_over_128_mib_spans_buffers() {
    let Some(gpu) = adapter::open(GpuOptions::default().webgpu_limits(true)) else { return };
    let mut rng = fastrand::Rng::with_seed(31);
    let x = Array2::from_shape_simple_fn((570_001, 61), || rng.f32() - 0.5);
    let y = x.dot(&Array1::from_shape_fn(61, |k| k as f32 - 30.0));
    let regression = Regression::default().use_moments(UseMoments::Never);
    let model = regression.clone().gpu(&gpu).fit(&Data::new(&x, &y), 1.0).unwrap();
    assert!(model.diagnostics().bytes_resident > 128 << 20 && model.diagnostics().buffers == 2);
    assert_within_the_counted_limits(&model, 570_001, 61);
    assert_same_optimum(&model, &regression.fit(&Data::new(&x, &y), 1.0).unwrap());
}

#[test]
fn each_shape_solves_batches_in_tiny_buffers() {
    let (x, y) = random_data(32, 501, 45);
    let sparse = to_sparse(&x.mapv(|x| if x > 1.0 { x } else { 0.0 }));
    let regression = Regression::new(Penalty::lasso().eta(0.1).power(1.3))
        .standardize(true)
        .use_moments(UseMoments::Never);
    let cv = CrossValidation::default().folds(3).grid(Grid::of([1.0, 0.3]));
    for shape in [KernelShape::Hardware, KernelShape::Software] {
        let Some(gpu) = adapter::open(
            GpuOptions::default().shape(shape).webgpu_limits(true).max_buffer_bytes(10_000),
        ) else {
            return;
        };
        for x in [Matrix::from(&x), Matrix::from(&sparse)] {
            let data = Data::new(x, &y);
            let (found, expected) = (
                regression.clone().gpu(&gpu).cross_validate(&data, &cv).unwrap(),
                regression.cross_validate(&data, &cv).unwrap(),
            );
            assert!(found.converged() && found.model().diagnostics().buffers > 8);
            assert_close(found.mean(), expected.mean(), 1e-4);
            assert_same_optimum(found.model(), expected.model());
        }
    }
}

#[test]
fn targets_share_each_read_of_the_matrix() {
    let Some(gpu) = adapter::open(GpuOptions::default()) else { return };
    let (x, _) = random_data(33, 100, 30);
    let targets = random_data(34, 100, 32).0;
    let models = Regression::default()
        .gpu(&gpu)
        .use_moments(UseMoments::Never)
        .fit_each(&Data::new(&x, &targets), 0.05)
        .unwrap();
    assert!(models.iter().all(Model::converged));
    let slowest = models.iter().map(Model::iterations).max().unwrap() as u64;
    assert!((slowest..2 * slowest).contains(&models[0].diagnostics().iterations));
}

#[test]
fn thousands_of_small_fits_take_a_few_dispatches() {
    let Some(gpu) = adapter::open(GpuOptions::default().shape(KernelShape::Hardware)) else {
        return;
    };
    let (x, targets) = (random_data(37, 40, 6).0, random_data(38, 40, 5000).0);
    let regression = Regression::new(Penalty::lasso().lower(0.0).upper(0.2));
    let data = Data::new(&x, &targets);
    let models = regression.clone().gpu(&gpu).fit_each(&data, 0.05).unwrap();
    assert!(models[0].diagnostics().dispatches <= 30, "{:?}", models[0].diagnostics());
    for (found, expected) in models.iter().zip(regression.fit_each(&data, 0.05).unwrap()) {
        assert_same_optimum(found, &expected);
    }
}

/// Each target has five features of its own.
fn scattered_targets(rows: usize, columns: usize, targets: usize) -> (Array2<f64>, Array2<f64>) {
    let mut rng = fastrand::Rng::with_seed(39);
    let x = Array2::from_shape_simple_fn((rows, columns), || rng.f64() - 0.5);
    let y =
        x.dot(&Array2::from_shape_fn((columns, targets), |(k, target)| f64::from(k / 5 == target)));
    (x, y)
}

#[test]
fn targets_with_different_features_cost_no_more_together_than_apart() {
    let Some(gpu) = adapter::open(GpuOptions::default().shape(KernelShape::Hardware)) else {
        return;
    };
    let (x, y) = scattered_targets(200, 1200, 16);
    let regression = Regression::default().gpu(&gpu);
    let flops = |models: Vec<Model>| {
        assert!(models.iter().all(Model::converged));
        models[0].diagnostics().flops
    };
    let apart =
        |target| flops(regression.fit_each(&Data::new(&x, y.column(target)), 0.05).unwrap());
    let together = flops(regression.fit_each(&Data::new(&x, &y), 0.05).unwrap());
    assert!(together <= 2 * (0..16).map(apart).sum::<u64>());
}

#[test]
fn sparse_targets_with_different_features_share_their_dispatches() {
    let Some(gpu) = adapter::open(GpuOptions::default()) else { return };
    let (x, y) = scattered_targets(200, 600, 40);
    let sparse = to_sparse(&x.mapv(|x| if x.abs() > 0.45 { x } else { 0.0 }));
    let models = Regression::default().gpu(&gpu).fit_each(&Data::new(&sparse, &y), 0.02).unwrap();
    let slowest = models.iter().map(Model::iterations).max().unwrap() as u64;
    assert!(
        models.iter().all(Model::converged) && models[0].diagnostics().iterations <= 2 * slowest
    );
}

#[test]
fn a_matrix_larger_than_the_device_works_while_its_working_sets_fit() {
    const MEMORY: u64 = 200_000;
    let Some(gpu) = adapter::open(GpuOptions::default().max_matrix_bytes(MEMORY)) else { return };
    // The matrix takes 2.4 MB, and the working sets of all the targets do not fit together.
    let (x, y) = scattered_targets(200, 3000, 12);
    let sparse = to_sparse(&x.mapv(|x| if x.abs() > 0.35 { x } else { 0.0 }));
    for x in [Matrix::from(&x), Matrix::from(&sparse)] {
        let (data, grid) = (Data::new(x, &y), Grid::of([0.1, 0.06]));
        let found = Regression::default().gpu(&gpu).path_each(&data, &grid).unwrap();
        for (found, expected) in
            found.iter().zip(Regression::default().path_each(&data, &grid).unwrap())
        {
            let last = &found.models()[1];
            assert!(
                last.device().kind == DeviceKind::Gpu
                    && last.diagnostics().bytes_resident <= MEMORY
            );
            assert_same_optimum(last, &expected.models()[1]);
        }
    }
}

#[test]
fn large_paths_agree_with_the_cpu() {
    let Some(gpu) = adapter::open(GpuOptions::default().max_buffer_bytes(1 << 20)) else { return };
    let (x, y) = random_data(40, 330, 420);
    let cv = CrossValidation::default().folds(2).grid(Grid::default().count(10).min_ratio(0.02));
    for (penalty, use_moments) in [
        (Penalty::elastic_net(0.1), UseMoments::Never),
        (Penalty::lasso().eta(3.0).power(1.7), UseMoments::Always),
    ] {
        let regression = Regression::new(penalty).use_moments(use_moments).tol(1e-7);
        let found = regression.clone().gpu(&gpu).cross_validate(&Data::new(&x, &y), &cv).unwrap();
        let expected = regression.cross_validate(&Data::new(&x, &y), &cv).unwrap();
        assert!(found.converged());
        assert_close(found.mean(), expected.mean(), 1e-3);
        for (found, expected) in found.path().models().iter().zip(expected.path().models()) {
            assert!((found.objective() - expected.objective()).abs() <= 1e-7 * found.null_loss());
        }
    }
}

#[test]
fn the_handle_keeps_the_matrix_only_while_it_is_the_same() {
    let Some(gpu) = adapter::open(adapter::options()) else { return };
    let (mut x, y) = random_data(35, 50, 9);
    let regression = Regression::default().gpu(&gpu);
    let uploaded = |x: &Array2<f64>, lambda: f64| {
        let model = regression.fit(&Data::new(x, &y), lambda).unwrap();
        assert_same_optimum(&model, &Regression::default().fit(&Data::new(x, &y), lambda).unwrap());
        model.diagnostics().bytes_uploaded > 0
    };
    assert!(uploaded(&x, 1.0) && !uploaded(&x, 0.1));
    x[(49, 8)] += 1.0;
    assert!(uploaded(&x, 0.1));
}

#[test]
fn a_matrix_that_is_too_large_is_an_error() {
    let (x, y) = random_data(36, 3000, 8);
    for options in
        [GpuOptions::default().max_matrix_bytes(1000), GpuOptions::default().max_buffer_bytes(4096)]
    {
        let Some(gpu) = adapter::open(options) else { return };
        for x in [Matrix::from(&x), Matrix::from(&to_sparse(&x))] {
            let outcome = Regression::default().gpu(&gpu).fit(&Data::new(x, &y), 1.0);
            assert!(matches!(outcome, Err(Error::Gpu(GpuError::TooLarge(_)))), "{outcome:?}");
        }
    }
}

#[test]
fn a_device_that_is_lost_in_mid_solve_is_an_error() {
    let Some(gpu) = adapter::open(adapter::options()) else { return };
    let (x, y) = diabetes();
    let regression = Regression::default().gpu(&gpu).progress(move |progress| {
        if progress.iterations > 0 {
            gpu.destroy();
        }
        ControlFlow::Continue(())
    });
    assert!(matches!(
        regression.fit(&Data::new(&x, &y), 0.01),
        Err(Error::Gpu(GpuError::DeviceLost(_)))
    ));
}
