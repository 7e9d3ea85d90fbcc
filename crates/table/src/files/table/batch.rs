//! The pieces that a table is read in.

use crate::failure::Result;
use crate::files::delimited::Delimiter;
use crate::files::lines::Chunk;
use crate::files::rows::Rows;

/// The cells in a batch of a format that has types.
pub const BATCH_CELLS: usize = 1 << 15;

/// Rows, or text that has yet to be split into them.
pub enum Batch {
    Rows(Rows),
    Text(Chunk, Delimiter),
}

/// Gives the next batch. It may leave out the cells that are not at the given places.
pub type Batches = Box<dyn FnMut(&[usize]) -> Result<Option<Batch>> + Send>;

impl Batch {
    pub fn into_rows(self) -> Result<Rows> {
        match self {
            Self::Rows(rows) => Ok(rows),
            Self::Text(chunk, delimiter) => {
                delimiter.check_quotes(&chunk)?;
                delimiter.split(&chunk.text, chunk.first_line)
            }
        }
    }
}
