//! A file with the names of the columns of data that has none.

use std::collections::HashSet;
use std::io::read_to_string;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::Encoding;

use super::open::{Input, ShowProgress};
use crate::cell::quoted;
use crate::failure::Result;
use crate::names::Names;
use crate::{bad_input, require};

/// What people put above a list of names.
const HEADINGS: [&str; 8] = [
    "names",
    "feature",
    "features",
    "feature_name",
    "feature_names",
    "column",
    "columns",
    "variable",
];

/// Headings, mostly of pandas and R, that could be names too. Each has the second names that show it to be one.
const DOUBTFUL_HEADINGS: [(&str, &[&str]); 4] =
    [("0", &["1"]), ("x", &["y", "x1", "x2"]), ("v1", &["v2"]), ("name", &[])];

#[derive(Clone)]
pub struct NamesFile(Arc<[String]>);

impl NamesFile {
    /// It has a name on each line, or all on one line with commas or tabs between them.
    pub fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let read = || {
            let input = Input::open(path, ShowProgress::default())?.into_text(encoding, None)?;
            let text = read_to_string(input.into_reader())
                .map_err(|_| bad_input!("the names are not text in UTF-8; give --encoding"))?;
            let names = names_in(text.trim_end());
            require!(!names.is_empty(), "there are no names in it");
            let blank = names.iter().position(String::is_empty);
            require!(blank.is_none(), "name {} is empty", blank.unwrap_or(0) + 1);
            Ok(Self(names.into()))
        };
        read().map_err(|failure: crate::Failure| failure.in_file(path))
    }

    /// The names of data that has this many columns.
    pub(super) fn of_columns(&self, columns: usize) -> Result<Names> {
        let (count, first) = (self.0.len(), &self.0[0]);
        let has_heading = count == columns + 1 && self.may_have_heading();
        require!(
            count == columns || has_heading,
            "--names has {count} names, from {} to {}, but the data has {columns} columns",
            quoted(first),
            quoted(&self.0[count - 1])
        );
        if has_heading {
            log::warn!("{} at the top of --names is taken for a heading", quoted(first));
        }
        let (names, mut seen) = (&self.0[count - columns..], HashSet::new());
        match names.iter().find(|&name| !seen.insert(name)) {
            Some(name) => Err(bad_input!("--names has {} twice", quoted(name))),
            None => Ok(Names::Given(names.to_vec())),
        }
    }

    /// The number of columns that it names, where they are `expected` to be that many.
    pub(super) fn columns(&self, expected: usize) -> usize {
        self.0.len() - usize::from(self.0.len() != expected && self.may_have_heading())
    }

    fn may_have_heading(&self) -> bool {
        let [first, second, ..] = &self.0[..] else { return false };
        let (first, second) = (first.to_lowercase(), second.to_lowercase());
        DOUBTFUL_HEADINGS
            .iter()
            .any(|(heading, next)| first == *heading && !next.contains(&&*second))
    }
}

fn names_in(text: &str) -> Vec<String> {
    let lines = Vec::from_iter(text.lines().flat_map(|line| line.split('\r')));
    let fields = |line: &str| -> Vec<String> {
        let mut reader = csv::ReaderBuilder::new();
        reader.has_headers(false).trim(csv::Trim::All).delimiter(if line.contains('\t') {
            b'\t'
        } else {
            b','
        });
        let record = reader.from_reader(line.as_bytes()).into_records().flatten().next();
        record.iter().flatten().map(String::from).collect()
    };
    let name = |line: &&str| match line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(within) => within.replace("\"\"", "\""),
        None => line.trim().into(),
    };
    // R's `write.table` puts a number and a space before each.
    fn unnumbered((line, number): (&str, usize)) -> Option<&str> {
        line.strip_prefix(&format!("\"{number}\" "))
    }
    let Some((first, rest)) = lines.split_first() else { return Vec::new() };
    if rest.is_empty() {
        return fields(first);
    }
    let without_numbers: Option<Vec<_>> = rest.iter().copied().zip(1..).map(unnumbered).collect();
    if let Some(rest) = without_numbers {
        return rest.iter().map(name).collect();
    }
    // pandas and R's `write.csv` number the names, under an empty heading.
    if matches!(&fields(first)[..], [index, _] if index.is_empty()) {
        return rest.iter().map(|line| fields(line).pop().unwrap_or_default()).collect();
    }
    let has_heading = HEADINGS.contains(&&*name(first).to_lowercase());
    lines.iter().skip(has_heading.into()).map(name).collect()
}
