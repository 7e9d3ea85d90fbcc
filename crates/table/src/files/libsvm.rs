//! The libsvm format: on each line a label, then `index:value` for each nonzero feature.

use std::path::Path;

use super::lines::{Chunk, Lines, whole_lines};
use super::names_file::NamesFile;
use super::open::Reader;
use super::pipeline::pipeline;
use crate::cell::quoted;
use crate::failure::Result;
use crate::limits::{check_sparse, reserve};
use crate::values::{SparseMatrix, from_entries};
use crate::{bad_input, require};

pub struct Libsvm {
    pub x: SparseMatrix,
    pub y: Vec<f64>,
    /// The index of the first feature.
    pub base: usize,
}

/// The columns that a reader expects. A file does not say how many it has, nor where they start.
#[derive(Clone, Copy)]
pub struct ExpectedShape {
    pub base: Option<usize>,
    pub width: usize,
    /// Whether they are all the columns of the file that they first came from.
    pub is_whole: bool,
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let before_comment = line.split('#').next().unwrap_or_default();
    before_comment.split_whitespace().filter(|word| !word.starts_with("qid:"))
}

fn pair(word: &str) -> Option<(u32, f64)> {
    let (index, value) = word.split_once(':')?;
    Some((index.parse().ok()?, value.parse().ok().filter(|value: &f64| value.is_finite())?))
}

/// Whether a file has the format's extension, or starts with lines of the format.
pub fn is_libsvm(path: &Path, head: &[u8]) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let text = String::from_utf8_lossy(head);
    let first_pair =
        text.split(['\n', '\r']).flat_map(words).find(|word| word.parse::<f64>().is_err());
    // In a table, plain numbers follow a time such as 12:30.
    let first_line =
        text.split(['\n', '\r']).find(|line| words(line).any(|word| word.contains(':')));
    let mut rest = words(first_line.unwrap_or_default()).skip_while(|word| !word.contains(':'));
    let starts_with_a_time = rest.any(|word| word.parse::<f64>().is_ok());
    let has_extension = |extension: &str| name.trim_end_matches(".gz").ends_with(extension);
    let is_entry = |(index, value): (&str, &str)| {
        index.parse::<i64>().is_ok() && !value.contains([',', ';', '|', ':'])
    };
    [".svm", ".libsvm", ".svmlight"].into_iter().any(has_extension)
        || (!starts_with_a_time
            && !are_times(&text)
            && first_pair.and_then(|word| word.split_once(':')).is_some_and(is_entry))
}

/// Whether the entries of lines such as `57 08:10` are all times of day. No program pads an index with a zero, and
/// no matrix has one entry in each row, always of two digits.
fn are_times(text: &str) -> bool {
    let whole_lines = &text[..text.rfind(['\n', '\r']).unwrap_or(text.len())];
    let entries = |line| words(line).filter_map(|word| word.split_once(':'));
    let lines = || whole_lines.split(['\n', '\r']).map(entries);
    let is_time = |(hour, minute): (&str, &str)| {
        let is_below = |text: &str, limit: u8| {
            text.len() <= 2 && text.parse().is_ok_and(|number: u8| number < limit)
        };
        is_below(hour, 25) && is_below(minute, 60) && minute.len() == 2
    };
    let is_padded = |(hour, minute): (&str, &str)| {
        (hour.len() == 2 && hour.starts_with('0')) || minute.starts_with('0')
    };
    let are_alone = || {
        lines().all(|line| line.count() <= 1) && lines().flatten().any(|(hour, _)| hour.len() == 2)
    };
    lines().flatten().all(is_time) && (lines().flatten().any(is_padded) || are_alone())
}

/// The rows of some lines.
#[derive(Default)]
struct Part {
    y: Vec<f64>,
    /// The row within the part, the index and the value of each entry.
    entries: Vec<(u32, u32, f64)>,
}

fn parse(chunk: Chunk, shape: Option<ExpectedShape>) -> Result<Part> {
    let mut part = Part::default();
    for (number, line) in (chunk.first_line..).zip(String::from_utf8_lossy(&chunk.text).lines()) {
        let mut words = words(line).peekable();
        let Some(&first) = words.peek() else { continue };
        // Rows to predict need no target, and NaN is a missing one.
        let label = words.next_if(|word| !word.contains(':'));
        let target = label.and_then(|word| word.parse::<f64>().ok()).filter(|y| !y.is_infinite());
        require!(
            target.is_some() || shape.is_some(),
            "line {number}: the target {} is not a finite number",
            quoted(first)
        );
        for word in words {
            let (index, value) = pair(word).ok_or_else(|| {
                let word = quoted(word);
                bad_input!(
                    "line {number}: {word} is not an index from 0, a colon and a finite number"
                )
            })?;
            require!(
                index > 0 || shape.is_none_or(|shape| shape.base != Some(1)),
                "line {number} has the index 0, but the model's features start at 1"
            );
            check_sparse((0, index as usize), usize::MAX)
                .map_err(|cause| bad_input!("line {number}: {cause}"))?;
            part.entries.push((part.y.len() as u32, index, value));
        }
        part.y.push(target.unwrap_or(f64::NAN));
    }
    Ok(part)
}

pub fn read_libsvm(
    reader: Reader,
    shape: Option<ExpectedShape>,
    names: Option<&NamesFile>,
) -> Result<Libsvm> {
    let (mut y, mut rows, mut columns, mut values) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut lines = Lines::new(reader);
    let append = |part: Part| {
        check_sparse((y.len() + part.y.len(), 0), values.len() + part.entries.len())?;
        reserve(&mut values, part.entries.len())?;
        for (row, column, value) in part.entries {
            rows.push(y.len() as u32 + row);
            columns.push(column);
            values.push(value);
        }
        y.extend(part.y);
        Ok(())
    };
    pipeline(|| lines.next(whole_lines), |chunk| parse(chunk, shape), append)?;
    let base = shape
        .and_then(|shape| shape.base)
        .map_or(u32::from(!columns.contains(&0)), |base| base.min(1) as u32);
    columns.iter_mut().for_each(|index| *index -= base);
    let found = columns.iter().max().map_or(0, |&last| last as usize + 1);
    let width = shape.map_or(found, |shape| shape.width);
    // Columns of zeros leave no trace. Only if the first index is known can the names show that they are the last.
    let is_base_known = base == 0 || shape.is_some_and(|shape| shape.base.is_some());
    let width =
        names.filter(|_| is_base_known).map_or(width, |names| names.columns(width).max(width));
    check_sparse((y.len(), width), if shape.is_some() { usize::MAX } else { values.len() })?;
    if shape.is_some_and(|shape| shape.base.is_none()) && base == 1 && found < width {
        log::warn!(
            "the model was not fitted on a libsvm file; taking index 1 as its first feature"
        );
    }
    let mut x = from_entries((y.len(), found.max(width)), rows, columns, values);
    if found > width {
        if shape.is_some_and(|shape| shape.is_whole) {
            log::warn!(
                "the file has indices beyond the model's {width} features; they are ignored"
            );
        }
        x = x.slice_outer(..width).to_owned();
    }
    Ok(Libsvm { x, y, base: base as usize })
}
