//! Products of sparse columns with several vectors in f32. On the side of the rows the vectors are
//! interleaved, so that an entry of the matrix serves them all with one load.

use std::ops::Range;

use rayon::prelude::*;

use super::aligned::AlignedRows;
use super::band::stacked;
use super::csc::Csc;
use super::selection::Selection;
use crate::simd::vectorised;

/// The vectors that share a pass: half a cache line for each row.
const WIDEST: usize = 8;

/// The entries from which a pass is split in two. Each part of a product has its own sums.
const TASK_ENTRIES: usize = 1 << 15;

/// Calls a function with the lanes that so many vectors need as its constant.
macro_rules! for_lanes {
    ($width:expr, $function:ident $arguments:tt) => {
        match $width {
            1 => $function::<1> $arguments,
            2..=4 => $function::<4> $arguments,
            _ => $function::<WIDEST> $arguments,
        }
    };
}

/// `A·vectors`, where `A` is the `chosen` columns. Vectors come one after the other.
pub(super) fn product(sparse: &Csc, chosen: Selection, vectors: &[f32]) -> Vec<f32> {
    fn of_group<const N: usize>(part: Part, vectors: &[f32]) -> Vec<f32> {
        separated(&scatter::<N>(part, vectors, None), vectors.len() / part.chosen.len())
    }
    in_groups(sparse, chosen, vectors, chosen.len(), |part, group, width| {
        for_lanes!(width, of_group(part, group))
    })
}

/// `Aᵀ·vectors`.
pub(super) fn adjoint(sparse: &Csc, chosen: Selection, vectors: &[f32]) -> Vec<f32> {
    fn of_group<const N: usize>(part: Part, vectors: &[f32]) -> Vec<f32> {
        let height = part.sparse.height;
        let rows = AlignedRows::<f32, N>::interleaving(height, vectors.chunks(height));
        gather(part, &rows, vectors.len() / height)
    }
    in_groups(sparse, chosen, vectors, sparse.height, |part, group, width| {
        for_lanes!(width, of_group(part, group))
    })
}

/// `BᵀWA·vectors`, where `B` is the `wanted` columns.
pub(super) fn weighted_products(
    sparse: &Csc,
    [chosen, wanted]: [Selection; 2],
    weights: &[f32],
    vectors: &[f32],
) -> Vec<f32> {
    fn of_group<const N: usize>(
        part: Part,
        wanted: Selection,
        weights: &[f32],
        vectors: &[f32],
    ) -> Vec<f32> {
        let rows = scatter::<N>(part, vectors, Some(weights));
        gather(Part { chosen: wanted, ..part }, &rows, vectors.len() / part.chosen.len())
    }
    in_groups(sparse, chosen, vectors, chosen.len(), |part, group, width| {
        for_lanes!(width, of_group(part, wanted, weights, group))
    })
}

/// The columns that one group of vectors is multiplied with.
#[derive(Clone, Copy)]
struct Part<'a> {
    sparse: &'a Csc<'a>,
    chosen: Selection<'a>,
    /// Whether there is no other group to keep a second thread busy.
    is_alone: bool,
}

fn in_groups(
    sparse: &Csc,
    chosen: Selection,
    vectors: &[f32],
    length: usize,
    multiply: impl Fn(Part, &[f32], usize) -> Vec<f32> + Sync,
) -> Vec<f32> {
    let part = Part { sparse, chosen, is_alone: vectors.len() <= WIDEST * length };
    let groups = vectors
        .par_chunks(WIDEST * length)
        .map(|group| multiply(part, group, group.len() / length));
    groups
        .reduce_with(|mut all, more| {
            all.extend(more);
            all
        })
        .unwrap_or_default()
}

/// One entry of each vector, padded with zeros.
#[inline(always)]
fn lanes<const N: usize>(vectors: &[f32], length: usize, place: usize) -> [f32; N] {
    std::array::from_fn(|lane| vectors.get(lane * length + place).copied().unwrap_or(0.0))
}

fn separated<const N: usize>(rows: &[[f32; N]], width: usize) -> Vec<f32> {
    let mut vectors = Vec::with_capacity(rows.len() * width);
    (0..width).for_each(|lane| vectors.extend(rows.iter().map(|row| row[lane])));
    vectors
}

/// The places of the chosen columns, in parts with about equal entries.
fn spans(Part { sparse, chosen, is_alone }: Part) -> Vec<Range<usize>> {
    let lengths = || chosen.iter().map(|column| sparse.column(column).len());
    let entries: usize = if is_alone { lengths().sum() } else { 0 };
    let mut before = 0;
    let is_past_half = |length: usize| {
        before += length;
        2 * before > entries
    };
    let middle =
        if entries < TASK_ENTRIES { 0 } else { lengths().position(is_past_half).unwrap_or(0) };
    [0..middle, middle..chosen.len()].into_iter().filter(|span| !span.is_empty()).collect()
}

fn scatter<const N: usize>(
    part: Part,
    vectors: &[f32],
    weights: Option<&[f32]>,
) -> AlignedRows<f32, N> {
    let Part { sparse, chosen, .. } = part;
    let of_span = |places: Range<usize>| {
        let mut rows = AlignedRows::<f32, N>::zeros(sparse.height);
        let sums = &mut *rows;
        vectorised!({
            for place in places {
                let amounts = lanes::<N>(vectors, chosen.len(), place);
                if amounts == [0.0; N] {
                    continue;
                }
                for (row, value) in sparse.column(chosen.get(place)) {
                    sums[row] =
                        std::array::from_fn(|lane| sums[row][lane] + value as f32 * amounts[lane]);
                }
            }
        });
        rows
    };
    let mut parts: Vec<_> = spans(part).into_par_iter().map(of_span).collect();
    let mut sums = parts.swap_remove(0);
    vectorised!({
        for part in &parts {
            sums.as_flattened_mut()
                .iter_mut()
                .zip(part.as_flattened())
                .for_each(|(sum, term)| *sum += term);
        }
        for (row, weight) in sums.iter_mut().zip(weights.unwrap_or_default()) {
            *row = row.map(|sum| sum * weight);
        }
    });
    sums
}

fn gather<const N: usize>(part: Part, rows: &[[f32; N]], width: usize) -> Vec<f32> {
    let Part { sparse, chosen, .. } = part;
    let of_span = |places: Range<usize>| {
        let mut out = vec![[0.0; N]; places.len()];
        vectorised!({
            for (out, place) in out.iter_mut().zip(places) {
                let mut sums = [0.0; N];
                for (row, value) in sparse.column(chosen.get(place)) {
                    sums = std::array::from_fn(|lane| sums[lane] + value as f32 * rows[row][lane]);
                }
                *out = sums;
            }
        });
        separated(&out, width)
    };
    stacked(&spans(part).into_par_iter().map(of_span).collect::<Vec<_>>(), width)
}
