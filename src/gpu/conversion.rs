//! From a matrix in f64 on the host to tiles in f32. `shaders/share.wgsl` describes their layout.

use std::ops::Range;

use faer::MatRef;
use ndarray::{Array2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::frame::narrow;
use crate::error::Result;
use crate::simd::vectorised;

/// A 4 × 4 tile, column by column.
pub(super) type Tile = [[f32; 4]; 4];

/// The tiles that are converted and uploaded at a time (4 MiB).
const PIECE: usize = 1 << 16;

/// The rows and the columns of tiles that one task converts.
const TASK_HEIGHT: usize = 64;
const TASK_WIDTH: usize = 32;

/// Hands some rows and columns to the callback, in parts that each come with their first row.
pub(super) type Read<'a> =
    dyn Fn(Range<usize>, Range<usize>, &mut dyn FnMut(usize, MatRef<f64>)) + Sync + 'a;

/// A matrix that the host can convert to tiles, a part at a time.
pub(super) struct TileSource<'a> {
    pub rows: usize,
    pub columns: usize,
    pub read: &'a Read<'a>,
    /// A factor for each column.
    pub scale: &'a [f64],
}

impl TileSource<'_> {
    /// Converts some rows of tiles, piece by piece. `take` also gets the first row of each piece.
    pub fn convert(
        &self,
        blocks: Range<usize>,
        mut take: impl FnMut(usize, &[Tile]) -> Result<()>,
    ) -> Result<()> {
        let width = self.columns.div_ceil(4);
        let height = (PIECE / width).max(16).min(blocks.len());
        let mut tiles = Array2::from_elem((height, width), Tile::default());
        for first in blocks.clone().step_by(height) {
            let mut piece = tiles.slice_mut(s![..height.min(blocks.end - first), ..]);
            let mut bands: Vec<_> = piece.axis_chunks_iter_mut(Axis(0), TASK_HEIGHT).collect();
            bands.par_iter_mut().enumerate().for_each(|(down, band)| {
                let parts: Vec<_> = band.axis_chunks_iter_mut(Axis(1), TASK_WIDTH).collect();
                parts.into_par_iter().enumerate().for_each(|(across, part)| {
                    self.fill(part, 4 * (first + down * TASK_HEIGHT), 4 * across * TASK_WIDTH);
                });
            });
            take(first, piece.as_slice().expect("whole rows are contiguous"))?;
        }
        Ok(())
    }

    /// Fills the tiles that begin at this row and column.
    fn fill(&self, mut tiles: ArrayViewMut2<Tile>, top: usize, left: usize) {
        let (height, width) = (4 * tiles.nrows(), 4 * tiles.ncols());
        let rows = top..self.rows.min(top + height);
        let columns = left..self.columns.min(left + width);
        let mut narrowed = vec![0.0; height * width];
        (self.read)(rows, columns, &mut |start, part| {
            let outputs = narrowed.chunks_mut(height).map(|column| &mut column[start - top..]);
            vectorised!(for ((out, values), scale) in
                outputs.zip(part.col_iter()).zip(&self.scale[left..])
            {
                let convert = |(out, value): (&mut f32, &f64)| *out = narrow(value * scale);
                match values.try_as_col_major() {
                    Some(values) => out.iter_mut().zip(values.as_slice()).for_each(convert),
                    None => out.iter_mut().zip(values.iter()).for_each(convert),
                }
            });
        });
        let (blocks, _) = narrowed.as_chunks::<4>();
        for (down, row) in tiles.rows_mut().into_iter().enumerate() {
            for (across, tile) in row.into_iter().enumerate() {
                *tile =
                    std::array::from_fn(|column| blocks[(4 * across + column) * height / 4 + down]);
            }
        }
    }
}
