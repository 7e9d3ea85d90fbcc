//! The losses other than squares. Each is a function of the linear predictors `z`, and keeps its rows.

mod binomial;
mod cox;
mod held_out;
mod hessian;
mod huber;
mod intercepts;
mod likelihood;
mod multinomial;
mod partitions;
mod pass;
mod pins;
mod question;
mod risk_sets;
mod source;
mod steps;
mod target;
mod tweedie;

pub(crate) use partitions::MOST_COEFFICIENTS;
pub use partitions::Partitions;
pub(crate) use pass::Deviance;
pub use question::{Answer, answer};
pub(crate) use source::RowSource;
