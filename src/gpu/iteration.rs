//! The three iterations that the shaders run, and what one coefficient costs in each.

use super::layout::{ConjugateCoordinate, ConjugateMotion, FistaCoordinate, FistaMotion};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Iteration {
    /// `conjugate.wgsl`, for penalties that are quadratic on each side of 0.
    Conjugate,
    /// `fista.wgsl`, with momentum and without it.
    Fista,
    ForwardBackward,
}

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
    pub fn costs(self) -> Costs {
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
