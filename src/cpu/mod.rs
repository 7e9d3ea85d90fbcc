//! The solvers on the CPU, in f64.

mod backend;
mod cache;
mod cholesky;
mod conjugate;
mod coordinate;
mod extrapolation;
mod fista;
mod forward_backward;
mod hessian;
mod newton;
mod room;
mod subproblem;

pub(crate) use backend::Cpu;
