//! From coded rows to features. A coded row has a number for each column: its value, the code of
//! its level, or NaN where it has none.

use ndarray::Array2;
use proxfit_table::limits::check_memory;
use proxfit_table::{Result, Values, from_entries};

use super::encoding::Column;
use crate::matrix::Matrix;

/// With this many times more features than columns, most are 0 and the matrix is sparse.
const SPARSE_FROM: usize = 8;

/// Turns the coded rows of a table into features.
#[derive(Default)]
pub struct Encoder {
    /// The number of features.
    pub width: usize,
    /// One for each column.
    pub rules: Vec<ColumnRule>,
}

/// The features of one column.
#[derive(Clone, Default)]
pub struct ColumnRule {
    /// The feature that takes a number.
    pub number: usize,
    /// By code, the feature that is 1 at a level. A reference has none, and nor has the code after the last.
    pub levels: Vec<Option<usize>>,
    /// The features and their values where the column has none.
    pub missing: Vec<(usize, f64)>,
}

impl Encoder {
    /// From each column with the codes of its levels. Means stand in for missing values.
    pub fn new<'a>(columns: impl IntoIterator<Item = (&'a Column, Vec<usize>)>) -> Self {
        let mut encoder = Self::default();
        for (column, codes) in columns {
            let first = encoder.width;
            let mut levels = vec![None; codes.len()];
            let references = usize::from(column.reference().is_some());
            for (&code, feature) in codes.iter().skip(references).zip(first..) {
                levels[code] = Some(feature);
            }
            let missing = (first..).zip(column.means.iter().copied()).collect();
            encoder.rules.push(ColumnRule { number: first, levels, missing });
            encoder.width += column.means.len();
        }
        encoder
    }

    fn visit(&self, row: &[f64], mut visit: impl FnMut(usize, f64)) {
        for (rule, &value) in self.rules.iter().zip(row) {
            if value.is_nan() {
                rule.missing.iter().for_each(|&(feature, value)| visit(feature, value));
            } else if rule.levels.is_empty() {
                visit(rule.number, value);
            } else if let Some(&Some(feature)) = rule.levels.get(value as usize) {
                visit(feature, 1.0);
            }
        }
    }

    /// The features of some coded rows, whatever share of them is 0.
    pub fn dense<'a>(&self, rows: impl ExactSizeIterator<Item = &'a [f64]>) -> Array2<f64> {
        let mut features = Array2::zeros((rows.len(), self.width));
        for (mut features, row) in features.rows_mut().into_iter().zip(rows) {
            self.visit(row, |feature, value| features[feature] = value);
        }
        features
    }

    /// The features of `height` coded rows. Numbers alone stay where they are.
    pub fn encode(&self, mut coded: Vec<f64>, height: usize) -> Result<Values> {
        let columns = self.rules.len();
        if self.rules.iter().all(|rule| rule.levels.is_empty()) {
            for row in coded.chunks_mut(columns.max(1)) {
                let gaps = row.iter_mut().zip(&self.rules).filter(|(value, _)| value.is_nan());
                gaps.for_each(|(value, rule)| *value = rule.missing[0].1);
            }
            let whole = Array2::from_shape_vec((height, columns), coded);
            return Ok(Values::Double(whole.expect("every row is whole")));
        }
        let what = || format!("{height} rows of {} features", self.width);
        if self.width < SPARSE_FROM * columns {
            check_memory(8 * height * (self.width + columns), what)?;
            return Ok(Values::Double(self.dense(coded.chunks(columns))));
        }
        let gaps = coded.iter().zip(self.rules.iter().cycle()).filter(|(value, _)| value.is_nan());
        let filled: usize = gaps.map(|(_, rule)| rule.missing.len()).sum();
        check_memory(32 * (coded.len() + filled), what)?;
        let (mut rows, mut features, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for (row, coded) in (0..).zip(coded.chunks(columns)) {
            self.visit(coded, |feature, value| {
                rows.push(row);
                features.push(feature as u32);
                values.push(value);
            });
        }
        Ok(Values::Sparse(from_entries((height, self.width), rows, features, values)))
    }
}

/// A table's numbers as the matrix of a fit.
pub fn as_matrix(values: &Values) -> Matrix<'_> {
    match values {
        Values::Single(values) => values.into(),
        Values::Double(values) => values.into(),
        Values::Sparse(values) => values.into(),
    }
}
