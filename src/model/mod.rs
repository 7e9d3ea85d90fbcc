//! Fitted models: their predictions, their files, and the encoding of columns as features.

mod atomic;
mod encoding;
mod file;
mod fitted;

pub use encoding::{Column, Encoding, Missing};
pub use file::ModelFile;
pub use fitted::Model;
pub(crate) use fitted::{Origin, Summary, predict_each};
