//! The Gram matrix of all the features in f32, which many targets on one design share. Each takes its working set's part.

use super::products::Products;
use crate::design::{Design, DesignId};
use crate::matrix::{Columns, symmetric_product};
use crate::quadratic::costs::whole_gram_pays;
use crate::quadratic::job::Iterate;

#[derive(Default)]
pub(crate) struct WholeGram {
    design: Option<DesignId>,
    /// The columns that the design's paths have multiplied so far.
    multiplied: usize,
    /// Each down to the diagonal. There are none until it pays.
    columns: Vec<Vec<f32>>,
}

/// The Gram matrix of one working set.
pub(crate) struct GramPart(Vec<Vec<f32>>);

impl WholeGram {
    /// Forms the matrix if it pays, before a round in which `paths` have this design. For each of those, `not_begun`
    /// more are still to come.
    pub fn prepare(&mut self, design: &Design, paths: usize, not_begun: usize) {
        if self.design != Some(design.id) {
            *self = Self { design: Some(design.id), ..Self::default() };
        }
        let Some(rows) = design.rows_in_memory().filter(|_| !design.is_sparse()) else { return };
        if !self.is_formed()
            && whole_gram_pays(design, paths, self.multiplied.saturating_mul(1 + not_begun))
            && (0..design.columns()).all(|k| design.suits_f32(k))
        {
            let mut copy = Columns::new(rows.x, false, true);
            copy.cover(rows.x, &design.features.centre, &Vec::from_iter(0..design.columns()));
            self.columns = copy.upper_gram(&rows.weights);
        }
    }

    pub fn is_formed(&self) -> bool {
        !self.columns.is_empty()
    }

    pub fn is_formed_for(&self, design: &Design) -> bool {
        self.design == Some(design.id) && self.is_formed()
    }

    /// Records a solve on a copy of `columns` columns, which is as slow as its slowest job.
    pub fn record(&mut self, design: &Design, columns: usize, iterates: &[Iterate]) {
        let iterations = iterates.iter().map(|iterate| iterate.iterations).fold(0, usize::max);
        self.multiplied += if self.design == Some(design.id) { columns * iterations } else { 0 };
    }

    /// The features ascend.
    pub fn part(&self, features: &[usize]) -> GramPart {
        let upper = |(j, &feature): (usize, &usize)| {
            let mut column = Vec::with_capacity(features.len());
            column.extend(features[..=j].iter().map(|&other| self.columns[feature][other]));
            column
        };
        let mut part = Vec::from_iter(features.iter().enumerate().map(upper));
        for j in 0..part.len() {
            let (own, later) = part[j..].split_first_mut().expect("it has this column");
            own.extend(later.iter().map(|column| column[j]));
        }
        GramPart(part)
    }
}

impl Products for GramPart {
    fn multiply(&self, _: &[usize], vectors: &[f32]) -> Vec<f32> {
        symmetric_product(&self.0, vectors)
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
        gram.prepare(&loss.design, 100, 0);
        let enough = (0..).find(|&columns| whole_gram_pays(&loss.design, 100, columns)).unwrap();
        gram.multiplied = (enough - 1) / 4;
        for (not_begun, is_formed) in [(0, false), (3, false), (4, true)] {
            gram.prepare(&loss.design, 100, not_begun);
            assert_eq!(gram.is_formed(), is_formed);
        }
        let (features, expected) = ([1, 7, 50], values.t().dot(&values) / rows as f64);
        for (place, &entry) in gram.part(&features).0.concat().iter().enumerate() {
            let expected = expected[(features[place / 3], features[place % 3])];
            approx::assert_abs_diff_eq!(f64::from(entry), expected, epsilon = 1e-6);
        }
    }
}
