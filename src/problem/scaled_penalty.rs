//! A penalty on the columns of one design.

use super::unbounded::unbounded_feature;
use crate::design::Design;
use crate::matrix::Point;
use crate::penalty::{Norms, Term, length, norm};
use crate::simd::{larger, vectorised};

pub(crate) struct ScaledPenalty<'a> {
    /// The penalty at `λ = 1`, in the user's units. A constant column is fixed at its best value.
    pub terms: Vec<Term<'a>>,
    /// For each feature, the values of `−∇F/λ` at which a coefficient of 0 is optimal. It is empty
    /// unless it holds 0, so that it also holds every smaller multiple of a value within it. In a group it
    /// holds every value, as the group is tested whole.
    pub inactive_slopes: Vec<(f64, f64)>,
    /// A term's `group` is its place among these.
    pub norms: Norms,
    /// For each of their members.
    at_zero: Vec<AtZero>,
    /// The features that count as constant because their squares underflow, each with a penalty that
    /// is at most its true one. The proof has to cover them.
    pub underflows: Vec<(usize, Term<'a>)>,
    /// A feature that makes the objective unbounded below at every `λ > 0`.
    pub unbounded: Option<usize>,
    /// Whether a threshold excludes 0, so that the penalty can fall below 0.
    pub has_rewards: bool,
    /// Whether every coefficient that can move has a ridge, and no threshold or norm.
    pub is_ridge: bool,
    /// A bound on the relative error of the slopes, from `λ` and from standardising.
    pub error: f64,
    /// The deviations of the columns, if they are standardised.
    deviations: Option<&'a [f64]>,
}

/// What the test of a group of zeros reads of a member: its subgradients, and the inverse of its weight.
struct AtZero {
    least: f64,
    most: f64,
    per_weight: f64,
}

impl<'a> ScaledPenalty<'a> {
    /// `design` has a column for each coefficient, and `features` one for each feature.
    pub(super) fn new(
        design: &'a Design,
        features: &Design,
        terms: &[Term<'a>],
        standardized: bool,
    ) -> Self {
        let scaled = |(term, &deviation): (&Term<'a>, &f64)| {
            if standardized && deviation > 0.0 { term.standardized(deviation) } else { *term }
        };
        let mut terms: Vec<Term> =
            terms.iter().cycle().zip(&design.deviation).map(scaled).collect();
        let least =
            |term: Term<'a>| if standardized || term.is_grouped() { term.times(0.0) } else { term };
        let underflows = design.features.underflows.iter().map(|&k| (k, least(terms[k]))).collect();
        let unbounded = unbounded_feature(features, &terms[..features.columns()]);
        for &k in &design.constant {
            // How far a reward moves it depends on the rest of its group.
            if terms[k].is_grouped() && terms[k].reward() > 0.0 {
                continue;
            }
            let best = terms[k].maximiser(0.0);
            let best = if best.is_finite() { best } else { terms[k].clamp(0.0) };
            (terms[k].lower, terms[k].upper) = (best + 0.0, best + 0.0);
        }
        let of_variances = if standardized { design.features.variance_error } else { 0.0 };
        Self {
            underflows,
            unbounded,
            error: 4.0 * f64::EPSILON + of_variances,
            deviations: standardized.then_some(&design.deviation),
            ..Self::of_terms(terms)
        }
    }

    /// Terms that are scaled already, for a solver.
    pub fn of_terms(mut terms: Vec<Term<'a>>) -> Self {
        let mut inactive_slopes: Vec<_> = terms.iter().map(Term::inactive_slopes).collect();
        let norms = Norms::of(&terms);
        let mut at_zero = Vec::with_capacity(norms.all_members().len());
        for (group, members) in norms.iter().enumerate() {
            for &k in members {
                let (least, most) = terms[k].subdifferential(0.0);
                at_zero.push(AtZero { least, most, per_weight: terms[k].norm.recip() });
                terms[k].group = group;
                inactive_slopes[k] = (f64::NEG_INFINITY, f64::INFINITY);
            }
        }
        let is_ridge = |term: &Term| {
            let is_smooth = term.low == term.high && term.is_quadratic() && !term.is_grouped();
            term.lower == term.upper || (is_smooth && term.eta > 0.0)
        };
        Self {
            is_ridge: terms.iter().all(is_ridge),
            has_rewards: terms.iter().any(|term| term.reward() > 0.0),
            norms,
            at_zero,
            terms,
            inactive_slopes,
            underflows: Vec::new(),
            unbounded: None,
            error: 0.0,
            deviations: None,
        }
    }

    /// The size of the unit in which the penalty sees a coefficient, as a factor on the user's.
    pub fn scale(&self, feature: usize) -> f64 {
        self.deviations.map(|all| all[feature]).filter(|&deviation| deviation > 0.0).unwrap_or(1.0)
    }

    /// The penalty at `λ = 1`.
    pub fn value(&self, point: &Point) -> f64 {
        point.iter().map(|(k, value)| self.terms[k].value(value)).sum::<f64>()
            + self.value_of_norms(point)
    }

    /// `Σ_G ‖a·u_G‖`.
    pub fn value_of_norms(&self, point: &Point) -> f64 {
        let used = self.nonzero_groups(point);
        let values = if used.is_empty() { Vec::new() } else { point.to_dense(self.terms.len()) };
        let groups = self.norms.iter().zip(used).filter(|group| group.1);
        groups.map(|(members, _)| norm(members, &self.terms, &values)).sum()
    }

    /// For each group, whether any of its coefficients is not 0.
    pub fn nonzero_groups(&self, point: &Point) -> Vec<bool> {
        let mut used = vec![false; self.norms.len()];
        if !used.is_empty() {
            let terms = point.support().map(|k| &self.terms[k]);
            terms.filter(|term| term.is_grouped()).for_each(|term| used[term.group] = true);
        }
        used
    }

    /// `‖e/a‖`, where `e` is how far each of a group's slopes `−∇F` may be from the subgradients of `λ·g` at 0.
    /// Zeros are optimal if that is at most `λ`, which is above 0.
    #[inline]
    pub fn group_excess(
        &self,
        group: usize,
        lambda: f64,
        gradient: &[f64],
        margin: impl Fn(usize) -> f64 + Copy,
    ) -> f64 {
        let members = self.norms.members(group).iter().zip(&self.at_zero[self.norms.span(group)]);
        length(members.map(move |(&k, at)| {
            let beyond = larger(-gradient[k] - lambda * at.most, lambda * at.least + gradient[k]);
            larger(beyond + margin(k), 0.0) * at.per_weight
        }))
    }

    /// The coefficients outside groups at which 0 may not be optimal at this `λ`. If there are `errors`, a gradient errs by
    /// at most their radius times its size.
    pub fn beyond(
        &self,
        lambda: f64,
        gradients: &[f64],
        errors: Option<(f64, &[f64])>,
    ) -> Vec<usize> {
        const RUN: usize = 64;
        let (radius, sizes) = errors.unwrap_or((0.0, gradients));
        let mut found = Vec::new();
        let runs =
            self.inactive_slopes.chunks(RUN).zip(gradients.chunks(RUN)).zip(sizes.chunks(RUN));
        vectorised!({
            for (run, ((slopes, gradients), sizes)) in runs.enumerate() {
                // A bit for each coefficient, which is found with no branch.
                let mut bits = 0_u64;
                for (place, ((&(from, to), gradient), size)) in
                    slopes.iter().zip(gradients).zip(sizes).enumerate()
                {
                    // At λ = 0 an infinite end gives NaN, which counts as beyond.
                    let margin = radius * size;
                    let is_within =
                        (lambda * from <= -gradient - margin) & (margin - gradient <= lambda * to);
                    bits |= u64::from(!is_within) << place;
                }
                while bits != 0 {
                    found.push(run * RUN + bits.trailing_zeros() as usize);
                    bits &= bits - 1;
                }
            }
        });
        found
    }

    /// Whether a threshold of the group excludes 0.
    pub fn has_reward(&self, group: usize) -> bool {
        self.at_zero[self.norms.span(group)].iter().any(|at| at.least > 0.0 || at.most < 0.0)
    }

    /// The point within the bounds that is nearest to `start`, or to 0.
    pub fn feasible(&self, start: Option<&[f64]>) -> Point {
        let value = |k: usize| self.terms[k].clamp(start.map_or(0.0, |start| start[k]));
        (0..self.terms.len()).map(|k| (k, value(k))).collect()
    }
}
