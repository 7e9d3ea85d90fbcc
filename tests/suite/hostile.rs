//! Small problems that are drawn to break a proof. Each gap is checked in exact arithmetic.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;
use ndarray::{Array1, Array2, s};
use proxfit::{Data, Device, Matrix, Model, Moments, Regression, Solver, UseMoments};
use rayon::prelude::*;

use crate::common::*;
use crate::exact::{Case, Prior};

const INF: f64 = f64::INFINITY;

/// `PROXFIT_HOSTILE_CASES` has how many, or a range such as `600..1200`, so that a long run can be made in parts.
pub fn seeds() -> Range<u64> {
    let cases = std::env::var("PROXFIT_HOSTILE_CASES").unwrap_or("600".into());
    let (first, end) = cases.split_once("..").unwrap_or(("0", &cases));
    first.parse().unwrap()..end.parse().unwrap()
}

pub fn one_of<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub fn power_of_ten(rng: &mut Rng, from: f64, to: f64) -> f64 {
    10_f64.powf(from + (to - from) * rng.f64())
}

/// A column that may depend on the earlier ones.
fn column(rng: &mut Rng, earlier: &[Array1<f64>], rows: usize) -> Array1<f64> {
    let noise = Array1::from_shape_simple_fn(rows, || normal(rng));
    let other = |rng: &mut Rng| &earlier[rng.usize(..earlier.len())];
    match rng.usize(..if earlier.is_empty() { 5 } else { 11 }) {
        0 => noise,
        1 => noise * power_of_ten(rng, -6.0, 8.0),
        2 => noise + power_of_ten(rng, 0.0, 13.0),
        3 => noise.mapv(|value| f64::from(value > 0.0)),
        4 => Array1::range(0.0, rows as f64, 1.0) + one_of(rng, &[0.0, 10.0, 2000.0]),
        5 | 6 => other(rng) * (1.0 + noise * power_of_ten(rng, -16.0, -3.0)),
        7 => other(rng) * one_of(rng, &[1.0, -1.0, 3.0, 0.1]),
        8 => other(rng) + other(rng),
        9 => &earlier[0] * &earlier[earlier.len() - 1],
        _ => other(rng) + noise,
    }
}

pub fn prior(rng: &mut Rng) -> Prior {
    let huge = one_of(rng, &[1e8, 1e20, 1e100]);
    let bounds = [(0.0, INF), (0.0, huge), (-huge, huge), (-0.5, 2.0), (0.25, INF)];
    let (lower, upper) = if rng.bool() { (-INF, INF) } else { one_of(rng, &bounds) };
    let others = [(0.0, 0.0), (0.0, 1.0), (-0.3, 7.0), (0.5, 1.0)];
    let (low, high) = if rng.bool() { (-1.0, 1.0) } else { one_of(rng, &others) };
    // A reward for going below 0 needs something to end it.
    let is_open = low > 0.0 && lower == -INF;
    let eta = if is_open || rng.usize(..5) == 0 { power_of_ten(rng, -8.0, 1.0) } else { 0.0 };
    Prior { lower, upper, low, high, eta }
}

pub fn draw(rng: &mut Rng) -> Case {
    let (rows, features) = (one_of(rng, &[2, 3, 4, 5, 6, 8, 12, 30]), rng.usize(1..=4));
    let mut columns: Vec<Array1<f64>> = Vec::new();
    while columns.len() < features {
        let column = column(rng, &columns, rows);
        // Values that differ in their last digits alone count as equal, which is another problem.
        let is_tied = |a: &f64, b: &f64| a != b && (a - b).abs() < 16.0 * f64::EPSILON * a.abs();
        if !column.iter().any(|a| column.iter().any(|b| is_tied(a, b))) {
            columns.push(column);
        }
    }
    let x = Array2::from_shape_fn((rows, features), |(row, k)| columns[k][row]);
    let truth = match rng.usize(..4) {
        0 => Array1::from_shape_fn(features, |k| if k % 2 == 0 { -1.0 } else { 1.0 }),
        1 => Array1::from_shape_simple_fn(features, || normal(rng) * power_of_ten(rng, -3.0, 9.0)),
        2 => Array1::zeros(features),
        _ => Array1::from_shape_simple_fn(features, || normal(rng)),
    };
    let noise = one_of(rng, &[0.0, 1e-13, 1e-8, 1e-3, 1.0, 1.0, 1.0]);
    let offset = one_of(rng, &[0.0, 0.0, 5.0, 1e12]);
    let y = x.dot(&truth).mapv(|signal| signal + offset + noise * normal(rng));
    let weights = (rng.usize(..3) == 0).then(|| {
        let spread = one_of(rng, &[0.5, 6.0]);
        let weight = |row| {
            if row > 1 && rng.usize(..8) == 0 { 0.0 } else { power_of_ten(rng, -spread, spread) }
        };
        Array1::from_shape_fn(rows, weight)
    });
    let priors = match rng.usize(..3) {
        0 => vec![Prior::LASSO; features],
        1 => vec![prior(rng); features],
        _ => (0..features).map(|_| prior(rng)).collect(),
    };
    let lambda = if rng.usize(..4) == 0 { 0.0 } else { power_of_ten(rng, -12.0, 2.0) };
    Case { x, y, weights, priors, lambda, intercept: rng.usize(..4) > 0, standardize: rng.bool() }
}

/// The moments of the rows, added in two blocks.
fn streamed(case: &Case) -> Moments {
    let weights = case.weights.clone().unwrap_or_else(|| Array1::ones(case.y.len()));
    let (mut moments, half) = (Moments::new(case.x.ncols(), 1), case.y.len() / 2);
    for rows in [0..half, half..case.y.len()] {
        let (x, y) = (case.x.slice(s![rows.clone(), ..]), case.y.slice(s![rows.clone()]));
        moments.add_weighted(x, y, weights.slice(s![rows])).unwrap();
    }
    moments
}

/// By any route. Some fits are cut short, since a gap has to hold at every iterate.
fn fit(rng: &mut Rng, case: &Case) -> Model {
    let regression = Regression::new(case.penalty())
        .fit_intercept(case.intercept)
        .standardize(case.standardize)
        .tol(one_of(rng, &[1e-3, 1e-8, 1e-8, 1e-8, 1e-12]))
        .max_iter(one_of(rng, &[1, 3, 40, 5000, 5000, 5000, 5000, 5000]))
        .use_moments(one_of(rng, &[UseMoments::Never, UseMoments::Always]));
    let regression = match rng.usize(..20) {
        0 => devices(regression).pop().unwrap(),
        1..4 => regression.device(Device::Cpu).solver(Solver::Accelerated),
        _ => regression.device(Device::Cpu),
    };
    let (sparse, moments) = (to_sparse(&case.x), streamed(case));
    let of_rows = |x| case.weights.iter().fold(Data::new(x, &case.y), Data::weights);
    let data = match rng.usize(..4) {
        0 => Data::from_moments(&moments),
        1 => of_rows(Matrix::from(&sparse)),
        _ => of_rows(Matrix::from(&case.x)),
    };
    regression.fit(&data, case.lambda).unwrap_or_else(|error| panic!("{error}: {case:?}"))
}

#[test]
fn every_gap_of_a_hostile_problem_is_true() {
    let check = |seed: u64| {
        let mut rng = Rng::with_seed(seed);
        let case = draw(&mut rng);
        let model = fit(&mut rng, &case);
        case.exact().assert_true_gap(&model, (seed, &case));
        model.status().to_string()
    };
    let statuses: Vec<String> = seeds().into_par_iter().map(check).collect();
    let mut counts = BTreeMap::new();
    statuses.iter().for_each(|status| *counts.entry(status.as_str()).or_insert(0) += 1);
    println!("{counts:?}");
    // An infinite gap is always true, so most have to be small.
    assert!(3 * counts["converged"] > 2 * statuses.len(), "{counts:?}");
}
