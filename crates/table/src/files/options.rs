//! What is known of a file before it is read.

use super::delimited::Delimiter;
use super::names_file::NamesFile;
use super::open::ShowProgress;
use crate::markers::Markers;
use crate::number::Decimal;

/// What is not given is found from the file.
#[derive(Clone, Default)]
pub struct Options {
    pub sheet: Option<String>,
    pub delimiter: Option<Delimiter>,
    pub decimal: Option<Decimal>,
    pub header: Option<bool>,
    pub skip: u64,
    /// The names of the columns, for a file that has none.
    pub names: Option<NamesFile>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// The texts of a missing value, if they are not the usual ones.
    pub markers: Option<Vec<String>>,
    /// More of them, each for all columns or as `column=text` for one.
    pub added_markers: Vec<String>,
    /// The rows to leave out, by their numbers in messages.
    pub dropped_lines: Vec<u64>,
    /// Whether the first columns of text are read even if they are not used, for the labels of summary rows.
    pub reads_labels: bool,
    /// The marks of the data that a model was fitted on. They settle what this file does not show.
    pub fitted_decimal: Option<Decimal>,
    pub fitted_encoding: Option<&'static encoding_rs::Encoding>,
    /// Names that the header should have.
    pub expected: Vec<String>,
    /// Whether the options were given for another file, and so are only a last resort.
    pub is_side_file: bool,
    pub progress: ShowProgress,
}

impl Options {
    /// For a file that goes with the one that these options are for.
    pub fn for_side_file(&self, expected: &[&str]) -> Self {
        let expected = expected.iter().map(|&name| name.into()).collect();
        let (sheet, delimiter, header) = (None, None, None);
        let (added_markers, dropped_lines) = (self.shared_markers(), Vec::new());
        Self {
            sheet,
            delimiter,
            header,
            skip: 0,
            names: None,
            added_markers,
            dropped_lines,
            expected,
            is_side_file: true,
            ..self.clone()
        }
    }

    /// The markers that are added for all columns.
    pub fn shared_markers(&self) -> Vec<String> {
        self.added_markers.iter().filter(|text| !text.contains('=')).cloned().collect()
    }

    pub fn all_markers(&self) -> Markers {
        Markers::new(self.markers.as_deref()).with(&self.shared_markers())
    }
}
