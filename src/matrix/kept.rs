//! Copies of the columns of a row-major matrix that are in use. In place, each value of a column costs a cache line.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ndarray::ArrayView2;

use super::real::Real;

/// The copies take at most this share of the matrix's memory, plus a few spare bytes.
const SHARE: usize = 4;
const SPARE_BYTES: usize = 16 << 20;

pub(super) struct KeptColumns<T> {
    columns: Vec<OnceLock<Vec<T>>>,
    /// How many more there is memory for.
    room: AtomicUsize,
}

impl<T: Real> KeptColumns<T> {
    pub fn new((rows, columns): (usize, usize)) -> Self {
        let room = columns / SHARE + SPARE_BYTES / (rows * size_of::<T>()).max(1);
        Self { columns: (0..columns).map(|_| OnceLock::new()).collect(), room: room.into() }
    }

    pub fn get(&self, column: usize) -> Option<&[T]> {
        self.columns[column].get().map(Vec::as_slice)
    }

    /// Copies those that it lacks, in one walk down the rows, as far as there is room. Two threads may copy the same one, so
    /// that neither waits.
    pub fn fetch(&self, matrix: ArrayView2<T>, columns: &[usize]) {
        let take_room =
            || self.room.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(1)).is_ok();
        let lacking = columns.iter().copied().filter(|&k| self.get(k).is_none() && take_room());
        let mut copies: Vec<(usize, Vec<T>)> =
            lacking.map(|k| (k, Vec::with_capacity(matrix.nrows()))).collect();
        if copies.is_empty() {
            return;
        }
        for row in matrix.rows() {
            copies.iter_mut().for_each(|(k, copy)| copy.push(row[*k]));
        }
        for (k, copy) in copies {
            if self.columns[k].set(copy).is_err() {
                self.room.fetch_add(1, Relaxed);
            }
        }
    }
}
