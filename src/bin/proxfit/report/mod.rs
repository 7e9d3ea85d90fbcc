//! What the commands print.

mod chart;
pub mod columns;
mod diagnostics;
mod effects;
mod fit_figures;
mod html;
mod json;
mod output;
mod page;
mod plots;
mod stability;
mod summary;
mod table;
mod text;

pub use output::{print, printable, write_json};
pub use stability::StabilityReport;
pub use summary::{Report, by_output, counted};
pub use table::Table;
