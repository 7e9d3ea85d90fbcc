//! Makes Gram matrices on the device: from the rows, or those of working sets from a larger one.

use std::ops::Range;

use wgpu::Buffer;

use super::kernel::Kernel;
use super::layout::{Source, Square};
use super::operator::Operator;
use super::queue::{Dispatch, Queue};
use super::tiles::Tiles;
use super::weights::Weights;
use super::work::Work;
use crate::error::Result;

/// The side of what a workgroup makes.
pub(super) const SQUARE: usize = 64;

/// The most that whole Gram matrices may take beside the rows.
const MOST_BYTES: usize = 1 << 30;

/// The blocks of rows that one dispatch sums. A longer sum in f32 would lose more digits.
const DEEPEST: usize = 1024;

/// Gathering one entry, which comes in a block of four and is added to the output.
pub(super) const GATHERING: Work = Work { flops: 1, bytes: 24 };

pub(super) fn gram_bytes(features: usize) -> usize {
    4 * features.next_multiple_of(4).pow(2)
}

impl Operator {
    /// Whether it is dense rows, and has room beside it for the Gram matrices of some `lines` with these `sets` of weights.
    pub fn has_room_for_grams(&self, queue: &Queue, sets: usize, lines: usize) -> bool {
        let room = queue.matrix_bytes.saturating_sub(self.bytes() as usize).min(MOST_BYTES);
        matches!(self, Self::Dense(..)) && sets * gram_bytes(lines) <= room
    }

    /// The same rows with no means, for fits whose intercept is a coefficient. They may get other `weights`, in a number of sets.
    pub fn uncentred(&self, queue: &Queue, weights: Option<(&Buffer, usize)>) -> Result<Self> {
        let own = self.weights().expect("they are rows");
        let (buffer, sets) = weights.unwrap_or((&own.buffer, own.sets));
        let means = queue.zeros("the means", 4 * (own.features + 1).next_multiple_of(4) * sets)?;
        Ok(self.with_weights(Weights {
            buffer: buffer.clone(),
            sets,
            means,
            has_means: false,
            ..own.clone()
        }))
    }

    /// Of the first `lines` of dense rows, for each set of weights.
    pub fn whole_grams(&self, queue: &Queue, lines: usize) -> Result<Self> {
        let (sets, side) = (self.weights().expect("they are rows").sets, lines.next_multiple_of(4));
        let (tiles, height) = (Tiles::zeros(queue, sets * side, side)?, side / 4);
        let columns = queue.upload("the features", &Vec::from_iter(0..lines as u32))?;
        for (blocks, panel) in tiles.panels_with_rows() {
            queue.counts().bytes_moved += panel.size();
            for fold in blocks.start / height..blocks.end.div_ceil(height) {
                let top = fold * height;
                let own = blocks.start.max(top) - top..blocks.end.min(top + height) - top;
                let [features, start, side, fold] =
                    [lines, (top + own.start - blocks.start) * side, side, fold]
                        .map(|own| own as u32);
                let meets = |top: u32| {
                    top as usize + SQUARE > 4 * own.start && (top as usize) < 4 * own.end
                };
                let mut squares =
                    self.squares(Square { features, start, side, fold, ..Square::default() });
                squares.retain(|square| meets(square.top) || meets(square.left));
                for squares in squares.chunks(queue.buffer_bytes / size_of::<Square>()) {
                    let buffers = [&queue.upload("the features", squares)?, &columns, panel];
                    queue.defer(self.make_squares(queue, buffers, squares.len(), own.clone()));
                }
            }
        }
        Ok(Self::Gram(tiles.stacked()))
    }

    /// Those of one Gram matrix. From rows, the ones below the diagonal stand for their mirror images too.
    pub fn squares(&self, of_all: Square) -> Vec<Square> {
        let corners = || (0..of_all.features).step_by(SQUARE);
        let all =
            corners().flat_map(|top| corners().map(move |left| Square { top, left, ..of_all }));
        all.filter(|square| self.weights().is_none() || square.left <= square.top).collect()
    }

    /// Adds to an output that holds only some `rows` of each matrix, in blocks of four.
    pub fn make_squares(
        &self,
        queue: &Queue,
        [squares, columns, output]: [&Buffer; 3],
        count: usize,
        rows: Range<usize>,
    ) -> Vec<Dispatch> {
        let (kernel, tiles, depth) = match self {
            Self::Dense(tiles, _) => (Kernel::Gram, tiles, DEEPEST),
            Self::Gram(tiles) => (Kernel::Gather, tiles, usize::MAX),
            Self::Sparse { .. } => unreachable!("a sparse matrix is multiplied as it is"),
        };
        let parts = tiles.panels_with_rows().flat_map(|(blocks, panel)| {
            blocks.clone().step_by(depth).map(move |begin| (blocks.clone(), begin, panel))
        });
        let parts = Vec::from_iter(parts);
        let Work { flops, bytes } = self.work_of_square() * count;
        let work = Work { flops: flops / parts.len(), bytes: bytes / parts.len() };
        let dispatch = |(blocks, begin, panel): (Range<usize>, usize, &Buffer)| {
            let source = queue.uniform(Source {
                width: tiles.column_blocks as u32,
                height: tiles.row_blocks as u32,
                panel_top: blocks.start as u32,
                begin: begin as u32,
                end: blocks.end.min(begin.saturating_add(depth)) as u32,
                output_top: rows.start as u32,
                output_bottom: rows.end as u32,
                folds: self.weights().map_or(0, |weights| weights.sets as u32),
            });
            let mut buffers = vec![
                ("source", &source),
                ("squares", squares),
                ("columns", columns),
                ("panel", panel),
                ("grams", output),
            ];
            buffers.extend(
                self.weights()
                    .iter()
                    .flat_map(|own| [("weights", &own.buffer), ("means", &own.means)]),
            );
            queue.dispatch(kernel, &buffers, [count, 1, 1], work)
        };
        parts.into_iter().map(dispatch).collect()
    }

    /// Each dispatch reads and writes the square, and from rows its mirror image too.
    pub fn work_of_square(&self) -> Work {
        let (Self::Gram(tiles) | Self::Dense(tiles, _)) = self else { return Work::default() };
        let Some(rows) = self.weights().map(|own| own.padded_rows) else {
            return (GATHERING + Work { flops: 0, bytes: 8 } * (tiles.panels.len() - 1))
                * (SQUARE * SQUARE);
        };
        let dispatches = tiles.panels.len() * tiles.panel_blocks.div_ceil(DEEPEST);
        Work {
            flops: (2 * SQUARE + 1) * SQUARE * rows.next_multiple_of(16),
            bytes: 4 * (2 * SQUARE + 1) * rows + dispatches * 16 * SQUARE * SQUARE,
        }
    }
}
