//! A loss together with a penalty.

use std::sync::{Arc, Mutex, PoisonError};

use super::basis::Basis;
use super::scaled_penalty::ScaledPenalty;
use crate::design::Design;
use crate::loss::{Evaluation, Loss};
use crate::penalty::Term;

/// Fitted values below this share of their terms have cancelled, as those of dependent columns do.
const CANCELLED: f64 = 1e-7;

/// What all the targets and all the values of `λ` share.
pub(crate) struct Problem<'a> {
    pub loss: &'a Loss<'a>,
    pub penalty: ScaledPenalty<'a>,
    /// The last basis that was asked for, with its features. Neighbouring fits often want the same.
    basis: Mutex<Option<(Vec<usize>, Arc<Basis>)>>,
}

/// `J = F + λ·g`, for one target of a problem.
#[derive(Clone, Copy)]
pub(crate) struct Objective<'a> {
    pub problem: &'a Problem<'a>,
    pub target: usize,
    pub lambda: f64,
}

impl<'a> Problem<'a> {
    /// There is a term for each feature, which its outputs share, or one for each coefficient.
    pub fn new(loss: &'a Loss<'a>, terms: &[Term<'a>], standardized: bool) -> Self {
        let penalty = ScaledPenalty::new(&loss.design, loss.features(), terms, standardized);
        Self { loss, penalty, basis: Mutex::default() }
    }

    /// The basis of some features that are not constant, unless it would be too large.
    pub fn basis(&self, features: &[usize]) -> Option<Arc<Basis>> {
        let last = || self.basis.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, basis)) = last().as_ref().filter(|last| last.0 == features) {
            return Some(basis.clone());
        }
        let basis = Arc::new(Basis::new(self.loss.features(), features, &[])?);
        *last() = Some((features.to_vec(), basis.clone()));
        Some(basis)
    }
}

impl<'a> Objective<'a> {
    pub fn design(self) -> &'a Design<'a> {
        &self.problem.loss.design
    }

    /// A feature's penalty, times `λ`.
    #[inline]
    pub fn term(self, feature: usize) -> Term<'a> {
        self.problem.penalty.terms[feature].times(self.lambda)
    }

    pub fn is_least_squares(self) -> bool {
        self.problem.loss.deviance().is_none()
    }

    /// Whether any coefficients share a norm.
    pub fn has_groups(self) -> bool {
        self.lambda > 0.0 && !self.problem.penalty.norms.is_empty()
    }

    pub fn null_loss(self) -> f64 {
        self.problem.loss.null_loss(self.target)
    }

    pub fn root_curvature(self) -> f64 {
        self.problem.loss.root_curvature(self.target)
    }

    /// A feature that is diverging: the iterate has become a ray that nothing bounds, along which the
    /// penalty falls and the fitted values cancel. A deviance need only rise more slowly than that falls.
    pub fn diverging_feature(self, evaluation: &Evaluation) -> Option<usize> {
        self.problem.penalty.has_rewards.then_some(())?;
        let is_squares = self.is_least_squares();
        let of_point = if is_squares { evaluation.loss.sqrt() } else { 0.0 };
        let fitted = (of_point + self.null_loss().sqrt()) / self.root_curvature();
        let (mut unbounded_size, mut bounded_size) = (0.0, fitted);
        let (mut penalty, mut least_penalty, mut feature) = (0.0, 0.0, None);
        for (k, value) in evaluation.point.iter() {
            let term = &self.problem.penalty.terms[k];
            let size = value.abs() * self.design().deviation[k];
            let (from, to) = term.dual_domain();
            let last_slope = if value > 0.0 { to } else { from };
            if last_slope.is_infinite() {
                bounded_size += size;
                continue;
            }
            unbounded_size += size;
            penalty += self.lambda * term.value(value);
            if term.value(value) < least_penalty {
                (least_penalty, feature) = (term.value(value), Some(k));
            }
        }
        feature?;
        penalty += self.lambda * self.problem.penalty.value_of_norms(&evaluation.point);
        let cancels = bounded_size < CANCELLED * unbounded_size;
        let falls = if is_squares {
            fitted * fitted < -CANCELLED * penalty
        } else {
            evaluation.loss < -penalty
        };
        feature.filter(|_| cancels && falls).map(|k| k % self.problem.loss.features().columns())
    }
}
