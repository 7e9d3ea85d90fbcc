//! The features, targets, weights and folds of a file, as rows or as moments.

use std::path::Path;
use std::time::Duration;

use ndarray::{Array1, Array2, Axis};

use super::reading::Keeping;
use super::roles::Roles;
use crate::fit::Data;
use crate::matrix::{Matrix, Moments};
use crate::model::{Encoding, as_matrix};
use proxfit_table::limits::check_memory;
use proxfit_table::{Names, Values};

/// The most rows that a plot shows.
pub(super) const SHOWN: usize = 2000;

/// The memory that a machine must have for each value before the rows are loaded unasked: room for
/// the value as it is read and as it is encoded, and as much again for other programs.
const BYTES_PER_VALUE: usize = 32;

pub struct Dataset {
    body: Body,
    pub names: Names,
    target_names: Vec<String>,
    pub encoding: Option<Encoding>,
    /// The index of the first feature of a libsvm file.
    pub index_base: Option<usize>,
    /// Whether the file had no names.
    pub has_numbered_columns: bool,
    /// Whether nothing came from a pipe.
    pub can_be_read_again: bool,
}

pub(super) enum Body {
    Rows(Sample),
    Moments { folds: Vec<Moments>, shown: Sample, spent: Duration },
}

pub struct Sample {
    pub(super) x: Values,
    pub y: Array2<f64>,
    pub(super) weights: Option<Array1<f64>>,
    pub(super) fold_ids: Option<Vec<usize>>,
}

impl Dataset {
    pub(super) fn new(body: Body, names: Names, roles: &Roles, encoding: Option<Encoding>) -> Self {
        let is_on_disk = |path: &Path| path.is_file() && !path.starts_with("/dev") && path != "-";
        Self {
            body,
            names,
            target_names: roles.target_names(),
            encoding,
            index_base: None,
            has_numbered_columns: roles.all.given().is_none(),
            can_be_read_again: roles.paths().all(is_on_disk),
        }
    }

    pub fn data(&self) -> Data<'_> {
        let data = match &self.body {
            Body::Rows(rows @ Sample { weights: Some(weights), .. }) => {
                Data::new(rows.x(), &rows.y).weights(weights)
            }
            Body::Rows(rows) => Data::new(rows.x(), &rows.y),
            Body::Moments { folds, .. } => Data::from_fold_moments(folds),
        };
        let data = data.target_names(&self.target_names);
        if let Some(names) = self.names.given() { data.feature_names(names) } else { data }
    }

    pub fn fold_ids(&self) -> Option<Vec<usize>> {
        if let Body::Rows(rows) = &self.body { rows.fold_ids.clone() } else { None }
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

    /// Evenly spaced rows that have weight, few enough to plot.
    pub fn shown(&self) -> Sample {
        let (Body::Rows(rows) | Body::Moments { shown: rows, .. }) = &self.body;
        let has_weight =
            |&row: &usize| rows.weights.as_ref().is_none_or(|weights| weights[row] > 0.0);
        let weighted = (0..rows.y.nrows()).filter(has_weight);
        let step = weighted.clone().count().div_ceil(SHOWN).max(1);
        rows.select(&weighted.step_by(step).collect::<Vec<_>>())
    }
}

impl Sample {
    pub fn x(&self) -> Matrix<'_> {
        as_matrix(&self.x)
    }

    pub(super) fn select(&self, rows: &[usize]) -> Self {
        Self {
            x: self.x.rows(rows),
            y: self.y.select(Axis(0), rows),
            weights: self.weights.as_ref().map(|weights| weights.select(Axis(0), rows)),
            fold_ids: self.fold_ids.as_ref().map(|ids| rows.iter().map(|&row| ids[row]).collect()),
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
