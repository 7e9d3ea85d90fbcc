//! From files to the [`Data`](crate::Data) of a fit, and to predictions. It serves the command line,
//! and is no part of the API.

mod collector;
mod dataset;
mod load;
mod matrix;
mod prediction;
mod reading;
mod roles;
mod side_file;
mod stream;

pub use dataset::{Dataset, Sample};
pub use load::load;
pub use prediction::predict_file;
pub use reading::{Keeping, Reading};
