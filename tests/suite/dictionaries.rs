//! Finite dictionaries: their values, their bounds, and fits on them.

use std::f64::consts::{SQRT_2, TAU};

use ndarray::{Array1, Array2, Axis, array, concatenate};
use proxfit::{
    CrossValidation, Data, Dictionary, FeatureFamily, FeatureMap, Grid, ModelFile, Moments,
    Penalty, Regression,
};

use crate::common::*;

fn dictionary(text: &str) -> Dictionary {
    text.parse().unwrap()
}

fn on_unit_cube(text: &str, x: &Array2<f64>) -> (FeatureMap, Array2<f64>) {
    let map = dictionary(text).input_range(0.0, 1.0).feature_map(x, None).unwrap();
    let values = map.transform(x).unwrap();
    (map, values)
}

#[test]
fn names_and_values() {
    let (root3, root5, e) = (3f64.sqrt(), 5f64.sqrt(), std::f64::consts::E);
    // The random features are from Python's xxhash. Saved models depend on them never changing.
    for (text, names, values) in [
        (
            "poly:2,decay=1",
            "P1(x0) P1(x1) P2(x0) P2(x1) P1(x0)*P1(x1)",
            vec![-0.5 * root3, 0.0, -root5 / 16.0, -root5 / 4.0, 0.0],
        ),
        (
            "poly:2,additive@x1+constant,weight=3",
            "P1(x1) P2(x1) constant",
            vec![0.0, -root5 / 2.0, 3.0],
        ),
        (
            "fourier:5,decay=2@x0",
            "sin1(x0) cos1(x0) sin2(x0) cos2(x0) sin3(x0)",
            vec![SQRT_2, 0.0, 0.0, -SQRT_2 / 4.0, -SQRT_2 / 9.0],
        ),
        ("haar:3@x0", "haar0.0(x0) haar1.0(x0) haar1.1(x0)", vec![1.0, -SQRT_2, 0.0]),
        (
            "spline:5@x1",
            "spline0(x1) spline1(x1) spline2(x1) spline3(x1) spline4(x1)",
            vec![0.0, 1.0 / 6.0, 4.0 / 6.0, 1.0 / 6.0, 0.0],
        ),
        ("spline:2,degree=1,decay=1@x0", "spline0(x0) spline1(x0)", vec![0.75, 0.125]),
        (
            "bumps:3@x1+bumps:2,width=0.25@x1",
            "bump0(x1) bump1(x1) bump2(x1) bump0(x1)#2 bump1(x1)#2",
            vec![e.powf(-0.5), 1.0, e.powf(-0.5), e.powi(-2), e.powi(-2)],
        ),
        ("rff:2,seed=7", "rff0 rff1", vec![-0.288_577_566_017_233_67, -0.992_038_010_564_699_3]),
    ] {
        let (map, found) = on_unit_cube(text, &array![[0.25, 0.5]]);
        assert_eq!(map.names().join(" "), names);
        assert_close(&found, &values, 1e-13);
    }
}

#[test]
fn the_orthonormal_families_are() {
    let grid = Array2::from_shape_fn((200 * 200, 2), |(i, k)| {
        ([i / 200, i % 200][k] as f64 + 0.5) / 200.0
    });
    for (text, x, count, accuracy) in [
        ("constant+fourier:200", midpoints(256), 201, 1e-13),
        ("constant+haar:255", midpoints(256), 256, 1e-13),
        ("constant+poly:4", grid, 15, 1e-2),
    ] {
        let values = on_unit_cube(text, &x).1;
        assert_close(&(values.t().dot(&values) / x.nrows() as f64), &Array2::eye(count), accuracy);
    }
    let counts = ["poly:3", "poly:3,interactions=2", "poly:3,interactions=1"]
        .map(|text| on_unit_cube(text, &Array2::zeros((1, 4))).0.names().len());
    assert_eq!(counts, [34, 30, 12]);
}

#[test]
fn random_features_approach_the_gaussian_kernel() {
    let x = array![[0.1, 0.2], [0.4, 0.6], [0.9, 0.2]];
    let values = on_unit_cube("rff:20000,width=0.5", &x).1;
    let kernel = [0.0, 0.25, 0.64].map(|square: f64| (-2.0 * square).exp());
    assert_close(&values.dot(&values.row(0)), &kernel, 0.03);
}

#[test]
fn kappa_bounds_every_point_and_is_not_far_off() {
    let mut rng = fastrand::Rng::with_seed(5);
    let x = Array2::from_shape_fn((500, 2), |(i, _)| if i < 2 { i as f64 } else { rng.f64() });
    for text in [
        "poly:5",
        "poly:4,decay=1.5",
        "fourier:9,decay=1",
        "haar:40",
        "haar:31,decay=0.7,weight=2",
        "spline:9",
        "spline:3,degree=0",
        "bumps:12",
        "bumps:30,width=0.2",
        "rff:9",
        "constant+poly:1+haar:3",
    ] {
        let (map, values) = on_unit_cube(text, &x);
        let largest = values.pow2().sum_axis(Axis(1)).fold(0.0, |a: f64, &b| a.max(b)).sqrt();
        assert!(largest <= map.kappa() * (1.0 + 1e-14) && map.kappa() < 1.5 * largest, "{text}");
    }
}

#[test]
fn an_additive_fit_shrinks_orthonormal_coefficients_and_obeys_priors() {
    // The inputs are in their own units, and independent on this grid.
    let x = Array2::from_shape_fn((32 * 32, 2), |(i, k)| {
        10.0 + 4.0 * ([i / 32, i % 32][k] as f64 + 0.5) / 32.0
    });
    let f = |a: f64, b: f64| {
        5.0 + 3.0 * SQRT_2 * (TAU * (a - 10.0) / 2.0).cos() + if b < 12.0 { -2.0 } else { 2.0 }
    };
    let y = x.map_axis(Axis(1), |row| f(row[0], row[1]));
    let data = Data::new(&x, &y).feature_names(["a", "b"]);
    for (text, features) in [("fourier:4@a+haar:3@b", 7), ("fourier:4@a+haar:60@b", 64)] {
        let penalty = Penalty::lasso().except("cos2(a)", Penalty::lasso().upper(1.0));
        let regression =
            Regression::new(penalty).dictionary(dictionary(text).input_range(10.0, 14.0));
        for regression in routes(regression.tol(1e-12)) {
            let model = regression.fit(&data, 1.0).unwrap();
            let mut expected = vec![0.0; features];
            (expected[3], expected[4]) = (1.0, -1.5);
            assert_fit(&model, &expected);
            // Outside the range the model is as on its edge.
            let predicted = model.predict(&array![[12.0, 11.0], [-7.0, 1e9]]).unwrap();
            assert_close(&predicted, &[3.5 + SQRT_2, 6.5 + SQRT_2], 1e-5);
        }
    }
}

#[test]
fn paths_and_folds_are_those_of_the_transformed_columns() {
    let (x, y) = random_data(4, 60, 2);
    let cv = CrossValidation::default().folds(3).grid(Grid::default().count(4).min_ratio(0.1));
    for text in ["poly:2+rff:5", "spline:20"] {
        let features = dictionary(text).feature_map(&x, None).unwrap().transform(&x).unwrap();
        let regression = Regression::new(Penalty::elastic_net(0.5)).tol(1e-12);
        let plain = regression.cross_validate(&Data::new(&features, &y), &cv).unwrap();
        for regression in devices(regression.dictionary(dictionary(text))) {
            let fit = regression.cross_validate(&Data::new(&to_sparse(&x), &y), &cv).unwrap();
            assert_close(fit.mean(), plain.mean(), 1e-5);
            let expected = plain.path().predict(&features).unwrap();
            assert_close(&fit.path().predict(&x).unwrap(), &expected, 1e-4);
        }
    }
}

#[test]
fn the_range_is_that_of_the_rows_with_weight() {
    let x = array![[3.0, 7.0, -1e308], [100.0, 7.0, 0.0], [-1.0, 7.0, 1e308]];
    let (y, weights) = (array![1.0, 50.0, 3.0], [1.0, 0.0, 1.0]);
    let regression = Regression::new(Penalty::ridge()).dictionary(dictionary("poly:1"));
    let model = regression.fit(&Data::new(&x, &y).weights(&weights), 6.0).unwrap();
    assert_eq!(model.feature_map().unwrap().ranges(), [(-1.0, 3.0), (7.0, 7.0), (-1e308, 1e308)]);
    // Two features are ±√3, so each takes √3/(3 + 3 + λ).
    assert_fit(&model, &[-3f64.sqrt() / 12.0, 0.0, 3f64.sqrt() / 12.0]);
}

#[test]
fn a_model_file_holds_the_dictionary_and_survives_damage() {
    let (x, y) = random_data(6, 40, 2);
    let text = "constant+poly:2+fourier:3+haar:inf,decay=2@x1+spline:4+bumps:2,width=0.3+rff:2,seed=18446744073709551615";
    let model =
        Regression::default().dictionary(dictionary(text)).fit(&Data::new(&x, &y), 0.1).unwrap();
    let json = ModelFile::new([model.clone()]).unwrap().to_json();
    let file = ModelFile::from_json(&json).unwrap();
    assert_eq!(file.models(), std::slice::from_ref(&model));
    assert_eq!(file.predict(&x).unwrap().column(0), model.predict(&x).unwrap());

    let dictionary = json.find("\"dictionary\"").unwrap()..json.find("\"fits\"").unwrap();
    let mut refused = 0;
    for place in dictionary.filter(|&place| json.as_bytes()[place].is_ascii_digit()) {
        for number in ["0", "-1", "9", "4000000000"] {
            match ModelFile::from_json(&format!("{}{number}{}", &json[..place], &json[place + 1..]))
            {
                Ok(file) => assert_eq!(file.predict(&x).unwrap().nrows(), 40),
                Err(_) => refused += 1,
            }
        }
    }
    assert!(refused > 50);
}

/// The product of two inputs, which it emits in two parts, and then anything else.
#[derive(Debug)]
struct Product(usize, f64);

impl FeatureFamily for Product {
    fn inputs(&self) -> usize {
        2
    }
    fn features(&self) -> usize {
        20
    }
    fn name(&self, feature: usize, inputs: &[&str]) -> String {
        format!("{}#{feature}", inputs.join("×"))
    }
    fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64)) {
        emit(7, 0.25 * x[0] * x[1]);
        emit(self.0, self.1);
        emit(7, 0.75 * x[0] * x[1]);
    }
    fn kappa(&self) -> f64 {
        self.1.hypot(1.0)
    }
}

#[test]
fn a_dictionary_of_the_users() {
    let (h, _) = orthogonal();
    let y = array![8.0, 0.0, 0.0, 0.0];
    let fit = |product: Product, x: &Array2<f64>| {
        Regression::default().dictionary(Dictionary::custom(product)).fit(&Data::new(x, &y), 0.75)
    };
    // The feature has variance 3/16, so λ takes 2 from its coefficient.
    let model = fit(Product(0, 1.0), &h).unwrap();
    assert_fit(&model, &Vec::from_iter((0..20).map(|k| if k == 7 { 6.0 } else { 0.0 })));
    assert_close(&model.predict(&h).unwrap(), &[6.5, 0.5, 0.5, 0.5], 1e-9);
    assert_refused(ModelFile::new([model]), "a family of your own");
    assert_refused(fit(Product(20, 1.0), &h), "for feature 20");
    assert_refused(fit(Product(0, f64::NAN), &h), "gives NaN");
    assert_refused(fit(Product(0, 1.0), &concatenate![Axis(1), h, h]), "2 inputs is applied to 4");
}

#[test]
fn bad_settings_name_their_cause() {
    let (h, y) = orthogonal();
    let fit = |dictionary: Dictionary| {
        Regression::default().dictionary(dictionary).fit(&Data::new(&h, &y), 1.0)
    };
    for (text, words) in [
        ("", "none of the families poly, fourier"),
        ("poly:2+wavelet:8", "\"wavelet\" is none of"),
        ("fourier", "such as fourier:8"),
        ("fourier:-1", "whole number"),
        ("fourier:0", "no features"),
        ("poly:2,interactions=0", "no features"),
        ("poly:inf", "only fourier and haar"),
        ("poly:2,haar:4", "join families with +"),
        ("constant:2", "has no size"),
        ("haar:8,width=1", "no option of haar, which has decay, weight"),
        ("haar:8,decay=x", "decay cannot be \"x\""),
        ("haar:8,decay=1,decay=2", "given twice"),
        ("haar:8,decay=-1", "decay is -1"),
        ("haar:8,weight=0e+0", "weight is 0"),
        ("haar:8@x0+1", "names \"x0+1\", but there is no such input"),
        ("spline:3", "at least 4"),
        ("spline:99,degree=20", "the limit is 15"),
        ("bumps:1", "at least 2"),
        ("bumps:4,width=nan", "width is NaN"),
        ("poly:99999999999", "the limit is 1048576"),
        ("fourier:18446744073709551615", "the limit is 1048576"),
    ] {
        assert_refused(text.parse().and_then(fit), words);
    }
    assert_refused(
        fit(dictionary("poly:1").input_range(1.0, 1.0)),
        "the range of input 0 is [1, 1]",
    );
    assert_refused(fit(dictionary("poly:1").input_range([0.0], 1.0)), "1 values for 2");
    let model = fit(dictionary("poly:1")).unwrap();
    assert_refused(model.predict(&array![[1.0]]), "2 inputs but the data has 1");
    assert_refused(model.predict(&array![[1.0, f64::NAN]]), "input 1 is NaN in row 0");
    assert_eq!(model.predict(&Array2::<f64>::zeros((0, 2))).unwrap().len(), 0);

    let regression = Regression::default().dictionary(dictionary("fourier:1000000"));
    let (x, y) = (midpoints(2000), Array1::<f64>::zeros(2000));
    assert_refused(regression.fit(&Data::new(&x, &y), 1.0), "would take 15 GiB");
    let mut moments = Moments::new(1, 1);
    moments.add(&x, &y).unwrap();
    assert_refused(regression.fit(&Data::from_moments(&moments), 1.0), "needs the rows");
}
