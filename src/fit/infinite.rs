//! A call on an infinite dictionary.
//!
//! A pass solves all that is left on the current truncation, to half the tolerance, and then adds
//! the tails to each gap. A fit that still meets the tolerance is final. At the first that does
//! not, its path waits for a longer truncation, and then goes on from there.

use std::collections::BTreeMap;

use super::fold_losses::FoldLosses;
use super::plan::Plan;
use super::request::{Lambdas, Request};
use super::results::{Outcome, outcomes};
use super::stretches::{SolvedPath, Stretch, StretchSolver};
use super::tail_check::{Growth, TailCheck};
use super::training::{Basis, Training};
use crate::dictionary::{Dictionary, Truncation};
use crate::error::{Result, ensure};
use crate::path::{Engine, Fit, UseMoments};
use crate::penalty::{Penalty, Term};
use crate::problem::Problem;

/// While every gradient is 0, a truncation grows to this many features in search of `λ_max`.
const SEARCHED_FEATURES: usize = 1 << 11;

/// How far the paths of a plan have got.
struct Advance {
    plan: Plan,
    /// The fits that are final.
    solved: Vec<SolvedPath>,
    /// By fold and path, a fit that waits for a longer truncation.
    pending: BTreeMap<(Option<usize>, usize), Fit>,
}

pub(super) fn fit_infinite(request: Request, dictionary: &Dictionary) -> Result<Vec<Outcome>> {
    let (inputs, y, layout) = request.data.lay_out(dictionary)?;
    let (inputs, cap) = (&inputs, dictionary.cap()?);
    check_infinite(request)?;
    let regression = request.regression;
    let tail_terms: Vec<Term> = request.penalties.iter().map(tail_term).collect::<Result<_>>()?;
    let named = request.penalties.iter().flat_map(Penalty::names).collect();
    let mut truncation = Truncation::new(layout, inputs, cap, &named)?;
    let mut earlier: Option<(Advance, Engine)> = None;
    loop {
        let features = truncation.map.evaluate(inputs)?;
        let data = &request.data.expanded(&truncation.map, features.matrix(), y.clone());
        let request = Request { data, ..request };
        let training = Training::new(request)?;
        let terms = request.terms(1)?;
        let (loss, folds) = FoldLosses::new(request, &training, Basis::Rows, &|| Ok(()))?;
        let whole = &request.problems(&loss, &terms);
        let (advance, engine) = match &mut earlier {
            Some(earlier) => earlier,
            None => {
                training.warn_of_skipped_folds();
                let plan = Plan::new(request, &training, whole)?;
                let mut engine = Engine::new(&regression.settings, &training.workload(request))?;
                engine.tolerance = plan.tolerance.halved();
                check_certifiable(request, whole, &tail_terms)?;
                earlier.insert((Advance::new(plan), engine))
            }
        };
        engine.change_matrix();
        // A feature that was left out may be the first to enter, and so decide `λ_max`.
        if advance.plan.is_automatic && (advance.awaits_first_fit() || advance.lacks_lambda_max()) {
            *advance = Advance::new(Plan::new(request, &training, whole)?);
        }
        let growing: Vec<usize> =
            (0..truncation.cuts.len()).filter(|&cut| truncation.can_grow(cut)).collect();
        let can_search = data.features() < SEARCHED_FEATURES && !growing.is_empty();
        if can_search && advance.lacks_lambda_max() {
            truncation.grow(&growing, &[])?;
            continue;
        }
        let Advance { plan, solved, pending } = advance;
        let check = TailCheck::new(&truncation, &tail_terms, plan.tolerance);
        let stretches = stretches_left(plan, solved, std::mem::take(pending));
        let mut solver = StretchSolver { request, plan, terms: &terms, whole, folds, engine };
        let reviewed = solver.solve_and_review(&stretches, |stretch, path, fits| {
            check.review(path, plan.paths[stretch.path].penalty, fits)
        })?;
        for (&Stretch { fold, path, .. }, (fits, next)) in stretches.iter().zip(reviewed) {
            solved[path].append(fold, fits);
            pending.extend(next.map(|fit| ((fold, path), fit)));
        }
        let Growth { needed, likely } = check.into_growth();
        if needed.is_empty() {
            return outcomes(request, &training, (plan, solved), (solver.engine, &loss));
        }
        let places = truncation.grow(&needed, &likely)?;
        let fits = solved.iter_mut().flat_map(|own| own.folds.iter_mut().chain([&mut own.whole]));
        for Fit { point, .. } in fits.flatten().chain(pending.values_mut()) {
            *point = point.iter().map(|(k, value)| (places[k], value)).collect();
        }
        log::debug!("the truncation grows to {} features", truncation.map.names().len());
    }
}

impl Advance {
    fn new(plan: Plan) -> Self {
        let solved = plan.paths.iter().map(|_| SolvedPath::new(plan.folds)).collect();
        Self { plan, solved, pending: BTreeMap::new() }
    }

    /// Whether the first fit of a path on all the rows has asked for a longer truncation.
    fn awaits_first_fit(&self) -> bool {
        self.pending
            .keys()
            .any(|&(fold, path)| fold.is_none() && self.solved[path].whole.is_empty())
    }

    /// Whether nothing is solved yet, and a target that varies has no `λ_max` on these features.
    fn lacks_lambda_max(&self) -> bool {
        self.plan.paths.iter().any(|path| path.lacks_lambda_max)
            && self.pending.is_empty()
            && self.solved.iter().all(|path| path.whole.is_empty())
    }
}

/// The rest of each path, which goes on from any fit that is `pending`.
fn stretches_left<'p>(
    plan: &'p Plan,
    solved: &[SolvedPath],
    mut pending: BTreeMap<(Option<usize>, usize), Fit>,
) -> Vec<Stretch<'p>> {
    let stretch = |(fold, path): (Option<usize>, usize)| {
        let lambdas = &plan.paths[path].lambdas[solved[path].of(fold).len()..];
        let (start, spent) =
            pending.remove(&(fold, path)).map(|fit| (fit.point, fit.iterations)).unzip();
        let rest =
            Stretch { start, spent: spent.unwrap_or(0), ..Stretch::new(fold, path, lambdas) };
        (!lambdas.is_empty()).then_some(rest)
    };
    plan.pairs(true, plan.folds).filter_map(stretch).collect()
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
