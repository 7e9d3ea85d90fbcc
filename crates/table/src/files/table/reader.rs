//! An open table: its first rows, which show its layout, and then all of them in batches.

use std::fs::File;

use super::batch::{Batch, Batches};
use super::dialect::find_delimiter;
use super::header::Survey;
use super::layout::Layout;
use super::schema::{Format, Schema};
use super::xlsx::xlsx_batches;
use crate::cell::quoted;
use crate::failure::Result;
use crate::files::lines::Lines;
use crate::files::open::Reader;
use crate::files::options::Options;
use crate::files::pipeline::pipeline;
use crate::files::rows::{Row, Rows};
use crate::names::Names;
use crate::problem::FileProblem;
use crate::require;

/// The first rows, which the kind of each column is told by: a limit on their number, and one on their bytes.
const HEAD_ROWS: usize = 1000;
const HEAD_BYTES: usize = 16 << 20;

pub struct Table {
    pub schema: Schema,
    /// If the first row may be a header or data. The table is read as its remedy says.
    pub doubt: Option<FileProblem>,
    head: Rows,
    rest: Batches,
}

impl Table {
    pub fn text(text: Reader, options: &Options) -> Result<Self> {
        let mut lines = Lines::new(text);
        lines.skip(options.skip)?;
        let delimiter = find_delimiter(&mut lines, options)?;
        let next = move |_: &[usize]| {
            let chunk = lines.next(|text| delimiter.whole_records(text))?;
            Ok(chunk.map(|chunk| Batch::Text(chunk, delimiter)))
        };
        Self::with_header(Box::new(next), Format::Text(delimiter), options)
    }

    pub fn xlsx(file: File, options: &Options) -> Result<Self> {
        Self::with_header(xlsx_batches(file, options)?, Format::Sheet, options)
    }

    pub(super) fn typed(layout: Layout, rest: Batches, options: &Options) -> Result<Self> {
        Ok(Self {
            schema: Schema::new(layout, Format::Typed, 0, options)?,
            doubt: None,
            head: Rows::default(),
            rest,
        })
    }

    fn with_header(mut rest: Batches, format: Format, options: &Options) -> Result<Self> {
        let head = read_head(&mut rest, &[])?;
        let markers = options.all_markers();
        let rows: Vec<Row> = head.iter().filter(|row| !row.is_blank()).take(HEAD_ROWS).collect();
        require!(!rows.is_empty(), "the file is empty");
        let survey = Survey::new(&rows, format == Format::Sheet, &markers);
        let (header, mut doubt) = survey.settled_header(&options.expected, options.header);
        let top = header.unwrap_or_else(|| survey.first_of_data());
        let body = rows[top + usize::from(header.is_some())..].iter().copied();
        let body: Vec<Row> = body.filter(|&row| survey.is_even(row) || !row.is_remark()).collect();
        let layout = match header {
            Some(place) => Layout::named(&survey, rows[place], &body),
            None => Layout::numbered(survey.width, &body),
        };
        let first_line = rows[top].line + u64::from(header.is_some());
        let schema = Schema::new(layout, format, first_line, options)?;
        if header.is_none() && doubt.is_none() && options.header.is_none() && !options.is_side_file
        {
            doubt = schema.doubt_of_counting(&body);
        }
        schema.warn_of_remarks(&body);
        if let Some(title) = rows[..top].iter().find(|row| !row.is_remark()) {
            let start = schema.place(rows[top].line);
            let text = title.first_filled().text();
            log::warn!("the table starts on {start}; {} above it is left out", quoted(&text));
        }
        let mut kept = Rows::default();
        kept.extend(head.iter().filter(|row| row.line >= first_line));
        Ok(Self { schema, doubt, head: kept, rest })
    }

    pub fn names(&self) -> &Names {
        &self.schema.layout.names
    }

    /// Reads the first rows of these columns, if the search for a header has not.
    pub fn prepare(&mut self, columns: &[usize]) -> Result<()> {
        if self.schema.format == Format::Typed {
            self.head = read_head(&mut self.rest, &self.schema.places(columns))?;
        }
        Ok(())
    }

    /// The first rows that have values and the right length.
    pub fn head(&self) -> Vec<Row<'_>> {
        let is_sound = |row: &Row| {
            !row.is_blank()
                && !self.schema.is_dropped(row.line)
                && matches!(self.schema.is_data(*row), Ok(true))
        };
        self.head.iter().filter(is_sound).take(HEAD_ROWS).collect()
    }

    /// Parses batches of rows in parallel, and hands the results to `take` in order.
    pub fn for_each<T: Send>(
        mut self,
        columns: &[usize],
        parse: impl Fn(&Schema, Rows) -> Result<T> + Sync,
        mut take: impl FnMut(&Schema, T) -> Result<()> + Send,
    ) -> Result<Schema> {
        let (schema, places) = (&self.schema, self.schema.places(columns));
        take(schema, parse(schema, self.head)?)?;
        let parse_batch = |batch: Batch| parse(schema, batch.into_rows()?);
        pipeline(|| (self.rest)(&places), parse_batch, |parsed| take(schema, parsed))?;
        Ok(self.schema)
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
