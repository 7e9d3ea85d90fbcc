//! The penalty of each feature, from the flags and the priors file.

use std::collections::HashMap;
use std::path::Path;

use proxfit::Penalty;

use crate::args::{PenaltyArgs, fraction};
use crate::failure::{Result, bad_input, require};
use crate::input::{Csv, Names};

/// The columns of a priors file beside `feature`, in the order of [`Values`].
const COLUMNS: [&str; 6] = ["lower", "upper", "threshold_low", "threshold_high", "eta", "power"];

type Values = [f64; 6];

pub struct Priors {
    flags: Values,
    /// The features of the priors file.
    named: HashMap<String, Values>,
}

impl Priors {
    /// `names` are those of the features, unless a dictionary has yet to make them.
    pub fn new(args: &PenaltyArgs, names: Option<&Names>) -> Result<Self> {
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
        let mut priors = Self { flags, named: HashMap::new() };
        let [.., has_eta, has_power] = match &args.priors {
            Some(path) => priors.read(path, names).map_err(|failure| failure.in_file(path))?,
            None => [false; 6],
        };
        if let Some(power) = args.power {
            require!((1.0..=2.0).contains(&power), "--power is {power}; it must be from 1 to 2");
        }
        require!(
            has_eta || eta.is_some() || !(has_power || args.power.is_some()),
            "a power was given without an eta, so it would have no effect; add --eta, the weight of the power term"
        );
        Ok(priors)
    }

    /// Takes the cells that are not empty, and returns which of [`COLUMNS`] had any.
    fn read(&mut self, path: &Path, names: Option<&Names>) -> Result<[bool; 6]> {
        let mut csv = Csv::open(path)?;
        let header = csv.header.clone();
        let mut columns = Vec::new();
        for (place, name) in
            header.iter().enumerate().filter(|(_, name)| *name != "feature" && !name.is_empty())
        {
            let known = COLUMNS.iter().position(|column| column == name);
            let kind = known.ok_or_else(|| {
                bad_input!("the column {name:?} is none of feature, {}", COLUMNS.join(", "))
            })?;
            require!(
                columns.iter().all(|&(_, other)| other != kind),
                "the column {name:?} appears twice"
            );
            columns.push((place, kind));
        }
        let key = header
            .iter()
            .position(|name| name == "feature")
            .ok_or_else(|| bad_input!("there is no column \"feature\""))?;
        let (mut filled, mut lines, lookup) =
            ([false; 6], HashMap::new(), names.map(Names::lookup));
        csv.for_each_row(|line, cells| {
            let name = cells.text(key);
            if let Some(lookup) = &lookup {
                require!(
                    lookup.find(&name)?.is_some(),
                    "line {line}: the data has no feature {name:?}"
                );
            }
            let first = *lines.entry(name.to_string()).or_insert(line);
            require!(first == line, "line {line}: the feature {name:?} is on line {first} already");
            let values = self.named.entry(name.into_owned()).or_insert(self.flags);
            for &(place, kind) in columns.iter().filter(|(place, _)| !cells.text(*place).is_empty())
            {
                let value = fraction(&cells.text(place)).map_err(|cause| {
                    bad_input!("line {line}, column {:?}: {cause}", COLUMNS[kind])
                })?;
                (values[kind], filled[kind]) = (value, true);
            }
            Ok(())
        })?;
        Ok(filled)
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
