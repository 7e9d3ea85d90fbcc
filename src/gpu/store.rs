//! What a call keeps on the device: the whole matrix if it fits, and otherwise the working sets.

use std::sync::Arc;

use super::operator::Operator;
use super::queue::Queue;
use super::resident::{Kept, Resident};
use super::scales::Scales;
use crate::design::Design;
use crate::error::Result;
use crate::matrix::{Moments, union};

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
    /// The Gram matrices of `whole`: centred, and with its column of ones.
    grams: Option<Arc<Resident>>,
    uncentred: Option<Arc<Operator>>,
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
                (self.part, self.grams, self.uncentred) = (None, None, None);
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

    /// A matrix with these features: the whole one, unless memory is short or it is sparse and not there yet.
    pub fn covering(
        &mut self,
        queue: &Queue,
        folds: &[&Design],
        wanted: impl FnOnce() -> Vec<usize>,
    ) -> Result<Arc<Resident>> {
        if !self.is_short && (self.whole.is_some() || !folds[0].is_sparse()) {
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

    /// The Gram matrices of these folds, which are dense.
    pub fn grams(&mut self, queue: &Queue, folds: &[&Design]) -> Result<Arc<Resident>> {
        let whole = self.whole(queue, folds)?;
        if self.grams.is_none() && self.scales.is_some() {
            self.grams = Some(Arc::new(whole.grams(queue)?));
        }
        Ok(self.grams.clone().unwrap_or(whole))
    }

    /// Those of the `whole` rows with their column of ones.
    pub fn uncentred_grams(&mut self, queue: &Queue, whole: &Resident) -> Result<Arc<Operator>> {
        let form = || {
            whole.operator.uncentred(queue, None)?.whole_grams(queue, whole.lines()).map(Arc::new)
        };
        let grams = self.uncentred.take().map_or_else(form, Ok)?;
        Ok(self.uncentred.insert(grams).clone())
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
