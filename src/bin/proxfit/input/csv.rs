//! Delimited text with a header line.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{BufRead, Read};
use std::path::Path;

use csv::{ByteRecord, Reader, ReaderBuilder};
use proxfit::ndarray::Array2;

use super::source::{Columns, Values, open_text};
use crate::failure::{Failure, Result, bad_input, require};

pub struct Csv {
    reader: Reader<LineFeeds>,
    pub header: Vec<String>,
}

/// The cells of a row.
pub struct Cells<'a>(&'a ByteRecord);

impl Cells<'_> {
    pub fn text(&self, column: usize) -> Cow<'_, str> {
        String::from_utf8_lossy(self.0[column].trim_ascii())
    }

    fn number(&self, column: usize) -> Option<f64> {
        std::str::from_utf8(self.0[column].trim_ascii())
            .ok()?
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
    }
}

fn failure(error: csv::Error) -> Failure {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error.into(),
        other => bad_input!("{other:?}"),
    }
}

impl Csv {
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(open_text(path)?)
    }

    pub fn new(mut text: Box<dyn BufRead>) -> Result<Self> {
        let delimiter = delimiter(text.fill_buf()?);
        let reader = ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(LineFeeds { text, after_return: false, has_ended: false });
        let mut csv = Self { reader, header: Vec::new() };
        let mut record = ByteRecord::new();
        require!(csv.next_row(&mut record)?, "the file is empty");
        let name = |cell: &[u8]| {
            std::str::from_utf8(cell)
                .ok()
                .filter(|name| !name.contains('\0'))
                .map(|name| name.trim().to_owned())
        };
        csv.header = record.iter().map(name).collect::<Option<_>>().ok_or_else(|| {
            bad_input!("the first line is not UTF-8 text; save the table as CSV in UTF-8")
        })?;
        Ok(csv)
    }

    /// Reads the next row that is not blank.
    fn next_row(&mut self, record: &mut ByteRecord) -> Result<bool> {
        while self.reader.read_byte_record(record).map_err(failure)? {
            if record.iter().any(|cell| !cell.trim_ascii().is_empty()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Calls `visit` with the line number and the cells of each row after the header.
    pub fn for_each_row(&mut self, mut visit: impl FnMut(u64, Cells) -> Result<()>) -> Result<()> {
        let mut record = ByteRecord::new();
        while self.next_row(&mut record)? {
            let line = self.reader.position().line() - 1;
            require!(
                record.len() == self.header.len(),
                "line {line} has {} cells, but the header has {}",
                record.len(),
                self.header.len()
            );
            visit(line, Cells(&record))?;
        }
        Ok(())
    }

    /// Reads `features` and `others` as numbers, and numbers the distinct texts of `labels`.
    pub fn read(
        mut self,
        features: &[usize],
        others: &[usize],
        labels: Option<usize>,
    ) -> Result<Columns> {
        let header = self.header.clone();
        let (mut x, mut rest, mut ids, mut rows) = (Vec::new(), Vec::new(), Vec::new(), 0);
        let mut known = HashMap::<String, usize>::new();
        self.for_each_row(|line, cells| {
            let fault = |column: usize| {
                let cause = match cells.text(column) {
                    text if text.is_empty() => "the cell is empty".into(),
                    text => format!(
                        "{:?} is not a finite number",
                        text.chars().take(60).collect::<String>()
                    ),
                };
                bad_input!("line {line}, column {:?}: {cause}", header[column])
            };
            for (columns, values) in [(features, &mut x), (others, &mut rest)] {
                for &column in columns {
                    values.push(cells.number(column).ok_or_else(|| fault(column))?);
                }
            }
            if let Some(column) = labels {
                let label = cells
                    .number(column)
                    .map_or_else(|| cells.text(column).into_owned(), |number| number.to_string());
                let next = known.len();
                ids.push(
                    *known
                        .entry(
                            Some(label)
                                .filter(|label| !label.is_empty())
                                .ok_or_else(|| fault(column))?,
                        )
                        .or_insert(next),
                );
            }
            rows += 1;
            Ok(())
        })?;
        let array = |values: Vec<f64>, columns: usize| {
            Array2::from_shape_vec((rows, columns), values).expect("every row is whole")
        };
        Ok(Columns {
            features: Values::Double(array(x, features.len())),
            others: array(rest, others.len()),
            labels: labels.map(|_| ids),
        })
    }
}

/// A comma, unless the first line has only tabs or only semicolons between its cells.
fn delimiter(start: &[u8]) -> u8 {
    let line = start
        .trim_ascii_start()
        .split(|&byte| byte == b'\n' || byte == b'\r')
        .next()
        .unwrap_or_default();
    let unquoted: Vec<u8> =
        line.split(|&byte| byte == b'"').step_by(2).flatten().copied().collect();
    [b',', b'\t', b';'].into_iter().find(|delimiter| unquoted.contains(delimiter)).unwrap_or(b',')
}

/// Text in which every line ends with a line feed, which is what the parser counts lines by.
struct LineFeeds {
    text: Box<dyn BufRead>,
    after_return: bool,
    has_ended: bool,
}

impl Read for LineFeeds {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        loop {
            let length = self.text.read(buffer)?;
            if length == 0 {
                let last = if std::mem::replace(&mut self.has_ended, true) { "" } else { "\n" };
                return last.as_bytes().read(buffer);
            }
            if !self.after_return && !buffer[..length].contains(&b'\r') {
                return Ok(length);
            }
            let mut kept = 0;
            for place in 0..length {
                let byte = buffer[place];
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(!(self.after_return && byte == b'\n'));
                self.after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}
