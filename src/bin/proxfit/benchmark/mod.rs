//! What `proxfit devices --benchmark` runs: the same fits on the CPU and on an adapter.

mod command;
mod comparison;
mod draws;
mod export;
mod workloads;

pub use command::run;
pub use workloads::WORKLOADS;
