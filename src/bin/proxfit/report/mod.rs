//! What the commands print.

mod chart;
mod json;
mod output;
mod page;
mod plots;
mod summary;
mod table;
mod text;

pub use output::{print, printable};
pub use summary::{Report, UNPROVED, by_target};
pub use table::Table;
