//! Reading the files that users bring. `docs/cli.md` has the rules.
//!
//! A [`source`] is a [`table`] of cells or a matrix. [`columns`] turns cells into features, for
//! [`training`] or for [`prediction`].

mod columns;
mod libsvm;
pub mod limits;
mod lines;
mod names;
mod npy;
mod npz;
mod open;
mod prediction;
mod source;
mod sparse;
pub mod table;
mod training;
mod values;
mod waves;

use encoding_rs::Encoding;

pub use columns::{Use, not_a_number};
pub use names::{Names, loosely};
pub use prediction::predict;
pub use source::Source;
pub use training::{Keeping, Plan, Sample, Training};

use crate::args::{DecimalArg, DelimiterArg, ReadArgs};
use table::{Decimal, Delimiter};

/// What is known of a file before it is read.
#[derive(Clone, Default)]
pub struct Options {
    sheet: Option<String>,
    delimiter: Option<Delimiter>,
    decimal: Option<Decimal>,
    header: Option<bool>,
    skip: u64,
    encoding: Option<&'static Encoding>,
    /// The texts of a missing value, if they are not the usual ones.
    markers: Option<Vec<String>>,
    /// Names that the header should have.
    expected: Vec<String>,
    /// Whether the file is not the data, so that the flags are only a last resort.
    is_aside: bool,
}

impl Options {
    fn new(args: &ReadArgs) -> Self {
        let decimal = |mark| match mark {
            DecimalArg::Point => Decimal::Point,
            DecimalArg::Comma => Decimal::Comma,
        };
        let delimiter = |given| match given {
            DelimiterArg::Byte(byte) => Delimiter::Byte(byte),
            DelimiterArg::Spaces => Delimiter::Spaces,
            DelimiterArg::None => Delimiter::NONE,
        };
        Self {
            sheet: args.sheet.clone(),
            delimiter: args.delimiter.map(delimiter),
            decimal: args.decimal.map(decimal),
            header: args.header,
            skip: args.skip,
            encoding: args.encoding,
            markers: args.na_values.clone(),
            ..Self::default()
        }
    }

    /// For a file of priors, targets, weights or folds.
    pub fn aside(args: &ReadArgs, expected: &[&str]) -> Self {
        let Self { decimal, encoding, markers, .. } = Self::new(args);
        let expected = expected.iter().map(|&name| name.into()).collect();
        Self { decimal, encoding, markers, expected, is_aside: true, ..Self::default() }
    }
}
