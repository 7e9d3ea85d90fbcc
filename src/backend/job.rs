//! What a back end is given, and what it hands back.

use super::diagnostics::Usage;
use crate::design::Design;
use crate::error::{CancelCheck, Result};
use crate::matrix::Point;
use crate::penalty::Term;
use crate::problem::ScaledPenalty;

/// A check costs a pass over the data, so a round of a set length has at least so many iterations.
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
#[derive(Clone, Copy)]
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
    /// The iterations before the next check, for a method that cannot tell when it is done.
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

pub(crate) trait Backend: Send + Sync {
    /// How many paths on so many features are best solved together.
    fn paths_together(&self, features: usize) -> usize;

    /// How many values of `λ` a path should have in progress.
    fn window(&self, path: PathSize) -> usize;

    /// Advances the first jobs. Any others wait for a later round. If that can take more than about a
    /// second, it calls `check_cancelled` on the way.
    fn advance(&mut self, jobs: &[Job], check_cancelled: CancelCheck) -> Result<Vec<Iterate>>;

    /// Forgets what was kept for the last paths and their designs.
    fn start_over(&mut self);

    /// What the device has done so far.
    fn usage(&self) -> Usage {
        Usage::default()
    }
}

impl<'a> Job<'a> {
    /// A feature's penalty, times `λ`.
    #[inline]
    pub fn term(&self, feature: usize) -> Term<'a> {
        self.penalty.terms[feature].times(self.lambda)
    }
}
