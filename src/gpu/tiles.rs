//! A dense matrix on the device, and its products. `shaders/share.wgsl` describes the layout.

use std::ops::Range;

use faer::MatRef;
use wgpu::Buffer;

use super::adapter::KernelShape;
use super::context::{Context, MOST_WORKGROUPS, Result};
use super::increment::narrow;
use super::kernel::{Kernel, Tiling};
use super::layout;
use super::product::Product;
use super::slots::Slots;
use crate::backend::MOST_SLOTS;

/// A 4 × 4 tile, column by column.
pub(super) type Tile = [[f32; 4]; 4];

/// The values that are converted and uploaded at a time.
const PIECE: usize = 1 << 20;

/// The loop iterations of one invocation. Mesa ends a shader's loops after 65,535.
const LONGEST_WALK: usize = 4096;

/// A long f32 sum loses digits, so it is cut into walks of this length, up to as many of them.
const ACCURATE_WALK: usize = 256;

/// A matrix that the host can convert to tiles, a few rows at a time.
pub(super) struct TileSource<'a> {
    pub rows: usize,
    pub columns: usize,
    /// Hands some rows, which start at a multiple of 4, to the callback.
    #[allow(clippy::type_complexity)]
    pub read: &'a dyn Fn(Range<usize>, &mut dyn FnMut(usize, MatRef<f64>)),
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
        let (height, mut tiles) = ((PIECE / (16 * width)).max(4), Vec::new());
        for first in blocks.clone().step_by(height) {
            let last = blocks.end.min(first + height);
            tiles.clear();
            tiles.resize((last - first) * width, Tile::default());
            (self.read)(4 * first..self.rows.min(4 * last), &mut |start, part| {
                for (column, values) in part.col_iter().enumerate() {
                    for (row, value) in (start - 4 * first..).zip(values.iter()) {
                        tiles[row / 4 * width + column / 4][column % 4][row % 4] =
                            narrow(value * self.scale[column]);
                    }
                }
            });
            take(first, &tiles)?;
        }
        Ok(())
    }
}

pub(super) struct Tiles {
    /// The rows of one matrix. It is all of them unless the matrices of several folds are stacked.
    row_blocks: usize,
    column_blocks: usize,
    panel_blocks: usize,
    is_stacked: bool,
    pub panels: Vec<Buffer>,
}

impl Tiles {
    pub fn upload(context: &Context, source: &TileSource) -> Result<Self> {
        let (row_blocks, column_blocks) = (source.rows.div_ceil(4), source.columns.div_ceil(4));
        let row_bytes = column_blocks * size_of::<Tile>();
        context.check_matrix_size(row_blocks * row_bytes)?;
        let most = (context.buffer_bytes / row_bytes).clamp(1, 8 * MOST_WORKGROUPS);
        let panel_blocks = row_blocks.div_ceil(row_blocks.div_ceil(most));
        let upload = |first: usize| {
            let blocks = first..row_blocks.min(first + panel_blocks);
            let panel = context.zeros("four rows of the matrix", blocks.len() * row_bytes)?;
            source.convert(blocks, |block, tiles| {
                context.write(&panel, (block - first) * column_blocks, tiles);
                // Waiting frees the staging memory, so no second copy of the matrix piles up.
                context.flush()
            })?;
            Ok(panel)
        };
        let panels = (0..row_blocks).step_by(panel_blocks).map(upload).collect::<Result<_>>()?;
        Ok(Self { row_blocks, column_blocks, panel_blocks, is_stacked: false, panels })
    }

    /// Takes the rows as square matrices, one for each fold.
    pub fn stacked(self) -> Self {
        Self { row_blocks: self.column_blocks, is_stacked: true, ..self }
    }

    /// The floats that the partial sums of one job need at least, in the larger of the two products.
    pub fn partials_per_job(&self) -> usize {
        let forward = self.row_blocks * self.column_blocks.div_ceil(LONGEST_WALK);
        let adjoint =
            self.column_blocks * self.panels.len() * self.panel_blocks.div_ceil(LONGEST_WALK);
        4 * if self.is_stacked { forward } else { forward.max(adjoint) }
    }

    /// The bytes of one matrix.
    pub fn bytes_each(&self) -> u64 {
        (self.row_blocks * self.column_blocks * size_of::<Tile>()) as u64
    }

    /// `A·vectors` or `Aᵀ·vectors`.
    pub fn product(
        &self,
        context: &Context,
        adjoint: bool,
        slots: &Slots,
        vectors: &Buffer,
    ) -> Result<Product> {
        let (count, width) = (slots.len(), slots.width);
        let height = self.panel_blocks.min(self.row_blocks);
        let (outputs, inputs, blocks, sums_per_split) = match adjoint {
            true => (self.column_blocks, height, self.column_blocks, self.panels.len()),
            false => (height, self.column_blocks, self.row_blocks, 1),
        };
        let tiling = Tiling::new(context.shape, adjoint, width, self.column_blocks);
        let across = outputs.div_ceil(tiling.blocks * tiling.outer);

        let split_bytes = 16 * blocks * count * sums_per_split;
        let workgroups = across * self.panels.len() * count / width;
        let span = span(context, &tiling, inputs, workgroups, split_bytes);
        let splits = inputs.div_ceil(span);
        let partials = context.zeros("the partial sums", splits * split_bytes)?;

        let tops = self.tops(context, slots);
        let bound = if self.panels.len() == 1 { 1 } else { context.shape.bound_panels(width) };
        let dispatch = |(group, panels): (usize, &[Buffer])| {
            let sizes = context.uniform(layout::Product {
                row_blocks: self.row_blocks as u32,
                column_blocks: self.column_blocks as u32,
                panel_blocks: self.panel_blocks as u32,
                first_panel: (group * bound) as u32,
                span: span as u32,
                splits: splits as u32,
                groups: (count / width.min(4)) as u32,
            });
            let names: Vec<String> = (0..bound).map(|panel| format!("panel_{panel}")).collect();
            let mut buffers = vec![
                ("product", &sizes),
                ("tops", &tops),
                ("vectors", vectors),
                ("partials", &partials),
            ];
            // A short group fills the bindings up with repeats, which no workgroup reads.
            buffers.extend(names.iter().map(String::as_str).zip(panels.iter().cycle()));
            let kernel = Kernel::Product { adjoint, width, tiling, panels: bound };
            context.dispatch(kernel, &buffers, [across, splits, panels.len() * count / width])
        };
        let dispatches =
            self.panels.chunks(bound).enumerate().map(dispatch).collect::<Result<_>>()?;
        let sizes = layout::Partials {
            blocks: blocks as u32,
            jobs: count as u32,
            vectors: (splits * sums_per_split) as u32,
            lines: 0,
        };
        Ok(Product { dispatches, partials, sizes, starts: None })
    }

    /// The row of tiles at which the matrix of each tile of jobs begins.
    fn tops(&self, context: &Context, slots: &Slots) -> Buffer {
        let mut tops = [0_u32; MOST_SLOTS];
        if self.is_stacked {
            for (top, fold) in tops.iter_mut().zip(slots.folds.iter().step_by(slots.width)) {
                *top = fold * self.row_blocks as u32;
            }
        }
        context.uniform(tops)
    }
}

/// The tiles that one workgroup sums, of the `inputs` of a product that has so many `workgroups`
/// before it is split.
fn span(
    context: &Context,
    tiling: &Tiling,
    inputs: usize,
    workgroups: usize,
    split_bytes: usize,
) -> usize {
    // Splitting aims at so many workgroups, but leaves each invocation so many steps.
    let (aim, shortest) = match context.shape {
        KernelShape::Software => (8, 64),
        KernelShape::Hardware => (512, if tiling.is_staged { 32 } else { 8 }),
    };
    let splits = usize::div_ceil(aim, workgroups)
        .min(inputs / (tiling.inner * shortest))
        .max((inputs / (tiling.inner * ACCURATE_WALK)).min(ACCURATE_WALK))
        .min(context.buffer_bytes / split_bytes)
        .max(inputs.div_ceil(LONGEST_WALK * tiling.inner));
    inputs.div_ceil(splits).next_multiple_of(tiling.inner)
}
