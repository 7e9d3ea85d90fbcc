//! Why a fit has no proof.

use super::certify::Certificate;
use crate::error::Labels;
use crate::loss::Evaluation;
use crate::penalty::Term;
use crate::problem::Objective;

/// The names that a message lists.
const LISTED: usize = 6;

/// A zero whose gradient is within this share of its threshold may be tied with a nonzero.
const TIED: f64 = 1e-7;

#[derive(Clone, Debug)]
pub(crate) enum Cause {
    NearlyDependent(Vec<usize>),
    /// The loss falls for ever along these features.
    Receding(Vec<usize>),
    /// The proof has no factor of this many columns: it would be too large, or they are nearly dependent.
    NoFactor(usize),
    Intercept,
    /// A column's values are too small to square.
    Underflow(usize),
    /// The held-out error is lost in the rounding of the moments.
    HeldOut,
    Rounding,
}

impl Cause {
    /// For a fit whose gap stays above `tol`.
    pub fn of(objective: Objective, at: &Evaluation, certificate: &Certificate, tol: f64) -> Self {
        let Objective { problem, target, lambda } = objective;
        let (design, features) = (objective.design(), problem.loss.features());
        let gap = certificate.gap.max(tol * certificate.scale);
        if at.intercept_cost() > 0.5 * gap {
            return Self::Intercept;
        }
        let is_open = |(_, term): &&(usize, Term)| !term.times(lambda).is_coercive();
        if let Some(&(feature, _)) = problem.penalty.underflows.iter().find(is_open) {
            return Self::Underflow(feature % features.columns());
        }
        let magnitude = problem.loss.magnitude(target, &at.point);
        let is_involved = |&k: &usize| {
            let term = objective.term(k);
            let (least, most) = term.ungrouped(term.norm).subdifferential(at.point.get(k));
            let slope = -at.gradient.high[k];
            let margin = TIED * design.deviation[k] * magnitude;
            design.deviation[k] > 0.0 && !(least < slope - margin && slope + margin < most)
        };
        let in_any_output =
            |&k: &usize| (k..design.columns()).step_by(features.columns()).any(|k| is_involved(&k));
        let involved: Vec<usize> = (0..features.columns()).filter(in_any_output).collect();
        let Some(basis) = problem.basis(&involved) else { return Self::NoFactor(involved.len()) };
        basis.nearly_dependent(features).map_or(Self::Rounding, Self::NearlyDependent)
    }

    /// A clause for the user.
    pub fn describe(&self, labels: Labels, from_moments: bool) -> String {
        let source = if from_moments { "their moments" } else { "f64" };
        let list = |features: &[usize]| {
            let names = features.iter().take(LISTED).map(|&k| format!("{:?}", labels.name(k)));
            let names = names.collect::<Vec<_>>().join(", ");
            if features.len() > LISTED {
                format!("{names} and {} more", features.len() - LISTED)
            } else {
                names
            }
        };
        match self {
            Self::NearlyDependent(features) => {
                format!("the columns {} are too nearly dependent for {source}", list(features))
            }
            Self::Receding(features) => format!(
                "there is no minimum: the loss falls for ever along {}, which separate{} the outcomes; add a penalty or a bound",
                list(features),
                if features.len() == 1 { "s" } else { "" }
            ),
            Self::NoFactor(count) => format!(
                "the proof needs a factor of {count} columns, which are nearly dependent or too many for the memory; add a ridge term"
            ),
            Self::Intercept => {
                "the means are so large that the intercept's last digit in f64 is worth more than the tolerance".into()
            }
            Self::Underflow(feature) => {
                format!("{} has values so small that their squares underflow", labels.of(*feature))
            }
            Self::HeldOut => "the held-out error is smaller than the rounding of the moments".into(),
            Self::Rounding if from_moments => "the rounding of the moments is above the tolerance".into(),
            Self::Rounding => "rounding in f64 is above the tolerance".into(),
        }
    }
}
