//! What one coefficient costs in each iteration that the shaders run.

use super::layout::{ConjugateCoordinate, ConjugateMotion, FistaCoordinate, FistaMotion};
use super::subproblem::Iteration;

/// For one coefficient.
pub(super) struct Costs {
    pub coordinate_bytes: usize,
    pub motion_bytes: usize,
    /// The operations of the shader's `measure` and `advance`, comparisons included and rounded up.
    /// A prox with a power term is allowed four steps of Newton's method.
    pub measure_flops: usize,
    pub advance_flops: usize,
}

impl Iteration {
    pub(super) fn costs(self) -> Costs {
        match self {
            Self::Conjugate => Costs {
                coordinate_bytes: size_of::<ConjugateCoordinate>(),
                motion_bytes: size_of::<ConjugateMotion>(),
                measure_flops: 64,
                advance_flops: 48,
            },
            Self::Fista | Self::ForwardBackward => Costs {
                coordinate_bytes: size_of::<FistaCoordinate>(),
                motion_bytes: size_of::<FistaMotion>(),
                measure_flops: 16,
                advance_flops: 400,
            },
        }
    }
}
