//! One round of a batch: from the checked iterates to the device, many iterations, and back.

use wgpu::Buffer;

use super::adapter::KernelShape;
use super::context::{Context, Dispatch, Result};
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{self, Motion, States};
use super::resident::Resident;
use super::scaling::{Arrays, Scaled};
use super::slots::Slots;
use crate::backend::{Iterate, Job, Method, Momentum};
use crate::error::GpuError;

/// The most workgroups that a job's sums are split among. Every update adds them up.
const MOST_CHUNKS: usize = 16;

pub(super) struct Round<'a> {
    features: &'a [usize],
    scaled: Vec<Scaled<'a>>,
    /// The dispatches of an iteration. The last is the update.
    pub iteration: Vec<Dispatch>,
    /// Whether the first iteration only multiplies the carried velocities. Otherwise an update
    /// comes before the first iteration.
    pub resumes: bool,
    pub iterations: usize,
    motions: Buffer,
    states: Buffer,
}

/// The invocations of a workgroup that sums over a job's features, and the workgroups for one job.
fn split_sums(shape: KernelShape, features: usize) -> (usize, usize) {
    let invocations = shape.measuring_invocations();
    let walk = if shape == KernelShape::Software { 256 } else { 1 };
    (invocations, features.div_ceil(4 * invocations * walk).min(MOST_CHUNKS))
}

impl<'a> Round<'a> {
    pub fn new(
        context: &Context,
        method: Method,
        resident: &'a Resident,
        jobs: &'a [Job],
        slots: &Slots,
        length: usize,
    ) -> Result<Self> {
        let features = resident.features.len();
        let resumes =
            method.has_momentum() && jobs.iter().any(|job| job.state.momentum.steps > 0.0);
        let iterations =
            length.min(jobs.iter().map(|job| job.state.iterations_left).max().unwrap_or(0));
        let mut arrays = Arrays::default();
        let budget = |job: &Job| iterations.min(job.state.iterations_left) - usize::from(resumes);
        let scale = |(job, &slot)| arrays.push(method, resident, job, slot, budget(job));
        let scaled: Vec<Scaled> = jobs.iter().zip(&slots.of_jobs).map(scale).collect();

        let (invocations, chunks) = split_sums(context.shape, features);
        let states: Vec<States> =
            scaled.iter().map(|job| States { now: job.state, next: job.state }).collect();

        let batch = context.uniform(layout::Batch {
            slots: slots.len() as u32,
            features: features as u32,
            chunks: chunks as u32,
        });
        let vectors = context.upload("the steps", &arrays.vectors(features, slots))?;
        let coordinates = context.upload("the coefficients", &arrays.coordinates)?;
        let motions = context.upload("the coefficients", &arrays.motions)?;
        let states = context.upload("the jobs", &states)?;
        let stages = context.upload("the schedule", &arrays.stages)?;
        let step_products = context.zeros("the steps", 4 * features * jobs.len())?;
        let sums = context.zeros("the sums", 16 * chunks * jobs.len())?;
        let shared = [
            ("batch", &batch),
            ("coordinates", &coordinates),
            ("motions", &motions),
            ("step_products", &step_products),
            ("sums", &sums),
            ("states", &states),
        ];

        let product = resident.operator.apply(context, slots, &vectors)?;
        let measure = Kernel::Measure { segmented: product.starts.is_some(), invocations };
        let mut iteration = product.then(context, measure, &shared, [chunks, jobs.len(), 1])?;
        let buffers = [&shared[..], &[("stages", &stages), ("vectors", &vectors)]].concat();
        let update = Kernel::Update { momentum: method.has_momentum() };
        let workgroups = [features.div_ceil(WORKGROUP), jobs.len(), 1];
        iteration.push(context.dispatch(update, &buffers, workgroups)?);
        Ok(Self {
            features: &resident.features,
            scaled,
            iteration,
            resumes,
            iterations,
            motions,
            states,
        })
    }

    /// Reads the increments back, and checks that the shaders counted every iteration.
    pub fn finish(self, context: &Context) -> Result<Vec<Iterate>> {
        let [motions, states] = context.read([&self.motions, &self.states])?;
        let motions: &[Motion] = bytemuck::cast_slice(&motions);
        let advance = |((job, motions), States { next, .. }): ((&Scaled, &[Motion]), &States)| {
            let submitted = self.iterations as u32;
            // The update that opens a round that does not resume is no iteration.
            let completed = next.iteration.saturating_sub(if self.resumes { 0 } else { 1 });
            if completed != submitted {
                return Err(GpuError::WorkDropped { submitted, completed });
            }
            let velocities = motions.iter().map(|motion| motion.velocity);
            if !velocities.chain([next.lipschitz, next.curvature]).all(f32::is_finite) {
                return Err(GpuError::NonFinite);
            }
            let entries = self.features.iter().zip(&job.increments).zip(motions);
            let point = entries
                .clone()
                .map(|((&k, increment), motion)| Ok((k, increment.value(motion.value)?)))
                .collect::<Result<_>>()?;
            let velocity = entries
                .map(|((&k, increment), motion)| (k, increment.unit * f64::from(motion.velocity)))
                .collect();
            let momentum = Momentum {
                velocity,
                steps: next.steps.into(),
                lipschitz: job.base * f64::from(next.lipschitz),
            };
            Ok(Iterate {
                point,
                iterations: job.state.budget as usize + usize::from(self.resumes),
                momentum,
            })
        };
        let jobs = self.scaled.iter().zip(motions.chunks(self.features.len()));
        jobs.zip(bytemuck::cast_slice(&states)).map(advance).collect()
    }
}
