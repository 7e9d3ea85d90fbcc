//! What is minimised: a loss on a design plus `λ` times a penalty. Here are `λ_max`, the test that there is a minimum,
//! and the factors that proofs need.

mod basis;
mod factor;
mod lambda_max;
mod objective;
mod path;
mod scaled_penalty;
mod sparse_basis;
mod tail;
mod unbounded;

pub(crate) use basis::{Basis, Dependence};
pub(crate) use objective::{Objective, Problem};
pub(crate) use path::{FitTest, Path};
pub(crate) use scaled_penalty::ScaledPenalty;
pub(crate) use tail::Tail;
