//! One round of a batch: from the checked iterates to the device, many iterations, and back.

use wgpu::Buffer;

use super::KernelShape;
use super::context::{Context, Dispatch, Result};
use super::increment::{Increment, narrow};
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{self, Coordinate, Motion, State, States};
use super::resident::Resident;
use super::teams::Teams;
use crate::backend::{Advance, Carry, Job, Method};
use crate::error::GpuError;
use crate::penalty::Term;
use crate::penalty::power::raise;

/// A unit is at least this share of the largest coefficient or gradient, which is below what f64
/// resolves and keeps every ratio within the range of f32.
const LEAST_UNIT: f64 = 1e-18;

/// The most workgroups that a job's sums are split among. Every update adds them up.
const MOST_CHUNKS: usize = 16;

/// A job as the shaders see it.
struct Scaled<'a> {
    increments: Vec<Increment<'a>>,
    /// The part of `L` that is folded into the metric, so that the shaders' own `L` is near 1.
    base: f64,
    state: State,
}

pub(super) struct Round<'a> {
    features: &'a [usize],
    scaled: Vec<Scaled<'a>>,
    /// The dispatches of an iteration. The last is the update.
    pub iteration: Vec<Dispatch>,
    /// Whether the first iteration only multiplies the carried velocities. Otherwise an update
    /// comes before the first iteration.
    pub is_primed: bool,
    pub iterations: usize,
    motions: Buffer,
    states: Buffer,
}

/// The arrays of a batch, job after job.
#[derive(Default)]
struct Arrays {
    coordinates: Vec<Coordinate>,
    motions: Vec<Motion>,
    stages: Vec<layout::Stage>,
}

impl<'a> Round<'a> {
    pub fn new(
        context: &Context,
        method: Method,
        resident: &'a Resident,
        jobs: &'a [Job],
        teams: &Teams,
        pace: usize,
    ) -> Result<Self> {
        let features = resident.features.len();
        let is_primed = method.has_momentum() && jobs.iter().any(|job| job.carry.run > 0.0);
        let iterations = pace.min(jobs.iter().map(|job| job.allowance).max().unwrap_or(0));
        let mut arrays = Arrays::default();
        let budget = |job: &Job| iterations.min(job.allowance) - usize::from(is_primed);
        let scale = |(job, &seat)| arrays.push(method, resident, job, seat, budget(job));
        let scaled: Vec<Scaled> = jobs.iter().zip(&teams.seats).map(scale).collect();

        let mut vectors = vec![0.0; features.next_multiple_of(4) * teams.len()];
        for (place, (coordinate, motion)) in
            arrays.coordinates.iter().zip(&arrays.motions).enumerate()
        {
            vectors[teams.place(place % features, place / features)] =
                coordinate.gain * motion.velocity;
        }
        let lanes = if context.shape == KernelShape::Software { 8 } else { 128 };
        let chunks =
            features.div_ceil(4 * lanes * if lanes == 8 { 256 } else { 1 }).min(MOST_CHUNKS);
        let states: Vec<States> =
            scaled.iter().map(|job| States { now: job.state, next: job.state }).collect();

        let batch = context.uniform(layout::Batch {
            seats: teams.len() as u32,
            features: features as u32,
            chunks: chunks as u32,
        });
        let vectors = context.upload("the steps", &vectors)?;
        let coordinates = context.upload("the coefficients", &arrays.coordinates)?;
        let (motions, states) = (
            context.upload("the coefficients", &arrays.motions)?,
            context.upload("the jobs", &states)?,
        );
        let stages = context.upload("the schedule", &arrays.stages)?;
        let (step_images, sums) = (
            context.zeros("the steps", 4 * features * jobs.len())?,
            context.zeros("the sums", 16 * chunks * jobs.len())?,
        );
        let shared = [
            ("batch", &batch),
            ("coordinates", &coordinates),
            ("motions", &motions),
            ("step_images", &step_images),
            ("sums", &sums),
            ("states", &states),
        ];

        let product = resident.operator.apply(context, teams, &vectors)?;
        let measure = Kernel::Measure { segmented: product.starts.is_some(), lanes };
        let mut iteration = product.then(context, measure, &shared, [chunks, jobs.len(), 1])?;
        let buffers = [&shared[..], &[("stages", &stages), ("vectors", &vectors)]].concat();
        let update = Kernel::Update { momentum: method.has_momentum() };
        iteration.push(context.dispatch(
            update,
            &buffers,
            [features.div_ceil(WORKGROUP), jobs.len(), 1],
        )?);
        Ok(Self {
            features: &resident.features,
            scaled,
            iteration,
            is_primed,
            iterations,
            motions,
            states,
        })
    }

    /// Reads the increments back, and checks that the shaders counted every iteration.
    pub fn finish(self, context: &Context) -> Result<Vec<Advance>> {
        let [motions, states] = context.read([&self.motions, &self.states])?;
        let motions: &[Motion] = bytemuck::cast_slice(&motions);
        let advance = |((job, motions), States { next, .. }): ((&Scaled, &[Motion]), &States)| {
            let (submitted, completed) =
                (self.iterations as u32, next.turn.saturating_sub(u32::from(!self.is_primed)));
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
            let carry = Carry {
                velocity,
                run: next.run.into(),
                lipschitz: job.base * f64::from(next.lipschitz),
            };
            Ok(Advance {
                point,
                iterations: job.state.budget as usize + usize::from(self.is_primed),
                carry,
            })
        };
        self.scaled
            .iter()
            .zip(motions.chunks(self.features.len()))
            .zip(bytemuck::cast_slice(&states))
            .map(advance)
            .collect()
    }
}

/// The deviation that sets a coefficient's unit. It is the column's own, unless the power term would
/// then be too stiff for the range of f32.
fn working_deviation(term: &Term, deviation: f64, scale: f64) -> f64 {
    const LEAST_SHARE: f64 = 1e-6;
    // At this deviation, a coefficient that explains the target pays as much in the power term.
    let balanced = scale.sqrt() * raise(term.eta / scale, term.power.recip());
    if deviation > 0.0 { deviation.max(LEAST_SHARE * balanced) } else { 1.0 }
}

impl Arrays {
    /// Appends a job, in units where `G` has a diagonal of 1 and the largest pending move is 1.
    fn push<'a>(
        &mut self,
        method: Method,
        resident: &Resident,
        job: &Job<'a>,
        seat: usize,
        budget: usize,
    ) -> Scaled<'a> {
        let (problem, deviations) = (job.problem, &job.problem.design.deviation);
        let lipschitz = method.lipschitz(job);
        let base = if method.has_momentum() { 1.0 } else { lipschitz };
        let unscaled = |&k: &usize| {
            let term = problem.terms[k].times(job.lambda);
            let deviation = working_deviation(&term, deviations[k], job.certificate.scale);
            Increment {
                term,
                anchor: job.check.point.get(k),
                gradient: job.check.gradient[k],
                unit: deviation.recip(),
                force: 2.0 * deviation,
            }
        };
        let mut increments: Vec<Increment> = resident.features.iter().map(unscaled).collect();
        let velocities: Vec<f64> =
            resident.features.iter().map(|&k| job.carry.velocity.get(k)).collect();
        let pending =
            |(&Increment { term, anchor, gradient, unit, force }, velocity): (&Increment, &f64)| {
                let step = unit / force;
                let moved =
                    (term.prox(anchor - step * gradient, step) - anchor).abs().max(velocity.abs());
                moved.max(LEAST_UNIT * anchor.abs().max(step * gradient.abs())) / unit
            };
        let size = increments.iter().zip(&velocities).map(pending).fold(0.0, f64::max);
        let size = if size > 0.0 { size } else { 1.0 };

        for (place, (&k, increment)) in resident.features.iter().zip(&mut increments).enumerate() {
            // The column's deviation in the units of the increment, which is nearly always 1.
            let share = deviations[k] * increment.unit;
            (increment.unit, increment.force) = (size * increment.unit, size * increment.force);
            let varies = deviations[k] > 0.0;
            self.coordinates.push(Coordinate {
                penalty: increment.penalty(method.error_weight(job, k), problem.scale(k)),
                metric: if varies {
                    narrow(base * method.metric(problem, k) * (increment.unit / size).powi(2))
                        .max(1e-6)
                } else {
                    1.0
                },
                gain: narrow(share * resident.gain(place, deviations[k])),
                ..Coordinate::default()
            });
            self.motions
                .push(Motion { value: 0.0, velocity: narrow(velocities[place] / increment.unit) });
        }
        let first_stage = self.stages.len() as u32;
        for turn in 0..=if method.has_momentum() { 0 } else { budget } {
            let stage = method.stage(job.iterations + turn);
            self.stages.push(layout::Stage {
                step: stage.step as f32,
                relaxation: stage.relaxation as f32,
                error: narrow(stage.error.min(1e10)),
            });
        }
        let state = State {
            lipschitz: (lipschitz / base) as f32,
            run: job.carry.run as f32,
            curvature: 0.0,
            turn: 0,
            budget: budget as u32,
            first_stage,
            seat: seat as u32,
        };
        Scaled { increments, base, state }
    }
}
