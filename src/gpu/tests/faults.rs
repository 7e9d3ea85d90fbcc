//! Faults that only the library's insides can cause.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use approx::assert_abs_diff_eq;
use ndarray::{Array1, Array2};

use super::adapter;
use crate::gpu::context::{lock, wait_for};
use crate::gpu::{AdapterKind, Gpu, GpuOptions};
use crate::{Data, Device, DeviceKind, Error, GpuError, Model, Regression, Result, Solver};

fn drop_work(gpu: &Gpu) {
    gpu.context.drops_work.store(true, Ordering::Relaxed);
}

fn spoil_the_matrix(gpu: &Gpu) {
    let operator = lock(&gpu.kept).clone().unwrap().1;
    gpu.context.write(operator.buffers()[0], 0, &[f32::NAN; 16]);
}

/// A problem that `auto` gives to a discrete GPU. With λ = 0 its answer is `(0, 1, 2, …)`.
fn problem() -> (Array2<f64>, Array1<f64>) {
    let mut rng = fastrand::Rng::with_seed(1);
    let x = Array2::from_shape_simple_fn((1000, 300), || rng.f64() - 0.5);
    let y = x.dot(&Array1::range(0.0, 300.0, 1.0));
    (x, y)
}

/// Fits on an adapter that passes for a discrete GPU, and causes a fault after the first round.
fn fit_with(options: GpuOptions, device: Device, fault: fn(&Gpu)) -> Option<Result<Model>> {
    let mut gpu = adapter::open(options)?;
    Arc::get_mut(&mut gpu.context).unwrap().adapter.kind = AdapterKind::Discrete;
    let regression = Regression::default().gpu(&gpu).device(device).threads(1);
    let (rounds, (x, y)) = (AtomicUsize::new(0), problem());
    let regression = regression.solver(Solver::ForwardBackward).progress(move |_| {
        if rounds.fetch_add(1, Ordering::Relaxed) == 1 {
            fault(&gpu);
        }
        ControlFlow::Continue(())
    });
    Some(regression.use_moments(crate::UseMoments::Never).fit(&Data::new(&x, &y), 0.0))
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
    let context = &gpu.context;
    let write_past_the_end =
        || context.zeros("", 16).map(|buffer| context.write(&buffer, 100, &[0_u32]));
    assert!(matches!(gpu.guarded(write_past_the_end), Err(GpuError::Driver(_))));
    assert_eq!(gpu.guarded::<()>(|| panic!("no good")), Err(GpuError::Driver("no good".into())));
    assert_eq!(gpu.prox(&crate::Penalty::lasso(), &[3.0], 1.0).unwrap()[0], 2.0);
}
