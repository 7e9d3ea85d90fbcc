//! Sparse regression with hard constraints and proven accuracy, on the CPU or a GPU.
//!
//! proxfit minimises
//!
//! ```text
//! Σ_i w_i·(x_i·u + b − y_i)²  +  λ·Σ_k [ max(low_k·u_k, high_k·u_k) + η_k·|u_k|^r_k ]
//! subject to lower_k ≤ u_k ≤ upper_k
//! ```
//!
//! where the weights `w` sum to 1. A [`Family`] puts another deviance in place of the squares, for
//! classes, counts and survival times. The method is that of Combettes, Salzo and Villa, *Consistent
//! Learning by Composite Proximal Thresholding*.
//!
//! ```
//! use proxfit::ndarray::array;
//! use proxfit::{Data, Penalty, Regression};
//!
//! let x = array![[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]];
//! let y = array![6.0, 10.0, 0.0, 4.0];
//!
//! let penalty = Penalty::lasso().lower(-1.0);
//! let model = Regression::new(penalty).fit(&Data::new(&x, &y), 1.0)?;
//!
//! assert!(model.converged());
//! assert_eq!(model.coefficients()[1], -1.0);
//! println!("{} within {:?} of the optimum", model.predict(&x)?, model.gap());
//! # Ok::<(), proxfit::Error>(())
//! ```
//!
//! Start at [`Regression`], [`Penalty`] and [`Data`]. [`Regression::path`] fits a whole [`Grid`] of
//! `λ`, and [`Regression::cross_validate`] chooses one. A [`Dictionary`], which may be
//! infinite, makes the model a nonlinear function. [`ForwardBackward`] is the paper's iteration
//! for problems of your own.
//!
//! | Cargo feature | What it adds |
//! |---|---|
//! | `gpu` (default) | `Gpu`, and wgpu |
//! | `cli` (default) | the `proxfit` command |

#[cfg(feature = "allocator")]
#[doc(hidden)]
pub mod allocator;
mod atomic;
mod cpu;
mod design;
mod dictionary;
mod error;
mod fit;
#[cfg(feature = "gpu")]
mod gpu;
mod loss;
mod matrix;
mod model;
mod path;
mod penalty;
mod precise;
mod problem;
mod proof;
mod quadratic;
#[cfg(feature = "report")]
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod route;
mod simd;
mod splitting;

pub use atomic::write_atomically;
pub use dictionary::{Dictionary, FeatureFamily, FeatureMap};
pub use error::{Error, GpuError, Result};
pub use fit::{
    Consistency, CrossValidation, CvFit, Data, Grid, MultinomialCvFit, PathFit, Regression,
    RelaxedCurve, Rule, SearchFit, Splitting, Stability, StabilityCandidate, StabilityFit,
};
#[cfg(feature = "gpu")]
pub use gpu::{Adapter, AdapterKind, Gpu, GpuOptions, KernelShape, KernelTimes, KernelTotals};
pub use loss::{Family, Measure, Ties};
pub use matrix::{Matrix, Moments, Real, Targets};
pub use model::{
    BaselineHazard, Column, Encoding, Missing, Model, ModelFile, MultinomialModel, Offset,
    SideColumns, TableEncoder, TablePredictor,
};
pub use path::{Device, DeviceInfo, DeviceKind, Progress, Solver, Status, UseMoments};
pub use penalty::{Convex, Group, Groups, Penalty, PerFeature};
pub use proof::Relaxation;
pub use quadratic::{Diagnostics, GpuTimes, Rates, StepSchedule};
pub use splitting::{CompositeProblem, ForwardBackward, Iterates, Sequence};
pub use {ndarray, sprs};

/// Serves the command's readers of files, and may change.
#[doc(hidden)]
pub mod encoding {
    pub use crate::model::{ColumnRule, Encoder, as_matrix};
}

/// Serves the Python package's fits of Dask data, and may change.
#[doc(hidden)]
pub mod partitions {
    pub use crate::loss::{Answer, Partitions, answer};
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/dictionaries.md")]
struct Dictionaries;
