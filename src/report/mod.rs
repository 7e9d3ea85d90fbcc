//! A model in words and as an HTML page. It serves the command and the Python package, and may change.

#![allow(missing_docs)]

mod chart;
mod curve;
mod diagnostics;
mod effects;
mod fit_figures;
pub mod html;
mod page;
pub mod plots;
pub mod summary;

pub use crate::fit::{Sketch, SketchedFit};
pub use curve::Curve;
pub use effects::Effect;
pub use fit_figures::Predicted;
pub use page::Section;
