//! Matrices as users bring them, and the few operations that every solver needs of one.

mod aligned;
mod band;
mod columns;
mod csc;
mod dense;
mod gram_products;
mod input;
mod integer_dots;
mod kept;
mod lines;
mod moments;
mod pages;
mod panels;
mod point;
mod precise;
mod quantised;
mod real;
mod scattered;
mod selection;
mod sparse;
mod sparse_bands;
mod stack;
mod statistics;
mod storage;
mod triangular;

pub(crate) use band::symmetric_product;
pub(crate) use columns::{Columns, narrowed, widened};
pub(crate) use csc::Csc;
pub(crate) use gram_products::{CentredColumns, GramProducts, RowHessians, SingleCopy};
pub(crate) use input::check_rows;
pub use input::{Matrix, Targets};
pub(crate) use lines::{add_combination, add_dots};
pub use moments::Moments;

#[cfg(feature = "allocator")]
pub(crate) use pages::MAPPED;
pub(crate) use pages::reserve;
pub(crate) use point::Point;
pub(crate) use precise::Centred;
pub(crate) use quantised::Quantised;
pub use real::Real;
pub(crate) use real::View;
pub(crate) use selection::{Selection, Subset, union};
pub(crate) use sparse_bands::{LANES as SPARSE_LANES, SparseBands};
pub(crate) use stack::Stack;
pub(crate) use statistics::{Statistics, check_weights};
pub(crate) use storage::{
    Block, Centring, Storage, check_all_finite, check_squares, column_sum, columns, columns_mut,
    flattened,
};
pub(crate) use triangular::{solve_lower, solve_transposed};
