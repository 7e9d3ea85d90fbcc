//! Text for a terminal or a pipe.

use std::io::{BufWriter, ErrorKind, Write};

use proxfit::report::summary::is_shown;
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

/// Escapes every character that a terminal would obey, which JSON allows but does not ask for.
struct Printable;

impl serde_json::ser::Formatter for Printable {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        out: &mut W,
        fragment: &str,
    ) -> std::io::Result<()> {
        if fragment.chars().all(is_shown) {
            return out.write_all(fragment.as_bytes());
        }
        fragment.chars().try_for_each(|c| {
            if is_shown(c) { write!(out, "{c}") } else { write!(out, "\\u{:04x}", u32::from(c)) }
        })
    }
}

/// One line of JSON.
pub fn write_json(out: &mut dyn Write, value: &impl serde::Serialize) -> std::io::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, Printable))?;
    writeln!(out)
}
