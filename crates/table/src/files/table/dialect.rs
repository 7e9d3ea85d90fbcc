//! Telling the delimiter of a text from its first lines.

use std::collections::BTreeMap;

use memchr::memchr_iter;

use crate::cell::{Cell, quoted};
use crate::failure::{Failure, Result};
use crate::files::delimited::Delimiter;
use crate::files::lines::Lines;
use crate::files::options::Options;
use crate::files::rows::Row;
use crate::number::Decimal;
use crate::problem::{FileProblem, Remedy};
use crate::require;

/// The lines that are looked at, and the fewest, which is all that there is time for if they are long.
const MOST_LINES: usize = 200;
const FEWEST_LINES: u64 = 8;

/// Each with its handicap: any text splits at its spaces, or not at all. The first wins a tie.
const CANDIDATES: [(Delimiter, f64); 7] = [
    (Delimiter::Byte(b'\t'), 0.0),
    (Delimiter::Byte(b';'), 0.0),
    (Delimiter::Byte(b'|'), 0.0),
    (Delimiter::Byte(b','), 0.0),
    (Delimiter::Spaces, 0.2),
    (Delimiter::WideSpaces, 0.2),
    (Delimiter::NONE, 0.25),
];

/// Takes a spreadsheet's first line `sep=;` off the text.
pub fn find_delimiter(lines: &mut Lines, options: &Options) -> Result<Delimiter> {
    let given = options.delimiter;
    let text = lines.peek(FEWEST_LINES)?;
    let end = memchr_iter(b'\n', text).take(MOST_LINES).last().map_or(0, |last| last + 1);
    let text = &text[..end];
    require!(!text.contains(&0), "this is not text, nor any other format that proxfit reads");
    if let [b's', b'e', b'p', b'=', declared, b'\n', ..] = *text {
        lines.skip(1)?;
        return Ok(given.unwrap_or(Delimiter::Byte(declared)));
    }
    if let Some(given) = given {
        return Ok(given);
    }
    let (mut best, mut any_space_splits) = ((Delimiter::NONE, f64::MIN), false);
    for (delimiter, handicap) in CANDIDATES {
        let may_split = match delimiter {
            Delimiter::Byte(byte) => delimiter == Delimiter::NONE || text.contains(&byte),
            Delimiter::WideSpaces if any_space_splits => false,
            _ => text.contains(&b' ') || text.contains(&b'\t'),
        };
        if may_split {
            let rows = delimiter.split(text, 1)?;
            let rows: Vec<Row> = rows.iter().filter(|row| !row.is_blank()).collect();
            let width = usual_width(&rows);
            any_space_splits |= delimiter == Delimiter::Spaces && is_even(&rows, width);
            let score = score(delimiter, &rows, width) - handicap;
            // Names such as `New York` would split too.
            let is_prose = !matches!(delimiter, Delimiter::Byte(_))
                && rows.iter().any(|row| row.len() == 1)
                && !rows.iter().flat_map(|row| row.cells()).any(Cell::is_number);
            if (width > 1 || delimiter == Delimiter::NONE) && !is_prose && score > best.1 {
                best = (delimiter, score);
            }
        }
    }
    let is_one_column =
        options.is_side_file && best.0 == Delimiter::Byte(b',') && are_fractions(text, options)?;
    Ok(if is_one_column { Delimiter::NONE } else { best.0 })
}

/// Whether lines such as `18,39` are numbers with a decimal comma, and not pairs of whole numbers.
fn are_fractions(text: &[u8], options: &Options) -> Result<bool> {
    let lines = Delimiter::NONE.split(text, 1)?;
    let mut cells = lines.iter().map(|line| line.get(0));
    if !cells
        .clone()
        .all(|cell| cell.number(Decimal::Comma).is_some() && !cell.text().contains('.'))
    {
        return Ok(false);
    }
    let is_no_pair = |cell: Cell| {
        cell.text().split_once(',').is_none_or(|(_, last)| last.len() > 1 && last.starts_with('0'))
    };
    let is_sure = options.decimal == Some(Decimal::Comma) || cells.any(is_no_pair);
    // A model or a target among the columns says how many there are.
    let could_be_one_column =
        options.is_side_file || (options.reads_labels && options.expected.is_empty());
    if !is_sure && options.decimal.is_none() && could_be_one_column {
        let text = format!(
            "lines such as {} are two whole numbers with --decimal point, and one number with --decimal comma",
            quoted(&lines.iter().next().map_or(Cell::EMPTY, |line| line.get(0)).text())
        );
        let likeliest = if options.is_side_file { Decimal::Comma } else { Decimal::Point };
        Failure::unless_empty(vec![FileProblem::new(text, [Remedy::Decimal(likeliest)])])?;
    }
    Ok(is_sure)
}

/// Whether all rows have this length, but for a header that has no name above the row labels.
fn is_even(rows: &[Row], width: usize) -> bool {
    let is_short_header = |row: &Row| row.len() + 1 == width && !row.cells().any(Cell::is_number);
    rows.iter()
        .skip(usize::from(rows.first().is_some_and(is_short_header)))
        .all(|row| row.len() == width)
}

/// The length that most rows have. Rows with numbers count for more than titles and notes do.
pub fn usual_width(rows: &[Row]) -> usize {
    let mut votes = BTreeMap::<usize, (usize, u64)>::new();
    for row in rows.iter().filter(|row| !row.is_remark()) {
        let weight = if row.cells().any(Cell::is_number) { 4 } else { 1 };
        votes.entry(row.len()).or_insert((0, row.line)).0 += weight;
    }
    let most = votes.into_iter().max_by_key(|&(_, (votes, line))| (votes, std::cmp::Reverse(line)));
    most.map_or(0, |(width, _)| width)
}

/// The right delimiter gives rows of one length, cells that are numbers, and a header that fits.
fn score(delimiter: Delimiter, rows: &[Row], width: usize) -> f64 {
    let first = rows.iter().position(|row| row.len() == width).unwrap_or(0);
    let even: Vec<Row> = rows.iter().copied().filter(|row| row.len() == width).collect();
    let share = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
    let cells = even.iter().skip(usize::from(even.len() > 1)).flat_map(|row| row.cells());
    // By length, so that a wrong delimiter gains nothing from running words together.
    let length = |cell: Cell| cell.text().len();
    let in_numbers = cells.clone().filter(|cell| cell.is_number()).map(length).sum();
    let numbers = share(in_numbers, cells.map(length).sum());
    // R and pandas write no name above the row labels.
    let is_labelled = first > 0 && width > 2 && rows[first - 1].len() == width - 1;
    let has_header = even.first().is_some_and(|row| !row.cells().any(Cell::is_number));
    let header = if has_header || is_labelled { 0.5 } else { 0.0 };
    // Commas and spaces are common within cells, but tabs and semicolons are not.
    let rarity = if matches!(delimiter, Delimiter::Byte(b'\t' | b';')) { 0.3 } else { 0.0 };
    share(even.len(), rows.len() - first)
        + if numbers > 0.0 { numbers + header + rarity } else { 0.0 }
}
