#[path = "../../../tests/suite/adapter.rs"]
mod adapter;
mod counts;
mod devices;
mod faults;
mod products;
mod roots;
mod shaders;

use super::{Gpu, GpuOptions, KernelShape};
