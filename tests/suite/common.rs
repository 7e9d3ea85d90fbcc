//! Problems and assertions that many tests use.

use approx::relative_eq;
use ndarray::{Array1, Array2, array};
use proxfit::sprs::CsMat;
use proxfit::{Device, Error, Groups, Model, Penalty, Regression, Solver, UseMoments};
use serde_json::Value;

/// Orthogonal columns of mean 0 and variance 1, and `y = h·(3, −2) + 5`. A lasso at `λ` shrinks each
/// coefficient by `λ/2`.
pub fn orthogonal() -> (Array2<f64>, Array1<f64>) {
    (array![[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]], array![6.0, 10.0, 0.0, 4.0])
}

/// The regression on the CPU and on the GPU.
pub fn devices(regression: Regression) -> Vec<Regression> {
    let gpu = crate::adapter::shared().map(|gpu| regression.clone().gpu(&gpu));
    [regression.device(Device::Cpu)].into_iter().chain(gpu).collect()
}

/// The regression on each device, from the rows and from their moments.
pub fn routes(regression: Regression) -> Vec<Regression> {
    [UseMoments::Never, UseMoments::Always]
        .into_iter()
        .flat_map(|gram| devices(regression.clone().use_moments(gram)))
        .collect()
}

/// Those, with every solver.
pub fn solvers(regression: Regression) -> Vec<Regression> {
    let gradient = [Solver::Accelerated, Solver::ForwardBackward]
        .into_iter()
        .flat_map(|solver| routes(regression.clone().solver(solver)));
    let coordinate = [UseMoments::Never, UseMoments::Always]
        .map(|gram| regression.clone().solver(Solver::Coordinate).use_moments(gram));
    coordinate.into_iter().chain(gradient).collect()
}

/// The tolerance is absolute up to 1, and relative above.
#[track_caller]
pub fn assert_close<'a>(
    found: impl IntoIterator<Item = &'a f64>,
    expected: impl IntoIterator<Item = &'a f64>,
    tolerance: f64,
) {
    let (found, expected): (Vec<_>, Vec<_>) =
        (found.into_iter().collect(), expected.into_iter().collect());
    let is_close = |(&a, &b): (&&f64, &&f64)| {
        relative_eq!(a, b, epsilon = tolerance, max_relative = tolerance)
    };
    let agrees = found.iter().zip(&expected).all(is_close);
    assert!(found.len() == expected.len() && agrees, "found {found:?}, expected {expected:?}");
}

/// Checks convergence and the coefficients. Expected zeros have to be exact.
#[track_caller]
pub fn assert_fit(model: &Model, coefficients: &[f64]) {
    assert!(model.converged(), "{model:?}");
    assert_close(model.coefficients(), coefficients, 1e-5);
    assert!(
        model
            .coefficients()
            .iter()
            .zip(coefficients)
            .all(|(&found, &expected)| expected != 0.0 || found == 0.0),
        "{model:?}"
    );
}

/// Checks that two converged fits of one problem are as close as their certificates say.
#[track_caller]
pub fn assert_same_optimum(a: &Model, b: &Model) {
    assert!(a.converged() && b.converged(), "{a:?}\n{b:?}");
    let scale = a.null_loss().max(a.objective().abs());
    for (a, b) in [(a, b), (b, a)] {
        assert!(a.objective() - b.objective() <= a.gap().unwrap() + 1e-13 * scale, "{a:?}\n{b:?}");
    }
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(outcome: proxfit::Result<T>, words: &str) {
    match outcome {
        Err(Error::InvalidInput(message)) => assert!(message.contains(words), "{message}"),
        other => panic!("expected an error about {words:?}, found {other:?}"),
    }
}

pub fn normal(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// Columns that are correlated with their neighbours, and a noisy target that uses every third of
/// the first few.
pub fn random_data(seed: u64, rows: usize, features: usize) -> (Array2<f64>, Array1<f64>) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut last = 0.0;
    let x = Array2::from_shape_simple_fn((rows, features), || {
        last = 0.5 * last + normal(&mut rng);
        last + 1.0
    });
    let truth =
        Array1::from_shape_fn(
            features,
            |k| if k % 3 == 0 && k < 30 { 1.0 + rng.f64() } else { 0.0 },
        );
    let y = x.dot(&truth).mapv(|signal| signal + normal(&mut rng));
    (x, y)
}

/// The midpoints of equal cells of `[0, 1]`, as one column.
pub fn midpoints(rows: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, 1), |(row, _)| (row as f64 + 0.5) / rows as f64)
}

/// A different prior on each feature, under which a minimum exists.
pub fn random_penalty(rng: &mut fastrand::Rng, features: usize) -> Penalty {
    let mut some = |values: &[f64]| {
        (0..features).map(|_| values[rng.usize(..values.len())]).collect::<Vec<_>>()
    };
    let inf = f64::INFINITY;
    let penalty = Penalty::lasso()
        .lower(some(&[-inf, -inf, -0.2, 0.0, 0.01]))
        .upper(some(&[inf, inf, 0.5, 0.01]));
    let penalty = penalty.threshold(some(&[-1.0, -0.1, -3.0]), some(&[1.0, 0.2]));
    penalty.eta(some(&[0.0, 0.1, 2.0])).power(some(&[
        1.0,
        1.0001,
        1.01,
        1.2,
        4.0 / 3.0,
        1.5,
        1.9,
        2.0,
    ]))
}

/// Each group has its features and its weight. Any other feature has a weight of 0.
pub fn with_groups(penalty: Penalty, groups: &[(Vec<usize>, f64)], is_joint: bool) -> Penalty {
    let add = |all: Groups, (label, (features, weight)): (usize, &(Vec<usize>, f64))| {
        all.group(label, features.iter().map(|k| format!("x{k}"))).weight(label, *weight)
    };
    let all =
        groups.iter().enumerate().fold(Groups::default().default_weight(0.0).joint(is_joint), add);
    if groups.is_empty() { penalty } else { penalty.groups(all) }
}

pub fn to_sparse(x: &Array2<f64>) -> CsMat<f64> {
    CsMat::csr_from_dense(x.view(), 0.0)
}

pub fn fixture(name: &str) -> Value {
    // Tests start in the package's folder, or in the bundle's.
    let path = format!("tests/fixtures/{name}");
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

/// JSON has no infinity, so the fixtures write it as `1e308`.
pub fn vector(value: &Value) -> Array1<f64> {
    let number = |value: &Value| {
        value.as_f64().map(|x| if x.abs() == 1e308 { x * f64::INFINITY } else { x }).unwrap()
    };
    value.as_array().unwrap().iter().map(number).collect()
}

pub fn matrix(value: &Value) -> Array2<f64> {
    let rows: Vec<Array1<f64>> = value.as_array().unwrap().iter().map(vector).collect();
    Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, k)| rows[i][k])
}

pub fn diabetes() -> (Array2<f64>, Array1<f64>) {
    let cells = include_str!("../../examples/data/diabetes.csv")
        .lines()
        .skip(1)
        .flat_map(|line| line.split(','));
    let table =
        Array2::from_shape_vec((442, 11), cells.map(|cell| cell.parse().unwrap()).collect())
            .unwrap();
    (table.slice(ndarray::s![.., ..10]).to_owned(), table.column(10).to_owned())
}
