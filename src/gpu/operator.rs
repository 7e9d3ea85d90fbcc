//! `G = AᵀWA` on the device, for some features and for each of some folds.
//!
//! Folds on rows share the one matrix. Each has its own weights, and its own means as one more row
//! with weight −1, since `(A − 1·mᵀ)ᵀ·W·(A − 1·mᵀ) = Aᵀ·W·A − m·mᵀ`. Folds on moments have a Gram
//! matrix each.

use wgpu::Buffer;

use super::increment::finite;
use super::kernel::{Kernel, WORKGROUP};
use super::product::Product;
use super::queue::Queue;
use super::segments::Segments;
use super::slots::{MOST_SLOTS, Slots};
use super::tiles::Tiles;
use super::work::Work;
use crate::error::Result;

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

impl Weights {
    pub fn upload(queue: &Queue, folds: &[Vec<f32>]) -> Result<Self> {
        Ok(Self {
            buffer: queue.upload("the weights", &folds.concat())?,
            padded_rows: folds[0].len(),
        })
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

    /// Places the first of the jobs with these folds, in no more than `room` slots and in job tiles
    /// no wider than `widest`.
    pub fn assign_slots(&self, folds: &[u32], widest: usize, room: usize) -> Slots {
        let widest = if matches!(self, Self::Sparse { .. }) { 4 } else { widest };
        Slots::new(folds, matches!(self, Self::Gram(_)), widest, room)
    }

    /// The bytes of the matrix that one application covers. Only dense rows are covered twice.
    pub fn bytes_read(&self, slots: &Slots) -> u64 {
        match self {
            Self::Gram(tiles) => {
                let folds: Vec<usize> = slots.live_tiles().map(|(_, fold)| fold).collect();
                tiles.bytes_each() * folds.chunk_by(usize::eq).count() as u64
            }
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

    /// `A·vectors`, or `G·vectors` if it is a Gram matrix.
    pub fn forward(&self, queue: &Queue, slots: &Slots, vectors: &Buffer) -> Result<Product> {
        match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => {
                tiles.product(queue, false, slots, vectors)
            }
            Self::Sparse { rows, .. } => rows.product(queue, slots, vectors),
        }
    }

    /// `Aᵀ·vectors`.
    pub fn adjoint(&self, queue: &Queue, slots: &Slots, vectors: &Buffer) -> Result<Product> {
        match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => tiles.product(queue, true, slots, vectors),
            Self::Sparse { columns, .. } => columns.product(queue, slots, vectors),
        }
    }

    /// The same rows with other weights.
    pub fn with_weights(&self, weights: Weights) -> Self {
        match self {
            Self::Gram(_) => unreachable!("a Gram matrix has no rows to weigh"),
            Self::Dense(tiles, _) => Self::Dense(tiles.clone(), weights),
            Self::Sparse { rows, columns, .. } => {
                Self::Sparse { rows: rows.clone(), columns: columns.clone(), weights }
            }
        }
    }

    /// `G·vectors`.
    pub fn apply(&self, queue: &Queue, slots: &Slots, vectors: &Buffer) -> Result<Product> {
        let (jobs, forward) = (slots.len(), self.forward(queue, slots, vectors)?);
        let (Self::Dense(_, weights) | Self::Sparse { weights, .. }) = self else {
            return Ok(forward);
        };
        let folds = queue.upload("the folds", &slots.folds)?;
        let weighted = queue.zeros("the residuals", 4 * weights.padded_rows * jobs)?;
        let kernel = Kernel::Weigh { segmented: forward.starts.is_some() };
        let workgroups = [(weights.padded_rows / 4 * jobs).div_ceil(WORKGROUP), 1, 1];
        let work = Work { flops: 1, bytes: 8 } * (weights.padded_rows * jobs);
        let buffers = [("folds", &folds), ("weights", &weights.buffer), ("weighted", &weighted)];
        let mut dispatches = forward.then(queue, kernel, &buffers, workgroups, (work, jobs));
        let mut adjoint = self.adjoint(queue, slots, &weighted)?;
        dispatches.append(&mut adjoint.dispatches);
        Ok(Product { dispatches, ..adjoint })
    }

    /// `G·vector` for each vector and its fold, read back. The matrix is dense, and has `columns` columns.
    pub fn products(
        &self,
        queue: &Queue,
        columns: usize,
        folds: &[u32],
        vectors: &[Vec<(usize, f32)>],
    ) -> Result<Vec<Vec<f32>>> {
        let (lines, mut products) = (columns.next_multiple_of(4), Vec::new());
        let room = MOST_SLOTS.min(queue.buffer_bytes / (4 * self.floats_per_job().max(lines)));
        while products.len() < vectors.len() {
            let slots =
                self.assign_slots(&folds[products.len()..], queue.shape.widest_tile(), room);
            let mut input = vec![0.0; lines * slots.len()];
            for (job, vector) in vectors[products.len()..][..slots.of_jobs.len()].iter().enumerate()
            {
                vector.iter().for_each(|&(line, value)| input[slots.place(line, job)] = value);
            }
            let product = self.apply(queue, &slots, &queue.upload("the vectors", &input)?)?;
            let (dispatches, results) = product.collected(queue)?;
            let [words] = queue.run_and_read(&dispatches, [&results])?;
            queue.counts().bytes_read += self.bytes_read(&slots);
            let values = finite(&words)?;
            let of_slot = |&slot: &usize| values[slot * lines..][..columns].to_vec();
            products.extend(slots.of_jobs.iter().map(of_slot));
        }
        Ok(products)
    }
}
