//! From the flags to the library's settings.

use std::ops::ControlFlow;

use proxfit::{
    Consistency, CrossValidation, Device, Dictionary, Family, Grid, Measure, Penalty, Regression,
    Rule, Solver, Splitting,
};

use crate::args::{
    ConsistencyArg, ConsistencyArgs, DeviceArg, DictionaryArgs, FitArgs, GridArgs, RuleArg,
    SolverArg, SplitsArg, Task,
};
use crate::input::Dataset;
use crate::priors::check_not_negative;
use crate::progress;
use crate::report::printable;
use proxfit_table::{Failure, Result, quoted, require};

/// The number of random folds, unless the user gives one.
pub const FOLDS: usize = 10;

/// Refuses flags that the command has no use for.
pub fn check(args: &FitArgs, task: Task) -> Result<()> {
    check_not_negative("--alpha", args.penalty.alpha)?;
    args.family.check()?;
    require!(
        lambda(args).is_none() || task == Task::Fit,
        "--lambda and --alpha belong to `fit`; give a grid with --lambdas"
    );
    require!(
        args.folds.folds.is_none()
            || matches!(task, Task::Fit | Task::Cv)
            || (task == Task::Path && args.shows_held_out()),
        "--folds belongs to `cv` and `fit`"
    );
    require!(
        args.folds.folds.is_none()
            || lambda(args).is_none()
            || args.selection.chooses_gamma()
            || args.shows_held_out(),
        "--folds cannot be used with --lambda or --alpha, which leave nothing to cross-validate"
    );
    require!(
        args.selection.gamma.len() <= 1 || task != Task::Path,
        "`path` takes one --gamma; `cv` and `fit` choose among several"
    );
    let of_models = [
        ("--output", args.output.is_some()),
        ("--held-out", args.held_out.is_some()),
        ("--fold-ids", args.folds.fold_ids.is_some()),
        ("--relax", args.selection.relax),
        ("--gamma", !args.selection.gamma.is_empty()),
    ];
    for (flag, is_given) in of_models {
        require!(
            !is_given || task != Task::Stability,
            "{flag} belongs to `fit`, `path` and `cv`; `stability` selects features, and fits no model"
        );
    }
    require!(
        args.consistency.consistency.is_none() || task == Task::Fit,
        "--consistency belongs to `fit`"
    );
    Ok(())
}

pub fn lambda(args: &FitArgs) -> Option<f64> {
    args.penalty.lambda.or(args.penalty.alpha.map(|alpha| 2.0 * alpha))
}

/// Sets the threads of both reading and solving.
pub fn start_threads(threads: Option<usize>) -> Result<()> {
    require!(threads != Some(0), "--threads is 0; it must be at least 1");
    let most = std::thread::available_parallelism().map_or(1, |cores| 4 * cores.get());
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads.map_or(0, |threads| threads.min(most)))
        .build_global();
    pool.map_err(|error| {
        Failure::System(format!(
            "cannot start the threads: {error}; give fewer --threads, or allow more memory"
        ))
    })
}

/// The one that the flags name, or that suits the target.
pub fn family(args: &FitArgs, dataset: &Dataset) -> Family {
    let (None, Some(classes)) = (args.family.family(), &dataset.class_names) else {
        return args.family.family().unwrap_or_default();
    };
    let family = family_of_classes(dataset).unwrap_or_default();
    let detail = if let [_, positive] = &classes[..] {
        format!(", and {} counts as 1", quoted(positive))
    } else {
        String::new()
    };
    let note = format!(
        "note: the target has {} classes, so the family is {family}{detail}",
        classes.len()
    );
    progress::say(&printable(&note));
    family
}

/// The one that suits a target of classes.
pub fn family_of_classes(dataset: &Dataset) -> Option<Family> {
    dataset
        .class_names
        .as_ref()
        .map(|classes| if classes.len() == 2 { Family::Binomial } else { Family::Multinomial })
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
    let gamma = args.selection.gamma.first().copied().or(args.selection.relax.then_some(0.0));
    let regression = gamma.into_iter().fold(regression, Regression::relax);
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
        None | Some(RuleArg::Min) => Rule::Minimum,
        Some(RuleArg::OneStandardError) => Rule::OneStandardError,
    };
    let splitting = match args.folds.splits {
        None | Some(SplitsArg::Random) => Splitting::Random,
        Some(SplitsArg::Blocks) => Splitting::Blocks,
        Some(SplitsArg::Rolling) => Splitting::Rolling,
    };
    let cv = CrossValidation::default()
        .splitting(splitting)
        .whole_grid(args.folds.whole_grid)
        .grid(grid(&args.grid))
        .seed(args.folds.seed.unwrap_or(0))
        .rule(rule);
    let cv = cv
        .folds(args.folds.folds.unwrap_or(FOLDS))
        .measure(args.folds.measure.map_or(Measure::Deviance, Measure::from));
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
