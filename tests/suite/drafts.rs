//! Paths that a GPU follows by itself: the folds that it scores, its working sets, and the fits that it leaves to the CPU.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use ndarray::{Array1, Array2};
use proxfit::{
    CrossValidation, CvFit, Data, Device, Family, Gpu, Grid, Matrix, Measure, Penalty, Regression,
    UseMoments,
};

use crate::adapter;
use crate::common::*;

const FOLDS: usize = 3;
const LAMBDAS: usize = 12;

fn roomy_gpu() -> Option<Gpu> {
    adapter::open(adapter::options().max_buffer_bytes(1 << 27))
}

/// Cross-validates on the GPU, and compares with exact folds on the CPU. Most fits have to end without a round of the host's.
#[track_caller]
fn assert_scored_on_the_device(regression: &Regression, data: &Data, case: &str) -> Vec<CvFit> {
    let Some(gpu) = roomy_gpu() else { return Vec::new() };
    let grid = Grid::default().count(LAMBDAS).min_ratio(0.05);
    let cv = CrossValidation::default().folds(FOLDS).grid(grid).whole_grid(true);
    let finished = Arc::new(Mutex::new(Vec::new()));
    let counts = finished.clone();
    let on_gpu = regression.clone().gpu(&gpu).progress(move |progress| {
        counts.lock().unwrap().extend((progress.finished > 0).then_some(progress.finished));
        ControlFlow::Continue(())
    });
    let found = on_gpu.cross_validate_each(data, &cv).unwrap();
    let exact = regression.clone().device(Device::Cpu).tol(1e-12).cross_validate_each(data, &cv);
    let finished = finished.lock().unwrap();
    let of_folds = FOLDS * LAMBDAS * data.targets();
    assert!(3 * finished[0] >= 2 * of_folds && finished.is_sorted(), "{case}: {finished:?}");
    for (found, exact) in found.iter().zip(exact.unwrap()) {
        assert!(found.converged(), "{case}");
        for ((own, wanted), error) in found.mean().iter().zip(exact.mean()).zip(exact.std_error()) {
            assert!((own - wanted).abs() <= 0.1 * error, "{case}: {own} for {wanted} ± {error}");
        }
        let models = found.path().models().iter().zip(exact.path().models());
        models.for_each(|(found, exact)| assert_same_optimum(found, exact));
        if found.chosen() == exact.chosen() {
            let [own, wanted] = [found, &exact].map(|fit| fit.held_out_predictors().unwrap());
            assert_close(own, wanted, 0.02);
        }
    }
    found
}

#[test]
fn every_sum_over_rows_is_scored_on_the_device_from_one_upload() {
    let (x, signal) = random_data(50, 240, 70);
    let rng = &mut Rng::with_seed(51);
    let z = (&signal - signal.mean().unwrap()) / signal.std(0.0);
    let (weights, offsets) = (z.mapv(|_| 0.5 + rng.f64()), z.mapv(|_| 0.2 * normal(rng)));
    let amounts = z.mapv(|z| (0.7 * z).exp() * -rng.f64().ln());
    let sparse = to_sparse(&x.mapv(|x| if x > 1.0 { x } else { 0.0 }));
    let cases = [
        (Family::Gaussian, &signal + 100.0, Penalty::lasso().lower(-0.1).upper(1.2)),
        (Family::Huber { delta: None }, &signal + 100.0, Penalty::elastic_net(0.5)),
        (Family::Binomial, z.mapv(|z| f64::from(2.0 * z > normal(rng))), Penalty::lasso()),
        (Family::Multinomial, z.mapv(|z| (z + 1.5).clamp(0.0, 2.0).floor()), Penalty::lasso()),
        (Family::Poisson, amounts.mapv(f64::round), Penalty::lasso().eta(0.5).power(1.5)),
        (Family::Gamma, amounts.clone(), Penalty::lasso().threshold(-2.0, 1.0)),
        (Family::Tweedie { power: 1.4 }, amounts.mapv(f64::floor), Penalty::lasso().lower(0.0)),
    ];
    for (place, (family, y, penalty)) in cases.iter().enumerate() {
        for (form, x) in [Matrix::from(&x), Matrix::from(&sparse)].into_iter().enumerate() {
            let regression = Regression::new(penalty.clone()).family(*family);
            let regression = regression.use_moments(UseMoments::Never).standardize(form == 0);
            let mut data = Data::new(x, y);
            if (place + form) % 2 == 0 && *family != Family::Multinomial {
                data = data.weights(&weights).offsets(&offsets);
            }
            for fit in assert_scored_on_the_device(&regression, &data, &format!("{family} {form}"))
            {
                let counts = fit.model().diagnostics();
                assert_eq!(counts.bytes_uploaded, counts.bytes_resident, "{family}");
            }
        }
    }
}

#[test]
fn each_target_of_huber_has_its_own_delta() {
    let (x, y) = random_data(56, 150, 12);
    let targets = Array2::from_shape_fn((150, 3), |(row, target)| y[row] * [1.0, 5.0, 0.1][target]);
    let regression = Regression::default().family(Family::Huber { delta: None });
    assert_scored_on_the_device(&regression, &Data::new(&x, &targets), "Huber");
}

#[test]
fn a_grid_ends_where_it_does_on_the_cpu_and_any_measure_agrees() {
    let (x, signal) = random_data(57, 100, 150);
    let classes = signal.mapv(|y| f64::from(y > signal.mean().unwrap()));
    for measure in [Measure::Deviance, Measure::Auc] {
        let cv = CrossValidation::default().folds(3).measure(measure).keep_path(false);
        let cv = cv.grid(Grid::default().count(40).min_ratio(1e-3));
        let fit = |own: &Regression| own.cross_validate(&Data::new(&x, &classes), &cv).unwrap();
        let fits =
            Vec::from_iter(devices(Regression::default().family(Family::Binomial)).iter().map(fit));
        let (exact, found) = (&fits[0], &fits[fits.len() - 1]);
        assert!(found.converged() && found.lambdas().len().abs_diff(exact.lambdas().len()) <= 4);
        let [own, wanted] = [found, exact].map(|each| exact.mean()[each.chosen()]);
        assert!((own - wanted).abs() <= 0.1 * exact.std_error()[exact.chosen()], "{measure:?}");
    }
}

/// The buffers hold the matrix, and the vectors of some strands but not of all that would fill a tile.
#[test]
fn a_device_that_runs_short_of_memory_after_the_upload_still_scores_the_folds() {
    let (x, signal) = random_data(58, 500, 3);
    let classes = signal.mapv(|y| f64::from(y > signal.mean().unwrap()));
    let cv = CrossValidation::default().folds(5).grid(Grid::default().count(6).min_ratio(0.05));
    let regression = Regression::default().family(Family::Binomial);
    let exact = regression.cross_validate(&Data::new(&x, &classes), &cv).unwrap();
    for bytes in [14_000, 20_000, 30_000] {
        let Some(gpu) = adapter::open(adapter::options().max_buffer_bytes(bytes)) else { return };
        let found = regression.clone().gpu(&gpu).cross_validate(&Data::new(&x, &classes), &cv);
        assert_close(found.unwrap().mean(), exact.mean(), 1e-3);
    }
}

#[test]
fn tall_squares_are_scored_on_gram_matrices_from_the_host_or_from_the_device() {
    let (x, y) = random_data(52, 2000, 80);
    let noise = random_data(53, 2000, 3).0;
    let targets = Array2::from_shape_fn((2000, 3), |at| y[at.0] + 3.0 * at.1 as f64 * noise[at]);
    for use_moments in [UseMoments::Always, UseMoments::Never] {
        for has_intercept in [true, false] {
            let regression =
                Regression::default().use_moments(use_moments).fit_intercept(has_intercept);
            let case = format!("{use_moments:?} {has_intercept}");
            assert_scored_on_the_device(&regression, &Data::new(&x, &targets), &case);
        }
    }
}

#[test]
fn large_the_kernels_choose_working_sets_so_that_a_step_takes_one_product() {
    let (x, signal) = random_data(54, 150, 2500);
    let classes = signal.mapv(|y| f64::from(y > signal.mean().unwrap()));
    for (family, y, penalty) in [
        (Family::Gaussian, &signal, Penalty::lasso()),
        (Family::Gaussian, &signal, Penalty::lasso().eta(0.05).power(1.5)),
        (Family::Binomial, &classes, Penalty::elastic_net(0.9)),
    ] {
        let regression = Regression::new(penalty).family(family).standardize(true);
        let Some(gpu) = roomy_gpu() else { return };
        let (data, grid) = (Data::new(&x, y), Grid::default().count(30).min_ratio(0.1));
        let path = regression.clone().gpu(&gpu).tol(1e-5).path(&data, &grid).unwrap();
        let exact = regression.path(&data, &grid).unwrap();
        path.models().iter().zip(exact.models()).for_each(|(a, b)| assert_same_optimum(a, b));
        let slowest = path.models().iter().map(|model| model.iterations()).max().unwrap() as u64;
        let counts = path.models()[0].diagnostics();
        assert!(counts.iterations < slowest, "{family}: {slowest} iterations, {counts:?}");
    }
}

#[test]
fn row_weights_that_span_many_orders_converge() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let x = Array2::from_shape_simple_fn((30, 40), || normal(rng));
        let y =
            Array1::from_shape_fn(30, |row| (6.0 * x[(row, 0)] + 3.6 * x[(row, 1)]).exp().round());
        let regressions = devices(Regression::default().family(Family::Poisson));
        let models =
            Vec::from_iter(regressions.iter().map(|own| own.fit(&Data::new(&x, &y), 1.0).unwrap()));
        models.iter().for_each(|model| assert_same_optimum(model, &models[0]));
    }
}

#[test]
fn free_columns_that_agree_to_three_digits_converge_beside_groups() {
    let rng = &mut Rng::with_seed(55);
    let mut x = Array2::from_shape_simple_fn((60, 10), || normal(rng));
    for k in 1..5 {
        let twin = x.column(0).mapv(|x| x + 1e-3 * normal(rng));
        x.column_mut(k).assign(&twin);
    }
    let signal = (&x.column(0) + &x.column(6)).mapv(|z| 0.7 * z + normal(rng));
    let groups = [(vec![5, 6, 7], 1.0), (vec![8, 9], 1.0)];
    let penalty = with_groups(Penalty::lasso().threshold(0.0, 0.0), &groups, false);
    let classes = signal.mapv(|z| f64::from(z > 0.0));
    for (family, y) in [(Family::Gaussian, &signal), (Family::Binomial, &classes)] {
        let regressions = devices(Regression::new(penalty.clone()).family(family));
        let models =
            Vec::from_iter(regressions.iter().map(|own| own.fit(&Data::new(&x, y), 0.05).unwrap()));
        models.iter().for_each(|model| assert_same_optimum(model, &models[0]));
    }
}
