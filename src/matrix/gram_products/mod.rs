//! `AᵀHA·v` in f32 for several vectors at once, where `A` is a working set's columns and `H` weighs the rows.
//!
//! A vector has a value at each *place*: the columns of one output after those of the other, and then any intercepts.
//! The rows are taken in bands, which stay in the cache between the product with `A` and that with `Aᵀ`.

mod bundle;
mod dense;
mod products;
mod sparse;

pub(crate) use products::{CentredColumns, GramProducts, RowHessians, SingleCopy};
