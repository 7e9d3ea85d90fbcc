//! From cells to columns of numbers and of levels.

mod kinds;
mod scan;
mod summary;
mod totals;

pub use kinds::{check_levels, find_kinds};
pub use scan::{Block, Record, Scanner, Use, not_a_number};
pub use summary::ColumnSummary;
pub use totals::Totals;
