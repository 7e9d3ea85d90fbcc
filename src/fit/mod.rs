//! What a user fits, saves and predicts with.

mod atomic;
mod consistency;
mod cv;
mod data;
mod encoding;
mod folds;
mod infinite;
mod ledger;
mod model;
mod model_file;
mod path;
mod regression;
mod route;
mod sample;
mod study;

pub use consistency::Consistency;
pub use cv::{CrossValidation, CvFit, Rule, SearchFit};
pub use data::Data;
pub use encoding::{Column, Encoding, Missing};
pub use model::Model;
pub use model_file::ModelFile;
pub use path::{Grid, PathFit};
pub use regression::Regression;
