//! What `proxfit devices --benchmark` runs: the same fits on the CPU and on an adapter.

mod comparison;
mod workloads;

pub use comparison::{Comparison, Trial, compare};
