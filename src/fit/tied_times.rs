//! Ties the times of a Cox model that differ only by rounding, as R's `coxph` does.

/// `coxph`'s share of a typical time, which is the root of f64's epsilon.
const TIED: f64 = 1.490_116_119_384_765_6e-8;

/// Replaces each run of nearly equal times, among the stops and the starts, by the least of them.
pub(super) fn tie_near_times(stops: &mut [f64], starts: &mut [f64]) {
    let mut times =
        Vec::from_iter(stops.iter().chain(&*starts).copied().filter(|time| time.is_finite()));
    times.sort_by(f64::total_cmp);
    times.dedup();
    let [first, .., last] = times[..] else { return };
    // Unlike `coxph`'s test, this one holds in any unit of time, and does not merge the seconds of timestamps.
    let (median, range) = (times[times.len() / 2].abs(), last - first);
    let are_tied = |least: f64, later: f64| {
        let typical = later.abs().max(median).min(range);
        let are_whole = least.fract() == 0.0 && later.fract() == 0.0;
        !are_whole && later - least <= (TIED * typical).max(8.0 * f64::EPSILON * later.abs())
    };
    let mut least_of_runs = times;
    least_of_runs.dedup_by(|later, least| are_tied(*least, *later));
    for time in stops.iter_mut().chain(starts).filter(|time| time.is_finite()) {
        *time = least_of_runs[least_of_runs.partition_point(|least| least <= time) - 1];
    }
}
