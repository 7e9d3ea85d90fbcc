//! The flags that say what the data is, and how to read it.

use std::path::PathBuf;

use crate::input::MissingRule;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use proxfit::Missing;
use proxfit_table::Decimal;
use proxfit_table::files::{Delimiter, NamesFile, Options, ShowProgress};

#[derive(Args)]
#[command(next_help_heading = "Data")]
pub struct DataArgs {
    /// CSV or other delimited text, .xlsx, Parquet or a folder of its parts, .npy, SciPy .npz or libsvm; it may be gzipped, and - is standard input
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

    /// The level of a column that has no indicator, so that the others are compared with it; repeat the flag for several columns
    ///
    /// Without it, a penalised column of three levels or more has an indicator for each. Any other column's reference is its first level.
    #[arg(long, value_name = "COLUMN=LEVEL", allow_hyphen_values = true)]
    pub reference: Vec<String>,

    /// Take these columns as numbers, even if the file calls them text, levels or row labels, or they have codes such as −999
    #[arg(long, value_name = "A,B")]
    pub numeric: Vec<String>,

    /// Leave out these rows, by the numbers that messages give them
    #[arg(long, value_name = "N,M", value_delimiter = ',')]
    pub drop_rows: Vec<u64>,

    /// Fit these rows, although they look like totals or means
    #[arg(long, value_name = "N,M", value_delimiter = ',')]
    pub keep_rows: Vec<u64>,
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
    /// What to do where a feature has no value: error, drop, mean or level, for all columns or as COLUMN=HOW for one
    ///
    /// `error` stops and names the cell. `drop` leaves the row out, and predict gives it NaN. `mean` uses the column's
    /// mean over the training rows. `level` makes it a level of its own in text, and uses the mean of numbers.
    /// Repeat the flag for several columns. [default: error; for predict, what the fit did]
    #[arg(long, value_name = "[COLUMN=]HOW", allow_hyphen_values = true, value_parser = missing_rule)]
    pub missing: Vec<MissingRule>,

    /// One more text that means missing, in all columns or as COLUMN=TEXT in one; repeat the flag for several
    #[arg(long, value_name = "[COLUMN=]TEXT", allow_hyphen_values = true)]
    pub add_na: Vec<String>,

    /// What means missing beside an empty cell, in place of NA, N/A, NaN, NULL and their like
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_delimiter = ',')]
    pub na_values: Option<Vec<String>>,
    /// The names of the columns of a matrix, or of a table with no header: a text file with one on each line
    #[arg(long, value_name = "FILE")]
    pub names: Option<PathBuf>,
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
pub enum DecimalArg {
    #[value(alias = ".", alias = "dot")]
    Point,
    #[value(alias = ",")]
    Comma,
}

impl ReadArgs {
    /// The options with the names of `--names`, which belong to the data alone.
    pub fn options_of_data(&self) -> proxfit_table::Result<Options> {
        let read = |path: &PathBuf| NamesFile::read(path, self.encoding);
        Ok(Options { names: self.names.as_ref().map(read).transpose()?, ..self.options() })
    }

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
            added_markers: self.add_na.clone(),
            progress: ShowProgress(crate::progress::show),
            ..Options::default()
        }
    }
}

fn missing_rule(text: &str) -> Result<MissingRule, &'static str> {
    let (column, how) =
        text.rsplit_once('=').map_or((None, text), |(column, how)| (Some(column.into()), how));
    let missing = match how.to_lowercase().as_str() {
        "error" => Missing::Error,
        "drop" => Missing::Drop,
        "mean" => Missing::Mean,
        "level" => Missing::Level,
        _ => {
            return Err(
                "give error, drop, mean or level, or one of those after a column and =, as in age=mean",
            );
        }
    };
    Ok(MissingRule { column, missing })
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
