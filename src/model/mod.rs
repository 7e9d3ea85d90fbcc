//! Fitted models: their predictions, their files, and the encoding of columns as features.

mod encoder;
mod encoding;
mod file;
mod fitted;
mod link;
mod multinomial;
mod predictor;
mod references;
mod table_encoder;

pub use encoder::{ColumnRule, Encoder, as_matrix};
pub use encoding::{Column, Encoding, Missing};
pub use file::{ModelFile, SideColumns};
pub use fitted::Model;
pub(crate) use fitted::{Origin, Summary};
pub(crate) use link::Link;
pub use link::{BaselineHazard, Offset};
pub use multinomial::MultinomialModel;
pub(crate) use multinomial::predict_each;
pub use predictor::TablePredictor;
pub use table_encoder::TableEncoder;
