//! Checked data, and the losses of the whole and of each fold that are made from it.

use rayon::prelude::*;

use super::cv::CrossValidation;
use super::data::{Data, Source};
use crate::design::Design;
use crate::error::{Labels, Result, ensure};
use crate::matrix::{Moments, Selection, Statistics, Storage, Subset, check_squares};

/// A column that counts as constant although it holds values below this is too small to square.
const TINY: f64 = 1e-130;

pub(super) struct Sample<'a> {
    data: &'a Data<'a>,
    stored: Option<(Box<dyn Storage + 'a>, Box<dyn Storage + 'a>)>,
    weights: Option<Vec<f64>>,
    centred: bool,
    /// The rows that each fold holds out, if the data has rows.
    fold_rows: Vec<Vec<usize>>,
    /// The weight that each fold holds out. Folds with none are left out.
    pub fold_weights: Vec<f64>,
    skipped_folds: usize,
}

/// The loss on all rows, and those of the folds, which are made as they are needed.
pub(super) type Designs<'a> = (Design<'a>, Folds<'a>);
pub(super) type Folds<'a> = Box<dyn Iterator<Item = Design<'a>> + 'a>;

impl<'a> Sample<'a> {
    pub fn new(data: &'a Data<'a>, centred: bool, cv: Option<&CrossValidation>) -> Result<Self> {
        let weights = data.check()?;
        let all = Subset { rows: Selection::all(data.rows()), weights: weights.as_deref() };
        let (mut stored, mut fold_rows) = (None, Vec::new());
        let mut fold_weights: Vec<f64> = match &data.source {
            Source::Rows(x, y) => {
                stored = Some((x.store(centred.then_some(all))?, y.store(None)?));
                fold_rows = cv.map_or(Ok(Vec::new()), |cv| cv.split(data.rows()))?;
                fold_rows.iter().map(|rows| rows.iter().map(|&row| all.weight(row)).sum()).collect()
            }
            Source::Moments(parts) => {
                parts.iter().filter(|_| cv.is_some()).map(Moments::weight).collect()
            }
        };
        let folds = fold_weights.len();
        let mut has_weight = fold_weights.iter().map(|&weight| weight > 0.0);
        fold_rows.retain(|_| has_weight.next() == Some(true));
        fold_weights.retain(|&weight| weight > 0.0);
        let used = fold_weights.len();
        ensure!(
            cv.is_none() || used >= 2,
            "cross-validation needs at least 2 folds with weight, but has {used}"
        );
        let skipped_folds = folds - used;
        Ok(Self { data, stored, weights, centred, fold_rows, fold_weights, skipped_folds })
    }

    pub fn warn_of_skipped_folds(&self) {
        let (skipped, folds) = (self.skipped_folds, self.skipped_folds + self.fold_weights.len());
        if skipped > 0 {
            log::warn!("{skipped} of the {folds} folds have no weight and are skipped");
        }
    }

    /// The rows that have weight, or all that went into the user's moments.
    pub fn weighted_rows(&self) -> usize {
        let count = |weights: &Vec<f64>| weights.iter().filter(|&&weight| weight > 0.0).count();
        self.weights.as_ref().map_or(self.data.rows(), count)
    }

    /// The features, unless only their moments are known.
    pub fn x(&self) -> Option<&dyn Storage> {
        self.stored.as_ref().map(|(x, _)| &**x)
    }

    pub fn designs(&self, from_moments: bool, standardized: bool) -> Result<Designs<'_>> {
        let designs = match (&self.stored, &self.data.source) {
            (Some((x, y)), _) if !from_moments => self.row_designs(&**x, &**y),
            (Some((x, y)), _) => self.moment_designs(self.moments(&**x, &**y)),
            (None, Source::Moments(parts)) => self.moment_designs(parts.to_vec()),
            (None, Source::Rows(..)) => unreachable!("rows are stored"),
        };
        if let Some((x, y)) = &self.stored {
            self.check_columns(
                &**x,
                &designs.0.features,
                self.data.feature_labels(),
                standardized,
            )?;
            self.check_columns(&**y, &designs.0.targets, self.data.target_labels(), true)?;
        }
        Ok(designs)
    }

    fn row_designs<'s>(&'s self, x: &'s dyn Storage, y: &'s dyn Storage) -> Designs<'s> {
        let without = move |rows: &[usize]| {
            let mut weights = self.weights.clone().unwrap_or_else(|| vec![1.0; x.rows()]);
            let held_out =
                rows.iter().map(|&row| (row, std::mem::take(&mut weights[row]))).collect();
            Design::of_rows((x, y), weights, held_out, self.centred)
        };
        (without(&[]), Box::new(self.fold_rows.iter().map(move |rows| without(rows))))
    }

    /// The moments of each fold, or of the whole. Together they take one pass.
    fn moments(&self, x: &dyn Storage, y: &dyn Storage) -> Vec<Moments> {
        let of =
            |rows: Selection| Moments::of(x, y, Subset { rows, weights: self.weights.as_deref() });
        if self.fold_rows.is_empty() {
            return vec![of(Selection::all(x.rows()))];
        }
        self.fold_rows.par_iter().map(|rows| of(rows.as_slice().into())).collect()
    }

    /// A fold trains on the merge of the parts before it and after it. Subtracting it from the
    /// whole would lose the training rows' digits to any outlier that it holds.
    fn moment_designs(&self, mut parts: Vec<Moments>) -> Designs<'_> {
        parts.retain(|part| part.weight() > 0.0);
        let merged = |mut sum: Moments, part: &Moments| {
            sum.absorb(part);
            sum
        };
        if self.fold_weights.is_empty() {
            let whole = parts
                .into_iter()
                .reduce(|sum, part| merged(sum, &part))
                .expect("some rows have weight");
            return (Design::of_moments(whole, None, self.centred), Box::new(std::iter::empty()));
        }
        let mut before = Moments::new(self.data.features(), self.data.targets());
        let mut after = vec![before.clone()];
        parts
            .iter()
            .rev()
            .for_each(|part| after.push(merged(after[after.len() - 1].clone(), part)));
        let whole =
            Design::of_moments(after.pop().expect("it was just filled"), None, self.centred);
        let folds = parts.into_iter().zip(after.into_iter().rev()).map(move |(part, after)| {
            let training = merged(after, &before);
            before.absorb(&part);
            Design::of_moments(training, Some(part), self.centred)
        });
        (whole, Box::new(folds))
    }

    /// Refuses values that are not finite, and those too large or too small to square.
    fn check_columns(
        &self,
        storage: &dyn Storage,
        statistics: &Statistics,
        labels: Labels,
        strict: bool,
    ) -> Result<()> {
        check_squares(storage, &statistics.variance, labels)?;
        let suspect = |&k: &usize| statistics.variance[k] == 0.0 && statistics.mean[k].abs() < TINY;
        let is_tiny = |&column: &usize| {
            let mut varies = false;
            storage.visit_column(column, &mut |row, value| {
                let has_weight = self.weights.as_ref().is_none_or(|weights| weights[row] > 0.0);
                varies |= has_weight && value != statistics.centre[column];
            });
            varies
        };
        if let Some(column) = (0..storage.columns()).filter(suspect).find(is_tiny) {
            let cause =
                format!("{} has values so small that their squares underflow", labels.of(column));
            ensure!(!strict, "{cause}; rescale it");
            log::warn!("{cause}; such columns count as constant");
        }
        Ok(())
    }
}
