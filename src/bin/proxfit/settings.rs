//! From the flags to the library's settings.

use std::ops::ControlFlow;

use proxfit::{
    Consistency, CrossValidation, Device, Dictionary, Grid, Penalty, Regression, Rule, Solver,
};

use crate::args::{
    ConsistencyArg, ConsistencyArgs, DeviceArg, DictionaryArgs, FitArgs, GridArgs, RuleArg,
    SolverArg, Task,
};
use crate::progress;
use proxfit_table::{Failure, Result, require};

/// The number of random folds, unless the user gives one.
pub const FOLDS: usize = 10;

/// Refuses flags that the command has no use for.
pub fn check(args: &FitArgs, task: Task) -> Result<()> {
    check_not_negative("--alpha", args.penalty.alpha)?;
    require!(
        lambda(args).is_none() || task == Task::Fit,
        "--lambda and --alpha belong to `fit`; give a grid with --lambdas"
    );
    require!(
        args.folds.folds.is_none() || task != Task::Path || args.report.is_some(),
        "--folds belongs to `cv` and `fit`"
    );
    require!(
        args.consistency.consistency.is_none() || task == Task::Fit,
        "--consistency belongs to `fit`"
    );
    Ok(())
}

pub fn check_not_negative(flag: &str, value: Option<f64>) -> Result<()> {
    let value = value.unwrap_or(0.0);
    require!(
        value >= 0.0 && value.is_finite(),
        "{flag} is {value}; it must be at least 0 and finite"
    );
    Ok(())
}

pub fn lambda(args: &FitArgs) -> Option<f64> {
    args.penalty.lambda.or(args.penalty.alpha.map(|alpha| 2.0 * alpha))
}

/// Sets the threads of both reading and solving.
pub fn start_threads(threads: Option<usize>) -> Result<()> {
    let Some(threads) = threads else { return Ok(()) };
    require!(threads > 0, "--threads is 0; it must be at least 1");
    let most = std::thread::available_parallelism().map_or(1, |cores| 4 * cores.get());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.min(most)).build_global();
    pool.map_err(|error| Failure::System(format!("cannot start {threads} threads: {error}")))
}

pub fn regression(args: &FitArgs, penalty: Penalty) -> Regression {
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
    let dictionary = dictionary(&args.dictionary);
    // Standardising a dictionary's features would undo their weights.
    let standardize = !args.data.no_standardize && dictionary.is_none();
    let regression = dictionary.into_iter().fold(Regression::new(penalty), Regression::dictionary);
    let regression = regression.fit_intercept(!args.data.no_intercept).standardize(standardize);
    let regression = regression.device(device).solver(solver).tol(args.solving.tol);
    let regression = args.solving.max_iter.into_iter().fold(regression, Regression::max_iter);
    regression.progress(|fits| {
        progress::show_fits(fits);
        ControlFlow::Continue(())
    })
}

fn dictionary(args: &DictionaryArgs) -> Option<Dictionary> {
    let all = args.dictionary.iter().cloned().reduce(Dictionary::and)?;
    let all = args.input_range.into_iter().fold(all, |all, (low, high)| all.input_range(low, high));
    Some(args.max_features.into_iter().fold(all, Dictionary::max_features))
}

pub fn grid(args: &GridArgs) -> Grid {
    if !args.lambdas.is_empty() {
        return Grid::of(args.lambdas.iter().copied());
    }
    let grid = args.n_lambdas.into_iter().fold(Grid::default(), Grid::count);
    args.lambda_min_ratio.into_iter().fold(grid, Grid::min_ratio)
}

pub fn cross_validation(args: &FitArgs, fold_ids: Option<Vec<usize>>) -> CrossValidation {
    let rule = match args.folds.rule {
        RuleArg::Min => Rule::Minimum,
        RuleArg::OneStandardError => Rule::OneStandardError,
    };
    let cv = CrossValidation::default().grid(grid(&args.grid)).seed(args.folds.seed).rule(rule);
    let cv = cv.folds(args.folds.folds.unwrap_or(FOLDS));
    fold_ids.into_iter().fold(cv, CrossValidation::fold_ids)
}

pub fn consistency(args: &ConsistencyArgs) -> Option<Consistency> {
    let mut schedule = match args.consistency? {
        ConsistencyArg::Weak => Consistency::weak(),
        ConsistencyArg::Strong => Consistency::strong(),
        ConsistencyArg::Coefficients => Consistency::coefficients(),
        ConsistencyArg::StrongCoefficients => Consistency::strong_coefficients(),
    };
    if let Some((lambda, accuracy)) = args.consistency_scales {
        schedule = schedule.lambda_scale(lambda).gap_scale(accuracy);
    }
    if let Some((a, b)) = args.consistency_exponents {
        schedule = schedule.lambda_exponent(a).gap_exponent(b);
    }
    Some(schedule)
}
