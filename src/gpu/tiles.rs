//! A dense matrix on the device, and its products. `shaders/product.wgsl` describes the layout.

use std::ops::Range;

use faer::MatRef;
use wgpu::Buffer;

use super::KernelShape;
use super::context::{Context, MOST_WORKGROUPS, Result};
use super::kernel::Kernel;
use super::layout::{self, tile_width};
use super::operator::Product;
use crate::error::GpuError;

/// A 4 × 4 tile, column by column.
pub(super) type Tile = [[f32; 4]; 4];

/// The values that are converted and uploaded at a time.
const PIECE: usize = 1 << 20;

/// The loop iterations of one invocation. Mesa ends a shader's loops after 65,535, and a long f32
/// sum loses digits.
const LONGEST_WALK: usize = 4096;

/// The most panels that one dispatch binds.
const MOST_BOUND: usize = 12;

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
                            (value * self.scale[column]) as f32;
                    }
                }
            });
            take(first, &tiles)?;
        }
        Ok(())
    }
}

pub(super) struct Tiles {
    row_blocks: usize,
    column_blocks: usize,
    panel_blocks: usize,
    pub panels: Vec<Buffer>,
}

impl Tiles {
    pub fn upload(context: &Context, source: &TileSource) -> Result<Self> {
        let (row_blocks, column_blocks) = (source.rows.div_ceil(4), source.columns.div_ceil(4));
        let row_bytes = column_blocks * size_of::<Tile>();
        if (row_blocks * row_bytes) as u64 > context.matrix_bytes {
            return Err(GpuError::TooLarge(format!(
                "its matrix would take {} bytes",
                row_blocks * row_bytes
            )));
        }
        let most = (context.buffer_bytes / row_bytes).clamp(1, 8 * MOST_WORKGROUPS);
        let panel_blocks = row_blocks.div_ceil(row_blocks.div_ceil(most));
        let upload = |first: usize| {
            let blocks = first..row_blocks.min(first + panel_blocks);
            let panel = context.zeros("four rows of the matrix", blocks.len() * row_bytes)?;
            source.convert(blocks, |block, tiles| {
                context.write(&panel, (block - first) * column_blocks, tiles);
                // Waiting frees the staging memory, so no second copy of the matrix piles up.
                context.run([])
            })?;
            Ok(panel)
        };
        let panels = (0..row_blocks).step_by(panel_blocks).map(upload).collect::<Result<_>>()?;
        Ok(Self { row_blocks, column_blocks, panel_blocks, panels })
    }

    /// The floats that the partial sums of one job need at least, in the larger of the two products.
    pub fn partials_per_job(&self) -> usize {
        let forward = self.row_blocks * self.column_blocks.div_ceil(LONGEST_WALK);
        4 * forward
            .max(self.column_blocks * self.panels.len() * self.panel_blocks.div_ceil(LONGEST_WALK))
    }

    /// `A·vectors` or `Aᵀ·vectors`, for a number of jobs that is a multiple of their tile's width.
    pub fn product(
        &self,
        context: &Context,
        adjoint: bool,
        jobs: usize,
        vectors: &Buffer,
    ) -> Result<Product> {
        let width = tile_width(jobs);
        let (outputs, inputs) = if adjoint {
            (self.column_blocks, self.panel_blocks)
        } else {
            (self.panel_blocks, self.column_blocks)
        };
        let (blocks, stacked) =
            if adjoint { (self.column_blocks, self.panels.len()) } else { (self.row_blocks, 1) };
        let Division { outer, inner, workgroups, shortest } = self.divide(context.shape, adjoint);
        let across = outputs.div_ceil(2 * outer);

        let slot_bytes = 16 * blocks * jobs * stacked;
        let wanted = workgroups
            .div_ceil(across * self.panels.len() * jobs / width)
            .min(inputs / (inner * shortest));
        let splits = wanted
            .min(context.buffer_bytes / slot_bytes)
            .max(inputs.div_ceil(LONGEST_WALK * inner));
        let span = inputs.div_ceil(splits).next_multiple_of(inner);
        let splits = inputs.div_ceil(span);
        let partials = context.zeros("the partial sums", splits * slot_bytes)?;

        let bound = (context.storage_buffers - 2).min(MOST_BOUND);
        let dispatch = |(group, panels): (usize, &[Buffer])| {
            let [row_blocks, column_blocks, panel_blocks, first_panel, span, splits, groups] = [
                self.row_blocks,
                self.column_blocks,
                self.panel_blocks,
                group * bound,
                span,
                splits,
                jobs.div_ceil(4),
            ]
            .map(|size| size as u32);
            let sizes = context.uniform(layout::Product {
                row_blocks,
                column_blocks,
                panel_blocks,
                first_panel,
                span,
                splits,
                groups,
            });
            let names: Vec<String> =
                (0..panels.len()).map(|panel| format!("panel_{panel}")).collect();
            let mut buffers =
                vec![("product", &sizes), ("vectors", vectors), ("partials", &partials)];
            buffers.extend(names.iter().map(String::as_str).zip(panels));
            let kernel = Kernel::Product { adjoint, width, outer, inner, panels: panels.len() };
            context.dispatch(
                kernel,
                &buffers,
                [across, splits as usize, panels.len() * jobs / width],
            )
        };
        let dispatches =
            self.panels.chunks(bound).enumerate().map(dispatch).collect::<Result<_>>()?;
        let sizes = layout::Partials {
            blocks: blocks as u32,
            jobs: jobs as u32,
            slots: (splits * stacked) as u32,
            lines: 0,
        };
        Ok(Product { dispatches, partials, sizes, starts: None })
    }

    fn divide(&self, shape: KernelShape, adjoint: bool) -> Division {
        if shape == KernelShape::Software {
            return Division { outer: 16, inner: 1, workgroups: 8, shortest: 64 };
        }
        // Neighbours lie along a row of tiles, as far as the matrix is wide.
        let along = if self.column_blocks >= 32 { 32 } else { 4 };
        let (outer, inner) = if adjoint { (along, 128 / along) } else { (128 / along, along) };
        Division { outer, inner, workgroups: 512, shortest: 8 }
    }
}

/// How a product is spread over invocations.
struct Division {
    outer: usize,
    inner: usize,
    /// Splitting aims at this many workgroups, but leaves each invocation `shortest` steps.
    workgroups: usize,
    shortest: usize,
}
