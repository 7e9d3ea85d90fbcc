//! The `fit`, `path` and `cv` commands.

use std::path::Path;
use std::time::Instant;

use proxfit::{CvFit, Model, ModelFile, Status};

use crate::args::FitArgs;
use crate::failure::{Failure, Result, require};
use crate::input::{Names, Training};
use crate::priors::Priors;
use crate::report::{self, Report};
use crate::settings;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    Fit,
    Path,
    Cv,
}

pub fn run(args: &FitArgs, task: Task) -> Result<()> {
    let lambda = lambda(args, task)?;
    check_output(args)?;
    let started = Instant::now();
    let training = Training::read(&args.data, args.folds.fold_ids.as_deref())?;
    let has_dictionary = !args.dictionary.dictionary.is_empty();
    let priors = Priors::new(&args.penalty, Some(&training.names).filter(|_| !has_dictionary))?;
    let read = started.elapsed();

    let started = Instant::now();
    let (models, curves) = solve(args, task, lambda, &priors, &training)?;
    let compute = started.elapsed();

    let file = ModelFile::new(models)?.with_index_base(training.index_base);
    let made = file.models()[0].feature_map().map(|map| Names::Given(map.names().to_vec()));
    let report = Report {
        task,
        models: file.models(),
        curves: &curves,
        names: made.as_ref().unwrap_or(&training.names),
        priors: &priors,
        tol: args.solving.tol,
        read,
        compute,
    };
    // The result is printed even if it cannot be saved.
    let saved = args.output.as_ref().map_or(Ok(()), |path| file.save(path));
    report::print(|out| if args.json { report.write_json(out) } else { report.write_tables(out) })?;
    saved?;
    check_convergence(file.models(), &curves)
}

/// The models, and the curves that chose them if cross-validation did.
fn solve(
    args: &FitArgs,
    task: Task,
    lambda: Option<f64>,
    priors: &Priors,
    training: &Training,
) -> Result<(Vec<Model>, Vec<CvFit>)> {
    let (regression, data) = (settings::regression(args, priors.penalty()), training.data());
    let models = if let Some(lambda) = lambda {
        regression.fit_each(&data, lambda)?
    } else if let Some(schedule) = settings::consistency(&args.consistency) {
        regression.fit_consistent_each(&data, &schedule)?
    } else if task == Task::Path {
        let paths = regression.path_each(&data, &settings::grid(&args.grid))?;
        paths.into_iter().flat_map(proxfit::Path::into_models).collect()
    } else {
        let cv = settings::cross_validation(args, training.fold_ids.clone());
        let curves = regression.cross_validate_each(&data, &cv)?;
        return Ok((curves.iter().map(|curve| curve.model().clone()).collect(), curves));
    };
    Ok((models, Vec::new()))
}

fn lambda(args: &FitArgs, task: Task) -> Result<Option<f64>> {
    if let Some(alpha) = args.penalty.alpha {
        require!(
            alpha >= 0.0 && alpha.is_finite(),
            "--alpha is {alpha}; it must be at least 0 and finite"
        );
    }
    let lambda = args.penalty.lambda.or(args.penalty.alpha.map(|alpha| 2.0 * alpha));
    require!(
        lambda.is_none() || task == Task::Fit,
        "--lambda and --alpha belong to `fit`; give a grid with --lambdas"
    );
    require!(args.folds.folds.is_none() || task != Task::Path, "--folds belongs to `cv` and `fit`");
    require!(
        args.consistency.consistency.is_none() || task == Task::Fit,
        "--consistency belongs to `fit`"
    );
    Ok(lambda)
}

/// Refuses to replace an input with the model.
fn check_output(args: &FitArgs) -> Result<()> {
    let Some(output) = args.output.as_ref().and_then(|path| path.canonicalize().ok()) else {
        return Ok(());
    };
    let named = [&args.data.target, &args.data.weights, &args.folds.fold_ids]
        .into_iter()
        .flatten()
        .map(Path::new);
    for input in named.chain([args.data.path.as_path()]).chain(args.penalty.priors.as_deref()) {
        require!(
            input.canonicalize().ok().as_ref() != Some(&output),
            "--output would replace the input {}",
            input.display()
        );
    }
    Ok(())
}

fn check_convergence(models: &[Model], curves: &[CvFit]) -> Result<()> {
    let failed: Vec<&Model> = models.iter().filter(|model| !model.converged()).collect();
    let in_folds: usize = curves.iter().map(CvFit::unconverged_fold_fits).sum();
    let what = match (failed.len(), models.len()) {
        (0, _) if in_folds == 0 => return Ok(()),
        (0, _) => format!("{in_folds} fits within the folds"),
        (_, 1) => "the fit".into(),
        (some, all) => format!("{some} of {all} fits"),
    };
    let folds = curves.iter().flat_map(CvFit::fold_statuses);
    let statuses: Vec<Status> =
        failed.iter().map(|model| model.status()).chain(folds.copied()).collect();
    let advice = if statuses.contains(&Status::FeatureLimit) {
        "the infinite dictionary reached its cap, so raise its decay, lambda, --max-features or --tol"
    } else if statuses.contains(&Status::IterationLimit) {
        "raise --max-iter or loosen --tol"
    } else {
        "rounding stopped the progress, so loosen --tol"
    };
    Err(Failure::NotConverged(format!("{what} did not converge; {advice}")))
}
