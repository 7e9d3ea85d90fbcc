//! What the commands print.

pub mod columns;
mod json;
mod output;
mod page;
mod result;
mod stability;
mod table;
mod text;

pub use output::{print, write_json};
pub use page::Shown;
pub use proxfit::report::summary::{by_output, counted, number, printable};
pub use result::Report;
pub use stability::StabilityReport;
pub use table::Table;
