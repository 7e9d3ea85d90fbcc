//! From the flags to the library's settings.

use proxfit::{
    Consistency, CrossValidation, Device, Expansion, Grid, Penalty, Regression, Rule, Solver,
};

use crate::args::{
    ConsistencyArg, ConsistencyArgs, DeviceArg, DictionaryArgs, FitArgs, GridArgs, RuleArg,
    SolverArg,
};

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
    let expansion = expansion(&args.dictionary);
    // Standardising a dictionary's features would undo their weights.
    let standardize = !args.data.no_standardize && expansion.is_none();
    let regression = expansion.into_iter().fold(Regression::new(penalty), Regression::dictionary);
    let regression = regression.intercept(!args.data.no_intercept).standardize(standardize);
    let regression = regression.device(device).solver(solver).tol(args.solving.tol);
    let regression = args.solving.max_iter.into_iter().fold(regression, Regression::max_iter);
    args.solving.threads.into_iter().fold(regression, Regression::threads)
}

fn expansion(args: &DictionaryArgs) -> Option<Expansion> {
    let all = args.dictionary.iter().cloned().reduce(Expansion::and)?;
    let all = args.input_range.into_iter().fold(all, |all, (low, high)| all.range(low, high));
    Some(args.max_features.into_iter().fold(all, Expansion::max_features))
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
    let cv = args.folds.folds.into_iter().fold(cv, CrossValidation::folds);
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
        schedule = schedule.lambda_scale(lambda).accuracy_scale(accuracy);
    }
    if let Some((a, b)) = args.consistency_exponents {
        schedule = schedule.lambda_exponent(a).accuracy_exponent(b);
    }
    Some(schedule)
}
