//! `proxfit._native`: the library's calls, on arrays that the Python package has put in order.
//! `proxfit/_native.pyi` has their types.

mod arrays;
mod dictionary;
mod fitting;
mod frames;
mod gpu;
mod models;
mod moments;
mod running;
mod settings;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use super::*;

    #[pymodule_export]
    use crate::{
        dictionary::FeatureMap,
        fitting::{Curve, cross_validate, path, prox},
        gpu::close_gpu,
        models::Models,
        moments::Moments,
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        running::collect_warnings();
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
