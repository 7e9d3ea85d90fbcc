//! Several sparse vectors side by side, and their products with a dense matrix.
//!
//! Where the vectors use different features, a matrix product on all that any of them uses would
//! mostly multiply zeros. Here a piece of a column is read once, for only the vectors that use it.

use faer::Mat;
use rayon::prelude::*;

use super::point::Point;
use super::selection::Selection;
use super::storage::{Block, Storage};
use crate::simd::{sum_pairs, vectorised};

/// The rows of a band. A piece of a column then fits in registers, and the pieces of 512 vectors in
/// a level-2 cache.
const HEIGHT: usize = 128;

/// The columns that are centred at a time.
const BREADTH: usize = 64;

/// A matrix product is about this many times as fast for each entry.
const SPEED_OF_MATRIX_PRODUCT: usize = 6;

/// The part of a vector that lies in one band of rows, filled up with zeros.
type Piece = [f64; HEIGHT];

pub(crate) struct Stack {
    /// Those that any vector uses, in ascending order.
    pub features: Vec<usize>,
    pub vectors: usize,
    /// The entries of `features[i]`, each a vector and its value, are `entries[starts[i]..starts[i + 1]]`.
    starts: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl Stack {
    pub fn of<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> Self {
        Self::new(points.map(Point::iter))
    }

    /// Each vector lists its features in ascending order.
    pub fn new<V>(vectors: impl Iterator<Item = V> + Clone) -> Self
    where
        V: DoubleEndedIterator<Item = (usize, f64)>,
    {
        let last_features = vectors.clone().filter_map(|mut vector| vector.next_back());
        let mut next = vec![0; last_features.map(|entry| entry.0 + 1).max().unwrap_or(0)];
        vectors.clone().flatten().for_each(|(feature, _)| next[feature] += 1);
        let (mut features, mut starts, mut total) = (Vec::new(), vec![0], 0);
        for (feature, count) in next.iter_mut().enumerate().filter(|(_, count)| **count > 0) {
            total += std::mem::replace(count, total);
            features.push(feature);
            starts.push(total);
        }
        let (mut entries, mut count) = (vec![(0, 0.0); total], 0);
        for vector in vectors {
            for (feature, value) in vector {
                entries[next[feature]] = (count, value);
                next[feature] += 1;
            }
            count += 1;
        }
        Self { features, vectors: count, starts, entries }
    }

    fn entries_of(&self, place: usize) -> &[(usize, f64)] {
        &self.entries[self.starts[place]..self.starts[place + 1]]
    }

    /// A column for each vector, and a row for each of the features.
    pub(super) fn to_dense(&self) -> Mat<f64> {
        let mut dense = Mat::zeros(self.features.len(), self.vectors);
        for place in 0..self.features.len() {
            for &(vector, value) in self.entries_of(place) {
                dense[(place, vector)] = value;
            }
        }
        dense
    }

    /// Whether [`Self::product`] is faster than a matrix product with [`Self::to_dense`].
    pub(super) fn is_scattered(&self) -> bool {
        Self::is_scarce(self.entries.len(), self.features.len() * self.vectors)
    }

    /// Whether multiplying only so many entries of `all` is faster than a matrix product.
    pub fn is_scarce(entries: usize, all: usize) -> bool {
        SPEED_OF_MATRIX_PRODUCT * entries < all
    }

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
