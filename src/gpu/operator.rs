//! `G = AᵀWA` on the device, for some features and for each of some folds.
//!
//! Folds on rows share the one matrix, whose last column is all ones. Each has its own weights and its own means.
//! Folds on moments have a Gram matrix each.

use rayon::prelude::*;
use wgpu::Buffer;

use super::increment::finite;
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{Centring, Weighing};
use super::product::Product;
use super::queue::Queue;
use super::segments::Segments;
use super::slots::{MOST_SLOTS, Slots};
use super::tiles::Tiles;
use super::weights::{Weights, interleaved};
use super::work::Work;
use crate::error::Result;

pub(super) enum Operator {
    Gram(Tiles),
    Dense(Tiles, Weights),
    Sparse { rows: Segments, columns: Segments, weights: Weights },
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

    /// The bytes of the matrix that one job tile reads in an application.
    pub fn bytes_of_tile(&self) -> usize {
        self.bytes_read(&Slots::new(&[0], false, 1, 1)) as usize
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

    pub fn weights(&self) -> Option<&Weights> {
        match self {
            Self::Gram(_) => None,
            Self::Dense(_, weights) | Self::Sparse { weights, .. } => Some(weights),
        }
    }

    /// `G·vectors`.
    pub fn apply(&self, queue: &Queue, slots: &Slots, vectors: &Buffer) -> Result<Product> {
        let mut forward = self.forward(queue, slots, vectors)?;
        let Some(weights) = self.weights() else { return Ok(forward) };
        let folds = queue.upload("the folds", &slots.folds)?;
        if weights.has_means {
            let sizes = Centring { slots: slots.len() as u32, ones: weights.features as u32 };
            let buffers = [
                ("centring", &queue.uniform(sizes)),
                ("folds", &folds),
                ("means", &weights.means),
                ("vectors", vectors),
            ];
            let work = Work { flops: 2, bytes: 8 } * (weights.features * slots.len());
            let centre = queue.dispatch(Kernel::Centre, &buffers, [slots.len(), 1, 1], work);
            forward.dispatches.insert(0, centre);
        }
        self.weighted_adjoint(queue, (slots, &folds), forward)
    }

    /// `Aᵀ·W` times a value for each row, with the weights of each slot's fold.
    pub fn weighted_adjoint(
        &self,
        queue: &Queue,
        (slots, folds): (&Slots, &Buffer),
        values: Product,
    ) -> Result<Product> {
        let &Weights { ref buffer, padded_rows, sets, classes, .. } =
            self.weights().expect("only rows have an adjoint");
        let jobs = slots.len();
        let weighted = queue.zeros("the residuals", 4 * padded_rows * jobs)?;
        let kernel = Kernel::Weigh { segmented: values.starts.is_some() };
        let workgroups = [(padded_rows / 4 * (jobs / classes)).div_ceil(WORKGROUP), 1, 1];
        let work = weighing_work(classes) * (padded_rows * jobs);
        let sizes = queue.uniform(Weighing { sets: sets as u32, classes: classes as u32 });
        let buffers =
            [("weighing", &sizes), ("folds", folds), ("weights", buffer), ("weighted", &weighted)];
        let mut dispatches = values.then(queue, kernel, &buffers, workgroups, (work, jobs));
        let mut adjoint = self.adjoint(queue, slots, &weighted)?;
        dispatches.append(&mut adjoint.dispatches);
        Ok(Product { dispatches, ..adjoint })
    }

    /// Takes some vectors of `rows` values through `multiply`, as many at a time as fit, and reads the results back.
    /// It gets their slots, and may give several products of them. The result has the products of each vector.
    pub fn read_products(
        &self,
        queue: &Queue,
        vectors: &[&[f64]],
        multiply: impl Fn(&Slots, &Buffer) -> Result<Vec<Product>>,
    ) -> Result<Vec<Vec<Vec<f32>>>> {
        let (rows, mut all) = (vectors[0].len(), Vec::with_capacity(vectors.len()));
        let room = MOST_SLOTS.min(queue.buffer_bytes / (4 * self.floats_per_job()));
        while all.len() < vectors.len() {
            let left = &vectors[all.len()..];
            let slots = self.assign_slots(&vec![0; left.len()], queue.shape.widest_tile(), room);
            let input = interleaved(&left[..slots.of_jobs.len()], rows, slots.len());
            let mut own = vec![Vec::new(); slots.of_jobs.len()];
            for product in multiply(&slots, &queue.upload("the vectors", &input)?)? {
                let Product { dispatches, partials, .. } = product.collected(queue)?;
                let [words] = queue.run_and_read(&dispatches, [&partials])?;
                let blocks = finite(&words)?.as_chunks::<4>().0;
                own.par_iter_mut().enumerate().for_each(|(slot, own)| {
                    own.push(
                        Vec::from_iter(blocks[slot..].iter().step_by(slots.len()).copied())
                            .into_flattened(),
                    )
                });
            }
            all.extend(own);
        }
        Ok(all)
    }
}

/// For one linear predictor, besides adding up its partial sums once. Classes read everything twice.
pub(super) fn weighing_work(classes: usize) -> Work {
    if classes > 1 { Work { flops: 6, bytes: 16 } } else { Work { flops: 1, bytes: 8 } }
}
