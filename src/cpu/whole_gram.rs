//! The Gram matrix of all the features in f32, which many targets on one design share. Each takes its working set's part.

use super::single::{SingleColumns, SingleProducts};
use crate::backend::{Iterate, WorkingSet};
use crate::design::{Design, Form};
use crate::matrix::{Columns, Selection, symmetric_product};

/// It is formed once the targets have multiplied one column for every so many of its entries, or will have if those that
/// wait are like them. That is about half of what forming it takes.
const ENTRIES_PER_PRODUCT: usize = 32;

/// A part with one entry for so many values of the matrix takes about a quarter of a check's time to copy.
const VALUES_PER_ENTRY_OF_PART: usize = 256;

/// Fewer paths than this are unlikely to repay it.
const MANY_PATHS: usize = 16;

#[derive(Default)]
pub(super) struct WholeGram {
    /// The address of the design.
    design: usize,
    /// The columns that its paths have multiplied so far.
    products: usize,
    /// Each down to the diagonal. There are none until it pays.
    columns: Vec<Vec<f32>>,
}

/// That of one working set.
pub(super) struct GramPart {
    values: Vec<f32>,
    side: usize,
}

impl WholeGram {
    /// Before a round in which so many `paths` have this design, and so many more have `not_begun` for each that has.
    /// The matrix and a copy of the columns have to fit in `memory`.
    pub fn prepare(&mut self, design: &Design, (paths, not_begun): (usize, usize), memory: usize) {
        if !self.is_of(design) {
            *self = Self { design: std::ptr::from_ref(design).addr(), ..Self::default() };
        }
        let (Form::Rows(rows), side) = (&design.form, design.columns()) else { return };
        let entries = side.saturating_mul(side);
        let expected = self.products.saturating_mul(1 + not_begun);
        let pays = paths >= MANY_PATHS && expected > entries / ENTRIES_PER_PRODUCT;
        if !self.is_formed()
            && pays
            && rows.x.as_sparse().is_none()
            && entries / 2 + design.entries() <= memory / size_of::<f32>()
            && (0..side).all(|k| SingleColumns::can_hold(design, k))
        {
            let mut copy = Columns::new(rows.x, false, true);
            copy.extend(rows.x, &design.features.centre, &Vec::from_iter(0..side));
            self.columns = copy.upper_gram(&rows.weights);
        }
    }

    fn is_of(&self, design: &Design) -> bool {
        self.design == std::ptr::from_ref(design).addr()
    }

    pub fn is_formed(&self) -> bool {
        !self.columns.is_empty()
    }

    /// If it has been formed for this design.
    pub fn of(&self, design: &Design) -> Option<&Self> {
        (self.is_of(design) && self.is_formed()).then_some(self)
    }

    /// The zeros that a working set may always take up. Their part costs far less than the checks that it saves.
    pub fn least_room(&self, design: &Design) -> usize {
        let side =
            self.of(design).map_or(0, |_| (design.entries() / VALUES_PER_ENTRY_OF_PART).isqrt());
        side.max(WorkingSet::FEW)
    }

    /// Records a solve in lockstep on so many features, which is as slow as its slowest job.
    pub fn charge(&mut self, design: &Design, features: usize, iterates: &[Iterate]) {
        let iterations = iterates.iter().map(|iterate| iterate.iterations).max();
        self.products += if self.is_of(design) { features * iterations.unwrap_or(0) } else { 0 };
    }

    /// The features ascend.
    pub fn part(&self, features: &[usize]) -> GramPart {
        let side = features.len();
        let mut values = vec![0.0; side * side];
        for (j, (out, &feature)) in values.chunks_mut(side).zip(features).enumerate() {
            let column = &self.columns[feature];
            out.iter_mut().zip(&features[..=j]).for_each(|(out, &other)| *out = column[other]);
        }
        for j in 0..side {
            (j + 1..side).for_each(|i| values[j * side + i] = values[i * side + j]);
        }
        GramPart { values, side }
    }
}

impl SingleProducts for GramPart {
    fn products(&self, vectors: &[f32], _: Selection) -> Vec<f32> {
        symmetric_product(&self.values, self.side, vectors)
    }

    fn entries_per_column(&self) -> usize {
        self.side
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::loss::{Loss, Measure};
    use crate::matrix::Matrix;

    #[test]
    fn it_is_formed_sooner_if_more_paths_wait_and_then_holds_the_products_of_the_columns() {
        let (mut rng, rows, side) = (fastrand::Rng::with_seed(3), 30, 64);
        let values = Array2::from_shape_simple_fn((rows, side), || rng.f64() - 0.5);
        let (x, weights) = (Matrix::from(&values), vec![1.0; rows]);
        let x = x.store(None).unwrap();
        let loss = Loss::of_rows((&*x, &*x), weights, (Measure::Mse, Vec::new()), false);

        let mut gram = WholeGram::default();
        gram.prepare(&loss.design, (MANY_PATHS, 0), usize::MAX);
        gram.products = side * side / ENTRIES_PER_PRODUCT / 4;
        for (not_begun, is_formed) in [(0, false), (3, false), (4, true)] {
            gram.prepare(&loss.design, (MANY_PATHS, not_begun), usize::MAX);
            assert_eq!(gram.is_formed(), is_formed);
        }
        let (features, expected) = ([1, 7, 50], values.t().dot(&values) / rows as f64);
        for (place, &entry) in gram.part(&features).values.iter().enumerate() {
            let expected = expected[(features[place / 3], features[place % 3])];
            approx::assert_abs_diff_eq!(f64::from(entry), expected, epsilon = 1e-6);
        }
    }
}
