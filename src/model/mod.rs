//! Fitted models: their predictions, their files, and the encoding of columns as features.

mod atomic;
mod encoder;
mod encoding;
mod file;
mod fitted;
mod predictor;

pub use atomic::write_atomically;
#[cfg(feature = "cli")]
pub(crate) use encoder::{ColumnRule, Encoder, as_matrix};
pub use encoding::{Column, Encoding, Missing};
pub use file::ModelFile;
pub use fitted::Model;
pub(crate) use fitted::{Origin, Summary, predict_each};
pub use predictor::TablePredictor;
