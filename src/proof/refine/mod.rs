//! Iterative refinement, for the fits that f64 cannot finish or cannot prove.
//!
//! The iterate is evaluated again in double-double. If that proves too little, Newton steps find the
//! minimiser to about 30 digits. The answer is that point rounded to f64, and the unrounded point is
//! the anchor of its certificate.

mod anchor;
mod intercept;
mod newton;
mod steps;

pub(crate) use anchor::Anchor;
pub(crate) use steps::refine;
