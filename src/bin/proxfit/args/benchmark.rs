//! The options of `devices --benchmark`.

use std::path::PathBuf;

#[derive(clap::Args)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub struct BenchmarkArgs {
    /// Check each adapter against the CPU, and time both, in a minute or two
    #[arg(long)]
    pub benchmark: bool,
    /// Run only these workloads
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "benchmark")]
    #[cfg_attr(feature = "gpu", arg(value_parser = crate::benchmark::WORKLOADS))]
    pub workloads: Vec<String>,
    /// A multiple of each workload's usual work [default: 1, or less on a slow adapter]
    #[arg(long, value_name = "S", requires = "benchmark")]
    pub size: Option<f64>,
    /// Repeat each workload at larger sizes, up to 30, for about this long
    #[arg(long, value_name = "SECONDS", default_value_t = 0, requires = "benchmark")]
    pub grow_for: u32,
    /// Also time each kernel, by the device's clock
    #[arg(long, requires = "benchmark")]
    pub kernels: bool,
    /// Prove 1e-6, and write the last job into this folder for other solvers
    #[arg(long, value_name = "FOLDER", requires = "benchmark", conflicts_with = "kernels")]
    pub export: Option<PathBuf>,
}
