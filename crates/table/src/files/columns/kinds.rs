//! Telling numbers from categories, and both from what is neither.

use std::collections::HashSet;

use unicode_normalization::UnicodeNormalization;

use super::scan::{Use, not_a_number};
use crate::bad_input;
use crate::cell::{Cell, Kind, quoted};
use crate::failure::Result;
use crate::files::rows::Row;
use crate::files::table::{Schema, Table, counts_up};
use crate::levels::{Level, Levels, spelling};
use crate::names::loosely;
use crate::number::Decimal;

/// With more levels than this, `10 mg` and its like are measurements and not groups.
const FEW_LEVELS: usize = 10;

/// Text with this many rows is an identifier if nine in ten differ. With fewer, all have to.
const MANY_ROWS: usize = 20;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The kind of each of some columns, by the first rows.
pub fn find_kinds(table: &Table, columns: &[usize]) -> Result<Vec<Kind>> {
    let (head, schema) = (table.head(), &table.schema);
    let kind = |(&column, place): (&usize, usize)| {
        let filled = head.iter().filter(|row| !schema.markers.is_missing(row.get(place)));
        if filled.clone().all(|row| row.get(place).is_number()) {
            let cells = filled.clone().map(|row| row.get(place));
            warn_of_keys(&schema.names().get(column), column, cells);
            return Ok(if filled.count() == 0 { Kind::Open } else { Kind::Numbers });
        }
        let mut levels = Levels::default();
        filled.for_each(|row: &Row| {
            _ = levels.add(&spelling(row.get(place), Decimal::Point), row.line)
        });
        if !are_words(&levels) {
            return Ok(Kind::Numbers);
        }
        check_meaning(&levels, schema, column).map(|()| Kind::Text)
    };
    columns.iter().zip(schema.places(columns)).map(kind).collect()
}

/// Numbers among words are levels only where the words are more, both in cells and in kinds.
fn are_words(levels: &Levels) -> bool {
    let (numbers, words): (Vec<&Level>, Vec<&Level>) =
        levels.all.iter().partition(|level| level.is_number());
    let cells = |levels: &[&Level]| levels.iter().map(|level| level.count).sum::<usize>();
    let plain = words.iter().filter(|level| !is_quantity(&level.text)).count();
    numbers.is_empty() || (plain > numbers.len() && cells(&words) > cells(&numbers))
}

/// Refuses a whole column of text that would make senseless indicators.
pub fn check_levels(levels: &Levels, schema: &Schema, column: usize) -> Result<()> {
    let name = quoted(&schema.names().get(column));
    if let Some(word) =
        levels.all.iter().find(|level| !level.is_number()).filter(|_| !are_words(levels))
    {
        let cell = Cell::Text(word.text.as_bytes());
        return Err(not_a_number(schema, word.first_line, column, cell, Use::MayBeLevels));
    }
    check_meaning(levels, schema, column)?;
    check_strays(levels, schema, column)?;
    let (distinct, cells) = (levels.all.len(), levels.cells());
    if (distinct == cells && cells > 3) || (cells >= MANY_ROWS && 10 * distinct > 9 * cells) {
        return Err(bad_input!(
            "the column {name} looks like an identifier, with {distinct} different values in {cells} rows; \
             leave it out with --drop {name}, or keep it with --categorical {name}"
        ));
    }
    if let Some(number) = levels.all.iter().find(|level| level.is_number()) {
        let (text, place) = (quoted(&number.text), schema.place(number.first_line));
        log::warn!(
            "the column {name} is mostly words, so {text} on {place} is a level and not a number"
        );
    }
    let mut seen = HashSet::new();
    let key = |level: &Level| loosely(&level.text.trim_end_matches('.').nfkc().collect::<String>());
    if let Some(twin) = levels.all.iter().find(|level| !seen.insert(key(level))) {
        let text = quoted(&twin.text);
        log::warn!(
            "in the column {name}, the level {text} differs from another only in letter case, spacing or a full stop"
        );
    }
    Ok(())
}

/// A spreadsheet's error is never a level, and a word among true and false seldom is.
fn check_strays(levels: &Levels, schema: &Schema, column: usize) -> Result<()> {
    let cell = |level: &Level| (schema.cell(level.first_line, column), quoted(&level.text));
    let is_error = |level: &&Level| Cell::Text(level.text.as_bytes()).is_sheet_error();
    if let Some((place, text)) = levels.all.iter().find(is_error).map(cell) {
        return Err(bad_input!(
            "{place}: {text} is a spreadsheet's error; mend it, or count it as missing with --na-values {text}"
        ));
    }
    let (truths, others): (Vec<_>, Vec<_>) =
        levels.all.iter().partition(|level| ["true", "false"].contains(&&*level.text));
    if let ([_, _], [stray, ..]) = (&truths[..], &others[..]) {
        let (place, text) = cell(stray);
        log::warn!("{place}: {text} is neither true nor false, so it is a level of its own");
    }
    Ok(())
}

fn check_meaning(levels: &Levels, schema: &Schema, column: usize) -> Result<()> {
    let name = quoted(&schema.names().get(column));
    let most = |test: fn(&str) -> bool| {
        let mut found = levels.all.iter().filter(|level| test(&level.text)).peekable();
        let first = found.peek().copied()?;
        (2 * found.count() > levels.all.len()).then(|| {
            format!("such as {} on {}", quoted(&first.text), schema.place(first.first_line))
        })
    };
    let is_measured = |level: &Level| level.text.contains(['.', ',', '%', '$', '€', '£', '¥']);
    let (what, example, remedy) = if let Some(example) = most(is_date) {
        ("dates or times", example, "turn them into numbers, such as days since the first")
    } else if let Some(example) = most(is_quantity)
        && (levels.all.len() > FEW_LEVELS || levels.all.iter().any(is_measured))
    {
        ("numbers with a unit or a sign", example, "save them as plain numbers")
    } else {
        return Ok(());
    };
    Err(bad_input!(
        "the column {name} has {what}, {example}; {remedy}, leave it out with --drop {name}, \
         or take each value as a level with --categorical {name}"
    ))
}

/// Such as `$5`, `12 %`, `3.5 kg`, `USD 20` or `(7)`.
fn is_quantity(text: &str) -> bool {
    let (Some(start), Some(last)) = (text.find(char::is_numeric), text.rfind(char::is_numeric))
    else {
        return false;
    };
    let prefix = &text[..start];
    let is_currency =
        prefix.len() == 4 && prefix.ends_with(' ') && !prefix.contains(char::is_lowercase);
    let is_digits = text[start..last].chars().all(|c| c.is_numeric() || ".,' \u{a0}．".contains(c));
    is_digits
        && (is_currency || prefix.contains('$') || !prefix.contains(char::is_alphabetic))
        && text[last..].chars().count() <= 8
}

/// Such as `2024-01-31`, `31.1.24`, `2024-01`, `12:30`, `Jan-24` or `5 Jan 2024`.
fn is_date(text: &str) -> bool {
    let text = text.to_lowercase();
    let start = text.split([' ', 't']).next().unwrap_or_default();
    let lengths = |separator: char| -> Option<Vec<usize>> {
        start.split(separator).map(|part| part.parse::<u16>().ok().map(|_| part.len())).collect()
    };
    let is_numeric = ['-', '/', '.'].into_iter().filter_map(lengths).any(|lengths| {
        matches!(lengths[..], [4, 1 | 2, 1 | 2] | [1 | 2, 1 | 2, 2 | 4] | [4, 2] | [1 | 2, 4])
    });
    let is_time = matches!(lengths(':').as_deref(), Some([1 | 2, 2] | [1 | 2, 2, 2]));
    let is_month =
        |word: &str| word.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(word));
    let has_month = text.split(|c: char| !c.is_alphabetic()).any(is_month);
    let is_short = text.split_once(['-', '/', ' ']).is_some_and(|(one, other)| {
        let is_day_or_year = |part: &str| part.len() <= 2 && part.parse::<u8>().is_ok();
        (is_month(one) && is_day_or_year(other)) || (is_day_or_year(one) && is_month(other))
    });
    (is_numeric && !Cell::Text(start.as_bytes()).is_number())
        || is_time
        || is_short
        || (has_month && text.chars().filter(char::is_ascii_digit).count() > 2)
}

/// Whole numbers may be row numbers, keys or dates. They may also be meant, so this only warns.
fn warn_of_keys<'a>(name: &str, column: usize, cells: impl Iterator<Item = Cell<'a>> + Clone) {
    let lower = name.to_lowercase();
    let words = || lower.split(|c: char| !c.is_alphanumeric());
    let is_key = words().next_back().is_some_and(|word| ["id", "index", "row"].contains(&word))
        || ((name.ends_with("ID") || name.ends_with("Id")) && name.contains(char::is_lowercase));
    let whole = |cell: Cell| cell.number(Decimal::Point).filter(|number| number.fract() == 0.0);
    let are_all = |test: fn(f64) -> bool| cells.clone().all(|cell| whole(cell).is_some_and(test));
    let what = if (is_key && are_all(|_| true))
        || (column == 0 && cells.clone().count() >= MANY_ROWS && counts_up(cells.clone()))
    {
        "an identifier"
    } else if words().any(|word| word == "date") && are_all(|number| number > 1e4) {
        "a date"
    } else {
        return;
    };
    let name = quoted(name);
    log::warn!(
        "the column {name} looks like {what}, and is fitted as a number; --drop {name} leaves it out"
    );
}
