//! Products of some rows of a dense matrix in f32 with vectors, which come one after the other.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::lines::{add_dots, add_multiples};
use super::selection::Selection;

/// The products that a parallel task forms at least.
const TASK_ENTRIES: usize = 1 << 17;

/// The most parallel parts of one band's product. It does not depend on the number of threads, so the sums do not either.
const MOST_PARTS: usize = 4;

/// Some rows of a matrix whose columns have `stride` values each.
#[derive(Clone)]
pub(super) struct Band<'a> {
    pub values: &'a [f32],
    pub stride: usize,
    pub rows: Range<usize>,
}

/// Vectors without the columns at which they are all 0.
pub(super) struct Amounts<'a> {
    columns: Vec<usize>,
    values: Cow<'a, [f32]>,
    pub vectors: usize,
}

impl<'a> Amounts<'a> {
    /// Each vector has a value for each of the `chosen` columns.
    pub fn of(chosen: Selection, values: &'a [f32]) -> Self {
        let (count, vectors) = (chosen.len(), values.len() / chosen.len());
        let mut is_used = vec![false; count];
        for vector in values.chunks(count) {
            is_used.iter_mut().zip(vector).for_each(|(is_used, &value)| *is_used |= value != 0.0);
        }
        let used: Vec<usize> = (0..count).filter(|&place| is_used[place]).collect();
        // Leaving out a few columns does not repay a copy of the vectors.
        if 16 * used.len() > 15 * count {
            return Self { columns: chosen.iter().collect(), values: values.into(), vectors };
        }
        let mut kept = Vec::with_capacity(used.len() * vectors);
        values
            .chunks(count)
            .for_each(|vector| kept.extend(used.iter().map(|&place| vector[place])));
        Self { columns: chosen.at(Selection::List(&used)), values: kept.into(), vectors }
    }
}

impl<'a> Band<'a> {
    fn lines(&self, columns: Selection) -> Vec<&'a [f32]> {
        columns
            .iter()
            .map(|column| &self.values[column * self.stride..][self.rows.clone()])
            .collect()
    }

    /// `A·vectors`.
    pub fn product(&self, amounts: &Amounts) -> Vec<f32> {
        self.product_of_part(amounts, 0..amounts.columns.len())
    }

    /// The same in parallel. Each task reads whole columns in their order in memory.
    pub fn parallel_product(&self, amounts: &Amounts) -> Vec<f32> {
        let parts = self.parts(Selection::all(amounts.columns.len()), amounts.vectors);
        let mut sums = total(
            parts.into_par_iter().map(|part| self.product_of_part(amounts, part.0)).collect(),
        );
        sums.resize(self.rows.len() * amounts.vectors, 0.0);
        sums
    }

    fn product_of_part(&self, amounts: &Amounts, places: Range<usize>) -> Vec<f32> {
        let vectors = amounts.values.chunks(amounts.columns.len().max(1));
        let mut sums = vec![0.0; self.rows.len() * amounts.vectors];
        add_multiples(
            &self.lines(Selection::List(&amounts.columns[places.clone()])),
            &Vec::from_iter(vectors.map(|vector| &vector[places.clone()])),
            &mut Vec::from_iter(sums.chunks_mut(self.rows.len())),
        );
        sums
    }

    /// `Aᵀ·vectors` at some columns.
    pub fn adjoint(&self, columns: Selection, vectors: &[f32]) -> Vec<f32> {
        let vectors = Vec::from_iter(vectors.chunks(self.rows.len()));
        let mut sums = vec![0.0; columns.len() * vectors.len()];
        add_dots(
            &self.lines(columns),
            &vectors,
            &mut Vec::from_iter(sums.chunks_mut(columns.len().max(1))),
        );
        sums
    }

    /// The same in parallel.
    pub fn parallel_adjoint(&self, columns: Selection, vectors: &[f32]) -> Vec<f32> {
        let vectors = Vec::from_iter(vectors.chunks(self.rows.len()));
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
        let tasks =
            (columns.len() * self.rows.len() * vectors / (4 * TASK_ENTRIES)).clamp(1, MOST_PARTS);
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

/// A symmetric matrix with so many rows times some vectors.
pub(crate) fn symmetric_product(values: &[f32], side: usize, vectors: &[f32]) -> Vec<f32> {
    Band { values, stride: side, rows: 0..side }.parallel_adjoint(Selection::all(side), vectors)
}

/// Joins the parts of so many vectors.
pub(super) fn stacked(parts: &[Vec<f32>], vectors: usize) -> Vec<f32> {
    let mut whole = Vec::with_capacity(parts.iter().map(Vec::len).sum());
    for vector in 0..vectors {
        for part in parts {
            let length = part.len() / vectors;
            whole.extend_from_slice(&part[vector * length..][..length]);
        }
    }
    whole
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
            let band = Band { values: matrix.as_slice().unwrap(), stride: 140, rows: rows.clone() };
            let chosen: Vec<usize> = (0..count).rev().step_by(2).collect();
            let (part, chosen) = (
                matrix.slice(s![.., rows.clone()]).select(Axis(0), &chosen),
                Selection::List(&chosen),
            );
            let (short, long) = (random((width, chosen.len())), random((width, rows.len())));
            for short in [short.mapv(|value| value.max(0.0)), &short * 0.0, short] {
                let amounts = Amounts::of(chosen, short.as_slice().unwrap());
                assert!(short.dot(&part).iter().eq(&band.product(&amounts)));
                assert!(short.dot(&part).iter().eq(&band.parallel_product(&amounts)));
            }
            let (expected, long) = (long.dot(&part.t()), long.as_slice().unwrap());
            assert!(expected.iter().eq(&band.adjoint(chosen, long)));
            assert!(expected.iter().eq(&band.parallel_adjoint(chosen, long)));
        }
    }
}
