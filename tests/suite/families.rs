//! The losses other than squares, on both devices.

use ndarray::{Array1, Array2, Axis, array};
use proxfit::{
    Consistency, CrossValidation, Data, Dictionary, Family, Grid, Measure, ModelFile, Moments,
    Penalty, Regression, Status, Ties,
};

use crate::common::*;
use crate::deviances::Problem;
use crate::exact::{Case, Prior};

const COX: Family = Family::Cox { ties: Ties::Efron };
const FAMILIES: [Family; 8] = [
    Family::Binomial,
    Family::Multinomial,
    Family::Poisson,
    Family::Gamma,
    Family::Tweedie { power: 1.3 },
    Family::Huber { delta: Some(0.5) },
    COX,
    Family::Cox { ties: Ties::Breslow },
];

fn of(family: Family) -> Vec<Regression> {
    devices(Regression::default().family(family).standardize(false))
}

fn column(values: &[f64]) -> Array2<f64> {
    Array1::from(values.to_vec()).insert_axis(Axis(1))
}

/// A lasso with an intercept, on a noisy target.
fn simulated(family: Family, rows: usize, features: usize) -> Problem {
    let (x, signal) = random_data(3, rows, features);
    let (mean, deviation, mut rng) =
        (signal.mean().unwrap(), signal.std(0.0), fastrand::Rng::with_seed(4));
    let z = signal.mapv(|signal| (signal - mean) / deviation + 0.5 * normal(&mut rng));
    let y = z.mapv(|z| match family {
        Family::Binomial => f64::from(z > 0.3),
        Family::Multinomial => (z + 1.0).round().clamp(0.0, 2.0),
        Family::Poisson | Family::Tweedie { .. } => z.exp().floor(),
        Family::Cox { .. } => (4.0 * (-z).exp()).ceil(),
        _ => z.exp(),
    });
    let priors = vec![Prior::LASSO; features];
    Problem::of(
        Case { x, y, weights: None, priors, lambda: 0.05, intercept: true, standardize: false },
        family,
    )
}

#[test]
fn each_family_reaches_its_optimum_with_weights_offsets_and_bounds() {
    for family in FAMILIES {
        let mut problem = simulated(family, 50, 4);
        problem.case.weights = Some(Array1::from_shape_fn(50, |row| (row % 4) as f64));
        problem.offsets = Some(Array1::linspace(-0.5, 0.5, 50));
        problem.case.priors[0].upper = 0.1;
        problem.case.priors[1] = Prior { low: 0.0, high: 0.0, ..Prior::LASSO };
        problem.case.priors[2] = Prior { low: -0.1, eta: 1.0, ..Prior::LASSO };
        (problem.events[5], problem.starts[2], problem.strata[6], problem.strata[7]) =
            (false, 0.5, 1, 1);
        let (case, sparse) = (&problem.case, to_sparse(&problem.case.x));
        for regression in of(family) {
            for data in [problem.data(&case.x), problem.data(&sparse)] {
                let models = regression
                    .clone()
                    .penalty(case.penalty())
                    .fit_each(&data, case.lambda)
                    .unwrap();
                assert!(models[0].converged(), "{:?}", models[0]);
                problem.assert_true_gap(&models, &models, family);
            }
        }
    }
}

/// So much data takes the steps in f32. The last fit has to meet the optimality conditions in plain sums.
#[test]
fn large_paths_converge_in_few_iterations_on_both_devices() {
    for (family, rows, features) in [
        (Family::Binomial, 3000, 90),
        (Family::Poisson, 300, 900),
        (Family::Multinomial, 1000, 90),
        (COX, 900, 300),
    ] {
        let problem = simulated(family, rows, features);
        let (x, sparse) = (&problem.case.x, to_sparse(&problem.case.x));
        let mut last_fits = Vec::new();
        for (regression, data) in of(family)
            .into_iter()
            .map(|own| (own, problem.data(x)))
            .chain([(of(family).remove(0), problem.data(&sparse))])
        {
            let paths =
                regression.path_each(&data, &Grid::default().count(8).min_ratio(0.2)).unwrap();
            assert!(
                paths[0]
                    .models()
                    .iter()
                    .all(|model| model.converged() && model.iterations() < 2000),
                "{family}"
            );
            last_fits.push(paths[0].models()[7].clone());
        }
        for model in &last_fits {
            assert_same_optimum(model, &last_fits[0]);
            if matches!(family, Family::Binomial | Family::Poisson) {
                let slopes = x.t().dot(&(&problem.case.y - model.predict(x).unwrap()))
                    * (2.0 / rows as f64 / model.lambda());
                let is_optimal = |(slope, &value): (&f64, &f64)| {
                    if value == 0.0 {
                        slope.abs() < 1.00001
                    } else {
                        (slope - value.signum()).abs() < 1e-5
                    }
                };
                assert!(slopes.iter().zip(model.coefficients()).all(is_optimal), "{family}");
            }
        }
    }
}

#[test]
fn every_prior_and_a_dictionary_converge_along_a_path() {
    for (seed, family) in FAMILIES.into_iter().enumerate() {
        let problem = simulated(family, 80, 8);
        let penalty = random_penalty(&mut fastrand::Rng::with_seed(seed as u64), 8);
        let expanded = Regression::default().dictionary(Dictionary::polynomial(2));
        for regression in [Regression::new(penalty), expanded] {
            let path = |own: Regression| {
                own.path_each(&problem.data(&problem.case.x), &Grid::of([0.3, 0.1, 0.03]))
                    .unwrap()
                    .remove(0)
            };
            let paths: Vec<_> = devices(regression.family(family)).into_iter().map(path).collect();
            for path in &paths {
                path.models()
                    .iter()
                    .zip(paths[0].models())
                    .for_each(|(a, b)| assert_same_optimum(a, b));
            }
        }
    }
}

#[test]
fn separated_classes_have_a_minimum_only_with_a_penalty_or_a_bound() {
    let (x, y) = (column(&[-1.0, -1.0, 1.0, 1.0]), array![0.0, 0.0, 1.0, 1.0]);
    let data = Data::new(&x, &y).feature_names(["dose"]);
    for regression in of(Family::Binomial) {
        assert_fit(&regression.fit(&data, 0.2).unwrap(), &[9_f64.ln()]);
        let unpenalised = regression.clone().penalty(Penalty::lasso().l1(0.0));
        for model in [regression.fit(&data, 0.0).unwrap(), unpenalised.fit(&data, 0.2).unwrap()] {
            assert_eq!(model.status(), Status::NoMinimum);
            assert!(model.cause().unwrap().contains("dose"));
        }
        assert_fit(
            &regression.penalty(Penalty::lasso().upper(3.0)).fit(&data, 0.0).unwrap(),
            &[3.0],
        );
    }
}

#[test]
fn a_level_with_no_counts_or_a_perfect_ranking_has_no_minimum() {
    let x = array![[0.0, 0.3], [0.0, 0.1], [0.0, 0.7], [0.0, 0.2], [1.0, 0.5], [1.0, 0.2]];
    let targets = [
        (Family::Poisson, array![1.0, 3.0, 2.0, 0.0, 0.0, 0.0]),
        (Family::Tweedie { power: 1.5 }, array![1.0, 3.0, 2.0, 0.0, 0.0, 0.0]),
        (Family::Binomial, array![0.0, 1.0, 1.0, 0.0, 1.0, 1.0]),
        (COX, array![4.0, 3.0, 5.0, 6.0, 1.0, 2.0]),
    ];
    for (family, y) in targets {
        for regression in of(family) {
            let model =
                regression.fit(&Data::new(&x, &y).feature_names(["level", "age"]), 0.0).unwrap();
            assert_eq!(model.status(), Status::NoMinimum, "{model:?}");
            assert!(
                model
                    .cause()
                    .is_some_and(|cause| cause.contains("level") && !cause.contains("age")),
                "{model:?}"
            );
        }
    }
}

#[test]
fn a_target_that_its_family_cannot_fit_is_refused() {
    let x = column(&[1.0, 2.0, 4.0]);
    let fit = |family, data: Data| Regression::default().family(family).fit_each(&data, 0.1);
    for (family, y, words) in [
        (Family::Binomial, [1.0, 1.0, 1.0], "only one class"),
        (Family::Binomial, [0.0, 1.0, 2.0], "row 2"),
        (Family::Multinomial, [3.0, 3.0, 3.0], "only one class"),
        (Family::Poisson, [0.0, 0.0, 0.0], "are 0"),
        (Family::Poisson, [1.0, -1.0, 0.0], "-1 in row 1"),
        (Family::Gamma, [1.0, 2.0, 0.0], "0 in row 2"),
        (Family::Tweedie { power: 2.5 }, [1.0, 2.0, 0.0], "power is 2.5"),
        (Family::Huber { delta: Some(0.0) }, [1.0, 2.0, 0.0], "delta"),
    ] {
        assert_refused(fit(family, Data::new(&x, &y[..])), words);
    }
    let (y, mut moments) = (array![1.0, 2.0, 3.0], Moments::new(1, 1));
    let data = || Data::new(&x, &y);
    assert_refused(fit(COX, data().events([false; 3])), "no events");
    assert_refused(fit(COX, data().starts(&[0.0, 2.0, 0.0])), "row 1");
    assert_refused(fit(Family::Poisson, data().exposures(&array![1.0, 1.0, 0.0])), "row 2");
    assert_refused(fit(Family::Poisson, data().events([true; 3])), "cox");
    moments.add(&x, &y).unwrap();
    assert_refused(fit(Family::Poisson, Data::from_moments(&moments)), "needs the rows");
    let poisson = Regression::new(Penalty::lasso().eta(1.0)).family(Family::Poisson);
    assert_refused(poisson.fit_consistent(&data(), &Consistency::weak()), "poisson");
    assert_refused(poisson.dictionary(Dictionary::infinite_haar(1.0)).fit(&data(), 0.1), "poisson");
}

#[test]
fn poisson_steps_survive_overflow_and_a_far_start() {
    for regression in of(Family::Poisson) {
        let model =
            regression.fit(&Data::new(&column(&[0.0, 1000.0]), &array![1.0, 1e6]), 0.0).unwrap();
        assert!(model.converged());
        assert_close(
            &[1000.0 * model.coefficients()[0], model.intercept()],
            &[1e6_f64.ln(), 0.0],
            1e-5,
        );
        let model = regression
            .fit_intercept(false)
            .fit(&Data::new(&column(&[1.0, 1.0]), &array![1e4, 3e4]), 0.0);
        assert_fit(&model.unwrap(), &[2e4_f64.ln()]);
    }
}

#[test]
fn mostly_zero_counts_with_more_features_than_rows_converge_everywhere() {
    let x = random_data(1, 30, 80).0;
    let y = Array1::from_shape_fn(30, |row| if row % 10 == 0 { row as f64 + 1.0 } else { 0.0 });
    for regression in of(Family::Poisson) {
        let path = regression
            .path(&Data::new(&x, &y), &Grid::default().count(20).min_ratio(1e-3))
            .unwrap();
        assert!(
            path.models().iter().all(|model| model.converged() && model.objective().is_finite())
        );
    }
}

#[test]
fn a_target_that_its_offset_explains_leaves_only_zeros() {
    let (x, exposures) = (random_data(1, 30, 4).0, Array1::range(1.0, 31.0, 1.0));
    let (counts, shifted) = (3.0 * &exposures, 3.0 + &exposures);
    let cases = [
        (Family::Poisson, Data::new(&x, &counts).exposures(&exposures)),
        (Family::Gaussian, Data::new(&x, &shifted).offsets(&exposures)),
    ];
    for (family, data) in cases {
        for regression in of(family) {
            let fit = regression
                .cross_validate(
                    &data,
                    &CrossValidation::default().folds(3).grid(Grid::default().count(5)),
                )
                .unwrap();
            fit.path().models().iter().for_each(|model| assert_fit(model, &[0.0; 4]));
            assert_close(fit.mean(), &[0.0; 5], 1e-12);
            let linear = fit.model().linear_predictor(&x).unwrap();
            assert_close(&fit.model().inverse_link(linear).unwrap(), &[3.0; 30], 1e-12);
        }
    }
}

#[test]
fn a_rare_class_keeps_its_column_in_every_fold() {
    let x = random_data(1, 40, 3).0;
    for rare in [1, 3] {
        let y = Array1::from_shape_fn(40, |row| if row < rare { 2.0 } else { (row % 2) as f64 });
        for regression in of(Family::Multinomial) {
            let cv =
                CrossValidation::default().folds(10).grid(Grid::default().count(3).min_ratio(0.3));
            let fit = regression.cross_validate_multinomial(&Data::new(&x, &y), &cv).unwrap();
            assert!(
                fit.curve().converged() && fit.curve().mean().iter().all(|mean| mean.is_finite())
            );
            assert_close(&fit.model().predict(&x).unwrap().sum_axis(Axis(1)), &[1.0; 40], 1e-12);
            assert_close(&[fit.model().intercepts().sum()], &[0.0], 1e-12);
            assert_eq!(fit.model().classes(), ["0", "1", "2"]);
        }
    }
}

#[test]
fn whole_weights_count_as_repeated_rows_in_every_measure() {
    let breslow = Family::Cox { ties: Ties::Breslow };
    let repeated: Vec<usize> = (0..60).flat_map(|row| vec![row; row % 3]).collect();
    let weights = Array1::from_shape_fn(60, |row| (row % 3) as f64);
    for (family, measure) in [
        (Family::Binomial, Measure::Auc),
        (Family::Binomial, Measure::Deviance),
        (Family::Multinomial, Measure::Error),
        (Family::Poisson, Measure::Mae),
        (Family::Gamma, Measure::Mse),
        (breslow, Measure::CIndex),
        (breslow, Measure::Deviance),
    ] {
        let Case { x, y, .. } = simulated(family, 60, 3).case;
        let curve = |data: Data, rows: &[usize]| {
            let cv = CrossValidation::default()
                .fold_ids(rows.iter().map(|row| row % 4))
                .measure(measure);
            let regression = Regression::default().family(family).tol(1e-11);
            regression.cross_validate_each(&data, &cv.grid(Grid::of([0.1, 0.01]))).unwrap()[0]
                .mean()
                .to_vec()
        };
        let (more_x, more_y) = (x.select(Axis(0), &repeated), y.select(Axis(0), &repeated));
        let weighted = curve(Data::new(&x, &y).weights(&weights), &Vec::from_iter(0..60));
        assert_close(&weighted, &curve(Data::new(&more_x, &more_y), &repeated), 1e-7);
    }
}

#[test]
fn a_cox_fold_scores_what_its_rows_add_to_the_partial_likelihood() {
    let problem = simulated(COX, 12, 2);
    let cv = CrossValidation::default().fold_ids(0..12).grid(Grid::of([0.2]));
    let regression = of(COX).remove(0).tol(1e-11);
    let fit = regression.cross_validate(&problem.data(&problem.case.x), &cv).unwrap();
    let unpenalised =
        Problem { case: Case { lambda: 0.0, ..problem.case.clone() }, ..problem.clone() };
    for fold in 0..12 {
        let mut training = unpenalised.clone();
        training.case.weights = Some(Array1::from_shape_fn(12, |row| f64::from(row != fold)));
        let model = regression.fit(&training.data(&problem.case.x), 0.2).unwrap();
        let point = [model.coefficients()[0], model.coefficients()[1], 0.0].map(qd::Quad::from);
        let added = 12.0 * unpenalised.objective(&point).0 - 11.0 * training.objective(&point).0;
        assert_close(&[fit.fold_errors()[(fold, 0)]], &[added], 1e-7);
    }
}

#[test]
fn with_no_features_the_baseline_is_nelson_and_aalens() {
    let (x, times) = (column(&[1.0, 5.0, 2.0, 3.0]), array![1.0, 2.0, 3.0, 4.0]);
    let model =
        of(COX)[0].fit(&Data::new(&x, &times).events([true, false, true, true]), 100.0).unwrap();
    let hazards =
        [0.5, 1.0, 2.5, 3.0, 9.0].map(|time| model.baselines()[0].cumulative_hazard(0.0, time));
    assert_close(&hazards, &[0.0, 0.25, 0.25, 0.75, 1.75], 1e-14);
}

#[test]
fn a_model_file_keeps_the_family() {
    for family in FAMILIES {
        let problem = simulated(family, 30, 2);
        let file =
            ModelFile::new(of(family)[0].fit_each(&problem.data(&problem.case.x), 0.1).unwrap())
                .unwrap();
        assert_eq!(ModelFile::from_json(&file.to_json()).unwrap(), file);
    }
}

#[test]
fn a_feature_that_the_strata_take_up_changes_nothing() {
    let mut problem = simulated(COX, 40, 2);
    problem.strata = (0..40).map(|row| row % 3).collect();
    let (mut wider, one) =
        (problem.case.x.clone(), Array1::from_shape_fn(40, |row| f64::from(row % 3 == 1)));
    wider.push_column(one.view()).unwrap();
    for regression in of(COX) {
        let without = regression.fit(&problem.data(&problem.case.x), 0.0).unwrap();
        let expected = [without.coefficients()[0], without.coefficients()[1], 0.0];
        assert_fit(&regression.fit(&problem.data(&wider), 0.0).unwrap(), &expected);
        assert_fit(&regression.fit(&problem.data(&to_sparse(&wider)), 0.0).unwrap(), &expected);
    }
}

#[test]
fn the_time_among_the_features_is_named() {
    let times = Array1::range(1.0, 121.0, 1.0).powi(2);
    let x = Array2::from_shape_fn((120, 2), |(row, k)| [times[row], (row % 7) as f64][k]);
    for regression in of(COX) {
        let model =
            regression.fit(&Data::new(&x, &times).feature_names(["time", "age"]), 0.0).unwrap();
        assert_eq!(model.status(), Status::NoMinimum, "{model:?}");
        assert!(model.cause().unwrap().contains("time"));
    }
}
