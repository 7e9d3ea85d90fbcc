//! Anderson acceleration, which makes up for a Hessian that is old or incomplete. A step starts from the blend of the
//! last points whose KKT residuals are least.

use std::collections::VecDeque;
use std::sync::Arc;

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};

use crate::loss::Evaluation;
use crate::matrix::{Point, union};
use crate::quadratic::Blend;
use crate::simd::{add_scaled, dot};

/// The points that are kept.
const DEPTH: usize = 8;

/// Keeps nearly dependent residuals from getting huge weights.
const RIDGE: f64 = 1e-8;

/// A blend whose weights add up to more than this, in size, is too far from its points.
const FARTHEST: f64 = 100.0;

/// The last points of one fit, each with its KKT residuals.
#[derive(Default)]
pub(super) struct Anderson(VecDeque<(Arc<Evaluation>, Point)>);

impl Anderson {
    /// The earlier points are dropped unless they are `needed`.
    pub fn record(&mut self, point: Arc<Evaluation>, residuals: Vec<(usize, f64)>, needed: bool) {
        self.0.drain(..if needed { self.0.len().saturating_sub(DEPTH - 1) } else { self.0.len() });
        self.0.extend(needed.then(|| (point, residuals.into_iter().collect())));
    }

    pub fn blend(&self) -> Option<Blend<&Arc<Evaluation>>> {
        let count = self.0.len().checked_sub(1).filter(|&count| count > 0)?;
        let all = self
            .0
            .iter()
            .fold(Vec::new(), |all, own| union(&all, &Vec::from_iter(own.1.support())));
        let mut changes = Vec::from_iter(self.0.iter().map(|own| own.1.at(&all)));
        let last = changes.pop()?;
        changes.iter_mut().for_each(|own| add_scaled(own, -1.0, &last));
        let product = |i: usize, j: usize| match i.cmp(&j) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => (1.0 + RIDGE) * dot(&changes[i], &changes[j]),
            std::cmp::Ordering::Greater => dot(&changes[i], &changes[j]),
        };
        let factor = Mat::from_fn(count, count, product).llt(Side::Lower).ok()?;
        let weights = factor.solve(Col::from_fn(count, |i| -dot(&changes[i], &last)));
        let all = weights.iter().copied().chain([1.0 - weights.sum()]);
        (weights.norm_l1() <= FARTHEST)
            .then(|| Blend(all.zip(self.0.iter().map(|own| &own.0)).collect()))
    }
}
