//! Makes the Gram matrices of working sets on the device, from the rows or from a larger Gram matrix.

use std::ops::Range;

use wgpu::Buffer;

use super::kernel::Kernel;
use super::layout::{Source, Square};
use super::operator::Operator;
use super::queue::{Dispatch, Queue};
use super::resident::Resident;
use super::tiles::Tiles;
use super::work::Work;
use crate::error::Result;

/// The side of what a workgroup makes.
const SQUARE: usize = 64;

/// The blocks of rows that one dispatch sums. A longer sum in f32 would lose more digits.
const DEEPEST: usize = 1024;

/// A Gram matrix to make.
pub(super) struct Wanted<'a> {
    pub fold: u32,
    pub features: &'a [usize],
    /// Where it begins in the output, in blocks of four values, and the side that it is padded to.
    pub start: usize,
    pub side: usize,
}

/// Fills a new buffer with some Gram matrices, and counts the zeros that it starts with.
pub(super) fn make_grams(
    queue: &Queue,
    source: &Resident,
    wanted: &[Wanted],
    output: &Buffer,
) -> Result<()> {
    let rows = 0..wanted.iter().map(|gram| gram.side / 4).max().unwrap_or(0);
    queue.counts().bytes_moved += output.size();
    queue.defer(dispatches(queue, source, wanted, (output, rows))?);
    Ok(())
}

/// A Gram matrix for each set of weights, from the rows.
pub(super) fn whole_grams(queue: &Queue, source: &Resident) -> Result<Tiles> {
    let (features, side) = (&source.features, source.features.len().next_multiple_of(4));
    let sets = source.operator.weights().expect("they are rows").sets;
    let (tiles, height) = (Tiles::zeros(queue, sets * side, side)?, side / 4);
    for (blocks, panel) in tiles.panels_with_rows() {
        queue.counts().bytes_moved += panel.size();
        for fold in blocks.start / height..blocks.end.div_ceil(height) {
            let top = fold * height;
            let own = blocks.start.max(top)..blocks.end.min(top + height);
            let wanted = Wanted {
                fold: fold as u32,
                features,
                start: (own.start - blocks.start) * side,
                side,
            };
            queue.defer(dispatches(
                queue,
                source,
                &[wanted],
                (panel, own.start - top..own.end - top),
            )?);
        }
    }
    Ok(tiles.stacked())
}

/// The output holds only `rows` of each matrix, in blocks of four.
fn dispatches(
    queue: &Queue,
    source: &Resident,
    wanted: &[Wanted],
    (output, rows): (&Buffer, Range<usize>),
) -> Result<Vec<Dispatch>> {
    let (kernel, tiles, weights) = match &*source.operator {
        Operator::Dense(tiles, weights) => (Kernel::Gram, tiles, Some(weights)),
        Operator::Gram(tiles) => (Kernel::Gather, tiles, None),
        Operator::Sparse { .. } => unreachable!("a sparse matrix is multiplied as it is"),
    };
    let (mut columns, mut squares) = (Vec::new(), Vec::new());
    for gram in wanted {
        squares.extend(squares_of(gram, columns.len(), &rows, kernel == Kernel::Gram));
        columns.extend(gram.features.iter().map(|&k| source.place_of(k) as u32));
    }
    let columns = queue.upload("the working sets", &columns)?;
    let mut dispatches = Vec::new();
    for squares in squares.chunks(queue.buffer_bytes / size_of::<Square>()) {
        let listed = queue.upload("the working sets", squares)?;
        for (blocks, panel) in tiles.panels_with_rows() {
            let depth = if kernel == Kernel::Gram { DEEPEST } else { blocks.len() };
            for begin in blocks.clone().step_by(depth) {
                let end = blocks.end.min(begin + depth);
                let uniform = queue.uniform(Source {
                    width: tiles.column_blocks as u32,
                    height: tiles.row_blocks as u32,
                    panel_top: blocks.start as u32,
                    begin: begin as u32,
                    end: end as u32,
                    output_top: rows.start as u32,
                    output_bottom: rows.end as u32,
                    folds: weights.map_or(0, |weights| weights.sets as u32),
                });
                let mut buffers = vec![
                    ("source", &uniform),
                    ("squares", &listed),
                    ("columns", &columns),
                    ("panel", panel),
                    ("grams", output),
                ];
                buffers.extend(
                    weights
                        .iter()
                        .flat_map(|own| [("weights", &own.buffer), ("means", &own.means)]),
                );
                let work = |square: &Square| match kernel {
                    Kernel::Gram => forming(square, 4 * (end - begin)),
                    _ => gathering(square, tiles, begin..end),
                };
                dispatches.push(queue.dispatch(
                    kernel,
                    &buffers,
                    [squares.len(), 1, 1],
                    squares.iter().map(work).sum(),
                ));
            }
        }
    }
    Ok(dispatches)
}

/// The squares that meet some rows. If the kernel `mirrors`, those below the diagonal stand for their images too.
fn squares_of(gram: &Wanted, first: usize, rows: &Range<usize>, mirrors: bool) -> Vec<Square> {
    let (features, mut squares) = (gram.features.len(), Vec::new());
    let meets = |top: usize| top + SQUARE > 4 * rows.start && top < 4 * rows.end;
    for top in (0..features).step_by(SQUARE) {
        let lefts = (0..if mirrors { top + 1 } else { features }).step_by(SQUARE);
        let lefts = lefts.filter(|&left| meets(top) || (mirrors && meets(left)));
        squares.extend(lefts.map(|left| Square {
            top: top as u32,
            left: left as u32,
            first: first as u32,
            features: features as u32,
            start: gram.start as u32,
            side: gram.side as u32,
            fold: gram.fold,
        }));
    }
    squares
}

/// A square is read and written, and so is its mirror image.
fn forming(square: &Square, rows: usize) -> Work {
    let images = if square.top == square.left { 1 } else { 2 };
    Work {
        flops: (2 * SQUARE + 1) * SQUARE * rows.next_multiple_of(16),
        bytes: 4 * (2 * SQUARE + 1) * rows + images * 8 * SQUARE * SQUARE,
    }
}

/// Each entry is taken out of a block of four. A panel has its share of a fold's entries.
fn gathering(square: &Square, tiles: &Tiles, blocks: Range<usize>) -> Work {
    let height = tiles.height_within(square.fold as usize, &blocks);
    Work {
        flops: SQUARE * SQUARE,
        bytes: SQUARE * SQUARE * (8 * tiles.row_blocks + 16 * height) / tiles.row_blocks,
    }
}
