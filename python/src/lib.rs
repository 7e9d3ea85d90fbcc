//! `proxfit._native`: the library's calls, on arrays that the Python package has put in order.
//! `proxfit/_native.pyi` has their types.

mod arrays;
mod dictionary;
mod encoding;
mod fitting;
mod frames;
mod gpu;
mod models;
mod moments;
mod partitions;
mod report;
mod running;
mod settings;

use proxfit::allocator::Allocator;
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

#[pymodule]
mod _native {
    use super::*;

    #[pymodule_export]
    use crate::{
        dictionary::FeatureMap,
        encoding::Encoding,
        fitting::{
            Curve, Frequencies, Search, cross_validate, fold_paths, path, prox, score,
            select_stable,
        },
        gpu::close_gpu,
        models::Models,
        moments::Moments,
        partitions::answer,
        report::{Plots, write_report},
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        running::collect_warnings();
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
