//! Text for a terminal or a pipe.

use std::io::{BufWriter, ErrorKind, Write};

use proxfit_table::{Failure, Result};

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
    let is_shown = |c: char| !c.is_control() && !is_special(c);
    text.chars()
        .map(|c| if is_shown(c) { c.into() } else { c.escape_default().to_string() })
        .collect()
}
