//! What moving a few coefficients to their exact minimum would do, and whether they have one.

use faer::Mat;

use super::hessian::{Hessian, PinnedHessian};
use super::likelihood::{Derivatives, Purpose};
use super::partitions::PartitionedRows;
use super::pass::{Deviance, Target};
use super::source::RowSource;
use crate::design::{Coefficient, Coupled, SparseGram};
use crate::error::has_memory;
use crate::loss::evaluation::{Evaluation, Shift};
use crate::matrix::{Columns, Point, Storage, flattened};
use crate::precise::{Precision, UNIT};
use crate::simd::add_scaled;

/// A Newton step is followed this far, to see if the loss ever rises again. One that is to count moves
/// a linear predictor by at least `RECEDING`; on an exponential tail it is 1.
const FAR: f64 = 32.0;
const RECEDING: f64 = 0.25;

/// A direction recedes only if it moves no row whose own loss has a minimum by more than this share of its largest move.
const STILL: f64 = 1e-2;

/// The tries at a share of Huber's `δ` that is enough for the inliers to move in.
const MOST_ROOMS: usize = 3;

/// Above this many coefficients, sparse data gets a sparse Hessian.
const MOST_DENSE: usize = 1 << 12;

impl Deviance<'_> {
    /// The intercepts that come first in a [`Self::hessian`]. A multinomial's last one is held.
    fn free_intercepts(&self) -> usize {
        if self.has_intercept { (self.outputs - 1).max(1) } else { 0 }
    }

    /// The Hessian in the free intercepts and then in some coefficients. There is none if it would be too large.
    fn hessian(
        &self,
        target: usize,
        at: &Evaluation,
        coefficients: &[usize],
        purpose: Purpose,
    ) -> Option<PinnedHessian> {
        let x = match &self.rows {
            RowSource::InMemory(rows) => rows.x,
            RowSource::Partitioned(rows) => {
                return Some(PinnedHessian::Dense(self.hessian_of_partitions(
                    rows,
                    target,
                    at,
                    coefficients,
                    purpose,
                )));
            }
        };
        let (response, at) = (self.targets[target].response, self.derivatives(target, at, purpose));
        let count = coefficients.len();
        // A Cox loss couples the rows, so its Hessian is full.
        if count > MOST_DENSE && self.design.is_sparse() && !response.family.is_cox() {
            return self.sparse_hessian(x, target, &at, coefficients).map(PinnedHessian::Sparse);
        }
        // The Hessian, its scaled copy, its factor and that one's inverse are held together.
        has_memory(4 * size_of::<f64>() * count * count)
            .then(|| PinnedHessian::Dense(self.hessian_of_columns(x, target, &at, coefficients)))
    }

    fn derivatives(&self, target: usize, at: &Evaluation, purpose: Purpose) -> Derivatives {
        let likelihood = &self.targets[target].likelihood;
        let z = self.linear_predictors(target, &at.point, at.centred_intercepts());
        let mut at = likelihood.differentiate(&z);
        if matches!(purpose, Purpose::Inliers { .. }) {
            at.curvature = likelihood.curvature_for(purpose, at.curvature, &z);
        }
        at
    }

    /// The most that a step of norm 1 in a [`Self::hessian`] moves a linear predictor, however nearly dependent the columns
    /// are. Without coupling, the step's squared norm is `Σ h·Δz²`, which is no less than any of its terms.
    fn most_leverage(&self, target: usize, at: &Evaluation, purpose: Purpose) -> f64 {
        let is_in_memory = matches!(self.rows, RowSource::InMemory(_));
        if !is_in_memory || self.targets[target].likelihood.coupled() != Coupled::Nothing {
            return f64::INFINITY;
        }
        // The dual point of a row that is no inlier does not move.
        let of_flat = if matches!(purpose, Purpose::Inliers { .. }) { 0.0 } else { f64::INFINITY };
        let curvature = self.derivatives(target, at, purpose).curvature;
        self.largest_of(&curvature, |h, _| if h > 0.0 { h.recip() } else { of_flat }).sqrt()
    }

    fn sparse_hessian(
        &self,
        x: &dyn Storage,
        target: usize,
        at: &Derivatives,
        coefficients: &[usize],
    ) -> Option<SparseGram> {
        let (features, rows, target) = (self.design.columns(), x.rows(), &self.targets[target]);
        let intercepts =
            (0..self.free_intercepts()).map(|output| Coefficient { feature: None, output });
        let slopes = coefficients
            .iter()
            .map(|k| Coefficient { feature: Some(k % features), output: k / features });
        let curvature_with = |output: usize| {
            let mut vector = vec![0.0; rows * self.outputs];
            vector[output * rows..][..rows].fill(1.0);
            target.likelihood.multiply(&at.curvature, &at.coupling, &mut vector);
            vector
        };
        let curvatures: Vec<Vec<f64>> = has_memory(size_of::<f64>() * rows * self.outputs.pow(2))
            .then(|| (0..self.outputs).map(curvature_with).collect())?;
        SparseGram::new(
            x,
            self.rows.weights(),
            &Vec::from_iter(intercepts.chain(slopes)),
            |row, first, second| curvatures[second][first * rows + row],
            target.accuracy.roundings,
        )
    }

    /// The relative error of an entry's terms.
    fn hessian_rounding(&self, target: usize) -> f64 {
        2.0 * Precision::Double.error(self.rows.len() + self.targets[target].accuracy.roundings)
    }

    fn hessian_of_partitions(
        &self,
        rows: &PartitionedRows,
        target: usize,
        at: &Evaluation,
        coefficients: &[usize],
        purpose: Purpose,
    ) -> Hessian {
        let (features, width) = (self.design.columns(), self.design.columns() + 1);
        let place = |k: usize| k + k / features + 1;
        let mut values = vec![0.0; self.outputs * width];
        values
            .iter_mut()
            .step_by(width)
            .zip(at.centred_intercepts())
            .for_each(|(value, own)| *value = *own);
        at.point.iter().for_each(|(k, value)| values[place(k)] = value);
        let whole = rows.sweep(self.targets[target].response, &values, 0, purpose).hessian;

        let intercepts = (0..self.free_intercepts()).map(|output| output * width);
        let places: Vec<usize> =
            intercepts.chain(coefficients.iter().copied().map(place)).collect();
        let range =
            |place: &usize| (place % width).checked_sub(1).map_or(1.0, |k| self.crude_range(k));
        Hessian {
            entries: Mat::from_fn(places.len(), places.len(), |i, j| whole[(places[i], places[j])]),
            errors: places
                .iter()
                .map(|&j| (self.hessian_rounding(target) * whole[(j, j)]).sqrt())
                .collect(),
            ranges: places.iter().map(range).collect(),
        }
    }

    fn hessian_of_columns(
        &self,
        x: &dyn Storage,
        target: usize,
        at: &Derivatives,
        coefficients: &[usize],
    ) -> Hessian {
        let (features, rows) = (self.design.columns(), x.rows());
        let mut used: Vec<usize> = coefficients.iter().map(|k| k % features).collect();
        used.sort_unstable();
        used.dedup();
        let mut columns = Columns::new(x, self.has_intercept, false);
        columns.cover(x, &self.design.features.centre, &used);
        let intercepts = (0..self.free_intercepts()).map(|output| (output, None));
        let places = Vec::from_iter(
            intercepts.chain(coefficients.iter().map(|k| (k / features, Some(k % features)))),
        );

        let likelihood = &self.targets[target].likelihood;
        let multiply =
            |vector: &mut [f64]| likelihood.multiply(&at.curvature, &at.coupling, vector);
        let entries = columns.hessian((&places, 0), self.outputs, &multiply);
        let rounding = self.hessian_rounding(target);
        let (mut errors, mut ranges) = (Vec::new(), Vec::new());
        for &(output, feature) in &places {
            let mut values = vec![0.0; rows];
            columns.write_column(columns.column_of(feature), &mut values);
            let terms =
                values.iter().zip(&at.curvature[output * rows..]).filter(|row| *row.1 > 0.0);
            errors.push((rounding * terms.map(|(x, h)| h * x * x).sum::<f64>()).sqrt());
            ranges.push(self.largest(&values) * (1.0 + f64::EPSILON));
        }
        Hessian { entries, errors, ranges }
    }

    /// How far the linear predictors move from those of an evaluation with exact intercepts, if the
    /// gradients of some coefficients fall by their `excess`: a value and a bound on its error.
    pub fn shift(
        &self,
        target: usize,
        at: &Evaluation,
        coefficients: &[usize],
        excess: &[(f64, f64)],
    ) -> Shift {
        let response = self.targets[target].response;
        let excess = [&vec![(0.0, 0.0); self.free_intercepts()], excess].concat();
        let shift = |purpose| {
            self.hessian(target, at, coefficients, purpose).map_or(Shift::UNKNOWN, |own| {
                own.shift(&excess).within(self.most_leverage(target, at, purpose))
            })
        };
        // Huber's dual point must keep within 2δ. Moving only rows that have room takes it no further out.
        if let (Some(delta), Some(local)) = (response.delta(), &at.local) {
            // The less room is asked for, the more rows have it. A rare level's only inlier has little at a small λ.
            let mut room = 0.0;
            for _ in 0..MOST_ROOMS {
                let inside = shift(Purpose::Inliers { room }).checked(true);
                let needed = (inside.largest + 2.0 * local.rounding.largest) / delta;
                if needed <= room {
                    return Shift { largest: 0.0, ..inside };
                } else if !needed.is_finite() {
                    break;
                }
                room = 1.5 * needed + 4.0 * UNIT;
            }
        }
        shift(Purpose::Proof).checked(response.delta().is_some())
    }

    /// Newton's step in some coefficients, if the loss never rises along it. It keeps only the changes
    /// that the penalty `allows` for ever.
    pub fn receding_direction(
        &self,
        target: usize,
        at: &Evaluation,
        coefficients: &[usize],
        allows: impl Fn(usize, f64) -> bool,
    ) -> Option<Point> {
        if let Some(direction) = self.ranking_direction(target, at, &allows) {
            return Some(direction);
        }
        let Target { likelihood, response, .. } = &self.targets[target];
        let z = self.linear_predictors(target, &at.point, at.centred_intercepts());
        let here = likelihood.differentiate(&z);
        let mut gradient = vec![0.0; self.free_intercepts()];
        gradient.extend(coefficients.iter().map(|&k| at.gradient.high[k]));
        let step =
            self.hessian(target, at, coefficients, Purpose::Proof)?.newton_step(&gradient)?;
        let (intercepts, changes) = step.split_at(self.free_intercepts());
        let changes = coefficients.iter().copied().zip(changes.iter().copied());
        let direction: Point = changes.filter(|&(k, change)| allows(k, change)).collect();

        let mut moves = flattened(self.product([&direction].into_iter()).as_ref());
        let parts = direction.split(self.design.columns(), self.outputs);
        for ((moves, intercept), part) in
            moves.chunks_mut(self.rows.len()).zip(intercepts).zip(parts)
        {
            // The Hessian's sparse columns are not centred.
            let is_sparse = self.design.is_sparse();
            let centres = if is_sparse { part.dot(&self.design.features.centre) } else { 0.0 };
            moves.iter_mut().for_each(|change| *change += intercept + centres);
        }
        let largest = self.largest(&moves);
        let is_held = |row: usize| self.rows.weights()[row] > 0.0 && response.has_minimum_in(row);
        if (0..self.rows.len()).any(|row| is_held(row) && moves[row].abs() > STILL * largest) {
            return None;
        }
        let rises_after = |length: f64| {
            let mut moved = z.clone();
            add_scaled(&mut moved, length, &moves);
            let loss = likelihood.differentiate(&moved).loss;
            loss > here.loss + 64.0 * UNIT * here.size || loss.is_nan()
        };
        // A loss that does not rise behind the point either is only flat.
        let farthest = FAR * FAR / 4.0 / largest;
        let recedes =
            largest >= RECEDING && !rises_after(FAR.min(farthest)) && rises_after(-farthest);
        recedes.then_some(direction)
    }

    /// A Cox loss can be about to overflow while it is far from stationary. This tries the point itself, and
    /// its largest coefficient alone, without evaluating the loss.
    fn ranking_direction(
        &self,
        target: usize,
        at: &Evaluation,
        allows: impl Fn(usize, f64) -> bool,
    ) -> Option<Point> {
        let cox = self.targets[target].response.cox(self.rows.weights())?;
        let free: Point = at.point.iter().filter(|&(k, value)| allows(k, value)).collect();
        let size = |&(k, value): &(usize, f64)| value.abs() * self.design.deviation[k];
        let largest = free.iter().max_by(|a, b| size(a).total_cmp(&size(b))).into_iter().collect();
        let ranks = |direction: &Point| {
            cox.is_ranked_by(&flattened(self.product([direction].into_iter()).as_ref()))
        };
        [largest, free].into_iter().find(ranks)
    }
}
