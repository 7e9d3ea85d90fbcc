//! Products of some rows of a dense matrix in f32 with vectors, which come one after the other.

use std::ops::Range;

use rayon::prelude::*;

use super::lines::{add_dots, add_multiples};
use super::selection::Selection;

/// The products that a parallel task forms at least.
const TASK_ENTRIES: usize = 1 << 17;

/// The most parallel parts of one band's product. It does not depend on the number of threads, so the sums do not either.
const MOST_PARTS: usize = 4;

/// Some rows of a matrix.
#[derive(Clone)]
pub(super) struct Band<'a> {
    pub columns: &'a [Vec<f32>],
    pub rows: Range<usize>,
    /// Whether it is the only band, so that its products are split among the threads by columns.
    pub is_alone: bool,
}

/// Vectors without the columns at which they are all 0.
pub(super) struct Amounts {
    columns: Vec<usize>,
    values: Vec<f32>,
    vectors: usize,
}

impl Amounts {
    /// Each vector has a value for each of the `columns`.
    pub fn of(columns: &[usize], values: Vec<f32>, vectors: usize) -> Self {
        let count = columns.len();
        let mut is_used = vec![false; count];
        for vector in values.chunks(count.max(1)) {
            is_used.iter_mut().zip(vector).for_each(|(is_used, &value)| *is_used |= value != 0.0);
        }
        let used: Vec<usize> = (0..count).filter(|&place| is_used[place]).collect();
        // Leaving out a few columns does not repay a copy of the vectors.
        if 16 * used.len() >= 15 * count {
            return Self { columns: columns.to_vec(), values, vectors };
        }
        let mut kept = Vec::with_capacity(used.len() * vectors);
        values
            .chunks(count)
            .for_each(|vector| kept.extend(used.iter().map(|&place| vector[place])));
        Self { columns: used.iter().map(|&place| columns[place]).collect(), values: kept, vectors }
    }
}

impl<'a> Band<'a> {
    /// The values from one vector on its rows to the next, so that each begins a cache line.
    pub fn stride(&self) -> usize {
        self.rows.len().next_multiple_of(16)
    }

    fn lines(&self, columns: Selection) -> Vec<&'a [f32]> {
        columns.iter().map(|column| &self.columns[column][self.rows.clone()]).collect()
    }

    /// `A·vectors`. Each task reads whole columns in their order in memory.
    pub fn product(&self, amounts: &Amounts) -> Vec<f32> {
        let parts = self.parts(Selection::all(amounts.columns.len()), amounts.vectors);
        let mut sums = total(
            parts.into_par_iter().map(|part| self.product_of_part(amounts, part.0)).collect(),
        );
        sums.resize(self.stride() * amounts.vectors, 0.0);
        sums
    }

    fn product_of_part(&self, amounts: &Amounts, places: Range<usize>) -> Vec<f32> {
        let vectors = amounts.values.chunks(amounts.columns.len().max(1));
        let mut sums = vec![0.0; self.stride() * amounts.vectors];
        add_multiples(
            &self.lines(Selection::List(&amounts.columns[places.clone()])),
            &Vec::from_iter(vectors.map(|vector| &vector[places.clone()])),
            &mut Vec::from_iter(
                sums.chunks_mut(self.stride()).map(|own| &mut own[..self.rows.len()]),
            ),
        );
        sums
    }

    /// `Aᵀ·vectors` at some columns.
    pub fn adjoint(&self, columns: &[usize], vectors: &[f32], stride: usize) -> Vec<f32> {
        let columns = Selection::List(columns);
        let vectors = Vec::from_iter(vectors.chunks(stride).map(|own| &own[..self.rows.len()]));
        let mut sums = vec![0.0; columns.len() * vectors.len()];
        let parts = self.parts(columns, vectors.len());
        let outputs = cut_across(
            sums.chunks_mut(columns.len().max(1)),
            parts.first().map_or(1, |part| part.0.len()),
        );
        parts
            .into_par_iter()
            .zip(outputs)
            .for_each(|(part, mut sums)| add_dots(&self.lines(part.1), &vectors, &mut sums));
        sums
    }

    fn parts<'s>(
        &self,
        columns: Selection<'s>,
        vectors: usize,
    ) -> Vec<(Range<usize>, Selection<'s>)> {
        let most = if self.is_alone { MOST_PARTS } else { 1 };
        let tasks = (columns.len() * self.rows.len() * vectors / (4 * TASK_ENTRIES)).clamp(1, most);
        columns.chunks(columns.len().div_ceil(1 << tasks.ilog2())).collect()
    }
}

/// Cuts vectors into pieces of this length. Returns the first piece of each, then the second of each, and so on.
pub(super) fn cut_across<'a, T>(
    vectors: impl Iterator<Item = &'a mut [T]>,
    length: usize,
) -> Vec<Vec<&'a mut [T]>> {
    let mut parts: Vec<Vec<&mut [T]>> = Vec::new();
    for vector in vectors {
        parts.resize_with(vector.len().div_ceil(length), Vec::new);
        parts.iter_mut().zip(vector.chunks_mut(length)).for_each(|(part, piece)| part.push(piece));
    }
    parts
}

pub(super) fn total(parts: Vec<Vec<f32>>) -> Vec<f32> {
    let add = |mut sums: Vec<f32>, part: Vec<f32>| {
        sums.iter_mut().zip(part).for_each(|(sum, term)| *sum += term);
        sums
    };
    parts.into_iter().reduce(add).unwrap_or_default()
}

/// A symmetric matrix times some vectors.
pub(crate) fn symmetric_product(columns: &[Vec<f32>], vectors: &[f32]) -> Vec<f32> {
    Band { columns, rows: 0..columns.len(), is_alone: true }.adjoint(
        &Vec::from_iter(0..columns.len()),
        vectors,
        columns.len(),
    )
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, Axis, s};

    use super::*;

    #[test]
    fn products_with_chosen_columns_match_ndarray_whole_and_in_parts() {
        let mut rng = fastrand::Rng::with_seed(1);
        // Small whole numbers, whose sums are exact.
        let mut random = |shape| Array2::from_shape_simple_fn(shape, || f32::from(rng.i8(-2..3)));
        for (width, rows, count) in [(1, 3..4, 3), (2, 0..140, 90), (25, 5..138, 1400)] {
            let matrix = random((count, 140));
            let chosen: Vec<usize> = (0..count).rev().step_by(2).collect();
            let part = matrix.slice(s![.., rows.clone()]).select(Axis(0), &chosen);
            let (short, long) = (random((width, chosen.len())), random((width, rows.len())));
            for is_alone in [false, true] {
                let columns = &Vec::from_iter(matrix.rows().into_iter().map(|own| own.to_vec()));
                let band = Band { columns, rows: rows.clone(), is_alone };
                for short in [short.mapv(|value| value.max(0.0)), &short * 0.0, short.clone()] {
                    let amounts = Amounts::of(&chosen, short.iter().copied().collect(), width);
                    let found = band.product(&amounts);
                    assert!(
                        short
                            .dot(&part)
                            .iter()
                            .eq(found.chunks(band.stride()).flat_map(|own| &own[..rows.len()]))
                    );
                }
                assert!(long.dot(&part.t()).iter().eq(&band.adjoint(
                    &chosen,
                    long.as_slice().unwrap(),
                    rows.len()
                )));
            }
        }
    }
}
