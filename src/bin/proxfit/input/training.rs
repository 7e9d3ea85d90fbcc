//! Gathers the features, targets, weights and folds that the flags name.

use std::io::BufRead;
use std::path::Path;

use proxfit::Data;
use proxfit::ndarray::{Array1, Array2, Axis, s};

use super::names::Lookup;
use super::source::{Source, Values, number_labels, open_text};
use super::{Csv, Names, npy};
use crate::args::DataArgs;
use crate::failure::{Failure, Result, bad_input, require};

pub struct Training {
    x: Values,
    pub names: Names,
    targets: Named,
    weights: Option<Array1<f64>>,
    pub fold_ids: Option<Vec<usize>>,
    /// The index of the first feature of a libsvm file.
    pub index_base: Option<usize>,
}

/// Columns of numbers, with a name for each.
struct Named {
    values: Array2<f64>,
    names: Vec<String>,
}

/// What a flag such as `--target` refers to.
enum Role {
    Columns(Vec<usize>),
    File(Named),
}

impl Role {
    fn new(flag: &str, value: &str, lookup: &Lookup, data: &Path) -> Result<Self> {
        let path = Path::new(value);
        let looks_like_a_file = path.is_file()
            || path.extension().is_some_and(|extension| {
                ["npy", "csv", "txt"].iter().any(|known| extension == *known)
            });
        match lookup.find_list(flag, value) {
            Err(_) if looks_like_a_file || value.starts_with("/dev/") => {
                Ok(Self::File(read_side_file(path).map_err(|failure| failure.in_file(path))?))
            }
            found => found.map(Self::Columns).map_err(|failure| failure.in_file(data)),
        }
    }

    /// The same for a flag that takes one value a row.
    fn single(
        flag: &str,
        value: Option<&str>,
        lookup: &Lookup,
        data: &Path,
    ) -> Result<Option<Self>> {
        let Some(value) = value else { return Ok(None) };
        let role = Self::new(flag, value, lookup, data)?;
        let count =
            if let Self::File(file) = &role { file.names.len() } else { role.columns().len() };
        require!(count == 1, "{flag} takes one column, but {value:?} has {count}");
        Ok(Some(role))
    }

    fn columns(&self) -> &[usize] {
        if let Self::Columns(columns) = self { columns } else { &[] }
    }
}

impl Training {
    pub fn read(args: &DataArgs, fold_ids: Option<&str>) -> Result<Self> {
        let in_data = |failure: Failure| failure.in_file(&args.path);
        let source = Source::open(&args.path, None).map_err(in_data)?;
        let all = source.names();
        let lookup = all.lookup();
        let target = match (&args.target, &source) {
            (Some(target), _) => Role::new("--target", target, &lookup, &args.path)?,
            (None, Source::Libsvm(file)) => Role::File(Named {
                values: Array1::from(file.y.clone()).insert_axis(Axis(1)),
                names: vec!["y".into()],
            }),
            (None, _) => {
                return Err(bad_input!("--target is needed: the column or the file to predict"));
            }
        };
        let weights = Role::single("--weights", args.weights.as_deref(), &lookup, &args.path)?;
        let folds = Role::single("--fold-ids", fold_ids, &lookup, &args.path)?;
        let others = [target.columns(), weights.as_ref().map_or(&[], Role::columns)].concat();
        let labels = folds.as_ref().and_then(|folds| folds.columns().first().copied());
        let features = choose_features(args, &all, &lookup, &[&others, labels.as_slice()].concat())
            .map_err(in_data)?;

        let index_base = if let Source::Libsvm(file) = &source { Some(file.base) } else { None };
        let columns = source.read(&features, &others, labels).map_err(in_data)?;
        let targets = match target {
            Role::File(file) => file,
            Role::Columns(chosen) => Named {
                values: columns.others.slice(s![.., ..chosen.len()]).to_owned(),
                names: chosen.iter().map(|&column| all.get(column)).collect(),
            },
        };
        let weights = weights.map(|role| match role {
            Role::File(file) => file.values.column(0).to_owned(),
            Role::Columns(_) => columns.others.column(others.len() - 1).to_owned(),
        });
        let fold_ids = if let Some(Role::File(file)) = folds {
            Some(number_labels(file.values)?)
        } else {
            columns.labels
        };
        let names = match all {
            Names::Numbered(count) if features.iter().copied().eq(0..count) => {
                Names::Numbered(count)
            }
            _ => Names::Given(features.iter().map(|&column| all.get(column)).collect()),
        };
        Ok(Self { x: columns.features, names, targets, weights, fold_ids, index_base })
    }

    pub fn data(&self) -> Data<'_> {
        let data =
            Data::new(self.x.matrix(), &self.targets.values).target_names(&self.targets.names);
        let data =
            if let Names::Given(names) = &self.names { data.feature_names(names) } else { data };
        self.weights.iter().fold(data, Data::weights)
    }
}

/// The columns of `--features`, or all that have no other use, less those of `--drop`.
fn choose_features(
    args: &DataArgs,
    all: &Names,
    lookup: &Lookup,
    reserved: &[usize],
) -> Result<Vec<usize>> {
    let listed = |flag: &str, lists: &[String]| {
        Ok::<_, Failure>(
            lists
                .iter()
                .map(|list| lookup.find_list(flag, list))
                .collect::<Result<Vec<_>>>()?
                .concat(),
        )
    };
    let mut features = listed("--features", &args.features)?;
    let mut taken = vec![false; all.len()];
    for &column in reserved.iter().chain(&features) {
        require!(
            !std::mem::replace(&mut taken[column], true),
            "the column {:?} is named twice among the targets, weights, folds and features",
            all.get(column)
        );
    }
    if args.features.is_empty() {
        features = all.usable().into_iter().filter(|&column| !taken[column]).collect();
        if all.usable().len() < all.len() {
            log::warn!("columns without a name, such as row labels, are not used as features");
        }
    }
    let dropped: std::collections::HashSet<usize> =
        listed("--drop", &args.drop)?.into_iter().collect();
    features.retain(|column| !dropped.contains(column));
    if let Names::Given(names) = all {
        features.iter().try_for_each(|&column| lookup.find(&names[column]).map(drop))?;
    }
    Ok(features)
}

/// A `.npy` array, or text with or without a header line.
fn read_side_file(path: &Path) -> Result<Named> {
    let numbered = |values: Array2<f64>| {
        let name =
            |column: usize| if values.ncols() == 1 { "y".into() } else { format!("y{column}") };
        Named { names: (0..values.ncols()).map(name).collect(), values }
    };
    let mut reader = open_text(path)?;
    if reader.fill_buf()?.starts_with(npy::MAGIC) {
        let values = npy::read_matrix(reader)?;
        return Ok(numbered(values.dense(&(0..values.matrix().columns()).collect::<Vec<_>>())));
    }
    let csv = Csv::new(reader)?;
    let columns = Names::Given(csv.header.clone()).usable();
    let names: Vec<String> = columns.iter().map(|&column| csv.header[column].clone()).collect();
    let first_row: Option<Vec<f64>> = csv.header.iter().map(|cell| cell.parse().ok()).collect();
    let values = csv.read(&[], &columns, None)?.others;
    Ok(match first_row {
        Some(first) => {
            numbered(Array2::from_shape_fn((values.nrows() + 1, first.len()), |(i, k)| {
                if i == 0 { first[k] } else { values[(i - 1, k)] }
            }))
        }
        None => Named { values, names },
    })
}
