//! A call on an infinite dictionary.
//!
//! A pass solves all that is left on the current truncation, to half the tolerance, and then adds
//! the tails to each gap. A fit that still meets the tolerance is final. At the first that does
//! not, its path waits for a longer truncation, and then goes on from there.

use super::plan::Plan;
use super::request::{Lambdas, Request};
use super::results::{Outcome, outcomes};
use super::solutions::{Solutions, SolvedPath};
use super::tail_check::{Growth, TailCheck};
use super::training::{Basis, Training};
use crate::dictionary::{Dictionary, Truncation};
use crate::error::{Result, ensure};
use crate::path::{Engine, Fit, Path, UseMoments};
use crate::penalty::{Penalty, Term};
use crate::problem::Problem;

/// While every gradient is 0, a truncation grows to this many features in search of `λ_max`.
const SEARCHED_FEATURES: usize = 1 << 11;

pub(super) fn fit_infinite(request: Request, dictionary: &Dictionary) -> Result<Vec<Outcome>> {
    let (inputs, y, layout) = request.data.lay_out(dictionary)?;
    let (inputs, cap) = (&inputs, dictionary.cap()?);
    check_infinite(request)?;
    let regression = request.regression;
    let tail_terms: Vec<Term> = request.penalties.iter().map(tail_term).collect::<Result<_>>()?;
    let named = request.penalties.iter().flat_map(Penalty::names).collect();
    let mut truncation = Truncation::new(layout, inputs, cap, &named)?;
    let mut earlier: Option<(Plan, Solutions)> = None;
    loop {
        let features = truncation.map.evaluate(inputs)?;
        let data = &request.data.expanded(&truncation.map, features.matrix(), y.clone());
        let request = Request { data, ..request };
        let training = Training::new(request)?;
        let terms = request.terms(1)?;
        let (whole, folds) = training.losses(Basis::Rows, false, &|| Ok(()))?;
        let problems = request.problems(&whole, &terms);
        let (plan, solutions) = match &mut earlier {
            Some(earlier) => earlier,
            None => {
                training.warn_of_skipped_folds();
                let plan = Plan::new(request, &training, &problems)?;
                let engine = Engine::new(&regression.settings, &training.workload(request))?;
                let mut solutions = Solutions::new(engine, &plan);
                solutions.engine.tolerance = plan.tolerance.halved();
                check_certifiable(request, &problems, &tail_terms)?;
                earlier.insert((plan, solutions))
            }
        };
        // A feature that was left out may be the first to enter, and so decide `λ_max`.
        let mut on_all_rows = solutions.paths[..plan.paths.len()].iter();
        let awaits_first_fit =
            on_all_rows.any(|path| path.fits.is_empty() && path.pending.is_some());
        if plan.is_automatic && (awaits_first_fit || lacks_lambda_max(plan, solutions)) {
            *plan = Plan::new(request, &training, &problems)?;
            solutions.paths.fill_with(SolvedPath::default);
        }
        let growing: Vec<usize> =
            (0..truncation.cuts.len()).filter(|&cut| truncation.can_grow(cut)).collect();
        let can_search = data.features() < SEARCHED_FEATURES && !growing.is_empty();
        if can_search && lacks_lambda_max(plan, solutions) {
            truncation.grow(&growing, &[])?;
            continue;
        }
        let check = TailCheck::new(&truncation, &tail_terms, plan.tolerance);
        let review = |path: &Path, penalty: usize, fits| check.review(path, penalty, fits);
        solutions.solve(request, plan, (problems, folds), &terms, Some(&review))?;
        let Growth { needed, likely } = check.into_growth();
        if needed.is_empty() {
            return outcomes(request, &training, plan, solutions, &whole);
        }
        let places = truncation.grow(&needed, &likely)?;
        for SolvedPath { fits, pending } in &mut solutions.paths {
            for Fit { point, .. } in fits.iter_mut().chain(pending) {
                *point = point.iter().map(|(k, value)| (places[k], value)).collect();
            }
        }
        log::debug!("the truncation grows to {} features", truncation.map.names().len());
    }
}

/// Whether nothing is solved yet, and a target that varies has no `λ_max` on these features.
fn lacks_lambda_max(plan: &Plan, solutions: &Solutions) -> bool {
    plan.paths.iter().any(|path| path.lacks_lambda_max)
        && solutions.paths.iter().all(|path| path.fits.is_empty() && path.pending.is_none())
}

fn check_infinite(request: Request) -> Result<()> {
    let regression = request.regression;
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
    let has_zero = matches!(request.lambdas, Lambdas::Grid(grid) if grid.given().is_some_and(|given| given.contains(&0.0)));
    ensure!(
        !has_zero,
        "an infinite dictionary needs lambda above 0; without a penalty it fits any data"
    );
    Ok(())
}

fn check_certifiable(request: Request, problems: &[Problem], tails: &[Term]) -> Result<()> {
    for (problem, tail) in problems.iter().zip(tails) {
        let open =
            problem.penalty.terms.iter().position(|term| !term.is_coercive() && !term.is_free());
        ensure!(
            open.is_none(),
            "an infinite dictionary needs a duality gap, but {} has a side with no threshold, bound or power term",
            request.data.feature_labels().of(open.unwrap_or(0))
        );
        ensure!(
            matches!(request.lambdas, Lambdas::Grid(_))
                || (tail.eta > 0.0 && tail.power == problem.penalty.terms[0].power),
            "a consistent schedule needs eta above 0 and one power, also on the features that no prior names"
        );
    }
    Ok(())
}

/// The penalty of all the features that have none of their own.
fn tail_term(penalty: &Penalty) -> Result<Term<'_>> {
    let term = penalty.shared_term(|| "an infinite dictionary".into())?;
    ensure!(
        term.is_inactive(0.0, 0.0),
        "the bounds and the threshold interval of an infinite dictionary must include 0, or all its coefficients would be nonzero"
    );
    ensure!(
        term.without_curve().is_coercive(),
        "an infinite dictionary needs a threshold, a bound or a power term on each side of 0"
    );
    Ok(term)
}
