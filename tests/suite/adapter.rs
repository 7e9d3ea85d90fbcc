//! The GPU that tests run on. The library's unit tests include this file too.

use super::{Gpu, GpuOptions, KernelShape};

/// Opens a GPU, or fails with what to install. Only `PROXFIT_SKIP_GPU_TESTS=1` makes it `None`.
pub fn open(options: GpuOptions) -> Option<Gpu> {
    if std::env::var("PROXFIT_SKIP_GPU_TESTS").is_ok_and(|value| value == "1") {
        // Written past the test harness, which would hide it.
        let _ = std::io::Write::write_all(
            &mut std::io::stderr(),
            b"SKIPPED a GPU test: PROXFIT_SKIP_GPU_TESTS=1\n",
        );
        return None;
    }
    Some(Gpu::with_options(&options).unwrap_or_else(|error| {
        panic!("{error}\nThe GPU tests need an adapter: install mesa-vulkan-drivers, or set PROXFIT_SKIP_GPU_TESTS=1 to skip them.")
    }))
}

/// The options that `PROXFIT_TEST_GPU` asks for: any of `hardware-shape`, `webgpu-limits` and `tiny-buffers`.
pub fn options() -> GpuOptions {
    let wanted = std::env::var("PROXFIT_TEST_GPU").unwrap_or_default();
    wanted.split(',').fold(GpuOptions::default(), |options, word| match word {
        "" => options,
        "hardware-shape" => options.shape(KernelShape::Hardware),
        "webgpu-limits" => options.webgpu_limits(true),
        "tiny-buffers" => options.max_buffer_bytes(1 << 14),
        other => panic!("PROXFIT_TEST_GPU has the unknown word {other:?}"),
    })
}

/// One handle for all the tests, which therefore also share it between threads.
pub fn shared() -> Option<Gpu> {
    static GPU: std::sync::OnceLock<Option<Gpu>> = std::sync::OnceLock::new();
    GPU.get_or_init(|| open(options())).clone()
}
