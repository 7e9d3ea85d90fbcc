#[path = "../../../tests/suite/adapter.rs"]
mod adapter;
mod faults;
mod products;
mod shaders;

use super::{Gpu, GpuOptions, KernelShape};
