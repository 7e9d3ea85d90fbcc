//! The flags that say what the data is, and how to read it.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use proxfit::Missing;
use proxfit_table::Decimal;
use proxfit_table::files::{Delimiter, Options};

#[derive(Args)]
#[command(next_help_heading = "Data")]
pub struct DataArgs {
    /// CSV or other delimited text, .xlsx, Parquet, .npy, SciPy .npz or libsvm; it may be gzipped, and - is standard input
    #[arg(value_name = "DATA")]
    pub path: PathBuf,
    /// What to predict: a column, several columns a,b, or a file; libsvm files carry their own
    #[arg(long, value_name = "T")]
    pub target: Option<String>,
    /// Sample weights: a column or a file
    #[arg(long, value_name = "W")]
    pub weights: Option<String>,
    /// Use only these columns as features
    #[arg(long, value_name = "A,B")]
    pub features: Vec<String>,
    /// Do not use these columns as features
    #[arg(long, value_name = "A,B")]
    pub drop: Vec<String>,
    /// Take the values of these columns as levels, even if they are numbers
    #[arg(long, value_name = "A,B")]
    pub categorical: Vec<String>,
    /// Keep all the rows in memory, even where their moments would take less
    #[arg(long)]
    pub in_memory: bool,
    /// Fit no intercept
    #[arg(long)]
    pub no_intercept: bool,
    /// Penalise the coefficients as they are, not those of standardised columns
    #[arg(long)]
    pub no_standardize: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Reading (found from the file unless given)")]
pub struct ReadArgs {
    /// What to do where a feature has no value [default: error; for predict, what the fit did]
    #[arg(long, value_enum, value_name = "HOW", ignore_case = true)]
    pub missing: Option<MissingArg>,
    /// What means missing beside an empty cell, in place of NA, N/A, NaN, NULL and their like
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_delimiter = ',')]
    pub na_values: Option<Vec<String>>,
    /// The sheet of a workbook, by name or by number from 1
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// What separates the cells: a character, tab, spaces or none
    #[arg(long, value_name = "D", value_parser = delimiter)]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark; the other one groups digits
    #[arg(long, value_enum, value_name = "MARK", ignore_case = true)]
    pub decimal: Option<DecimalArg>,
    /// Whether the table has a header
    #[arg(long, value_name = "ANSWER", value_parser = PossibleValuesParser::new(["yes", "no"]).map(|answer| answer == "yes"))]
    pub header: Option<bool>,
    /// Pass over this many lines at the top
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub skip: u64,
    /// The encoding of the text, such as utf-8, windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum MissingArg {
    /// Stop, and name the cell
    Error,
    /// Leave the row out; predict gives it NaN
    Drop,
    /// Use the column's mean over the training rows
    Mean,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum DecimalArg {
    #[value(alias = ".", alias = "dot")]
    Point,
    #[value(alias = ",")]
    Comma,
}

impl ReadArgs {
    pub fn options(&self) -> Options {
        let decimal = |mark| match mark {
            DecimalArg::Point => Decimal::Point,
            DecimalArg::Comma => Decimal::Comma,
        };
        Options {
            sheet: self.sheet.clone(),
            delimiter: self.delimiter,
            decimal: self.decimal.map(decimal),
            header: self.header,
            skip: self.skip,
            encoding: self.encoding,
            markers: self.na_values.clone(),
            expected: Vec::new(),
            is_side_file: false,
            progress: crate::progress::show,
        }
    }
}

impl From<MissingArg> for Missing {
    fn from(missing: MissingArg) -> Self {
        match missing {
            MissingArg::Error => Self::Error,
            MissingArg::Drop => Self::Drop,
            MissingArg::Mean => Self::Mean,
        }
    }
}

fn delimiter(text: &str) -> Result<Delimiter, &'static str> {
    Ok(match text.as_bytes() {
        b"tab" | b"\\t" => Delimiter::Byte(b'\t'),
        b"comma" => Delimiter::Byte(b','),
        b"semicolon" => Delimiter::Byte(b';'),
        b"spaces" | b"space" | b"whitespace" | b" " => Delimiter::Spaces,
        b"none" => Delimiter::NONE,
        &[byte] if !b"\"\r\n".contains(&byte) => Delimiter::Byte(byte),
        _ => return Err("give one ASCII character other than a quote, or tab, spaces or none"),
    })
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    let known = [label.into(), label.replace('-', "")]
        .into_iter()
        .find_map(|label: String| Encoding::for_label_no_replacement(label.as_bytes()));
    known.ok_or("this is no encoding that browsers know; try utf-8, windows-1252 or utf-16")
}
