//! From cells to columns of numbers and of levels.

mod doubts;
mod extremes;
mod kinds;
mod labels;
mod scan;
mod strays;
mod summary;
mod summary_rows;
mod tallies;
mod unexplained;

pub use doubts::{SIGNS_OF_MISSING, warn_of_levels, warn_of_slips};
pub use kinds::Head;
pub use scan::{Block, Mark, Record, Scanner};
pub use strays::{FaultyRows, Strays, not_a_number};
pub use summary::ColumnSummary;
pub use summary_rows::SummaryRows;
