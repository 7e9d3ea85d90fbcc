//! What the features that a truncation leaves out add to the duality gap.
//!
//! Their coefficients are 0, so each adds `g*(−c·gradient)`. The gradients of the next octaves are computed
//! without storing their features, and an envelope bounds all the others by a geometric series.

use std::ops::Range;

use crate::dictionary::{Envelope, Mass, Series};
use crate::penalty::Term;

/// Gradients that would matter if they were this much larger are likely to at a smaller `λ`.
const FORESIGHT: f64 = 2.0;

pub(crate) struct Tail {
    /// The penalty, times `λ`.
    term: Term<'static>,
    /// The computed gradients that are near or past their threshold.
    gradients: Vec<f64>,
    envelope: Envelope,
    /// Its margins allow for a move of the anchor that changes the gradient of a column of size 1 by this much.
    pub radius: f64,
    /// Whether it adds too much, but only through octaves that cannot be computed or fitted.
    pub is_out_of_reach: bool,
}

impl Tail {
    /// Computes octaves from the first of `fittable` on until the envelope of the rest is negligible beside
    /// `budget`, or until it is plain that the tail adds more than that. `term` holds 0 in both of
    /// its intervals. Leaving its curve out can only raise its conjugate. Each of the `masses` errs by at most the one of
    /// `errors` in its place, even once the anchor has moved by `radius`.
    pub fn scan(
        series: &dyn Series,
        (masses, errors): (&[Mass], &[Mass]),
        radius: f64,
        fittable: Range<u32>,
        term: Term,
        budget: f64,
    ) -> Self {
        let widen = |(mass, error): (&Mass, &Mass)| (mass.0, mass.1.abs() + error.1);
        let widened: Vec<Mass> = masses.iter().zip(errors).map(widen).collect();
        let envelope = |octave: u32| series.envelope(&widened, octave);
        let all_errors = [(0.0, errors.iter().map(|error| error.1).sum())];
        let term = term.without_curve();
        let mut tail = Self {
            term,
            gradients: Vec::new(),
            envelope: envelope(fittable.start),
            radius,
            is_out_of_reach: false,
        };
        let horizon = series.horizon(masses.len());
        let is_negligible = |envelope: &Envelope| beyond(&term, envelope, 1.0) <= 0.25 * budget;
        if is_negligible(&tail.envelope) {
            return tail;
        }
        // Then only a fit that leaves smaller residuals could help.
        let is_hopeless = beyond(&term, &envelope(horizon), 1.0) > budget;
        let last = if is_hopeless { horizon.min(fittable.end) } else { horizon };
        for octave in fittable.start..last {
            let margin = series.envelope(&all_errors, octave).peaks[0];
            let gradients = series.correlations(masses, octave).into_iter();
            let gradients = gradients.map(|gradient| gradient + margin.copysign(gradient));
            let is_near = |gradient: &f64| !term.is_inactive(0.0, FORESIGHT * gradient);
            tail.gradients.extend(gradients.filter(is_near));
            tail.envelope = envelope(octave + 1);
            if is_negligible(&tail.envelope) || tail.computed(1.0) > budget {
                break;
            }
        }
        tail.is_out_of_reach = is_hopeless && last == fittable.end && tail.computed(1.0) == 0.0;
        tail
    }

    /// What the tail adds to the gap at the dual scaling `c`.
    pub fn gap(&self, c: f64) -> f64 {
        self.computed(c) + beyond(&self.term, &self.envelope, c)
    }

    /// Whether it would add more than `budget` if the computed gradients were somewhat larger.
    pub fn is_close_to(&self, budget: f64) -> bool {
        self.computed(FORESIGHT) > budget
    }

    /// The largest scaling at which every coefficient of the tail is inactive.
    pub fn inactive_scaling(&self) -> f64 {
        let (from, to) = self.term.inactive_slopes();
        let peaks = self.envelope.peaks.iter().flat_map(|&peak| [peak, -peak]);
        let slopes = self.gradients.iter().map(|gradient| -gradient).chain(peaks);
        let scaling = |slope: f64| if slope > 0.0 { to / slope } else { from / slope };
        slopes.filter(|&slope| slope != 0.0).map(scaling).fold(f64::INFINITY, f64::min)
    }

    fn computed(&self, c: f64) -> f64 {
        self.gradients.iter().map(|gradient| self.term.fenchel_gap(0.0, -c * gradient)).sum()
    }
}

/// The sum over all that an envelope covers. For `t ≤ 1`, a conjugate has `g*(t·s) ≤ t·g*(s)`, and
/// that of a power term without bounds has `g*(t·s) ≤ t^(r/(r − 1))·g*(s)`.
fn beyond(term: &Term, envelope: &Envelope, c: f64) -> f64 {
    let Envelope { peaks, count, square_count, growth, shrink } = envelope;
    let sum = |term: Term, count: f64, exponent: f64| {
        let worst =
            |&peak: &f64| term.fenchel_gap(0.0, c * peak).max(term.fenchel_gap(0.0, -c * peak));
        match peaks.iter().map(worst).sum::<f64>() {
            0.0 => 0.0,
            first => count * first / (1.0 - growth * shrink.powf(exponent)).max(0.0),
        }
    };
    if term.eta == 0.0 {
        return sum(*term, *count, 1.0);
    }
    let open = |bound: f64| if bound == 0.0 { 0.0 } else { bound * f64::INFINITY };
    let unbounded = Term { lower: open(term.lower), upper: open(term.upper), ..*term };
    sum(unbounded, *square_count, term.power / (term.power - 1.0))
}
