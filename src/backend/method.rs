//! What the two gradient methods are, apart from the device that runs them.
//!
//! Both take the step `χ_k = z_k − ∂F(z)/(2·L·m_k)` in a diagonal metric `m`, then the prox. A step
//! `s` is accepted if `sᵀ·G·s ≤ L·Σ m_k·s_k²`. Otherwise `L` rises and the step is taken again.

use super::{Job, StepSchedule, WorkingSet};
use crate::design::Point;
use crate::problem::Problem;

/// Power iteration ends when its estimate rises by less than this share, which is also its margin.
const POWER_MARGIN: f64 = 0.01;
const MOST_POWER_STEPS: usize = 50;

#[derive(Clone, Copy)]
pub(crate) enum Method<'a> {
    /// Algorithm 2.9: one step for all features, and no momentum.
    ForwardBackward(&'a StepSchedule),
    /// A step for each feature from its variance, with momentum that restarts.
    Accelerated,
}

/// What a gradient method keeps from one round to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct Carry {
    /// The last move.
    pub velocity: Point,
    /// Steps since the momentum last restarted.
    pub run: f64,
    /// `L`, or 0 before the first round.
    pub lipschitz: f64,
}

impl Method<'_> {
    /// How far a measured curvature may pass `L`, since f32 sums cannot tell.
    pub const SLACK: f64 = 1.001;
    /// After a rejected step, `L` is this multiple of the measured curvature.
    pub const RAISE: f64 = 1.25;
    /// A restart lowers `L` by this factor: fewer coefficients move as a fit settles.
    pub const EASE: f64 = 0.8;

    #[cfg(feature = "gpu")]
    pub fn has_momentum(&self) -> bool {
        matches!(self, Self::Accelerated)
    }

    #[cfg(feature = "gpu")]
    pub fn stage(&self, iteration: usize) -> super::Stage {
        match self {
            Self::ForwardBackward(schedule) => schedule.stage(iteration),
            Self::Accelerated => super::Stage::PLAIN,
        }
    }

    pub fn working_set(&self, jobs: &[Job]) -> WorkingSet {
        match self {
            Self::ForwardBackward(_) => {
                WorkingSet { features: (0..jobs[0].problem.terms.len()).collect(), complete: true }
            }
            Self::Accelerated => WorkingSet::of(jobs),
        }
    }

    pub fn metric(&self, problem: &Problem, feature: usize) -> f64 {
        match self {
            Self::ForwardBackward(_) => problem.scale(feature).powi(2),
            Self::Accelerated => problem.design.features.variance[feature],
        }
    }

    /// `ξ_k`.
    pub fn error_weight(&self, job: &Job, feature: usize) -> f64 {
        let Self::ForwardBackward(schedule) = self else { return 0.0 };
        let design = job.problem.design;
        let size = design.targets.variance[job.target].sqrt() / design.deviation[feature];
        let default = (size * job.problem.scale(feature)).min(1.0) / design.columns() as f64;
        schedule.xi.as_ref().map_or(default, |xi| xi.get(feature))
    }

    /// `L` at the start of a round.
    pub fn lipschitz(&self, job: &Job) -> f64 {
        match self {
            _ if job.carry.lipschitz > 0.0 => job.carry.lipschitz,
            Self::ForwardBackward(StepSchedule { lipschitz: Some(beta), .. }) => 0.5 * beta,
            Self::ForwardBackward(_) => largest_eigenvalue(job),
            Self::Accelerated => 1.0,
        }
    }
}

/// Estimates the norm of `G` in the penalty's units, by power iteration on differences of gradients.
fn largest_eigenvalue(job: &Job) -> f64 {
    let (problem, design) = (job.problem, job.problem.design);
    let features = 0..design.columns();
    let diagonal = features.clone().map(|k| (design.deviation[k] / problem.scale(k)).powi(2));
    let mut estimate = diagonal.fold(f64::MIN_POSITIVE, f64::max);
    // A probe of this length moves the fitted values about as far as the target varies.
    let length = (job.certificate.scale / estimate).sqrt();
    let origin = design.evaluate_one(job.target, Point::default()).gradient.high;
    let mut rng = fastrand::Rng::with_seed(0);
    let mut vector: Vec<f64> = features.clone().map(|_| rng.f64() - 0.25).collect();
    let mut last = 0.0;
    for _ in 0..MOST_POWER_STEPS {
        let norm = faer::ColRef::from_slice(&vector).norm_l2();
        let probe =
            features.clone().map(|k| (k, length * (vector[k] / norm) / problem.scale(k))).collect();
        let gradient = design.evaluate_one(job.target, probe).gradient.high;
        vector = features
            .clone()
            .map(|k| 0.5 * (gradient[k] - origin[k]) / problem.scale(k) / length)
            .collect();
        let value = faer::ColRef::from_slice(&vector).norm_l2();
        estimate = estimate.max(value);
        if value.is_nan() || value <= last * (1.0 + 0.1 * POWER_MARGIN) {
            break;
        }
        last = value;
    }
    estimate * (1.0 + POWER_MARGIN)
}
