//! How the columns of a table became features.

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};

/// What it takes to turn new rows of a table into a model's inputs. A
/// [`ModelFile`](crate::ModelFile) keeps it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Encoding {
    /// In the order of the inputs.
    pub columns: Vec<Column>,
    /// What was done about missing values.
    pub missing: Missing,
    /// The texts that stood for a missing value, if not [`Self::USUAL_MARKERS`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing_markers: Option<Vec<String>>,
}

/// A column of numbers, which is one input, or of text, which has an indicator for each level but
/// the first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Column {
    /// Its name in the table.
    pub name: String,
    /// The levels of text, with the reference first. Numbers have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<String>,
    /// The mean of each of its inputs, over the training rows that had a value.
    pub means: Vec<f64>,
}

/// What becomes of a row that lacks a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Missing {
    /// It is an error.
    #[default]
    Error,
    /// The row is left out.
    Drop,
    /// The column's [means](Column::means) stand in.
    Mean,
}

impl Column {
    /// A column of numbers.
    pub fn numbers(name: impl Into<String>, mean: f64) -> Self {
        Self { name: name.into(), levels: Vec::new(), means: vec![mean] }
    }

    /// A column of text, from each level and the share of the rows that have it.
    pub fn text(name: impl Into<String>, levels: impl IntoIterator<Item = (String, f64)>) -> Self {
        let (levels, shares): (Vec<_>, Vec<_>) = levels.into_iter().unzip();
        Self { name: name.into(), levels, means: shares.into_iter().skip(1).collect() }
    }

    /// The names of its inputs: its own, or `name=level` for each indicator.
    pub fn input_names(&self) -> Vec<String> {
        match self.levels.split_first() {
            Some((_, rest)) => rest.iter().map(|level| format!("{}={level}", self.name)).collect(),
            None => vec![self.name.clone()],
        }
    }
}

impl Encoding {
    /// How R, NumPy, pandas, spreadsheets and databases write a missing value. An empty cell is
    /// always one.
    pub const USUAL_MARKERS: &[&str] = proxfit_table::USUAL_MARKERS;

    /// Of these columns, with missing values an error.
    pub fn new(columns: Vec<Column>) -> Self {
        Self { columns, ..Self::default() }
    }

    pub(crate) fn has_text(&self) -> bool {
        self.columns.iter().any(|column| !column.levels.is_empty())
    }

    pub(super) fn check(&self, inputs: usize) -> Result<()> {
        for Column { name, levels, means } in &self.columns {
            let own = levels.len().checked_sub(1).unwrap_or(1);
            ensure!(
                means.len() == own && means.iter().all(|mean| mean.is_finite()),
                "the column {name:?} needs a finite mean for each of its {own} inputs"
            );
        }
        let made: usize = self.columns.iter().map(|column| column.means.len()).sum();
        ensure!(made == inputs, "the columns make {made} inputs, but the models take {inputs}");
        Ok(())
    }
}
