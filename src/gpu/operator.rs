//! `G = AᵀWA` on the device, for some features and for each of some folds.
//!
//! Folds on rows share the one matrix. Each has its own weights, and its own means as one more row
//! with weight −1, since `(A − 1·mᵀ)ᵀ·W·(A − 1·mᵀ) = Aᵀ·W·A − m·mᵀ`. Folds on moments have a Gram
//! matrix each.

use wgpu::Buffer;

use super::context::{Context, Dispatch, Result, folded};
use super::kernel::{Kernel, WORKGROUP};
use super::layout;
use super::segments::Segments;
use super::teams::Teams;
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

/// The dispatches of a product, and the partial sums that they leave.
pub(super) struct Product {
    pub dispatches: Vec<Dispatch>,
    pub partials: Buffer,
    pub sizes: layout::Partials,
    /// The first segment of each line, if the matrix is sparse.
    pub starts: Option<Buffer>,
}

impl Product {
    /// Appends a kernel that includes `partials.wgsl`, and returns all the dispatches.
    pub fn then(
        mut self,
        context: &Context,
        kernel: Kernel,
        buffers: &[(&str, &Buffer)],
        workgroups: [usize; 3],
    ) -> Result<Vec<Dispatch>> {
        let sizes = context.uniform(self.sizes);
        let own = [
            ("parts", &sizes),
            ("partials", &self.partials),
            ("starts", self.starts.as_ref().unwrap_or(&self.partials)),
        ];
        self.dispatches.push(context.dispatch(kernel, &[buffers, &own].concat(), workgroups)?);
        Ok(self.dispatches)
    }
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

    /// Seats the first of the jobs with these folds, in no more than `room` seats.
    pub fn seat(&self, context: &Context, folds: &[u32], room: usize) -> Teams {
        let widest =
            if matches!(self, Self::Sparse { .. }) { 4 } else { context.shape.widest_team() };
        Teams::new(folds, matches!(self, Self::Gram(_)), widest, room)
    }

    /// The bytes of the matrix that one application covers. Only dense rows are covered twice.
    pub fn bytes_read(&self, teams: &Teams) -> u64 {
        match self {
            Self::Gram(tiles) => tiles.bytes_each() * teams.folds.chunk_by(u32::eq).count() as u64,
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
    pub fn apply(&self, context: &Context, teams: &Teams, vectors: &Buffer) -> Result<Product> {
        let jobs = teams.len();
        let (forward, weights) = match self {
            Self::Gram(tiles) => return tiles.product(context, false, teams, vectors),
            Self::Dense(tiles, weights) => {
                (tiles.product(context, false, teams, vectors)?, weights)
            }
            Self::Sparse { rows, weights, .. } => (rows.product(context, teams, vectors)?, weights),
        };
        let (folds, weighted) = (
            context.upload("the folds", &teams.folds)?,
            context.zeros("the residuals", 4 * weights.padded_rows * jobs)?,
        );
        let kernel = Kernel::Weigh { segmented: forward.starts.is_some() };
        let [x, y] = folded((weights.padded_rows / 4 * jobs).div_ceil(WORKGROUP));
        let buffers = [("folds", &folds), ("weights", &weights.buffer), ("weighted", &weighted)];
        let mut dispatches = forward.then(context, kernel, &buffers, [x, y, 1])?;
        let mut adjoint = match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => {
                tiles.product(context, true, teams, &weighted)?
            }
            Self::Sparse { columns, .. } => columns.product(context, teams, &weighted)?,
        };
        dispatches.append(&mut adjoint.dispatches);
        Ok(Product { dispatches, ..adjoint })
    }
}
