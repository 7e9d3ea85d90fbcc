//! Gathers the features, targets, weights and folds that the flags name.

mod collector;
mod matrix;
mod roles;
mod side;
mod stream;
mod totals;

use std::path::PathBuf;
use std::time::Duration;

use proxfit::ndarray::{Array1, Array2, Axis};
use proxfit::{CrossValidation, Data, Encoding, Matrix, Missing, Moments};

use super::libsvm::Libsvm;
use super::limits::check_memory;
use super::values::Values;
use super::{Names, Options, Source};
use crate::args::{DataArgs, ReadArgs};
use crate::failure::{Failure, Result};
use crate::progress;
use roles::{Role, Roles};

/// The most rows that a plot shows.
const SHOWN: usize = 2000;

/// An array is quickest in memory, so only one with more values than this is streamed.
const LOADED_VALUES: usize = 1 << 25;

/// The memory that a machine must have for each value before the rows are loaded unasked: room for
/// the value as it is read and as it is encoded, and as much again for other programs.
const BYTES_PER_VALUE: usize = 32;

/// How the data will be used.
pub struct Plan<'a> {
    pub data: &'a DataArgs,
    pub read: &'a ReadArgs,
    pub fold_ids: Option<&'a str>,
    /// If the fit is cross-validated: how, and in how many folds if they are random.
    pub cv: Option<(CrossValidation, usize)>,
    pub keeping: Keeping,
}

/// What is kept of a tall file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keeping {
    Moments,
    PreciseMoments,
    Rows,
}

pub struct Training {
    body: Body,
    pub names: Names,
    target_names: Vec<String>,
    pub encoding: Option<Encoding>,
    /// The index of the first feature of a libsvm file.
    pub index_base: Option<usize>,
    /// Whether the file had no names.
    pub has_numbered_columns: bool,
    /// Whether nothing came from a pipe.
    pub can_be_read_again: bool,
}

enum Body {
    Rows(Sample),
    Moments { folds: Vec<Moments>, shown: Sample, spent: Duration },
}

pub struct Sample {
    x: Values,
    pub y: Array2<f64>,
    weights: Option<Array1<f64>>,
    fold_ids: Option<Vec<usize>>,
}

impl Plan<'_> {
    fn missing(&self) -> Missing {
        self.read.missing.map_or(Missing::Error, Into::into)
    }
}

impl Training {
    pub fn read(plan: &Plan) -> Result<Self> {
        let _bar = progress::Stage::begin("Reading");
        let in_data = |failure: Failure| failure.in_file(&plan.data.path);
        let options = Options { expected: roles::expected(plan), ..Options::new(plan.read) };
        let mut source = Source::open(&plan.data.path, &options, None).map_err(in_data)?;
        let (own, index_base) = match &mut source {
            Source::Libsvm(file) => (Some(std::mem::take(&mut file.y)), Some(file.base)),
            _ => (None, None),
        };
        let names = source.names();
        let has_numbered_columns = names.given().is_none();
        let roles = Roles::new(plan, names, own)?;
        let training = Self::gather(source, &roles, plan, &options).map_err(in_data)?;
        let sides = roles.others().filter_map(|role| match role {
            Role::File(side) => Some(&side.path),
            Role::Columns(_) => None,
        });
        let is_on_disk =
            |path: &PathBuf| path.is_file() && !path.starts_with("/dev") && path != "-";
        let can_be_read_again = sides.chain([&plan.data.path]).all(is_on_disk);
        Ok(Self { index_base, has_numbered_columns, can_be_read_again, ..training })
    }

    fn gather(source: Source, roles: &Roles, plan: &Plan, options: &Options) -> Result<Self> {
        let has_cells = plan.missing() != Missing::Error
            || !roles.categorical.is_empty()
            || options.markers.is_some();
        let table = match source {
            Source::Table(table) => *table,
            Source::Sparse(x) | Source::Libsvm(Libsvm { x, .. }) => {
                return matrix::gather(Values::Sparse(x), roles, plan);
            }
            Source::Array(array) => {
                let (rows, columns) = array.shape;
                let least = LOADED_VALUES
                    .max(stream::worthwhile_values(columns, plan.cv.as_ref().map_or(0, |cv| cv.1)));
                if plan.keeping != Keeping::Rows
                    && array.is_stored_by_row()
                    && rows * columns > least
                {
                    array.stream(options)
                } else {
                    match array.load()? {
                        values if has_cells || values.has_nan() => values.into_table(options),
                        values => return matrix::gather(values, roles, plan),
                    }
                }
            }
        };
        collector::gather(table, roles, plan, options)
    }

    pub fn data(&self) -> Data<'_> {
        let data = match &self.body {
            Body::Rows(rows) => {
                rows.weights.iter().fold(Data::new(rows.x(), &rows.y), Data::weights)
            }
            Body::Moments { folds, .. } => Data::from_fold_moments(folds),
        };
        self.names
            .given()
            .into_iter()
            .fold(data.target_names(&self.target_names), Data::feature_names)
    }

    pub fn fold_ids(&self) -> Option<Vec<usize>> {
        if let Body::Rows(rows) = &self.body { rows.fold_ids.clone() } else { None }
    }

    /// The time that went into moments while reading, if the rows were reduced to them.
    pub fn reduction(&self) -> Option<Duration> {
        if let Body::Moments { spent, .. } = self.body { Some(spent) } else { None }
    }

    /// What to keep on reading the input again, best first, if its moments cannot settle a fit.
    pub fn better_readings(&self) -> Vec<Keeping> {
        let Body::Moments { folds, .. } = &self.body else { return Vec::new() };
        let data = self.data();
        let values = data.rows().saturating_mul(data.features() + data.targets());
        let rows_fit = check_memory(values.saturating_mul(BYTES_PER_VALUE), String::new).is_ok();
        let are_precise = folds.iter().all(Moments::is_precise);
        let readings = [(Keeping::Rows, rows_fit), (Keeping::PreciseMoments, !are_precise)];
        let possible = readings.into_iter().filter(|reading| reading.1 && self.can_be_read_again);
        possible.map(|reading| reading.0).collect()
    }

    /// Evenly spaced rows that have weight, few enough to plot.
    pub fn shown(&self) -> Sample {
        let (Body::Rows(rows) | Body::Moments { shown: rows, .. }) = &self.body;
        let has_weight =
            |&row: &usize| rows.weights.as_ref().is_none_or(|weights| weights[row] > 0.0);
        let weighted = (0..rows.y.nrows()).filter(has_weight);
        let step = weighted.clone().count().div_ceil(SHOWN).max(1);
        rows.select(&weighted.step_by(step).collect::<Vec<_>>())
    }
}

impl Sample {
    pub fn x(&self) -> Matrix<'_> {
        self.x.matrix()
    }

    fn select(&self, rows: &[usize]) -> Self {
        Self {
            x: self.x.rows(rows),
            y: self.y.select(Axis(0), rows),
            weights: self.weights.as_ref().map(|weights| weights.select(Axis(0), rows)),
            fold_ids: self.fold_ids.as_ref().map(|ids| rows.iter().map(|&row| ids[row]).collect()),
        }
    }
}

/// Says how many rows were left out, and why.
fn warn_of_dropped(count: usize, total: usize, reason: &str) {
    if count > 0 {
        let (has, is) = if count == 1 { ("has", "is") } else { ("have", "are") };
        log::warn!("{count} of {total} rows {has} {reason}, and {is} dropped");
    }
}
