//! Which rows each fold of a cross-validation trains on, and which it holds out.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::error::{Result, ensure};
use crate::loss::Response;
use crate::matrix::Subset;

/// The user's training and test rows, each in ascending order. Rows may repeat.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Split {
    train: Vec<usize>,
    test: Vec<usize>,
}

/// Its indices are of rows, or of parts where the data is moments.
pub(super) struct Fold<'a> {
    pub test: Cow<'a, [usize]>,
    /// Where the folds are a partition, none has this, and each trains on all the others.
    train: Option<Cow<'a, [usize]>>,
}

pub(super) fn is_partition(folds: &[Fold]) -> bool {
    folds.iter().all(|fold| fold.train.is_none())
}

impl Split {
    pub fn new((mut train, mut test): (Vec<usize>, Vec<usize>)) -> Self {
        train.sort_unstable();
        test.sort_unstable();
        Self { train, test }
    }
}

impl<'a> Fold<'a> {
    pub fn train(&self) -> Option<&[usize]> {
        self.train.as_deref()
    }

    /// Runs of neighbouring rows, of which the first take one row more.
    pub fn blocks(folds: usize, rows: usize) -> Vec<Self> {
        let length = |fold: usize| rows / folds + usize::from(fold < rows % folds);
        Self::partition((0..folds).flat_map(|fold| std::iter::repeat_n(fold, length(fold))))
    }

    /// Equal runs that end with the last row, each with all the rows before it to train on.
    pub fn rolling(folds: usize, rows: usize) -> Vec<Self> {
        let length = rows / (folds + 1);
        let fold = |start: usize| Self {
            test: (start..start + length).collect(),
            train: Some((0..start).collect()),
        };
        (rows - folds * length..rows).step_by(length).map(fold).collect()
    }

    /// A fold for each label.
    pub fn partition(labels: impl IntoIterator<Item = usize>) -> Vec<Self> {
        let mut folds = BTreeMap::<usize, Vec<usize>>::new();
        labels.into_iter().enumerate().for_each(|(row, id)| folds.entry(id).or_default().push(row));
        folds.into_values().map(|test| Self { test: test.into(), train: None }).collect()
    }

    /// The folds of splits of `count` rows or parts, which is what `noun` calls them.
    pub fn of_splits(splits: &'a [Split], count: usize, noun: &str) -> Result<Vec<Self>> {
        for (index, Split { train, test }) in splits.iter().enumerate() {
            if let Some(last) = train.last().max(test.last()) {
                ensure!(*last < count, "split {index} has {noun} {last}, but there are {count}");
            }
        }
        let fold = |split: &'a Split| Self {
            test: (&split.test).into(),
            train: Some((&split.train).into()),
        };
        Ok(splits.iter().map(fold).collect())
    }

    /// Sees to it that every fold trains on each class, an event, or a count above 0. A fold that holds
    /// out all such rows trains on them instead. One with training rows of its own holds out nothing.
    /// Fails if the held-out rows are then all alike, since their score would reward any overfit.
    pub fn keep_every_kind(folds: &mut [Self], response: &Response, all: Subset) -> Result<()> {
        let mut counts = vec![0; response.classes.as_ref().map_or(0, |classes| classes.len())];
        for row in all.rows.iter().filter(|&row| all.weight(row) > 0.0 && !folds.is_empty()) {
            counts
                .get_mut(response.values[row].round() as usize)
                .into_iter()
                .for_each(|count| *count += 1);
        }
        // Resamples may each hold out the same rows.
        let are_apart = folds.iter().map(|fold| fold.test.len()).sum::<usize>() <= all.rows.len();
        let mut warnings = Vec::new();
        for (class, count) in response.classes.iter().flat_map(|classes| classes.iter()).zip(counts)
        {
            if are_apart && (1..folds.len()).contains(&count) {
                let rows = if count == 1 { "row" } else { "rows" };
                warnings.push(format!(
                    "the class {class:?} has only {count} {rows} for {} folds, so its score is rough",
                    folds.len()
                ));
            }
        }
        let has_weight = |&row: &usize| all.weight(row) > 0.0;
        let mut first_lack = None;
        for (index, fold) in folds.iter_mut().enumerate() {
            let rest = all.rows.iter().filter(|row| fold.test.binary_search(row).is_err());
            let missing = match fold.train() {
                Some(train) => response.missing_kinds(train.iter().copied().filter(has_weight)),
                None => response.missing_kinds(rest.filter(has_weight)),
            };
            let Some(&kind) = missing.first() else { continue };
            let lacks = format!("fold {index} would train on no {}", response.describe_kind(kind));
            let is_missing =
                |row: &usize| missing.iter().any(|&kind| response.is_of_kind(*row, kind));
            if fold.train.is_some() {
                warnings.push(format!("{lacks}, so it holds nothing out"));
                fold.test.to_mut().clear();
            } else {
                warnings.push(format!("{lacks}, so it trains on those, and they are not scored"));
                fold.test.to_mut().retain(|row| !is_missing(row));
            }
            first_lack.get_or_insert(lacks);
        }
        if let Some(lacks) = first_lack {
            let held_out = folds.iter().flat_map(|fold| fold.test.iter().copied());
            let scored_kinds =
                response.kinds() - response.missing_kinds(held_out.filter(has_weight)).len();
            ensure!(
                scored_kinds >= response.kinds().min(2),
                "there is nothing to cross-validate: {lacks}, as it holds them all out; shuffle the folds if the rows are sorted, or choose the penalty yourself"
            );
        }
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }

    /// Forgets the training rows if the folds are a partition, whose moments take a single pass.
    pub fn simplify(folds: &mut [Self], rows: usize) {
        let mut owners = vec![usize::MAX; rows];
        for (index, fold) in folds.iter().enumerate() {
            fold.test.iter().for_each(|&row| owners[row] = index);
        }
        let trains_on_the_rest = |(index, fold): (usize, &Self)| {
            let rest = (0..rows).filter(|&row| owners[row] != index);
            fold.train().is_none_or(|train| train.iter().copied().eq(rest))
        };
        if folds.len() > 1
            && folds.iter().map(|fold| fold.test.len()).sum::<usize>() == rows
            && !owners.contains(&usize::MAX)
            && folds.iter().enumerate().all(trains_on_the_rest)
        {
            folds.iter_mut().for_each(|fold| fold.train = None);
        }
    }
}
