//! Where the rows of a deviance are, and the products with them.

use std::sync::Arc;

use faer::Mat;

use super::partitions::{PartitionedRows, Partitions};

use crate::design::{Design, WeightedRows};
use crate::matrix::{Block, Moments, Point, Selection};
use crate::precise::{Quad, sum_of_products};
use crate::simd::blocked_depth;

/// The values for each row that one pass over partitions may bring, in all (128 MB).
const GATHERED_VALUES: usize = 1 << 24;

pub(crate) enum RowSource<'a> {
    InMemory(Arc<WeightedRows<'a>>),
    Partitioned(PartitionedRows<'a>),
}

impl<'a> RowSource<'a> {
    /// With their design. `moments` have the same weights, whose sum is positive.
    pub fn of_partitions(
        partitions: &'a dyn Partitions,
        moments: Moments,
        weights: &[f64],
        centred: bool,
    ) -> (Design<'a>, Self) {
        let mut design = Design::of_moments(moments, centred).0;
        // The passes sum the centred columns, whatever the moments were summed about.
        design
            .sizes
            .iter_mut()
            .zip(&design.features.spread)
            .for_each(|(size, spread)| *size = size.max(*spread));
        let total = sum_of_products(weights.iter().map(|&weight| (weight.into(), Quad::ONE))).0;
        let weights = weights.iter().map(|weight| weight / total).collect();
        let centre = design.features.centre.clone();
        (design, Self::Partitioned(PartitionedRows { partitions, weights, centre }))
    }

    /// They sum to 1.
    pub fn weights(&self) -> &[f64] {
        match self {
            Self::InMemory(rows) => &rows.weights,
            Self::Partitioned(rows) => &rows.weights,
        }
    }

    pub fn len(&self) -> usize {
        self.weights().len()
    }

    /// Whether products leave the columns as they are stored, and centre them apart.
    pub(super) fn centres_implicitly(&self) -> bool {
        matches!(self, Self::InMemory(rows) if rows.centres_implicitly())
    }

    pub(super) fn vectors_per_pass(&self) -> usize {
        match self {
            Self::InMemory(rows) => rows.vectors_per_pass(),
            Self::Partitioned(_) => (GATHERED_VALUES / self.len()).max(1),
        }
    }

    /// The most additions that a term of a sum down a column passes through.
    pub(super) fn column_depth(&self) -> usize {
        match self {
            Self::InMemory(rows) => rows.x.column_depth(),
            Self::Partitioned(rows) => {
                blocked_depth(self.len()) + rows.partitions.lengths().len() + 1
            }
        }
    }

    /// What was taken off a column when it was stored.
    pub(super) fn shift(&self, feature: usize) -> f64 {
        if let Self::InMemory(rows) = self { rows.x.shift(feature) } else { 0.0 }
    }

    /// `A·u`, with a column for each point.
    pub(super) fn product(&self, centre: &[f64], points: &[Point]) -> Mat<f64> {
        match self {
            Self::InMemory(rows) => rows.product(centre, points),
            Self::Partitioned(rows) => rows.product(points),
        }
    }

    /// A bound on the size of a centred column in the rows with weight, if they are at hand.
    pub(super) fn range(&self, centre: &[f64], feature: usize) -> Option<f64> {
        let Self::InMemory(rows) = self else { return None };
        let largest = |entries: &mut dyn Iterator<Item = (usize, f64)>| {
            entries
                .filter(|entry| rows.weights[entry.0] > 0.0)
                .map(|entry| entry.1.abs())
                .fold(0.0, f64::max)
        };
        let range = match rows.x.as_sparse() {
            Some(sparse) => largest(&mut sparse.column(feature)) + centre[feature].abs(),
            None => {
                let columns = Selection::Run { start: feature, len: 1 };
                let block =
                    Block { rows: Selection::all(self.len()), columns, centre, scale: None };
                largest(
                    &mut rows.x.block(block, &mut Vec::new()).col(0).iter().copied().enumerate(),
                )
            }
        };
        Some(range * (1.0 + f64::EPSILON))
    }
}
