//! A subproblem as the shaders read it.

use super::frame::narrow;
use super::groups::{GroupTable, Grouped};
use super::increment::Increment;
use super::layout::{ConjugateCoordinate, FistaCoordinate, State};
use super::resident::Resident;
use super::subproblem::{Iteration, Subproblem};
use super::units::{Quadratic, Units};
use crate::error::{GpuError, Result};
use crate::quadratic::{Iterate, Method, Momentum};

pub(super) struct Scaled<'a> {
    pub problem: &'a Subproblem<'a>,
    units: Units<'a>,
    /// The part of `L` that is folded into the metric, so that the shaders' own `L` is near 1.
    base: f64,
    /// Without the places of its arrays.
    pub state: State,
    /// Its groups, until its batch takes them, and the gradient of their norms at each coefficient, if there are any.
    pub groups: GroupTable,
    tangents: Vec<f64>,
}

impl<'a> Scaled<'a> {
    pub fn new(method: Method, problem: &'a Subproblem<'a>) -> Self {
        let (job, units) = (&problem.job, Units::of(problem));
        let (base, lipschitz) = match problem.iteration {
            Iteration::Conjugate => (1.0, 1.0),
            Iteration::Fista => (1.0, method.lipschitz(job)),
            Iteration::ForwardBackward => (method.lipschitz(job), 1.0),
        };
        let state = State {
            features: problem.features.len() as u32,
            budget: problem.budget as u32,
            aim: units.aim,
            lipschitz: lipschitz as f32,
            ..State::default()
        };
        let mut groups = GroupTable::default();
        let mut tangents =
            vec![0.0; if problem.norms.is_empty() { 0 } else { problem.features.len() }];
        for members in problem.norms.iter() {
            let member = |&place: &usize| Grouped {
                place,
                weight: problem.term(place).norm / units.of_gradient(place),
                anchor: problem.start[place] * units.frame(place).per_unit,
            };
            let own = groups.push(&members.iter().map(member).collect::<Vec<_>>());
            members
                .iter()
                .zip(own)
                .for_each(|(&place, tangent)| tangents[place] = tangent * units.of_gradient(place));
        }
        Self { problem, units, base, state, groups, tangents }
    }

    /// Writes its coordinates, which multiply the `resident` matrix.
    pub fn write(&self, method: Method, resident: &Resident, out: &mut [u32]) {
        let Subproblem { job, features, iteration, .. } = self.problem;
        let ones = resident.features.len();
        let columns = (0..features.len()).map(|index| {
            let (output, feature) = self.problem.locate(index);
            let column = |k| (resident.place_of(k), resident.unit(k, job.model.design));
            let (line, unit) = feature.map_or((ones, 1.0), column);
            let to_matrix = narrow(unit * self.units.deviations[index].1);
            (index, to_matrix, (output * (ones + 1) + line) as u32)
        });
        if *iteration == Iteration::Conjugate {
            for (out, (index, to_matrix, line)) in
                bytemuck::cast_slice_mut(out).iter_mut().zip(columns)
            {
                let Quadratic { zero, lower, upper, edge_up, edge_down, ridge } =
                    self.units.quadratic(index);
                *out = ConjugateCoordinate {
                    zero,
                    lower,
                    upper,
                    edge_up,
                    edge_down,
                    ridge,
                    to_matrix,
                    line,
                };
            }
        } else {
            for (out, (index, to_matrix, line)) in
                bytemuck::cast_slice_mut(out).iter_mut().zip(columns)
            {
                *out = FistaCoordinate { to_matrix, line, ..self.for_fista(index, method) };
            }
        }
    }

    fn for_fista(&self, index: usize, method: Method) -> FistaCoordinate {
        let Subproblem { job, features, gradient, .. } = self.problem;
        let (k, inverse) = (features[index], self.units.deviations[index].1);
        let increment = Increment {
            term: self.problem.term(index),
            frame: self.units.frame(index),
            gradient: gradient[index] + self.tangents.get(index).copied().unwrap_or(0.0),
            gradient_unit: self.units.of_gradient(index),
        };
        let (deviation, is_intercept) =
            (self.problem.deviations[index], k >= job.penalty.terms.len());
        let metric =
            if let Method::Fista = method { deviation * deviation } else { method.metric(job, k) };
        let metric = narrow(self.base * metric * inverse * inverse).max(1e-6);
        let scale = if is_intercept { 1.0 } else { job.penalty.scale(k) };
        FistaCoordinate {
            penalty: increment.penalty(method.error_weight(job, k), scale),
            metric: if deviation > 0.0 { metric } else { 1.0 },
            ..Default::default()
        }
    }

    /// Where it got to, from what the shaders left.
    pub fn iterate(&self, state: &State, increments: &[f32]) -> Result<Iterate> {
        if !state.lipschitz.is_finite() || !state.curvature.is_finite() {
            return Err(GpuError::NonFinite.into());
        }
        let mut momentum = Momentum::default();
        if self.problem.iteration != Iteration::Conjugate {
            momentum.lipschitz = self.base * f64::from(state.lipschitz);
        }
        Ok(Iterate {
            iterations: products(state).clamp(1, self.problem.budget),
            momentum,
            ..self.problem.iterate(self.units.values(increments))
        })
    }
}

/// The products with `G` that a job has taken. Its first update needs none.
pub(super) fn products(state: &State) -> usize {
    state.updates.saturating_sub(1) as usize
}
