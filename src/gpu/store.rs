//! What a call keeps on the device: the whole matrix if it fits, and otherwise the working sets.

use std::sync::Arc;

use super::fused::gram_bytes;
use super::grams::whole_grams;
use super::operator::Operator;
use super::queue::Queue;
use super::resident::{Kept, Resident};
use crate::design::Design;
use crate::error::Result;
use crate::matrix::union;

/// The most that the whole Gram matrices may take beside the rows.
const MOST_GRAM_BYTES: usize = 1 << 30;

/// Working sets are taken to need Gram matrices this many more times.
const ROUNDS_AHEAD: usize = 3;

#[derive(Default)]
pub(super) struct Store {
    /// Where the whole matrix outlives the call, if the handle does.
    kept: Option<Arc<Kept>>,
    /// Whether the device has run out of memory.
    pub is_short: bool,
    /// The columns of a deviance's Newton steps. Designs on rows differ only in their weights then.
    pub held: Option<Arc<Resident>>,
    whole: Option<Arc<Resident>>,
    /// Some of the features.
    part: Option<Arc<Resident>>,
    /// The Gram matrices of `whole`.
    grams: Option<Arc<Resident>>,
    /// The entries of the Gram matrices that were formed from the rows so far.
    formed: usize,
}

impl Store {
    pub fn new(kept: Option<Arc<Kept>>) -> Self {
        Self { kept, ..Self::default() }
    }

    pub fn clear(&mut self) {
        *self = Self {
            kept: self.kept.take(),
            held: self.held.take(),
            is_short: self.is_short,
            ..Self::default()
        };
    }

    pub fn hold(&mut self, queue: &Queue, columns: &Design) -> Result<()> {
        self.held = None;
        let features = (0..columns.columns()).collect();
        self.held = Some(Arc::new(Resident::new(queue, &[columns], features, None)?));
        self.count(queue);
        Ok(())
    }

    /// The matrix of these folds with every feature.
    pub fn whole(&mut self, queue: &Queue, folds: &[&Design]) -> Result<Arc<Resident>> {
        if let Some(whole) = self.whole.as_ref().filter(|whole| whole.has_folds(folds)) {
            return Ok(whole.clone());
        }
        self.clear();
        let features = (0..folds[0].columns()).collect();
        let whole = Arc::new(match &self.held {
            Some(held) if !folds[0].is_from_moments() => held.with_folds(queue, folds)?,
            Some(_) => Resident::new(queue, folds, features, None)?,
            None => Resident::new(queue, folds, features, self.kept.as_deref())?,
        });
        self.whole = Some(whole.clone());
        self.count(queue);
        Ok(whole)
    }

    /// A matrix with these features, and not many more.
    pub fn covering(
        &mut self,
        queue: &Queue,
        folds: &[&Design],
        wanted: Vec<usize>,
    ) -> Result<Arc<Resident>> {
        if wanted.len() == folds[0].columns() || self.held.is_some() {
            return self.whole(queue, folds);
        }
        let suits = |part: &Arc<Resident>| {
            let is_lean = 2 * part.features.len() <= 3 * wanted.len();
            is_lean && part.has_folds(folds) && union(&part.features, &wanted) == part.features
        };
        // Taking it out frees the old matrix before the new one is made.
        let part = match self.part.take().filter(suits) {
            Some(part) => part,
            None => Arc::new(Resident::new(queue, folds, wanted, None)?),
        };
        self.part = Some(part.clone());
        self.count(queue);
        Ok(part)
    }

    /// What the Gram matrices of these working sets are best made from.
    ///
    /// Forming them from the rows costs in proportion to their entries. Once that adds up to the cost
    /// of the whole Gram matrices, those are formed, and working sets are copied out of them.
    pub fn source_of_grams(
        &mut self,
        queue: &Queue,
        folds: &[&Design],
        sets: &[&[usize]],
    ) -> Result<Arc<Resident>> {
        if self.is_short {
            let wanted = sets.iter().fold(Vec::new(), |all, set| union(&all, set));
            return self.covering(queue, folds, wanted);
        }
        let whole = self.whole(queue, folds)?;
        let entries: usize = sets.iter().map(|set| set.len().pow(2)).sum();
        let bytes = whole.folds() * gram_bytes(whole.features.len());
        let room = queue.matrix_bytes.saturating_sub(whole.operator.bytes() as usize);
        let pays = 4 * (self.formed + ROUNDS_AHEAD * entries) >= bytes;
        let is_rows = matches!(*whole.operator, Operator::Dense(..));
        if self.grams.is_none() && is_rows && pays && bytes <= room.min(MOST_GRAM_BYTES) {
            self.grams =
                Some(Arc::new(whole.with_operator(Operator::Gram(whole_grams(queue, &whole)?))));
        }
        self.formed += entries;
        Ok(self.grams.clone().unwrap_or(whole))
    }

    fn count(&self, queue: &Queue) {
        let whole = self.held.as_ref().or(self.whole.as_ref());
        let operators = || whole.into_iter().chain(&self.part).map(|resident| &resident.operator);
        let mut counts = queue.counts();
        counts.bytes_resident =
            counts.bytes_resident.max(operators().map(|operator| operator.bytes()).sum());
        counts.buffers =
            counts.buffers.max(operators().map(|operator| operator.buffers().len() as u64).sum());
    }
}
