//! What the commands print.

mod json;
mod table;
mod text;

use std::io::{BufWriter, ErrorKind, Write};
use std::time::Duration;

use proxfit::{CvFit, Model};

pub use table::Table;

use crate::failure::{Failure, Result};
use crate::fit::Task;
use crate::input::Names;
use crate::priors::Priors;

/// The result of `fit`, `path` or `cv`.
pub struct Report<'a> {
    pub task: Task,
    /// By target, then by `λ`. There is at least one.
    pub models: &'a [Model],
    /// One for each model, if cross-validation chose them.
    pub curves: &'a [CvFit],
    pub names: &'a Names,
    pub priors: &'a Priors,
    pub tol: f64,
    pub read: Duration,
    pub compute: Duration,
}

/// Writes to standard output. A reader that has gone away is no failure.
pub fn print(write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(std::io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::System(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Text with its control characters spelt out, so that a terminal shows them and does not obey them.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}
