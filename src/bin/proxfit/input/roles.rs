//! What each column is for.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::events::forgotten_events;
use super::reading::{Content, Keeping, MissingRule, Reading, Side};
use super::side_file::SideFile;
use proxfit::Missing;
use proxfit_table::files::{Declared, Options, Schema};
use proxfit_table::{
    Failure, FileProblem, Levels, Lookup, Names, Remedy, Result, bad_input, quoted, require,
};

pub(super) struct Roles {
    path: PathBuf,
    pub all: Names,
    pub features: Vec<usize>,
    pub categorical: HashSet<usize>,
    pub numeric: HashSet<usize>,
    /// The columns that a dictionary names.
    pub inputs: HashSet<usize>,
    /// The columns that a file of priors names.
    pub with_priors: HashSet<usize>,
    /// What is done about missing values, and about those of single columns.
    pub missing: Missing,
    pub own_missing: HashMap<usize, Missing>,
    /// The columns that are no features although no flag says so, and why.
    pub left_out: HashMap<usize, &'static str>,
    pub problems: Vec<FileProblem>,
    pub target: Role,
    pub target_content: Content,
    pub sides: Vec<(Side, Role)>,
}

/// What a flag such as `--target` refers to.
pub(super) enum Role {
    Columns(Vec<usize>),
    File(SideFile),
}

pub(super) fn looks_like_a_file(value: &str) -> bool {
    let (path, known) = (Path::new(value), ["npy", "csv", "tsv", "txt", "gz", "xlsx", "parquet"]);
    path.is_file()
        || value == "-"
        || value.starts_with("/dev/")
        || path.extension().is_some_and(|extension| known.iter().any(|known| extension == *known))
}

/// The names that the flags expect in the header.
pub(super) fn expected_names(reading: &Reading) -> Vec<String> {
    let Reading { target, features, drop, categorical, .. } = *reading;
    let roles = target.into_iter().chain(reading.sides.iter().map(|side| side.1));
    let lists = [features, drop, categorical].into_iter().flatten().map(String::as_str);
    let lists = roles.filter(|value| !looks_like_a_file(value)).chain(lists);
    let names = lists.flat_map(|list| list.split(',').chain(list.contains(',').then_some(list)));
    names.map(|name| name.trim().into()).collect()
}

impl Role {
    /// `lookup` has the columns of the file at `path`.
    pub fn new(
        flag: &str,
        value: &str,
        content: Content,
        lookup: &Lookup,
        (path, options): (&Path, &Options),
    ) -> Result<Self> {
        match lookup.find_list(flag, value) {
            Err(_) if looks_like_a_file(value) => {
                SideFile::read(Path::new(value), content, options).map(Self::File)
            }
            found => found.map(Self::Columns).map_err(|failure| failure.in_file(path)),
        }
    }

    pub fn of_side(
        side: Side,
        value: &str,
        lookup: &Lookup,
        file: (&Path, &Options),
    ) -> Result<Self> {
        let role = Self::new(side.flag(), value, side.content(), lookup, file)?;
        let (flag, width) = (side.flag(), role.width());
        require!(
            width == 1 || side.is_offset() || matches!(side, Side::Target { .. }),
            "{flag} takes one column, but {value:?} has {width}"
        );
        Ok(role)
    }

    /// Refuses a file that has not one row for each of the data's.
    pub fn check_rows(&self, rows: usize) -> Result<()> {
        let Self::File(SideFile { values, path, .. }) = self else { return Ok(()) };
        let (given, path) = (values.nrows(), path.display());
        let advice = if given.abs_diff(rows) == 1 {
            "; a header of numbers needs --header yes, or a word in it"
        } else {
            ""
        };
        require!(given == rows, "the data has {rows} rows but {path} has {given}{advice}");
        Ok(())
    }

    pub fn width(&self) -> usize {
        if let Self::File(file) = self { file.names.len() } else { self.columns().len() }
    }

    /// The words that its codes stand for, given those that were read from its column.
    pub fn words<'a>(&'a self, of_column: &'a Levels) -> &'a Levels {
        if let Self::File(file) = self { &file.levels } else { of_column }
    }

    /// `all` are those of the data's columns.
    pub fn names(&self, all: &Names) -> Vec<String> {
        match self {
            Self::File(file) => file.names.clone(),
            Self::Columns(columns) => columns.iter().map(|&column| all.get(column)).collect(),
        }
    }

    pub fn columns(&self) -> &[usize] {
        if let Self::Columns(columns) = self { columns } else { &[] }
    }
}

impl Roles {
    /// `own` is the target that a libsvm file carries, and `schema` is that of a table.
    pub fn new(
        reading: &Reading,
        all: Names,
        own: Option<Vec<f64>>,
        schema: Option<&Schema>,
    ) -> Result<Self> {
        let lookup = all.lookup();
        let file = (reading.path, &reading.options);
        let target_content = match reading.family {
            None => Content::Either,
            Some(family) if family.is_classifier() => Content::Labels,
            Some(_) => Content::Numbers,
        };
        let target = match (reading.target, own) {
            (Some(target), _) => Role::new("--target", target, target_content, &lookup, file)?,
            (None, Some(own)) => Role::File(SideFile::of(own, reading.path)),
            (None, None) if reading.keeping == Keeping::Nothing => Role::Columns(Vec::new()),
            (None, None) => {
                let columns = all.suggest("", "columns");
                return Err(bad_input!(
                    "--target is needed: the column or the file to predict; {columns}"
                ));
            }
        };
        let target_content = if target.width() == 1 { target_content } else { Content::Numbers };
        let side =
            |&(side, value): &(Side, &str)| Ok((side, Role::of_side(side, value, &lookup, file)?));
        let sides = reading.sides.iter().map(side).collect::<Result<_>>()?;
        let in_data = |failure: Failure| failure.in_file(reading.path);
        let own_missing = MissingRule::by_column(reading.missing, &lookup).map_err(in_data)?;
        drop(lookup);
        let (features, categorical, numeric, inputs, with_priors, left_out, problems) =
            Default::default();
        let (path, missing) =
            (reading.path.into(), MissingRule::shared(reading.missing).unwrap_or_default());
        let mut roles = Self {
            path,
            all,
            features,
            categorical,
            numeric,
            inputs,
            with_priors,
            missing,
            own_missing,
            left_out,
            problems,
            target,
            target_content,
            sides,
        };
        roles.check_events(reading);
        roles.choose_features(reading, schema).map_err(in_data)?;
        Ok(roles)
    }

    /// A Cox model has to be told about censoring. The table is then read as the remedy says.
    fn check_events(&mut self, reading: &Reading) {
        let is_told =
            reading.has_only_events || self.sides.iter().any(|side| side.0 == Side::Event);
        if is_told || !matches!(reading.family, Some(proxfit::Family::Cox { .. })) {
            return;
        }
        let lookup = self.all.lookup();
        let features =
            reading.features.iter().filter_map(|list| lookup.find_all("--features", list).ok());
        let taken: HashSet<usize> =
            self.others().flat_map(Role::columns).copied().chain(features.flatten()).collect();
        let unused = Vec::from_iter((0..self.all.len()).filter(|column| !taken.contains(column)));
        let (problem, column) = forgotten_events(&self.all, &unused);
        self.problems.push(problem);
        self.sides.extend(column.map(|column| (Side::Event, Role::Columns(vec![column]))));
    }

    pub fn policy(&self, column: usize) -> Missing {
        self.own_missing.get(&column).copied().unwrap_or(self.missing)
    }

    /// Whether nothing came from a pipe.
    pub fn can_be_read_again(&self) -> bool {
        self.paths().all(|path| {
            (path.is_file() || path.is_dir()) && !path.starts_with("/dev") && path != "-"
        })
    }

    /// The target, and then the sides.
    pub fn others(&self) -> impl Iterator<Item = &Role> {
        std::iter::once(&self.target).chain(self.sides.iter().map(|side| &side.1))
    }

    /// What each of those holds.
    pub fn contents(&self) -> impl Iterator<Item = Content> {
        std::iter::once(self.target_content).chain(self.sides.iter().map(|side| side.0.content()))
    }

    /// Each side, with its places among the values of [`Self::others`].
    pub fn places(&self) -> Vec<(Side, Range<usize>)> {
        let mut next = self.target.width();
        let place = |(side, role): &(Side, Role)| {
            next += role.width();
            (*side, next - role.width()..next)
        };
        self.sides.iter().map(place).collect()
    }

    /// The name of a side's column, if it is one column of the data.
    pub fn column_name(&self, wanted: Side) -> Option<String> {
        let (_, role) = self.sides.iter().find(|side| side.0 == wanted)?;
        if let [column] = role.columns() { Some(self.all.get(*column)) } else { None }
    }

    /// The data's file, and those of the other roles.
    fn paths(&self) -> impl Iterator<Item = &Path> {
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
        self.target.names(&self.all)
    }

    /// Refuses a file that has not one row for each of the data's.
    pub fn check_rows(&self, rows: usize) -> Result<()> {
        require!(rows > 0, "the data has no rows");
        self.others().try_for_each(|role| role.check_rows(rows))
    }

    /// The columns of `--features`, or all that have no other use, less those of `--drop`.
    fn choose_features(&mut self, reading: &Reading, schema: Option<&Schema>) -> Result<()> {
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
                "the column {:?} is named twice among the targets, the features and the other flags",
                all.get(column)
            );
        }
        if reading.features.is_empty() {
            features = (0..all.len()).filter(|column| !taken.contains(column)).collect();
        }
        let dropped: HashSet<usize> = listed("--drop", reading.drop)?.into_iter().collect();
        features.retain(|column| !dropped.contains(column));
        self.categorical = listed("--categorical", reading.categorical)?.into_iter().collect();
        self.numeric = listed("--numeric", reading.numeric)?.into_iter().collect();
        if let Some(&both) = self.numeric.intersection(&self.categorical).min() {
            return Err(bad_input!(
                "the column {:?} is both --categorical and --numeric",
                all.get(both)
            ));
        }
        require!(all.len() > 0, "the data has no features");
        require!(
            !features.is_empty() || reading.keeping == Keeping::Nothing,
            "the data has no features; {}",
            all.suggest("", "columns")
        );
        let known = |names: &[String]| {
            HashSet::from_iter(names.iter().filter_map(|name| lookup.find(name).ok()?))
        };
        self.with_priors = known(&reading.with_priors);
        self.inputs = known(&reading.inputs);
        let mut refused = HashSet::new();
        for (&column, schema) in
            schema.into_iter().flat_map(|schema| features.iter().zip(std::iter::repeat(schema)))
        {
            let (name, shown) = (all.get(column), quoted(&all.get(column)));
            let is_named = !reading.features.is_empty()
                || [&self.categorical, &self.numeric, &self.inputs, &self.with_priors]
                    .iter()
                    .any(|named| named.contains(&column));
            let (reason, text) = if schema.declared(column) == Declared::Lists {
                (
                    "lists",
                    format!(
                        "the column {shown} holds lists; leave it out with --drop {shown}, or save a column for each element"
                    ),
                )
            } else if let Err(failure) = lookup.find(&name) {
                ("a repeated name", failure.to_string())
            } else {
                if schema.row_labels().contains(&column) && !is_named {
                    log::warn!(
                        "the column {shown} labels the rows, so it is left out; --features brings it back"
                    );
                    self.left_out.insert(column, "row labels");
                }
                continue;
            };
            self.left_out.insert(column, reason);
            if refused.insert(name.clone()) {
                self.problems.push(FileProblem::new(text, [Remedy::Drop(name)]));
            }
        }
        features.retain(|column| !self.left_out.contains_key(column));
        self.features = features;
        Ok(())
    }
}
