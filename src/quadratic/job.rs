//! What a back end is given, and what it hands back.

use std::sync::Arc;

use super::diagnostics::Usage;
use super::draft::{Drafting, Drafts};
use super::trend::{Blend, Trend};
use crate::design::{Coupled, Coupling, Curvature, Design};
use crate::error::{CancelCheck, Result};
use crate::loss::RoughCopy;
use crate::matrix::Point;
use crate::penalty::Term;
use crate::problem::{Path, ScaledPenalty};

/// The fewest iterations in a round of a set length, since the check after it costs a pass over the data.
pub(crate) const SHORTEST_ROUND: usize = 32;

/// `q(anchor + d) = value + gradient·d + dᵀ·G·d`. For squares it is the loss itself, and `G = AᵀWA` comes from the
/// design's centred columns and row weights. Coefficient `c·p + k` is that of feature `k` in output `c`.
#[derive(Clone, Copy)]
pub(crate) struct QuadraticModel<'a> {
    /// With a column for each feature.
    pub design: &'a Design<'a>,
    pub outputs: usize,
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
    /// The last fits of its path. Only the first round of a fit of squares has any.
    pub trend: Trend<Evaluated<'a>>,
    /// For a loss other than squares, whose model holds only near its anchor.
    pub newton: Option<NewtonStep<'a>>,
    pub state: &'a JobState,
}

/// Coefficients, with the gradient of the loss there.
#[derive(Clone, Copy)]
pub(crate) struct Evaluated<'a> {
    pub point: &'a Point,
    pub gradient: &'a [f64],
}

/// What the model of a deviance has beyond that of squares.
#[derive(Clone, Copy)]
pub(crate) struct NewtonStep<'a> {
    /// It takes the place of the design's row weights in `G`.
    pub curvature: &'a Arc<Curvature>,
    pub coupling: &'a dyn Coupling,
    /// One for each output, or none. The intercepts are those of the centred columns.
    pub intercept_gradient: &'a [f64],
    /// The fit's latest coefficients. The anchor is a guess from them, which may have passed a kink or a bound.
    pub latest: &'a Point,
    /// The share of its error that the step should leave.
    pub share: f64,
    /// The steps that the fit has taken, and the share of the last one's aim that it missed, in digits.
    pub taken: usize,
    pub shortfall: f64,
}

/// What a fit keeps from round to round.
#[derive(Default)]
pub(crate) struct JobState {
    /// The error to aim for.
    pub tol: f64,
    /// The checks that it has had.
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
#[derive(Default)]
pub(crate) struct Iterate {
    pub point: Point,
    pub iterations: usize,
    pub momentum: Momentum,
    /// How far a Newton step moves each intercept.
    pub intercept_changes: Vec<f64>,
    /// Whether a Newton step took the exact Hessian of its own fit.
    pub had_own_hessian: bool,
}

/// The size of a path that may start more jobs.
#[derive(Clone, Copy)]
pub(crate) struct PathSize<'a> {
    pub design: &'a Design<'a>,
    pub outputs: usize,
    /// The nonzeros of its last iterate, for each output.
    pub nonzeros: usize,
    /// Whether a fit needs several quadratic models.
    pub takes_newton_steps: bool,
    /// Whether its values of `λ` are so far apart that each fit waits for the last.
    pub is_coarse: bool,
    /// Whether its checks read a rough copy of the matrix.
    pub has_rough_gradients: bool,
    /// The paths that are solved together, and those of them that have this design.
    pub paths: usize,
    pub sharing: usize,
}

/// A device. It sees each path by its number from the first job to the last, so it may keep what it likes of one.
pub(crate) trait Backend: Send + Sync {
    /// How many paths like this one are best solved together.
    fn paths_together(&self, path: PathSize) -> usize;

    /// The rule for how many values of `λ` a path should have in progress.
    fn window(&self) -> fn(PathSize) -> usize;

    /// Follows the first paths by itself, at least one. A path that it cannot follow has no drafts.
    fn draft(&mut self, drafting: Drafting, _: CancelCheck) -> Result<Vec<Drafts>> {
        Ok(drafting.paths.iter().map(|_| Vec::new()).collect())
    }

    /// The dense rows of some paths on the device, if it has room for them. Nobody has audited its products.
    fn rough_copy(&mut self, _: &[Path], _: CancelCheck) -> Result<Option<RoughCopy>> {
        Ok(None)
    }

    /// Advances the first jobs. Any others wait for a later round. If that can take more than about a
    /// second, it calls `check_cancelled` on the way.
    fn advance(&mut self, jobs: &[Job], check_cancelled: CancelCheck) -> Result<Vec<Iterate>>;

    fn forget_matrix(&mut self) {}

    /// What the device has done so far.
    fn usage(&self) -> Usage {
        Usage::default()
    }
}

impl NewtonStep<'_> {
    /// A fit that has taken this many steps is unlike its neighbours, or needs a better Hessian.
    pub const MANY: usize = 10;

    pub fn is_slow(&self) -> bool {
        self.taken >= Self::MANY
    }
}

impl QuadraticModel<'_> {
    /// The feature of a coefficient.
    #[inline]
    pub fn feature(&self, coefficient: usize) -> usize {
        if self.outputs == 1 { coefficient } else { coefficient % self.design.columns() }
    }

    /// The standard deviation of a coefficient's column.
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

    pub fn coupled(&self) -> Coupled {
        self.newton.map_or(Coupled::Nothing, |step| step.coupling.coupled())
    }

    pub fn has_finite_curvature(&self) -> bool {
        self.newton
            .is_none_or(|step| (step.curvature.unit + self.model.value + self.scale).is_finite())
    }

    /// The outputs that share one Gram matrix: joint targets do, and the classes of a multinomial do not.
    pub fn repeats(&self) -> usize {
        if self.newton.is_some() { 1 } else { self.model.outputs }
    }

    /// Whether it has one Gram matrix, and a penalty on each coefficient alone.
    pub fn is_separable(&self) -> bool {
        self.repeats() == 1 && !self.has_groups()
    }

    /// The earlier fits whose blend predicts this one.
    pub fn prediction(&self) -> Option<Blend<&Evaluated<'a>>> {
        self.trend.at(self.lambda, 1)
    }

    /// The output of a coefficient, and its feature unless it is an intercept. Those are numbered after the others.
    #[inline]
    pub fn locate(&self, k: usize) -> (usize, Option<usize>) {
        match k.checked_sub(self.penalty.terms.len()) {
            Some(output) => (output, None),
            None if self.model.outputs == 1 => (0, Some(k)),
            None => (k / self.model.design.columns(), Some(self.model.feature(k))),
        }
    }

    /// A feature's penalty, times `λ`.
    #[inline]
    pub fn term(&self, feature: usize) -> Term<'a> {
        self.penalty.terms[feature].times(self.lambda)
    }
}
