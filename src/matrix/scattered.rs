//! Products of a dense matrix with vectors that use different features.
//!
//! A matrix product on all the features that any of them uses would mostly multiply zeros. Here a
//! piece of a column is read once, for only the vectors that use it.

use std::array::from_fn;

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::dense::{add_as_one_term, add_product};
use super::selection::Selection;
use super::stack::Stack;
use super::storage::{Block, Storage, columns, columns_mut};
use crate::simd::{sum_pairs, vectorised};

/// The rows of a band. A piece of a column then fits in registers, and the pieces of 512 vectors in
/// a level-2 cache.
const HEIGHT: usize = 128;

/// The columns that are centred at a time.
const BREADTH: usize = 64;

/// The part of a vector that lies in one band of rows, filled up with zeros.
type Piece = [f64; HEIGHT];

impl Stack {
    /// `A·vectors`.
    pub(super) fn product(&self, x: &dyn Storage, centre: &[f64]) -> Mat<f64> {
        let mut out = Mat::zeros(x.rows(), self.vectors);
        out.par_row_chunks_mut(HEIGHT).enumerate().for_each(|(band, out)| {
            for (column, piece) in out.col_iter_mut().zip(self.band_product(x, centre, band)) {
                column.iter_mut().zip(piece).for_each(|(out, value)| *out = value);
            }
        });
        out
    }

    /// `X·vectors` on some of the rows.
    pub fn product_on(&self, x: &dyn Storage, rows: &[usize]) -> Mat<f64> {
        let centre = &vec![0.0; x.columns()];
        let is_cheaper =
            2 * rows.len() * self.features.len() * self.vectors < x.rows() * self.cost();
        if x.as_sparse().is_some() || !is_cheaper || !rows.is_sorted_by(|a, b| a < b) {
            let all = x.product(centre, self);
            return Mat::from_fn(rows.len(), self.vectors, |at, vector| all[(rows[at], vector)]);
        }
        let (mut out, values) = (Mat::zeros(rows.len(), self.vectors), self.to_dense());
        let bands = out.par_row_chunks_mut(HEIGHT).zip(rows.par_chunks(HEIGHT));
        bands.for_each_init(Vec::new, |scratch, (out, rows)| {
            let sums = &mut columns_mut(out);
            for (places, columns) in Selection::from(&self.features[..]).chunks(4 * BREADTH) {
                let block = Block { rows: rows.into(), columns, centre, scale: None };
                add_product(sums, x.block(block, scratch), values.get(places, ..));
            }
        });
        out
    }

    fn band_product(&self, x: &dyn Storage, centre: &[f64], band: usize) -> Vec<Piece> {
        let mut sums = vec![[0.0; HEIGHT]; self.vectors];
        vectorised!(visit_pieces(
            x,
            centre,
            band,
            &self.features,
            #[inline(always)]
            |place, piece| {
                for &(vector, value) in self.entries_of(place) {
                    sums[vector].iter_mut().zip(piece).for_each(|(sum, x)| *sum += value * x);
                }
            }
        ));
        sums
    }

    /// `Aᵀ·residuals` for each vector, at only the features that it has here. No sum is deeper than [`Storage::column_depth`].
    pub fn adjoint(
        &self,
        x: &dyn Storage,
        centre: &[f64],
        residuals: MatRef<f64>,
    ) -> Vec<Vec<f64>> {
        if !self.is_scattered() {
            return self.by_vector(self.adjoint_at_every_feature(x, centre, residuals).into_iter());
        }
        let vectors = columns(residuals).expect("the columns are contiguous");
        let cut = |first: usize| {
            let piece =
                |vector: &&[f64]| from_fn(|row| vector.get(first + row).copied().unwrap_or(0.0));
            vectors.iter().map(piece).collect()
        };
        let bands: Vec<Vec<Piece>> =
            (0..x.rows()).into_par_iter().step_by(HEIGHT).map(cut).collect();
        self.adjoint_of_pieces(x, centre, &bands)
    }

    /// A matrix product, of which a sum is kept for each entry.
    fn adjoint_at_every_feature(
        &self,
        x: &dyn Storage,
        centre: &[f64],
        residuals: MatRef<f64>,
    ) -> Vec<f64> {
        let of_strip = |scratch: &mut Vec<f64>, (strip, features): (usize, &[usize])| {
            let mut sums = Mat::zeros(features.len(), self.vectors);
            for (span, rows) in Selection::all(x.rows()).chunks(4 * HEIGHT) {
                let block = Block { rows, columns: features.into(), centre, scale: None };
                let tile = x.block(block, scratch).transpose();
                add_as_one_term(sums.as_mut(), tile, residuals.get(span, ..));
            }
            let entries = (0..features.len()).flat_map(|place| {
                self.entries_of(strip * BREADTH + place).iter().map(move |entry| (place, entry.0))
            });
            entries.map(|entry| sums[entry]).collect::<Vec<f64>>()
        };
        self.features
            .par_chunks(BREADTH)
            .enumerate()
            .map_init(Vec::new, of_strip)
            .flatten_iter()
            .collect()
    }

    fn adjoint_of_pieces(
        &self,
        x: &dyn Storage,
        centre: &[f64],
        bands: &[Vec<Piece>],
    ) -> Vec<Vec<f64>> {
        const TASKS: usize = 8;
        let share = self.features.len().div_ceil(TASKS).max(1);
        let sum_columns = |(task, features): (usize, &[usize])| {
            let starts = &self.starts[task * share..][..=features.len()];
            let mut sums = vec![0.0; starts[features.len()] - starts[0]];
            for (band, weighted) in bands.iter().enumerate() {
                vectorised!(visit_pieces(
                    x,
                    centre,
                    band,
                    features,
                    #[inline(always)]
                    |place, piece| {
                        let sums = sums[starts[place] - starts[0]..].iter_mut();
                        for (sum, entry) in sums.zip(self.entries_of(task * share + place)) {
                            *sum += sum_pairs(piece, &weighted[entry.0], |x, r| x * r);
                        }
                    }
                ));
            }
            sums
        };
        let sums: Vec<Vec<f64>> =
            self.features.par_chunks(share).enumerate().map(sum_columns).collect();
        self.by_vector(sums.into_iter().flatten())
    }

    /// Sorts a sum for each entry.
    fn by_vector(&self, sums: impl Iterator<Item = f64>) -> Vec<Vec<f64>> {
        let mut products = vec![Vec::new(); self.vectors];
        for (&(vector, _), sum) in self.entries.iter().zip(sums) {
            products[vector].push(sum);
        }
        products
    }
}

/// Calls `visit` with the place of each feature, and the piece of its centred column in a band.
#[inline(always)]
fn visit_pieces(
    x: &dyn Storage,
    centre: &[f64],
    band: usize,
    features: &[usize],
    mut visit: impl FnMut(usize, &Piece),
) {
    let rows = Selection::Run { start: band * HEIGHT, len: HEIGHT.min(x.rows() - band * HEIGHT) };
    let (mut scratch, mut piece) = (Vec::new(), [0.0; HEIGHT]);
    for (places, columns) in Selection::from(features).chunks(BREADTH) {
        let tile = x.block(Block { rows, columns, centre, scale: None }, &mut scratch);
        for (place, column) in places.zip(tile.col_iter()) {
            match column.try_as_col_major() {
                Some(column) => piece[..rows.len()].copy_from_slice(column.as_slice()),
                None => piece.iter_mut().zip(column.iter()).for_each(|(out, &x)| *out = x),
            }
            visit(place, &piece);
        }
    }
}
