//! Sharing a device, writing to it and timing it.

use ndarray::Array2;

use super::adapter;
use crate::gpu::staging::STAGED_BYTES;
use crate::gpu::{Gpu, GpuOptions};
use crate::{Data, Error, GpuError, Penalty, Regression};

/// No other test asks for this limit, so a device with it is one test's own.
fn own_device(test: u64) -> GpuOptions {
    GpuOptions::default().max_buffer_bytes((1 << 22) + 16 * test)
}

fn soft_threshold(gpu: &Gpu) -> crate::Result<f64> {
    Ok(gpu.prox(&Penalty::lasso(), &[3.0], 1.0)?[0])
}

#[test]
fn threads_that_open_at_once_get_one_device() {
    let open = || std::thread::spawn(|| adapter::open(own_device(1)));
    let opened = [(); 8].map(|()| open()).map(|thread| thread.join().unwrap());
    let Some(gpus) = opened.into_iter().collect::<Option<Vec<Gpu>>>() else { return };
    let device = gpus[0].context.device.clone();
    assert!(gpus.iter().all(|gpu| gpu.context.device == device));
    drop(gpus);
    let later = pollster::block_on(Gpu::with_options_async(&own_device(1))).unwrap();
    assert_eq!(later.context.device, device);
}

#[test]
fn a_device_is_destroyed_only_with_its_last_handle_and_then_opens_again() {
    let Some(first) = adapter::open(own_device(2)) else { return };
    let second = Gpu::with_options(&own_device(2)).unwrap();
    first.destroy();
    assert!(matches!(soft_threshold(&first), Err(Error::Gpu(GpuError::DeviceLost(_)))));
    assert_eq!(soft_threshold(&second).unwrap(), 2.0);
    drop(first);
    second.destroy();
    assert!(second.context.check().is_err());
    assert_eq!(soft_threshold(&Gpu::with_options(&own_device(2)).unwrap()).unwrap(), 2.0);
}

#[test]
fn a_long_write_goes_in_pieces_and_arrives_whole() {
    let Some(gpu) = adapter::open(GpuOptions::default()) else { return };
    let (queue, values) = (gpu.queue(), Vec::from_iter(0..(5 * STAGED_BYTES / 8) as u32));
    let buffer = queue.zeros("", 4 * (values.len() + 3)).unwrap();
    queue.write(&buffer, 3, &values).unwrap();
    assert_eq!(queue.usage().counts.submits, 2);
    let [words] = queue.run_and_read([], [&buffer]).unwrap();
    assert!(words[..3] == [0; 3] && words[3..] == values);
}

#[test]
fn the_timed_kernels_add_up_to_the_counts_of_a_fit() {
    let Some(gpu) = adapter::open(GpuOptions::default().time_kernels()) else { return };
    let mut rng = fastrand::Rng::with_seed(5);
    let x = Array2::from_shape_simple_fn((400, 300), || rng.f64() - 0.5);
    let y = x.sum_axis(ndarray::Axis(1));
    let model = Regression::default().gpu(&gpu).fit(&Data::new(&x, &y), 0.05).unwrap();
    let has_timestamps = gpu.context.handle.features().contains(wgpu::Features::TIMESTAMP_QUERY);
    assert!(model.converged() && gpu.kernel_totals().is_some() == has_timestamps);
    if let Some(kernels) = gpu.kernel_totals() {
        let counts = model.diagnostics();
        assert_eq!(kernels.values().map(|own| own.dispatches).sum::<u64>(), counts.dispatches);
        assert_eq!(kernels.values().map(|own| own.flops).sum::<u64>(), counts.flops);
        assert!(kernels.values().any(|own| own.seconds > 0.0));
    }
}
