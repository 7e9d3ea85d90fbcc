//! The penalty of each feature, from the flags and the priors file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use proxfit::{Column, Penalty};

use crate::args::{FitArgs, ReadArgs};
use crate::failure::{Failure, Result, bad_input, require};
use crate::input::table::{Cell, Decimal, Form, Rows, quoted};
use crate::input::{Names, Options, Source, Training, Use, loosely, not_a_number};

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
        require!(l1 >= 0.0 && l1.is_finite(), "--l1 is {l1}; it must be at least 0 and finite");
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
    pub fn bind(&mut self, training: &Training, has_dictionary: bool) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        let (lookup, mut places) = (training.names.lookup(), HashMap::new());
        let columns = training.encoding.as_ref().map_or(&[][..], |encoding| &encoding.columns);
        for Entry { place, name, values } in &self.entries {
            let fault = |cause: String| bad_input!("{place}: {cause}").in_file(&self.path);
            let features = match lookup.find(name)? {
                _ if has_dictionary => vec![name.clone()],
                Some(feature) => vec![training.names.get(feature)],
                None => indicators(name, columns, &training.names).map_err(fault)?,
            };
            for feature in features {
                if let Some(first) = places.insert(feature.clone(), place) {
                    return Err(fault(format!("the feature {feature:?} is on {first} already")));
                }
                self.named.insert(
                    feature,
                    std::array::from_fn(|kind| values[kind].unwrap_or(self.flags[kind])),
                );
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
            return Err(format!(
                "{} is the reference level, which has no coefficient",
                quoted(name)
            ));
        }
    }
    Err(format!("the data has no feature {}; {}", quoted(name), features.suggest(name, "features")))
}

fn entries(path: &Path, read: &ReadArgs) -> Result<Vec<Entry>> {
    let options = Options::aside(read, &COLUMNS);
    let mut table = Source::table(path, &options)?;
    let (columns, kinds) = (Vec::from_iter(0..table.names().len()), kinds(table.names())?);
    table.prepare(&columns)?;
    let (places, decimals) = (table.form.places(&columns), table.decimals(&columns, &options));
    let mut entries = Vec::new();
    let take = |form: &Form, rows: Rows| {
        for row in rows.iter().filter(|row| !row.is_blank()) {
            if !form.is_data(row)? {
                continue;
            }
            let mut entry =
                Entry { place: form.place(row.line), name: String::new(), values: [None; 6] };
            for (column, &kind) in kinds.iter().enumerate() {
                let cell = row.get(places[column]);
                if kind == FEATURE {
                    entry.name = cell.text().into_owned();
                } else if !form.markers.is_missing(cell) {
                    let fault = || not_a_number(form, row.line, column, cell, Use::Other);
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
            bad_input!(
                "the column {} is not one of a priors file; {}",
                quoted(name),
                known.suggest(name, "columns")
            )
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
