//! Warnings of flags that a command takes, but that change nothing in it.

use proxfit::{Dictionary, Family};

use crate::args::{FitArgs, SplitsArg, Task};

pub fn warn(args: &FitArgs, task: Task) {
    say([of_folds(args, task), of_dictionary(args), of_model(args, task)].concat());
}

/// `inspect` takes every flag of `fit`, but only these would lead the user to look for a file.
pub fn warn_in_inspect(args: &FitArgs) {
    let reason = "`inspect` fits nothing, and writes no file";
    say(those_that_hold([
        (args.output.is_some(), ("--output", reason)),
        (args.report.is_some(), ("--report", reason)),
        (args.held_out.is_some(), ("--held-out", reason)),
    ]));
}

fn say(unused: Vec<Unused>) {
    for (flag, reason) in unused {
        log::warn!("{flag} has no effect: {reason}");
    }
}

fn those_that_hold(cases: impl IntoIterator<Item = (bool, Unused)>) -> Vec<Unused> {
    cases.into_iter().filter_map(|(holds, unused)| holds.then_some(unused)).collect()
}

/// A flag, and why it has no effect.
type Unused = (&'static str, &'static str);

fn of_folds(args: &FitArgs, task: Task) -> Vec<Unused> {
    let (folds, is_validated) = (&args.folds, args.is_validated(task));
    if is_validated || (args.shows_held_out() && task != Task::Stability) {
        return those_that_hold([
            (
                folds.seed.is_some() && folds.fold_ids.is_some(),
                ("--seed", "--fold-ids gives the folds"),
            ),
            (
                folds.seed.is_some() && folds.splits.is_some_and(|own| own != SplitsArg::Random),
                ("--seed", "these --splits are not random"),
            ),
            (
                folds.whole_grid && !args.grid.lambdas.is_empty(),
                ("--whole-grid", "a grid of --lambdas is always whole"),
            ),
            (
                folds.rule.is_some() && !is_validated && task == Task::Fit,
                ("--rule", "lambda is given"),
            ),
        ]);
    }
    let reason = match task {
        Task::Path => "`path` does not cross-validate; `cv` does",
        Task::Stability => "`stability` does not cross-validate",
        _ => "lambda is given, so nothing is cross-validated",
    };
    let of_fold_ids =
        "nothing is cross-validated, though a column that it names is still no feature";
    those_that_hold([
        (folds.rule.is_some(), ("--rule", reason)),
        (folds.measure.is_some(), ("--measure", reason)),
        (folds.splits.is_some(), ("--splits", reason)),
        (folds.whole_grid, ("--whole-grid", reason)),
        (folds.seed.is_some() && task != Task::Stability, ("--seed", reason)),
        (folds.fold_ids.is_some(), ("--fold-ids", of_fold_ids)),
    ])
}

fn of_dictionary(args: &FitArgs) -> Vec<Unused> {
    let dictionaries = &args.dictionary.dictionary;
    let is_finite = !dictionaries.iter().any(Dictionary::is_infinite);
    those_that_hold([
        (
            args.dictionary.max_features.is_some() && is_finite,
            ("--max-features", "the dictionary is finite"),
        ),
        (
            args.data.no_standardize && !dictionaries.is_empty(),
            ("--no-standardize", "a dictionary's features are never standardised"),
        ),
    ])
}

fn of_model(args: &FitArgs, task: Task) -> Vec<Unused> {
    let FitArgs { data, penalty, grid, consistency, .. } = args;
    let is_cox = matches!(args.family.family(), Some(Family::Cox { .. }));
    let has_no_power_term = penalty.eta == Some(0.0) && penalty.priors.is_none();
    let (has_no_schedule, of_schedule) =
        (consistency.consistency.is_none(), "there is no --consistency");
    those_that_hold([
        (data.no_intercept && is_cox, ("--no-intercept", "a Cox model has none")),
        (
            data.in_memory && task == Task::Stability,
            ("--in-memory", "`stability` always keeps the rows"),
        ),
        (
            penalty.power.is_some_and(|power| power != 2.0) && has_no_power_term,
            ("--power", "--eta is 0"),
        ),
        (
            grid.lambda_min_ratio.is_some() && grid.n_lambdas == Some(1),
            ("--lambda-min-ratio", "the grid has one value"),
        ),
        (
            consistency.consistency_scales.is_some() && has_no_schedule,
            ("--consistency-scales", of_schedule),
        ),
        (
            consistency.consistency_exponents.is_some() && has_no_schedule,
            ("--consistency-exponents", of_schedule),
        ),
    ])
}
