//! Faults that only the library's insides can cause.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use approx::assert_abs_diff_eq;
use ndarray::{Array1, Array2};

use super::adapter;
use crate::gpu::device::{lock, wait_for};
use crate::gpu::{AdapterKind, Gpu, GpuOptions};
use crate::path::{Engine, Settings, Workload};
use crate::{
    CrossValidation, Data, Device, DeviceKind, Error, Family, GpuError, Grid, Model, Rates,
    Regression, Result, Solver,
};

/// The log is shared, so the tests that fall back to the CPU take turns.
static FALLING_BACK: Mutex<()> = Mutex::new(());

fn drop_work(gpu: &Gpu) {
    gpu.context.drops_work.store(true, Ordering::Relaxed);
}

fn spoil_the_matrix(gpu: &Gpu) {
    let operator = lock(&gpu.kept).clone().unwrap().1;
    overwrite(gpu, operator.buffers()[0], &[f32::NAN; 16]);
}

fn overwrite(gpu: &Gpu, buffer: &wgpu::Buffer, values: &[f32]) {
    let queue = gpu.queue();
    queue.write(buffer, 0, values).and_then(|()| queue.flush()).unwrap();
}

/// With λ = 0 its answer is `(0, 1, 2, …)`.
fn problem() -> (Array2<f64>, Array1<f64>) {
    let mut rng = fastrand::Rng::with_seed(1);
    let x = Array2::from_shape_simple_fn((1000, 300), || rng.f64() - 0.5);
    let y = x.dot(&Array1::range(0.0, 300.0, 1.0));
    (x, y)
}

const INSTANT: Rates =
    Rates { flops: 1e30, bytes: 1e30, transfer: 1e30, dispatch: 0.0, read_back: 0.0 };

/// An adapter that passes for an integrated GPU with these rates.
fn hardware(options: GpuOptions, rates: Rates) -> Option<Gpu> {
    let mut gpu = adapter::open(options)?;
    let context = Arc::get_mut(&mut gpu.context).unwrap();
    (context.adapter.kind, context.rates) = (AdapterKind::Integrated, Arc::new(rates.into()));
    Some(gpu)
}

/// Causes a fault once a round on the GPU has been checked.
fn fit_on(gpu: Gpu, device: Device, fault: fn(&Gpu)) -> Result<Model> {
    let regression = Regression::default().gpu(&gpu).device(device).threads(1);
    let (last_iterations, (x, y)) = (AtomicUsize::new(0), problem());
    let regression = regression.solver(Solver::ForwardBackward).progress(move |progress| {
        let is_checked =
            last_iterations.swap(progress.iterations, Ordering::Relaxed) < progress.iterations;
        if is_checked && lock(&gpu.kept).is_some() {
            fault(&gpu);
        }
        ControlFlow::Continue(())
    });
    regression.use_moments(crate::UseMoments::Never).fit(&Data::new(&x, &y), 0.0)
}

fn fit_with(options: GpuOptions, device: Device, fault: fn(&Gpu)) -> Option<Result<Model>> {
    Some(fit_on(hardware(options, INSTANT)?, device, fault))
}

#[test]
fn auto_moves_to_an_adapter_only_if_its_rates_win() {
    for (rates, expected) in
        [(INSTANT, DeviceKind::Gpu), (Rates { flops: 1e3, ..INSTANT }, DeviceKind::Cpu)]
    {
        let Some(gpu) = hardware(GpuOptions::default(), rates) else { return };
        let model = fit_on(gpu, Device::Auto, |_| ()).unwrap();
        assert!(model.converged() && model.device().kind == expected);
    }
}

#[test]
fn auto_gives_a_card_the_folds_of_a_deviance_but_no_small_or_sparse_call_and_no_cox_model() {
    let Some(gpu) = hardware(adapter::options(), Rates::REFERENCE) else { return };
    let settings = Settings { gpu: Some(gpu), ..Settings::default() };
    let large = Workload {
        features: 500,
        entries: 500 * 100_000,
        needs_rows: true,
        outputs: 1,
        paths: 11,
        lambdas: 100,
        proved: 1,
        can_draft: true,
        is_sparse: false,
        has_function: false,
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    let is_on_gpu = |own| pool.install(|| Engine::new(&settings, &own).unwrap().is_on_gpu());
    assert!(is_on_gpu(large));
    assert!(!is_on_gpu(Workload { entries: 500 * 100, paths: 1, proved: 100, ..large }));
    assert!(!is_on_gpu(Workload { can_draft: false, ..large }));
    assert!(!is_on_gpu(Workload { is_sparse: true, ..large }));
}

#[test]
fn a_deviance_whose_work_the_device_drops_is_an_error() {
    let Some(gpu) = adapter::open(adapter::options()) else { return };
    let (x, y) = problem();
    drop_work(&gpu);
    let regression = Regression::default().family(Family::Binomial).gpu(&gpu);
    let outcome = regression.fit(&Data::new(&x, &y.mapv(|y| f64::from(y > 0.0))), 0.01);
    assert!(matches!(outcome, Err(Error::Gpu(_))), "{outcome:?}");
}

#[test]
fn auto_keeps_the_coordinate_solver_on_the_cpu() {
    let Some(gpu) = hardware(GpuOptions::default(), INSTANT) else { return };
    let regression = Regression::default().gpu(&gpu).device(Device::Auto);
    let ((x, y), grid) = (problem(), Grid::default().count(20));
    let path = regression.solver(Solver::Coordinate).path(&Data::new(&x, &y), &grid).unwrap();
    assert!(path.converged() && path.models()[19].device().kind == DeviceKind::Cpu);
}

#[test]
fn wrong_numbers_never_give_a_false_proof() {
    let mut rng = fastrand::Rng::with_seed(2);
    let x = Array2::from_shape_simple_fn((200, 700), || rng.f64() - 0.5);
    let y = x.dot(&Array1::from_shape_fn(700, |k| f64::from(k % 50 == 0)));
    let data = Data::new(&x, &y);
    let best = Regression::default().tol(1e-13).fit(&data, 0.02).unwrap().objective();
    // A little off, far off, and all gone: the search for a working set then sees no feature that wants to move.
    for (count, size) in [(16, 1.0), (4000, 50.0), (200 * 700, 0.0)] {
        let Some(gpu) = adapter::open(GpuOptions::default()) else { return };
        let regression = Regression::default().gpu(&gpu).max_iter(400);
        assert!(regression.fit(&data, 0.02).unwrap().converged());
        let wrong: Vec<f32> = (0..count).map(|_| size * (rng.f32() - 0.5)).collect();
        overwrite(&gpu, lock(&gpu.kept).clone().unwrap().1.buffers()[0], &wrong);
        match regression.fit(&data, 0.02) {
            Ok(model) => {
                assert_eq!(model.diagnostics().bytes_uploaded, 0);
                assert!(model.objective() - best <= model.gap().unwrap() + 1e-13);
                assert!(!model.converged() || model.objective() - best <= 1e-8 * model.null_loss());
            }
            Err(error) => assert!(matches!(error, Error::Gpu(GpuError::NonFinite)), "{error}"),
        }
    }
}

#[test]
fn a_spot_check_catches_the_wrong_scores_of_folds() {
    let (x, y) = problem();
    let (x, classes) = (
        x.slice(ndarray::s![..400, 280..]),
        y.slice(ndarray::s![..400]).mapv(|y| f64::from(y > 0.0)),
    );
    let cv = CrossValidation::default().folds(3).grid(Grid::of([0.03, 0.01, 0.003]));
    let regression = Regression::default().family(Family::Binomial);
    let curve = |own: &Regression| {
        own.cross_validate(&Data::new(x, &classes), &cv).unwrap().mean().to_vec()
    };
    let Some(gpu) = adapter::open(GpuOptions::default()) else { return };
    let (exact, on_gpu) = (curve(&regression), regression.gpu(&gpu));
    for is_spoilt in [false, true] {
        if is_spoilt {
            // Half of the rows become zeros.
            overwrite(&gpu, lock(&gpu.kept).clone().unwrap().1.buffers()[0], &[0.0; 200 * 24]);
        }
        curve(&on_gpu)
            .iter()
            .zip(&exact)
            .for_each(|(a, b)| assert_abs_diff_eq!(a, b, epsilon = 1e-3));
    }
}

/// The device sees no gradient in the last features, which alone explain the targets.
#[test]
fn the_audit_catches_a_wrong_gradient() {
    let mut rng = fastrand::Rng::with_seed(3);
    let x = Array2::from_shape_simple_fn((200, 1399), || rng.f64() - 0.5);
    let y = x.slice(ndarray::s![.., 1369..]).to_owned();
    let Some(gpu) = adapter::open(GpuOptions::default()) else { return };
    let fit = |own: Regression| own.max_iter(50).fit_each(&Data::new(&x, &y), 0.1).unwrap();
    let (exact, on_gpu) = (fit(Regression::default()), Regression::default().gpu(&gpu));
    assert!(fit(on_gpu.clone()).iter().all(Model::converged));
    let (operator, queue) = (lock(&gpu.kept).clone().unwrap().1, gpu.queue());
    for block in 0..50 {
        queue.write(operator.buffers()[0], 4 * (1400 * block + 1368), &[0.0_f32; 4 * 31]).unwrap();
    }
    queue.flush().unwrap();
    for (found, exact) in fit(on_gpu).iter().zip(exact) {
        assert!(exact.converged() && found.diagnostics().bytes_uploaded == 0);
        assert!(found.objective() - exact.objective() <= found.gap().unwrap() + 1e-13);
    }
}

#[test]
fn the_host_checks_one_batch_while_hardware_solves_another_with_the_same_digits() {
    let (x, _) = problem();
    let (x, y) =
        (x.slice(ndarray::s![..20, ..4]), x.t().to_owned().into_shape_clone((20, 15_000)).unwrap());
    let fit = |gpu: Option<Gpu>| {
        Some(Regression::default().gpu(&gpu?).fit_each(&Data::new(x, &y), 0.01).unwrap())
    };
    let in_turn = fit(adapter::open(GpuOptions::default()));
    for (own, other) in
        fit(hardware(GpuOptions::default(), INSTANT)).iter().flatten().zip(in_turn.iter().flatten())
    {
        assert!(own.converged() && own.coefficients() == other.coefficients());
    }
}

#[test]
fn with_gpu_each_fault_is_its_own_error() {
    let error = |fault: fn(&Gpu)| match fit_with(GpuOptions::default(), Device::Gpu, fault)? {
        Err(Error::Gpu(error)) => Some(error),
        other => panic!("{other:?}"),
    };
    let Some(dropped) = error(drop_work) else { return };
    assert!(matches!(dropped, GpuError::WorkDropped { completed: 0, .. }), "{dropped}");
    assert_eq!(error(spoil_the_matrix), Some(GpuError::NonFinite));
    assert!(matches!(error(Gpu::destroy), Some(GpuError::DeviceLost(_))));
}

#[test]
fn an_upload_that_was_killed_is_an_error_and_is_not_kept() {
    let Some(gpu) = adapter::open(GpuOptions::default()) else { return };
    let (x, y) = (ndarray::array![[1.0], [-1.0]], ndarray::array![8.0, 2.0]);
    let fit = || Regression::default().gpu(&gpu).fit(&Data::new(&x, &y), 1.0);
    drop_work(&gpu);
    assert!(fit().unwrap_err().to_string().contains("dropped an upload"));
    gpu.context.drops_work.store(false, Ordering::Relaxed);
    assert_abs_diff_eq!(fit().unwrap().coefficients()[0], 2.5, epsilon = 1e-6);
    // Nor is a matrix that has caused a fault.
    spoil_the_matrix(&gpu);
    assert!(fit().is_err() && fit().unwrap().converged());
}

#[test]
fn a_wait_that_the_driver_cuts_short_is_repeated() {
    let mut answers = [None, None, Some(7)].into_iter();
    assert_eq!(wait_for(Duration::MAX, || Ok(answers.next().flatten())), Ok(7));
    assert!(matches!(wait_for::<()>(Duration::ZERO, || Ok(None)), Err(GpuError::DeviceLost(_))));
}

struct Warnings(AtomicUsize);

impl log::Log for Warnings {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let falls_back = record.args().to_string().ends_with("going on with the CPU");
        self.0.fetch_add(falls_back.into(), Ordering::Relaxed);
    }

    fn flush(&self) {}
}

#[test]
fn with_auto_the_cpu_goes_on_from_the_last_checked_iterate() {
    static WARNINGS: Warnings = Warnings(AtomicUsize::new(0));
    let _turn = lock(&FALLING_BACK);
    log::set_logger(&WARNINGS).unwrap();
    log::set_max_level(log::LevelFilter::Warn);
    let (roomy, small) = (GpuOptions::default(), GpuOptions::default().max_matrix_bytes(1000));
    let faults: [(_, fn(&Gpu), _); 4] = [
        (&roomy, drop_work, true),
        (&roomy, spoil_the_matrix, true),
        (&roomy, Gpu::destroy, true),
        (&small, |_| (), false),
    ];
    for (before, (options, fault, has_started)) in faults.into_iter().enumerate() {
        let Some(model) = fit_with(options.clone(), Device::Auto, fault) else { return };
        let model = model.unwrap();
        assert!(model.converged() && model.device().kind == DeviceKind::Cpu);
        for (k, &found) in model.coefficients().indexed_iter() {
            assert_abs_diff_eq!(found, k as f64, epsilon = 1e-2);
        }
        assert_eq!(model.diagnostics().iterations > 0, has_started);
        assert_eq!(WARNINGS.0.load(Ordering::Relaxed), before + 1);
    }
}

#[test]
fn what_wgpu_reports_or_panics_with_becomes_an_error() {
    let Some(gpu) = adapter::shared() else { return };
    let write_past_the_end = || {
        let queue = gpu.queue();
        queue.write(&queue.zeros("", 16)?, 100, &[0_u32])?;
        queue.finish()
    };
    assert!(matches!(gpu.guarded(write_past_the_end), Err(Error::Gpu(GpuError::Driver(_)))));
    let panicked = gpu.guarded::<()>(|| panic!("no good"));
    assert!(matches!(panicked, Err(Error::Gpu(GpuError::Driver(message))) if message == "no good"));
    assert_eq!(gpu.prox(&crate::Penalty::lasso(), &[3.0], 1.0).unwrap()[0], 2.0);
}
