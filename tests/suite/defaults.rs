//! What is fitted, scored and predicted under default settings.

use fastrand::Rng;
use ndarray::{Array1, Array2, Axis, array};
use proxfit::sprs::{CsMat, TriMat};
use proxfit::{
    CrossValidation, Data, Device, Family, Grid, Groups, ModelFile, Penalty, Regression, Status,
    Ties,
};
use qd::Quad;

use crate::common::*;
use crate::deviances::Problem;
use crate::exact::Case;
use crate::hostile::power_of_ten;

const COX: Family = Family::Cox { ties: Ties::Efron };

fn on_cpu(family: Family) -> Regression {
    Regression::default().family(family).device(Device::Cpu)
}

/// An indicator for each level of each factor. A factor has each row's level.
fn indicators(factors: &[Vec<usize>]) -> CsMat<f64> {
    let levels = |factor: &Vec<usize>| factor.iter().max().unwrap() + 1;
    let (mut x, mut first) = (TriMat::new((factors[0].len(), factors.iter().map(levels).sum())), 0);
    for factor in factors {
        factor.iter().enumerate().for_each(|(row, level)| x.add_triplet(row, first + level, 1.0));
        first += levels(factor);
    }
    x.to_csc()
}

#[test]
fn a_feature_with_no_penalty_of_its_own_is_in_no_norm() {
    let (x, y) = orthogonal();
    let nothing = Penalty::lasso().l1(0.0);
    for groups in [Groups::from_labels(["g", "g"]), Groups::default()] {
        for (penalty, other) in [
            (Penalty::group_lasso(groups.clone().free(["x0"])), -1.5),
            (Penalty::group_lasso(groups.clone()).except("x0", nothing.clone()), -1.5),
            (Penalty::group_lasso(groups.clone().free_places([0])).l1([0.0, 1.0]), -1.0),
        ] {
            assert_fit(
                &Regression::new(penalty).fit(&Data::new(&x, &y), 1.0).unwrap(),
                &[3.0, other],
            );
        }
    }
    let bounded = Penalty::group_lasso(Groups::default()).except("x0", nothing.lower(0.0));
    assert_fit(&Regression::new(bounded).fit(&Data::new(&x, &y), 1.0).unwrap(), &[2.5, -1.5]);
}

#[test]
fn a_cox_fold_is_scored_and_weighed_by_its_events() {
    let (x, times) = (random_data(1, 12, 2).0, Array1::range(1.0, 13.0, 1.0));
    let events = [0, 1, 3, 4, 6, 9].iter().fold([false; 12], |mut all, &row| {
        all[row] = true;
        all
    });
    // With no features, an event costs twice the logarithm of the rows at risk.
    let deviance = |fold: usize| -> f64 {
        let at_risk = |row: usize| (row..12).filter(|later| later % 3 != fold).count() as f64;
        (0..12)
            .filter(|&row| events[row] && row % 3 != fold)
            .map(|row| 2.0 * at_risk(row).ln())
            .sum()
    };
    let [first, second] = [0, 1].map(|fold| deviance(3) - deviance(fold));
    for equal_folds in [false, true] {
        let cv =
            CrossValidation::default().fold_ids((0..12).map(|row| row % 3)).grid(Grid::of([100.0]));
        let fit = on_cpu(COX)
            .cross_validate(&Data::new(&x, &times).events(events), &cv.equal_folds(equal_folds))
            .unwrap();
        assert_close(fit.fold_errors(), &[first / 4.0, second / 2.0], 1e-12);
        assert_close(fit.mean(), &[(first + second) / 6.0], 1e-12);
    }
}

#[test]
fn cox_risks_are_relative_to_the_training_means() {
    // The likelihood of these three rows is greatest at a hazard ratio of √½.
    let (x, times) = (array![[1.0], [0.0], [1.0]] + 1e5, array![1.0, 2.0, 3.0]);
    let model = on_cpu(COX).fit(&Data::new(&x, &times).events([true, true, false]), 0.0).unwrap();
    let expected = [1.0, -2.0, 1.0].map(|thirds: f64| 0.5_f64.powf(thirds / 6.0));
    assert_close(&model.predict(&x).unwrap(), &expected, 1e-7);

    let mut saved: serde_json::Value =
        serde_json::from_str(&ModelFile::new([model]).unwrap().to_json()).unwrap();
    assert_close(
        &ModelFile::from_json(&saved.to_string()).unwrap().predict(&x).unwrap(),
        &expected,
        1e-7,
    );
    saved["fits"][0]["link"].as_object_mut().unwrap().remove("mean_predictor");
    let without_means = ModelFile::from_json(&saved.to_string()).unwrap();
    for x in [-&x, x] {
        assert_refused(without_means.predict(&x), "without its training means");
    }
}

#[test]
fn times_are_tied_if_they_differ_only_by_rounding() {
    let rng = &mut Rng::with_seed(2);
    let x = random_data(2, 60, 1).0;
    let tenths = Array1::from_shape_simple_fn(60, || f64::from(rng.u8(1..6)));
    let fit = |stops: Array1<f64>, starts: Array1<f64>| {
        on_cpu(COX)
            .fit(&Data::new(&x, &stops).starts(&starts), 0.0)
            .unwrap()
            .coefficients()
            .to_vec()
    };
    let expected = fit(tenths.clone(), &tenths - 2.0);
    let mut by_difference = |tenths: &Array1<f64>| {
        let entry = Array1::from_shape_simple_fn(60, || 20.0 + 50.0 * rng.f64());
        (&entry + tenths * 0.1) - entry
    };
    assert_close(&fit(by_difference(&tenths), by_difference(&(&tenths - 2.0))), &expected, 1e-7);
    let mut with_late_row = &tenths + 1.7e9;
    with_late_row[0] += 1e9;
    let starts = &tenths - 2.0 + 1.7e9;
    assert_close(
        &fit(with_late_row.clone(), starts.clone()),
        &fit(with_late_row.mapv(|time| (time - 1.7e9).min(9.0)), starts - 1.7e9),
        1e-7,
    );
    // Neither tiny units nor the seconds of timestamps are rounding.
    assert_close(&fit(&tenths * 1e-12, (&tenths - 2.0) * 1e-12), &expected, 1e-7);
    assert_close(&fit(&tenths + 1.7e9, &tenths - 2.0 + 1.7e9), &expected, 1e-7);
}

#[test]
fn there_is_nothing_to_cross_validate_if_no_fold_can_hold_out_a_kind_of_row() {
    let (x, times) = (random_data(3, 30, 2).0, Array1::range(1.0, 31.0, 1.0));
    let (one, cv) = (times.mapv(|time| f64::from(time == 7.0)), CrossValidation::default());
    let refused = |family, data: &Data, cv: &CrossValidation, words| {
        assert_refused(on_cpu(family).cross_validate_each(data, cv), words);
    };
    refused(COX, &Data::new(&x, &times).events(one.iter().map(|&own| own == 1.0)), &cv, "no event");
    refused(Family::Binomial, &Data::new(&x, &one), &cv, "no row of the class \"1\"");
    refused(Family::Poisson, &Data::new(&x, &one), &cv, "no value above 0");
    let sorted = Array1::from_shape_fn(30, |row| (row / 10) as f64);
    let blocks = cv.clone().fold_ids((0..30).map(|row| row / 10));
    refused(
        Family::Multinomial,
        &Data::new(&x, &sorted).class_names(["a", "b", "c"]),
        &blocks,
        "class \"a\"",
    );
    refused(Family::Gaussian, &Data::new(&x, &times), &cv.folds(70_000), "the limit is 65536");
}

#[test]
fn huber_converges_on_a_factor_with_rare_levels() {
    for seed in 0..3 {
        let rng = &mut Rng::with_seed(seed);
        let levels = Vec::from_iter((0..1000).map(|_| (100.0 * rng.f64().powi(3)) as usize));
        let effects = Vec::from_iter((0..100).map(|_| normal(rng)));
        let student = |rng: &mut Rng| normal(rng) / (-(1.0 - rng.f64()).ln()).sqrt();
        let y = Array1::from_iter(levels.iter().map(|&level| effects[level] + student(rng)));
        let regression = on_cpu(Family::Huber { delta: None }).standardize(true);
        let fit = regression
            .cross_validate(&Data::new(&indicators(&[levels]), &y), &CrossValidation::default())
            .unwrap();
        assert!(
            fit.converged() && fit.path().models().iter().all(|model| model.converged()),
            "{seed}"
        );
    }
}

#[test]
fn thousands_of_fixed_effects_have_a_gap() {
    // In a balanced design the fitted values are sums of the means of the levels.
    let (people, years) = (4500, 3);
    let rng = &mut Rng::with_seed(4);
    let table = Array2::from_shape_simple_fn((people, years), || 1.0 + 3.0 * rng.f64());
    let (of_people, of_years) =
        (table.mean_axis(Axis(1)).unwrap(), table.mean_axis(Axis(0)).unwrap());
    let (rows, mean, y) = (0..people * years, table.mean().unwrap(), Array1::from_iter(table));
    let x = indicators(&[
        rows.clone().map(|row| row / years).collect(),
        rows.clone().map(|row| row % years).collect(),
    ]);
    for (family, has_intercept) in
        [(Family::Gaussian, true), (Family::Gaussian, false), (Family::Poisson, true)]
    {
        let model =
            on_cpu(family).fit_intercept(has_intercept).fit(&Data::new(&x, &y), 0.0).unwrap();
        let expected =
            rows.clone().map(|row| match (family, of_people[row / years], of_years[row % years]) {
                (Family::Poisson, person, year) => person * year / mean,
                (_, person, year) => person + year - mean,
            });
        assert!(
            model.converged() && model.gap().unwrap() <= 1e-8 * model.null_loss(),
            "{family}: {:?}",
            model.cause()
        );
        assert_close(&model.predict(&x).unwrap(), &Vec::from_iter(expected), 1e-2);
    }

    // Each level has every class, so its probabilities are its shares.
    let x = indicators(&[(0..2200 * 4).map(|row| row / 4).collect()]);
    let y = Array1::from_shape_fn(2200 * 4, |row| {
        (if row % 4 < 3 { row % 4 } else { row / 4 % 3 }) as f64
    });
    let model =
        Regression::default().device(Device::Cpu).fit_multinomial(&Data::new(&x, &y), 0.0).unwrap();
    let least = -2.0 * (0.5 * 0.5_f64.ln() + 0.5 * 0.25_f64.ln());
    assert!(model.converged() && (model.objective() - least).abs() <= model.gap().unwrap() + 1e-15);

    // A level whose counts are all 0 has no best coefficient.
    let counts = Array1::from_shape_fn(4500 * 2, |row| f64::from(row >= 2) * (1 + row % 5) as f64);
    let x = indicators(&[(0..4500 * 2).map(|row| row / 2).collect()]);
    assert!(
        !on_cpu(Family::Poisson)
            .max_iter(2000)
            .fit(&Data::new(&x, &counts), 0.0)
            .unwrap()
            .converged()
    );
}

#[test]
fn the_printed_objective_is_within_the_gap_beside_huge_offsets_and_targets() {
    let huber = Family::Huber { delta: Some(1.0) };
    for seed in 0..4 {
        let (x, signal) = random_data(seed, 200, 4);
        let counts = signal.mapv(|y| (0.3 * y).exp().floor());
        for (family, y, offset) in [
            (Family::Gaussian, signal.clone(), 1e7),
            (Family::Poisson, counts.clone(), 1e7),
            (Family::Binomial, counts.mapv(|count| f64::from(count > 2.0)), -1e7),
            (COX, counts + 1.0, 1e7),
            (huber, signal.clone(), 1e7),
            (huber, &signal + 1e9, 0.0),
        ] {
            let mut problem = Problem::of(Case::lasso(x.clone(), y, 0.01), family);
            problem.offsets = (offset != 0.0).then(|| x.column(0).mapv(|x| offset + x.sin()));
            let model = on_cpu(family).standardize(false).fit(&problem.data(&x), 0.01).unwrap();
            let point = model.coefficients().to_vec().into_iter().chain([model.intercept()]);
            let misprint = (problem.objective(&Vec::from_iter(point.map(Quad::from)))
                - Quad::from(model.objective()))
            .0;
            assert!(
                model.converged() && misprint.abs() <= model.gap().unwrap(),
                "{misprint:e}, {offset}: {model:?}"
            );
        }
    }
}

#[test]
fn a_loss_that_rises_both_ways_in_every_row_has_a_minimum() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let (mut x, signal) = random_data(seed, 40, 5);
        for mut column in x.columns_mut() {
            let (scale, mean) = (power_of_ten(rng, -6.0, 6.0), power_of_ten(rng, 0.0, 5.0));
            column.mapv_inplace(|x| scale * (x + mean));
        }
        let y = signal.mapv(|z| (z * [0.5, 3.0][seed as usize % 2] + 3.0 * normal(rng)).exp());
        for family in [Family::Gamma, Family::Tweedie { power: 1.9 }] {
            let model = on_cpu(family).fit(&Data::new(&x, &y), 0.0).unwrap();
            assert_eq!(model.status(), Status::Converged, "{seed}, {family}: {:?}", model.cause());
        }
    }
}
