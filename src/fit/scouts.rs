//! Where an automatic grid may end.
//!
//! An error curve can rise and then fall far lower. So a few folds, the *scouts*, first run the whole grid roughly and in long
//! steps. All the folds then go on until their curve has turned, and the scouts' curve shows that the rest cannot beat its least.

use super::curves::{Averaging, Curves};
use super::stretches::SolvedPath;
use crate::loss::Measure;
use crate::matrix::Point;
use crate::path::Status;
use crate::problem::Objective;

/// The scouts take about this many steps down the grid, of at least `SHORTEST_STEP` values each. A shorter grid stays whole.
const STEPS: usize = 10;
const SHORTEST_STEP: usize = 3;

/// A curve has turned once its least is this share of a step behind. It is first fitted a little further than that.
const TURNED: f64 = 0.3;
const FIRST_FITTED: f64 = 0.5;

/// The fewest scouts, and the rows that they have to hold out between them.
const FEWEST: usize = 2;
const SCOUTED_ROWS: usize = 200;

/// What the rest of the grid may gain, in standard errors: as far as the scouts show, and at worst.
const LIKELY_GAIN: f64 = 0.01;
const MOST_GAIN: f64 = 0.1;

/// The standard deviations by which the scouts are taken to err at worst.
const DEVIATIONS: f64 = 2.0;

/// What a curve may do between two stops counts as this many folds that no scout stands for.
const BETWEEN_STOPS: f64 = 0.05;

/// The gap of a scout's fit times the root of the rows, as a share of its loss. That is a fraction of a standard error.
const ROUGH_TOL: f64 = 0.2;

pub(super) struct Scouts {
    /// The indices in the grid of the values that they fit. The last value is among them.
    pub stops: Vec<usize>,
    step: usize,
    /// They are the first folds.
    pub folds: usize,
    all_folds: usize,
    rows: usize,
}

/// What the scouts found on one path. Both have a value for each stop.
pub(super) struct Scouted {
    costs: Vec<f64>,
    /// On their training rows.
    losses: Vec<f64>,
}

/// Whether a fit has all but learnt its training rows by heart, as its held-out deviance shows. The rest of its path is the dearest
/// part, and has next to nothing left to fit.
pub(super) fn interpolates(objective: Objective, _: &Point, [loss, held_out]: [f64; 2]) -> bool {
    const LEFT: f64 = 0.03;
    const OF_HELD_OUT: f64 = 0.1;
    loss < LEFT * objective.null_loss() && loss < OF_HELD_OUT * held_out
}

impl Scouts {
    /// There are none if the grid is too short to gain by them. Unless the folds `are_alike`, all of them scout.
    pub fn new(lambdas: usize, [all_folds, rows]: [usize; 2], are_alike: bool) -> Option<Self> {
        let step = (lambdas - 1).div_ceil(STEPS);
        let stops = (0..lambdas).rev().step_by(step.max(1)).rev().collect();
        let wanted = (SCOUTED_ROWS * all_folds).div_ceil(rows).max(FEWEST);
        let folds = if are_alike { wanted.min(all_folds) } else { all_folds };
        (step >= SHORTEST_STEP).then_some(Self { stops, step, folds, all_folds, rows })
    }

    pub fn rough_tol(&self) -> f64 {
        ROUGH_TOL / (self.rows as f64).sqrt()
    }

    /// It is `None` if a fit did not converge, as its score then shows nothing.
    pub fn scouted(&self, averaging: &Averaging, solved: &SolvedPath) -> Option<Scouted> {
        let in_order = Vec::from_iter(0..self.stops.len());
        let costs = averaging.curves(solved, &vec![0.0; in_order.len()], &in_order).least_costs();
        let blends = solved.folds[0].len() / costs.len();
        let loss = |stop: usize| {
            let of_blends = solved.folds.iter().flat_map(|fits| &fits[stop * blends..][..blends]);
            of_blends.map(|fit| fit.loss).sum()
        };
        let mut fits = solved.folds.iter().flatten();
        fits.all(|fit| fit.termination.status == Status::Converged)
            .then(|| Scouted { costs, losses: in_order.into_iter().map(loss).collect() })
    }

    /// How many values of the grid all the folds should fit. They have given the `known` curves so far.
    pub fn end(&self, scouted: &Scouted, measure: Measure, known: Option<&Curves>) -> usize {
        let (means, last) =
            (known.map_or(Vec::new(), Curves::least_costs), self.stops[self.stops.len() - 1]);
        // Beyond what is known, the curve is expected to run parallel to the scouts'.
        let first = means.len().checked_sub(1).unwrap_or(self.stops[0]);
        let shift = means.last().map_or(0.0, |mean| mean - self.between(&scouted.costs, first));
        let mut best =
            known.map_or((0, f64::INFINITY), |own| (own.minimum.lambda, own.cost(own.minimum)));
        for index in first..last {
            let expected = self.between(&scouted.costs, index) + shift;
            if index >= means.len() && expected < best.1 {
                best = (index, expected);
            }
            let guess = best.1.abs() / (self.rows as f64).sqrt();
            let error = known.map_or(guess, Curves::error_at_minimum);
            let loss = self.between(&scouted.losses, index);
            let cannot_win = |stop: usize| {
                let doubt = self.doubt(measure, (1.0 - scouted.losses[stop] / loss).abs());
                scouted.costs[stop] + shift
                    >= best.1 + error * (doubt - MOST_GAIN).max(-LIKELY_GAIN)
            };
            let behind = if index < means.len() { TURNED } else { FIRST_FITTED };
            let has_turned = (index - best.0) as f64 >= behind * self.step as f64;
            let mut later = self.stops.partition_point(|&stop| stop <= index)..self.stops.len();
            if has_turned && later.all(cannot_win) {
                // Going on costs a fresh start, so it goes a good way, and leaves no last few values out.
                let least = if index < means.len() { 0 } else { means.len() + self.step / 2 };
                let end = index.max(least);
                return if end + self.step / 2 < last { end + 1 } else { last + 1 };
            }
        }
        last + 1
    }

    /// At an index of the grid, Catmull and Rom's spline through the `values` at the stops.
    fn between(&self, values: &[f64], index: usize) -> f64 {
        let place = index.saturating_sub(self.stops[0]) as f64 / self.step as f64;
        let (stop, t) = (place as usize, place.fract());
        let [a, b, c, d] =
            [stop.max(1) - 1, stop, stop + 1, stop + 2].map(|at| values[at.min(values.len() - 1)]);
        b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
    }

    /// How far the curve of all the folds may fall below the scouts' on the way to a stop, in standard errors.
    ///
    /// If the training loss `fall`s by the share `η`, the fitted values move by about `√η` times the noise. That moves one fold's
    /// score by about `√(2η)` times its own deviation. A score that counts rows or pairs jumps about however little they move.
    fn doubt(&self, measure: Measure, fall: f64) -> f64 {
        let others_per_scout = (self.all_folds - self.folds) as f64 / self.folds as f64;
        let is_jagged = matches!(measure, Measure::Error | Measure::Auc | Measure::CIndex);
        let doubt = DEVIATIONS * (2.0 * fall * (others_per_scout + BETWEEN_STOPS)).sqrt();
        doubt.max(if is_jagged { 1.0 } else { 0.0 })
    }
}
