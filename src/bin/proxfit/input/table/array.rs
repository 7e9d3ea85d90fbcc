//! Dense arrays as tables, for those with missing values and those too large to load.

use super::layout::Layout;
use super::{BATCH_CELLS, Batch, Cell, Rows, Table};
use crate::failure::Result;
use crate::input::{Names, Options};

impl Table {
    /// `read` gives the values of the next so many rows, row by row.
    pub fn array(
        (height, width): (usize, usize),
        mut read: impl FnMut(std::ops::Range<usize>) -> Result<Vec<f64>> + Send + 'static,
        options: &Options,
    ) -> Self {
        let step = BATCH_CELLS.div_ceil(width.max(1));
        let mut starts = (0..height).step_by(step);
        let next = move |_: &[usize]| {
            let Some(start) = starts.next() else { return Ok(None) };
            let values = read(start..height.min(start + step))?;
            let mut rows = Rows::with_capacity(values.len(), 0);
            for (line, row) in (start as u64..).zip(values.chunks(width.max(1))) {
                row.iter().for_each(|&value| rows.push(Cell::Number(value)));
                rows.end_row(line);
            }
            Ok(Some(Batch::Rows(rows)))
        };
        let layout = Layout { names: Names::Numbered(width), places: (0..width).collect(), width };
        Self::typed(layout, Box::new(next), options)
    }
}
