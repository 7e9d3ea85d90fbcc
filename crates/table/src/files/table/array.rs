//! Dense arrays as tables, for those with missing values and those too large to load.

use ndarray::s;

use super::batch::{BATCH_CELLS, Batch};
use super::layout::Layout;
use super::reader::Table;
use crate::cell::Cell;
use crate::failure::Result;
use crate::files::options::Options;
use crate::files::rows::Rows;
use crate::names::Names;
use crate::values::Values;

impl Table {
    /// `read` gives the values of a given number of further rows, row by row.
    pub fn array(
        (height, width): (usize, usize),
        mut read: impl FnMut(std::ops::Range<usize>) -> Result<Vec<f64>> + Send + 'static,
        options: &Options,
    ) -> Result<Self> {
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
        let layout = Layout::new(Names::Numbered(width), (0..width).collect(), width);
        Self::typed(layout, Box::new(next), options)
    }
}

impl Values {
    pub fn into_table(self, options: &Options) -> Result<Table> {
        let shape = self.shape();
        let values =
            if let Self::Sparse(values) = self { Self::Sparse(values.into_csr()) } else { self };
        let read = move |rows: std::ops::Range<usize>| {
            Ok(match &values {
                Self::Single(values) => {
                    values.slice(s![rows, ..]).iter().map(|&x| x.into()).collect()
                }
                Self::Double(values) => values.slice(s![rows, ..]).iter().copied().collect(),
                Self::Sparse(values) => values.slice_outer(rows).to_dense().into_iter().collect(),
            })
        };
        Table::array(shape, read, options)
    }
}
