//! The flags of the commands that apply a saved model.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::data::ReadArgs;
use super::family::OffsetArgs;

#[derive(Args)]
pub struct SavedArgs {
    /// A file that `--output` saved
    pub model: PathBuf,
    /// The new rows, or - for standard input; named columns may come in any order, and others are ignored
    pub data: PathBuf,
    /// Of a saved path, use only the model nearest to this lambda
    #[arg(long, value_name = "L", allow_hyphen_values = true)]
    pub lambda: Option<f64>,
    #[command(flatten)]
    pub offsets: OffsetArgs,
    /// Take the stored numbers of these columns to be in the model's own unit of time
    #[arg(long, value_name = "A,B")]
    pub numeric: Vec<String>,
    /// CPU threads [default: all]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub threads: Option<usize>,
    #[command(flatten)]
    pub read: ReadArgs,
}

#[derive(Args)]
pub struct PredictArgs {
    /// What to write
    #[arg(long, value_enum, ignore_case = true, default_value_t = ScaleArg::Response)]
    pub scale: ScaleArg,
    /// Cox: write the chance of no event up to each of these times
    #[arg(
        long,
        value_name = "A,B,…",
        allow_hyphen_values = true,
        value_delimiter = ',',
        conflicts_with = "scale"
    )]
    pub times: Vec<f64>,
    /// Cox: the stratum of each row, a column or a file [default: the column that was fitted]
    #[arg(long, value_name = "G", requires = "times")]
    pub strata: Option<String>,
    #[command(flatten)]
    pub saved: SavedArgs,
}

#[derive(Args)]
pub struct ScoreArgs {
    /// What was observed: a column, several columns a,b, or a file [default: the columns that were fitted]
    #[arg(long, value_name = "T")]
    pub target: Option<String>,
    /// Sample weights: a column or a file [default: equal]
    #[arg(long, value_name = "W")]
    pub weights: Option<String>,
    /// Cox: 1 for an event and 0 for a censored row; a column or a file [default: the column that was fitted]
    #[arg(long, value_name = "E")]
    pub event: Option<String>,
    /// Cox: the value of --event that marks an event [default: the one that was fitted]
    #[arg(long, value_name = "V", allow_hyphen_values = true, conflicts_with = "all_events")]
    pub event_value: Option<String>,
    /// Cox: no row is censored
    #[arg(long, conflicts_with = "event")]
    pub all_events: bool,
    /// Cox: the time after which a row is at risk; a column or a file [default: the column that was fitted]
    #[arg(long, value_name = "S")]
    pub start: Option<String>,
    /// Cox: the stratum of each row, a column or a file [default: the column that was fitted]
    #[arg(long, value_name = "G")]
    pub strata: Option<String>,
    /// Print JSON instead of a table
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub saved: SavedArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ScaleArg {
    /// The linear predictor
    Link,
    /// The mean, a relative risk, or the class and then each class's probability
    Response,
}
