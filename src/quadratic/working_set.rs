//! The features that are worth iterating on: the nonzeros, and the zeros that most violate optimality.
//! The next check covers all features, so a wrong guess costs a round and never the answer.

use rayon::prelude::*;

use super::job::Job;

/// The zeros that are taken for each one that the trend of its gradient brings in. Others join as the path bends.
const TAKEN_PER_EXPECTED: f64 = 2.5;

/// The entries of a Gram matrix, for each feature of the matrix, that cost less than the round after a missed feature.
const CHEAP_GRAM: usize = 6;

/// A smaller power acts much like a threshold, and leaves most coefficients too small to matter.
const DENSE_POWER: f64 = 1.05;

/// The gradient entries that are worth waking a thread to search.
const ENTRIES_PER_TASK: usize = 1 << 12;

pub(crate) struct WorkingSet {
    /// Coefficients, in ascending order. A group is there whole or not at all, and so is a feature in all
    /// the joint targets.
    pub coefficients: Vec<usize>,
    /// Whether it holds every feature that is known to want to move.
    pub complete: bool,
}

impl WorkingSet {
    /// With no more features than this, choosing among them saves nothing.
    pub const FEW: usize = 64;

    /// Zeros that would move at this share of `λ` are candidates, as they may move once others have.
    pub const NEAR: f64 = 0.9;

    /// The share for gradients that are carried along their trend, which rank the candidates well enough to choose among more.
    pub const NEAR_ON_TREND: f64 = 0.75;

    /// One set for all the jobs.
    pub fn of(jobs: &[Job]) -> Self {
        Self::with_room(jobs, Self::FEW)
    }

    /// Each anchor may bring in at least `least_room` zeros. A group counts once.
    pub fn with_room(jobs: &[Job], least_room: usize) -> Self {
        let count = jobs[0].penalty.terms.len();
        if count <= Self::FEW {
            return Self::all(&jobs[0]);
        }
        // Of the jobs that share an anchor, the last has the least λ, and so wants the most.
        let by_anchor = jobs.chunk_by(|a, b| std::ptr::eq(a.model.anchor, b.model.anchor));
        let jobs = Vec::from_iter(by_anchor.filter_map(<[Job]>::last));
        let mut chosen = vec![false; count];
        for job in &jobs {
            job.model.anchor.support().for_each(|k| choose(job, k, &mut chosen));
        }
        let wanted_by = |job: &&Job| {
            let (sure, mut ranked): (Vec<_>, Vec<_>) =
                candidates(job, &chosen).into_iter().partition(|entry| is_never_zero(job, entry.1));
            let (room, mut is_complete) = (least_room.max(room_for_zeros(job, &ranked)), true);
            if ranked.len() > room {
                is_complete =
                    ranked.select_nth_unstable_by(room, |a, b| b.0.total_cmp(&a.0)).1.0 <= 0.0;
                ranked.truncate(room);
            }
            ([sure, ranked].concat(), is_complete)
        };
        let (wanted, completes): (Vec<_>, Vec<bool>) =
            jobs.par_iter().with_min_len(ENTRIES_PER_TASK.div_ceil(count)).map(wanted_by).unzip();
        wanted.iter().flatten().for_each(|entry| choose(jobs[0], entry.1, &mut chosen));
        if jobs[0].repeats() > 1 {
            let mut in_any = vec![false; jobs[0].model.design.columns()];
            for output in chosen.chunks(in_any.len()) {
                in_any.iter_mut().zip(output).for_each(|(in_any, chosen)| *in_any |= chosen);
            }
            chosen = in_any.repeat(jobs[0].repeats());
        }
        let coefficients = (0..count).filter(|&k| chosen[k]).collect();
        Self { coefficients, complete: !completes.contains(&false) }
    }

    pub fn all(job: &Job) -> Self {
        Self { coefficients: (0..job.penalty.terms.len()).collect(), complete: true }
    }
}

/// How many of its `candidates` an anchor may bring in. Without a trend, that is as many as it has nonzeros.
fn room_for_zeros(job: &Job, candidates: &[(f64, usize)]) -> usize {
    if job.prediction().is_none() || job.has_groups() {
        return nonzero_count(job);
    }
    let expected = candidates.iter().filter(|entry| entry.0 > 0.0).count();
    let likely = (TAKEN_PER_EXPECTED * expected as f64) as usize + WorkingSet::FEW;
    // The nonzeros grow slowly once they are nearly as many as the rows.
    let nonzeros = nonzero_count(job);
    let growth = job.model.design.rows.saturating_sub(nonzeros).clamp(nonzeros, 2 * nonzeros);
    let affordable = growth.max((CHEAP_GRAM * job.penalty.terms.len()).isqrt());
    likely.min(affordable)
}

/// Whether a coefficient is sure to leave 0 for good, as those of ridge and bridge regression are.
fn is_never_zero(job: &Job, k: usize) -> bool {
    let term = &job.penalty.terms[k];
    let is_smooth_at_zero =
        term.low == term.high && term.lower < 0.0 && 0.0 < term.upper && !term.is_grouped();
    is_smooth_at_zero && job.lambda * term.eta > 0.0 && term.power >= DENSE_POWER
}

/// A coefficient, with the rest of its group.
fn choose(job: &Job, k: usize, chosen: &mut [bool]) {
    if !chosen[k] && !job.penalty.norms.is_empty() && job.penalty.terms[k].is_grouped() {
        job.penalty
            .norms
            .members(job.penalty.terms[k].group)
            .iter()
            .for_each(|&k| chosen[k] = true);
    }
    chosen[k] = true;
}

fn nonzero_count(job: &Job) -> usize {
    let (penalty, anchor) = (job.penalty, job.model.anchor);
    if !job.has_groups() {
        return anchor.len();
    }
    let groups = penalty.nonzero_groups(anchor).into_iter().filter(|&is_nonzero| is_nonzero);
    groups.count() + anchor.support().filter(|&k| !penalty.terms[k].is_grouped()).count()
}

/// Zeros near or past their threshold, each with how far past it is in standard units. A bound or
/// a power term holds a coefficient back, so there only as much counts as would gain the same.
fn candidates(job: &Job, nonzero: &[bool]) -> Vec<(f64, usize)> {
    let expected = job.prediction().map(|blend| blend.of(|fit| fit.gradient));
    let (gradients, near) = match &expected {
        Some(expected) => (&expected[..], WorkingSet::NEAR_ON_TREND * job.lambda),
        None => (job.model.gradient, WorkingSet::NEAR * job.lambda),
    };
    let mut found = Vec::new();
    for k in job.penalty.beyond(near, gradients, None).into_iter().filter(|&k| !nonzero[k]) {
        let gradient = gradients[k];
        let (term, deviation) = (job.term(k), job.model.deviation(k));
        let upwards = if term.upper > 0.0 { -gradient - term.high } else { f64::NEG_INFINITY };
        let downwards = if term.lower < 0.0 { term.low + gradient } else { f64::NEG_INFINITY };
        let violation = upwards.max(downwards);
        if violation > 0.0 && term.dual_domain() != (term.low, term.high) && deviation > 0.0 {
            let step = 0.5 / (deviation * deviation);
            let moved = term.prox(-step * gradient, step);
            let gain = -moved * (gradient + deviation * deviation * moved) - term.value(moved);
            found.push((2.0 * gain.max(f64::MIN_POSITIVE).sqrt(), k));
        } else if term.lower < term.upper {
            found.push((violation / deviation, k));
        }
    }
    // A group's first coefficient stands for it. Gradients of groups crowd near the threshold, so taking those near it
    // would bring in far more columns than it saves rounds.
    for (group, members) in job.penalty.norms.iter().enumerate().filter(|_| job.has_groups()) {
        if nonzero[members[0]] {
            continue;
        }
        let excess = job.penalty.group_excess(group, job.lambda, gradients, |_| 0.0) - job.lambda;
        if excess > 0.0 || job.penalty.has_reward(group) {
            let varying = members.iter().find(|&&k| job.model.deviation(k) > 0.0);
            let unit = varying.map_or(1.0, |&k| job.penalty.terms[k].norm / job.model.deviation(k));
            found.push((unit * excess, members[0]));
        }
    }
    found
}
