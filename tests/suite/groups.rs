//! Groups and joint targets. `optima` has them with every prior, and `hostile_families` checks their gaps.

use ndarray::{Array1, Array2, Axis, array, stack};
use proxfit::{
    Consistency, CrossValidation, Data, Device, Dictionary, Error, Family, Grid, Groups, Model,
    ModelFile, Penalty, Regression, Solver, Ties,
};

use crate::common::*;

/// Both columns in one group of weight 1.
fn pair() -> Penalty {
    Penalty::group_lasso(Groups::from_labels([0, 0]).default_weight(1.0))
}

fn lambda_max(regression: &Regression, data: &Data) -> f64 {
    regression.path_each(data, &Grid::default().count(1)).unwrap()[0].lambdas()[0]
}

#[test]
fn a_group_shrinks_along_its_own_direction() {
    let (x, y) = orthogonal();
    let (data, root) = (Data::new(&x, &y), 13_f64.sqrt());
    for regression in solvers(Regression::new(pair()).tol(1e-12)) {
        assert_fit(&regression.fit(&data, root).unwrap(), &[1.5, -1.0]);
        assert_close(&[lambda_max(&regression, &data)], &[2.0 * root], 1e-14);
        let bounded = regression.clone().penalty(pair().lower(0.0));
        assert_fit(&bounded.fit(&data, 2.0).unwrap(), &[2.0, 0.0]);
        assert_close(&[lambda_max(&bounded, &data)], &[6.0], 1e-14);

        // The thresholds leave (3 − 1.5, −2), whose length of 2.5 then loses 0.5.
        let both = regression.penalty(pair().l1([3.0, 0.0]));
        assert_fit(&both.fit(&data, 1.0).unwrap(), &[1.2, -1.6]);
        // (6 − λ/2)² + 4² = λ² there.
        let sparse = both.penalty(pair().l1([0.5, 0.0]));
        assert_close(&[lambda_max(&sparse, &data)], &[(192_f64.sqrt() - 6.0) / 1.5], 1e-14);
    }
}

#[test]
fn groups_of_one_are_the_lasso_and_the_default_weight_is_the_root_of_the_size() {
    let (x, y) = orthogonal();
    for regression in devices(Regression::default()) {
        let fit = |groups, lambda| {
            regression
                .clone()
                .penalty(Penalty::group_lasso(groups))
                .fit(&Data::new(&x, &y), lambda)
                .unwrap()
        };
        assert_fit(&fit(Groups::from_labels(["a", "b"]), 1.0), &[2.5, -1.5]);
        assert_fit(&fit(Groups::default().weight_of_feature("x1", 3.0), 1.0), &[2.5, -0.5]);
        assert_fit(&fit(Groups::from_labels(["a", "a"]), 6.5_f64.sqrt()), &[1.5, -1.0]);
    }
}

#[test]
fn zero_columns_stay_zero_equal_ones_share_and_the_order_does_not_matter() {
    let (h, y) = orthogonal();
    let zero = Array1::zeros(4);
    let x = stack![Axis(1), h.column(0), zero, h.column(1), h.column(0), zero];
    // The twins' sum pays √2·‖(s/2, s/2)‖ = |s|.
    let penalty =
        Penalty::group_lasso(Groups::from_labels(["twin", "none", "own", "twin", "none"]));
    for regression in solvers(Regression::new(penalty).tol(1e-12)) {
        for standardize in [false, true] {
            let model =
                regression.clone().standardize(standardize).fit(&Data::new(&x, &y), 1.0).unwrap();
            assert_fit(&model, &[1.25, 0.0, -1.5, 1.25, 0.0]);
        }
    }
}

#[test]
fn a_group_of_weight_zero_is_free_and_lambda_max_allows_for_it() {
    let (h, y) = orthogonal();
    let product = &h.column(0) * &h.column(1);
    // Once the first two are fitted, the residual is −2·h₂, which the others have a gradient of 4 each with.
    let x = stack![
        Axis(1),
        h.column(0),
        &h.column(0) + &product,
        h.column(1),
        &h.column(1) + &h.column(0)
    ];
    let groups = Groups::from_labels(["free", "free", "rest", "rest"]).weight("free", 0.0);
    for regression in routes(Regression::new(Penalty::group_lasso(groups))) {
        let path = regression.path(&Data::new(&x, &y), &Grid::default().count(3)).unwrap();
        assert!(path.converged());
        assert_close(&path.lambdas()[..1], &[4.0], 1e-10);
        assert_close(path.models()[0].coefficients(), &[3.0, 0.0, 0.0, 0.0], 1e-7);
    }
}

#[test]
fn joint_targets_share_one_norm_and_one_objective() {
    let (x, _) = orthogonal();
    let y = x.dot(&array![[3.0, 4.0], [0.3, -0.4]]) + array![5.0, -1.0];
    let joint = Regression::new(Penalty::group_lasso(Groups::default().joint(true))).tol(1e-12);
    for regression in solvers(joint) {
        let models = regression.fit_each(&Data::new(&x, &y), 2.0).unwrap();
        assert_fit(&models[0], &[2.4, 0.0]);
        assert_fit(&models[1], &[3.2, 0.0]);
        for (model, expected) in
            models.iter().zip([[5.0, 0.45, 9.09, 9.25], [-1.0, 0.8, 16.16, 9.25]])
        {
            assert_close(
                &[model.intercept(), model.loss(), model.null_loss(), model.objective()],
                &expected,
                1e-5,
            );
        }
        assert!(models[0].is_joint() && !models[0].repeats_fit() && models[1].repeats_fit());
        assert_close(&[lambda_max(&regression, &Data::new(&x, &y))], &[10.0], 1e-14);
        let unpenalised = regression.fit_each(&Data::new(&x, &y), 0.0).unwrap();
        assert_fit(&unpenalised[1], &[4.0, -0.4]);
    }
}

/// The most that the conditions of a plain group lasso without an intercept miss by, as a share of `λ`.
fn violation(x: &Array2<f64>, y: &Array2<f64>, models: &[&Model], size: usize) -> f64 {
    let u = Array2::from_shape_fn((x.ncols(), models.len()), |(k, target)| {
        models[target].coefficients()[k]
    });
    let slopes = x.t().dot(&(y - &x.dot(&u))) * 2.0
        / (y.nrows() as f64 * models[0].lambda() * (size as f64).sqrt());
    let groups = u.axis_chunks_iter(Axis(0), size).zip(slopes.axis_chunks_iter(Axis(0), size));
    let missed = groups.map(|(u, s)| match u.pow2().sum().sqrt() {
        0.0 => s.pow2().sum().sqrt() - 1.0,
        norm => (&s - &(&u / norm)).pow2().sum().sqrt(),
    });
    missed.fold(0.0, f64::max)
}

#[test]
fn wide_paths_meet_the_optimality_conditions_with_small_and_large_groups() {
    let (x, first) = random_data(4, 60, 700);
    let (x, second) = (x - 1.0, random_data(5, 60, 700).1);
    let y = stack![Axis(1), first, &first - &second, second];
    let sparse = to_sparse(&x);
    for (size, targets) in [(7, 1), (100, 1), (1, 3), (35, 3)] {
        let y = y.slice(ndarray::s![.., ..targets]).to_owned();
        let groups = Groups::from_labels((0..700).map(|k| k / size)).joint(true);
        for regression in
            devices(Regression::new(Penalty::group_lasso(groups)).fit_intercept(false).tol(1e-10))
        {
            for data in [Data::new(&x, &y), Data::new(&sparse, &y)] {
                let paths =
                    regression.path_each(&data, &Grid::default().count(5).min_ratio(0.03)).unwrap();
                for place in 0..5 {
                    let models: Vec<&Model> =
                        paths.iter().map(|path| &path.models()[place]).collect();
                    assert!(models[0].converged(), "{:?}", models[0]);
                    assert!(violation(&x, &y, &models, size) < 1e-3, "{size}, {targets}, {place}");
                }
            }
        }
    }
}

/// A working set this large is solved in a batch, and the accelerated solver shares none of that code.
#[test]
fn large_groups_beside_free_and_single_features_reach_the_optimum_of_another_method() {
    let (x, signal) = random_data(6, 120, 300);
    let signal = (&signal - signal.mean().unwrap()) / signal.std(0.0);
    let labels = (0..300).map(|k| (k >= 30).then_some(k / 9));
    let groups = Groups::from_optional_labels(labels).weight(5, 0.0).weight_of_feature("x0", 0.0);
    let grid = Grid::default().count(6).min_ratio(0.05);
    for (family, y) in [(Family::Gaussian, signal.clone()), (Family::Poisson, signal.exp().floor())]
    {
        for eta in [0.0, 0.3] {
            let penalty = Penalty::group_lasso(groups.clone()).eta(eta);
            let regression =
                Regression::new(penalty).family(family).standardize(true).device(Device::Cpu);
            let paths = [Solver::Coordinate, Solver::Accelerated].map(|solver| {
                regression.clone().solver(solver).path(&Data::new(&x, &y), &grid).unwrap()
            });
            for (own, other) in paths[0].models().iter().zip(paths[1].models()) {
                assert!(own.converged(), "{own:?}");
                assert_same_optimum(own, other);
            }
        }
    }
}

#[test]
fn every_family_takes_groups_in_cross_validation_on_both_devices() {
    let (x, signal) = random_data(8, 90, 9);
    let signal = (&signal - signal.mean().unwrap()) / signal.std(0.0);
    let classes = signal.mapv(|z| (z + 1.0).round().clamp(0.0, 2.0));
    let families = [
        (Family::Binomial, signal.mapv(|z| f64::from(z > 0.0)), false),
        (Family::Multinomial, classes.clone(), false),
        (Family::Multinomial, classes, true),
        (Family::Poisson, signal.exp().floor(), false),
        (Family::Gamma, signal.exp(), false),
        (Family::Tweedie { power: 1.5 }, signal.exp().floor(), false),
        (Family::Huber { delta: None }, signal.clone(), false),
        (Family::Cox { ties: Ties::Efron }, (-&signal).exp(), false),
    ];
    let cv = CrossValidation::default().folds(2).grid(Grid::default().count(3).min_ratio(0.1));
    for (family, y, is_joint) in families {
        let penalty =
            Penalty::group_lasso(Groups::from_labels([0, 1, 1, 0, 2, 2, 0, 3, 3]).joint(is_joint));
        let regression = Regression::new(penalty).family(family).standardize(true);
        let fit = |regression: Regression| {
            regression.cross_validate_each(&Data::new(&x, &y), &cv).unwrap()
        };
        let fits: Vec<_> = devices(regression).into_iter().map(fit).collect();
        for own in &fits {
            assert!(own[0].converged(), "{family}");
            assert_same_optimum(own[0].model(), fits[0][0].model());
            assert!(own[0].path().models()[0].coefficients().iter().all(|&value| value == 0.0));
            for (fit, class) in (0..3).flat_map(|place| own.iter().map(move |class| (place, class)))
            {
                let model = &class.path().models()[fit];
                let leader = if is_joint { &own[0].path().models()[fit] } else { model };
                for group in model.groups() {
                    let is_zero = leader.coefficients()[group.features[0]] == 0.0;
                    assert!(
                        group.features.iter().all(|&k| (model.coefficients()[k] == 0.0) == is_zero),
                        "{model:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_prox_of_a_group_meets_its_condition_on_the_cpu_and_in_the_shader() {
    let mut rng = fastrand::Rng::with_seed(2);
    for size in [2, 3, 7, 200].repeat(6) {
        let (values, weight) =
            (Array1::from_shape_simple_fn(size, || 3.0 * normal(&mut rng)), 6.0 * rng.f64());
        let separable = random_penalty(&mut rng, size);
        let penalty =
            separable.clone().groups(Groups::from_labels(vec![0; size]).default_weight(weight));
        let prox = penalty.prox(values.as_slice().unwrap(), 0.7).unwrap();
        // Off 0 the norm has a gradient, and a step along that leaves the separable prox.
        let norm = prox.pow2().sum().sqrt();
        let shifted =
            if norm > 0.0 { &values - &(&prox * (0.7 * weight / norm)) } else { values.clone() };
        let alone = separable.prox(shifted.as_slice().unwrap(), 0.7).unwrap();
        assert!(norm == 0.0 || (&alone - &prox).abs().sum() < 1e-10, "{alone} {prox}");
        if let Some(gpu) = crate::adapter::shared() {
            assert_close(
                &gpu.prox(&penalty, values.as_slice().unwrap(), 0.7).unwrap(),
                &prox,
                2e-4,
            );
        }
    }
    assert_eq!(pair().prox(&[0.6, -0.79], 1.0).unwrap(), array![0.0, 0.0]);
    assert_close(&(pair().prox(&[3e200, 4e200], 2.5e200).unwrap() / 1e200), &[1.5, 2.0], 1e-13);
}

#[test]
fn an_additive_model_selects_columns_and_gives_their_curves() {
    let mut rng = fastrand::Rng::with_seed(1);
    let x = Array2::from_shape_simple_fn((300, 3), || rng.f64());
    let y = x.column(1).mapv(|x| (x - 0.5) * (x - 0.5));
    let penalty = Penalty::group_lasso(Groups::by_column(["a", "b", "c"]));
    let regression = Regression::new(penalty).dictionary("poly:2".parse().unwrap());
    let model = regression.fit(&Data::new(&x, &y), 1e-5).unwrap();
    let names: Vec<(&str, usize)> =
        model.groups().iter().map(|group| (&*group.name, group.features.len())).collect();
    assert_eq!(names, [("a", 2), ("b", 2), ("c", 2), ("a:b", 1), ("a:c", 1), ("b:c", 1)]);
    let curve = model.partial_effect(1, &[0.1, 0.5, 0.8]).unwrap() + model.intercept();
    assert_close(&curve, &[0.16, 0.0, 0.09], 1e-4);
    assert_eq!(model.partial_effect(0, &[0.3]).unwrap()[0], 0.0);

    let other = Regression::default()
        .dictionary("poly:2".parse().unwrap())
        .fit(&Data::new(&x, &y), 1e-5)
        .unwrap();
    let file = ModelFile::new([other, model]).unwrap();
    assert_eq!(ModelFile::from_json(&file.to_json()).unwrap(), file);
}

#[test]
fn a_reward_that_outweighs_the_norm_is_unbounded() {
    let (h, y) = orthogonal();
    let x = stack![Axis(1), h.column(0), -&h.column(0)];
    let fit = |reward: f64| {
        Regression::new(pair().threshold(-reward, -reward))
            .device(Device::Cpu)
            .fit(&Data::new(&x, &y), 1.0)
    };
    // Along (1, 1) the norm grows by √2, and the reward by twice its size.
    assert!(fit(0.5).unwrap().converged());
    assert!(matches!(fit(1.5), Err(Error::Unbounded { .. })));
    assert!(!fit(0.8).is_ok_and(|model| model.converged()));
}

#[test]
fn a_reward_that_the_norm_outweighs_is_proved_in_every_family() {
    let (x, signal) = random_data(8, 90, 9);
    let signal = (&signal - signal.mean().unwrap()) / signal.std(0.0);
    let classes = signal.mapv(|z| (z + 1.0).round().clamp(0.0, 2.0));
    let penalty =
        Penalty::group_lasso(Groups::from_labels([0, 0, 0, 1, 1, 1, 2, 2, 2]).joint(true))
            .threshold(0.2, 1.0);
    for (family, y) in
        [(Family::Huber { delta: Some(0.1) }, signal), (Family::Multinomial, classes)]
    {
        let regression =
            Regression::new(penalty.clone()).family(family).standardize(true).device(Device::Cpu);
        let [own, other] = [Solver::Coordinate, Solver::Accelerated].map(|solver| {
            regression.clone().solver(solver).fit_each(&Data::new(&x, &y), 0.02).unwrap().remove(0)
        });
        assert!(own.converged(), "{own:?}");
        assert_same_optimum(&own, &other);
    }
}

#[test]
fn bad_groups_are_named() {
    let (x, y) = orthogonal();
    let data = Data::new(&x, &y).feature_names(["a", "b"]);
    let fit = |groups: Groups| Regression::new(Penalty::group_lasso(groups)).fit(&data, 1.0);
    let g = Groups::default().group("g", ["a", "b"]);
    assert_refused(
        fit(g.clone().group("h", ["c"])),
        "the group \"h\" names \"c\", but there is no such feature",
    );
    assert_refused(
        fit(g.clone().group("h", ["b"])),
        "feature \"b\" is in two groups, \"g\" and \"h\"",
    );
    assert_refused(
        fit(g.clone().weight("g", 1.0).weight_of_feature("b", 2.0)),
        "the group \"g\" has two weights, 1 and 2",
    );
    assert_refused(fit(g.clone().weight("g", -1.0)), "the weight of the group \"g\" is -1");
    assert_refused(fit(g.clone().weight("h", 1.0)), "the group \"h\", which has no feature");
    assert_refused(fit(Groups::from_labels([0, 0, 1])), "3 group labels for 2 features");

    let grouped = Regression::new(Penalty::group_lasso(g.joint(true)).eta(1.0));
    assert_refused(grouped.fit_consistent(&data, &Consistency::weak()), "does not cover groups");
    assert_refused(
        grouped.clone().dictionary(Dictionary::infinite_haar(1.0)).fit(&data, 1.0),
        "groups need a finite dictionary",
    );
    let counts = stack![Axis(1), y, y];
    assert_refused(
        grouped.family(Family::Poisson).fit_each(&Data::new(&x, &counts), 1.0),
        "joint targets belong to least squares",
    );
}
