//! Infinite dictionaries, against finite ones that are longer than the truncation.

use std::f64::consts::{PI, SQRT_2, TAU};

use ndarray::{Array1, Array2, Axis};
use proxfit::{
    Convex, CrossValidation, Data, Device, Dictionary, Grid, Model, Penalty, Regression, Status,
    UseMoments,
};

use crate::common::*;

type Family = (fn(f64) -> Dictionary, fn(usize) -> Dictionary);

const FAMILIES: [Family; 2] = [
    (Dictionary::infinite_fourier, Dictionary::fourier),
    (Dictionary::infinite_haar, Dictionary::haar),
];

/// A jump and a wave in the first input. Any second input has few values.
fn sample(seed: u64, rows: usize, inputs: usize) -> (Array2<f64>, Array1<f64>) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let x = Array2::from_shape_fn((rows, inputs), |(_, k)| {
        if k == 0 { rng.f64() } else { f64::from(rng.u8(..4)) }
    });
    let f = |row: ndarray::ArrayView1<f64>| {
        f64::from(row[0] > 0.4) + (9.0 * row[0]).sin() + 0.3 * row.sum()
    };
    let y = x.map_axis(Axis(1), f).mapv(|y| y + 0.3 * normal(&mut rng));
    (x, y)
}

/// Checks that a truncation four times longer gains no more than the gap, and returns what it gains.
#[track_caller]
fn gain_of_longer(model: &Model, regression: &Regression, finite: Dictionary, data: &Data) -> f64 {
    let longer = regression.clone().device(Device::Cpu).dictionary(finite).tol(1e-12);
    let longer = longer.fit(data, model.lambda()).unwrap();
    let gain = model.objective() - longer.objective();
    assert!(longer.converged(), "{regression:?}: {:?}", longer.status());
    assert!(gain <= model.gap().unwrap(), "{gain} for {:?}", model.gap());
    gain
}

#[test]
fn a_truncation_four_times_longer_gains_no_more_than_the_gap() {
    let free = |name: &str| Penalty::lasso().except(name, Penalty::lasso().l1(0.0));
    let (x, y) = sample(1, 50, 1);
    let weights = Array1::from_shape_fn(50, |row| (row % 4) as f64);
    let data = Data::new(&x, &y).weights(&weights);
    for ((infinite, finite), first) in FAMILIES.into_iter().zip(["sin1(x0)", "haar0.0(x0)"]) {
        let mut largest_share = 0.0_f64;
        for (penalty, decay, tol) in [
            (Penalty::lasso(), 1.0, 1e-9),
            (Penalty::lasso().lower(0.0).upper(0.3), 1.0, 1e-9),
            (Penalty::elastic_net(0.2), 1.0, 1e-9),
            (free(first), 1.0, 1e-9),
            (Penalty::ridge(), 1.0, 1e-3),
            (Penalty::ridge().lower(-0.1), 2.0, 1e-7),
            (Penalty::bridge(1.3).threshold(0.0, 0.5), 1.0, 1e-7),
            (Penalty::lasso().l1(0.0).lower(-0.2).upper(0.1), 2.5, 1e-3),
            (Penalty::lasso().plus(Convex::new(|u| u.powi(4), |u| 4.0 * u.powi(3))), 1.0, 1e-9),
        ] {
            for intercept in [true, false] {
                let regression = Regression::new(penalty.clone()).fit_intercept(intercept).tol(tol);
                for cap in [7, 30, 1 << 16] {
                    let dictionary = infinite(decay).weight(1.5).max_features(cap);
                    let model =
                        regression.clone().dictionary(dictionary).fit(&data, 0.005).unwrap();
                    let (used, gap) = (model.coefficients().len(), model.gap().unwrap());
                    let meets = gap <= tol * model.null_loss().max(model.objective());
                    assert_eq!(
                        model.status(),
                        if meets { Status::Converged } else { Status::FeatureLimit }
                    );
                    assert!(used <= cap && (meets || cap < 100), "{penalty:?}: {used}, {gap}");
                    let longer = finite(4 * used).decay(decay).weight(1.5);
                    largest_share =
                        largest_share.max(gain_of_longer(&model, &regression, longer, &data) / gap);
                }
            }
        }
        assert!(largest_share > 0.3, "the gaps are far too large: {largest_share}");
    }
}

#[test]
fn each_input_grows_as_far_as_it_needs_on_each_device() {
    let (x, y) = sample(2, 60, 2);
    let data = Data::new(&x, &y);
    for (infinite, finite) in FAMILIES {
        for regression in devices(Regression::new(Penalty::elastic_net(0.5))) {
            let model = regression.clone().dictionary(infinite(1.0)).fit(&data, 0.005).unwrap();
            let names = model.feature_names().unwrap();
            let of_first = names.iter().filter(|name| name.ends_with("(x0)")).count();
            assert!(model.converged() && of_first > 30 && of_first > names.len() - of_first);
            gain_of_longer(&model, &regression, finite(4 * of_first).decay(1.0), &data);
            let loss = (model.predict(&x).unwrap() - &y).pow2().mean().unwrap();
            assert_close(&[loss], &[model.loss()], 1e-12);
        }
    }
}

#[test]
fn a_wave_far_beyond_the_first_truncation_starts_the_path() {
    let mut rng = fastrand::Rng::with_seed(3);
    // On this grid the waves below 600 are orthonormal, and all their aliases are weaker.
    let x = midpoints(1200);
    let y = x.column(0).mapv(|x| SQRT_2 * (TAU * 100.0 * x).cos() + 1e-9 * rng.f64());
    let regression =
        Regression::default().dictionary(Dictionary::infinite_fourier(1.0).input_range(0.0, 1.0));
    let path =
        regression.path(&Data::new(&x, &y), &Grid::default().count(2).min_ratio(0.25)).unwrap();
    assert_close(&path.lambdas(), &[0.02, 0.005], 1e-9);
    for (model, coefficient) in path.models().iter().zip([0.0, 75.0]) {
        let expected = model
            .feature_names()
            .unwrap()
            .iter()
            .map(|name| if name == "cos100(x0)" { coefficient } else { 0.0 });
        assert_fit(model, &expected.collect::<Vec<_>>());
    }
    // The whole dictionary has Σ 2/f².
    let kappa = path.models()[0].feature_map().unwrap().kappa();
    assert!((0.0..1e-7).contains(&(kappa - PI / 3f64.sqrt())));
}

#[test]
fn every_fold_solves_the_infinite_problem() {
    let (x, y) = sample(4, 45, 1);
    let targets = ndarray::stack![Axis(1), y, y.mapv(f64::abs), y.mapv(|_| 2.0)];
    let data = Data::new(&x, &targets);
    let cv = CrossValidation::default().folds(3).grid(Grid::of([0.003, 0.1, 0.02]));
    for (infinite, finite) in FAMILIES {
        let regression = Regression::new(Penalty::elastic_net(0.5)).tol(1e-12);
        let longer = regression.clone().dictionary(finite(8191).decay(1.2));
        let expected = longer.cross_validate_each(&data, &cv).unwrap();
        for regression in devices(regression.dictionary(infinite(1.2))) {
            for (fit, expected) in
                regression.cross_validate_each(&data, &cv).unwrap().iter().zip(&expected)
            {
                assert!(fit.converged());
                assert_close(fit.fold_errors(), expected.fold_errors(), 1e-4);
            }
        }
    }
}

#[test]
fn a_prior_reaches_a_feature_beyond_the_first_truncation() {
    let (x, y) = sample(5, 30, 2);
    let fit = |name: &str| {
        let penalty = Penalty::lasso().except(name, Penalty::lasso().lower(0.25));
        let dictionary = Dictionary::infinite_haar(1.0).max_features(2000);
        Regression::new(penalty).dictionary(dictionary).fit(&Data::new(&x, &y), 0.1)
    };
    let model = fit("haar8.17(x0)").unwrap();
    let place = model.feature_names().unwrap().iter().position(|name| name == "haar8.17(x0)");
    assert!(model.converged() && model.coefficients()[place.unwrap()] == 0.25);
    assert_refused(fit("haar10.0(x0)"), "beyond the cap of 2000");
    assert_refused(fit("sin1(x0)"), "no such feature; the features are haar0.0(x0)");
}

#[test]
fn the_cap_on_iterations_spans_the_truncations() {
    let (x, y) = sample(6, 50, 1);
    let regression = Regression::default().dictionary(Dictionary::infinite_haar(0.8));
    let needed = regression.fit(&Data::new(&x, &y), 0.01).unwrap().iterations();
    let model = regression.max_iter(needed - 1).fit(&Data::new(&x, &y), 0.01).unwrap();
    assert_eq!(model.iterations(), needed - 1);
}

#[test]
fn problems_without_a_certificate_are_refused() {
    let (x, y) = sample(7, 20, 1);
    let (data, haar, lasso) = (Data::new(&x, &y), Dictionary::infinite_haar, Penalty::lasso);
    let of = |penalty: Penalty| Regression::new(penalty).dictionary(haar(1.0));
    for (regression, words) in [
        (of(lasso()).dictionary(haar(0.5)), "above 0.5"),
        (of(lasso()).dictionary(haar(1.0).max_features(0)), "the cap is 0"),
        (of(lasso().lower(0.1)), "must include 0"),
        (of(lasso().threshold(1.0, 2.0).eta(1.0)), "must include 0"),
        (of(lasso().l1(0.0).lower(0.0)), "on each side of 0"),
        (of(lasso().l1([1.0, 2.0])), "not a list"),
        (of(lasso().except("haar0.0(x0)", lasso().l1(0.0).lower(0.0))), "needs a duality gap"),
        (of(lasso()).standardize(true), "cannot be standardised"),
        (of(lasso()).use_moments(UseMoments::Always), "needs the rows"),
        (of(lasso()).warm_start(&[0.0]), "warm start"),
    ] {
        assert_refused(regression.fit(&data, 0.1), words);
    }
    assert_refused(of(lasso()).fit(&data, 0.0), "lambda above 0");
    assert_refused(haar(1.0).feature_map(&x, None), "only a fit");
}

fn waves(frequency: f64, height: f64) -> (Array2<f64>, Array1<f64>) {
    let x = Array2::from_shape_fn((257, 1), |(row, _)| row as f64 / 256.0);
    let y = x.column(0).mapv(|x| height * (TAU * frequency * x).sin());
    (x, y)
}

#[test]
fn a_prior_stays_on_its_feature_as_the_truncation_grows() {
    let (x, y) = waves(40.0, 1.0);
    let (endless, finite) = (|| Dictionary::infinite_fourier(1.0), || Dictionary::fourier(128));
    for dictionary in [endless().and(finite()), finite().and(endless()), endless().and(endless())] {
        for name in ["sin20(x0)", "sin20(x0)#2"] {
            let penalty = Penalty::lasso().except(name, Penalty::lasso().lower(0.5));
            let regression = Regression::new(penalty).dictionary(dictionary.clone());
            let path = regression.path(&Data::new(&x, &y), &Grid::of([3.0, 1e-2])).unwrap();
            for model in path.models() {
                let place = model.feature_names().unwrap().iter().position(|own| own == name);
                assert!(model.converged() && model.coefficients()[place.unwrap()] == 0.5);
            }
        }
    }
}

#[test]
fn the_grid_starts_at_a_pull_beyond_the_first_octaves() {
    let (x, y) = waves(20.0, 1e-3);
    let regression = Regression::default().dictionary(Dictionary::infinite_fourier(1.0));
    let path = regression.path(&Data::new(&x, &y), &Grid::default().count(3)).unwrap();
    // Twice the mean of y·√2/20·sin(40πx), where sin² adds up to 128.
    assert_close(&[path.lambdas()[0] * 1e3], &[2.0 * SQRT_2 / 20.0 * 128.0 / 257.0], 1e-9);
}

#[test]
fn a_loose_tolerance_is_met_like_a_tight_one() {
    for seed in 0..40 {
        let (x, y) = sample(seed, 12 + seed as usize, 1);
        let dictionary = Dictionary::infinite_fourier(2.5).weight(5.0);
        let regression = Regression::new(Penalty::bridge(1.3)).dictionary(dictionary).tol(0.1);
        assert!(regression.fit(&Data::new(&x, &y), 0.1).unwrap().converged(), "seed {seed}");
    }
}

#[test]
fn a_truncation_does_not_grow_where_that_cannot_help() {
    // At this decay the envelope of even the highest octave is above the threshold.
    let (x, y) = waves(3.0, 1e4);
    // The second wave is beyond the cap, and has no pull on those within it.
    let y = y + waves(100.0, 1e4).1;
    let regression =
        Regression::default().dictionary(Dictionary::infinite_fourier(0.51).max_features(200));
    let model = regression.fit(&Data::new(&x, &y), 5.0).unwrap();
    assert_eq!(model.status(), Status::FeatureLimit);
    assert_eq!(model.coefficients().len(), 30);
}
