//! The design matrix `A`: the features on one set of training rows, with their weights `W`, and
//! centred if there is an intercept. It is held as rows or as moments.

mod curvature;
mod dependence;
mod gram;
mod matrix;
mod rows;
mod sparse_gram;

pub(crate) use curvature::{Coupled, Coupling, Curvature, CurvatureForm};
pub(crate) use matrix::{Design, DesignId, Form};
pub(crate) use rows::WeightedRows;
pub(crate) use sparse_gram::{Coefficient, SparseFactor, SparseGram, VerifiedFactor};
