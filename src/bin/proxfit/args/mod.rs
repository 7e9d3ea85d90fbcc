//! The command line's grammar.

mod benchmark;
mod data;
mod examples;
mod family;
mod saved;
mod selection;

use std::path::PathBuf;

use crate::input::{Side, fraction};
use clap::{Args, Parser, Subcommand, ValueEnum};
use proxfit::Dictionary;

pub use benchmark::BenchmarkArgs;
pub use data::{DataArgs, ReadArgs};
pub use family::{FamilyArgs, MeasureArg};
pub use saved::{PredictArgs, SavedArgs, ScaleArg, ScoreArgs};
pub use selection::{SelectionArgs, StabilityArgs};

/// Sparse regression with hard constraints and proven accuracy, on the CPU or a GPU.
///
/// Minimises the weighted mean of (x·u + b − y)², plus lambda times the sum over the features of
/// max(LO·u, HI·u) + eta·|u|^power, subject to lower ≤ u ≤ upper. --family puts another deviance in
/// place of the squares, for classes, counts and survival times.
#[derive(Parser)]
#[command(
    version, args_override_self = true,
    after_help = examples::ALL
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit one model; without --lambda, cross-validation chooses it
    #[command(after_help = examples::FIT)]
    Fit(FitArgs),
    /// Fit a model for each lambda of a grid
    #[command(after_help = examples::PATH, mut_args = hide_those_of_fit)]
    Path(FitArgs),
    /// Show the cross-validated error curve, and the model at the chosen lambda
    #[command(after_help = examples::CV, mut_args = hide_those_of_fit)]
    Cv(FitArgs),
    /// Show how often half-samples select each feature, and the set that is stable
    #[command(after_help = examples::STABILITY, mut_args = hide_those_of_a_model)]
    Stability {
        #[command(flatten)]
        fit: FitArgs,
        #[command(flatten)]
        resampling: StabilityArgs,
    },
    /// Show how each column is read, and what stands in the way of a fit, without fitting
    #[command(after_help = examples::INSPECT, mut_args = hide_all_but_those_of_reading)]
    Inspect(FitArgs),
    /// Write a saved model's predictions as CSV
    #[command(after_help = examples::PREDICT)]
    Predict(PredictArgs),
    /// Measure a saved model's predictions against the targets of new rows
    #[command(after_help = examples::SCORE)]
    Score(ScoreArgs),
    /// List the adapters, and what `--device auto` would take
    Devices {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        benchmark: BenchmarkArgs,
    },
    /// Print a script that completes proxfit's commands and options in a shell
    #[command(after_help = examples::COMPLETIONS)]
    Completions {
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

/// They are still parsed, so that the refusal can say where they belong.
fn hide_those_of_fit(arg: clap::Arg) -> clap::Arg {
    let id = arg.get_id().as_str();
    let is_hidden = ["lambda", "alpha"].contains(&id) || id.starts_with("consistency");
    arg.hide(is_hidden)
}

fn hide_those_of_a_model(arg: clap::Arg) -> clap::Arg {
    let ids = [
        "output",
        "held_out",
        "folds",
        "splits",
        "fold_ids",
        "rule",
        "measure",
        "whole_grid",
        "relax",
        "gamma",
    ];
    match arg.get_id().as_str() {
        "seed" => arg.help("The seed of the half-samples [default: 0]").help_heading("Stability"),
        "report" => arg.help("Write a page with a plot of the frequencies"),
        id if ids.contains(&id) => arg.hide(true),
        _ => hide_those_of_fit(arg),
    }
}

/// The others are taken too, so that any fit can be inspected by changing one word.
fn hide_all_but_those_of_reading(arg: clap::Arg) -> clap::Arg {
    let is_of_reading = arg.get_help_heading().is_some_and(|heading| {
        ["Data", "Reading", "Family"].iter().any(|own| heading.starts_with(own))
    });
    let is_shown = is_of_reading || arg.get_id() == "json";
    arg.hide(!is_shown)
}

/// The commands that take [`FitArgs`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    Fit,
    Path,
    Cv,
    Stability,
}

#[derive(Args)]
pub struct FitArgs {
    #[command(flatten)]
    pub data: DataArgs,
    #[command(flatten)]
    pub family: FamilyArgs,
    #[command(flatten)]
    pub read: ReadArgs,
    #[command(flatten)]
    pub dictionary: DictionaryArgs,
    #[command(flatten)]
    pub penalty: PenaltyArgs,
    #[command(flatten)]
    pub selection: SelectionArgs,
    #[command(flatten)]
    pub grid: GridArgs,
    #[command(flatten)]
    pub folds: FoldArgs,
    #[command(flatten)]
    pub consistency: ConsistencyArgs,
    #[command(flatten)]
    pub solving: SolvingArgs,
    /// Save the model to this file
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,
    /// Write a page with plots; this cross-validates a path if the command does not
    #[arg(long, value_name = "FILE.html", help_heading = "Output")]
    pub report: Option<PathBuf>,
    /// Write each row's prediction from the fold that held it out, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub held_out: Option<PathBuf>,
    /// Print JSON instead of a table
    #[arg(long, help_heading = "Output")]
    pub json: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Dictionary")]
pub struct DictionaryArgs {
    /// Fit functions of the columns: poly:3, fourier:64, haar:63, spline:20, bumps:20, rff:200, fourier:inf or haar:inf
    ///
    /// Each is FAMILY:SIZE[,OPTION=VALUE…][@COLUMN,…]. Join several with +, or repeat the flag, as in
    /// poly:1+fourier:16,decay=1@hour. The size of poly is its degree. All take decay and weight; poly
    /// takes interactions and additive, spline takes degree, bumps takes width, and rff takes width,
    /// seed and additive. `constant` is the function 1.
    ///
    /// Columns are scaled to [0, 1] and held within it. The features are not standardised.
    #[arg(long, value_name = "SPEC")]
    pub dictionary: Vec<Dictionary>,
    /// The range that every column is scaled from [default: its least and its largest value]
    #[arg(long, value_name = "LO,HI", allow_hyphen_values = true, value_parser = interval, requires = "dictionary")]
    pub input_range: Option<(f64, f64)>,
    /// The features that an infinite dictionary may grow to [default: 65536]
    #[arg(long, value_name = "N", allow_hyphen_values = true, requires = "dictionary")]
    pub max_features: Option<usize>,
}

#[derive(Args)]
#[command(next_help_heading = "Penalty")]
pub struct PenaltyArgs {
    /// The strength of the penalty
    #[arg(long, value_name = "L", allow_hyphen_values = true)]
    pub lambda: Option<f64>,
    /// The threshold interval [−W, W] [default: 1, or 0 with groups]
    #[arg(long, value_name = "W", allow_hyphen_values = true, conflicts_with = "threshold")]
    pub l1: Option<f64>,
    /// Any threshold interval: a negative coefficient u pays LO·u, a positive one HI·u
    #[arg(long, value_name = "LO,HI", allow_hyphen_values = true, value_parser = interval)]
    pub threshold: Option<(f64, f64)>,
    /// The weight of the power term [default: 0]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub eta: Option<f64>,
    /// The exponent of the power term, from 1 to 2, such as 1.5 or 4/3 [default: 2]
    #[arg(long, value_name = "R", allow_hyphen_values = true, value_parser = fraction)]
    pub power: Option<f64>,
    /// A hard lower bound on every coefficient
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    pub lower: Option<f64>,
    /// A hard upper bound on every coefficient
    #[arg(long, value_name = "B", allow_hyphen_values = true)]
    pub upper: Option<f64>,
    /// A table with `feature` and any of lower, upper, threshold_low, threshold_high, eta, power, group, group_weight
    #[arg(long, value_name = "FILE")]
    pub priors: Option<PathBuf>,
    /// scikit-learn's strength, which is half of lambda
    #[arg(long, value_name = "A", allow_hyphen_values = true, conflicts_with = "lambda")]
    pub alpha: Option<f64>,
    /// scikit-learn's elastic net: the same as --l1 M --eta (1 − M)/2; with groups, M weights their norms in place of --l1
    #[arg(long, value_name = "M", allow_hyphen_values = true, conflicts_with_all = ["l1", "threshold", "eta", "power"])]
    pub l1_ratio: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Grid")]
#[group(conflicts_with_all = ["lambda", "alpha"])]
pub struct GridArgs {
    /// Exactly these values of lambda
    #[arg(long, value_name = "A,B,…", allow_hyphen_values = true, value_delimiter = ',', value_parser = fraction, conflicts_with_all = ["n_lambdas", "lambda_min_ratio"])]
    pub lambdas: Vec<f64>,
    /// The number of values, from lambda_max down [default: 100]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub n_lambdas: Option<usize>,
    /// The last value over the first [default: 1e-2 with fewer rows than features, 1e-3 with an infinite dictionary, else 1e-4]
    #[arg(long, value_name = "Q", allow_hyphen_values = true)]
    pub lambda_min_ratio: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Cross-validation")]
pub struct FoldArgs {
    /// The number of folds [default: 10]
    #[arg(long, value_name = "K", allow_hyphen_values = true, conflicts_with = "fold_ids")]
    pub folds: Option<usize>,
    /// How the rows are dealt to the folds [default: random]
    #[arg(long, value_enum, value_name = "HOW", ignore_case = true, conflicts_with = "fold_ids")]
    pub splits: Option<SplitsArg>,
    /// The fold of each row: a column or a file
    #[arg(long, value_name = "F")]
    pub fold_ids: Option<String>,
    /// The seed of the random folds [default: 0]
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
    /// Which lambda to choose [default: min]
    #[arg(long, value_enum)]
    pub rule: Option<RuleArg>,
    /// What is scored on the held-out rows [default: deviance]
    #[arg(long, value_enum, value_name = "M", ignore_case = true)]
    pub measure: Option<MeasureArg>,
    /// Cross-validate all of an automatic grid, which otherwise ends once the rest cannot win
    #[arg(long)]
    pub whole_grid: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Consistent schedule")]
pub struct ConsistencyArgs {
    /// For n rows, fit at lambda = L·n^−A until the gap is at most E·n^−B; needs --eta above 0
    #[arg(long, value_enum, value_name = "KIND", conflicts_with_all = ["lambda", "alpha", "GridArgs", "folds", "fold_ids", "tol"])]
    pub consistency: Option<ConsistencyArg>,
    /// The factors of the schedule [default: 1,1]
    #[arg(long, value_name = "L,E", allow_hyphen_values = true, value_parser = interval, requires = "consistency")]
    pub consistency_scales: Option<(f64, f64)>,
    /// Its exponents [default: 0.8 of the limit on A, and 1]
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_parser = interval, requires = "consistency")]
    pub consistency_exponents: Option<(f64, f64)>,
}

#[derive(Args)]
#[command(next_help_heading = "Solving")]
pub struct SolvingArgs {
    /// Where to iterate; gpu takes a software adapter if there is no other, and auto never does
    #[arg(long, value_enum, default_value_t = DeviceArg::Auto)]
    pub device: DeviceArg,
    /// The algorithm; auto is coordinate on the CPU and accelerated on a GPU
    #[arg(long, value_enum, default_value_t = SolverArg::Auto)]
    pub solver: SolverArg,
    /// The relative duality gap to prove
    #[arg(long, value_name = "T", allow_hyphen_values = true, default_value = "1e-8")]
    pub tol: f64,
    /// The cap on the iterations of each fit [default: 100000]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub max_iter: Option<usize>,
    /// CPU threads [default: all]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub threads: Option<usize>,
}

impl FitArgs {
    /// Whether cross-validation chooses the models of this command.
    pub fn is_validated(&self, task: Task) -> bool {
        let has_lambda = self.penalty.lambda.or(self.penalty.alpha).is_some();
        let has_choice = !has_lambda || self.selection.chooses_gamma();
        matches!(task, Task::Fit | Task::Cv) && has_choice && self.consistency.consistency.is_none()
    }

    /// Whether it writes a file that needs a cross-validation.
    pub fn shows_held_out(&self) -> bool {
        self.report.is_some() || self.held_out.is_some()
    }

    /// The columns or the files that hold the other values of the rows.
    pub fn sides(&self) -> Vec<(Side, &str)> {
        let FamilyArgs { offsets, event, start, strata, .. } = &self.family;
        let flags = [
            (Side::Weight, &self.data.weights),
            (Side::Fold, &self.folds.fold_ids),
            (Side::Offset, &offsets.offset),
            (Side::Exposure, &offsets.exposure),
            (Side::Event, event),
            (Side::Start, start),
            (Side::Stratum, strata),
        ];
        flags.into_iter().filter_map(|(side, value)| Some((side, value.as_deref()?))).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum SplitsArg {
    /// At random, with each class shared out evenly
    Random,
    /// Each fold holds out a run of neighbouring rows
    Blocks,
    /// Each fold holds out a run of rows, and trains only on those above it
    Rolling,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum RuleArg {
    /// The best mean score
    Min,
    /// The largest lambda within one standard error of that
    #[value(name = "1se")]
    OneStandardError,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ConsistencyArg {
    /// The function converges in probability
    Weak,
    /// The function converges almost surely
    Strong,
    /// The coefficients converge in probability
    Coefficients,
    /// The coefficients converge almost surely
    StrongCoefficients,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum DeviceArg {
    Auto,
    Cpu,
    Gpu,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum SolverArg {
    Auto,
    ForwardBackward,
    Accelerated,
    Coordinate,
}

fn interval(text: &str) -> Result<(f64, f64), String> {
    let (low, high) =
        text.split_once(',').ok_or("give two numbers with a comma between them, such as -1,2")?;
    Ok((fraction(low)?, fraction(high)?))
}
