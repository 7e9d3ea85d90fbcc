//! What the coordinate solver asks of its steps.

use super::subproblem::Subproblem;

/// The two kinds of step that a solve alternates.
pub(super) trait Steps {
    /// `accuracy` is the factor by which the residual of Newton's equations has to fall.
    fn newton(&mut self, at: &mut Subproblem, accuracy: f64) -> Outcome;

    /// Moves every coefficient, or only those that Newton's steps leave out.
    fn sweep(&mut self, at: &mut Subproblem, gradients: &[f64], is_whole: bool) -> Sweep;

    /// The products that conjugate gradients have taken so far.
    fn products(&self) -> usize;
}

/// How a Newton step ended.
#[derive(PartialEq)]
pub(super) enum Outcome {
    /// There was nothing to move.
    Nothing,
    Taken,
    /// Some coefficients stopped at a kink or a bound, so the others can do better.
    Blocked,
}

pub(super) struct Sweep {
    /// A lower bound on how much the objective fell.
    pub gain: f64,
    /// Coefficients that moved to another piece of their penalty.
    pub changes: usize,
}
