//! `G = AᵀWA` on the device, for some features and for each of some folds.
//!
//! Folds on rows share the one matrix. Each has its own weights, and its own means as one more row
//! with weight −1, since `(A − 1·mᵀ)ᵀ·W·(A − 1·mᵀ) = Aᵀ·W·A − m·mᵀ`. Folds on moments have a Gram
//! matrix each.

use wgpu::Buffer;

use super::context::{Context, Result, folded};
use super::kernel::{Kernel, WORKGROUP};
use super::product::Product;
use super::segments::Segments;
use super::slots::Slots;
use super::tiles::Tiles;

pub(super) enum Operator {
    Gram(Tiles),
    Dense(Tiles, Weights),
    Sparse { rows: Segments, columns: Segments, weights: Weights },
}

/// The weights of each fold, one after the other.
pub(super) struct Weights {
    pub buffer: Buffer,
    pub padded_rows: usize,
}

impl Operator {
    /// The buffers that hold the matrix.
    pub fn buffers(&self) -> Vec<&Buffer> {
        match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => tiles.panels.iter().collect(),
            Self::Sparse { rows, columns, .. } => {
                rows.pieces.iter().chain(&columns.pieces).map(|piece| &piece.entries).collect()
            }
        }
    }

    pub fn bytes(&self) -> u64 {
        self.buffers().into_iter().map(Buffer::size).sum()
    }

    /// Places the first of the jobs with these folds, in no more than `room` slots.
    pub fn assign_slots(&self, context: &Context, folds: &[u32], room: usize) -> Slots {
        let widest =
            if matches!(self, Self::Sparse { .. }) { 4 } else { context.shape.widest_tile() };
        Slots::new(folds, matches!(self, Self::Gram(_)), widest, room)
    }

    /// The bytes of the matrix that one application covers. Only dense rows are covered twice.
    pub fn bytes_read(&self, slots: &Slots) -> u64 {
        match self {
            Self::Gram(tiles) => tiles.bytes_each() * slots.folds.chunk_by(u32::eq).count() as u64,
            Self::Dense(..) => 2 * self.bytes(),
            Self::Sparse { .. } => self.bytes(),
        }
    }

    /// The floats that one job needs in the largest of its buffers.
    pub fn floats_per_job(&self) -> usize {
        match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => tiles.partials_per_job(),
            Self::Sparse { rows, columns, weights } => {
                rows.partials_per_job().max(columns.partials_per_job()).max(weights.padded_rows)
            }
        }
    }

    /// `G·vectors`.
    pub fn apply(&self, context: &Context, slots: &Slots, vectors: &Buffer) -> Result<Product> {
        let jobs = slots.len();
        let (forward, weights) = match self {
            Self::Gram(tiles) => return tiles.product(context, false, slots, vectors),
            Self::Dense(tiles, weights) => {
                (tiles.product(context, false, slots, vectors)?, weights)
            }
            Self::Sparse { rows, weights, .. } => (rows.product(context, slots, vectors)?, weights),
        };
        let folds = context.upload("the folds", &slots.folds)?;
        let weighted = context.zeros("the residuals", 4 * weights.padded_rows * jobs)?;
        let kernel = Kernel::Weigh { segmented: forward.starts.is_some() };
        let [x, y] = folded((weights.padded_rows / 4 * jobs).div_ceil(WORKGROUP));
        let buffers = [("folds", &folds), ("weights", &weights.buffer), ("weighted", &weighted)];
        let mut dispatches = forward.then(context, kernel, &buffers, [x, y, 1])?;
        let mut adjoint = match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => {
                tiles.product(context, true, slots, &weighted)?
            }
            Self::Sparse { columns, .. } => columns.product(context, slots, &weighted)?,
        };
        dispatches.append(&mut adjoint.dispatches);
        Ok(Product { dispatches, ..adjoint })
    }
}
