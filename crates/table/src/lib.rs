//! From bytes to typed columns: delimited text, Excel, Parquet, `.npy`, `.npz` and libsvm.
//!
//! This crate serves proxfit's command line and its Python package, and has no stable API of its own.
//! Without its `files` feature it has only the rules for names, numbers, levels and missing values.

#![allow(missing_docs, clippy::len_without_is_empty)]

mod cell;
mod failure;
#[cfg(feature = "files")]
pub mod files;
mod levels;
pub mod limits;
mod markers;
mod names;
mod number;
mod values;

pub use cell::{Cell, Kind, Value, quoted};
pub use failure::{Failure, Result, contain};
pub use levels::{Level, Levels, spelling};
pub use markers::{Markers, USUAL_MARKERS};
pub use names::{Lookup, Names, is_numbered, list, loosely};
pub use number::Decimal;
pub use values::{SparseMatrix, Values, from_entries};
