//! Some subproblems on the device, in the buffers that `shaders/batch.wgsl` describes.

use rayon::prelude::*;
use wgpu::Buffer;

use super::frame::narrow;
use super::groups::{GroupBuffers, GroupTable};
use super::increment::finite;
use super::layout::{Stage, State, States};
use super::queue::Queue;
use super::resident::Resident;
use super::scaling::{Scaled, products};
use super::subproblem::{Iteration, Subproblem};
use crate::error::{GpuError, Result};
use crate::quadratic::{Iterate, Method};

/// The coefficients that are worth waking a thread for.
const PER_TASK: usize = 1 << 12;

/// A subproblem, and its place as in the shaders' `State`.
type Member<'a> = (&'a Subproblem<'a>, usize);

pub(super) struct Batch<'a> {
    pub iteration: Iteration,
    jobs: Vec<Scaled<'a>>,
    /// The number of coefficients in all jobs together.
    coefficients: usize,
    pub coordinates: Buffer,
    pub motions: Buffer,
    pub states: Buffer,
    pub results: Buffer,
    /// The schedule of forward-backward.
    pub stages: Option<Buffer>,
    pub groups: Option<GroupBuffers>,
}

/// What a subproblem takes in the largest buffer of a batch, at most.
pub(super) fn bytes_of(problem: &Subproblem) -> usize {
    let is_scheduled = problem.iteration == Iteration::ForwardBackward;
    let stages = if is_scheduled { size_of::<Stage>() * (problem.budget + 1) } else { 0 };
    let coordinates = problem.iteration.costs().coordinate_bytes * problem.features.len();
    coordinates.max(stages).max(size_of::<States>())
}

impl<'a> Batch<'a> {
    /// The members all have the same iteration. They multiply the `resident` matrix.
    pub fn new(
        queue: &Queue,
        method: Method,
        resident: &Resident,
        members: &[Member<'a>],
    ) -> Result<Self> {
        let iteration = members[0].0.iteration;
        let costs = iteration.costs();
        let coefficients: usize = members.iter().map(|member| member.0.features.len()).sum();
        let mut words = vec![0_u32; coefficients * costs.coordinate_bytes / 4];
        let mut rest = words.as_mut_slice();
        let own_words = |member: &Member| {
            let length = member.0.features.len() * costs.coordinate_bytes / 4;
            rest.split_off_mut(..length).expect("they were counted")
        };
        let outputs: Vec<&mut [u32]> = members.iter().map(own_words).collect();
        let scale = |(member, out): (&Member<'a>, &mut [u32])| {
            let scaled = Scaled::new(method, member.0);
            scaled.write(method, resident, out);
            scaled
        };
        let per_task = PER_TASK * members.len() / coefficients + 1;
        let mut jobs: Vec<Scaled> =
            members.par_iter().zip(outputs).with_min_len(per_task).map(scale).collect();

        let (mut first, mut stages) = (0, Vec::new());
        let mut groups = GroupTable::default();
        for (number, (job, member)) in jobs.iter_mut().zip(members).enumerate() {
            groups.append(number, std::mem::take(&mut job.groups));
            let first_stage = stages.len() as u32;
            let (columns, place) = (resident.features.len() as u32 + 1, member.1 as u32);
            job.state = State { first, columns, place, first_stage, ..job.state };
            first += job.state.features;
            stages.extend(schedule(method, member.0));
        }
        let states: Vec<States> =
            jobs.iter().map(|job| States { now: job.state, next: job.state }).collect();
        Ok(Self {
            iteration,
            jobs,
            coefficients,
            coordinates: queue.upload("the coefficients", &words)?,
            motions: queue.zeros("the coefficients", coefficients * costs.motion_bytes)?,
            states: queue.upload("the jobs", &states)?,
            results: queue.zeros("the coefficients", 4 * coefficients)?,
            groups: groups.upload(queue)?,
            stages: (!stages.is_empty())
                .then(|| queue.upload("the schedule", &stages))
                .transpose()?,
        })
    }

    /// The features of each job.
    pub fn sizes(&self) -> impl ExactSizeIterator<Item = usize> {
        self.jobs.iter().map(|job| job.problem.features.len())
    }

    /// The number of outputs in each job.
    pub fn outputs(&self) -> usize {
        self.jobs[0].problem.job.model.outputs
    }

    pub fn most_features(&self) -> usize {
        self.sizes().max().unwrap_or(0)
    }

    pub fn longest_budget(&self) -> usize {
        self.jobs.iter().map(|job| job.problem.budget).max().unwrap_or(0)
    }

    /// The states that were read back after a given number of iterations, if the shaders counted them all.
    pub fn checked_states(&self, words: &[u32], submitted: usize) -> Result<Vec<State>> {
        let states = bytemuck::cast_slice::<_, States>(words).iter().map(|both| both.next);
        let checked = |(state, job): (State, &Scaled)| {
            let completed = products(&state);
            let is_sound = match state.is_done {
                0 => completed == submitted && submitted < job.problem.budget,
                _ => completed <= submitted,
            };
            let dropped =
                GpuError::WorkDropped { submitted: submitted as u32, completed: completed as u32 };
            if is_sound {
                Ok(State { features: job.state.features, ..state })
            } else {
                Err(dropped.into())
            }
        };
        states.zip(&self.jobs).map(checked).collect()
    }

    /// Where each job got to, from its last state and the results that were read back.
    pub fn finish(&self, queue: &Queue, states: &[State], results: &[u32]) -> Result<Vec<Iterate>> {
        queue.counts().iterations += states.iter().map(products).max().unwrap_or(0) as u64;
        let increments = finite(results)?;
        let iterate = |(job, state): (&Scaled, &State)| {
            job.iterate(
                state,
                &increments[job.state.first as usize..][..job.state.features as usize],
            )
        };
        let per_task = PER_TASK * self.jobs.len() / self.coefficients + 1;
        self.jobs.par_iter().zip(states).with_min_len(per_task).map(iterate).collect()
    }
}

/// A stage for each update, if the method has a schedule.
fn schedule(method: Method, problem: &Subproblem) -> Vec<Stage> {
    let Method::ForwardBackward(schedule) = method else { return Vec::new() };
    let stage = |iteration: usize| {
        let [step, relaxation, error] = schedule.at(problem.job.state.iterations + iteration);
        Stage { step: step as f32, relaxation: relaxation as f32, error: narrow(error.min(1e10)) }
    };
    (0..=problem.budget).map(stage).collect()
}
