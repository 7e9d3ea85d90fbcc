//! Products of a dense matrix with vectors that use different features.
//!
//! A matrix product on all the features that any of them uses would mostly multiply zeros. Here a
//! piece of a column is read once, for only the vectors that use it.

use faer::Mat;
use rayon::prelude::*;

use super::selection::Selection;
use super::stack::Stack;
use super::storage::{Block, Storage};
#[cfg(feature = "gpu")]
use crate::simd::sum_pairs;
use crate::simd::vectorised;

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

    /// `Aᵀ·W·A·vector` for each vector, at only the features that it has in `wanted`.
    #[cfg(feature = "gpu")]
    pub fn gram_products(
        &self,
        x: &dyn Storage,
        centre: &[f64],
        weights: &[f64],
        wanted: &Self,
    ) -> Vec<Vec<f64>> {
        const TASKS: usize = 8;
        let weigh = |(band, weights): (usize, &[f64])| {
            let mut pieces = self.band_product(x, centre, band);
            for piece in &mut pieces {
                piece.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
            }
            pieces
        };
        let bands: Vec<Vec<Piece>> = weights.par_chunks(HEIGHT).enumerate().map(weigh).collect();

        let share = wanted.features.len().div_ceil(TASKS).max(1);
        let sum_columns = |(task, features): (usize, &[usize])| {
            let starts = &wanted.starts[task * share..][..=features.len()];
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
                        for (sum, entry) in sums.zip(wanted.entries_of(task * share + place)) {
                            *sum += sum_pairs(piece, &weighted[entry.0], |x, r| x * r);
                        }
                    }
                ));
            }
            sums
        };
        let sums: Vec<Vec<f64>> =
            wanted.features.par_chunks(share).enumerate().map(sum_columns).collect();
        let mut products = vec![Vec::new(); self.vectors];
        for (&(vector, _), &sum) in wanted.entries.iter().zip(sums.iter().flatten()) {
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
