//! A matrix of compressed sparse columns.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;
use sprs::{CsMatI, CsMatViewI, SpIndex};

use super::pages::zeros;
use super::real::Real;
use crate::error::{Result, ensure};
use crate::simd::BLOCK;

/// The entries that a parallel task copies.
const TASK_ENTRIES: usize = 1 << 19;

pub(crate) struct Csc<'a> {
    pub(super) height: usize,
    pub(super) starts: Vec<usize>,
    pub(super) rows: Vec<u32>,
    pub(super) values: Cow<'a, [f64]>,
}

/// A `sprs` matrix of any element and index type.
pub(super) trait SparseInput: Send + Sync {
    fn entries(&self) -> usize;

    fn compress(&self) -> Result<Csc<'_>>;
}

impl<T: Real, I: SpIndex, P: SpIndex> SparseInput for CsMatViewI<'_, T, I, P> {
    fn entries(&self) -> usize {
        self.nnz()
    }

    fn compress(&self) -> Result<Csc<'_>> {
        let (height, columns) = self.shape();
        let most = u32::MAX as usize;
        ensure!(height <= most, "a sparse matrix has {height} rows; the limit is {most}");
        let mut starts = vec![0; columns + 1];
        let (rows, values);
        if self.is_csc() {
            for (column, line) in self.outer_iterator().enumerate() {
                starts[column + 1] = starts[column] + line.nnz();
            }
            let mut narrowed = zeros(self.nnz());
            let pairs =
                narrowed.par_chunks_mut(TASK_ENTRIES).zip(self.indices().par_chunks(TASK_ENTRIES));
            pairs.for_each(|(out, rows)| {
                out.iter_mut().zip(rows).for_each(|(out, row)| *out = row.index() as u32);
            });
            rows = narrowed;
            values = match T::as_doubles(self.data()) {
                Some(values) => Cow::Borrowed(values),
                None => self.data().iter().map(|&value| value.into()).collect(),
            };
        } else {
            self.indices().iter().for_each(|column| starts[column.index() + 1] += 1);
            (0..columns).for_each(|column| starts[column + 1] += starts[column]);
            let mut next = starts.clone();
            let (mut by_column, mut moved) = (zeros(self.nnz()), zeros(self.nnz()));
            for (row, line) in self.outer_iterator().enumerate() {
                for (column, &value) in line.iter() {
                    (by_column[next[column]], moved[next[column]]) = (row as u32, value.into());
                    next[column] += 1;
                }
            }
            (rows, values) = (by_column, moved.into());
        }
        Ok(Csc { height, starts, rows, values })
    }
}

impl Csc<'_> {
    pub const BYTES_PER_ENTRY: usize = size_of::<u32>() + size_of::<f64>();

    /// What is stored of a column: its rows and its values.
    pub fn bytes_of(&self, column: usize) -> [&[u8]; 2] {
        let span = self.span(column);
        [bytemuck::cast_slice(&self.rows[span.clone()]), bytemuck::cast_slice(&self.values[span])]
    }

    /// A copy of some columns, as a user would give it.
    pub fn select_as_input(&self, columns: &[usize]) -> CsMatI<f64, u32, usize> {
        let Csc { height, starts, rows, values } = self.select(columns);
        CsMatI::new_csc((height, columns.len()), starts, rows, values.into_owned())
    }

    /// The row and the value of each stored entry of a column, by ascending row.
    #[inline(always)]
    pub fn column(&self, column: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        self.entries_in(self.span(column))
    }

    /// The same, in the blocks that a sum down the column is taken in.
    #[inline(always)]
    pub(super) fn blocks(
        &self,
        column: usize,
    ) -> impl Iterator<Item = impl Iterator<Item = (usize, f64)>> {
        let end = self.starts[column + 1];
        let firsts = (self.starts[column]..end).step_by(BLOCK);
        firsts.map(move |first| self.entries_in(first..end.min(first + BLOCK)))
    }

    #[inline(always)]
    pub(super) fn entries_in(
        &self,
        span: Range<usize>,
    ) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        let rows = self.rows[span.clone()].iter().map(|&row| row as usize);
        rows.zip(self.values[span].iter().copied())
    }

    /// The dot product of a column with a value for each row.
    #[inline(always)]
    pub(super) fn dot(&self, column: usize, vector: &[f64]) -> f64 {
        // Four partial sums, so that an addition does not wait for the one before.
        let span = self.span(column);
        let (rows, last_rows) = self.rows[span.clone()].as_chunks::<4>();
        let (values, last_values) = self.values[span].as_chunks::<4>();
        let mut sums = [0.0; 4];
        for (rows, values) in rows.iter().zip(values) {
            sums =
                std::array::from_fn(|lane| sums[lane] + values[lane] * vector[rows[lane] as usize]);
        }
        let rest = last_rows.iter().zip(last_values).map(|(&row, x)| x * vector[row as usize]);
        rest.chain(sums).sum()
    }

    /// Where a column's entries are.
    #[inline(always)]
    pub(super) fn span(&self, column: usize) -> Range<usize> {
        self.starts[column]..self.starts[column + 1]
    }

    /// Its entries from `start` on whose rows are before `end`.
    #[inline(always)]
    pub(super) fn span_before(&self, column: usize, start: usize, end: usize) -> Range<usize> {
        let rows = &self.rows[start..self.starts[column + 1]];
        if end >= self.height {
            return start..start + rows.len();
        }
        // A search in strides reads memory in order, which the entries are about to need anyway. Bisection would miss the cache.
        let strides =
            rows.iter().skip(15).step_by(16).take_while(|&&row| (row as usize) < end).count();
        let rest =
            rows[16 * strides..].iter().take(16).filter(|&&row| (row as usize) < end).count();
        start..start + 16 * strides + rest
    }

    /// Adds the products of some entries with `N` vectors, in blocks. The vectors are interleaved by row, from row `first` on.
    #[inline(always)]
    pub(super) fn add_dots<const N: usize>(
        &self,
        mut totals: [f64; N],
        span: Range<usize>,
        (vectors, first): (&[[f64; N]], usize),
    ) -> [f64; N] {
        let mut start = span.start;
        while start < span.end {
            let block = start..span.end.min(start + BLOCK);
            let (rows, values) = (&self.rows[block.clone()], &self.values[block.clone()]);
            start = block.end;
            let mut sums = [0.0; N];
            for (&row, value) in rows.iter().zip(values) {
                let row = &vectors[row as usize - first];
                sums = std::array::from_fn(|lane| sums[lane] + value * row[lane]);
            }
            totals = std::array::from_fn(|lane| totals[lane] + sums[lane]);
        }
        totals
    }

    /// A copy of some columns, side by side in memory.
    pub fn select(&self, columns: &[usize]) -> Csc<'static> {
        let mut copy = Csc {
            height: self.height,
            starts: vec![0],
            rows: Vec::new(),
            values: Vec::new().into(),
        };
        copy.extend(self, columns);
        copy
    }

    /// Appends some columns of another matrix.
    pub(super) fn extend(&mut self, other: &Csc, columns: &[usize]) {
        let entries = columns.iter().map(|&column| other.column(column).len()).sum();
        let values = self.values.to_mut();
        self.rows.reserve(entries);
        values.reserve(entries);
        for span in columns.iter().map(|&column| other.starts[column]..other.starts[column + 1]) {
            self.rows.extend_from_slice(&other.rows[span.clone()]);
            values.extend_from_slice(&other.values[span]);
            self.starts.push(self.rows.len());
        }
    }
}
