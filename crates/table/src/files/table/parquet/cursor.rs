//! The rows of a Parquet file, group by group.

use std::fs::File;

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::column::Column;
use crate::bad_input;
use crate::cell::Cell;
use crate::failure::{Failure, Result, contain};
use crate::files::open::ShowProgress;
use crate::files::options::Options;
use crate::files::rows::Rows;
use crate::files::table::batch::{BATCH_CELLS, Batch};
use crate::files::table::layout::{Layout, is_placeholder};
use crate::files::table::reader::Table;
use crate::limits::{check_columns, check_unpacked};
use crate::names::Names;

struct Cursor {
    file: SerializedFileReader<File>,
    next_group: usize,
    /// Each column that is used, at the next row of the open group, and the rows left in that.
    columns: Vec<(usize, Column)>,
    left: usize,
    line: u64,
    progress: ShowProgress,
}

impl From<ParquetError> for Failure {
    fn from(error: ParquetError) -> Self {
        bad_input!("the file is damaged or cannot be read: {error}")
    }
}

impl Table {
    pub fn parquet(file: File, options: &Options) -> Result<Self> {
        let size = file.metadata()?.len();
        let file = contain(|| Ok(SerializedFileReader::new(file)?))?;
        let leaves = file.metadata().file_metadata().schema_descr().columns();
        check_columns(leaves.len())?;
        // Runs of one value take no room at all, so each cell counts as at least a byte.
        let claims = file.metadata().row_groups().iter().map(|group| {
            let cells = group.num_rows().saturating_mul(leaves.len() as i64);
            cells.max(group.total_byte_size()).unsigned_abs()
        });
        check_unpacked(size, claims.fold(0, u64::saturating_add))?;
        let name = |leaf: &parquet::schema::types::ColumnDescPtr| match leaf.max_rep_level() {
            0 => Cell::Text(leaf.path().string().trim().as_bytes()).text().into_owned(),
            _ => leaf.path().parts()[0].clone(),
        };
        let named = leaves.iter().map(name).enumerate();
        let (places, names) =
            named.filter(|(_, name)| !name.is_empty() && !is_placeholder(name)).unzip();
        let layout = Layout { names: Names::Given(names), places, width: leaves.len() };
        let mut cursor = Cursor {
            file,
            next_group: 0,
            columns: Vec::new(),
            left: 0,
            line: 0,
            progress: options.progress,
        };
        let next = move |places: &[usize]| contain(|| cursor.next(places));
        Ok(Self::typed(layout, Box::new(next), options))
    }
}

impl Cursor {
    fn next(&mut self, places: &[usize]) -> Result<Option<Batch>> {
        while self.left == 0 {
            if self.next_group == self.file.num_row_groups() {
                return Ok(None);
            }
            self.open_group(places)?;
        }
        let width = self.columns.last().map_or(1, |(place, _)| place + 1);
        let height = BATCH_CELLS.div_ceil(width).min(self.left);
        let read = |(place, column): &mut (usize, Column)| Ok((*place, column.read(height)?));
        let columns = self.columns.iter_mut().map(read).collect::<Result<Vec<_>>>()?;
        let mut columns: Vec<_> =
            columns.iter().map(|(place, cells)| (*place, cells.iter())).collect();
        let mut rows = Rows::with_capacity(height * width, 0);
        for line in self.line..self.line + height as u64 {
            let mut length = 0;
            for (place, cells) in &mut columns {
                (length..*place).for_each(|_| rows.push(Cell::EMPTY));
                rows.push(cells.next().map_or(Cell::EMPTY, |row| row.get(0)));
                length = *place + 1;
            }
            rows.end_row(line);
        }
        (self.left, self.line) = (self.left - height, self.line + height as u64);
        (self.progress)(self.line, self.file.metadata().file_metadata().num_rows().try_into().ok());
        Ok(Some(Batch::Rows(rows)))
    }

    fn open_group(&mut self, places: &[usize]) -> Result<()> {
        let group = self.file.get_row_group(self.next_group)?;
        let mut places = places.to_vec();
        places.sort_unstable();
        places.dedup();
        self.columns.clear();
        for place in places {
            self.columns.push((place, Column::open(&*group, place)?));
        }
        let rows = group.metadata().num_rows();
        self.left = rows.try_into().map_err(|_| bad_input!("a row group claims {rows} rows"))?;
        self.next_group += 1;
        Ok(())
    }
}
