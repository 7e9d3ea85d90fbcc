//! Whether to use a GPU. `docs/gpu.md` explains the cost model.

use super::{Device, Settings};
use crate::backend::Backend;
use crate::error::Result;

/// The size of a call.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct Workload {
    pub rows: usize,
    pub features: usize,
    /// The values in the matrix that the iterations read, which may be a Gram matrix.
    pub entries: usize,
    /// Targets times folds times penalties.
    pub lanes: usize,
    pub lambdas: usize,
}

impl Workload {
    pub fn fits(&self) -> usize {
        self.lanes * self.lambdas
    }
}

type Opened<'a> = Option<(Box<dyn Backend + 'a>, String)>;

/// The GPU back end and its adapter's name, if the fits are to run there.
#[cfg(not(feature = "gpu"))]
pub(super) fn gpu<'a>(settings: &'a Settings, _: &Workload) -> Result<Opened<'a>> {
    if settings.device == Device::Gpu { Err(crate::GpuError::NotBuilt.into()) } else { Ok(None) }
}

/// The GPU back end and its adapter's name, if the fits are to run there.
#[cfg(feature = "gpu")]
pub(super) fn gpu<'a>(settings: &'a Settings, workload: &Workload) -> Result<Opened<'a>> {
    use crate::backend::Method;
    use crate::gpu::{Gpu, GpuBackend};

    let gpu = match (settings.device, &settings.gpu) {
        (Device::Cpu, _) => None,
        (Device::Gpu, Some(gpu)) => Some(gpu.clone()),
        (Device::Gpu, None) => Some(Gpu::new()?),
        (Device::Auto, _) => model::worthwhile(settings, workload),
    };
    let method = settings.method().unwrap_or(Method::Accelerated);
    Ok(gpu.map(|gpu| {
        let name = gpu.adapter().name.clone();
        (Box::new(GpuBackend::new(gpu, method, settings.gpu.is_some())) as Box<dyn Backend>, name)
    }))
}

#[cfg(feature = "gpu")]
mod model {
    use super::{Settings, Workload};
    use crate::gpu::{AdapterKind, Gpu};
    use crate::solve::Solver;

    /// What an adapter is taken to sustain, in values read and in multiplications a second.
    #[derive(Clone, Copy)]
    struct Figures {
        reads: f64,
        products: f64,
    }

    const DISCRETE: Figures = Figures { reads: 6e10, products: 2e12 };
    const INTEGRATED: Figures = Figures { reads: 1e10, products: 2e11 };

    /// A core's multiplications a second: in sweeps, and in the blocked products of a check.
    const CORE_SWEEPS: f64 = 3e9;
    const CORE_CHECKS: f64 = 1.5e10;

    /// Products with the working set that one fit takes, and the checks that a GPU fit adds.
    const COORDINATE_PRODUCTS: f64 = 60.0;
    const GRADIENT_PRODUCTS: f64 = 1000.0;
    const EXTRA_CHECKS: f64 = 5.0;

    /// Seconds to open a device and compile the shaders, and to dispatch one product.
    const OPENING: f64 = 0.5;
    const DISPATCH: f64 = 3e-5;

    const BATCH: usize = 64;

    /// The model is rough, so the GPU has to win by this factor.
    const MARGIN: f64 = 2.0;

    /// An open hardware GPU, if it is predicted to win. No driver is loaded unless the best kind would.
    pub(super) fn worthwhile(settings: &Settings, workload: &Workload) -> Option<Gpu> {
        let wins = |kind: AdapterKind| {
            let figures = match kind {
                AdapterKind::Discrete => DISCRETE,
                AdapterKind::Software => return false,
                _ => INTEGRATED,
            };
            predicts_a_win(workload, settings.solver, rayon::current_num_threads(), figures)
        };
        if let Some(gpu) = &settings.gpu {
            return wins(gpu.adapter().kind).then(|| gpu.clone());
        }
        if !wins(AdapterKind::Discrete) || !wins(Gpu::adapters().first()?.kind) {
            return None;
        }
        Gpu::new().inspect_err(|error| log::warn!("{error}; going on with the CPU")).ok()
    }

    fn predicts_a_win(
        workload: &Workload,
        solver: Solver,
        threads: usize,
        adapter: Figures,
    ) -> bool {
        let (fits, entries) = (workload.fits() as f64, workload.entries as f64);
        // About a quarter as many features as rows end up in the working set.
        let active = entries * (0.25 * workload.rows as f64 / workload.features as f64).min(1.0);
        let (products, extra_checks) = match solver {
            Solver::Coordinate => return false,
            Solver::Auto => (COORDINATE_PRODUCTS, EXTRA_CHECKS),
            _ => (GRADIENT_PRODUCTS, 0.0),
        };
        let cpu = fits * products * active / (CORE_SWEEPS * threads.min(workload.lanes) as f64);
        let batch = workload.fits().min(BATCH) as f64;
        let product = DISPATCH + (active / adapter.reads).max(active * batch / adapter.products);
        let checks = fits * extra_checks * entries / (CORE_CHECKS * threads as f64);
        MARGIN * (OPENING + fits / batch * GRADIENT_PRODUCTS * product + checks) < cpu
    }

    #[cfg(test)]
    mod tests {
        use super::*;

        fn dense(rows: usize, features: usize, lanes: usize, lambdas: usize) -> Workload {
            Workload { rows, features, entries: rows * features, lanes, lambdas }
        }

        #[test]
        fn a_small_problem_never_pays_for_opening_a_device() {
            let instant = Figures { reads: 1e30, products: 1e30 };
            assert!(!predicts_a_win(&dense(442, 10, 11, 100), Solver::Auto, 2, instant));
        }

        #[test]
        fn many_large_fits_go_to_a_fast_adapter_only() {
            let workload = dense(10_000, 10_000, 32, 100);
            assert!(predicts_a_win(
                &workload,
                Solver::Auto,
                4,
                Figures { reads: 1e11, products: 5e12 }
            ));
            assert!(!predicts_a_win(
                &workload,
                Solver::Auto,
                4,
                Figures { reads: 2e9, products: 1e10 }
            ));
            assert!(!predicts_a_win(&workload, Solver::Coordinate, 4, DISCRETE));
        }

        #[test]
        fn many_cores_keep_the_work() {
            let workload = dense(10_000, 10_000, 64, 100);
            assert!(predicts_a_win(&workload, Solver::Auto, 2, DISCRETE));
            assert!(!predicts_a_win(&workload, Solver::Auto, 64, DISCRETE));
        }

        #[test]
        fn one_fit_goes_to_the_gpu_only_for_a_gradient_method() {
            let workload = dense(10_000, 10_000, 1, 1);
            assert!(!predicts_a_win(&workload, Solver::Auto, 4, DISCRETE));
            assert!(predicts_a_win(&workload, Solver::Accelerated, 4, DISCRETE));
        }
    }
}
