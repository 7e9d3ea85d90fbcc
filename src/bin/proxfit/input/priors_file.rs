//! The rows of a priors file.

use std::collections::HashSet;
use std::path::Path;

use proxfit_table::files::{Options, Rows, Schema, Source, not_a_number};
use proxfit_table::{Failure, Names, Result, bad_input, quoted, require};

/// The columns of a priors file: those of [`PriorRow::values`] in their order, and then the others.
const COLUMNS: [&str; 9] = [
    "lower",
    "upper",
    "threshold_low",
    "threshold_high",
    "eta",
    "power",
    "feature",
    "group",
    "group_weight",
];
const FEATURE: usize = 6;
const GROUP: usize = 7;
const GROUP_WEIGHT: usize = 8;

#[derive(Clone, Default)]
pub struct PriorRow {
    /// As a message names it.
    pub place: String,
    pub name: String,
    /// The bounds, the ends of the threshold, eta and the power.
    pub values: [Option<f64>; 6],
    pub group: Option<String>,
    pub group_weight: Option<f64>,
}

/// The `options` are those of the data.
pub fn read_priors(path: &Path, options: &Options) -> Result<Vec<PriorRow>> {
    read(path, &options.for_side_file(&COLUMNS)).map_err(|failure| failure.in_file(path))
}

fn read(path: &Path, options: &Options) -> Result<Vec<PriorRow>> {
    let mut table = Source::table(path, options)?;
    let (columns, kinds): (Vec<usize>, Vec<usize>) = kinds(table.names())?.into_iter().unzip();
    let is_unknown =
        |column: &usize| !columns.contains(column) && !table.schema.row_labels().contains(column);
    let unknown = Vec::from_iter((0..table.names().len()).filter(is_unknown));
    let read = [&columns[..], &unknown].concat();
    table.prepare(&read)?;
    // For each unknown column, the count of its numbers, and its different words. "none" may stand for many numbers.
    let mut contents = vec![(0, HashSet::new()); unknown.len()];
    let (decimals, _) = table.decimals(&columns, options);
    let mut all = Vec::new();
    let take = |schema: &Schema, rows: Rows| {
        for row in rows.iter() {
            let cells = columns.iter().map(|&column| row.get(schema.place_of(column)));
            if !schema.is_data(row)? || cells.clone().all(|cell| cell.is_empty()) {
                continue;
            }
            for (&column, (numbers, words)) in unknown.iter().zip(&mut contents) {
                match row.get(schema.place_of(column)) {
                    cell if schema.markers.is_missing(cell) => {}
                    cell if cell.is_number()
                        || fraction(cell.text().trim_end_matches('%')).is_ok() =>
                    {
                        *numbers += 1
                    }
                    cell => _ = words.insert(cell.text().into_owned()),
                }
            }
            let mut own = PriorRow { place: schema.place(row.line), ..PriorRow::default() };
            for (index, cell) in cells.enumerate() {
                // It may be infinite.
                let number = || {
                    let value =
                        cell.number(decimals[index]).or_else(|| fraction(&cell.text()).ok());
                    value.ok_or_else(|| {
                        Failure::Input(not_a_number(schema, row.line, columns[index], cell))
                    })
                };
                match kinds[index] {
                    FEATURE => own.name = cell.text().into_owned(),
                    _ if schema.markers.is_missing(cell) => {}
                    GROUP => own.group = Some(cell.text().trim().to_owned()),
                    GROUP_WEIGHT => own.group_weight = Some(number()?),
                    kind => own.values[kind] = Some(number()?),
                }
            }
            all.push(own);
        }
        Ok::<(), Failure>(())
    };
    let schema = table.for_each(&read, |_, rows| Ok(rows), take)?;
    for (column, (numbers, words)) in unknown.into_iter().zip(contents) {
        require!(
            numbers < words.len().max(1),
            "the column {} has numbers, but is not one of a priors file; rename or remove it. Those are {}",
            quoted(&schema.names().get(column)),
            COLUMNS.join(", ")
        );
    }
    Ok(all)
}

/// The columns of a file that are known, each with its place in [`COLUMNS`].
fn kinds(names: &Names) -> Result<Vec<(usize, usize)>> {
    let (known, mut kinds) = (Names::Given(COLUMNS.map(String::from).to_vec()), Vec::new());
    for (column, name) in names.given().unwrap_or_default().iter().enumerate() {
        let shown = quoted(name);
        match (known.lookup().find(&name.replace(' ', "_"))?, known.near_miss(name)) {
            (Some(kind), _) => {
                require!(
                    kinds.iter().all(|&(_, other)| other != kind),
                    "the column {shown} appears twice"
                );
                kinds.push((column, kind));
            }
            (_, Some(near)) => {
                return Err(bad_input!(
                    "the column {shown} is not one of a priors file; did you mean {}?",
                    quoted(near)
                ));
            }
            _ => {}
        }
    }
    require!(
        kinds.iter().any(|&(_, kind)| kind == FEATURE),
        "there is no header with a column \"feature\""
    );
    Ok(kinds)
}

/// A number, or one number over another.
pub fn fraction(text: &str) -> std::result::Result<f64, String> {
    let number =
        |text: &str| text.trim().parse::<f64>().map_err(|_| format!("{text:?} is not a number"));
    match text.split_once('/') {
        Some((above, below)) => Ok(number(above)? / number(below)?),
        None => number(text),
    }
}
