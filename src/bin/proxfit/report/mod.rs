//! What the commands print.

mod chart;
mod json;
mod page;
mod plots;
mod summary;
mod table;
mod text;

use std::io::{BufWriter, ErrorKind, Write};
use std::time::Duration;

use proxfit::{CvFit, Model};

pub use summary::{UNPROVED, by_target};
pub use table::Table;

use crate::args::{FitArgs, Task};
use crate::failure::{Failure, Result};
use crate::input::Training;
use crate::priors::Priors;

/// The result of `fit`, `path` or `cv`.
pub struct Report<'a> {
    pub task: Task,
    pub args: &'a FitArgs,
    /// By target, then by `λ`. There is at least one.
    pub models: &'a [Model],
    /// One for each model, if cross-validation chose them.
    pub curves: &'a [CvFit],
    pub training: &'a Training,
    pub priors: &'a Priors,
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
    // These break a line, reverse the text after them, or are not allowed in SVG.
    let is_special = |c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}');
    text.chars()
        .map(|c| {
            if c.is_control() || is_special(c) {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}
