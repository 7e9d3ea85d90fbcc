//! The features that are worth iterating on: the nonzeros, and the zeros that most violate optimality.
//! The next check covers all features, so a wrong guess costs a round and never the answer.

use super::job::Job;

/// Zeros that would move at this share of `λ` are candidates, as they may move once others have.
const FORESIGHT: f64 = 0.9;

pub(crate) struct WorkingSet {
    /// In ascending order.
    pub features: Vec<usize>,
    /// Whether it holds every feature that is known to want to move.
    pub complete: bool,
}

impl WorkingSet {
    /// With no more features than this, choosing among them saves nothing.
    pub const FEW: usize = 64;

    /// One set for all the jobs.
    pub fn of(jobs: &[Job]) -> Self {
        Self::with_room(jobs, Self::FEW)
    }

    /// An anchor may bring in as many zeros as it has nonzeros, or `least_room` if that is more.
    pub fn with_room(jobs: &[Job], least_room: usize) -> Self {
        let count = jobs[0].penalty.terms.len();
        let mut chosen = vec![count <= Self::FEW; count];
        let mut complete = true;
        let by_anchor = || jobs.chunk_by(|a, b| std::ptr::eq(a.model.anchor, b.model.anchor));
        for sharing in by_anchor() {
            sharing[0].model.anchor.support().for_each(|k| chosen[k] = true);
        }
        let nonzero = chosen.clone();
        for sharing in by_anchor() {
            let job = &sharing[sharing.len() - 1];
            let mut candidates = candidates(job, &nonzero);
            let room = least_room.max(job.model.anchor.len());
            if candidates.len() > room {
                let (_, first_left_out, _) =
                    candidates.select_nth_unstable_by(room, |a, b| b.0.total_cmp(&a.0));
                complete &= first_left_out.0 <= 0.0;
                candidates.truncate(room);
            }
            candidates.iter().for_each(|&(_, k)| chosen[k] = true);
        }
        Self { features: (0..count).filter(|&k| chosen[k]).collect(), complete }
    }
}

/// Zeros near or past their threshold, each with how far past it is in standard units. A bound or
/// a power term holds a coefficient back, so there only as much counts as would gain the same.
fn candidates(job: &Job, nonzero: &[bool]) -> Vec<(f64, usize)> {
    let near = FORESIGHT * job.lambda;
    let mut found = Vec::new();
    let columns = job.penalty.inactive_slopes.iter().zip(job.model.gradient);
    for (k, (&(from, to), &gradient)) in columns.enumerate() {
        // `&` spares a branch that cannot be predicted.
        let is_well_within = (near * from <= -gradient) & (-gradient <= near * to);
        if is_well_within || nonzero[k] {
            continue;
        }
        let (term, deviation) = (job.term(k), job.model.design.deviation[k]);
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
    found
}
