//! `G` on a working set. An [`Operator`] owns what a path keeps of it: a copy of its columns, or their Gram matrix.

mod hessian;
mod products;
mod store;
mod weights;
mod whole_gram;

pub(crate) use hessian::Hessian;
pub(crate) use products::{Products, products_on};
pub(crate) use store::Operator;
pub(crate) use whole_gram::WholeGram;
