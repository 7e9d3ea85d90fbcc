//! Sufficient statistics of least squares: weighted means and centred sums of products.

mod accumulator;
mod bytes;
mod sums;
mod whole;

pub use accumulator::Moments;
