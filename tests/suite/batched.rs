//! Large problems, which the CPU solves or checks in fewer bits, with several values of `λ` at a time.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use proxfit::ndarray::{Array1, Array2, s};
use proxfit::sprs::CsMat;
use proxfit::{
    CrossValidation, Data, Device, Family, Grid, Groups, Model, Penalty, Regression, UseMoments,
};

/// `λ·(l1·|u| + eta·|u|^power)` within `±bound`.
#[derive(Clone, Copy)]
struct Prior {
    l1: f64,
    eta: f64,
    power: f64,
    bound: f64,
}

/// The largest distance of a slope of the loss from the penalty's subgradients, which is 0 at the optimum alone.
fn violation(x: &Array2<f64>, y: &Array1<f64>, model: &Model, prior: Prior) -> f64 {
    let residuals = y - x.dot(&model.coefficients()) - model.intercept();
    let slopes = x.t().dot(&residuals) * (2.0 / y.len() as f64) / model.lambda();
    let distance = |(&u, &slope): (&f64, &f64)| {
        let of_penalty = prior.l1 + prior.eta * prior.power * u.abs().powf(prior.power - 1.0);
        let excess = if u == 0.0 { slope.abs() } else { slope * u.signum() } - of_penalty;
        match u.abs() {
            0.0 => excess.max(0.0),
            size if size == prior.bound => (-excess).max(0.0),
            _ => excess.abs(),
        }
    };
    model.coefficients().iter().zip(&slopes).map(distance).fold(residuals.sum().abs(), f64::max)
}

#[test]
fn large_paths_meet_the_conditions_of_an_optimum_on_dense_and_sparse_columns_with_means() {
    let mut rng = fastrand::Rng::with_seed(4);
    let x = Array2::from_shape_simple_fn((530, 1100), || {
        if rng.f64() < 0.1 { 3.0 * rng.f64() } else { 0.0 }
    });
    let y = x.dot(&Array1::from_shape_simple_fn(1100, || rng.f64() - 0.5));
    let sparse = CsMat::csc_from_dense(x.view(), 0.0);
    for prior in [
        Prior { l1: 1.0, eta: 0.0, power: 2.0, bound: f64::INFINITY },
        Prior { l1: 0.5, eta: 1.0, power: 2.0, bound: 0.2 },
        Prior { l1: 0.0, eta: 1.0, power: 1.5, bound: f64::INFINITY },
        Prior { l1: 0.3, eta: 1.0, power: 1.7, bound: 0.2 },
    ] {
        let penalty = Penalty::lasso().l1(prior.l1).eta(prior.eta).power(prior.power);
        let regression = Regression::new(penalty.lower(-prior.bound).upper(prior.bound))
            .device(Device::Cpu)
            .tol(1e-11);
        let grid = Grid::of((0..10).map(|step| 0.3 * 0.8_f64.powi(step)));
        for data in [Data::new(&x, &y), Data::new(&sparse, &y)] {
            let path = regression.path(&data, &grid).unwrap();
            assert!(path.models()[9].coefficients().iter().filter(|&&u| u != 0.0).count() > 300);
            for model in path.models() {
                assert!(model.converged() && violation(&x, &y, model, prior) < 1e-3);
            }
        }
    }
}

#[test]
fn large_batches_of_targets_meet_them_too() {
    let mut rng = fastrand::Rng::with_seed(5);
    let x = Array2::from_shape_simple_fn((700, 900), || rng.f64());
    let y = Array2::from_shape_simple_fn((700, 20), || rng.f64());
    let models = Regression::default()
        .device(Device::Cpu)
        .tol(1e-11)
        .fit_each(&Data::new(&x, &y), 0.005)
        .unwrap();
    let lasso = Prior { l1: 1.0, eta: 0.0, power: 2.0, bound: f64::INFINITY };
    for (model, y) in models.iter().zip(y.columns()) {
        assert!(model.coefficients().iter().filter(|&&u| u != 0.0).count() > 150);
        assert!(model.converged() && violation(&x, &y.to_owned(), model, lasso) < 1e-3);
    }
}

fn scattered(rng: &mut fastrand::Rng) -> Array2<f64> {
    Array2::from_shape_simple_fn(
        (400, 600),
        || if rng.f64() < 0.05 { rng.f64() - 0.5 } else { 0.0 },
    )
}

#[test]
fn large_means_in_one_fold_of_sparse_columns_give_the_errors_of_dense_ones() {
    let mut rng = fastrand::Rng::with_seed(6);
    let mut x = scattered(&mut rng);
    // Like times with one missing, which only the fold that holds out the first row sees as nearly constant.
    x.slice_mut(s![1.., ..20]).mapv_inplace(|_| 1e6 + rng.f64());
    let (y, sparse) =
        (Array1::from_shape_simple_fn(400, || rng.f64()), CsMat::csc_from_dense(x.view(), 0.0));
    let regression =
        Regression::new(Penalty::bridge(1.5)).standardize(true).device(Device::Cpu).max_iter(1000);
    let cv = CrossValidation::default().folds(3).grid(Grid::of([10.0, 1.0]));
    let [dense, sparse] = [Data::new(&x, &y), Data::new(&sparse, &y)]
        .map(|data| regression.cross_validate(&data, &cv).unwrap());
    assert!(dense.converged() && sparse.converged());
    approx::assert_relative_eq!(dense.mean(), sparse.mean(), max_relative = 1e-2);
}

#[test]
fn large_joint_paths_reach_an_exact_fit_at_no_penalty() {
    let mut rng = fastrand::Rng::with_seed(7);
    let x = CsMat::csc_from_dense(scattered(&mut rng).view(), 0.0);
    let y = Array2::from_shape_simple_fn((400, 3), || rng.f64());
    let regression =
        Regression::new(Penalty::group_lasso(Groups::default().joint(true))).device(Device::Cpu);
    for path in regression.path_each(&Data::new(&x, &y), &Grid::of([0.005, 0.002, 0.0])).unwrap() {
        assert!(path.converged() && path.models()[2].objective() < 1e-8);
    }
}

#[test]
fn large_fits_are_the_same_on_any_number_of_threads() {
    let mut rng = fastrand::Rng::with_seed(8);
    let x = Array2::from_shape_simple_fn((1000, 900), || rng.f64());
    let y = Array1::from_shape_simple_fn(1000, || rng.f64());
    for moments in [UseMoments::Always, UseMoments::Never] {
        let regression = Regression::default().use_moments(moments).device(Device::Cpu);
        let [one, three] = [1, 3].map(|threads| {
            regression.clone().threads(threads).fit(&Data::new(&x, &y), 3e-4).unwrap()
        });
        assert_eq!(one.coefficients(), three.coefficients());
    }
}

#[test]
fn wide_paths_with_gradients_in_16_bits_meet_them_in_either_order_and_for_several_targets() {
    let mut rng = fastrand::Rng::with_seed(9);
    let by_row = Array2::from_shape_fn((91, 3001), |(_, k)| k as f64 % 7.0 + rng.f64());
    let by_column = by_row.t().as_standard_layout().into_owned().reversed_axes();
    let y = Array2::from_shape_simple_fn((91, 8), || rng.f64());
    let grid = Grid::of((0..40).map(|step| 0.06 * 0.93_f64.powi(step)));
    for (x, targets, bound) in
        [(&by_row, 1, f64::INFINITY), (&by_column, 1, 0.05), (&by_column, 8, 0.2)]
    {
        let (y, prior) =
            (y.slice(s![.., ..targets]), Prior { l1: 1.0, eta: 0.0, power: 2.0, bound });
        let regression = Regression::new(Penalty::lasso().lower(-bound).upper(bound))
            .device(Device::Cpu)
            .tol(1e-10);
        let [one, three] = [1, 3].map(|threads| {
            regression.clone().threads(threads).path_each(&Data::new(x, y), &grid).unwrap()
        });
        for ((path, again), y) in one.iter().zip(&three).zip(y.columns()) {
            // These nonzeros are also enough to make two threads share the rounds of a lone path.
            assert!(path.models()[30].coefficients().iter().filter(|&&u| u != 0.0).count() > 50);
            for (model, again) in path.models().iter().zip(again.models()) {
                assert!(model.converged() && violation(x, &y.to_owned(), model, prior) < 1e-6);
                assert_eq!(model.coefficients(), again.coefficients());
            }
        }
    }
}

#[test]
fn powers_on_wide_correlated_columns_take_few_iterations() {
    let mut rng = fastrand::Rng::with_seed(10);
    let shared = Array2::from_shape_simple_fn((100, 1), || 2.0 * rng.f64());
    let x = Array2::from_shape_simple_fn((100, 1000), || rng.f64()) + shared;
    let y = x.slice(s![.., ..10]).dot(&Array1::from_shape_simple_fn(10, || rng.f64() - 0.5));
    let grid = Grid::of((0..40).map(|step| 0.85_f64.powi(step)));
    for power in [1.9, 1.5, 1.1] {
        let regression = Regression::new(Penalty::bridge(power)).device(Device::Cpu).tol(1e-12);
        let prior = Prior { l1: 0.0, eta: 1.0, power, bound: f64::INFINITY };
        for model in regression.path(&Data::new(&x, &y), &grid).unwrap().models() {
            assert!(
                model.converged() && model.iterations() < 1000,
                "{power}: {}",
                model.iterations()
            );
            // The slope of a power near 1 is too steep near 0 to be compared.
            assert!(power < 1.5 || violation(&x, &y, model, prior) < 1e-2);
        }
    }
}

/// Most words are in one message, so many columns are equal, and the classes are separated.
#[test]
fn a_coarse_logistic_path_on_rare_words_takes_few_iterations() {
    let mut rng = fastrand::Rng::with_seed(11);
    let (mut x, mut y) = (Array2::zeros((500, 4000)), Array1::zeros(500));
    for (row, y) in y.iter_mut().enumerate() {
        *y = f64::from(row % 4 == 0);
        for _ in 0..12 {
            let word = 4000_f64.powf(rng.f64()) as usize - 1;
            x[(row, if *y > 0.0 && rng.usize(..3) == 0 { 3999 - word } else { word })] += 1.0;
        }
    }
    let sparse = CsMat::csc_from_dense(x.view(), 0.0);
    let regression =
        Regression::default().family(Family::Binomial).standardize(false).device(Device::Cpu);
    let grid = Grid::of((0..7).map(|step| 0.1 / 8_f64.powi(step)));
    for model in regression.path(&Data::new(&sparse, &y), &grid).unwrap().models() {
        assert!(model.converged() && model.iterations() < 3000, "{}", model.iterations());
        let slopes = x.t().dot(&(&y - model.predict(&x).unwrap())) / (250.0 * model.lambda());
        let is_optimal = |(slope, &u): (&f64, &f64)| {
            if u == 0.0 { slope.abs() < 1.01 } else { (slope - u.signum()).abs() * u.abs() < 0.01 }
        };
        assert!(slopes.iter().zip(model.coefficients()).all(is_optimal));
    }
}

/// With this many coefficients a ridge's steps are judged by a formula of their own.
#[test]
fn a_wide_logistic_ridge_with_bounds_meets_the_conditions_of_an_optimum() {
    let mut rng = fastrand::Rng::with_seed(12);
    let x = Array2::from_shape_simple_fn((200, 6000), || f64::from(rng.f64() < 0.02));
    let (y, sparse) =
        (x.column(0).mapv(|_| f64::from(rng.bool())), CsMat::csc_from_dense(x.view(), 0.0));
    let regression = Regression::new(Penalty::bridge(2.0).upper(0.05)).family(Family::Binomial);
    let regression = regression.standardize(false).device(Device::Cpu).tol(1e-11);
    let model = regression.fit(&Data::new(&sparse, &y), 0.01).unwrap();
    let unbounded = x.t().dot(&(&y - model.predict(&x).unwrap())) / (200.0 * 0.01);
    assert!(model.converged() && model.iterations() < 300);
    assert!(
        (unbounded.mapv(|u| u.min(0.05)) - model.coefficients()).iter().all(|e| e.abs() < 1e-4)
    );
}

/// A rough solve on such columns can end uphill, and no shorter step then helps.
#[test]
fn a_gamma_path_on_nearly_equal_columns_takes_few_rounds() {
    let mut rng = fastrand::Rng::with_seed(13);
    let shared = Array2::from_shape_simple_fn((70, 1), || 4.0 * rng.f64());
    let x = Array2::from_shape_simple_fn((70, 4000), || rng.f64()) + shared;
    let y = x.column(0).mapv(|x| (0.5 * x + rng.f64()).exp());
    let rounds = Arc::new(AtomicUsize::new(0));
    let counter = rounds.clone();
    let regression = Regression::new(Penalty::lasso().eta(0.5)).family(Family::Gamma);
    let regression = regression.device(Device::Cpu).progress(move |_| {
        counter.fetch_add(1, Relaxed);
        ControlFlow::Continue(())
    });
    let grid = Grid::default().count(26).min_ratio(0.2);
    assert!(regression.path(&Data::new(&x, &y), &grid).unwrap().converged());
    assert!(rounds.load(Relaxed) < 200, "{rounds:?}");
}
