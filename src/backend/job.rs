//! What a back end is given, and what it hands back.

use super::diagnostics::Usage;
use super::trend::Line;
use crate::design::{Design, LinkRows};
use crate::error::{CancelCheck, Result};
use crate::matrix::Point;
use crate::penalty::Term;
use crate::problem::ScaledPenalty;

/// A check costs a pass over the data, so a round of a set length has at least so many iterations.
pub(crate) const SHORTEST_ROUND: usize = 32;

/// `q(anchor + d) = value + gradient·d + dᵀ·G·d`, where `G = AᵀWA` comes from the design's centred
/// columns and row weights. For the squared error it is the loss itself. Several outputs have the same
/// `G` each, and coefficient `c·p + k` is that of feature `k` in output `c`.
#[derive(Clone, Copy)]
pub(crate) struct QuadraticModel<'a> {
    /// With a column for each feature.
    pub design: &'a Design<'a>,
    pub outputs: usize,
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
    /// Of the gradient, from the last two fits of its path to this `λ`. Only a job's first round has one.
    pub trend: Option<Line<&'a [f64]>>,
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
    pub outputs: usize,
    /// Of its last iterate.
    pub nonzeros: usize,
    /// Whether a fit needs several quadratic models.
    pub takes_newton_steps: bool,
    /// Whether its checks read the matrix in 16 bits.
    pub is_screened: bool,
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

/// A back end that can also evaluate a link. It holds a copy of some columns, on which all the designs
/// of its jobs are either moments, or the same rows with other weights.
pub(crate) trait LinkBackend: Backend {
    /// `columns` are not centred. A `version` that it has seen last stands for the same values.
    fn hold(&mut self, columns: &Design, version: u64, check_cancelled: CancelCheck) -> Result<()>;

    /// One for each fit, or none if they are beyond it.
    fn changes(
        &mut self,
        increments: &Increments,
        check_cancelled: CancelCheck,
    ) -> Result<Option<Vec<Change>>>;
}

/// Moves of the coefficients of some fits, each from a base.
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct Increments<'a> {
    pub bases: &'a [&'a LinkRows],
    /// In ascending order.
    pub base_of_fit: &'a [usize],
    pub outputs: usize,
    /// By fit, then by output, then by column.
    pub values: &'a [f64],
}

/// What such a move does.
pub(crate) struct Change {
    /// How far the loss is above its tangent at the base.
    pub rise: f64,
    pub gradient: Vec<f64>,
}

impl QuadraticModel<'_> {
    /// The feature of a coefficient.
    #[inline]
    pub fn feature(&self, coefficient: usize) -> usize {
        if self.outputs == 1 { coefficient } else { coefficient % self.design.columns() }
    }

    /// That of a coefficient's column.
    #[inline]
    pub fn deviation(&self, coefficient: usize) -> f64 {
        self.design.deviation[self.feature(coefficient)]
    }

    #[inline]
    pub fn variance(&self, coefficient: usize) -> f64 {
        self.design.features.variance[self.feature(coefficient)]
    }
}

impl<'a> Job<'a> {
    /// Whether any coefficients share a norm.
    pub fn has_groups(&self) -> bool {
        self.lambda > 0.0 && !self.penalty.norms.is_empty()
    }

    /// Whether it has one output, and a penalty on each coefficient alone.
    pub fn is_separable(&self) -> bool {
        self.model.outputs == 1 && !self.has_groups()
    }

    /// A feature's penalty, times `λ`.
    #[inline]
    pub fn term(&self, feature: usize) -> Term<'a> {
        self.penalty.terms[feature].times(self.lambda)
    }
}
