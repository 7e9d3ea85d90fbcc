//! Times the kernels alone, on the CPU and on the best adapter. `proxfit devices --benchmark` times
//! whole fits.
//!
//!     cargo run --release --example cpu_vs_gpu [SIDE]

use std::time::{Duration, Instant};

use proxfit::{AdapterKind, Gpu, KernelTimes, Penalty, Result};

/// The right-hand sides of a batch.
const BATCH: usize = 32;

fn main() -> std::process::ExitCode {
    let Ok(side @ 16..) = std::env::args().nth(1).map_or(Ok(2048), |side| side.parse()) else {
        eprintln!("error: the side of the matrix must be a whole number from 16");
        return 2.into();
    };
    report(side)
}

/// Prints the tables for a square matrix.
pub fn report(side: usize) -> std::process::ExitCode {
    let tables = Gpu::new().and_then(|gpu| {
        let adapter = gpu.adapter();
        println!(
            "proxfit {} on {} ({}, {}, {})",
            env!("CARGO_PKG_VERSION"),
            adapter.name,
            adapter.kind,
            adapter.backend,
            adapter.driver
        );
        if adapter.kind == AdapterKind::Software {
            println!("This adapter runs on the CPU. Its times say nothing about a hardware GPU.");
        }
        kernels(&gpu, side).and_then(|()| thresholding(&gpu))
    });
    tables.inspect_err(|error| eprintln!("error: {error}")).map_or(1, |()| 0).into()
}

fn kernels(gpu: &Gpu, side: usize) -> Result<()> {
    println!(
        "\n| {side} × {side} | device | ms | GB/s | GFLOP/s | share of streaming |\n|---|---|--:|--:|--:|--:|"
    );
    for vectors in [1, BATCH] {
        for (device, times) in [
            ("CPU f64", KernelTimes::on_cpu(side, side, vectors)?),
            ("GPU f32", gpu.time_kernels(side, side, vectors)?),
        ] {
            let passes = [
                ("stream", times.stream, 0),
                ("A·u", times.forward, vectors),
                ("Aᵀ·r", times.adjoint, vectors),
            ];
            for (name, time, vectors) in passes.into_iter().skip(usize::from(vectors > 1)) {
                let name = if vectors > 1 { format!("{name} × {vectors}") } else { name.into() };
                let rate = |amount: f64| 1e-9 * amount / time.as_secs_f64();
                let (bytes, flops) =
                    (rate(times.bytes as f64), rate((2 * side * side * vectors) as f64));
                println!(
                    "| {name} | {device} | {:.2} | {bytes:.1} | {flops:.1} | {:.2} |",
                    milliseconds(time),
                    times.stream.div_duration_f64(time)
                );
            }
        }
    }
    Ok(())
}

fn thresholding(gpu: &Gpu) -> Result<()> {
    let values: Vec<f64> = (0..1 << 18).map(|k| 5.0 * f64::from(k).sin()).collect();
    println!(
        "\n| prox of {} values | CPU ms | GPU ms, with transfers | largest difference |\n|---|--:|--:|--:|",
        values.len()
    );
    for power in [2.0, 1.5, 1.7] {
        let penalty = Penalty::lasso().eta(0.9).power(power);
        let (cpu, cpu_time) = timed(|| penalty.prox(&values, 1.0))?;
        let (shader, gpu_time) = timed(|| gpu.prox(&penalty, &values, 1.0))?;
        let difference = (cpu - shader).fold(0.0, |most, difference| difference.abs().max(most));
        println!(
            "| r = {power} | {:.1} | {:.1} | {difference:.1e} |",
            milliseconds(cpu_time),
            milliseconds(gpu_time)
        );
    }
    Ok(())
}

/// Times the second of two runs, since the first compiles shaders.
fn timed<T>(work: impl Fn() -> Result<T>) -> Result<(T, Duration)> {
    work()?;
    let started = Instant::now();
    Ok((work()?, started.elapsed()))
}

fn milliseconds(time: Duration) -> f64 {
    1e3 * time.as_secs_f64()
}
