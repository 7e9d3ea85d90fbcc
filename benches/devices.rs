//! `cargo bench`: the tables of the `cpu_vs_gpu` example, on a matrix that no cache holds.

#[allow(dead_code, reason = "the example has its own `main`")]
#[path = "../examples/cpu_vs_gpu.rs"]
mod cpu_vs_gpu;

fn main() -> std::process::ExitCode {
    // `cargo test --benches` runs this without `--bench`, and only wants to see it work.
    cpu_vs_gpu::report(if std::env::args().any(|argument| argument == "--bench") {
        4096
    } else {
        64
    })
}
