//! Cox's partial likelihood, as a deviance: `−2·ln L` less its least value.
//!
//! An event time has one *term* by Breslow's rule, and one for each of its `d` events by Efron's. Term
//! `l` has the weight `ω` of the events over their number of terms, and adds `ω·ln S`, where
//! `S = Σ_living w·e^z + a·Σ_failing w·e^z` and `a = 1 − l/d`.

use std::collections::HashMap;

use rayon::prelude::*;

use super::likelihood::{Accuracy, Derivatives, Likelihood};
use super::risk_sets::{EventTime, RiskSets, Stratum};
use crate::design::{Coupled, Coupling, WeightedRows};
use crate::loss::evaluation::not_below_zero;
use crate::loss::family::Ties;
use crate::loss::response::{Response, Survival};
use crate::simd::{dot, exp, extremes, ln, sum_pairs, vectorised};

/// A stratum's largest linear predictor is shifted to at most this, which leaves room for sums.
const LARGEST_EXPONENT: f64 = 300.0;

/// A smaller `S` may have lost digits to underflow.
const SMALLEST_SUM: f64 = 1e-280;

pub(crate) struct Cox {
    sets: RiskSets,
    /// By rank: the weights, and those of the rows that fail.
    weights: Vec<f64>,
    events: Vec<f64>,
    events_by_row: Vec<f64>,
    terms: Terms,
}

#[derive(Default)]
struct Terms {
    /// The place of each one's time.
    times: Vec<usize>,
    weights: Vec<f64>,
    /// `a`, and the least that `S/e^z` can be where the failing rows all have `z`.
    shares: Vec<f64>,
    least: Vec<f64>,
}

/// The features that each stratum's baseline takes up, so that the loss does not depend on them.
pub(super) fn constant_within_strata(rows: &WeightedRows, survival: &Survival) -> Vec<usize> {
    let mut sizes = vec![0; survival.stratum_names.len()];
    survival
        .strata
        .iter()
        .zip(&rows.weights)
        .for_each(|(&stratum, &weight)| sizes[stratum] += usize::from(weight > 0.0));
    let is_constant = |&feature: &usize| {
        // For each stratum, its first value that is not 0 and how often that came.
        let (mut seen, mut differs) = (HashMap::new(), false);
        rows.x.unshifted().visit_column(feature, &mut |row, value| {
            if !differs && value != 0.0 && rows.weights[row] > 0.0 {
                let (first, count) = seen.entry(survival.stratum(row)).or_insert((value, 0));
                (*count, differs) = (*count + 1, *first != value);
            }
        });
        !differs && seen.into_iter().all(|(stratum, (_, count))| count == sizes[stratum])
    };
    let features = if sizes.len() > 1 { rows.x.columns() } else { 0 };
    (0..features).into_par_iter().filter(is_constant).collect()
}

impl Cox {
    pub fn new(response: &Response, ties: Ties, weights: &[f64]) -> Self {
        let sets = RiskSets::new(response, weights);
        let (rows, weights, mut terms) = (weights.len(), sets.by_rank(weights), Terms::default());
        let mut events = vec![0.0; weights.len()];
        for (time, at) in sets.times.iter().enumerate() {
            events[at.failures.clone()].copy_from_slice(&weights[at.failures.clone()]);
            let total: f64 = weights[at.failures.clone()].iter().sum();
            let count = if ties == Ties::Efron { at.failures.len() } else { 1 };
            for share in (1..=count).rev().map(|left| left as f64 / count as f64) {
                terms.times.push(time);
                terms.weights.push(total / count as f64);
                terms.shares.push(share);
                terms.least.push(share * total);
            }
        }
        let mut events_by_row = vec![0.0; rows];
        sets.rows.iter().zip(&events).for_each(|(&row, &event)| events_by_row[row] = event);
        Self { sets, weights, events, events_by_row, terms }
    }

    /// The least `−2·ln L` for each unit of weight, where the user's weights sum to `total`.
    pub fn saturated_loss(&self, total: f64) -> f64 {
        let (terms, log) = (self.terms.weights.iter().zip(&self.terms.least), total.ln());
        terms.map(|(weight, least)| 2.0 * weight * (least.ln() + log)).sum()
    }

    /// Whether every event has the largest of these values among the rows at risk, and some row is lower. The
    /// loss then falls for ever along them.
    pub fn is_ranked_by(&self, values: &[f64]) -> bool {
        let values = self.sets.by_rank(values);
        let negated: Vec<f64> = values.iter().map(|value| -value).collect();
        let [highest, lowest] = [values, negated]
            .map(|own| self.sets.fold_over_ranks(&own, f64::NEG_INFINITY, f64::max));
        let times = || highest.iter().zip(&lowest);
        times().all(|([living, failing], [_, least])| living.max(*failing) <= -least)
            && times().any(|([_, failing], [least, _])| -least < *failing)
    }

    /// The event times of each stratum.
    pub fn event_times(&self) -> impl Iterator<Item = impl Iterator<Item = f64>> {
        self.sets
            .strata
            .iter()
            .map(|stratum| self.sets.times[stratum.times.clone()].iter().map(|at| at.time))
    }

    /// The logarithm of each stratum's cumulative hazard at a linear predictor of 0, after each of its event times.
    pub fn log_hazards(&self, z: &[f64]) -> Vec<Vec<f64>> {
        let (shifted, shifts) = self.shifted(z);
        let hazards = self.per_time(&self.hazards(&self.sums(&self.risks(&shifted))));
        let of_stratum = |(stratum, shift): (&Stratum, f64)| {
            let mut total = 0.0;
            let step = |hazard: &[f64; 2]| {
                total += hazard[0];
                total.ln() - shift
            };
            hazards[stratum.times.clone()].iter().map(step).collect()
        };
        self.sets.strata.iter().zip(shifts).map(of_stratum).collect()
    }

    /// The linear predictors by rank, less a shift for each stratum that keeps every risk from overflowing. Also returns the shifts.
    fn shifted(&self, z: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut z = self.sets.by_rank(z);
        let of_stratum = |stratum: &Stratum| {
            let own = &mut z[stratum.ranks.clone()];
            let (least, most) = extremes(own, own, |z, _| z);
            let shift = most - (0.5 * (most - least)).min(LARGEST_EXPONENT);
            vectorised!(own.iter_mut().for_each(|z| *z -= shift));
            shift
        };
        let shifts = self.sets.strata.iter().map(of_stratum).collect();
        (z, shifts)
    }

    /// `w·e^z`.
    fn risks(&self, shifted: &[f64]) -> Vec<f64> {
        // The sums of the terms will follow them in a coupling.
        let mut risks = Vec::with_capacity(self.weights.len() + self.terms.times.len());
        risks.extend_from_slice(&self.weights);
        vectorised!({
            for (risk, &z) in risks.iter_mut().zip(shifted) {
                *risk *= exp(z);
            }
        });
        risks
    }

    /// The `S` of each term, with these values for `w·e^z`.
    fn sums(&self, values: &[f64]) -> Vec<f64> {
        let (sums, terms) =
            (self.sets.sum_over_ranks(values), self.terms.times.iter().zip(&self.terms.shares));
        terms.map(|(&time, share)| sums[time][0] + share * sums[time][1]).collect()
    }

    /// `ω/S` for each term.
    fn hazards(&self, sums: &[f64]) -> Vec<f64> {
        let mut hazards = self.terms.weights.clone();
        vectorised!(hazards.iter_mut().zip(sums).for_each(|(hazard, sum)| *hazard /= sum));
        hazards
    }

    /// For each time, the sum of a value of its terms, as a living row feels it and as a failing one does.
    fn per_time(&self, values: &[f64]) -> Vec<[f64; 2]> {
        let mut totals = vec![[0.0; 2]; self.sets.times.len()];
        for ((&time, share), value) in self.terms.times.iter().zip(&self.terms.shares).zip(values) {
            totals[time] = [totals[time][0] + value, totals[time][1] + share * value];
        }
        totals
    }
}

impl Coupling for Cox {
    fn coupled(&self) -> Coupled {
        Coupled::Rows
    }

    fn multiply(&self, diagonal: &[f64], coupling: &[f64], vector: &mut [f64]) {
        let (risks, sums) = coupling.split_at(self.weights.len());
        let weighted =
            Vec::from_iter(self.sets.rows.iter().zip(risks).map(|(&row, risk)| risk * vector[row]));
        let mut terms = self.sums(&weighted);
        let factors = sums.iter().zip(&self.terms.weights);
        vectorised!(
            terms
                .iter_mut()
                .zip(factors)
                .for_each(|(term, (sum, weight))| *term = weight / sum * (*term / sum))
        );
        let means = self.sets.sum_over_times(&self.per_time(&terms));
        vectorised!(
            vector.iter_mut().zip(diagonal).for_each(|(value, curvature)| *value *= curvature)
        );
        self.sets
            .rows
            .iter()
            .zip(risks.iter().zip(means))
            .for_each(|(&row, (risk, mean))| vector[row] -= 2.0 * risk * mean);
    }
}

impl Likelihood for Cox {
    /// The coupling holds the risks by rank, and then the `S` of the terms.
    fn differentiate(&self, z: &[f64]) -> Derivatives {
        let shifted = self.shifted(z).0;
        let mut risks = self.risks(&shifted);
        let sums = self.sums(&risks);
        let hazards = self.sets.sum_over_times(&self.per_time(&self.hazards(&sums)));
        let mut curvature = vec![0.0; self.events_by_row.len()];
        for ((&row, risk), hazard) in self.sets.rows.iter().zip(&risks).zip(hazards) {
            curvature[row] = hazard * (2.0 * risk);
        }
        let rows = curvature.iter().zip(&self.events_by_row);
        let gradient = rows.map(|(curvature, event)| curvature - 2.0 * event).collect();
        let mut logs = self.terms.least.clone();
        let size = vectorised!({
            for (log, &sum) in logs.iter_mut().zip(&sums) {
                *log = if sum >= SMALLEST_SUM { ln(sum / *log) } else { f64::INFINITY };
            }
            sum_pairs(&logs, &self.terms.weights, |log, weight| weight * (log.abs() + 1.0))
                + sum_pairs(&shifted, &self.events, |z, event| event * z.abs())
        });
        let loss = 2.0 * (dot(&logs, &self.terms.weights) - dot(&shifted, &self.events));
        risks.extend(sums);
        Derivatives {
            loss: not_below_zero(loss),
            size: 2.0 * size,
            gradient,
            curvature,
            coupling: risks,
        }
    }

    /// Each term is a multinomial loss, in which the failing rows share the label.
    fn pearson(&self, at: &Derivatives) -> f64 {
        let (risks, sums) = at.coupling.split_at(self.weights.len());
        let of_time = |at: &EventTime| -> f64 {
            let total: f64 = self.weights[at.failures.clone()].iter().sum();
            at.failures.clone().map(|rank| (self.weights[rank] / total).powi(2) / risks[rank]).sum()
        };
        let inverses = Vec::from_iter(self.sets.times.iter().map(of_time));
        let Terms { times, weights, shares, .. } = &self.terms;
        (0..sums.len())
            .map(|term| 2.0 * weights[term] * sums[term] / shares[term] * inverses[times[term]])
            .sum()
    }

    /// A product with the Hessian has a sum over the rows inside one over the terms, and divides by two more.
    fn accuracy(&self) -> Accuracy {
        Accuracy { roundings: 64 + 6 * self.events_by_row.len(), cancellation: 2.0, shift: 0.0 }
    }
}
