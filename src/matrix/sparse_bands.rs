//! A copy of some sparse columns in f32, cut into bands of rows. On the side of the rows several vectors are
//! interleaved, so that an entry serves them all with one load.

use std::array::from_fn;
use std::ops::Range;

use rayon::prelude::*;

use super::aligned::AlignedRows;
use super::csc::Csc;
use super::selection::Selection;
use crate::simd::vectorised;

/// The vectors that share a pass: half a cache line for each row.
pub(crate) const LANES: usize = 8;

/// The rows whose lanes stay in a level-2 cache.
const CACHED_ROWS: usize = 1 << 13;

/// A band has at least this many entries for each column, as finding its part of a column costs as much as a dozen entries do.
pub(super) const ENTRIES_PER_COLUMN: usize = 32;

/// The entries from which a product that is alone is split between two threads.
const TASK_ENTRIES: usize = 1 << 15;

pub(crate) struct SparseBands {
    pub(super) rows: usize,
    pub(super) bands: Vec<SparseBand>,
    /// Where each feature is in the copy, if it is among the `count` that are.
    columns: Vec<u32>,
    count: usize,
}

pub(super) struct SparseBand {
    pub rows: Range<usize>,
    starts: Vec<usize>,
    /// The row within the band, and the value.
    entries: Vec<(u32, f32)>,
}

impl SparseBands {
    /// `is_alone` says that no other product will keep a second thread busy.
    pub fn of(x: &Csc, features: &[usize], is_alone: bool) -> Self {
        let entries: usize = features.iter().map(|&k| x.column(k).len()).sum();
        let count = x
            .height
            .div_ceil(CACHED_ROWS)
            .min(entries / (ENTRIES_PER_COLUMN * features.len() + 1))
            .max(1);
        let count =
            if is_alone && entries >= TASK_ENTRIES { count.next_multiple_of(2) } else { count };
        let height = x.height.div_ceil(count);
        let features = &by_length(x, features, height);
        let mut columns = vec![u32::MAX; x.starts.len() - 1];
        features.iter().zip(0..).for_each(|(&k, column)| columns[k] = column);
        let mut starts = Vec::from_iter(features.iter().map(|&k| x.starts[k]));
        let spans_of = |(rows, _): (Range<usize>, _)| {
            let span = |(&k, start): (&usize, &mut usize)| {
                let span = x.span_before(k, *start, rows.end);
                *start = span.end;
                span
            };
            (Vec::from_iter(features.iter().zip(&mut starts).map(span)), rows)
        };
        let spans = Vec::from_iter(Selection::all(x.height).chunks(height).map(spans_of));
        let band = |(spans, rows): (Vec<Range<usize>>, Range<usize>)| {
            let (mut starts, mut entries) =
                (vec![0], Vec::with_capacity(spans.iter().map(Range::len).sum()));
            for span in spans {
                entries.extend(
                    x.entries_in(span)
                        .map(|(row, value)| ((row - rows.start) as u32, value as f32)),
                );
                starts.push(entries.len());
            }
            SparseBand { rows, starts, entries }
        };
        let bands = spans.into_par_iter().map(band).collect();
        Self { rows: x.height, bands, columns, count: features.len() }
    }

    /// Whether it has these features, and few others.
    pub fn suits(&self, features: &[usize]) -> bool {
        self.count <= 2 * features.len() && features.iter().all(|&k| self.columns[k] < u32::MAX)
    }

    pub fn column_of(&self, feature: usize) -> usize {
        self.columns[feature] as usize
    }
}

/// Puts short columns beside others that are as long, in the first band of this `height` too. Most words are rare, and a loop
/// whose length cannot be predicted costs more than their few entries do.
fn by_length(x: &Csc, features: &[usize], height: usize) -> Vec<usize> {
    const SHORT: usize = 16;
    let mut alike = vec![Vec::new(); SHORT * SHORT];
    for &k in features {
        let length = x.column(k).len();
        let in_first = || x.column(k).filter(|entry| entry.0 < height).count();
        alike[if length < SHORT { SHORT * length + in_first() } else { 0 }].push(k);
    }
    alike.concat()
}

impl SparseBand {
    #[inline(always)]
    fn column(&self, column: usize) -> &[(u32, f32)] {
        &self.entries[self.starts[column]..self.starts[column + 1]]
    }

    /// `constants + A·amounts`, where `A` is some of the columns.
    pub fn product(
        &self,
        columns: &[usize],
        amounts: &[[f32; LANES]],
        constants: [f32; LANES],
    ) -> AlignedRows<f32, LANES> {
        let mut rows = AlignedRows::filled(self.rows.len(), constants);
        let sums = &mut *rows;
        vectorised!({
            for (&column, amounts) in
                columns.iter().zip(amounts).filter(|own| *own.1 != [0.0; LANES])
            {
                for &(row, value) in self.column(column) {
                    let sums = &mut sums[row as usize];
                    *sums = from_fn(|lane| sums[lane] + value * amounts[lane]);
                }
            }
        });
        rows
    }

    /// Appends `Aᵀ·rows`.
    pub fn adjoint(&self, columns: &[usize], rows: &[[f32; LANES]], out: &mut Vec<[f32; LANES]>) {
        vectorised!({
            for &column in columns {
                let mut sums = [0.0; LANES];
                for &(row, value) in self.column(column) {
                    let row = &rows[row as usize];
                    sums = from_fn(|lane| sums[lane] + value * row[lane]);
                }
                out.push(sums);
            }
        });
    }
}
