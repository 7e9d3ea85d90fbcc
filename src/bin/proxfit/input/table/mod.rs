//! One reader for every format that has rows of cells.

mod array;
mod delimited;
mod dialect;
mod header;
mod layout;
mod markers;
mod marks;
mod number;
mod parquet;
mod rows;
mod xlsx;

use std::fs::File;

pub(super) use delimited::Delimiter;
pub use header::counts_up;
pub use markers::Markers;
pub use number::Decimal;
pub use rows::{Cell, Row, Rows, quoted};

use super::lines::{Chunk, Lines};
use super::open::Reader;
use super::{Names, Options, waves};
use crate::failure::{Result, bad_input, require};
use header::Survey;
use layout::Layout;

/// The first rows, which the kind of each column is told by: so many, or so many bytes of them.
const HEAD_ROWS: usize = 1000;
const HEAD_BYTES: usize = 16 << 20;

/// The cells in a batch of a format that has types.
const BATCH_CELLS: usize = 1 << 15;

/// Rows, or text that has yet to be split into them.
enum Batch {
    Rows(Rows),
    Text(Chunk, Delimiter),
}

/// Gives the next batch. It may leave out the cells that are not at the given places.
type Batches = Box<dyn FnMut(&[usize]) -> Result<Option<Batch>> + Send>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text(Delimiter),
    Sheet,
    /// Parquet or an array: every row is one of data, even if it has no values.
    Typed,
}

pub struct Table {
    pub form: Form,
    head: Rows,
    rest: Batches,
}

/// What it takes to make sense of a table's rows.
pub struct Form {
    layout: Layout,
    pub format: Format,
    pub markers: Markers,
    /// The first that may be a row of data.
    pub first_line: u64,
}

impl Batch {
    fn into_rows(self) -> Result<Rows> {
        match self {
            Self::Rows(rows) => Ok(rows),
            Self::Text(chunk, delimiter) => {
                delimiter.check_quotes(&chunk)?;
                delimiter.split(&chunk.text, chunk.first_line)
            }
        }
    }
}

impl Table {
    pub fn text(text: Reader, options: &Options) -> Result<Self> {
        let mut lines = Lines::new(text);
        lines.skip(options.skip)?;
        let delimiter = dialect::delimiter(&mut lines, options)?;
        let next = move |_: &[usize]| {
            let chunk = lines.next(|text| delimiter.whole_records(text))?;
            Ok(chunk.map(|chunk| Batch::Text(chunk, delimiter)))
        };
        Self::with_header(Box::new(next), Format::Text(delimiter), options)
    }

    pub fn xlsx(file: File, options: &Options) -> Result<Self> {
        Self::with_header(xlsx::batches(file, options), Format::Sheet, options)
    }

    fn typed(layout: Layout, rest: Batches, options: &Options) -> Self {
        let markers = Markers::new(options.markers.as_deref());
        Self {
            form: Form { layout, format: Format::Typed, markers, first_line: 0 },
            head: Rows::default(),
            rest,
        }
    }

    fn with_header(mut rest: Batches, format: Format, options: &Options) -> Result<Self> {
        let (head, markers) =
            (read_head(&mut rest, &[])?, Markers::new(options.markers.as_deref()));
        let rows: Vec<Row> = head.iter().filter(|row| !row.is_blank()).take(HEAD_ROWS).collect();
        require!(!rows.is_empty(), "the file is empty");
        let survey = Survey::new(&rows, format == Format::Sheet, &markers);
        let header = survey.header(&options.expected, options.header)?;
        let top = header.unwrap_or_else(|| survey.first_of_data());
        let body = rows[top + usize::from(header.is_some())..].iter().copied();
        let body: Vec<Row> = body.filter(|&row| survey.is_even(row) || !row.is_remark()).collect();
        let layout = match header {
            Some(place) => Layout::named(&survey, rows[place], &body),
            None => Layout::numbered(survey.width, &body),
        };
        let first_line = rows[top].line + u64::from(header.is_some());
        let form = Form { layout, format, markers, first_line };
        if header.is_none() && options.header.is_none() && !options.is_aside {
            form.warn_of_counting(&body);
        }
        form.warn_of_remarks(&body);
        if let Some(title) = rows[..top].iter().find(|row| !row.is_remark()) {
            let start = form.place(rows[top].line);
            let text = title.cells().find(|cell| !cell.is_empty()).unwrap_or(Cell::EMPTY).text();
            log::warn!("the table starts on {start}; {} above it is left out", quoted(&text));
        }
        let mut kept = Rows::default();
        kept.extend(head.iter().filter(|row| row.line >= first_line));
        Ok(Self { form, head: kept, rest })
    }

    pub fn names(&self) -> &Names {
        &self.form.layout.names
    }

    /// Reads the first rows of these columns, if the search for a header has not.
    pub fn prepare(&mut self, columns: &[usize]) -> Result<()> {
        if self.form.format == Format::Typed {
            self.head = read_head(&mut self.rest, &self.form.places(columns))?;
        }
        Ok(())
    }

    /// The first rows that have values and the right length.
    pub fn head(&self) -> Vec<Row<'_>> {
        let is_sound = |row: &Row| !row.is_blank() && matches!(self.form.is_data(*row), Ok(true));
        self.head.iter().filter(is_sound).take(HEAD_ROWS).collect()
    }

    /// Parses batches of rows in parallel, and hands the results to `take` in order.
    pub fn for_each<T: Send>(
        mut self,
        columns: &[usize],
        parse: impl Fn(&Form, Rows) -> Result<T> + Sync,
        mut take: impl FnMut(&Form, T) -> Result<()> + Send,
    ) -> Result<Form> {
        let (form, places) = (&self.form, self.form.places(columns));
        take(form, parse(form, self.head)?)?;
        waves::for_each(
            || (self.rest)(&places),
            |batch| parse(form, batch.into_rows()?),
            |parsed| take(form, parsed),
        )?;
        Ok(self.form)
    }
}

fn read_head(batches: &mut Batches, places: &[usize]) -> Result<Rows> {
    let (mut head, mut filled) = (Rows::default(), 0);
    while filled < HEAD_ROWS && head.bytes() < HEAD_BYTES * if filled < 4 { 8 } else { 1 } {
        let Some(batch) = batches(places)? else { break };
        let rows = batch.into_rows()?;
        filled += rows.iter().filter(|row| !row.is_blank()).count();
        head.extend(rows.iter());
    }
    Ok(head)
}

impl Form {
    pub fn names(&self) -> &Names {
        &self.layout.names
    }

    /// Where the cells of these columns are in a row.
    pub fn places(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().map(|&column| self.layout.places[column]).collect()
    }

    /// Whether a row is no remark. One of the wrong length is an error, unless it is blank.
    pub fn is_data(&self, row: Row) -> Result<bool> {
        let Format::Text(delimiter) = self.format else { return Ok(true) };
        let (cells, width) = (row.len(), self.layout.width);
        if cells == width && (width > 1 || !row.is_remark_among(1)) {
            return Ok(true);
        }
        if row.is_remark() || row.is_blank() || row.get(0) == Cell::Text(b"\x1a") {
            return Ok(false);
        }
        let advice = match delimiter {
            Delimiter::Byte(b',') if cells > width => "a cell with a comma in it needs quotes",
            Delimiter::Byte(_) => "mend or remove the line, or give the right --delimiter",
            _ => "between spaces, a missing value needs an NA, and text with a space needs quotes",
        };
        let other = if matches!(self.names(), Names::Given(_)) {
            "the header has"
        } else {
            "the others have"
        };
        Err(bad_input!("line {} has {cells} cells, but {other} {width}; {advice}", row.line))
    }

    /// Whether a row with no values is just a line that is not there.
    pub fn skips_empty_rows(&self) -> bool {
        self.format == Format::Sheet || (self.format != Format::Typed && self.layout.width == 1)
    }

    /// A first row of `0` or `0,1` is too common to refuse, but pandas names columns so.
    fn warn_of_counting(&self, body: &[Row]) {
        let firsts = body.iter().map(|row| row.get(0));
        let is_counting = |row: &&Row| row.get(0).text() == "0" && counts_up(row.cells());
        if let Some(row) = body.first().filter(is_counting).filter(|_| !counts_up(firsts)) {
            let place = self.place(row.line);
            log::warn!(
                "{place} is read as data; if it is the header that pandas writes, give --header yes"
            );
        }
    }

    /// A row that was commented out looks like one whose label starts with `#`.
    fn warn_of_remarks(&self, body: &[Row]) {
        let marked: Vec<_> = body.iter().filter(|row| row.len() > 1 && row.is_remark()).collect();
        if let Some(row) = marked.first().filter(|_| 4 * marked.len() < body.len()) {
            log::warn!(
                "{} starts with #, but has every cell, so it is read as data",
                self.place(row.line)
            );
        }
    }

    /// A row as a message names it.
    pub fn place(&self, line: u64) -> String {
        match self.format {
            Format::Text(_) => format!("line {line}"),
            Format::Sheet => format!("row {line}"),
            Format::Typed => format!("row {line} (counting from 0)"),
        }
    }

    /// A cell as a message names it.
    pub fn cell(&self, line: u64, column: usize) -> String {
        format!("{}, column {}", self.place(line), quoted(&self.names().get(column)))
    }
}
