//! The penalty of each feature, from the flags and the priors file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use proxfit::{Column, Penalty};

use crate::args::{FitArgs, ReadArgs};
use crate::settings::check_not_negative;
use proxfit::input::Dataset;
use proxfit_table::files::{Rows, Schema, Source, Use, not_a_number};
use proxfit_table::{Cell, Decimal, Failure, Names, Result, bad_input, loosely, quoted, require};

/// The columns of a priors file: those of [`Values`] in their order, and the feature's name.
const COLUMNS: [&str; 7] =
    ["lower", "upper", "threshold_low", "threshold_high", "eta", "power", "feature"];
const FEATURE: usize = 6;

type Values = [f64; 6];

pub struct Priors {
    flags: Values,
    path: PathBuf,
    entries: Vec<Entry>,
    /// The features that the entries turned out to name.
    named: HashMap<String, Values>,
}

/// A row of the priors file.
struct Entry {
    place: String,
    name: String,
    values: [Option<f64>; 6],
}

impl Priors {
    pub fn read(FitArgs { penalty: args, read, .. }: &FitArgs) -> Result<Self> {
        if let Some(ratio) = args.l1_ratio {
            require!((0.0..=1.0).contains(&ratio), "--l1-ratio is {ratio}; it must be from 0 to 1");
        }
        let l1 = args.l1.or(args.l1_ratio).unwrap_or(1.0);
        check_not_negative("--l1", args.l1)?;
        let (low, high) = args.threshold.unwrap_or((-l1, l1));
        let eta = args.eta.or(args.l1_ratio.map(|ratio| 0.5 * (1.0 - ratio)));
        let (lower, upper) =
            (args.lower.unwrap_or(f64::NEG_INFINITY), args.upper.unwrap_or(f64::INFINITY));
        let flags = [lower, upper, low, high, eta.unwrap_or(0.0), args.power.unwrap_or(2.0)];
        let entries = match &args.priors {
            Some(path) => entries(path, read).map_err(|failure| failure.in_file(path))?,
            None => Vec::new(),
        };
        if let Some(power) = args.power {
            require!((1.0..=2.0).contains(&power), "--power is {power}; it must be from 1 to 2");
        }
        let [has_eta, has_power] =
            [4, 5].map(|kind| entries.iter().any(|entry| entry.values[kind].is_some()));
        require!(
            has_eta || eta.is_some() || !(has_power || args.power.is_some()),
            "a power was given without an eta, so it would have no effect; add --eta, the weight of the power term"
        );
        Ok(Self {
            flags,
            path: args.priors.clone().unwrap_or_default(),
            entries,
            named: HashMap::new(),
        })
    }

    /// Finds the features that the file names. Those of a dictionary are not made yet, so the
    /// library checks them.
    pub fn bind(&mut self, dataset: &Dataset, has_dictionary: bool) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        let (lookup, mut places) = (dataset.names.lookup(), HashMap::new());
        let columns = dataset.encoding.as_ref().map_or(&[][..], |encoding| &encoding.columns);
        for Entry { place, name, values } in &self.entries {
            let fault = |cause: String| bad_input!("{place}: {cause}").in_file(&self.path);
            let features = match lookup.find(name)? {
                _ if has_dictionary => vec![name.clone()],
                Some(feature) => vec![dataset.names.get(feature)],
                None => indicators(name, columns, &dataset.names).map_err(fault)?,
            };
            for feature in features {
                if let Some(first) = places.insert(feature.clone(), place) {
                    return Err(fault(format!("the feature {feature:?} is on {first} already")));
                }
                let values = std::array::from_fn(|kind| values[kind].unwrap_or(self.flags[kind]));
                self.named.insert(feature, values);
            }
        }
        Ok(())
    }

    pub fn penalty(&self) -> Penalty {
        let of = |&[lower, upper, low, high, eta, power]: &Values| {
            Penalty::lasso().lower(lower).upper(upper).threshold(low, high).eta(eta).power(power)
        };
        self.named.iter().fold(of(&self.flags), |all, (name, values)| all.except(name, of(values)))
    }

    pub fn bounds(&self, feature: &str) -> (f64, f64) {
        let [lower, upper, ..] = *self.named.get(feature).unwrap_or(&self.flags);
        (lower, upper)
    }
}

/// The features of a text column, for a name that is no feature's.
fn indicators(
    name: &str,
    columns: &[Column],
    features: &Names,
) -> std::result::Result<Vec<String>, String> {
    let typed = loosely(name);
    for column in columns.iter().filter(|column| !column.levels.is_empty()) {
        if loosely(&column.name) == typed {
            return Ok(column.input_names());
        }
        if loosely(&format!("{}={}", column.name, column.levels[0])) == typed {
            let name = quoted(name);
            return Err(format!("{name} is the reference level, which has no coefficient"));
        }
    }
    Err(format!("the data has no feature {}; {}", quoted(name), features.suggest(name, "features")))
}

fn entries(path: &Path, read: &ReadArgs) -> Result<Vec<Entry>> {
    let options = read.options().for_side_file(&COLUMNS);
    let mut table = Source::table(path, &options)?;
    let (columns, kinds) = (Vec::from_iter(0..table.names().len()), kinds(table.names())?);
    table.prepare(&columns)?;
    let (places, decimals) = (table.schema.places(&columns), table.decimals(&columns, &options));
    let mut entries = Vec::new();
    let take = |schema: &Schema, rows: Rows| {
        for row in rows.iter().filter(|row| !row.is_blank()) {
            if !schema.is_data(row)? {
                continue;
            }
            let mut entry =
                Entry { place: schema.place(row.line), name: String::new(), values: [None; 6] };
            for (column, &kind) in kinds.iter().enumerate() {
                let cell = row.get(places[column]);
                if kind == FEATURE {
                    entry.name = cell.text().into_owned();
                } else if !schema.markers.is_missing(cell) {
                    let fault = || not_a_number(schema, row.line, column, cell, Use::Fixed);
                    entry.values[kind] = Some(value(cell, decimals[column]).ok_or_else(fault)?);
                }
            }
            entries.push(entry);
        }
        Ok::<(), Failure>(())
    };
    table.for_each(&columns, |_, rows| Ok(rows), take)?;
    Ok(entries)
}

/// The place in [`COLUMNS`] of each column of a file.
fn kinds(names: &Names) -> Result<Vec<usize>> {
    let known = Names::Given(COLUMNS.map(String::from).to_vec());
    let mut kinds = Vec::new();
    for name in names.given().unwrap_or_default() {
        let kind = known.lookup().find(&name.replace(' ', "_"))?.ok_or_else(|| {
            let advice = known.suggest(name, "columns");
            bad_input!("the column {} is not one of a priors file; {advice}", quoted(name))
        })?;
        require!(!kinds.contains(&kind), "the column {name:?} appears twice");
        kinds.push(kind);
    }
    require!(kinds.contains(&FEATURE), "there is no header with a column \"feature\"");
    Ok(kinds)
}

/// A number, which may be infinite, or one over another.
fn value(cell: Cell, decimal: Decimal) -> Option<f64> {
    cell.number(decimal).or_else(|| crate::args::fraction(&cell.text()).ok())
}
