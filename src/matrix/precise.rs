//! Products with the user's own values in double-double, for the fits that f64 cannot prove.

use rayon::prelude::*;

use super::selection::Selection;
use super::storage::{Block, Storage};
use crate::precise::{Quad, Quads, exact_sum, multiply_add};

/// The rows and the columns that are read at a time.
pub(super) const HEIGHT: usize = 1024;
const BREADTH: usize = 32;

/// A matrix less an origin for each column. The subtraction is exact.
pub(crate) struct Centred<'a> {
    storage: &'a dyn Storage,
    origin: Vec<f64>,
    zeros: Vec<f64>,
}

impl<'a> Centred<'a> {
    /// `origin` is in the user's units.
    pub fn new(storage: &'a dyn Storage, origin: Vec<f64>) -> Self {
        Self { storage: storage.unshifted(), zeros: vec![0.0; origin.len()], origin }
    }

    pub fn origin(&self) -> &[f64] {
        &self.origin
    }

    /// The most additions that a term passes through in a sum over `rows` rows.
    pub fn depth(rows: usize) -> usize {
        Quads::dot_depth(rows.min(HEIGHT)) + rows.div_ceil(HEIGHT)
    }

    /// The dot product of two vectors with a value for each row, summed as a column's is.
    pub fn dot(left: &Quads, right: &Quads) -> Quad {
        let block = |start: usize| {
            let span = start..left.len().min(start + HEIGHT);
            let (high, low) = (left.high[span.clone()].to_vec(), left.low[span].to_vec());
            Quads { high, low }.dot(right, start)
        };
        (0..left.len()).step_by(HEIGHT).map(block).fold(Quad::ZERO, |sum, part| sum + part)
    }

    /// Some rows of each of some columns.
    pub fn columns(&self, rows: Selection, columns: Selection) -> Vec<Quads> {
        let mut scratch = Vec::new();
        let block = Block { rows, columns, centre: &self.zeros, scale: None };
        let values = self.storage.block(block, &mut scratch);
        let centred = |(place, column): (usize, usize)| {
            let mut centred = Quads::zeros(rows.len(), true);
            let parts = centred.high.iter_mut().zip(&mut centred.low);
            for ((high, low), &value) in parts.zip(values.col(place).iter()) {
                Quad(*high, *low) = exact_sum(value, -self.origin[column]);
            }
            centred
        };
        columns.iter().enumerate().map(centred).collect()
    }

    /// The stored entries of a column, if all its others are 0.
    fn sparse_column(&self, column: usize) -> Option<impl Iterator<Item = (usize, f64)>> {
        let sparse = self.storage.as_sparse().filter(|_| self.origin[column] == 0.0)?;
        Some(sparse.column(column))
    }

    /// `Σ coefficient·column`.
    pub fn product(&self, coefficients: &[(usize, Quad)]) -> Quads {
        let is_full = |entry: &&(usize, Quad)| self.sparse_column(entry.0).is_none();
        let (full, factors): (Vec<usize>, Vec<Quad>) =
            coefficients.iter().filter(is_full).copied().unzip();
        let band = |&(_, rows): &(_, Selection)| {
            let mut sums = Quads::zeros(rows.len(), true);
            for (places, columns) in Selection::from(&full[..]).chunks(BREADTH) {
                for (column, &factor) in self.columns(rows, columns).iter().zip(&factors[places]) {
                    sums.add_scaled(0, factor, column, 0..rows.len());
                }
            }
            sums
        };
        let bands: Vec<_> = Selection::all(self.storage.rows()).chunks(HEIGHT).collect();
        let bands: Vec<Quads> = bands.par_iter().map(band).collect();
        let mut sums: Quads = bands.iter().flat_map(Quads::iter).collect();
        for &(column, factor) in coefficients {
            for (row, value) in self.sparse_column(column).into_iter().flatten() {
                sums.set(row, multiply_add(factor, value.into(), sums.get(row)));
            }
        }
        sums
    }

    /// The dot product of each column with a vector.
    pub fn adjoint(&self, vector: &Quads) -> Quads {
        let strip = |&(_, columns): &(_, Selection)| {
            let mut sums = vec![Quad::ZERO; columns.len()];
            let mut full = Vec::new();
            for (place, column) in columns.iter().enumerate() {
                match self.sparse_column(column) {
                    Some(entries) => sums[place] = sparse_dot(entries, vector),
                    None => full.push(column),
                }
            }
            let height = if full.is_empty() { 0 } else { self.storage.rows() };
            for (span, rows) in Selection::all(height).chunks(HEIGHT) {
                for (values, column) in self.columns(rows, full[..].into()).iter().zip(&full) {
                    sums[column - columns.get(0)] += values.dot(vector, span.start);
                }
            }
            sums
        };
        let strips: Vec<_> = Selection::all(self.origin.len()).chunks(BREADTH).collect();
        let sums: Vec<Vec<Quad>> = strips.par_iter().map(strip).collect();
        sums.into_iter().flatten().collect()
    }
}

fn sparse_dot(entries: impl Iterator<Item = (usize, f64)>, vector: &Quads) -> Quad {
    let (rows, values): (Vec<usize>, Vec<f64>) = entries.unzip();
    let values = Quads { low: vec![0.0; values.len()], high: values };
    Centred::dot(&values, &rows.into_iter().map(|row| vector.get(row)).collect())
}
