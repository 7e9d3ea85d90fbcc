//! What the two gradient methods are, apart from the device that runs them.
//!
//! Both take the step `χ_k = z_k − ∂F(z)/(2·L·m_k)` in a diagonal metric `m`, then the prox. A step
//! `s` is accepted if `sᵀ·G·s ≤ L·Σ m_k·s_k²`. Otherwise `L` rises and the step is taken again.

use super::job::Job;
use super::schedule::StepSchedule;
use super::working_set::WorkingSet;

/// Power iteration ends when its estimate rises by less than this share, which is also its margin.
const POWER_MARGIN: f64 = 0.01;
const MOST_POWER_STEPS: usize = 50;

#[derive(Clone, Copy)]
pub(crate) enum Method<'a> {
    /// Algorithm 2.9: one step for all features, and no momentum.
    ForwardBackward(&'a StepSchedule),
    /// FISTA with restart, and a step for each feature from its variance.
    Fista,
}

impl Method<'_> {
    /// How far a measured curvature may pass `L`, since f32 sums cannot tell.
    pub const SLACK: f64 = 1.001;
    /// After a rejected step, `L` is this multiple of the measured curvature.
    pub const RAISE: f64 = 1.25;
    /// A restart lowers `L` by this factor: fewer coefficients move as a fit settles.
    pub const EASE: f64 = 0.8;

    pub fn working_set(&self, jobs: &[Job]) -> WorkingSet {
        match self {
            Self::ForwardBackward(_) => WorkingSet::all(&jobs[0]),
            Self::Fista => WorkingSet::of(jobs),
        }
    }

    pub fn metric(&self, job: &Job, feature: usize) -> f64 {
        match self {
            // An intercept comes after the coefficients.
            _ if feature >= job.penalty.terms.len() => 1.0,
            Self::ForwardBackward(_) => job.penalty.scale(feature).powi(2),
            Self::Fista => job.model.variance(feature),
        }
    }

    /// `ξ_k`.
    pub fn error_weight(&self, job: &Job, feature: usize) -> f64 {
        let Self::ForwardBackward(schedule) = self else { return 0.0 };
        if feature >= job.penalty.terms.len() {
            return 0.0;
        }
        let design = job.model.design;
        let size = job.model.null_loss.sqrt() / job.model.deviation(feature);
        let default = (size * job.penalty.scale(feature)).min(1.0) / design.columns() as f64;
        schedule.xi.as_ref().map_or(default, |xi| xi.get(job.model.feature(feature)))
    }

    /// `L` at the start of a round.
    pub fn lipschitz(&self, job: &Job) -> f64 {
        match self {
            _ if job.state.momentum.lipschitz > 0.0 => job.state.momentum.lipschitz,
            Self::ForwardBackward(StepSchedule { lipschitz: Some(beta), .. }) => 0.5 * beta,
            Self::ForwardBackward(_) => largest_eigenvalue(job),
            Self::Fista => 1.0,
        }
    }
}

/// Estimates the norm of `G` in the penalty's units, by power iteration.
fn largest_eigenvalue(job: &Job) -> f64 {
    let design = job.model.design;
    let scales: Vec<f64> = (0..design.columns()).map(|k| job.penalty.scale(k)).collect();
    let unscale = |vector: Vec<f64>| -> Vec<f64> {
        let entries = vector.iter().zip(&scales).zip(&design.deviation);
        entries
            .map(|((x, scale), &deviation)| if deviation > 0.0 { x / scale } else { 0.0 })
            .collect()
    };
    let norm = |vector: &[f64]| faer::ColRef::from_slice(vector).norm_l2();
    let diagonal = unscale(design.deviation.clone()).into_iter().map(|root| root * root);
    let mut estimate = diagonal.fold(f64::MIN_POSITIVE, f64::max);
    let mut rng = fastrand::Rng::with_seed(0);
    let mut vector: Vec<f64> = scales.iter().map(|_| rng.f64() - 0.25).collect();
    let mut last = 0.0;
    for _ in 0..MOST_POWER_STEPS {
        let length = norm(&vector);
        vector.iter_mut().for_each(|x| *x /= length);
        let point = unscale(vector).into_iter().enumerate().collect();
        vector = unscale(design.gram_products(&[point]).swap_remove(0));
        let value = norm(&vector);
        estimate = estimate.max(value);
        if value.is_nan() || value <= last * (1.0 + 0.1 * POWER_MARGIN) {
            break;
        }
        last = value;
    }
    estimate * (1.0 + POWER_MARGIN)
}
