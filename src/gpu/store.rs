//! What a call keeps on the device: the whole matrix if it fits, and otherwise the working sets.

use std::sync::Arc;

use super::fused::gram_bytes;
use super::grams::whole_grams;
use super::operator::Operator;
use super::queue::Queue;
use super::resident::{Kept, Resident};
use super::scales::Scales;
use crate::design::Design;
use crate::error::Result;
use crate::matrix::{Moments, union};

/// The most that the whole Gram matrices may take beside the rows.
pub(super) const MOST_GRAM_BYTES: usize = 1 << 30;

/// Working sets are taken to need Gram matrices this many more times.
const ROUNDS_AHEAD: usize = 3;

#[derive(Default)]
pub(super) struct Store {
    /// Where the whole matrix outlives the call, if the handle does.
    kept: Option<Arc<Kept>>,
    /// Whether the device has run out of memory.
    pub is_short: bool,
    /// Of `whole` and `part`, if they are rows.
    pub scales: Option<Arc<Scales>>,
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
        *self = Self { kept: self.kept.take(), is_short: self.is_short, ..Self::default() };
    }

    /// How many of the first `folds` can share one matrix. That is the one on the device, unless it does not suit the first.
    pub fn admit(&mut self, folds: &[&Design]) -> usize {
        if folds[0].is_from_moments() {
            self.scales.take().into_iter().for_each(|_| self.clear());
            return folds.len();
        }
        if !self.scales.as_ref().is_some_and(|scales| scales.suits(folds[0])) {
            self.clear();
        }
        let scales = self.scales.get_or_insert_with(|| Arc::new(Scales::of(folds)));
        1 + folds[1..].iter().take_while(|fold| scales.suits(fold)).count()
    }

    /// The matrix of these folds with every feature. Its rows go up once, whatever folds follow.
    pub fn whole(&mut self, queue: &Queue, folds: &[&Design]) -> Result<Arc<Resident>> {
        let whole = match self.whole.take() {
            Some(whole) if whole.has_folds(folds) => whole,
            other => {
                (self.part, self.grams, self.formed) = (None, None, 0);
                let (features, scales) = ((0..folds[0].columns()).collect(), self.scales.clone());
                Arc::new(match other.filter(|_| scales.is_some()) {
                    Some(rows) => rows.with_folds(queue, folds, &[])?,
                    None => Resident::new(queue, (folds, scales), features, self.kept.as_deref())?,
                })
            }
        };
        self.whole = Some(whole.clone());
        self.count(queue);
        Ok(whole)
    }

    /// The Gram matrices of folds on moments, and then those of some `held_out` rows.
    pub fn of_moments(
        &mut self,
        queue: &Queue,
        folds: &[&Design],
        held_out: &[(&Design, &Moments)],
    ) -> Result<Arc<Resident>> {
        self.clear();
        let whole = Resident::of_moments(queue, (folds, held_out), self.kept.as_deref())?;
        self.whole = Some(Arc::new(whole));
        self.whole(queue, folds)
    }

    /// A matrix with these features: the whole one, unless memory is short.
    pub fn covering(
        &mut self,
        queue: &Queue,
        folds: &[&Design],
        wanted: impl FnOnce() -> Vec<usize>,
    ) -> Result<Arc<Resident>> {
        if !self.is_short {
            return self.whole(queue, folds);
        }
        let wanted = wanted();
        let suits = |part: &Arc<Resident>| {
            let is_lean = 2 * part.features.len() <= 3 * wanted.len();
            is_lean && part.has_folds(folds) && union(&part.features, &wanted) == part.features
        };
        // Taking it out frees the old matrix before the new one is made.
        let part = match self.part.take().filter(suits) {
            Some(part) => part,
            None => Arc::new(Resident::new(queue, (folds, self.scales.clone()), wanted, None)?),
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
            let wanted = || sets.iter().fold(Vec::new(), |all, set| union(&all, set));
            return self.covering(queue, folds, wanted);
        }
        let whole = self.whole(queue, folds)?;
        let entries: usize = sets.iter().map(|set| set.len().pow(2)).sum();
        let bytes =
            whole.operator.weights().map_or(0, |own| own.sets) * gram_bytes(whole.features.len());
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
        let operators = || self.whole.iter().chain(&self.part).map(|resident| &resident.operator);
        let mut counts = queue.counts();
        counts.bytes_resident =
            counts.bytes_resident.max(operators().map(|operator| operator.bytes()).sum());
        counts.buffers =
            counts.buffers.max(operators().map(|operator| operator.buffers().len() as u64).sum());
    }
}
