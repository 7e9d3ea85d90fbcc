//! A sheet of an Excel workbook.

use std::fs::File;
use std::io::BufReader;
use std::sync::mpsc::{SyncSender, sync_channel};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::batch::{BATCH_CELLS, Batch, Batches};
use crate::cell::{Cell, quoted};
use crate::failure::{Failure, Result, contain};
use crate::files::options::Options;
use crate::files::rows::Rows;
use crate::names::Names;
use crate::{bad_input, require};

/// Of a sheet, by the format's own limits.
const MOST_COLUMNS: u32 = 1 << 14;
const MOST_ROWS: u64 = 1 << 20;

type Workbook = Xlsx<BufReader<File>>;

/// The cells borrow from their workbook, so a thread of their own holds both.
pub fn xlsx_batches(file: File, options: &Options) -> Batches {
    let (sender, receiver) = sync_channel(2);
    let options = options.clone();
    std::thread::spawn(move || {
        let read = || {
            let mut workbook = Xlsx::new(BufReader::new(file)).map_err(damaged)?;
            let sheet = choose(&mut workbook, options.sheet.as_deref())?;
            send_rows(&mut workbook, &sheet, &options, &sender)
        };
        // With nobody left to receive it, the failure does not matter.
        let _ = contain(read).or_else(|failure| sender.send(Err(failure)));
    });
    Box::new(move |_| receiver.recv().ok().map(|rows| rows.map(Batch::Rows)).transpose())
}

fn damaged(error: XlsxError) -> Failure {
    bad_input!("the workbook is damaged: {error}")
}

/// The sheet of this name or number, or the first that has cells.
fn choose(workbook: &mut Workbook, wanted: Option<&str>) -> Result<String> {
    let sheets = workbook.sheets_metadata().to_vec();
    let all = Names::Given(sheets.iter().map(|sheet| sheet.name.clone()).collect());
    if let Some(wanted) = wanted {
        let numbered =
            wanted.parse::<usize>().ok().filter(|number| (1..=all.len()).contains(number));
        let found = all.lookup().find(wanted)?.or(numbered.map(|number| number - 1));
        let unknown =
            || bad_input!("there is no sheet {wanted:?}; {}", all.suggest(wanted, "sheets"));
        return found.map(|place| all.get(place)).ok_or_else(unknown);
    }
    let mut filled = Vec::new();
    for sheet in sheets {
        if sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible {
            let mut cells = workbook.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
            while let Some(cell) = cells.next_cell().map_err(damaged)? {
                if *cell.get_value() != DataRef::Empty {
                    filled.push(sheet.name);
                    break;
                }
            }
        }
    }
    let (first, others) =
        filled.split_first().ok_or_else(|| bad_input!("the workbook is empty"))?;
    if !others.is_empty() {
        let others: Vec<String> = others.iter().map(|name| quoted(name)).collect();
        log::warn!(
            "reading the sheet {}; --sheet chooses another: {}",
            quoted(first),
            others.join(", ")
        );
    }
    Ok(first.clone())
}

fn send_rows(
    workbook: &mut Workbook,
    sheet: &str,
    options: &Options,
    sender: &SyncSender<Result<Rows>>,
) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let height = u64::from(cells.dimensions().end.0) + 1;
    // The row that is being made, and how many cells it has.
    let (mut rows, mut open) = (Rows::default(), None::<(u64, u32)>);
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let (line, column) = (u64::from(cell.get_position().0) + 1, cell.get_position().1);
        if line <= options.skip || *cell.get_value() == DataRef::Empty {
            continue;
        }
        require!(
            column < MOST_COLUMNS && line <= MOST_ROWS && open <= Some((line, column)),
            "the workbook is damaged: a cell of row {line} is out of place"
        );
        if let Some((last, _)) = open.take_if(|(last, _)| *last != line) {
            rows.end_row(last);
            (options.progress)(last, Some(height.max(last)));
            if rows.bytes() >= 16 * BATCH_CELLS
                && sender.send(Ok(std::mem::take(&mut rows))).is_err()
            {
                return Ok(());
            }
        }
        (open.map_or(0, |(_, length)| length)..column).for_each(|_| rows.push(Cell::EMPTY));
        push(cell.get_value(), &mut rows);
        open = Some((line, column + 1));
    }
    open.into_iter().for_each(|(line, _)| rows.end_row(line));
    let _ = sender.send(Ok(rows));
    Ok(())
}

fn push(value: &DataRef, rows: &mut Rows) {
    let text = match value {
        DataRef::Int(number) => return rows.push(Cell::Number(*number as f64)),
        DataRef::Float(number) => return rows.push(Cell::Number(*number)),
        DataRef::SharedString(text) => return rows.push(Cell::Text(text.as_bytes())),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    };
    rows.push(Cell::Text(text.as_bytes()));
}
