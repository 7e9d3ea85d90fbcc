//! The libsvm format: on each line a target, then `index:value` for each nonzero feature.

use std::io::BufRead;
use std::path::Path;

use super::sparse::{self, Sparse};
use crate::failure::{Result, bad_input, require};

pub struct Libsvm {
    pub x: Sparse,
    pub y: Vec<f64>,
    /// The index of the first feature.
    pub base: usize,
}

/// The features that a model expects. A file does not say how many it has, nor where they start.
#[derive(Clone, Copy)]
pub struct Shape {
    pub base: Option<usize>,
    pub width: usize,
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split('#')
        .next()
        .unwrap_or_default()
        .split_whitespace()
        .filter(|word| !word.starts_with("qid:"))
}

fn pair(word: &str) -> Option<(u32, f64)> {
    let (index, value) = word.split_once(':')?;
    Some((index.parse().ok()?, value.parse().ok().filter(|value: &f64| value.is_finite())?))
}

/// Whether a file has the format's extension, or starts with lines of the format.
pub fn recognises(path: &Path, head: &[u8]) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let text = String::from_utf8_lossy(head);
    let first_pair =
        text.split(['\n', '\r']).flat_map(words).find(|word| word.parse::<f64>().is_err());
    [".svm", ".libsvm", ".svmlight"]
        .iter()
        .any(|extension| name.trim_end_matches(".gz").ends_with(extension))
        || first_pair.and_then(|word| word.split_once(':')).is_some_and(|(index, value)| {
            index.parse::<i64>().is_ok() && !value.contains([',', ';'])
        })
}

pub fn read(reader: impl BufRead, shape: Option<Shape>) -> Result<Libsvm> {
    let (mut y, mut rows, mut columns, mut values) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut number = 0;
    for text in reader.split(b'\n') {
        let text = text?;
        for line in String::from_utf8_lossy(&text).trim_end_matches('\r').split('\r') {
            number += 1;
            let mut words = words(line).peekable();
            let Some(&first) = words.peek() else { continue };
            // Rows to predict need no target.
            let target = words
                .next_if(|word| !word.contains(':'))
                .and_then(|word| word.parse::<f64>().ok())
                .filter(|target| target.is_finite());
            require!(
                target.is_some() || shape.is_some(),
                "line {number}: the target {first:?} is not a finite number"
            );
            for word in words {
                let (index, value) = pair(word).ok_or_else(|| bad_input!("line {number}: {word:?} is not an index from 0, a colon and a finite number"))?;
                require!(
                    index > 0 || shape.is_none_or(|shape| shape.base != Some(1)),
                    "line {number} has the index 0, but the model's features start at 1"
                );
                sparse::check_shape(y.len() + 1, index as usize)
                    .map_err(|cause| bad_input!("line {number}: {cause}"))?;
                rows.push(y.len() as u32);
                columns.push(index);
                values.push(value);
            }
            y.push(target.unwrap_or(0.0));
        }
    }
    let base = shape
        .and_then(|shape| shape.base)
        .map_or(u32::from(!columns.contains(&0)), |base| base.min(1) as u32);
    columns.iter_mut().for_each(|index| *index -= base);
    let found = columns.iter().max().map_or(0, |&last| last as usize + 1);
    let width = shape.map_or(found, |shape| shape.width);
    sparse::check_shape(y.len(), width)?;
    if shape.is_some_and(|shape| shape.base.is_none()) && base == 1 && found < width {
        log::warn!(
            "the model was not fitted on a libsvm file; taking index 1 as its first feature"
        );
    }
    let mut x = sparse::from_entries((y.len(), found.max(width)), rows, columns, values);
    if found > width {
        log::warn!("the file has indices beyond the model's {width} features; they are ignored");
        x = x.slice_outer(..width).to_owned();
    }
    Ok(Libsvm { x, y, base: base as usize })
}
