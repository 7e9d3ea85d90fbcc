//! What a back end is given, and what it hands back.

use super::diagnostics::Diagnostics;
use crate::design::Design;
use crate::error::{GpuError, Result};
use crate::matrix::Point;
use crate::penalty::Term;
use crate::problem::ScaledPenalty;

/// The most jobs in a GPU's batch.
pub(crate) const MOST_SLOTS: usize = 64;

/// A check costs a pass over the data and, on a GPU, a read-back. No round has fewer iterations.
pub(crate) const SHORTEST_ROUND: usize = 32;

/// `q(anchor + d) = value + gradient·d + dᵀ·G·d`, where `G = AᵀWA` comes from the design's centred
/// columns and row weights. For the squared error it is the loss itself.
#[derive(Clone, Copy)]
pub(crate) struct QuadraticModel<'a> {
    pub design: &'a Design<'a>,
    /// The last checked iterate.
    pub anchor: &'a Point,
    pub value: f64,
    pub gradient: &'a [f64],
    /// The loss with no features, which sets the units.
    pub null_loss: f64,
}

/// One round of one fit: minimise `q + λ·g`.
pub(crate) struct Job<'a> {
    /// Jobs of one path differ only in `λ`. They come one after the other, by falling `λ`.
    pub path: usize,
    pub model: QuadraticModel<'a>,
    pub penalty: &'a ScaledPenalty<'a>,
    pub lambda: f64,
    /// The error at the anchor, as a share of `scale`.
    pub error: f64,
    pub scale: f64,
    pub state: &'a JobState,
}

/// What a fit keeps from round to round.
#[derive(Default)]
pub(crate) struct JobState {
    /// The error to aim for.
    pub tol: f64,
    pub rounds: usize,
    pub iterations: usize,
    /// Before the cap.
    pub iterations_left: usize,
    /// The iterations that a gradient method should take before the next check.
    pub round_length: usize,
    pub momentum: Momentum,
}

/// What a gradient method needs to go on where it stopped.
#[derive(Clone, Debug, Default)]
pub(crate) struct Momentum {
    /// The last move.
    pub velocity: Point,
    /// Steps since the last restart.
    pub steps: f64,
    /// `L`, or 0 before the first round.
    pub lipschitz: f64,
}

/// Where a job got to.
pub(crate) struct Iterate {
    pub point: Point,
    pub iterations: usize,
    pub momentum: Momentum,
}

/// The size of a path that may start more jobs.
#[derive(Clone, Copy)]
pub(crate) struct PathSize<'a> {
    pub design: &'a Design<'a>,
    /// Of its last iterate.
    pub nonzeros: usize,
    /// The paths that are solved together, and those of them that have this design.
    pub paths: usize,
    pub sharing: usize,
}

pub(crate) trait Backend: Send {
    /// How many values of `λ` a path should have in progress.
    fn window(&self, path: PathSize) -> usize;

    /// Advances the first jobs, in a time that leaves room to cancel. Any others wait for a later round.
    fn advance(&mut self, jobs: &[Job]) -> Result<Vec<Iterate>, GpuError>;

    /// Forgets what was kept for the last paths.
    fn start_over(&mut self);

    /// What the device has done so far.
    fn diagnostics(&self) -> Diagnostics {
        Diagnostics::default()
    }
}

impl<'a> Job<'a> {
    /// A feature's penalty, times `λ`.
    #[inline]
    pub fn term(&self, feature: usize) -> Term<'a> {
        self.penalty.terms[feature].times(self.lambda)
    }

    /// The iterations to take on a working set. One that lacks features is not worth solving well.
    pub fn round_length(&self, is_complete: bool) -> usize {
        if is_complete { self.state.round_length } else { SHORTEST_ROUND }
    }
}
