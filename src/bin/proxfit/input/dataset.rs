//! The features, the targets and the other values of a file, as rows or as moments.

use std::collections::HashMap;
use std::time::Duration;

use ndarray::{Array1, Array2, Axis};
use proxfit::encoding::as_matrix;
use proxfit::{Data, Encoding, Matrix, Moments, SideColumns};

use super::description::Description;
use super::events::events;
use super::outcome::name_classes;
use super::reading::{Keeping, Reading, Side};
use super::roles::Roles;
use proxfit_table::limits::check_memory;
use proxfit_table::{FileProblem, Levels, Names, Result, Values};

/// The memory that a machine must have for each value before the rows are loaded unasked: room for
/// the value as it is read and as it is encoded, and as much again for other programs.
const BYTES_PER_VALUE: usize = 32;

/// What one reading of a file gives. There is no dataset if it has problems, or is only described.
#[derive(Default)]
pub(super) struct Gathered {
    pub dataset: Option<Dataset>,
    pub description: Description,
    pub problems: Vec<FileProblem>,
    /// Columns that are no features but have cost rows, each with why it is none.
    pub read_again_without: Vec<(usize, &'static str)>,
}

pub struct Dataset {
    body: Body,
    pub names: Names,
    target_names: Vec<String>,
    /// If the target holds the places of its classes.
    pub class_names: Option<Vec<String>>,
    /// What the codes of the strata stand for, unless they are numbers.
    stratum_names: Vec<String>,
    pub side_columns: SideColumns,
    pub encoding: Option<Encoding>,
    /// The index of the first feature of a libsvm file.
    pub index_base: Option<usize>,
    /// Whether the file had no names.
    pub has_numbered_columns: bool,
    /// The rows of the file that are not fitted, counting from 0. A stream does not list them.
    pub dropped_rows: Vec<usize>,
    /// Whether nothing came from a pipe.
    pub can_be_read_again: bool,
}

pub(super) enum Body {
    Rows(Sample),
    /// `shown` are evenly spaced rows for plots, and `shown_folds` their folds.
    Moments {
        folds: Vec<Moments>,
        shown: Sample,
        shown_folds: Vec<usize>,
        spent: Duration,
    },
}

pub struct Sample {
    pub(super) x: Values,
    pub y: Array2<f64>,
    pub(super) sides: Vec<(Side, Array2<f64>)>,
    /// Whether `y` holds the place of each row's class, and not the class itself.
    pub has_class_places: bool,
}

impl Dataset {
    /// `words` are those that were read from the column of each of the other roles.
    pub(super) fn new(
        mut body: Body,
        names: Names,
        (roles, words): (&Roles, &[Levels]),
        reading: &Reading,
        encoding: Option<Encoding>,
    ) -> Result<Self> {
        let (target_names, mut class_names, mut stratum_names) =
            (roles.target_names(), None, Vec::new());
        let mut event_value = reading.event_value;
        if let Body::Rows(rows) = &mut body {
            class_names = name_classes(
                &mut rows.y,
                roles.target.words(&words[0]),
                &target_names[0],
                reading,
            )?;
            rows.has_class_places = class_names.is_some();
            for ((side, values), (role, words)) in
                rows.sides.iter_mut().zip(roles.others().zip(words).skip(1))
            {
                let words = role.words(words);
                match side {
                    Side::Event => {
                        // New rows that are all 1 could not show R's coding, in which 1 is censored.
                        let is_as_in_r =
                            words.all.is_empty() && values.iter().any(|&own| own == 2.0);
                        *values = events(values.view(), words, event_value)?;
                        event_value = event_value.or(is_as_in_r.then_some("2"));
                    }
                    Side::Stratum => {
                        stratum_names = words.all.iter().map(|level| level.text.clone()).collect()
                    }
                    _ => {}
                }
            }
        }
        let mut side_columns = SideColumns::default();
        side_columns.offset_column =
            roles.column_name(Side::Offset).or(roles.column_name(Side::Exposure));
        side_columns.strata_column = roles.column_name(Side::Stratum);
        side_columns.event_column = roles.column_name(Side::Event);
        side_columns.event_value = event_value.map(String::from);
        side_columns.start_column = roles.column_name(Side::Start);
        Ok(Self {
            body,
            names,
            target_names,
            class_names,
            stratum_names,
            side_columns,
            encoding,
            index_base: None,
            dropped_rows: Vec::new(),
            has_numbered_columns: roles.all.given().is_none(),
            can_be_read_again: roles.can_be_read_again(),
        })
    }

    pub fn data(&self) -> Data<'_> {
        let data = match &self.body {
            Body::Rows(rows) => self.data_of(rows),
            Body::Moments { folds, shown, shown_folds, .. } => {
                Data::from_fold_moments(folds).sample(shown.x(), shown_folds)
            }
        };
        let data = data.target_names(&self.target_names);
        if let Some(names) = self.names.given() { data.feature_names(names) } else { data }
    }

    fn data_of<'a>(&'a self, rows: &'a Sample) -> Data<'a> {
        let with_side = |data: Data<'a>, (side, values): &'a (Side, Array2<f64>)| match side {
            Side::Weight => data.weights(values.column(0)),
            Side::Fold | Side::Target { .. } => data,
            Side::Offset => data.offsets(values),
            Side::Exposure => data.exposures(values),
            Side::Event => data.events(values.iter().map(|&value| value == 1.0)),
            Side::Start => data.starts(values.column(0)),
            Side::Stratum if self.stratum_names.is_empty() => {
                data.strata(values.iter().map(|label| label + 0.0))
            }
            Side::Stratum => {
                data.strata(values.iter().map(|&code| &self.stratum_names[code as usize]))
            }
        };
        let data = rows.sides.iter().fold(Data::new(rows.x(), &rows.y), with_side);
        self.class_names.iter().fold(data, Data::class_names)
    }

    pub fn fold_ids(&self) -> Option<Vec<usize>> {
        let Body::Rows(rows) = &self.body else { return None };
        let mut codes = HashMap::new();
        let code = |label: &f64| {
            let next = codes.len();
            *codes.entry((label + 0.0).to_bits()).or_insert(next)
        };
        Some(rows.side(Side::Fold)?.iter().map(code).collect())
    }

    /// The time that went into moments while reading, if the rows were reduced to them.
    pub fn reduction(&self) -> Option<Duration> {
        if let Body::Moments { spent, .. } = self.body { Some(spent) } else { None }
    }

    /// What to keep on reading the input again, best first, if its moments cannot settle a fit.
    pub fn better_readings(&self) -> Vec<Keeping> {
        let Body::Moments { folds, .. } = &self.body else { return Vec::new() };
        let data = self.data();
        let values = data.rows().saturating_mul(data.features() + data.targets());
        let rows_fit = check_memory(values.saturating_mul(BYTES_PER_VALUE), String::new).is_ok();
        let are_precise = folds.iter().all(Moments::is_precise);
        let readings = [(Keeping::Rows, rows_fit), (Keeping::PreciseMoments, !are_precise)];
        let possible = readings.into_iter().filter(|reading| reading.1 && self.can_be_read_again);
        possible.map(|reading| reading.0).collect()
    }

    /// All the rows, or a sample of them if they were reduced to moments.
    pub fn rows_at_hand(&self) -> &Sample {
        let (Body::Rows(rows) | Body::Moments { shown: rows, .. }) = &self.body;
        rows
    }
}

impl Sample {
    pub fn x(&self) -> Matrix<'_> {
        as_matrix(&self.x)
    }

    pub fn side(&self, wanted: Side) -> Option<&Array2<f64>> {
        self.sides.iter().find(|side| side.0 == wanted).map(|side| &side.1)
    }

    /// The offsets of one target or class, or the logarithms of its exposures.
    pub fn offsets(&self, output: usize) -> Option<Array1<f64>> {
        let own = |side: Side| {
            self.side(side).map(|values| values.column(output % values.ncols()).to_owned())
        };
        own(Side::Offset).or_else(|| own(Side::Exposure).map(|exposures| exposures.ln()))
    }

    pub(super) fn select(&self, rows: &[usize]) -> Self {
        Self {
            x: self.x.rows(rows),
            y: self.y.select(Axis(0), rows),
            sides: self
                .sides
                .iter()
                .map(|(side, values)| (*side, values.select(Axis(0), rows)))
                .collect(),
            has_class_places: self.has_class_places,
        }
    }
}

/// Says how many rows were left out, and why.
pub(super) fn warn_of_dropped(count: usize, total: usize, reason: &str) {
    if count > 0 {
        let (has, is) = if count == 1 { ("has", "is") } else { ("have", "are") };
        log::warn!("{count} of {total} rows {has} {reason}, and {is} dropped");
    }
}
