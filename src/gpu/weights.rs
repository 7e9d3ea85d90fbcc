//! The row weights and the means that turn the one matrix on the device into that of a fold, or of a Newton step.

use rayon::prelude::*;
use wgpu::Buffer;

use super::frame::narrow;
use super::queue::Queue;
use crate::design::Coupled;
use crate::error::Result;
use crate::quadratic::Job;

/// The blocks of four values that one task converts of each vector.
const BLOCKS_PER_TASK: usize = 64;

#[derive(Clone)]
pub(super) struct Weights {
    /// As `shaders/hessian.wgsl` reads them.
    pub buffer: Buffer,
    pub padded_rows: usize,
    pub sets: usize,
    /// The neighbouring sets that one Hessian couples.
    pub classes: usize,
    /// For each set, what centres the matrix's `features`, and whether any of that is not 0.
    pub means: Buffer,
    pub features: usize,
    pub has_means: bool,
}

impl Weights {
    /// There are `means` for each set of weights, or none.
    pub fn upload(
        queue: &Queue,
        sets: &[impl AsRef<[f64]> + Sync],
        (features, means): (usize, &[Vec<f64>]),
    ) -> Result<Self> {
        let (rows, lines) = (sets[0].as_ref().len(), (features + 1).next_multiple_of(4));
        let has_means = means.iter().flatten().any(|&mean| mean != 0.0);
        let buffer = queue.zeros("the means", 4 * lines * means.len())?;
        for (set, means) in means.iter().enumerate().filter(|_| has_means) {
            queue.write(
                &buffer,
                set * lines,
                &Vec::from_iter(means.iter().copied().map(narrow)),
            )?;
        }
        Ok(Self {
            buffer: queue.upload("the weights", &interleaved(sets, rows, sets.len()))?,
            padded_rows: rows.next_multiple_of(4),
            sets: sets.len(),
            classes: 1,
            means: buffer,
            features,
            has_means,
        })
    }

    /// The Hessians of some Newton steps, with a set for each of their outputs. Of a Cox model's it takes the diagonal.
    pub fn of_steps(queue: &Queue, jobs: &[&Job], features: usize) -> Result<Self> {
        let sets = |job: &&Job| -> Vec<Vec<f64>> {
            let curvature = job.newton.expect("it is a Newton step").curvature;
            let weights = &job.model.design.rows_in_memory().expect("it has rows").weights;
            if job.coupled() != Coupled::Classes {
                return curvature.row_weights(weights).collect();
            }
            let of_class = |probabilities: &[f64]| {
                probabilities.iter().zip(weights).map(|(p, w)| p * w / curvature.unit).collect()
            };
            curvature.rows().1.chunks(weights.len()).map(of_class).collect()
        };
        let sets: Vec<Vec<f64>> = jobs.par_iter().flat_map_iter(sets).collect();
        Ok(Self { classes: jobs[0].model.outputs, ..Self::upload(queue, &sets, (features, &[]))? })
    }
}

/// Vectors of some `length` in f32, as a product reads them: block `b` of vector `v` is number `b·slots + v`.
pub(super) fn interleaved(
    vectors: &[impl AsRef<[f64]> + Sync],
    length: usize,
    slots: usize,
) -> Vec<[f32; 4]> {
    let mut all = vec![[0.0; 4]; length.div_ceil(4) * slots];
    all.par_chunks_mut(BLOCKS_PER_TASK * slots).enumerate().for_each(|(task, blocks)| {
        for (slot, vector) in vectors.iter().enumerate() {
            let values = vector.as_ref()[4 * BLOCKS_PER_TASK * task..].chunks(4);
            for (block, values) in blocks[slot..].iter_mut().step_by(slots).zip(values) {
                block.iter_mut().zip(values).for_each(|(out, &value)| *out = narrow(value));
            }
        }
    });
    all
}
