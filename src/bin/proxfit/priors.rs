//! The penalty of each feature, from the flags and the priors file.

use std::collections::HashMap;
use std::path::PathBuf;

use proxfit::{Column, Encoding, Family, Groups, Penalty};

use crate::args::FitArgs;

use crate::input::{PriorRow, read_priors};
use proxfit_table::{Names, Result, bad_input, loosely, quoted, require};

/// As in [`PriorRow`].
type Values = [f64; 6];

#[derive(Clone)]
pub struct Priors {
    flags: Values,
    path: PathBuf,
    entries: Vec<PriorRow>,
    /// The features that the entries turned out to name.
    named: HashMap<String, Values>,
    groups: Option<Groups>,
}

impl Priors {
    pub fn read(FitArgs { penalty: args, read, selection, .. }: &FitArgs) -> Result<Self> {
        if let Some(ratio) = args.l1_ratio {
            require!((0.0..=1.0).contains(&ratio), "--l1-ratio is {ratio}; it must be from 0 to 1");
        }
        let entries = match &args.priors {
            Some(path) => read_priors(path, &read.options())?,
            None => Vec::new(),
        };
        let is_grouped = |entry: &PriorRow| entry.group.is_some() || entry.group_weight.is_some();
        let has_groups =
            selection.group_columns || selection.joint || entries.iter().any(is_grouped);
        let l1 = args.l1.unwrap_or(if has_groups { 0.0 } else { args.l1_ratio.unwrap_or(1.0) });
        check_not_negative("--l1", args.l1)?;
        let (low, high) = args.threshold.unwrap_or((-l1, l1));
        let eta = args.eta.or(args.l1_ratio.map(|ratio| 0.5 * (1.0 - ratio)));
        let (lower, upper) =
            (args.lower.unwrap_or(f64::NEG_INFINITY), args.upper.unwrap_or(f64::INFINITY));
        let flags = [lower, upper, low, high, eta.unwrap_or(0.0), args.power.unwrap_or(2.0)];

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
            groups: has_groups.then(Groups::default),
        })
    }

    /// Sets the references of `--reference`, and those that the penalty calls for.
    pub fn choose_references(&self, encoding: &mut Encoding, args: &FitArgs) -> Result<()> {
        for rule in &args.data.reference {
            // A name may have an equals sign too.
            let mut splits =
                rule.match_indices('=').map(|(place, _)| (&rule[..place], &rule[place + 1..]));
            let names =
                Names::Given(encoding.columns.iter().map(|column| column.name.clone()).collect());
            let find = |(name, level)| Some((names.lookup().find(name).ok()??, level));
            let Some((column, level)) = splits.find_map(find) else {
                let advice = names.suggest(rule.split('=').next().unwrap_or(rule), "features");
                return Err(bad_input!(
                    "--reference takes COLUMN=LEVEL, and {} names no feature; {advice}",
                    quoted(rule)
                ));
            };
            encoding.columns[column].set_reference(level)?;
        }
        if !encoding.has_text() {
            return Ok(());
        }
        encoding.keep_references_of_pairs();
        let lambdas = Vec::from_iter(
            args.penalty.lambda.or(args.penalty.alpha).into_iter().chain(args.grid.lambdas.clone()),
        );
        let is_penalised = lambdas.is_empty() || lambdas.iter().any(|&lambda| lambda != 0.0);
        // Whatever is wrong with the priors is reported when they are bound to the final features.
        let mut trial = self.clone();
        let is_bound =
            trial.bind(&Names::Given(encoding.input_names()?), Some(encoding), args).is_ok();
        let is_cox = matches!(args.family.family(), Some(Family::Cox { .. }));
        let penalty = (is_penalised && is_bound).then(|| trial.penalty());
        Ok(encoding.choose_references(penalty.as_ref(), is_cox || !args.data.no_intercept)?)
    }

    /// Finds the features that the file names. Those of a dictionary are not made yet, so the
    /// library checks them.
    pub fn bind(
        &mut self,
        names: &Names,
        encoding: Option<&Encoding>,
        args: &FitArgs,
    ) -> Result<()> {
        let has_dictionary = !args.dictionary.dictionary.is_empty();
        if args.selection.group_columns {
            self.groups = Some(Groups::by_column(column_of_each_input(names, encoding)));
        }
        let scale = args.penalty.l1_ratio.unwrap_or(1.0);
        // Only a row that says so frees a feature. Most have a threshold of 0 beside groups because the flags do.
        let unfreed = self.groups.take().map(|groups| groups.free(None::<String>));
        self.groups = unfreed.map(|groups| groups.scale(scale).joint(args.selection.joint));
        if self.entries.is_empty() {
            return Ok(());
        }
        let (lookup, mut places) = (names.lookup(), HashMap::new());
        let columns = encoding.map_or(&[][..], |encoding| &encoding.columns);
        for entry @ PriorRow { place, name, values, group, group_weight } in &self.entries {
            let fault = |cause: String| bad_input!("{place}: {cause}").in_file(&self.path);
            let features = match lookup.find(name)? {
                _ if has_dictionary => vec![name.clone()],
                Some(feature) => vec![names.get(feature)],
                None => indicators(name, columns, names).map_err(fault)?,
            };
            for feature in features {
                match places.insert(feature.clone(), entry) {
                    Some(PriorRow { place, group: Some(first), .. })
                        if group.as_ref().is_some_and(|own| own != first) =>
                    {
                        let own = group.as_deref().unwrap_or_default();
                        return Err(fault(format!(
                            "the feature {feature:?} is in two groups: {own:?} here, and {first:?} on {place}"
                        )));
                    }
                    Some(first) => {
                        return Err(fault(format!(
                            "the feature {feature:?} is on {} already",
                            first.place
                        )));
                    }
                    None => {}
                }
                if let Some(groups) = self.groups.take() {
                    let is_free = values[2..4] == [Some(0.0); 2]
                        && group_weight.is_none_or(|weight| weight == 0.0);
                    let groups = groups.free(is_free.then_some(&feature));
                    let groups =
                        group.iter().fold(groups, |all, label| all.group(label, [&feature]));
                    self.groups = Some(
                        group_weight
                            .iter()
                            .fold(groups, |all, &weight| all.weight_of_feature(&feature, weight)),
                    );
                    if group.is_some() && values.iter().all(Option::is_none) {
                        continue;
                    }
                }
                let values = std::array::from_fn(|kind| values[kind].unwrap_or(self.flags[kind]));
                self.named.insert(feature, values);
            }
        }
        Ok(())
    }

    pub fn names(&self) -> Vec<String> {
        self.entries.iter().map(|entry| entry.name.clone()).collect()
    }

    pub fn penalty(&self) -> Penalty {
        let of = |&[lower, upper, low, high, eta, power]: &Values| {
            Penalty::lasso().lower(lower).upper(upper).threshold(low, high).eta(eta).power(power)
        };
        let shared = self.groups.clone().into_iter().fold(of(&self.flags), Penalty::groups);
        self.named.iter().fold(shared, |all, (name, values)| all.except(name, of(values)))
    }

    pub fn bounds(&self, feature: &str) -> (f64, f64) {
        let [lower, upper, ..] = *self.named.get(feature).unwrap_or(&self.flags);
        (lower, upper)
    }
}

/// The name of the column that each input came from.
fn column_of_each_input(names: &Names, encoding: Option<&Encoding>) -> Vec<String> {
    match encoding {
        Some(encoding) => encoding
            .columns
            .iter()
            .flat_map(|column| vec![column.name.clone(); column.means.len()])
            .collect(),
        None => (0..names.len()).map(|input| names.get(input)).collect(),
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
        if column
            .reference()
            .is_some_and(|level| loosely(&format!("{}={level}", column.name)) == typed)
        {
            let name = quoted(name);
            return Err(format!(
                "{name} is the reference level, which has no coefficient; --reference names another"
            ));
        }
    }
    Err(format!("the data has no feature {}; {}", quoted(name), features.suggest(name, "features")))
}

pub fn check_not_negative(flag: &str, value: Option<f64>) -> Result<()> {
    let value = value.unwrap_or(0.0);
    require!(
        value >= 0.0 && value.is_finite(),
        "{flag} is {value}; it must be at least 0 and finite"
    );
    Ok(())
}
