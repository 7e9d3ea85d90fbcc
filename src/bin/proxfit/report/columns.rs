//! How each column was read, as a table for a terminal and for a page.

use crate::input::{ColumnDescription, Description};
use proxfit::Missing;
use proxfit::report::html::{escaped, folding_table};

use super::table::Table;

const HEADER: [&str; 5] = ["column", "type", "levels", "missing", "role"];

/// The characters that the levels of a column may take.
const LEVELS_WIDTH: usize = 40;

/// The most columns on a page.
const LISTED: usize = 5000;

fn cells(column: &ColumnDescription) -> [String; 5] {
    let all =
        Vec::from_iter(column.levels.iter().take(LEVELS_WIDTH).map(String::as_str)).join(", ");
    let levels = match all.char_indices().nth(LEVELS_WIDTH) {
        _ if column.levels.is_empty() => String::new(),
        Some((end, _)) => format!("{}: {}…", column.levels.len(), &all[..end]),
        None => format!("{}: {all}", column.levels.len()),
    };
    let fate = match column.if_missing.filter(|_| column.missing > 0) {
        Some(Missing::Drop) => " (rows dropped)",
        Some(Missing::Mean) => " (mean stands in)",
        Some(Missing::Level) => " (a level)",
        _ => "",
    };
    let role =
        column.reason.map_or(column.role.into(), |reason| format!("{}: {reason}", column.role));
    [column.name.clone(), column.kind.into(), levels, format!("{}{fate}", column.missing), role]
}

pub fn caption(Description { rows, kept_rows, more_columns, .. }: &Description) -> String {
    let more = if *more_columns > 0 {
        format!(" There are {more_columns} more columns of numbers.")
    } else {
        String::new()
    };
    format!("Rows of data: {rows}, of which a fit takes {kept_rows}.{more}")
}

pub fn table(description: &Description) -> Table {
    let mut table = Table::new("<<<<<", HEADER);
    description.columns.iter().for_each(|column| table.push(&cells(column)));
    table
}

pub fn columns_section(description: &Description) -> String {
    let row = |tag: &str, cells: [String; 5]| {
        format!(
            "<tr>{}</tr>\n",
            cells.map(|cell| format!("<{tag}>{}</{tag}>", escaped(&cell))).concat()
        )
    };
    let count = description.columns.len();
    let first = if count > LISTED { format!("first {LISTED} ") } else { String::new() };
    let rows = description.columns.iter().take(LISTED).map(|column| row("td", cells(column)));
    let table = format!(
        "<table>\n{}{}</table>",
        row("th", HEADER.map(String::from)),
        String::from_iter(rows)
    );
    folding_table(
        count,
        &format!("How the {first}columns were read"),
        &caption(description),
        &table,
    )
}
