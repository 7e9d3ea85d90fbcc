//! Opens a file, and gathers it as a table or as a matrix.

use super::dataset::{Dataset, Gathered};
use super::description::Description;
use super::matrix::gather_matrix;
use super::reading::{Keeping, Reading};
use super::roles::{Roles, expected_names};
use super::stream::worthwhile_values;
use super::table::gather_table;
use proxfit::Missing;
use proxfit_table::files::{Libsvm, Options, Source};
use proxfit_table::{Failure, FileProblem, Result, Values, bad_input};

/// An array is quickest in memory, so only one with more values than this is streamed.
const LOADED_VALUES: usize = 1 << 25;

/// Fails with every problem of the file, if it has any.
pub fn load(reading: &Reading) -> Result<(Dataset, Description)> {
    let Gathered { dataset, description, problems, .. } = read(reading)?;
    Failure::unless_empty(problems).map_err(|failure| failure.in_file(reading.path))?;
    Ok((dataset.ok_or_else(|| bad_input!("the data was not kept"))?, description))
}

/// How a file is read, and what stands in the way of a fit.
pub fn inspect(reading: &Reading) -> Result<(Description, Vec<FileProblem>)> {
    read(reading).map(|gathered| (gathered.description, gathered.problems))
}

/// Rows may have been dropped for the gaps of a column that is left out in the end. Then it is read again without that.
fn read(reading: &Reading) -> Result<Gathered> {
    let mut left_out = Vec::new();
    loop {
        let gathered = read_without(reading, &left_out)?;
        if gathered.read_again_without.is_empty() {
            return Ok(gathered);
        }
        left_out.extend(gathered.read_again_without);
    }
}

fn read_without(reading: &Reading, left_out: &[(usize, &'static str)]) -> Result<Gathered> {
    let in_data = |failure: Failure| failure.in_file(reading.path);
    let options = Options {
        expected: expected_names(reading),
        reads_labels: true,
        ..reading.options.clone()
    };
    let mut source = Source::open(reading.path, &options, None).map_err(in_data)?;
    let (own_target, index_base) = match &mut source {
        Source::Libsvm(file) => (Some(std::mem::take(&mut file.y)), Some(file.base)),
        _ => (None, None),
    };
    let table = if let Source::Table(table) = &source { Some(table) } else { None };
    let names = source.names(&options).map_err(in_data)?;
    let roles = Roles::new(reading, names, own_target, table.map(|table| &table.schema));
    // A name that is not found may be so for a wrong guess at the header.
    let mut roles =
        roles.map_err(|failure| match table.and_then(|table| table.doubt.as_ref()) {
            Some(doubt) => bad_input!("{failure}; also, {}", doubt.text),
            None => failure,
        })?;
    roles.left_out.extend(left_out.iter().copied());
    roles.features.retain(|column| !roles.left_out.contains_key(column));
    let mut gathered = gather(source, &roles, reading, &options).map_err(in_data)?;
    gathered.dataset.iter_mut().for_each(|dataset| dataset.index_base = index_base);
    Ok(gathered)
}

fn gather(source: Source, roles: &Roles, reading: &Reading, options: &Options) -> Result<Gathered> {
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
        return gather_table(array.stream(options)?, roles, reading, options);
    }
    let values = array.load()?;
    let has_rules = roles.missing != Missing::Error
        || !roles.own_missing.is_empty()
        || !roles.categorical.is_empty();
    let has_markers = options.markers.is_some() || !options.added_markers.is_empty();
    if !has_rules && !has_markers && !values.has_nan() {
        return gather_matrix(values, roles, reading);
    }
    gather_table(values.into_table(options)?, roles, reading, options)
}
