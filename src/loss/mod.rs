//! The loss `F`: how the fitted values are compared with the targets.
//! `docs/mathematics.md` derives its bounds on rounding.

mod evaluation;
mod moments;
mod rounding;
mod rows;
mod squares;

pub(crate) use evaluation::Evaluation;
pub(crate) use squares::Loss;
