//! What is known of a file before it is read.

use super::delimited::Delimiter;
use super::open::ShowProgress;
use crate::number::Decimal;

/// What is not given is found from the file.
#[derive(Clone)]
pub struct Options {
    pub sheet: Option<String>,
    pub delimiter: Option<Delimiter>,
    pub decimal: Option<Decimal>,
    pub header: Option<bool>,
    pub skip: u64,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// The texts of a missing value, if they are not the usual ones.
    pub markers: Option<Vec<String>>,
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
        Self { sheet, delimiter, header, skip: 0, expected, is_side_file: true, ..self.clone() }
    }
}
