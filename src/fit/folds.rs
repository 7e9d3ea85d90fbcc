//! Which rows each fold of a cross-validation trains on, and which it holds out.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::error::{Result, ensure};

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
    pub train: Option<&'a [usize]>,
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
        let fold =
            |split: &'a Split| Self { test: (&split.test).into(), train: Some(&split.train) };
        Ok(splits.iter().map(fold).collect())
    }

    /// Forgets the training rows if the folds are a partition, whose moments take a single pass.
    pub fn simplify(folds: &mut [Self], rows: usize) {
        let mut owners = vec![usize::MAX; rows];
        for (index, fold) in folds.iter().enumerate() {
            fold.test.iter().for_each(|&row| owners[row] = index);
        }
        let trains_on_the_rest = |(index, fold): (usize, &Self)| {
            let rest = (0..rows).filter(|&row| owners[row] != index);
            fold.train.is_none_or(|train| train.iter().copied().eq(rest))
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
