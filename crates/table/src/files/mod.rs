//! The readers. A `source` is a `table` of cells or a matrix, and `columns` gives the cells types.

mod columns;
mod delimited;
mod libsvm;
mod lines;
mod names_file;
mod npy;
mod npz;
mod open;
mod options;
mod pipeline;
mod rows;
mod source;
mod table;

pub use columns::{
    Block, ColumnSummary, FaultyRows, Head, Mark, Record, SIGNS_OF_MISSING, Scanner, Strays,
    SummaryRows, not_a_number, warn_of_levels, warn_of_slips,
};
pub use delimited::Delimiter;
pub use libsvm::{ExpectedShape, Libsvm};
pub use names_file::NamesFile;
pub use open::ShowProgress;
pub use options::Options;
pub use rows::Rows;
pub use source::Source;
pub use table::{Declared, Schema, Table};
