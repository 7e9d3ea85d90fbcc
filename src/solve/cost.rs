//! Whether a GPU would be faster than the CPU. `docs/gpu.md` explains the model.

use super::options::Solver;
use super::settings::{Settings, Workload};
use crate::backend::MOST_SLOTS;
use crate::gpu::{AdapterKind, Gpu, WINDOW, may_have_hardware};

/// What an adapter is taken to sustain, in values read and in multiplications a second, and the
/// seconds that it takes to open and to compile the shaders.
#[derive(Clone, Copy)]
struct Figures {
    reads: f64,
    products: f64,
    opening: f64,
}

const DISCRETE: Figures = Figures { reads: 6e10, products: 2e12, opening: 0.5 };
const INTEGRATED: Figures = Figures { reads: 1e10, products: 2e11, ..DISCRETE };

/// A core's multiplications a second: in sweeps, and in the blocked products of a check.
const CORE_SWEEPS: f64 = 3e9;
const CORE_CHECKS: f64 = 1.5e10;

/// Products with the working set that one fit takes, and the checks that a GPU fit adds.
const COORDINATE_PRODUCTS: f64 = 20.0;
const GRADIENT_PRODUCTS: f64 = 1000.0;
const EXTRA_CHECKS: f64 = 5.0;

/// Seconds to dispatch one product.
const DISPATCH: f64 = 3e-5;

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
        let opening = if settings.gpu.is_some() { 0.0 } else { figures.opening };
        let figures = Figures { opening, ..figures };
        predicts_a_win(workload, settings.solver, rayon::current_num_threads(), figures)
    };
    if let Some(gpu) = &settings.gpu {
        return wins(gpu.adapter().kind).then(|| gpu.clone());
    }
    if !wins(AdapterKind::Discrete) || !may_have_hardware() || !wins(Gpu::adapters().first()?.kind)
    {
        return None;
    }
    let gpu = Gpu::new().inspect_err(|error| log::warn!("{error}; going on with the CPU")).ok();
    // The best adapter may have failed to open, and a lesser one taken its place.
    gpu.filter(|gpu| wins(gpu.adapter().kind))
}

fn predicts_a_win(workload: &Workload, solver: Solver, threads: usize, adapter: Figures) -> bool {
    let (fits, entries) = ((workload.paths * workload.lambdas) as f64, workload.entries as f64);
    // About a quarter as many features as rows end up in the working set.
    let active = entries * (0.25 * workload.rows as f64 / workload.features as f64).min(1.0);
    let (products, extra_checks) = match solver {
        Solver::Coordinate => return false,
        Solver::Auto => (COORDINATE_PRODUCTS, EXTRA_CHECKS),
        _ => (GRADIENT_PRODUCTS, 0.0),
    };
    let cpu = fits * products * active / (CORE_SWEEPS * threads.min(workload.paths) as f64);
    let batch = (workload.paths * workload.lambdas.min(WINDOW)).min(MOST_SLOTS) as f64;
    let product = DISPATCH + (active / adapter.reads).max(active * batch / adapter.products);
    let checks = fits * extra_checks * entries / (CORE_CHECKS * threads as f64);
    MARGIN * (adapter.opening + fits / batch * GRADIENT_PRODUCTS * product + checks) < cpu
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dense(rows: usize, features: usize, paths: usize, lambdas: usize) -> Workload {
        Workload { rows, features, entries: rows * features, paths, lambdas, has_function: false }
    }

    #[test]
    fn a_small_problem_never_pays_for_opening_a_device() {
        let instant = Figures { reads: 1e30, products: 1e30, ..DISCRETE };
        assert!(!predicts_a_win(&dense(442, 10, 11, 100), Solver::Auto, 2, instant));
    }

    #[test]
    fn many_large_fits_go_to_a_fast_adapter_only() {
        let workload = dense(10_000, 10_000, 32, 100);
        assert!(predicts_a_win(
            &workload,
            Solver::Auto,
            4,
            Figures { reads: 1e11, products: 5e12, ..DISCRETE }
        ));
        assert!(!predicts_a_win(
            &workload,
            Solver::Auto,
            4,
            Figures { reads: 2e9, products: 1e10, ..DISCRETE }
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
