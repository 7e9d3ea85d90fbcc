//! Reading the files that users bring. A format is told by its contents, not by its name.

mod csv;
mod libsvm;
mod names;
mod npy;
mod npz;
mod source;
mod sparse;
mod training;

use std::path::Path;

use proxfit::ModelFile;

pub use csv::Csv;
pub use names::Names;
pub use training::Training;

use crate::failure::{Result, bad_input, require};
use source::{Source, Values};

/// The columns of a file that a model needs, in the model's order.
pub fn features_for(file: &ModelFile, path: &Path) -> Result<Values> {
    let model = &file.models()[0];
    let (count, names) = match model.feature_map() {
        Some(map) => (map.ranges().len(), map.input_names()),
        None => (model.coefficients().len(), model.feature_names()),
    };
    let wanted = names.map_or(Names::Numbered(count), |names| Names::Given(names.to_vec()));
    let read = || {
        let source = Source::open(
            path,
            Some(libsvm::Shape { base: file.index_base(), width: wanted.numbered_width() }),
        )?;
        let columns = match_columns(&wanted, &source.names())?;
        Ok(source.read(&columns, &[], None)?.features)
    };
    read().map_err(|failure: crate::failure::Failure| failure.in_file(path))
}

/// Matches by name, or by position if one side has no names of its own.
fn match_columns(wanted: &Names, offered: &Names) -> Result<Vec<usize>> {
    let lookup = offered.lookup();
    let found = (0..wanted.len())
        .map(|feature| lookup.find(&wanted.get(feature)))
        .collect::<Result<Vec<_>>>()?;
    let by_position = match (wanted, offered) {
        (Names::Numbered(_), Names::Numbered(_)) => true,
        (Names::Given(_), Names::Given(_)) => false,
        _ => found.iter().all(Option::is_none),
    };
    if by_position {
        offered.check_is_header()?;
        let columns = offered.usable();
        require!(
            columns.len() == wanted.len(),
            "the model has {} features but the data has {} columns",
            wanted.len(),
            columns.len()
        );
        return Ok(columns);
    }
    let column = |(feature, found): (usize, Option<usize>)| {
        found.ok_or_else(|| {
            bad_input!("there is no column {:?}, which the model needs", wanted.get(feature))
        })
    };
    found.into_iter().enumerate().map(column).collect()
}
