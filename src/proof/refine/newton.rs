//! An active-set Newton method with its iterate and its gradient in double-double.
//!
//! Newton steps solve for the *free* coefficients, which are off their kinks and bounds. A step ends
//! where one of them reaches a kink or a bound. A held coefficient is freed when it violates
//! optimality. Nothing here has to be right for the proof to be: the result is certified afterwards.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::anchor::{Anchor, nonzeros};
use crate::loss::Evaluation;
use crate::precise::{Precision, Quad};
use crate::problem::{Basis, Objective};

/// The products that a refinement may take: about a second's worth, and `PASSES` passes over the matrix more.
const WORK: usize = 1 << 31;
const PASSES: usize = 12;

/// What a step costs besides its pass, in products: in any case, and for each feature.
const STEP_WORK: usize = 1 << 21;
const FEATURE_WORK: usize = 256;

/// A coefficient is freed at most this often, which rules out cycles.
const MOST_RELEASES: u8 = 4;

/// A step that raises the objective is halved at most this often.
const MOST_HALVINGS: usize = 12;

/// Steps that fail to halve the error before a power term counts as solved to rounding.
const PATIENCE: usize = 8;

/// A penalty that curves this much more than the loss decides its coefficient alone, by the prox.
const STIFF: f64 = 1e4;

/// Errors are usually this far below their bound.
const LIKELY: f64 = 1e-3;

/// Slopes that cancel to this share of their sum are equal.
const CANCELLED: f64 = 1e-9;

pub(super) struct Newton<'a> {
    objective: Objective<'a>,
    values: Vec<Quad>,
    evaluation: Evaluation,
    releases: Vec<u8>,
    work_left: usize,
}

/// The smooth piece of its penalty that a free coefficient is on.
#[derive(Clone, Copy)]
struct Piece {
    from: f64,
    to: f64,
    slope: f64,
    /// Half the curvature, as the Gram matrix is half that of the loss.
    shift: f64,
}

type Free = BTreeMap<usize, Piece>;
type Step = Vec<(usize, Quad)>;

/// A held coefficient that is freed, and the way that it has to move.
#[derive(Clone, Copy)]
struct Release {
    feature: usize,
    upwards: bool,
}

impl<'a> Newton<'a> {
    /// `start` was evaluated precisely.
    pub fn new(objective: Objective<'a>, start: Evaluation) -> Self {
        let features = objective.design().columns();
        let pass = objective.design().entries() * Precision::DoubleDouble.cost();
        Self {
            objective,
            values: start.point.to_dense(features).into_iter().map(Quad::from).collect(),
            evaluation: start,
            releases: vec![0; features],
            work_left: WORK + PASSES * pass,
        }
    }

    /// The iterate. Its point is the nearest in f64, with 0 for what is only rounding.
    pub fn into_anchor(self) -> Anchor {
        let noise = self.noise();
        let is_kept = |&(k, value): &(usize, f64)| {
            value.abs() * self.objective.design().deviation[k] > noise
                || self.objective.term(k).clamp(0.0) != 0.0
                || self.objective.design().deviation[k] == 0.0
        };
        let point = self.evaluation.point.iter().filter(is_kept).collect();
        Anchor {
            coefficients: nonzeros(&self.values),
            evaluation: Evaluation { point, ..self.evaluation },
        }
    }

    /// Returns whether it came to an end of its own, and not for lack of time or memory.
    pub fn run(&mut self) -> bool {
        let mut factored: Option<(Vec<usize>, Vec<f64>, Arc<Basis>)> = None;
        let mut release = None;
        let (mut shortest, mut idle) = (f64::INFINITY, 0);
        while self.work_left > 0 {
            let (free, stiff) = self.moving(release);
            let features: Vec<usize> = free.keys().copied().collect();
            let shifts: Vec<f64> = free.values().map(|piece| piece.shift).collect();
            if factored.as_ref().is_none_or(|last| last.0 != features) {
                (shortest, idle) = (f64::INFINITY, 0);
            }
            // A sparse factor can take a minute. The proof needs it anyway for coefficients with no penalty.
            let unpenalised = free.values().filter(|piece| piece.slope == 0.0).count();
            let is_dense_for = |count: usize| Basis::is_dense_for(self.objective.design(), count);
            if !is_dense_for(free.len()) && is_dense_for(unpenalised) {
                return false;
            }
            let basis = match factored.take() {
                Some(last) if last.0 == features && last.1 == shifts => last.2,
                _ => match self.factorise(&features, &shifts) {
                    Some(basis) => basis,
                    None => return false,
                },
            };
            factored = Some((features, shifts, basis.clone()));

            if let Some(direction) = self.flat_descent(&basis, &free) {
                release = None;
                if self.take(&direction, f64::INFINITY, &free) {
                    continue;
                }
            }
            let descent = |k: usize| -self.evaluation.gradient.get(k) - Quad::from(free[&k].slope);
            let (mut step, mut length) = basis.newton_step(descent);
            for &(k, change) in &stiff {
                length += change.0.abs() * self.objective.design().deviation[k];
                step.push((k, change));
            }
            if release.take().is_none() {
                release = self.most_violating(length);
                if let Some(Release { feature, .. }) = release {
                    self.releases[feature] += 1;
                    continue;
                }
            }
            idle = if length < 0.5 * shortest { 0 } else { idle + 1 };
            shortest = shortest.min(length);
            let is_quadratic = step.iter().all(|&(k, _)| self.objective.term(k).is_quadratic());
            let is_solved =
                length <= self.noise() || idle > if is_quadratic { 0 } else { PATIENCE };
            if is_solved || !self.take(&step, 1.0, &free) {
                return true;
            }
        }
        false
    }

    /// A move of the fitted values that is likely to be rounding.
    fn noise(&self) -> f64 {
        LIKELY * self.evaluation.errors.gradient
    }

    fn spend(&mut self, work: usize) {
        self.work_left = self.work_left.saturating_sub(work);
    }

    fn factorise(&mut self, features: &[usize], shifts: &[f64]) -> Option<Arc<Basis>> {
        let basis = match shifts.iter().all(|&shift| shift == 0.0) {
            true => self.objective.problem.basis(features)?,
            false => Arc::new(Basis::new(self.objective.design(), features, shifts)?),
        };
        // A large factor leaves some steps to use it in.
        self.spend(basis.work.min(WORK));
        Some(basis)
    }

    /// The free coefficients, and the moves of the stiff ones.
    fn moving(&self, release: Option<Release>) -> (Free, Step) {
        let (mut free, mut stiff) = (Free::new(), Step::new());
        for (k, &variance) in self.objective.design().features.variance.iter().enumerate() {
            let (term, value) = (self.objective.term(k), self.values[k].0);
            let inside = match release {
                Some(Release { feature, upwards: true }) if feature == k => value.next_up(),
                Some(Release { feature, .. }) if feature == k => value.next_down(),
                _ => value,
            };
            let is_stiff = || value == 0.0 || term.curvature(value) > STIFF * variance;
            if variance > 0.0 && !term.is_quadratic() && is_stiff() {
                let step = 0.5 / variance;
                let next = term.prox(value - step * self.evaluation.gradient.high[k], step);
                stiff.extend((next != value).then(|| (k, Quad::from(next) - self.values[k])));
            } else if let Some((from, to)) = term.smooth_piece(inside) {
                let (slope, shift) = (term.slope(inside, true), 0.5 * term.curvature(inside));
                free.insert(k, Piece { from, to, slope, shift });
            }
        }
        (free, stiff)
    }

    /// The held coefficient that most violates optimality, if by more than a step of this `length`
    /// could change.
    fn most_violating(&self, length: f64) -> Option<Release> {
        let design = self.objective.design();
        let mut best = (4.0 * length + self.noise(), None);
        for (k, &deviation) in design.deviation.iter().enumerate() {
            let (term, value) = (self.objective.term(k), self.values[k].0);
            let is_held =
                term.smooth_piece(value).is_none() && (term.is_quadratic() || value != 0.0);
            if !is_held || deviation == 0.0 || self.releases[k] == MOST_RELEASES {
                continue;
            }
            let (least, most) = term.subdifferential(value);
            for (upwards, sign, end) in [(true, 1.0, most), (false, -1.0, least)] {
                if end.is_finite() {
                    let excess =
                        -sign * (self.evaluation.gradient.get(k) + Quad::from(end)).0 / deviation;
                    if excess > best.0 {
                        best = (excess, Some(Release { feature: k, upwards }));
                    }
                }
            }
        }
        best.1
    }

    /// A direction in which dependent columns cancel and the penalty falls.
    fn flat_descent(&mut self, basis: &Basis, free: &Free) -> Option<Step> {
        if free.values().all(|piece| piece.slope == 0.0) {
            return None;
        }
        for place in basis.solvable..basis.features.len() {
            if self.work_left == 0 {
                break;
            }
            self.spend(basis.solvable.pow(2) * Precision::DoubleDouble.cost());
            let direction = basis.remainder(self.objective.design(), place, basis.solvable);
            let slope: f64 = direction.iter().map(|(k, factor)| free[k].slope * factor.0).sum();
            let deviation = &self.objective.design().deviation;
            let steepest = direction.iter().map(|(k, _)| free[k].slope.abs() / deviation[*k]);
            if slope.abs() > CANCELLED * steepest.fold(0.0, f64::max) {
                let sign = Quad::from(-slope.signum());
                return Some(direction.into_iter().map(|(k, factor)| (k, sign * factor)).collect());
            }
        }
        None
    }

    /// Moves by `longest` times a step, or as far as the first kink or bound, or as much less as
    /// keeps the objective from rising. Returns whether it found such a move.
    fn take(&mut self, step: &Step, longest: f64, free: &Free) -> bool {
        let (mut share, mut blocked) = (Quad::from(longest), None);
        for &(k, change) in step.iter().filter(|entry| entry.1.0 != 0.0) {
            let Some(piece) = free.get(&k) else { continue };
            let end = if change.0 > 0.0 { piece.to } else { piece.from };
            let room = (Quad::from(end) - self.values[k]) / change;
            if room.0 < share.0 || (room.0 == share.0 && room.1 < share.1) {
                (share, blocked) = (room, Some((k, end)));
            }
        }
        if !share.0.is_finite() {
            return false;
        }
        let design = self.objective.design();
        for _ in 0..MOST_HALVINGS {
            let mut values = self.values.clone();
            for &(k, change) in step {
                let (term, next) = (self.objective.term(k), values[k] + share * change);
                let (from, to) =
                    free.get(&k).map_or((term.lower, term.upper), |piece| (piece.from, piece.to));
                let is_inside = from < next.0 && next.0 < to;
                values[k] = if is_inside { next } else { next.0.max(from).min(to).into() };
            }
            if let Some((k, end)) = blocked.take() {
                values[k] = end.into();
            }
            let evaluation = Anchor::new(self.objective, nonzeros(&values)).evaluation;
            let pass = design.entries() * Precision::DoubleDouble.cost();
            self.spend(STEP_WORK + FEATURE_WORK * values.len() + pass);
            let (before, rounding) = self.value(&self.evaluation);
            if self.value(&evaluation).0 <= before + 2.0 * rounding {
                (self.values, self.evaluation) = (values, evaluation);
                return true;
            }
            share *= Quad::from(0.5);
        }
        false
    }

    /// The objective, and about how much of it is rounding.
    fn value(&self, evaluation: &Evaluation) -> (f64, f64) {
        let penalties =
            evaluation.point.iter().map(|(k, value)| self.objective.term(k).value(value));
        let size = evaluation.loss + penalties.clone().map(f64::abs).sum::<f64>();
        let rounding = (evaluation.point.len() + 4) as f64 * f64::EPSILON * size;
        (evaluation.loss + penalties.sum::<f64>(), rounding + evaluation.errors.loss)
    }
}
