//! Three iterations on one problem, measured against its certified minimum.

use proxfit::ndarray::{Array1, Array2, ArrayView1};
use proxfit::{
    CompositeProblem, Data, Device, ForwardBackward, Penalty, Regression, Result, Sequence, Solver,
    StepSchedule,
};

const LAMBDA: f64 = 0.15;
const ETA: f64 = 0.5;
const POWER: f64 = 1.5;

/// Below this, the rounding of `J` hides how far it is above its minimum.
pub const ROUNDING: f64 = 1e-13;

pub struct Run {
    pub name: &'static str,
    pub steps: Vec<Step>,
}

pub struct Step {
    pub m: usize,
    /// `J(u_m) − min J`.
    pub excess: f64,
    /// `‖u_m − û‖_r`, and what Theorem 2.11 allows it to be at this excess.
    pub error: f64,
    pub bound: f64,
}

/// `counts` are the rising values of `m` to measure at.
pub fn runs(on: &Regression, counts: &[usize]) -> Result<Vec<Run>> {
    let problem = Problem::new();
    let data = Data::new(&problem.x, &problem.y);
    let regression = on.clone().penalty(penalty()).fit_intercept(false).tol(1e-14);
    let best = regression.clone().device(Device::Cpu).fit(&data, LAMBDA)?;
    let step = |m: usize, u: ArrayView1<f64>| {
        let excess = (problem.objective(u) - best.objective()).max(0.0);
        let error = norm((&u - &best.coefficients()).view());
        Step { m, excess, error, bound: bound(excess + ROUNDING, norm(best.coefficients())) }
    };
    let of_solver = |regression: Regression| {
        let fit = |m: usize| regression.clone().max_iter(m).fit(&data, LAMBDA);
        counts.iter().map(|&m| Ok(step(m, fit(m)?.coefficients()))).collect::<Result<_>>()
    };

    let relaxation = Sequence::approaching(1.0, 0.3, 1.1);
    let method = ForwardBackward::default()
        .relaxation(relaxation.clone())
        .prox_error(Sequence::decaying(20.0, 2.1))
        .gradient_error(Sequence::decaying(100.0, 2.1));
    assert!(method.has_rate());
    let mut iterates = method.start(Problem::new(), vec![0.0; problem.x.ncols()])?;
    let with_errors = counts.iter().map(|&m| {
        (iterates.iterations()..m).try_for_each(|_| iterates.advance())?;
        Ok(step(m, iterates.point().into()))
    });
    let schedule = StepSchedule::default().relaxation(relaxation);
    let relaxed = regression.clone().solver(Solver::ForwardBackward).step_schedule(schedule);
    Ok(vec![
        Run { name: "relaxed, with injected errors", steps: with_errors.collect::<Result<_>>()? },
        Run { name: "relaxed", steps: of_solver(relaxed)? },
        Run { name: "accelerated", steps: of_solver(regression.solver(Solver::Accelerated))? },
    ])
}

fn penalty() -> Penalty {
    Penalty::lasso().eta(ETA).power(POWER).lower(-0.5).upper(1.0)
}

fn norm(u: ArrayView1<f64>) -> f64 {
    u.abs().powf(POWER).sum().powf(1.0 / POWER)
}

/// The `t` at which `λ·η·M·t² / (‖û‖ + t)^(2 − r)` equals the excess, with the `M` of Lemma 3.1.
fn bound(excess: f64, size: f64) -> f64 {
    let modulus = 7.0 / 32.0 * POWER * (POWER - 1.0) * (1.0 - (2.0_f64 / 3.0).powf(POWER - 1.0));
    let ratio = excess / (LAMBDA * ETA * modulus);
    (0..50).fold(0.0, |t: f64, _| (ratio * (size + t).powf(2.0 - POWER)).sqrt())
}

/// Least squares on correlated columns, which uses up all the error that it is allowed.
struct Problem {
    x: Array2<f64>,
    y: Array1<f64>,
    beta: f64,
    rng: fastrand::Rng,
}

impl Problem {
    fn new() -> Self {
        let (mut rng, mut last) = (fastrand::Rng::with_seed(1), 0.0);
        let x = Array2::from_shape_simple_fn((30, 60), || {
            last = 0.9 * last + 2.0 * rng.f64() - 1.0;
            last
        });
        let truth = Array1::from_shape_fn(60, |k| [1.5, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0][k % 7]);
        let y = x.dot(&truth).mapv(|y| y + rng.f64() - 0.5);
        // The Frobenius norm of a matrix is at least its spectral norm.
        let beta = 2.0 * x.dot(&x.t()).pow2().sum().sqrt() / x.nrows() as f64;
        Self { x, y, beta, rng }
    }

    fn objective(&self, u: ArrayView1<f64>) -> f64 {
        let loss = (self.x.dot(&u) - &self.y).pow2().sum() / self.y.len() as f64;
        loss + LAMBDA * (u.abs().sum() + ETA * norm(u).powf(POWER))
    }

    /// Moves a point this far in a random direction.
    fn disturb(&mut self, point: Array1<f64>, distance: f64) -> Vec<f64> {
        let each = distance / (point.len() as f64).sqrt();
        point.iter().map(|value| value + if self.rng.bool() { each } else { -each }).collect()
    }
}

impl CompositeProblem for Problem {
    fn lipschitz(&self) -> f64 {
        self.beta
    }

    fn gradient(&mut self, u: &[f64], error: f64, gradient: &mut [f64]) {
        let residual = self.x.dot(&ArrayView1::from(u)) - &self.y;
        let exact = 2.0 / self.y.len() as f64 * self.x.t().dot(&residual);
        gradient.copy_from_slice(&self.disturb(exact, error));
    }

    /// The exact prox of a point that is `δ` away is a prox to within `δ`.
    fn prox(&mut self, w: &[f64], gamma: f64, error: f64, v: &mut [f64]) {
        let w = self.disturb(w.to_vec().into(), error);
        let prox = penalty().prox(&w, gamma * LAMBDA).expect("the penalty is valid");
        v.copy_from_slice(&prox.to_vec());
    }
}
