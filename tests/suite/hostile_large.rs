//! Large hostile problems, which reach every route to a gap. Each is built around a point that meets the conditions of an
//! optimum, so a fit's error is its objective less that point's, in double-double.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::Instant;

use fastrand::Rng;
use ndarray::{Array1, Array2, ArrayView2, Axis};
use proxfit::partitions::{Answer, Partitions, answer};
use proxfit::route::{self, Route};
use proxfit::sprs::{CsMat, TriMat};
use proxfit::{
    Data, Device, Dictionary, Family, Grid, Model, Moments, Penalty, Regression, UseMoments,
};
use qd::Quad;
use rayon::prelude::*;

use crate::common::*;
use crate::deviances::of_row;
use crate::hostile::{one_of, power_of_ten, seeds};

thread_local! {
    static REACHED: RefCell<BTreeSet<String>> = const { RefCell::new(BTreeSet::new()) };
}

struct Recorder;

impl log::Log for Recorder {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target() == route::TARGET
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            REACHED.with_borrow_mut(|reached| reached.insert(record.args().to_string()));
        }
    }

    fn flush(&self) {}
}

/// The routes that `work` takes. It runs on one thread of its own, so no other test's count.
fn routes_of(work: impl FnOnce() + Send) -> BTreeSet<String> {
    if log::set_logger(&Recorder).is_ok() {
        log::set_max_level(log::LevelFilter::Trace);
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let recorded = || {
        work();
        REACHED.take()
    };
    // A worker of another pool would begin further cases while it waits, until its stack overflowed.
    std::thread::scope(|scope| scope.spawn(|| pool.install(recorded)).join().unwrap())
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Dense,
    Sparse,
    Moments,
    Partitions,
}

/// A kind of problem, and the routes that it is there for.
#[derive(Clone, Copy, Debug)]
struct Kind {
    routes: &'static [Route],
    family: Family,
    form: Form,
    rows: usize,
    /// The penalised features, and how many of them are not 0.
    features: usize,
    nonzero: usize,
    /// The levels of a factor with no penalty, each of which has an indicator.
    free_levels: usize,
    power: f64,
    group_size: usize,
    targets: usize,
    /// The values of `λ`. The last is the planted one.
    lambdas: usize,
}

const PLAIN: Kind = Kind {
    routes: &[],
    family: Family::Gaussian,
    form: Form::Dense,
    rows: 200,
    features: 30,
    nonzero: 10,
    free_levels: 0,
    power: 2.0,
    group_size: 1,
    targets: 1,
    lambdas: 1,
};
const WIDE: Kind = Kind { rows: 530, features: 1100, nonzero: 400, lambdas: 6, ..PLAIN };
const FIXED_EFFECTS: Kind =
    Kind { form: Form::Sparse, rows: 16_800, features: 3, nonzero: 2, free_levels: 4200, ..PLAIN };
const DELTA: f64 = 0.02;
/// The largest slope of a row that is no outlier. A level whose only inliers are on the very edge of `δ` is beyond the proof.
const INLIER: f64 = 0.99 * DELTA;
const HUBER: Family = Family::Huber { delta: Some(DELTA) };

const KINDS: &[Kind] = &[
    Kind {
        routes: &[Route::SixteenBits],
        rows: 96,
        features: 3000,
        nonzero: 40,
        lambdas: 26,
        ..PLAIN
    },
    Kind { routes: &[Route::DenseRows], ..WIDE },
    Kind { routes: &[Route::ConjugateGradientsInF32], lambdas: 1, ..WIDE },
    Kind {
        routes: &[Route::SixteenBits, Route::Deviance],
        family: Family::Binomial,
        rows: 96,
        features: 3000,
        nonzero: 40,
        lambdas: 26,
        ..PLAIN
    },
    Kind {
        routes: &[Route::NewtonInF32],
        family: Family::Poisson,
        form: Form::Sparse,
        nonzero: 150,
        ..WIDE
    },
    Kind {
        routes: &[Route::SparseRows, Route::ConjugateGradientsInF32],
        form: Form::Sparse,
        ..WIDE
    },
    Kind { routes: &[Route::PowersInF32], power: 1.5, ..WIDE },
    Kind { routes: &[Route::Groups, Route::GroupsInF32], group_size: 4, ..WIDE },
    Kind {
        routes: &[Route::WholeGramInF32],
        rows: 700,
        features: 800,
        targets: 20,
        lambdas: 2,
        ..WIDE
    },
    Kind { routes: &[Route::Moments], form: Form::Moments, rows: 3000, features: 160, ..PLAIN },
    Kind {
        routes: &[Route::DenseFactor, Route::DoubleDouble],
        features: 0,
        nonzero: 0,
        free_levels: 20,
        ..PLAIN
    },
    Kind { routes: &[Route::SparseFactor], ..FIXED_EFFECTS },
    Kind { routes: &[Route::SparseHessian], family: Family::Poisson, ..FIXED_EFFECTS },
    Kind { routes: &[Route::SparseHessian], family: HUBER, ..FIXED_EFFECTS },
    Kind {
        routes: &[Route::Deviance, Route::NewtonInF32],
        family: Family::Binomial,
        nonzero: 150,
        ..WIDE
    },
    Kind {
        routes: &[Route::GroupsInF32],
        family: Family::Gamma,
        nonzero: 150,
        group_size: 4,
        ..WIDE
    },
    Kind {
        routes: &[Route::DenseHessian],
        family: Family::Tweedie { power: 1.5 },
        free_levels: 20,
        ..PLAIN
    },
    Kind {
        routes: &[Route::Partitions],
        family: Family::Poisson,
        form: Form::Partitions,
        free_levels: 5,
        ..PLAIN
    },
];

/// A problem whose minimum at `λ = 1` is at `optimum`, which has the coefficients and then the intercept.
struct Planted {
    kind: Kind,
    x: CsMat<f64>,
    y: Array1<f64>,
    weights: Array1<f64>,
    /// For each feature, `threshold·|u| + eta·|u|^power`. For each group, the weight of its norm.
    thresholds: Vec<f64>,
    etas: Vec<f64>,
    groups: Vec<(Vec<usize>, f64)>,
    optimum: Vec<f64>,
}

/// Columns of unlike scales. Some have a large mean, and some nearly equal the one before.
fn hostile_columns(rng: &mut Rng, kind: Kind) -> Vec<Array1<f64>> {
    let density = if kind.form == Form::Sparse { 0.1 } else { 1.0 };
    let mut columns: Vec<Array1<f64>> = Vec::new();
    for _ in 0..kind.features {
        let noise = Array1::from_shape_simple_fn(kind.rows, || {
            if rng.f64() < density { normal(rng) } else { 0.0 }
        });
        columns.push(match (rng.usize(..40), columns.last()) {
            (0, Some(last)) => last * (1.0 + noise * power_of_ten(rng, -4.0, -1.0)),
            (1, _) => noise + power_of_ten(rng, 0.0, 4.0),
            (2..8, _) if kind.group_size == 1 => noise * power_of_ten(rng, -3.0, 3.0),
            _ => noise,
        });
    }
    columns
}

impl Planted {
    /// Draws the loss's slope in each row first. The gradient follows, then a point and a penalty that suit it, and last the targets.
    fn draw(rng: &mut Rng, kind: Kind) -> Self {
        let Kind { rows, features, nonzero, free_levels, power, group_size, family, .. } = kind;
        // The two rows of a pair have one level, one weight and opposite slopes, so no free coefficient has a gradient.
        let spread = one_of(rng, &[0.0, 0.3]);
        let of_pairs = Vec::from_iter(
            (0..rows / 2)
                .map(|_| (power_of_ten(rng, -spread, spread), INLIER * (2.0 * rng.f64() - 1.0))),
        );
        let weights = Array1::from_shape_fn(rows, |row| of_pairs[row / 2].0);
        let is_outlier = |row: usize| family == HUBER && row >= rows / 2;
        let slope = |row: usize| if is_outlier(row) { DELTA } else { of_pairs[row / 2].1 };
        let slopes = Array1::from_shape_fn(rows, |row| slope(row) * [1.0, -1.0][row % 2]);
        let columns = hostile_columns(rng, kind);
        let pulls = Vec::from_iter(
            columns.iter().map(|x| -2.0 * x.dot(&(&slopes * &weights)) / weights.sum()),
        );

        let width = features + free_levels;
        let [mut optimum, mut thresholds, mut etas] = [(); 3].map(|()| vec![0.0; width]);
        let mut groups = Vec::new();
        for first in (0..features).step_by(group_size) {
            let members = Vec::from_iter(first..first + group_size);
            let pull = members.iter().map(|&k| pulls[k].powi(2)).sum::<f64>().sqrt();
            // Some coefficients have only just entered, and some zeros are about to.
            let share = if rng.usize(..8) == 0 { power_of_ten(rng, -6.0, 0.0) } else { 1.0 };
            let is_nonzero = first < nonzero;
            let size = 0.2 * share / (nonzero as f64).sqrt() / columns[first].std(0.0);
            members
                .iter()
                .filter(|_| is_nonzero)
                .for_each(|&k| optimum[k] = size * pulls[k] / pull);
            let typical = 0.02 * columns[first].std(0.0) / (rows as f64).sqrt();
            let weight = if is_nonzero { pull } else { pull + share * 2.0 * typical };
            if group_size > 1 {
                groups.push((members, weight));
            } else if power < 2.0 && is_nonzero {
                (thresholds[first], etas[first]) =
                    (0.5 * weight, 0.5 * weight / (power * size.powf(power - 1.0)));
            } else {
                thresholds[first] = weight;
            }
        }
        optimum[features..].fill_with(|| 0.2 * normal(rng));

        let mut entries = TriMat::new((rows, width));
        for (k, column) in columns.iter().enumerate() {
            column
                .indexed_iter()
                .filter(|entry| *entry.1 != 0.0)
                .for_each(|(row, &x)| entries.add_triplet(row, k, x));
        }
        (0..rows)
            .filter(|_| free_levels > 0)
            .for_each(|row| entries.add_triplet(row, features + row / 2 % free_levels, 1.0));
        let x: CsMat<f64> = entries.to_csr();
        let fitted = &x * &Array1::from(optimum.clone());
        optimum.push(-fitted.mean().unwrap());
        let target = |row: usize| {
            let (z, slope) = (fitted[row] + optimum[width], slopes[row]);
            match family {
                Family::Binomial => (1.0 / (1.0 + (-z).exp()) - slope).clamp(0.0, 1.0),
                Family::Poisson => z.exp() - slope,
                Family::Gamma => z.exp() * (1.0 - slope),
                Family::Tweedie { power } => z.exp() - slope * ((power - 1.0) * z).exp(),
                _ if is_outlier(row) => z - 50.0 * slope,
                _ => z - slope,
            }
        };
        Self {
            kind,
            y: Array1::from_shape_fn(rows, target),
            x,
            weights,
            thresholds,
            etas,
            groups,
            optimum,
        }
    }

    /// `point` has the coefficients and then the intercept.
    fn objective(&self, point: &[f64]) -> Quad {
        let (mut loss, mut total) = (Quad::ZERO, Quad::ZERO);
        for (row, x) in self.x.outer_iterator().enumerate() {
            let add = |z: Quad, (k, &x): (usize, &f64)| z + Quad::from(x) * Quad::from(point[k]);
            let (z, weight) =
                (x.iter().fold(point[self.x.cols()].into(), add), Quad::from(self.weights[row]));
            loss += weight * of_row(self.kind.family, self.y[row], &[z]).0;
            total += weight;
        }
        let separable = (0..self.x.cols()).map(|k| {
            self.thresholds[k] * point[k].abs()
                + self.etas[k] * point[k].abs().powf(self.kind.power)
        });
        let norms = self.groups.iter().map(|(own, weight)| {
            weight * own.iter().map(|&k| point[k].powi(2)).sum::<f64>().sqrt()
        });
        separable
            .chain(norms)
            .fold(Quad::from(2.0) * loss / total, |sum, term| sum + Quad::from(term))
    }

    /// The model of the last target at the planted `λ`.
    fn fit(&self, tol: f64, max_iter: usize) -> Model {
        let Kind { family, form, targets, lambdas, power, .. } = self.kind;
        let penalty =
            Penalty::lasso().l1(self.thresholds.clone()).eta(self.etas.clone()).power(power);
        let regression = Regression::new(with_groups(penalty, &self.groups, false))
            .family(family)
            .device(Device::Cpu);
        let use_moments =
            if form == Form::Moments { UseMoments::Always } else { UseMoments::Never };
        let regression = regression.use_moments(use_moments).tol(tol).max_iter(max_iter);
        let y = Array2::from_shape_fn((self.y.len(), targets), |(row, _)| self.y[row]);
        let dense = if form == Form::Sparse { Array2::zeros((0, 0)) } else { self.x.to_dense() };
        let halves = Halves { x: dense.view(), lengths: [self.y.len() / 2; 2] };
        let data = match form {
            Form::Sparse => Data::new(&self.x, &y),
            Form::Partitions => Data::from_partitions(&halves, &y),
            _ => Data::new(&dense, &y),
        };
        let grid = Grid::of((0..lambdas).rev().map(|step| 1.05_f64.powi(step as i32)));
        let mut paths = regression.path_each(&data.weights(&self.weights), &grid).unwrap();
        paths.pop().unwrap().into_models().pop().unwrap()
    }
}

/// The rows in two partitions.
#[derive(Debug)]
struct Halves<'a> {
    x: ArrayView2<'a, f64>,
    lengths: [usize; 2],
}

impl Partitions for Halves<'_> {
    fn lengths(&self) -> &[usize] {
        &self.lengths
    }

    fn features(&self) -> usize {
        self.x.ncols()
    }

    fn moments(&self, targets: ArrayView2<f64>, weights: &[f64]) -> proxfit::Result<Moments> {
        let mut moments = Moments::new(self.features(), targets.ncols());
        moments.add_weighted(self.x, targets, weights).map(|()| moments)
    }

    fn ask(&self, questions: Vec<Vec<u8>>) -> Option<Answer> {
        let halves = self.x.axis_chunks_iter(Axis(0), self.lengths[0]).zip(&questions);
        halves.map(|(x, question)| answer(&x.into(), question).unwrap()).reduce(|mut all, own| {
            all.rows.extend(own.rows);
            all.sums.iter_mut().zip(own.sums).for_each(|(sum, own)| *sum += own);
            all
        })
    }
}

/// Checks a fit that converges, and fits that stop early, since a gap has to hold at every iterate. Returns whether the
/// first took the routes of its kind.
fn check(seed: u64, kind: Kind) -> bool {
    let rng = &mut Rng::with_seed(seed);
    let problem = Planted::draw(rng, kind);
    let least = problem.objective(&problem.optimum);
    let early = one_of(rng, &[(1e-3, 10_000), (1e-5, 10_000), (1e-8, 3), (1e-8, 40)]);
    let mut took_routes = false;
    for (tol, max_iter) in [(1e-8, 100_000), early] {
        let mut fitted = None;
        let reached = routes_of(|| fitted = Some(problem.fit(tol, max_iter)));
        let (model, context) =
            (fitted.unwrap(), format!("seed {seed}, tol {tol}, {max_iter} iterations, {kind:?}"));
        let objective =
            problem.objective(&[model.coefficients().to_vec(), vec![model.intercept()]].concat());
        let (gap, error) = (model.gap().unwrap(), (objective - least).0);
        let rounding = 1e-15 * model.null_loss();
        assert!(error <= gap + rounding, "the error is {error:e}, above {gap:e}: {context}");
        assert!(
            (objective.0 - model.objective()).abs() <= gap + rounding,
            "the objective is misprinted: {context}"
        );
        if max_iter == 100_000 {
            assert!(
                model.converged(),
                "{:?}, {:?}, a gap of {gap:e}: {context}",
                model.status(),
                model.cause()
            );
            // Otherwise the planted point would be no witness.
            assert!(
                error >= -1e-12 * model.null_loss(),
                "the planted point is {error:e} off: {context}"
            );
            took_routes = kind.routes.iter().all(|route| reached.contains(&format!("{route:?}")));
        }
    }
    took_routes
}

/// It draws one of each kind for every 300 small problems.
#[test]
fn large_hostile_problems_have_true_gaps_on_every_route() {
    let own = seeds().start.div_ceil(300)..seeds().end.div_ceil(300);
    let cases = Vec::from_iter(own.flat_map(|seed| (0..KINDS.len()).map(move |kind| (seed, kind))));
    let outcome = |(seed, kind): (u64, usize)| {
        let started = Instant::now();
        let outcome = std::panic::catch_unwind(|| check(seed, KINDS[kind])).ok();
        println!(
            "seed {seed}, kind {kind}: {outcome:?} in {:.2} s",
            started.elapsed().as_secs_f64()
        );
        outcome
    };
    let outcomes: Vec<Option<bool>> = cases.into_par_iter().map(outcome).collect();
    assert_eq!(outcomes.iter().filter(|outcome| outcome.is_none()).count(), 0);
    // The rules of cost may send a rare draw another way.
    for (place, kind) in KINDS.iter().enumerate() {
        let own = || outcomes[place..].iter().step_by(KINDS.len());
        let strays = own().filter(|&&took_routes| took_routes == Some(false)).count();
        assert!(20 * strays <= own().count(), "{strays} draws took other routes: {kind:?}");
    }

    let listed = KINDS.iter().flat_map(|kind| kind.routes).chain([&Route::Tail]);
    let names = |routes: &mut dyn Iterator<Item = &Route>| {
        BTreeSet::from_iter(routes.map(|route| format!("{route:?}")))
    };
    assert_eq!(names(&mut { listed }), names(&mut Route::ALL.iter()));
}

/// These draws have a tiny threshold, so only pins can prove them. In 12 many zeros are about to enter, and in 14 two
/// pinned columns also agree to four digits. In 222 each of four rounds of pins puts more zeros in doubt.
#[test]
fn a_deviance_is_proved_by_pins_beside_zeros_that_are_about_to_enter() {
    for seed in [12, 14, 222] {
        assert!(check(
            seed,
            Kind { routes: &[Route::DenseHessian], family: Family::Binomial, nonzero: 150, ..WIDE }
        ));
    }
}

/// In one group the variances of the columns differ by 9,000 times, and more coefficients are free than there are rows.
#[test]
fn a_group_of_unequal_columns_keeps_a_wide_fit_on_conjugate_gradients() {
    let (routes, family) = (&[Route::GroupsInF32], Family::Gamma);
    assert!(check(55, Kind { routes, family, nonzero: 150, group_size: 4, ..WIDE }));
}

/// Two columns agree to three digits or more. In 220 the pins may still move no inlier past `δ`, and in 209 the levels
/// have to be found to sum to 1.
#[test]
fn huber_is_proved_beside_thousands_of_free_levels_and_nearly_equal_columns() {
    for seed in [220, 209] {
        assert!(check(
            seed,
            Kind { routes: &[Route::SparseHessian], family: HUBER, ..FIXED_EFFECTS }
        ));
    }
}

/// Each input has two rows whose residuals are huge and cancel, but for a wave that only the tail can fit.
#[test]
fn the_gap_of_a_tail_is_true_where_its_gradients_cancel() {
    let x = Array2::from_shape_fn((256, 1), |(row, _)| ((row / 2) as f64 + 0.5) / 128.0);
    for noise in [1.0, 1e3, 1e6] {
        let y =
            Array1::from_shape_fn(256, |row| [noise, -noise][row % 2] + [1.0, -1.0][row / 2 % 2]);
        let haar = Dictionary::infinite_haar(1.0).input_range(0.0, 1.0);
        let regression = Regression::default().device(Device::Cpu).dictionary(haar);
        let mut fitted = None;
        let reached = routes_of(|| fitted = regression.fit(&Data::new(&x, &y), 1e-3).ok());
        assert!(reached.contains("Tail"), "{reached:?}");
        // The wave is the sum of the 64 functions of level 6, each ±1/8 on four rows. The lasso takes λ·2¹¹ off each 8.
        let (model, least) = (
            fitted.unwrap(),
            noise * noise + 64.0 * (2.048 * 2.048 / 4096.0 + 1e-3 * (8.0 - 2.048)),
        );
        assert!(model.objective() - least <= model.gap().unwrap() + 1e-15 * least, "{model:?}");
        assert!(model.converged() && model.objective() >= least * (1.0 - 1e-12), "{model:?}");
    }
}
