//! Jobs in the units that the shaders work in, where every figure is near 1.

use super::increment::{Increment, narrow};
use super::layout::{self, Coordinate, Motion, State};
use super::resident::Resident;
use super::slots::Slots;
use crate::backend::{Job, Method};
use crate::penalty::Term;
use crate::penalty::power::raise;

/// A unit is at least this share of the largest coefficient or gradient, which is below what f64
/// resolves and keeps every ratio within the range of f32.
const LEAST_UNIT: f64 = 1e-18;

/// A job as the shaders see it.
pub(super) struct Scaled<'a> {
    pub increments: Vec<Increment<'a>>,
    /// The part of `L` that is folded into the metric, so that the shaders' own `L` is near 1.
    pub base: f64,
    pub state: State,
}

/// The arrays of a batch, job after job.
#[derive(Default)]
pub(super) struct Arrays {
    pub coordinates: Vec<Coordinate>,
    pub motions: Vec<Motion>,
    pub stages: Vec<layout::Stage>,
}

/// The deviation that sets a coefficient's unit. It is the column's own, unless the power term would
/// then be too stiff for the range of f32.
fn working_deviation(term: &Term, deviation: f64, scale: f64) -> f64 {
    const LEAST_SHARE: f64 = 1e-6;
    // At this deviation, a coefficient that explains the target pays as much in the power term.
    let balanced = scale.sqrt() * raise(term.eta / scale, term.power.recip());
    if deviation > 0.0 { deviation.max(LEAST_SHARE * balanced) } else { 1.0 }
}

fn unscaled<'a>(job: &Job<'a>, k: usize) -> Increment<'a> {
    let term = job.term(k);
    let deviation = working_deviation(&term, job.model.design.deviation[k], job.scale);
    Increment {
        term,
        anchor: job.model.anchor.get(k),
        gradient: job.model.gradient[k],
        unit: deviation.recip(),
        gradient_unit: 2.0 * deviation,
    }
}

/// How far a step of its own, or its velocity, would take a coefficient, in its unit.
fn pending_move((increment, velocity): (&Increment, &f64)) -> f64 {
    let Increment { term, anchor, gradient, unit, gradient_unit } = *increment;
    let step = unit / gradient_unit;
    let moved = (term.prox(anchor - step * gradient, step) - anchor).abs().max(velocity.abs());
    moved.max(LEAST_UNIT * anchor.abs().max(step * gradient.abs())) / unit
}

impl Arrays {
    /// The carried velocities, laid out as the first product takes them.
    pub fn vectors(&self, features: usize, slots: &Slots) -> Vec<f32> {
        let mut vectors = vec![0.0; features.next_multiple_of(4) * slots.len()];
        for (place, (coordinate, motion)) in self.coordinates.iter().zip(&self.motions).enumerate()
        {
            vectors[slots.place(place % features, place / features)] =
                coordinate.to_matrix * motion.velocity;
        }
        vectors
    }

    /// Appends the schedule of a job that has done so many iterations, and says where it starts.
    fn push_stages(&mut self, method: Method, done: usize, budget: usize) -> u32 {
        let first = self.stages.len() as u32;
        for iteration in 0..=if method.has_momentum() { 0 } else { budget } {
            let [step, relaxation, error] = match method {
                Method::ForwardBackward(schedule) => schedule.at(done + iteration),
                Method::Fista => [1.0, 1.0, 0.0],
            };
            let (step, relaxation) = (step as f32, relaxation as f32);
            self.stages.push(layout::Stage { step, relaxation, error: narrow(error.min(1e10)) });
        }
        first
    }

    /// Appends a job, in units where `G` has a diagonal of 1 and the largest pending move is 1.
    pub fn push<'a>(
        &mut self,
        method: Method,
        resident: &Resident,
        job: &Job<'a>,
        slot: usize,
        budget: usize,
    ) -> Scaled<'a> {
        let deviations = &job.model.design.deviation;
        let lipschitz = method.lipschitz(job);
        let base = if method.has_momentum() { 1.0 } else { lipschitz };
        let mut increments: Vec<_> = resident.features.iter().map(|&k| unscaled(job, k)).collect();
        let velocity = &job.state.momentum.velocity;
        let velocities: Vec<f64> = resident.features.iter().map(|&k| velocity.get(k)).collect();
        let size = increments.iter().zip(&velocities).map(pending_move).fold(0.0, f64::max);
        let size = if size > 0.0 { size } else { 1.0 };

        for (place, (&k, increment)) in resident.features.iter().zip(&mut increments).enumerate() {
            // The column's deviation in the units of the increment, which is nearly always 1.
            let share = deviations[k] * increment.unit;
            (increment.unit, increment.gradient_unit) =
                (size * increment.unit, size * increment.gradient_unit);
            let metric = base * method.metric(job, k) * (increment.unit / size).powi(2);
            self.coordinates.push(Coordinate {
                penalty: increment.penalty(method.error_weight(job, k), job.penalty.scale(k)),
                metric: if deviations[k] > 0.0 { narrow(metric).max(1e-6) } else { 1.0 },
                to_matrix: narrow(share * resident.to_matrix(place, deviations[k])),
                ..Coordinate::default()
            });
            self.motions
                .push(Motion { value: 0.0, velocity: narrow(velocities[place] / increment.unit) });
        }
        let first_stage = self.push_stages(method, job.state.iterations, budget);
        let state = State {
            lipschitz: (lipschitz / base) as f32,
            steps: job.state.momentum.steps as f32,
            curvature: 0.0,
            iteration: 0,
            budget: budget as u32,
            first_stage,
            slot: slot as u32,
        };
        Scaled { increments, base, state }
    }
}
