//! The design matrix `A`: the features on one set of training rows, with their weights `W`, and
//! centred if there is an intercept. It is held as rows or as moments.

mod dependence;
mod gram;
mod link;
mod matrix;
mod rows;
mod sparse_gram;

#[cfg(feature = "gpu")]
pub(crate) use link::LONGEST_INCREMENT;
pub(crate) use link::{LinkKind, LinkRows};
pub(crate) use matrix::{Design, Form};
pub(crate) use rows::WeightedRows;
pub(crate) use sparse_gram::{Coefficient, SparseFactor, SparseGram, VerifiedFactor};
