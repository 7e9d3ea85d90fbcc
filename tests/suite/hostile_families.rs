//! The hostile problems, with the targets of every family and with groups. Each gap is checked in double-double.

use std::collections::BTreeMap;

use fastrand::Rng;
use ndarray::{Array1, Array2};
use proxfit::{Device, Error, Family, Regression, Solver, Ties};
use rayon::prelude::*;

use crate::common::*;
use crate::deviances::Problem;
use crate::exact::Case;
use crate::hostile::{self, one_of, power_of_ten, seeds};

fn draw(rng: &mut Rng) -> Problem {
    let mut case = hostile::draw(rng);
    case.standardize = false;
    // From no signal to one that separates the classes.
    let (rows, column) = (case.y.len(), case.x.column(0));
    let strength = one_of(rng, &[0.0, 1.0, 1.0, 5.0]) / column.std(0.0).max(1e-300);
    let signal = column.mapv(|x| strength * (x - column.mean().unwrap()) + normal(rng));
    let (unit, has_zeros) = (one_of(rng, &[1.0, 1.0, 1e-6, 1e6]), rng.bool());
    let amounts = signal.mapv(|z| unit * z.exp());
    let counts = signal.mapv(|z| unit * if has_zeros { z.exp().floor() } else { z.exp() });
    let ties = one_of(rng, &[Ties::Efron, Ties::Breslow]);
    let family;
    (family, case.y) = match rng.usize(..8) {
        0 => (Family::Binomial, signal.mapv(|z| f64::from(z > 0.0))),
        1 => (Family::Binomial, signal.mapv(|z| (0.5 + 0.25 * z).clamp(0.0, 1.0))),
        2 => (
            Family::Multinomial,
            Array1::from_shape_fn(rows, |row| {
                if row < 3 { row as f64 } else { (signal[row] + 1.0).round().clamp(0.0, 2.0) }
            }),
        ),
        3 => (Family::Poisson, counts),
        4 => (Family::Gamma, amounts),
        5 => (Family::Tweedie { power: one_of(rng, &[1.001, 1.5, 1.999]) }, counts),
        6 => (Family::Huber { delta: Some(power_of_ten(rng, -3.0, 3.0)) }, case.y.clone()),
        // Whole times are tied only if they are equal. Others may be tied within a tolerance, which the check does not know.
        _ => (
            Family::Cox { ties },
            signal.mapv(|z| ((-z).exp() * if has_zeros { 1.0 } else { 1e9 }).ceil()),
        ),
    };
    let mut problem = Problem::of(case, family);
    if rng.usize(..3) == 0 {
        let size = one_of(rng, &[1.0, 10.0]);
        let mean = if problem.case.intercept && rng.usize(..4) == 0 { 1e7 } else { 0.0 };
        problem.offsets = Some(Array1::from_shape_simple_fn(rows, || mean + size * normal(rng)));
        problem.starts = problem.case.y.mapv(|stop| (stop * rng.f64()).floor() - 1.0);
        problem.strata.fill_with(|| rng.usize(..2));
    }
    problem.events.fill_with(|| rng.f64() < 0.7);
    problem
}

/// Half of them are least squares, with up to three joint targets.
fn draw_grouped(rng: &mut Rng) -> Problem {
    let mut problem = match rng.bool() {
        true => draw(rng),
        false => Problem::of(Case { standardize: false, ..hostile::draw(rng) }, Family::Gaussian),
    };
    problem.is_joint = rng.bool();
    if problem.family == Family::Gaussian && problem.is_joint {
        let (y, factor) = (&problem.case.y, one_of(rng, &[1.0, -1e-3, 0.0]));
        problem.outputs = rng.usize(1..=3);
        let target = |(row, output): (usize, usize)| {
            y[(row + output / 2) % y.len()] * if output == 1 { factor } else { 1.0 }
        };
        problem.targets = Array2::from_shape_fn((y.len(), problem.outputs), target);
    }
    let labels: Vec<usize> = problem.case.priors.iter().map(|_| rng.usize(..3) / 2).collect();
    for label in [0, 1].into_iter().filter(|label| labels.contains(label)) {
        let features = (0..labels.len()).filter(|&k| labels[k] == label).collect();
        problem.groups.push((features, one_of(rng, &[1.0, 1.0, 1.0, 0.0, 1e-3, 50.0])));
    }
    if rng.bool() {
        problem.case.priors.iter_mut().for_each(|prior| (prior.low, prior.high) = (0.0, 0.0));
    }
    problem
}

/// Some fits are cut short, since a gap has to hold at every iterate.
fn check(seed: u64, draw: fn(&mut Rng) -> Problem) -> String {
    let rng = &mut Rng::with_seed(seed);
    let problem = draw(rng);
    let case = &problem.case;
    let tight = Regression::new(problem.penalty())
        .family(problem.family)
        .fit_intercept(case.intercept)
        .standardize(false)
        .device(Device::Cpu)
        .tol(1e-13)
        .max_iter(2000);
    let regression = tight
        .clone()
        .tol(one_of(rng, &[1e-3, 1e-8, 1e-8, 1e-8, 1e-12]))
        .max_iter(one_of(rng, &[1, 3, 10, 2000, 2000, 2000, 2000, 2000]));
    let regression = match rng.usize(..20) {
        0 => devices(regression.device(Device::Auto)).pop().unwrap(),
        1..4 => regression.solver(Solver::Accelerated),
        _ => regression,
    };
    let sparse = to_sparse(&case.x);
    let data = if rng.usize(..3) == 0 { problem.data(&sparse) } else { problem.data(&case.x) };
    match [regression, tight].map(|regression| regression.fit_each(&data, case.lambda)) {
        [Ok(models), Ok(other)] => {
            problem.assert_true_gap(&models, &other, (seed, problem.family, &problem));
            models[0].status().to_string()
        }
        // Such as a target with one class.
        [Err(Error::InvalidInput(_)), Err(Error::InvalidInput(_))] => "refused".into(),
        outcomes => panic!("{outcomes:?}: {seed}, {problem:?}"),
    }
}

fn check_many(draw: fn(&mut Rng) -> Problem) {
    let mut counts = BTreeMap::new();
    for status in seeds().into_par_iter().map(|seed| check(seed, draw)).collect::<Vec<_>>() {
        *counts.entry(status).or_insert(0) += 1;
    }
    println!("{counts:?}");
    // An infinite gap is always true, so a good share has to be small.
    assert!(5 * counts["converged"] > 2 * seeds().count(), "{counts:?}");
}

#[test]
fn every_gap_of_a_hostile_deviance_is_true() {
    check_many(draw);
}

#[test]
fn every_gap_of_a_hostile_problem_with_groups_is_true() {
    check_many(draw_grouped);
}
