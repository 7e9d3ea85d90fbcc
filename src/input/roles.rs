//! What each column is for.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::reading::Reading;
use super::side_file::SideFile;
use proxfit_table::{Failure, Kind, Lookup, Names, Result, bad_input, require};

pub(super) struct Roles {
    path: PathBuf,
    pub all: Names,
    pub features: Vec<usize>,
    pub categorical: HashSet<usize>,
    pub target: Role,
    pub weights: Option<Role>,
    pub folds: Option<Role>,
}

/// What a flag such as `--target` refers to.
pub(super) enum Role {
    Columns(Vec<usize>),
    File(SideFile),
}

fn looks_like_a_file(value: &str) -> bool {
    let (path, known) = (Path::new(value), ["npy", "csv", "tsv", "txt", "gz", "xlsx", "parquet"]);
    path.is_file()
        || value == "-"
        || value.starts_with("/dev/")
        || path.extension().is_some_and(|extension| known.iter().any(|known| extension == *known))
}

/// The names that the flags expect in the header.
pub(super) fn expected_names(reading: &Reading) -> Vec<String> {
    let Reading { target, weights, fold_ids, features, drop, categorical, .. } = *reading;
    let roles = [target, weights, fold_ids].into_iter().flatten();
    let lists = [features, drop, categorical].into_iter().flatten().map(String::as_str);
    let lists = roles.filter(|value| !looks_like_a_file(value)).chain(lists);
    let names = lists.flat_map(|list| list.split(',').chain(list.contains(',').then_some(list)));
    names.map(|name| name.trim().into()).collect()
}

impl Role {
    fn new(
        flag: &str,
        value: &str,
        kind: Kind,
        lookup: &Lookup,
        reading: &Reading,
    ) -> Result<Self> {
        match lookup.find_list(flag, value) {
            Err(_) if looks_like_a_file(value) => {
                SideFile::read(Path::new(value), kind, &reading.options).map(Self::File)
            }
            found => found.map(Self::Columns).map_err(|failure| failure.in_file(reading.path)),
        }
    }

    pub fn width(&self) -> usize {
        if let Self::File(file) = self { file.names.len() } else { self.columns().len() }
    }

    pub fn columns(&self) -> &[usize] {
        if let Self::Columns(columns) = self { columns } else { &[] }
    }
}

impl Roles {
    /// `own` is the target that a libsvm file carries.
    pub fn new(reading: &Reading, all: Names, own: Option<Vec<f64>>) -> Result<Self> {
        let lookup = all.lookup();
        let single = |flag: &str, value: &str, kind: Kind| {
            let role = Role::new(flag, value, kind, &lookup, reading)?;
            let width = role.width();
            require!(width == 1, "{flag} takes one column, but {value:?} has {width}");
            Ok(role)
        };
        let target = match (reading.target, own) {
            (Some(target), _) => Role::new("--target", target, Kind::Numbers, &lookup, reading)?,
            (None, Some(own)) => Role::File(SideFile::of(own, reading.path)),
            (None, None) => {
                let columns = all.suggest("", "columns");
                return Err(bad_input!(
                    "--target is needed: the column or the file to predict; {columns}"
                ));
            }
        };
        let weights =
            reading.weights.map(|value| single("--weights", value, Kind::Numbers)).transpose()?;
        let folds =
            reading.fold_ids.map(|value| single("--fold-ids", value, Kind::Text)).transpose()?;
        drop(lookup);
        let (features, categorical) = Default::default();
        let mut roles =
            Self { path: reading.path.into(), all, features, categorical, target, weights, folds };
        roles.choose_features(reading).map_err(|failure| failure.in_file(reading.path))?;
        Ok(roles)
    }

    /// The target, and then any weights and folds.
    pub fn others(&self) -> impl Iterator<Item = &Role> {
        std::iter::once(&self.target).chain(&self.weights).chain(&self.folds)
    }

    /// The data's file, and those of the other roles.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let sides = self.others().filter_map(|role| match role {
            Role::File(side) => Some(&side.path),
            Role::Columns(_) => None,
        });
        sides.chain([&self.path]).map(PathBuf::as_path)
    }

    pub fn feature_names(&self) -> Names {
        self.all.select(&self.features)
    }

    pub fn target_names(&self) -> Vec<String> {
        match &self.target {
            Role::File(file) => file.names.clone(),
            Role::Columns(columns) => columns.iter().map(|&column| self.all.get(column)).collect(),
        }
    }

    /// Refuses a file that has not one row for each of the data's.
    pub fn check_rows(&self, rows: usize) -> Result<()> {
        require!(rows > 0, "the data has no rows");
        for role in self.others() {
            if let Role::File(SideFile { values, path, .. }) = role {
                let off_by_one = values.nrows().abs_diff(rows) == 1;
                require!(
                    values.nrows() == rows,
                    "the data has {rows} rows but {} has {}{}",
                    path.display(),
                    values.nrows(),
                    if off_by_one {
                        "; a header of numbers needs --header yes, or a word in it"
                    } else {
                        ""
                    }
                );
            }
        }
        Ok(())
    }

    /// The columns of `--features`, or all that have no other use, less those of `--drop`.
    fn choose_features(&mut self, reading: &Reading) -> Result<()> {
        let (all, lookup) = (&self.all, self.all.lookup());
        let listed = |flag: &str, lists: &[String]| {
            let found = lists.iter().map(|list| lookup.find_all(flag, list));
            Ok::<_, Failure>(found.collect::<Result<Vec<_>>>()?.concat())
        };
        let mut features = listed("--features", reading.features)?;
        let mut taken = HashSet::new();
        for &column in self.others().flat_map(Role::columns).chain(&features) {
            require!(
                taken.insert(column),
                "the column {:?} is named twice among the targets, weights, folds and features",
                all.get(column)
            );
        }
        if reading.features.is_empty() {
            features = (0..all.len()).filter(|column| !taken.contains(column)).collect();
        }
        let dropped: HashSet<usize> = listed("--drop", reading.drop)?.into_iter().collect();
        features.retain(|column| !dropped.contains(column));
        require!(all.len() > 0, "the data has no features");
        require!(!features.is_empty(), "the data has no features; {}", all.suggest("", "columns"));
        if let Names::Given(names) = all {
            features.iter().try_for_each(|&column| lookup.find(&names[column]).map(drop))?;
        }
        self.categorical = listed("--categorical", reading.categorical)?.into_iter().collect();
        self.features = features;
        Ok(())
    }
}
