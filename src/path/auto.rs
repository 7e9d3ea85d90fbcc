//! `Device::Auto`: a call starts on the CPU, which times its own rounds, and moves to a GPU once the
//! rest of it is forecast to end sooner there.

use std::time::{Duration, Instant};

use super::forecast::{Forecast, ITERATIONS_PER_SWEEP, Remainder, Sample};
use super::options::Progress;
use super::settings::Settings;
use crate::error::Result;
use crate::gpu::{Adapter, AdapterKind, Gpu, GpuOptions, may_have_hardware, seconds_to_open};
use crate::quadratic::{Iterate, Job, Rates};

/// The seconds that are allowed for measuring a device. It may turn out to be too slow, so this is
/// several times what the probe takes.
const MEASURING: f64 = 1.0;

/// The fewest seconds of rounds that a forecast rests on. With a device that is open already, the
/// samples start with one round and grow to this.
const SHORTEST_SAMPLE: f64 = 0.1;

/// A call stays on the CPU until its iterations, times the entries of its matrix, come to this many: some milliseconds.
/// So a small call gives the same digits every time, however busy the machine is.
const LEAST_WORK: usize = 1 << 23;

pub(super) struct Auto {
    paths: usize,
    /// The shaders' iterations for each of the CPU's.
    iterations_per_step: f64,
    candidate: Candidate,
    /// The seconds of the earlier samples.
    spent: f64,
    /// The CPU's iterations in all the samples.
    iterations: usize,
    sample: Sample,
    /// When the sample began, and the fits that had ended by then.
    sample_start: Option<(Instant, usize)>,
}

/// The GPU that the call may move to.
enum Candidate {
    Unknown,
    Listed(Adapter, Option<Rates>),
    Open(Gpu, Option<Rates>),
    None,
}

impl Auto {
    pub fn new(settings: &Settings, paths: usize) -> Self {
        let candidate = match &settings.gpu {
            Some(gpu) if gpu.adapter().kind == AdapterKind::Software => Candidate::None,
            Some(gpu) => Candidate::Open(gpu.clone(), gpu.known_rates()),
            None => Candidate::Unknown,
        };
        Self {
            paths: paths.max(1),
            iterations_per_step: if settings.method().is_some() {
                1.0
            } else {
                ITERATIONS_PER_SWEEP
            },
            candidate,
            spent: 0.0,
            iterations: 0,
            sample: Sample::default(),
            sample_start: None,
        }
    }

    /// Adds a round on the CPU to the sample.
    pub fn record<'i>(
        &mut self,
        iterates: impl Iterator<Item = &'i Iterate>,
        is_batched: bool,
        solving: Duration,
    ) {
        let per_step = if is_batched { 1.0 } else { self.iterations_per_step };
        self.sample.solving += solving.as_secs_f64();
        for iterate in iterates {
            self.iterations += iterate.iterations;
            self.sample.jobs += 1;
            self.sample.nonzeros += iterate.point.len();
            self.sample.iterations += per_step * iterate.iterations as f64;
        }
    }

    /// An open GPU, if the round with these jobs and all after it should run there.
    pub fn choose(&mut self, jobs: &[Job], progress: &Progress) -> Option<Gpu> {
        let forecast = self.forecast(jobs, progress)?;
        let chosen =
            self.candidate.take_if_it_wins(&forecast, seconds_to_open).unwrap_or_else(|error| {
                log::warn!("{error}; going on with the CPU");
                self.candidate = Candidate::None;
                None
            });
        // The next sample begins only now, so that it has none of the time that the device took.
        self.sample_start = Some((Instant::now(), progress.finished));
        chosen
    }

    /// There is one whenever a sample is long enough. It uses the sample up.
    fn forecast(&mut self, jobs: &[Job], progress: &Progress) -> Option<Forecast> {
        let (began, finished) =
            *self.sample_start.get_or_insert((Instant::now(), progress.finished));
        let seconds = began.elapsed().as_secs_f64();
        let is_due = match self.candidate {
            Candidate::None => false,
            Candidate::Open(..) => {
                self.sample.jobs > 0 && seconds >= SHORTEST_SAMPLE.min(self.spent)
            }
            _ => self.sample.jobs > 0 && seconds >= SHORTEST_SAMPLE,
        };
        let design = jobs[0].model.design;
        if !is_due || self.iterations.saturating_mul(design.entries()) < LEAST_WORK {
            return None;
        }
        let finished = progress.finished.saturating_sub(finished);
        let sample = Sample { seconds, finished, ..std::mem::take(&mut self.sample) };
        self.spent += seconds;
        let left = Remainder {
            fits: progress.total.saturating_sub(progress.finished).max(jobs.len()),
            paths: self.paths,
            features: design.columns(),
            entries: design.entries(),
            is_sparse: design.is_sparse(),
            threads: rayon::current_num_threads(),
            spent: self.spent,
        };
        Some(Forecast::new(&sample, &left))
    }
}

impl Candidate {
    /// Lists, opens and measures, each only if the forecast could repay it. `opening` gives the
    /// seconds that are still needed to get a device ready.
    fn take_if_it_wins(
        &mut self,
        forecast: &Forecast,
        opening: impl Fn() -> f64,
    ) -> Result<Option<Gpu>> {
        let wins = |opening: f64, rates: Option<Rates>| {
            forecast.wins(opening + if rates.is_none() { MEASURING } else { 0.0 }, rates)
        };
        if matches!(self, Self::Unknown) && forecast.wins(opening(), None) {
            *self = Self::search();
        }
        if let Self::Listed(adapter, rates) = self
            && wins(opening(), *rates)
        {
            let gpu = Gpu::with_options(&GpuOptions::default().adapter(adapter))?;
            *self = Self::Open(gpu.clone(), gpu.known_rates());
        }
        let Self::Open(gpu, rates) = self else { return Ok(None) };
        if rates.is_none() && wins(0.0, None) {
            *rates = Some(gpu.measure()?);
        }
        Ok((rates.is_some() && wins(0.0, *rates)).then(|| gpu.clone()))
    }

    /// The best hardware adapter.
    fn search() -> Self {
        let adapters = if may_have_hardware() { Gpu::adapters() } else { Vec::new() };
        let best = adapters.into_iter().find(|adapter| adapter.kind != AdapterKind::Software);
        best.map_or(Self::None, |adapter| {
            let rates = adapter.known_rates();
            Self::Listed(adapter, rates)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A call with these `seconds` left, nearly all of them in the solver.
    fn forecast(seconds: f64) -> Forecast {
        let sample = Sample {
            seconds,
            solving: 0.99 * seconds,
            finished: 1000,
            jobs: 1000,
            nonzeros: 9000,
            iterations: 1e5,
        };
        Forecast::new(
            &sample,
            &Remainder {
                fits: 1000,
                paths: 1000,
                features: 64,
                entries: 4096,
                is_sparse: false,
                threads: 2,
                spent: seconds,
            },
        )
    }

    #[test]
    fn a_small_fit_loads_no_driver() {
        let mut candidate = Candidate::Unknown;
        assert!(candidate.take_if_it_wins(&forecast(0.5), || 0.5).unwrap().is_none());
        assert!(matches!(candidate, Candidate::Unknown));
    }

    #[test]
    fn an_adapter_is_opened_only_if_its_rates_or_a_probe_could_pay() {
        // There is no such adapter, so opening it is an error.
        let kind = AdapterKind::Integrated;
        let adapter =
            Adapter { name: "none".into(), kind, backend: "metal".into(), driver: "".into() };
        let is_opened = |rates, seconds, opening| {
            let mut listed = Candidate::Listed(adapter.clone(), rates);
            listed.take_if_it_wins(&forecast(seconds), || opening).is_err()
        };
        assert!(is_opened(Some(Rates::REFERENCE), 1.0, 0.5));
        assert!(!is_opened(Some(Rates::REFERENCE), 1.0, 3.0));
        assert!(!is_opened(Some(Rates { flops: 1e8, ..Rates::REFERENCE }), 1.0, 0.5));
        assert!(!is_opened(None, 1.0, 0.5) && is_opened(None, 10.0, 0.5));
    }
}
