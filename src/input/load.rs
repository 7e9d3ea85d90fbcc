//! Opens a file, and gathers it as a table or as a matrix.

use super::collector::gather_table;
use super::dataset::Dataset;
use super::matrix::gather_matrix;
use super::reading::{Keeping, Reading};
use super::roles::{Roles, expected_names};
use super::stream::worthwhile_values;
use crate::model::Missing;
use proxfit_table::files::{Libsvm, Options, Source};
use proxfit_table::{Failure, Result, Values};

/// An array is quickest in memory, so only one with more values than this is streamed.
const LOADED_VALUES: usize = 1 << 25;

pub fn load(reading: &Reading) -> Result<Dataset> {
    let in_data = |failure: Failure| failure.in_file(reading.path);
    let options = Options { expected: expected_names(reading), ..reading.options.clone() };
    let mut source = Source::open(reading.path, &options, None).map_err(in_data)?;
    let (own_target, index_base) = match &mut source {
        Source::Libsvm(file) => (Some(std::mem::take(&mut file.y)), Some(file.base)),
        _ => (None, None),
    };
    let roles = Roles::new(reading, source.names(), own_target)?;
    let mut dataset = gather(source, &roles, reading, &options).map_err(in_data)?;
    dataset.index_base = index_base;
    Ok(dataset)
}

fn gather(source: Source, roles: &Roles, reading: &Reading, options: &Options) -> Result<Dataset> {
    let array = match source {
        Source::Table(table) => return gather_table(*table, roles, reading, options),
        Source::Sparse(x) | Source::Libsvm(Libsvm { x, .. }) => {
            return gather_matrix(Values::Sparse(x), roles, reading);
        }
        Source::Array(array) => array,
    };
    let (rows, columns) = array.shape;
    let folds = reading.cv.as_ref().map_or(0, |(_, folds)| *folds);
    let is_large = rows * columns > LOADED_VALUES.max(worthwhile_values(columns, folds));
    if is_large && reading.keeping != Keeping::Rows && array.is_stored_by_row() {
        return gather_table(array.stream(options), roles, reading, options);
    }
    let values = array.load()?;
    let is_plain = reading.missing == Missing::Error
        && roles.categorical.is_empty()
        && options.markers.is_none();
    if is_plain && !values.has_nan() {
        return gather_matrix(values, roles, reading);
    }
    gather_table(values.into_table(options), roles, reading, options)
}
