//! Fits on an infinite dictionary.
//!
//! A round solves all that is left on the current truncation, to half the tolerance, and then adds
//! the tails to each gap. A fit that still meets the tolerance is final. At the first that does
//! not, its lane waits for a longer truncation, and then goes on from there.

use std::sync::Mutex;

use super::ledger::{Ledger, Outcome, Track};
use super::sample::Sample;
use super::study::{Lambdas, Study};
use crate::certificate::Candidate;
use crate::design::Point;
use crate::dictionary::{Cut, Inputs, Layout, Truncation};
use crate::error::{Result, ensure};
use crate::matrix::Matrix;
use crate::penalty::{Penalty, Term};
use crate::problem::{Problem, Tail};
use crate::solve::{Anchor, Cause, Ending, Fit, Lane, Status, Tolerance, UseMoments};

/// Where no feature pulls, a truncation grows to this many in search of one that sets `λ_max`.
const SEARCHED_FEATURES: usize = 1 << 11;

/// One round's review of the fits.
struct Judge<'a> {
    truncation: &'a Truncation,
    /// For each penalty, the term of the features that are left out.
    terms: &'a [Term<'a>],
    tolerance: Tolerance,
    /// The cuts that have to grow, and those that are likely to have to.
    wishes: Mutex<[Vec<usize>; 2]>,
}

impl Study<'_> {
    pub fn run_infinite(
        &self,
        (inputs, y): (&Inputs, &Matrix),
        layout: Layout,
        cap: usize,
    ) -> Result<Vec<Outcome>> {
        self.check_infinite()?;
        let tails: Vec<Term> = self.penalties.iter().map(tail_term).collect::<Result<_>>()?;
        let named = self.penalties.iter().flat_map(Penalty::names).collect();
        let mut truncation = Truncation::new(layout, inputs, cap, &named)?;
        let mut opened: Option<Ledger> = None;
        loop {
            let features = truncation.map.evaluate(inputs)?;
            let data = self.data.expanded(&truncation.map, features.matrix(), y.clone());
            let study = Study { data: &data, ..*self };
            let sample = Sample::new(&data, self.regression.intercept, self.cv)?;
            let terms = study.terms()?;
            let (whole, folds) = sample.designs(false, false, &|| Ok(()))?;
            let problems = study.problems(&whole, &terms);
            let ledger = match &mut opened {
                Some(ledger) => ledger,
                None => {
                    sample.warn_of_skipped_folds();
                    let ledger =
                        opened.insert(Ledger::open(self.regression, &study, &sample, &problems)?);
                    study.check_certifiable(&problems, &tails)?;
                    ledger.engine.tolerance = ledger.tolerance.halved();
                    ledger.plan(&study, &problems)?;
                    ledger
                }
            };
            // A feature that was left out may be the first to enter, and so decide `λ_max`.
            if ledger.grid.given().is_none()
                && (ledger.awaits_a_first_fit() || ledger.lacks_a_pull())
            {
                ledger.plan(&study, &problems)?;
            }
            let growing: Vec<usize> =
                (0..truncation.cuts.len()).filter(|&cut| truncation.can_grow(cut)).collect();
            if ledger.lacks_a_pull() && data.features() < SEARCHED_FEATURES && !growing.is_empty() {
                truncation.grow(&growing, &[])?;
                continue;
            }
            let (tolerance, wishes) = (ledger.tolerance, Mutex::default());
            let judge = Judge { truncation: &truncation, terms: &tails, tolerance, wishes };
            let review =
                |lane: &Lane, penalty: usize, fits: Vec<Fit>| judge.review(lane, penalty, fits);
            ledger.advance(&study, (problems, folds), &terms, Some(&review))?;
            let [needed, likely] = judge.wishes();
            if needed.is_empty() {
                return ledger.outcomes(&study, &sample, &whole);
            }
            ledger.renumber(&truncation.grow(&needed, &likely)?);
            log::debug!("the truncation grows to {} features", truncation.map.names().len());
        }
    }

    fn check_infinite(&self) -> Result<()> {
        let regression = self.regression;
        ensure!(
            !regression.standardize,
            "an infinite dictionary cannot be standardised, which would undo its decay"
        );
        ensure!(
            regression.use_moments != UseMoments::Always,
            "an infinite dictionary needs the rows, not their moments"
        );
        ensure!(
            regression.start.is_none() && regression.settings.schedule.xi.is_none(),
            "an infinite dictionary has no fixed features, so it takes neither a warm start nor error weights"
        );
        let has_zero = matches!(self.lambdas, Lambdas::Grid(grid) if grid.given().is_some_and(|given| given.contains(&0.0)));
        ensure!(
            !has_zero,
            "an infinite dictionary needs lambda above 0; without a penalty it fits any data"
        );
        Ok(())
    }

    fn check_certifiable(&self, problems: &[Problem], tails: &[Term]) -> Result<()> {
        for (problem, tail) in problems.iter().zip(tails) {
            let open = problem.terms.iter().position(|term| !term.is_coercive() && !term.is_free());
            ensure!(
                open.is_none(),
                "an infinite dictionary needs a duality gap, but {} has a side with no threshold, bound or power term",
                self.data.feature_labels().of(open.unwrap_or(0))
            );
            ensure!(
                matches!(self.lambdas, Lambdas::Grid(_))
                    || (tail.eta > 0.0 && tail.power == problem.terms[0].power),
                "a consistent schedule needs eta above 0 and one power, also on the features that no prior names"
            );
        }
        Ok(())
    }
}

/// The penalty of all the features that have none of their own.
fn tail_term(penalty: &Penalty) -> Result<Term<'_>> {
    let term = penalty.shared_term(|| "an infinite dictionary".into())?;
    ensure!(
        term.is_at_rest(0.0, 0.0),
        "the bounds and the threshold interval of an infinite dictionary must include 0, or all its coefficients would be nonzero"
    );
    ensure!(
        term.without_curve().is_coercive(),
        "an infinite dictionary needs a threshold, a bound or a power term on each side of 0"
    );
    Ok(term)
}

impl Judge<'_> {
    fn review(&self, lane: &Lane, penalty: usize, fits: Vec<Fit>) -> Track {
        let mut track = Track::default();
        for (mut fit, &lambda) in fits.into_iter().zip(lane.lambdas) {
            if !self.is_final(lane, self.terms[penalty].times(lambda), lambda, &mut fit) {
                return Track { pending: Some(fit), ..track };
            }
            if lane.is_fold {
                fit.point = Point::default();
            }
            track.fits.push(fit);
        }
        track
    }

    /// Gives a fit the certificate and the status of the infinite problem, unless a longer
    /// truncation could do better.
    fn is_final(&self, lane: &Lane, term: Term, lambda: f64, fit: &mut Fit) -> bool {
        let (&Lane { problem, target, .. }, cuts) = (lane, &self.truncation.cuts);
        let tol = self.tolerance.relative(fit.certificate.scale);
        let budget = 0.5 * tol * fit.certificate.scale / cuts.len() as f64;
        let (check, anchor) = Anchor::projected(problem, target, &fit.point);
        let pulls = problem.design.row_pulls(target, &anchor.coefficients);
        let scan = |cut: &Cut| {
            let fittable = cut.octave..self.truncation.reach(cut);
            Tail::scan(&*cut.series, &cut.masses(&pulls), fittable, term, budget)
        };
        let tails: Vec<Tail> = cuts.iter().map(scan).collect();
        let candidate = anchor.candidate(problem, target, lambda, &check);
        fit.certificate = Candidate { tails: &tails, ..candidate }.certify_thoroughly(tol);

        let needed: Vec<usize> =
            (0..cuts.len()).filter(|&cut| tails[cut].gap(1.0) > budget).collect();
        let status = match fit.ending.status {
            _ if fit.certificate.gap.is_some() && fit.certificate.error() <= tol => {
                Status::Converged
            }
            Status::IterationLimit => Status::IterationLimit,
            _ if needed.is_empty() => Status::Stalled,
            _ if needed
                .iter()
                .any(|&cut| self.truncation.can_grow(cut) && !tails[cut].is_out_of_reach) =>
            {
                let mut wishes =
                    self.wishes.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
                wishes[0].extend(needed);
                wishes[1].extend((0..cuts.len()).filter(|&cut| tails[cut].is_close_to(budget)));
                return false;
            }
            _ => Status::FeatureLimit,
        };
        let cause = fit.ending.cause.take().unwrap_or(Cause::Rounding);
        fit.ending =
            Ending { cause: (status == Status::Stalled).then_some(cause), ..status.into() };
        true
    }

    /// In an order that does not depend on which thread came first.
    fn wishes(self) -> [Vec<usize>; 2] {
        let mut wishes = self.wishes.into_inner().unwrap_or_else(|poisoned| poisoned.into_inner());
        wishes.iter_mut().for_each(|cuts| cuts.sort_unstable());
        wishes
    }
}
