//! What is minimised: a loss on a design plus `λ` times a penalty. Here are the proof that a point
//! is near the minimum, `λ_max`, and the test that there is a minimum.

mod basis;
mod certificate;
mod factor;
mod lambda_max;
mod objective;
mod scaled_penalty;
mod sparse_basis;
mod tail;
mod unbounded;

pub(crate) use basis::Basis;
pub(crate) use certificate::{
    Candidate, Certificate, Coordinate, INWARDS, LossBound, active_coordinates, cost_of_f32,
    estimate_error, for_each_movement, kkt_residual,
};
pub(crate) use objective::{Objective, Problem};
pub(crate) use scaled_penalty::ScaledPenalty;
pub(crate) use tail::Tail;
