//! How the columns of a table became features.

use std::collections::HashSet;

use proxfit_table::{Levels, MISSING_LEVEL, Markers};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, ensure};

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
    /// `.` or `,`, if the table showed it. It settles a number such as `2,125` in a file that does not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decimal_mark: Option<char>,
    /// The text's encoding, if the user named one, such as `windows-1251`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text_encoding: Option<String>,
    /// Whether a level that a column does not have has no effect. If not, it counts as a missing value.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ignores_unseen_levels: bool,
    /// Whether it comes from a file before version 3, whose columns may have had a unit of time that it did not keep.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub may_lack_units: bool,
}

/// A column of numbers, which is one input, or of text, which has an indicator for each level but
/// any [reference](Self::reference).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Column {
    /// Its name in the table.
    pub name: String,
    /// The levels of text, with any reference first. Numbers have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<String>,
    /// The mean of each of its inputs, over the training rows that had a value.
    pub means: Vec<f64>,
    /// What was done about its missing values, if not what the [`Encoding`] says.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing: Option<Missing>,
    /// The texts that stood for a missing value in this column alone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing_markers: Vec<String>,
    /// Whether it held durations, which were read in seconds.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub in_seconds: bool,
    /// If it held periods of pandas, which were read as their count since 1970: their length, such as `M` or `W-SUN`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period: Option<String>,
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
    /// In a column of text, it has the level [`Encoding::MISSING_LEVEL`].
    Level,
}

impl Column {
    /// A column of numbers.
    pub fn numbers(name: impl Into<String>, mean: f64) -> Self {
        Self { means: vec![mean], ..Self::indicators(name, []) }
    }

    /// A column of text with an indicator for each level, from the levels and the share of the rows that have each.
    pub fn indicators(
        name: impl Into<String>,
        levels: impl IntoIterator<Item = (String, f64)>,
    ) -> Self {
        let (levels, means) = levels.into_iter().unzip();
        Self {
            name: name.into(),
            levels,
            means,
            missing: None,
            missing_markers: Vec::new(),
            in_seconds: false,
            period: None,
        }
    }

    /// A column of text whose first level is the reference, from the levels and the share of the rows that have each.
    pub fn text(name: impl Into<String>, levels: impl IntoIterator<Item = (String, f64)>) -> Self {
        let mut column = Self::indicators(name, levels);
        if !column.levels.is_empty() {
            column.drop_indicator(0);
        }
        column
    }

    /// A column with an indicator for each level that was counted or `declared`. The declared ones come first, in their order.
    #[doc(hidden)]
    pub fn of_levels(name: impl Into<String>, levels: &mut Levels, declared: &[String]) -> Self {
        let (codes, cells) = (levels.ordered(declared), levels.cells() as f64);
        let share =
            |code: usize| (levels.all[code].text.clone(), levels.all[code].count as f64 / cells);
        Self::indicators(name, codes.into_iter().map(share))
    }

    /// The names of its inputs: its own, or `name=level` for each indicator.
    pub fn input_names(&self) -> Vec<String> {
        if self.levels.is_empty() {
            return vec![self.name.clone()];
        }
        let with_indicators = self.levels.iter().skip(usize::from(self.reference().is_some()));
        with_indicators.map(|level| format!("{}={level}", self.name)).collect()
    }
}

impl Encoding {
    /// How R, NumPy, pandas, spreadsheets and databases write a missing value. An empty cell is
    /// always one.
    pub const USUAL_MARKERS: &[&str] = proxfit_table::USUAL_MARKERS;

    /// The level of [`Missing::Level`].
    pub const MISSING_LEVEL: &str = MISSING_LEVEL;

    /// Of these columns, with missing values an error.
    pub fn new(columns: Vec<Column>) -> Self {
        Self { columns, ..Self::default() }
    }

    /// The names of all the inputs.
    pub fn input_names(&self) -> Result<Vec<String>> {
        let (names, mut seen): (Vec<String>, _) =
            (self.columns.iter().flat_map(Column::input_names).collect(), HashSet::new());
        if let Some(twice) = names.iter().find(|&name| !seen.insert(name)) {
            return Err(Error::InvalidInput(format!(
                "two features would be named {twice:?}; rename a column"
            )));
        }
        Ok(names)
    }

    /// What becomes of a row with a value in this column that has no number and no level.
    #[doc(hidden)]
    pub fn policy(&self, column: &Column) -> Missing {
        column.missing.filter(|&own| own != Missing::Level).unwrap_or(self.missing)
    }

    /// What stands for a missing value in a column. A level never does.
    #[doc(hidden)]
    pub fn markers(&self, column: &Column) -> Markers {
        let all = Markers::new(self.missing_markers.as_deref()).with(&column.missing_markers);
        let texts = all.texts().filter(|text| !column.levels.iter().any(|level| level == text));
        Markers::new(Some(&Vec::from_iter(texts.map(String::from))))
    }

    /// Whether any column has levels.
    pub fn has_text(&self) -> bool {
        self.columns.iter().any(|column| !column.levels.is_empty())
    }

    pub(super) fn check(&self, inputs: usize) -> Result<()> {
        for column @ Column { name, means, .. } in &self.columns {
            let own = column.input_names().len();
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
