//! `Device::Auto`: whether a GPU would finish a call sooner, from the call's size alone. `docs/gpu.md` explains the forecast.

use super::options::Solver;
use super::settings::{Settings, Workload};
use crate::error::Result;
use crate::gpu::{AdapterKind, Gpu, GpuOptions, may_have_hardware, seconds_to_open};
use crate::quadratic::{Diagnostics, Rates};

/// The forecast is rough, so the GPU has to win by this factor.
const MARGIN: f64 = 1.5;

/// The seconds allowed for measuring a device: several times what that takes, as it may turn out to be too slow.
const MEASURING: f64 = 1.0;

/// The seconds that one thread takes for a fit and for each entry of a pass: to solve it, and only to prove it.
const SOLVING: (f64, f64) = (100e-6, 0.3e-9);
const PROVING: (f64, f64) = (30e-6, 0.1e-9);

/// The seconds that one thread takes to prepare an entry of the matrix for the device.
const UPLOADING: f64 = 3e-9;

/// The products with the matrix that a fit takes on a device, and the fits that share each.
const TURNS: usize = 40;
const SHARING: usize = 64;

/// The seconds of a call on the CPU, those of the host beside a GPU, and the GPU's work.
struct Forecast {
    cpu: f64,
    host: f64,
    device: Diagnostics,
}

/// An open GPU, if the call should run on one. Sparse columns share few reads there, so they are left to the CPU.
pub(super) fn choose(settings: &Settings, workload: &Workload) -> Option<Gpu> {
    if workload.has_function || workload.is_sparse || settings.solver == Solver::Coordinate {
        return None;
    }
    let forecast = Forecast::new(settings, workload, rayon::current_num_threads());
    open_if_it_wins(settings, &forecast).unwrap_or_else(|error| {
        log::warn!("{error}; going on with the CPU");
        None
    })
}

/// Lists, opens and measures, each only if the forecast could repay it.
fn open_if_it_wins(settings: &Settings, forecast: &Forecast) -> Result<Option<Gpu>> {
    let gpu = match &settings.gpu {
        Some(gpu) => gpu.clone(),
        None if forecast.wins(0.0, None) && forecast.wins(seconds_to_open(), None) => {
            let adapters = if may_have_hardware() { Gpu::adapters() } else { Vec::new() };
            let best = adapters.into_iter().find(|own| own.kind != AdapterKind::Software);
            match best.filter(|own| forecast.repays(seconds_to_open(), own.known_rates())) {
                Some(adapter) => Gpu::with_options(&GpuOptions::default().adapter(&adapter))?,
                None => return Ok(None),
            }
        }
        None => return Ok(None),
    };
    if gpu.adapter().kind == AdapterKind::Software || !forecast.repays(0.0, gpu.known_rates()) {
        return Ok(None);
    }
    let rates = gpu.known_rates().map_or_else(|| gpu.measure(), Ok)?;
    Ok(forecast.wins(0.0, Some(rates)).then_some(gpu))
}

impl Forecast {
    fn new(settings: &Settings, workload: &Workload, threads: usize) -> Self {
        let &Workload { features, paths, lambdas, outputs, entries, .. } = workload;
        let fits = paths * lambdas;
        let of_pass = match workload.needs_rows {
            true => entries,
            false => entries.min(features.saturating_mul(features)),
        };
        let seconds = |(each, per_entry): (f64, f64), fits: usize| {
            (fits * outputs) as f64 * (each + per_entry * of_pass as f64)
        };
        // A gradient method that was asked for takes as many passes on the CPU as on a device.
        let passes = if settings.method().is_some() { TURNS } else { 1 };
        let checked = if workload.can_draft { workload.proved } else { 2 * fits };
        let host = seconds(PROVING, checked) + UPLOADING * of_pass as f64;
        let turns = TURNS * (fits * outputs).div_ceil(SHARING);
        let covered = |times: usize| (2.0 * (turns * times) as f64 * of_pass as f64) as u64;
        let in_turn = (TURNS * lambdas.div_ceil(SHARING / paths.clamp(1, SHARING))) as u64;
        let device = Diagnostics {
            flops: covered(2 * SHARING.min(fits * outputs)),
            bytes_moved: covered(size_of::<f32>()),
            bytes_transferred: (size_of::<f32>() * of_pass) as u64,
            dispatches: 4 * in_turn,
            read_backs: 10 + in_turn / 10,
            ..Diagnostics::default()
        };
        let cpu = seconds((SOLVING.0, SOLVING.1 * passes as f64), fits);
        Self { cpu: cpu / threads as f64, host: host / threads as f64, device }
    }

    /// Whether a device would win after the seconds of `opening` it. With no rates, whether an instant one would.
    fn wins(&self, opening: f64, rates: Option<Rates>) -> bool {
        let waiting = rates.map_or(0.0, |rates| rates.project(&self.device));
        MARGIN * (opening + self.host + waiting) < self.cpu
    }

    /// The same, if a device with no rates also has to be measured.
    fn repays(&self, opening: f64, rates: Option<Rates>) -> bool {
        self.wins(opening + if rates.is_none() { MEASURING } else { 0.0 }, rates)
    }
}
