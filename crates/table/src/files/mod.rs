//! The readers. A `source` is a `table` of cells or a matrix, and `columns` gives the cells types.

mod columns;
mod delimited;
mod libsvm;
mod lines;
mod npy;
mod npz;
mod open;
mod options;
mod pipeline;
mod rows;
mod source;
mod table;

pub use columns::{
    Block, ColumnSummary, Record, Scanner, Totals, Use, check_levels, find_kinds, not_a_number,
};
pub use delimited::Delimiter;
pub use libsvm::{ExpectedShape, Libsvm};
pub use options::Options;
pub use rows::Rows;
pub use source::Source;
pub use table::{Schema, Table};
