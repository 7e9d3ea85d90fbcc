//! The `fit`, `path` and `cv` commands.

use std::path::Path;
use std::time::Instant;

use proxfit::{
    CrossValidation, CvFit, Data, Device, Grid, Model, ModelFile, Regression, Rule, Solver, Status,
};

use crate::args::{DeviceArg, FitArgs, GridArgs, RuleArg, SolverArg};
use crate::failure::{Failure, Result, require};
use crate::input::Training;
use crate::priors::Priors;
use crate::report::{self, Report};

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
    let priors = Priors::new(&args.penalty, &training.names)?;
    let read = started.elapsed();

    let (regression, data) = (regression(args, &priors), training.data());
    let started = Instant::now();
    let (models, curves) = match (task, lambda) {
        (_, Some(lambda)) => (regression.fit_each(&data, lambda)?, Vec::new()),
        (Task::Path, _) => (
            regression
                .path_each(&data, &grid(&args.grid))?
                .into_iter()
                .flat_map(proxfit::Path::into_models)
                .collect(),
            Vec::new(),
        ),
        _ => cross_validate(args, &regression, &data, training.fold_ids.clone())?,
    };
    let compute = started.elapsed();

    let file = ModelFile::new(models)?.with_index_base(training.index_base);
    let report = Report {
        task,
        models: file.models(),
        curves: &curves,
        names: &training.names,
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

fn regression(args: &FitArgs, priors: &Priors) -> Regression {
    let device = match args.solving.device {
        DeviceArg::Auto => Device::Auto,
        DeviceArg::Cpu => Device::Cpu,
        DeviceArg::Gpu => Device::Gpu,
    };
    let solver = match args.solving.solver {
        SolverArg::Auto => Solver::Auto,
        SolverArg::ForwardBackward => Solver::ForwardBackward,
        SolverArg::Accelerated => Solver::Accelerated,
        SolverArg::Coordinate => Solver::Coordinate,
    };
    let regression = Regression::new(priors.penalty())
        .intercept(!args.data.no_intercept)
        .standardize(!args.data.no_standardize);
    let regression = regression.device(device).solver(solver).tol(args.solving.tol);
    let regression = args.solving.max_iter.into_iter().fold(regression, Regression::max_iter);
    args.solving.threads.into_iter().fold(regression, Regression::threads)
}

fn grid(args: &GridArgs) -> Grid {
    if !args.lambdas.is_empty() {
        return Grid::of(args.lambdas.iter().copied());
    }
    let grid = args.n_lambdas.into_iter().fold(Grid::default(), Grid::count);
    args.lambda_min_ratio.into_iter().fold(grid, Grid::min_ratio)
}

fn cross_validate(
    args: &FitArgs,
    regression: &Regression,
    data: &Data,
    fold_ids: Option<Vec<usize>>,
) -> Result<(Vec<Model>, Vec<CvFit>)> {
    let rule = match args.folds.rule {
        RuleArg::Min => Rule::Minimum,
        RuleArg::OneStandardError => Rule::OneStandardError,
    };
    let cv = CrossValidation::default().grid(grid(&args.grid)).seed(args.folds.seed).rule(rule);
    let cv = args.folds.folds.into_iter().fold(cv, CrossValidation::folds);
    let curves = regression
        .cross_validate_each(data, &fold_ids.into_iter().fold(cv, CrossValidation::fold_ids))?;
    Ok((curves.iter().map(|curve| curve.model().clone()).collect(), curves))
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
    let stalled =
        !failed.is_empty() && failed.iter().all(|model| model.status() == Status::Stalled);
    let advice = if stalled {
        "rounding stopped the progress, so loosen --tol"
    } else {
        "raise --max-iter or loosen --tol"
    };
    Err(Failure::NotConverged(format!("{what} did not converge; {advice}")))
}
