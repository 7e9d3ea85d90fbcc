//! A call on features that are all known: plan, solve, and collect the results.

use super::fold_losses::FoldLosses;
use super::folds::Fold;
use super::memory::{SPARE_MEMORY, check_memory};
use super::plan::Plan;
use super::request::Request;
use super::results::{Outcome, outcomes};
use super::stretches::{SolvedPath, Stretch, StretchSolver};
use super::training::{Basis, Training};
use super::validation::cross_validate;
use crate::error::{Result, ensure};
use crate::loss::Measure;
use crate::path::{Engine, Progress, UseMoments, Workload};
use crate::simd::sum;

/// Below this many values a single fit is quick either way, and rows round less than moments.
const FEW_ENTRIES: usize = 1 << 15;

/// The features up to which moments cost a single fit less than its passes over the rows would.
const FEW_FEATURES: usize = 256;

/// The moments of this many features cost as much as the checks of one fit on the rows.
const FEATURES_PER_FIT: usize = 6;

/// The same for a batch of folds, which sums half of the rows on average, and saves about as much in solving as in checks.
const FEATURES_PER_FIT_IN_BATCH: usize = 4 * FEATURES_PER_FIT;

/// The bytes that summing folds in parallel takes on the way.
const SUMMING_MEMORY: usize = 16 << 20;

/// Larger than the memory of most machines, where a failed allocation would end the process.
const MOST_MOMENT_BYTES: usize = 16 << 30;

pub(super) fn fit_finite(request: Request) -> Result<Vec<Outcome>> {
    let regression = request.regression;
    let training = Training::new(request)?;
    check_memory(request, &training)?;
    training.warn_of_skipped_folds();
    regression.check_start(request.data, training.targets() * training.outputs())?;
    let terms = request.terms(training.outputs())?;
    let check_cancelled = || regression.settings.report(&Progress::default());
    let mut engine = Engine::new(&regression.settings, &training.workload(request))?;
    let basis = choose_basis(request, &training, engine.is_on_gpu())?;
    let mut fit = |basis: Basis| -> Result<_> {
        let (loss, folds) = FoldLosses::new(request, &training, basis, &check_cancelled)?;
        let (whole, terms, engine) = (&request.problems(&loss, &terms), &terms, &mut engine);
        let plan = &Plan::new(request, &training, whole)?;
        engine.tolerance = plan.tolerance;
        let mut solver = StretchSolver { request, plan, terms, whole, folds, engine };
        let solved = match request.cv {
            _ if request.returns_folds() => return fit_fold_paths(&mut solver, &training),
            Some(cv) => cross_validate(&mut solver, &training, cv)?,
            None => fit_whole_paths(&mut solver)?,
        };
        drop(solver.folds);
        outcomes(request, &training, (plan, &solved), (solver.engine, &loss))
    };
    let results = fit(basis)?;
    // Moments square the condition number, so the rows may decide what they cannot.
    let needs_rows = results.iter().any(|outcome| outcome.needs_rows);
    if needs_rows && training.x().is_some() { fit(Basis::Rows) } else { Ok(results) }
}

fn fit_whole_paths(solver: &mut StretchSolver) -> Result<Vec<SolvedPath>> {
    let paths = solver.plan.paths.iter().enumerate();
    let stretches = Vec::from_iter(paths.map(|(at, path)| Stretch::new(None, at, &path.lambdas)));
    solve_as_whole(solver, &stretches)
}

fn solve_as_whole(solver: &mut StretchSolver, stretches: &[Stretch]) -> Result<Vec<SolvedPath>> {
    solver.solve_and_review(stretches, |_, _, whole| SolvedPath { whole, ..SolvedPath::default() })
}

/// The outcomes of one fold after the other.
fn fit_fold_paths(solver: &mut StretchSolver, training: &Training) -> Result<Vec<Outcome>> {
    let weight = |train: Option<&[usize]>| sum(&training.weigh(train, &[]).0);
    let of_all = weight(None);
    let plan_of = |fold: &Fold| {
        let (mut plan, factor) = (solver.plan.clone(), of_all / weight(fold.train()));
        plan.paths.iter_mut().flat_map(|path| &mut path.lambdas).for_each(|own| *own *= factor);
        plan
    };
    let plans = Vec::from_iter(training.folds.iter().map(plan_of));
    let stretches = plans.iter().enumerate().flat_map(|(fold, plan)| {
        let paths = plan.paths.iter().enumerate();
        paths.map(move |(at, path)| Stretch::new(Some(fold), at, &path.lambdas))
    });
    let solved = solve_as_whole(solver, &Vec::from_iter(stretches))?;
    let (request, mut all) = (Request { cv: None, ..solver.request }, Vec::new());
    for (fold, own) in plans.iter().zip(solved.chunks(solver.plan.paths.len())).enumerate() {
        let loss = solver.folds.get(&[fold])?[0];
        all.extend(outcomes(request, training, own, (solver.engine, loss))?);
    }
    Ok(all)
}

fn choose_basis(request: Request, training: &Training, is_on_gpu: bool) -> Result<Basis> {
    let needs_rows = request.measure() == Measure::Mae;
    ensure!(
        !needs_rows
            || (training.x().is_some() && request.regression.use_moments != UseMoments::Always),
        "the measure mae needs the rows, not their moments"
    );
    let Some(x) = training.x() else { return Ok(Basis::ALL_MOMENTS) };
    let use_moments = request.regression.use_moments;
    if needs_rows || !request.regression.family.is_gaussian() || use_moments == UseMoments::Never {
        return Ok(Basis::Rows);
    }
    let (rows, features, folds) = (x.rows(), x.columns(), training.fold_weights.len());
    let targets = request.data.targets();
    // Each fold has two sets of moments, and so does the call.
    let pair = features.saturating_mul(features + targets).saturating_mul(2 * size_of::<f64>());
    if use_moments == UseMoments::Always {
        let bytes = pair.saturating_mul(folds + 1);
        ensure!(
            bytes <= MOST_MOMENT_BYTES,
            "the moments of {features} features would take {} GiB; fit from the rows",
            bytes >> 30
        );
        return Ok(Basis::ALL_MOMENTS);
    }
    let Workload { paths, lambdas, .. } = training.workload(request);
    let fits = paths * lambdas * training.outputs();
    let pays = match fits {
        1 if x.entries() < FEW_ENTRIES => false,
        1 => rows >= 4 * features && features <= FEW_FEATURES,
        // A GPU forms its own Gram matrices, so the host's would only serve its checks.
        _ if is_on_gpu => rows >= features && features <= FEW_FEATURES.max(FEATURES_PER_FIT * fits),
        _ => rows >= features,
    };
    let is_dense = 4 * x.entries() >= rows.saturating_mul(features);
    // The rows would take a centred copy of the targets.
    let room = x.bytes() + 8 * rows * targets + SPARE_MEMORY;
    if !(pays && is_dense) {
        return Ok(Basis::Rows);
    }
    if folds == 0 {
        return Ok(if pair <= room { Basis::ALL_MOMENTS } else { Basis::Rows });
    }
    // The call takes one pair, and the solver as much.
    let affordable_folds = ((room - SUMMING_MEMORY) / pair.max(1)).saturating_sub(2);
    if affordable_folds >= folds {
        return Ok(Basis::ALL_MOMENTS);
    }
    // One batch may be formed while all but one fold of the last are still to be solved.
    let batch = affordable_folds.div_ceil(2);
    let fits_per_batch = batch * (fits / (folds + 1));
    let repays_summing = batch > 0 && features <= FEATURES_PER_FIT_IN_BATCH * fits_per_batch;
    // The moments of a nearly square fold are likely to leave its fits to the rows.
    let is_tall = 2 * rows >= 3 * features;
    // A GPU needs the folds together.
    Ok(if repays_summing && is_tall && !is_on_gpu { Basis::Moments { batch } } else { Basis::Rows })
}
