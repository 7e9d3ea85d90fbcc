//! What new rows have besides their features.

use ndarray::Array2;
use proxfit_table::Levels;

use super::reading::Side;
use super::roles::Role;

/// A side of the rows, and what has been read of it.
pub struct SideValues {
    pub(super) side: Side,
    pub(super) role: Role,
    pub names: Vec<String>,
    /// Row by row, if it is columns of the data.
    pub(super) values: Vec<f64>,
    pub(super) words: Levels,
}

impl SideValues {
    pub fn width(&self) -> usize {
        self.role.width()
    }

    /// A number, the code of a word, or NaN.
    pub(super) fn get(&self, row: usize, column: usize) -> f64 {
        match &self.role {
            Role::File(file) => file.values[(row, column)],
            Role::Columns(columns) => self.values[row * columns.len() + column],
        }
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> {
        (0..self.width()).map(move |column| self.get(row, column))
    }

    pub fn select(&self, rows: &[usize]) -> Array2<f64> {
        Array2::from_shape_fn((rows.len(), self.width()), |(at, column)| self.get(rows[at], column))
    }

    /// What its codes stand for, unless it holds numbers.
    pub fn words(&self) -> &Levels {
        self.role.words(&self.words)
    }

    /// One of its values, as text.
    pub fn text(&self, value: f64) -> String {
        let word = self.words().all.get(value as usize);
        word.map_or_else(|| (value + 0.0).to_string(), |word| word.text.clone())
    }

    /// The text of a row's value, unless that is missing.
    pub fn label(&self, row: usize) -> Option<String> {
        Some(self.get(row, 0)).filter(|value| !value.is_nan()).map(|value| self.text(value))
    }
}
