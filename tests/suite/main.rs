//! Tests through the public API and the command, one module for each kind of problem.

mod adapter;
mod bad_input;
mod batched;
mod certificates;
mod common;
mod consistency;
mod control;
mod convex;
mod cross_validation;
mod defaults;
mod deviances;
mod dictionaries;
mod drafts;
mod duplicates;
mod exact;
mod examples;
mod families;
mod fold_accuracy;
mod forward_backward;
mod general_algorithm;
mod gpu;
mod groups;
mod held_out;
mod hostile;
mod hostile_families;
mod hostile_large;
mod infinite;
mod layers;
mod moments;
mod nist;
mod optima;
mod paths;
mod pitfalls;
mod prox;
mod random_problems;
mod relaxed;
mod rounding;
mod stability;

#[cfg(feature = "cli")]
mod cli;

use proxfit::{Gpu, GpuOptions, KernelShape};
