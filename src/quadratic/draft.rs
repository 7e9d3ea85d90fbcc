//! Paths that a device follows by itself, in f32.

use crate::matrix::Point;
use crate::problem::Path;

/// A fit as the device left it. The host has proved none of it.
#[derive(Default)]
pub(crate) struct Draft {
    pub loss: f64,
    pub gap: f64,
    /// The score of the held-out rows, if the device's gap may end the fit and f32 can tell that score.
    pub held_out: Option<f64>,
    pub nonzeros: usize,
    pub iterations: usize,
    /// Whether the host takes it as it is, solves it again all the same, and wants its coefficients.
    pub is_accepted: bool,
    pub is_spot_check: bool,
    pub is_wanted: bool,
    /// Whether its path has gone far enough.
    pub is_last: bool,
    /// With any intercepts of the centred columns. Both are empty unless it is wanted.
    pub point: Point,
    pub intercepts: Vec<f64>,
}

/// Of one path. There is none at a `λ` that the device did not reach.
pub(crate) type Drafts = Vec<Option<Draft>>;

/// What a device is asked to follow.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct Drafting<'a> {
    pub paths: &'a [Path<'a>],
    /// The call's tolerance as a share of a null loss, and its cap on the iterations of a fit.
    pub tol: &'a dyn Fn(f64) -> f64,
    pub max_iter: usize,
    /// Says which drafts of some paths are accepted, and which are wanted.
    pub review: &'a dyn Fn(&[Path], &mut [Drafts]),
}
