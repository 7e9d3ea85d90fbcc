//! The rows of a Parquet table, part by part and group by group.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use super::column::Column;
use super::folder;
use super::part::{Leaf, Part};
use super::types::Type;
use crate::cell::{Cell, quoted};
use crate::failure::{Result, contain};
use crate::files::open::ShowProgress;
use crate::files::options::Options;
use crate::files::rows::Rows;
use crate::files::table::batch::{BATCH_CELLS, Batch};
use crate::files::table::layout::{Declared, Layout, is_placeholder};
use crate::files::table::reader::Table;
use crate::names::Names;
use crate::{bad_input, require};

/// The most columns that are read only for the labels of summary rows.
const LABELS: usize = 3;

/// A row has the cells of the first part's leaves, and then those of the keys.
struct Cursor {
    folder: PathBuf,
    /// The paths of the parts within it, and how many have been opened. A lone file has none.
    paths: Vec<PathBuf>,
    opened: usize,
    leaves: Vec<Leaf>,
    /// The columns that are read for their labels.
    labels: Vec<usize>,
    part: Part,
    /// For the open part: the place among its own of each of those leaves, and its keys.
    own_leaves: Vec<Option<usize>>,
    keys: Vec<(String, String)>,
    next_group: usize,
    /// Each column that is used, at the next row of the open group, and the rows left in that.
    columns: Vec<(usize, Column)>,
    left: usize,
    line: u64,
    progress: ShowProgress,
}

impl Table {
    pub fn parquet(file: File, options: &Options) -> Result<Self> {
        Self::of_parts(Part::open(file)?, Path::new(""), Vec::new(), options)
    }

    pub fn parquet_folder(path: &Path, options: &Options) -> Result<Self> {
        let paths = folder::parts(path)?;
        let first = Part::open(File::open(path.join(&paths[0]))?)
            .map_err(|failure| failure.in_file(&paths[0]))?;
        Self::of_parts(first, path, paths, options)
    }

    fn of_parts(part: Part, folder: &Path, paths: Vec<PathBuf>, options: &Options) -> Result<Self> {
        let (leaves, keys) =
            (part.leaves.clone(), paths.first().map_or(Vec::new(), |path| own_keys(path, &part)));
        let names = leaves
            .iter()
            .map(|leaf| &leaf.name)
            .chain(keys.iter().map(|key| &key.0))
            .cloned()
            .enumerate();
        let (places, names) =
            names.filter(|(_, name)| !name.is_empty() && !is_placeholder(name)).unzip();
        let mut layout = Layout::new(Names::Given(names), places, leaves.len() + keys.len());
        for (column, &place) in layout.places.iter().enumerate().filter(|own| *own.1 < leaves.len())
        {
            let leaf = &leaves[place];
            layout.declared.push(leaf.declared);
            layout.categories.extend(part.categories(place).map(|own| (column, own)));
            layout.periods.extend(leaf.period.clone().map(|own| (column, own)));
            if leaf.is_index && !layout.row_labels.contains(&column) {
                layout.row_labels.push(column);
            }
        }
        let is_text = |&place: &usize| {
            options.reads_labels
                && matches!(leaves[place].declared, Declared::Text | Declared::Levels)
        };
        let mut labels: Vec<usize> = (0..leaves.len()).filter(is_text).collect();
        labels.sort_by_key(|&place| !leaves[place].is_index);
        labels.truncate(LABELS);
        layout.declared.extend(keys.iter().map(|(name, _)| declared_key(name, &part, &paths)));
        let mut cursor = Cursor {
            folder: folder.into(),
            labels,
            paths,
            opened: 1,
            own_leaves: (0..leaves.len()).map(Some).collect(),
            leaves,
            part,
            keys,
            next_group: 0,
            columns: Vec::new(),
            left: 0,
            line: 0,
            progress: options.progress,
        };
        let next = move |places: &[usize]| {
            contain(|| cursor.next(places)).map_err(|failure| {
                match cursor.paths.get(cursor.opened - 1) {
                    Some(path) => failure.in_file(path),
                    None => failure,
                }
            })
        };
        Self::typed(layout, Box::new(next), options)
    }
}

/// A key holds levels if pandas says so, or if its digits are padded.
fn declared_key(name: &str, part: &Part, paths: &[PathBuf]) -> Declared {
    let is_padded = |(key, value): (String, String)| {
        key == name && matches!(value.as_bytes(), [b'0', b'0'..=b'9', ..])
    };
    let is_categorical = matches!(part.types.of_columns.get(name), Some(Type::Categorical { .. }));
    if is_categorical || paths.iter().flat_map(|path| folder::keys(path)).any(is_padded) {
        Declared::Levels
    } else {
        Declared::Nothing
    }
}

/// Some writers store the keys in the files too.
fn own_keys(path: &Path, part: &Part) -> Vec<(String, String)> {
    folder::keys(path)
        .into_iter()
        .filter(|key| part.leaves.iter().all(|leaf| leaf.name != key.0))
        .collect()
}

impl Cursor {
    fn next(&mut self, places: &[usize]) -> Result<Option<Batch>> {
        while self.left == 0 {
            if self.next_group < self.part.metadata.num_row_groups() {
                self.open_group(places)?;
            } else if self.opened < self.paths.len() {
                self.open_part()?;
            } else {
                return Ok(None);
            }
        }
        let width = if self.keys.is_empty() {
            self.columns.last().map_or(1, |(place, _)| place + 1)
        } else {
            self.leaves.len() + self.keys.len()
        };
        let height = BATCH_CELLS.div_ceil(width).min(self.left);
        let read = |(place, column): &mut (usize, Column)| Ok((*place, column.read(height)?));
        let columns = self.columns.iter_mut().map(read).collect::<Result<Vec<_>>>()?;
        let mut columns: Vec<_> =
            columns.iter().map(|(place, cells)| (*place, cells.iter())).collect();
        let mut rows = Rows::with_capacity(height * width, 0);
        for line in self.line..self.line + height as u64 {
            let stored = columns
                .iter_mut()
                .map(|(place, cells)| (*place, cells.next().map_or(Cell::EMPTY, |row| row.get(0))));
            let keys =
                (self.leaves.len()..).zip(self.keys.iter().map(|key| Cell::Text(key.1.as_bytes())));
            let mut length = 0;
            for (place, cell) in stored.chain(keys) {
                (length..place).for_each(|_| rows.push(Cell::EMPTY));
                rows.push(cell);
                length = place + 1;
            }
            rows.end_row(line);
        }
        (self.left, self.line) = (self.left - height, self.line + height as u64);
        match self.paths.len() {
            0 | 1 => self.progress.0(
                self.line,
                self.part.metadata.file_metadata().num_rows().try_into().ok(),
            ),
            parts => self.progress.0(self.opened as u64 - 1, Some(parts as u64)),
        }
        Ok(Some(Batch::Rows(rows)))
    }

    fn open_part(&mut self) -> Result<()> {
        let path = &self.paths[self.opened];
        self.opened += 1;
        let part = Part::open(File::open(self.folder.join(path))?)?;
        let (keys, first) = (own_keys(path, &part), self.paths[0].display());
        let is_named = |leaf: &&Leaf| !is_placeholder(&leaf.name);
        require!(
            keys.iter().map(|key| &key.0).eq(self.keys.iter().map(|key| &key.0))
                && part.leaves.iter().filter(is_named).count()
                    == self.leaves.iter().filter(is_named).count(),
            "it has other columns than {first}, so they are not parts of one table"
        );
        let places: HashMap<&str, usize> =
            part.leaves.iter().map(|leaf| leaf.name.as_str()).zip(0..).collect();
        let own_leaf = |leaf: &Leaf| match places.get(leaf.name.as_str()) {
            None if is_named(&leaf) => {
                Err(bad_input!("it lacks the column {}, which {first} has", quoted(&leaf.name)))
            }
            Some(&place) if part.leaves[place].period != leaf.period => Err(bad_input!(
                "its periods in {} have another length than those of {first}",
                quoted(&leaf.name)
            )),
            place => Ok(place.copied()),
        };
        self.own_leaves = self.leaves.iter().map(own_leaf).collect::<Result<_>>()?;
        (self.part, self.keys, self.next_group) = (part, keys, 0);
        Ok(())
    }

    fn open_group(&mut self, places: &[usize]) -> Result<()> {
        let mut places: Vec<usize> = places
            .iter()
            .chain(&self.labels)
            .copied()
            .filter(|&place| place < self.leaves.len())
            .collect();
        places.sort_unstable();
        places.dedup();
        (self.left, self.next_group) = (self.part.rows(self.next_group)?, self.next_group + 1);
        self.columns.clear();
        for place in places.into_iter().filter(|_| self.left > 0) {
            let Some(own) = self.own_leaves[place] else { continue };
            let mut column = self.part.column(self.next_group - 1, own)?;
            if let (Declared::Duration(first), Declared::Duration(stored)) =
                (self.leaves[place].declared, self.part.leaves[own].declared)
            {
                column.scale = first / stored;
            }
            self.columns.push((place, column));
        }
        Ok(())
    }
}
