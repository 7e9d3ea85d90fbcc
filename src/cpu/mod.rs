//! The solvers on the CPU.

mod aim;
mod backend;
mod batched;
mod block_newton;
mod blocks;
mod cholesky;
mod conjugate;
mod coordinate;
mod fista;
mod forward_backward;
mod newton;
mod steps;
mod subproblem;
mod workspace;

pub(crate) use backend::{Cpu, in_pool_if_large};
