//! Vectors that are interleaved by row, so that an entry of a sparse matrix serves them all with one load.

use std::ops::{Deref, DerefMut, Range};

use crate::simd::vectorised;

/// Rows of `N` values each. None straddles a cache line, which would double the cost of a visit.
pub(super) struct AlignedRows<T, const N: usize> {
    values: Vec<T>,
    span: Range<usize>,
}

impl<T: Copy + Default, const N: usize> AlignedRows<T, N> {
    pub fn zeros(rows: usize) -> Self {
        Self::filled(rows, [T::default(); N])
    }

    pub fn filled(rows: usize, row: [T; N]) -> Self {
        let mut values: Vec<[T; N]> = Vec::with_capacity(rows + 1);
        let start =
            values.as_ptr().cast::<T>().align_offset(size_of::<[T; N]>().next_power_of_two()) % N;
        let turned = std::array::from_fn(|lane| row[(lane + N - start) % N]);
        vectorised!(values.extend(std::iter::repeat_n(turned, rows + 1)));
        Self { values: values.into_flattened(), span: start..start + rows * N }
    }
}

impl<T, const N: usize> Deref for AlignedRows<T, N> {
    type Target = [[T; N]];

    fn deref(&self) -> &Self::Target {
        self.values[self.span.clone()].as_chunks().0
    }
}

impl<T, const N: usize> DerefMut for AlignedRows<T, N> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.values[self.span.clone()].as_chunks_mut().0
    }
}

/// Gives row `i` entry `i` of each vector. They are equally long.
pub(super) fn interleave<T: Copy, const N: usize>(vectors: [&[T]; N], rows: &mut [[T; N]]) {
    let length = vectors[0].len();
    let (vectors, rows) = (vectors.map(|vector| &vector[..length]), &mut rows[..length]);
    vectorised!({
        for (index, row) in rows.iter_mut().enumerate() {
            for lane in 0..N {
                row[lane] = vectors[lane][index];
            }
        }
    });
}
