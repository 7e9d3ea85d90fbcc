//! A dense matrix on the device, and its products. `shaders/share.wgsl` describes the layout.

use std::ops::Range;

use wgpu::Buffer;

use super::adapter::KernelShape;
use super::context::Context;
use super::conversion::{Tile, TileSource};
use super::kernel::{Kernel, Tiling};
use super::layout::{self, JobTile};
use super::product::Product;
use super::queue::Queue;
use super::slots::Slots;
use super::work::{FULL_CARD, Work};
use crate::error::Result;

/// The loop iterations of one invocation. Mesa ends a shader's loops after 65,535.
const LONGEST_WALK: usize = 4096;

/// A long f32 sum loses digits, so it is cut into walks of this length, up to as many of them.
const ACCURATE_WALK: usize = 256;

#[derive(Clone)]
pub(super) struct Tiles {
    /// The rows of one matrix. It is all of them unless several Gram matrices are stacked.
    pub row_blocks: usize,
    pub column_blocks: usize,
    pub panel_blocks: usize,
    is_stacked: bool,
    pub panels: Vec<Buffer>,
}

impl Tiles {
    pub fn zeros(context: &Context, rows: usize, columns: usize) -> Result<Self> {
        let (row_blocks, column_blocks) = (rows.div_ceil(4), columns.div_ceil(4));
        let row_bytes = column_blocks * size_of::<Tile>();
        context.check_matrix_size(row_blocks * row_bytes)?;
        let most = (context.buffer_bytes / row_bytes).max(1);
        let panel_blocks = row_blocks.div_ceil(row_blocks.div_ceil(most));
        let panel = |first: usize| {
            context
                .zeros("four rows of the matrix", panel_blocks.min(row_blocks - first) * row_bytes)
        };
        let panels = (0..row_blocks).step_by(panel_blocks).map(panel).collect::<Result<_, _>>()?;
        Ok(Self { row_blocks, column_blocks, panel_blocks, is_stacked: false, panels })
    }

    /// `inspect` sees the tiles in order.
    pub fn upload(
        queue: &Queue,
        source: &TileSource,
        inspect: &mut dyn FnMut(&[Tile]),
    ) -> Result<Self> {
        let matrix = Self::zeros(queue, source.rows, source.columns)?;
        for (blocks, panel) in matrix.panels_with_rows() {
            source.convert(blocks.clone(), |block, tiles| {
                inspect(tiles);
                queue.write(panel, (block - blocks.start) * matrix.column_blocks, tiles)
            })?;
        }
        Ok(matrix)
    }

    /// Each panel, with the rows of tiles that it holds.
    pub fn panels_with_rows(&self) -> impl Iterator<Item = (Range<usize>, &Buffer)> {
        (0..).step_by(self.panel_blocks).zip(&self.panels).map(|(first, panel)| {
            (first..first + panel.size() as usize / (self.column_blocks * size_of::<Tile>()), panel)
        })
    }

    /// The row of tiles at which a fold's matrix begins.
    fn top_of(&self, fold: usize) -> usize {
        if self.is_stacked { fold * self.row_blocks } else { 0 }
    }

    /// How many of these rows of tiles belong to a fold's matrix.
    pub fn height_within(&self, fold: usize, rows: &Range<usize>) -> usize {
        let top = self.top_of(fold);
        rows.end.min(top + self.row_blocks).saturating_sub(rows.start.max(top))
    }

    /// Takes the rows as square matrices, one below the other.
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
        queue: &Queue,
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
        let tiling = Tiling::new(queue.shape, adjoint, width, self.column_blocks);
        let across = outputs.div_ceil(tiling.blocks * tiling.outer);

        let split_bytes = 16 * blocks * count * sums_per_split;
        let bound = if self.panels.len() == 1 { 1 } else { queue.shape.bound_panels(width) };
        let kernel = Kernel::Product { adjoint, width, tiling, panels: bound };
        let spanned = if self.is_stacked { 1 } else { self.panels.len() };
        let invocations = across * spanned * slots.live_tiles().count() * kernel.invocations();
        let span = span(queue, &tiling, inputs, invocations, split_bytes);
        let splits = inputs.div_ceil(span);
        let partials = queue.zeros("the partial sums", splits * split_bytes)?;

        let mut dispatches = Vec::new();
        for (group, panels) in self.panels.chunks(bound).enumerate() {
            let (job_tiles, heights) = self.job_tiles(slots, group * bound, panels.len());
            if job_tiles.is_empty() {
                continue;
            }
            let listed = queue.upload("the jobs", &job_tiles)?;
            let sizes = queue.uniform(layout::Product {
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
                ("job_tiles", &listed),
                ("vectors", vectors),
                ("partials", &partials),
            ];
            // A short group fills the bindings up with repeats, which no workgroup reads.
            buffers.extend(names.iter().map(String::as_str).zip(panels.iter().cycle()));
            let work =
                heights.iter().map(|&height| self.work(height, adjoint, &tiling, width, splits));
            dispatches.push(queue.dispatch(
                kernel,
                &buffers,
                [across, splits, job_tiles.len()],
                work.sum(),
            ));
        }
        let sizes = layout::Partials {
            blocks: blocks as u32,
            jobs: count as u32,
            vectors: (splits * sums_per_split) as u32,
            lines: 0,
        };
        Ok(Product { dispatches, partials, sizes, starts: None })
    }

    /// The work of one job tile on `height` rows of tiles. A workgroup's outputs are padded.
    fn work(
        &self,
        height: usize,
        adjoint: bool,
        tiling: &Tiling,
        width: usize,
        splits: usize,
    ) -> Work {
        let (outputs, inputs) =
            if adjoint { (self.column_blocks, height) } else { (height, self.column_blocks) };
        let of_workgroup = tiling.blocks * tiling.outer;
        let across = outputs.div_ceil(of_workgroup);
        let vector_blocks = across * inputs + splits * outputs;
        Work {
            flops: 32 * across * of_workgroup * inputs * width,
            bytes: size_of::<Tile>() * outputs * inputs + 16 * vector_blocks * width,
        }
    }

    /// The job tiles that have work in some panels from the `first` on, and their rows of tiles there.
    fn job_tiles(&self, slots: &Slots, first: usize, panels: usize) -> (Vec<JobTile>, Vec<usize>) {
        let (mut job_tiles, mut heights) = (Vec::new(), Vec::new());
        for ((rows, _), panel) in self.panels_with_rows().skip(first).take(panels).zip(0..) {
            for (number, fold) in slots.live_tiles() {
                let (top, height) = (self.top_of(fold), self.height_within(fold, &rows));
                if height > 0 {
                    job_tiles.push(JobTile { number: number as u32, panel, top: top as u32 });
                    heights.push(height);
                }
            }
        }
        (job_tiles, heights)
    }
}

/// The tiles that one workgroup sums, of the `inputs` of a product that has a given number of `invocations`
/// before it is split.
fn span(
    context: &Context,
    tiling: &Tiling,
    inputs: usize,
    invocations: usize,
    split_bytes: usize,
) -> usize {
    // The splits that give `aim` invocations, as long as each keeps `shortest` steps.
    let reaching = |aim: usize, shortest: usize| {
        aim.div_ceil(invocations).min(inputs / (tiling.inner * shortest))
    };
    // Partial sums cost memory traffic. Filling a card is worth more of it than hiding its latency.
    let wanted = match context.shape {
        KernelShape::Software => reaching(128, 64),
        KernelShape::Hardware if tiling.is_staged => {
            reaching(FULL_CARD, 8).max(reaching(4 * FULL_CARD, 16))
        }
        KernelShape::Hardware => reaching(FULL_CARD, 1).max(reaching(4 * FULL_CARD, 8)),
    };
    let splits = wanted
        .max((inputs / (tiling.inner * ACCURATE_WALK)).min(ACCURATE_WALK))
        .min(context.buffer_bytes / split_bytes)
        .max(inputs.div_ceil(LONGEST_WALK * tiling.inner));
    inputs.div_ceil(splits).next_multiple_of(tiling.inner)
}
