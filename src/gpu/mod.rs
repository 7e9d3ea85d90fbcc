//! The gradient methods on a GPU. All use of wgpu is in this module.

mod adapter;
mod backend;
mod context;
mod handle;
mod increment;
mod kernel;
mod layout;
mod operator;
mod product;
mod resident;
mod round;
mod scaling;
mod search;
mod segments;
mod slots;
#[cfg(test)]
mod tests;
mod tiles;
mod timing;

pub use adapter::{Adapter, AdapterKind, GpuOptions, KernelShape};
pub(crate) use backend::{GpuBackend, WINDOW};
pub use handle::Gpu;
pub(crate) use search::may_have_hardware;
pub use timing::KernelTimes;
