//! The design matrix `A`: the features on one set of training rows, with their weights `W`, and
//! centred if there is an intercept. It is held as rows or as moments.

mod dependence;
mod gram;
mod matrix;
mod rows;

pub(crate) use matrix::{Design, Form};
pub(crate) use rows::WeightedRows;
