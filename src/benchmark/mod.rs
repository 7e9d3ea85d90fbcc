//! What `proxfit devices --benchmark` runs: the same fits on the CPU and on an adapter.

mod comparison;
mod draws;
mod export;
mod workloads;

pub use comparison::{Benchmark, Trial};
pub use workloads::WORKLOADS;
