//! Whether a GPU would finish a call sooner, from what the CPU's last rounds of it took.
//! `docs/gpu.md` explains the model.

use crate::gpu::{FULL_CARD, FUSED_FEATURES, QUICK_ALONE, jobs_together, window};
use crate::quadratic::{Diagnostics, Rates};

/// The model is rough, so the GPU has to win by this factor.
const MARGIN: f64 = 1.5;

/// The shaders' iterations for each of the coordinate solver's. The benchmark's workloads take from
/// 2 to 20.
pub(super) const ITERATIONS_PER_SWEEP: f64 = 16.0;

/// A working set has about this many times the nonzeros.
const FEATURES_PER_NONZERO: f64 = 1.5;

/// The host scales the jobs and reads their results, which adds this share to its checks on one thread. It gains less
/// from more threads than they do: the share was 0.5 on 2 and 1.5 on 16, so it grows as their root.
const PREPARING: f64 = 0.4;

/// What a batch takes besides its iterations, for its working sets and for its results.
const READ_BACKS_PER_BATCH: f64 = 10.0;
const ITERATIONS_PER_READ_BACK: f64 = 40.0;
const DISPATCHES_PER_ITERATION: f64 = 4.0;

/// The operations of one coefficient in one iteration, besides the product.
const FLOPS_PER_COEFFICIENT: f64 = 128.0;

/// The most paths with different features that share their dispatches on sparse data.
const SPARSE_PATHS: usize = 8;

/// The most jobs that share a read of a matrix.
const WIDEST_TILE: f64 = 64.0;

/// What the CPU did in some rounds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sample {
    /// All of their time, and the part that the back end took. The rest are the host's checks.
    pub seconds: f64,
    pub solving: f64,
    /// The fits that ended, and the times that a fit was advanced.
    pub finished: usize,
    pub jobs: usize,
    /// Summed over those jobs. The iterations are those that the shaders would take.
    pub nonzeros: usize,
    pub iterations: f64,
}

/// The part of a call that is left.
#[derive(Clone, Copy, Debug)]
pub(super) struct Remainder {
    pub fits: usize,
    pub paths: usize,
    pub features: usize,
    /// The values that the matrix stores.
    pub entries: usize,
    pub is_sparse: bool,
    pub threads: usize,
    /// The seconds that the call has taken so far.
    pub spent: f64,
}

/// What the rest of a call is expected to take.
#[derive(Clone, Copy, Debug)]
pub(super) struct Forecast {
    /// The seconds on the CPU alone, and those that the host would take beside a GPU.
    cpu: f64,
    host: f64,
    device: Diagnostics,
}

impl Forecast {
    pub fn new(sample: &Sample, left: &Remainder) -> Self {
        // While no fit ends, each is taken to need at least as long again.
        let cpu = match sample.finished {
            0 => left.spent * (left.fits as f64 / sample.jobs as f64).max(1.0),
            finished => sample.seconds * left.fits as f64 / finished as f64,
        };
        let repeats = cpu / sample.seconds;
        let preparing = PREPARING * (left.threads as f64).sqrt();
        let host = (1.0 + preparing) * repeats * (sample.seconds - sample.solving);
        Self { cpu, host, device: device_work(sample, left, repeats * sample.jobs as f64) }
    }

    /// Whether a device would win after the seconds of `opening` it. With no rates, whether an
    /// instant one would.
    pub fn wins(&self, opening: f64, rates: Option<Rates>) -> bool {
        let waiting = rates.map_or(0.0, |rates| rates.project(&self.device));
        MARGIN * (opening + self.host + waiting) < self.cpu
    }
}

/// The work of a number of `jobs` like the sample's.
fn device_work(sample: &Sample, left: &Remainder, jobs: f64) -> Diagnostics {
    let (all, entries) = (left.features as f64, left.entries as f64);
    let nonzeros = sample.nonzeros as f64 / sample.jobs as f64;
    let [cached, largest_fused] = FUSED_FEATURES.map(|features| features as f64);
    let features = (FEATURES_PER_NONZERO * nonzeros).max(cached).min(all);
    let iterations = jobs * sample.iterations / sample.jobs as f64;

    let of_path = window(left.features, left.paths).min(left.fits.div_ceil(left.paths)) as f64;
    let paths =
        if left.is_sparse && features < all { left.paths.min(SPARSE_PATHS) } else { left.paths };
    let batch = (of_path * paths as f64).min(jobs_together(left.features).min(left.fits) as f64);
    let fills_card = batch * features >= FULL_CARD as f64;
    let fused = if fills_card { largest_fused } else { QUICK_ALONE as f64 };
    // The smaller of a Gram matrix, and the working set's columns read twice.
    let covered = (features * features).min(2.0 * entries * features / all);
    let sharing = match features {
        // An entry comes with its index, and with the value that it multiplies.
        _ if left.is_sparse => 0.5,
        _ if features <= cached => f64::INFINITY,
        _ if features <= fused => 1.0,
        _ if features < all => of_path,
        _ => batch.min(WIDEST_TILE),
    };
    let is_tiled = features > fused || left.is_sparse;
    let filling = if is_tiled { 1.0 } else { (FULL_CARD as f64 / (batch * features)).max(1.0) };
    let dispatches = if is_tiled { DISPATCHES_PER_ITERATION * iterations / batch } else { 0.0 };
    let looks =
        if features > cached || is_tiled { iterations / ITERATIONS_PER_READ_BACK } else { 0.0 };
    let read_backs = (READ_BACKS_PER_BATCH * jobs + looks) / batch;
    Diagnostics {
        flops: (filling * iterations * (2.0 * covered + FLOPS_PER_COEFFICIENT * features)) as u64,
        bytes_moved: (filling * iterations * 4.0 * covered / sharing) as u64,
        bytes_transferred: (4.0 * entries + 40.0 * features * jobs) as u64,
        dispatches: dispatches as u64,
        read_backs: read_backs as u64,
        ..Diagnostics::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPENING: f64 = 0.5;
    const INTEGRATED: Rates = Rates { flops: 8e11, bytes: 5e10, ..Rates::REFERENCE };
    const WEAK: Rates = Rates { flops: 5e9, bytes: 5e9, ..Rates::REFERENCE };

    /// Unmixing, where 500 pixels took the CPU these `seconds`, a twentieth of them in checks.
    fn pixels(seconds: f64, fits: usize) -> Forecast {
        let (solving, iterations) = (0.95 * seconds, 500.0 * 800.0);
        let sample =
            Sample { seconds, solving, finished: 500, jobs: 500, nonzeros: 5000, iterations };
        Forecast::new(
            &sample,
            &Remainder {
                fits,
                paths: fits,
                features: 64,
                entries: 4096,
                is_sparse: false,
                threads: 2,
                spent: seconds,
            },
        )
    }

    #[test]
    fn many_small_fits_go_to_a_discrete_or_an_integrated_gpu_but_not_to_a_weak_one() {
        let forecast = pixels(0.1, 20_000);
        assert!(
            forecast.wins(OPENING, Some(Rates::REFERENCE))
                && forecast.wins(OPENING, Some(INTEGRATED))
        );
        assert!(!forecast.wins(OPENING, Some(WEAK)));
    }

    #[test]
    fn a_call_that_is_nearly_done_would_not_even_repay_an_instant_device() {
        assert!(!pixels(0.1, 2000).wins(OPENING, None));
        assert!(pixels(0.1, 2000).wins(0.0, Some(Rates::REFERENCE)));
    }

    #[test]
    fn a_fast_cpu_keeps_the_work_from_an_integrated_gpu_but_not_from_a_discrete_one() {
        let forecast = pixels(0.01, 1_000_000);
        assert!(
            !forecast.wins(OPENING, Some(INTEGRATED))
                && forecast.wins(OPENING, Some(Rates::REFERENCE))
        );
    }

    #[test]
    fn work_that_is_mostly_checks_stays_on_the_cpu() {
        let sample = Sample {
            seconds: 1.0,
            solving: 0.4,
            finished: 16,
            jobs: 16,
            nonzeros: 800,
            iterations: 1600.0,
        };
        let left = Remainder {
            fits: 1000,
            paths: 1,
            features: 1_000_000,
            entries: 1 << 30,
            is_sparse: false,
            threads: 2,
            spent: 1.0,
        };
        assert!(!Forecast::new(&sample, &left).wins(0.0, None));
    }

    #[test]
    fn one_slow_fit_moves_once_it_has_run_for_long_enough() {
        let sample = Sample {
            seconds: 0.2,
            solving: 0.19,
            finished: 0,
            jobs: 1,
            nonzeros: 4000,
            iterations: 50.0,
        };
        let left = |spent| Remainder {
            fits: 1,
            paths: 1,
            features: 4000,
            entries: 8_000_000,
            is_sparse: false,
            threads: 2,
            spent,
        };
        let wins =
            |spent| Forecast::new(&sample, &left(spent)).wins(OPENING, Some(Rates::REFERENCE));
        assert!(!wins(0.2) && wins(2.0));
    }
}
