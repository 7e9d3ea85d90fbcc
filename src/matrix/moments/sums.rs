//! One pass over rows that sums their products.

use faer::Mat;
use rayon::prelude::*;

use super::Moments;
use crate::error::Result;
use crate::matrix::panels::{Panels, Part};
use crate::matrix::statistics::{is_far, rough_centre};
use crate::matrix::{Block, Selection, Storage, Subset};
use crate::simd::add_scaled;

/// Rows in one rank update: deep enough that the update of the sums is a small part of the work.
const DEPTH: usize = 512;

/// The most bands of rows that are summed in parallel, and the memory that their sums may take.
/// Neither depends on the number of threads, so the sums do not either.
const MOST_BANDS: usize = 16;
const BAND_MEMORY: usize = 32 << 20;

/// Is called between the updates of a long pass, which its error ends.
pub(crate) type Pulse<'a> = &'a (dyn Fn() -> Result<()> + Sync);

impl Moments {
    /// The moments of some rows, in one pass unless the rough centre turns out to be far off.
    pub(crate) fn of(
        x: &dyn Storage,
        y: &dyn Storage,
        subset: Subset,
        pulse: Pulse,
    ) -> Result<Self> {
        let mut origin = [rough_centre(x, subset), rough_centre(y, subset)].concat();
        let mut sums = Self::about(x, y, subset, &origin, pulse)?;
        let squares = sums.squares().chain(sums.yy.iter().copied());
        if squares.zip(&sums.offset).any(|(square, &offset)| is_far(offset, square / sums.weight)) {
            add_scaled(&mut origin, 1.0, &sums.offset);
            sums = Self::about(x, y, subset, &origin, pulse)?;
        }
        sums.add_outer(-sums.weight, &sums.offset.clone());
        for (k, origin) in origin.iter_mut().enumerate().take(x.columns()) {
            // The origin in the user's units, with what its rounding lost moved to the offset.
            let moved = *origin + x.shift(k);
            sums.offset[k] += *origin - (moved - x.shift(k));
            *origin = moved;
        }
        Ok(Self { origin, rows: subset.rows.len(), ..sums })
    }

    /// Sums of products about `origin`, with `offset` the mean's distance from it.
    fn about(
        x: &dyn Storage,
        y: &dyn Storage,
        subset: Subset,
        origin: &[f64],
        pulse: Pulse,
    ) -> Result<Self> {
        let features = x.columns();
        let bands =
            (BAND_MEMORY / (8 * features * (features + y.columns())).max(1)).clamp(1, MOST_BANDS);
        let bands = if bands < 4 { 1 } else { bands & !1 };
        let height = subset.rows.len().div_ceil(bands).max(2 * DEPTH);
        let bands: Vec<_> =
            subset.rows.chunks(height).map(|(_, rows)| Subset { rows, ..subset }).collect();
        let parts: Result<Vec<Self>> =
            bands.into_par_iter().map(|band| Self::of_band(x, y, band, origin, pulse)).collect();
        let mut parts = parts?.into_iter();
        let mut sums = parts.next().unwrap_or_else(|| Self::new(features, y.columns()));
        for part in parts {
            add_scaled(&mut sums.offset, 1.0, &part.offset);
            sums.add_sums(&part);
        }
        let weight = sums.weight.max(f64::MIN_POSITIVE);
        sums.offset.iter_mut().for_each(|sum| *sum /= weight);
        mirror(&mut sums.xx, features);
        Ok(sums)
    }

    /// The lower triangle of the sums about `origin`, with `offset` not yet divided by the weight.
    fn of_band(
        x: &dyn Storage,
        y: &dyn Storage,
        subset: Subset,
        origin: &[f64],
        pulse: Pulse,
    ) -> Result<Self> {
        let (features, targets) = (x.columns(), y.columns());
        let mut sums = Self::new(features, targets);
        let mut cross = vec![0.0; features * (targets + 1)];
        let (mut x_panels, mut y_panels) = (Panels::default(), Panels::default());
        let (mut x_scratch, mut y_scratch) = (Vec::new(), Vec::new());
        for (range, rows) in subset.rows.chunks(DEPTH.max(DEPTH * DEPTH / 16 / features.max(1))) {
            if range.start > 0 {
                pulse()?;
            }
            let roots: Vec<f64> = rows.iter().map(|row| subset.weight(row).sqrt()).collect();
            let block = |columns: usize, centre| Block {
                rows,
                columns: Selection::all(columns),
                centre,
                scale: subset.weights.and(Some(&roots)),
            };
            x_panels.pack(x.block(block(features, &origin[..features]), &mut x_scratch));
            x_panels.add_products(&x_panels, &mut sums.xx, Part::Lower);
            let b = y.block(block(targets, &origin[features..]), &mut y_scratch);
            // A last column of √w gives the sums of the features with the same product.
            let right = Mat::from_fn(roots.len(), targets + 1, |i, t| {
                if t < targets { b[(i, t)] } else { roots[i] }
            });
            y_panels.pack(right.as_ref());
            x_panels.add_products(&y_panels, &mut cross, Part::Whole);
            for target in 0..targets {
                let values = right.col_as_slice(target);
                sums.yy[target] += crate::simd::dot(values, values);
                sums.offset[features + target] += crate::simd::dot(values, &roots);
            }
            sums.weight += rows.iter().map(|row| subset.weight(row)).sum::<f64>();
        }
        sums.offset[..features].copy_from_slice(&cross.split_off(features * targets));
        sums.xy = cross;
        Ok(sums)
    }
}

/// Copies the lower triangle of a square matrix onto the upper, in tiles that stay in the cache.
pub(super) fn mirror(matrix: &mut [f64], side: usize) {
    const TILE: usize = 32;
    for first_column in (0..side).step_by(TILE) {
        for row in first_column..side {
            for column in first_column..row.min(first_column + TILE) {
                matrix[row * side + column] = matrix[column * side + row];
            }
        }
    }
}
