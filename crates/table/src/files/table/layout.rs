//! The columns of a table: their names, and their places among the cells of a row.

use super::header::{Survey, are_labels, counts_up};
use crate::cell::Cell;
use crate::files::rows::Row;
use crate::names::Names;
use crate::number::Decimal;

pub struct Layout {
    pub names: Names,
    /// Row labels and empty margins have no name, and so are not here.
    pub places: Vec<usize>,
    /// The cells of a row.
    pub width: usize,
}

/// What pandas calls a column that it read with no name, or an index that it wrote to Parquet.
pub fn is_placeholder(name: &str) -> bool {
    let number = name
        .strip_prefix("Unnamed: ")
        .or_else(|| name.strip_prefix("__index_level_")?.strip_suffix("__"));
    number.is_some_and(|number| number.parse::<f64>().is_ok())
}

impl Layout {
    /// Of a table with no header.
    pub fn numbered(width: usize, body: &[Row]) -> Self {
        let is_used = |&place: &usize| body.iter().any(|row| !row.get(place).is_empty());
        let (first, last) = ((0..width).find(is_used), (0..width).rfind(is_used));
        let places: Vec<usize> =
            (first.unwrap_or(0)..last.map_or(width, |last| last + 1)).collect();
        Self { names: Names::Numbered(places.len()), places, width }
    }

    pub fn named(survey: &Survey, header: Row, body: &[Row]) -> Self {
        let mut names: Vec<String> = header.cells().map(|cell| cell.text().into_owned()).collect();
        align(&mut names, survey, header, body);
        let (width, mut places, mut kept) = (names.len(), Vec::new(), Vec::new());
        for (place, name) in names.into_iter().enumerate() {
            let filled = || body.iter().filter(|row| !row.get(place).is_empty()).count();
            if !name.is_empty() && !is_placeholder(&name) {
                kept.push(name);
            } else if kept.is_empty() || 2 * filled() <= body.len() {
                if filled() > 0 && !(kept.is_empty() && are_labels(place, body)) {
                    log::warn!("column {} has no name, so it is left out", place + 1);
                }
                continue;
            } else {
                log::warn!("column {} has no name, so it is called x{}", place + 1, kept.len());
                kept.push(format!("x{}", kept.len()));
            }
            places.push(place);
        }
        Self { names: Names::Given(kept), places, width }
    }
}

/// Puts each name above its column.
fn align(names: &mut Vec<String>, survey: &Survey, header: Row, body: &[Row]) {
    let width = survey.width;
    // NumPy writes its header as a remark.
    if names.len() == width + 1 && names[0] == "#" {
        names.remove(0);
    } else if let Some(name) = names[0].strip_prefix("# ").filter(|name| !name.starts_with("of ")) {
        names[0] = name.trim().into();
    }
    let is_short = names.len() + 1 == width;
    let ends_empty = body.iter().all(|row| row.get(names.len()).is_empty());
    if survey.is_even(header)
        || (is_short && ends_empty)
        || (names.len() == width + 1 && names[width].is_empty())
    {
        names.resize(width, String::new());
    } else if is_short
        && are_labels(0, body)
        && body.iter().all(|row| row.len() == width)
        && !are_thousands(body)
    {
        let firsts = || body.iter().map(|row| row.get(0));
        if firsts().all(Cell::is_number) && !counts_up(firsts()) {
            log::warn!(
                "the header is one name short, so the first column is taken for row labels, as R writes them; if it is not, name every column"
            );
        }
        names.insert(0, String::new());
    }
}

/// Whether the first two columns are one number, which was split where its digits are grouped.
fn are_thousands(body: &[Row]) -> bool {
    let is_grouped = |row: &Row| {
        let joined = format!("{},{}", row.get(0).text(), row.get(1).text());
        Decimal::Point.parse(joined.as_bytes()).is_some()
    };
    body.iter().all(is_grouped) && !counts_up(body.iter().map(|row| row.get(0)))
}
