//! Which of thousands of sparse columns are independent, by a sparse factor of their Gram matrix.

use crate::design::{Coefficient, Design, Form, SparseFactor, SparseGram, VerifiedFactor};
use crate::precise::Quad;

/// One factor finds the dependent columns, one more may be needed to keep the intercept, and the last is of the rest.
const MOST_FACTORS: usize = 4;

pub(super) struct SparseBasis {
    factor: VerifiedFactor,
    /// 1 if the intercept is the factor's first column, and otherwise 0.
    intercepts: usize,
}

impl SparseBasis {
    /// Also returns the features that are proved independent, and the others. There is no basis if its factor would be too
    /// large, or if some columns are too nearly dependent to tell.
    pub fn new(design: &Design, features: &[usize]) -> Option<(Self, Vec<usize>, Vec<usize>)> {
        let Form::Rows(rows) = &design.form else { return None };
        let (mut kept, mut dependent) = (features.to_vec(), Vec::new());
        let intercepts = usize::from(design.centred);
        for _ in 0..MOST_FACTORS {
            let columns =
                design.centred.then_some(None).into_iter().chain(kept.iter().copied().map(Some));
            let columns = Vec::from_iter(columns.map(|feature| Coefficient { feature, output: 0 }));
            let weight = |row: usize, _, _| rows.weights[row];
            let factor =
                SparseGram::new(rows.x, &rows.weights, &columns, weight, 0)?.factorise()?;
            let mut dropped = factor.dropped();
            if dropped.is_empty() {
                return Some((Self { factor: factor.verify()?, intercepts }, kept, dependent));
            }
            if design.centred && dropped[0] == 0 {
                dropped[0] = largest_part_of_intercept(design, &factor, &kept);
                dropped.sort_unstable();
            }
            let mut places = intercepts..;
            let is_dropped = |_: &mut usize| {
                places.next().is_some_and(|place| dropped.binary_search(&place).is_ok())
            };
            dependent.extend(kept.extract_if(.., is_dropped));
        }
        None
    }

    pub fn work(&self) -> usize {
        self.factor.factor.work()
    }

    /// `G⁻¹·values`, where `G` is the Gram matrix of the centred independent columns.
    pub fn solve(&self, values: &[f64]) -> Vec<f64> {
        let value = |j: usize| j.checked_sub(self.intercepts).map_or(0.0, |place| values[place]);
        self.factor.factor.solve(value).split_off(self.intercepts)
    }

    /// A bound on `√(zᵀ·G⁻¹·z)`. `excess` has each entry of `z`, and a bound on its error.
    pub fn inverse_norm(&self, excess: impl Iterator<Item = (Quad, f64)>) -> f64 {
        let excess = excess.map(|(Quad(high, low), error)| (high, error + low.abs()));
        self.factor.inverse_norm(&Vec::from_iter(
            std::iter::repeat_n((0.0, 0.0), self.intercepts).chain(excess),
        ))
    }
}

/// The place in the factor of the column to drop so that the intercept, which the `features` span, can stay.
fn largest_part_of_intercept(design: &Design, factor: &SparseFactor, features: &[usize]) -> usize {
    let product_with_ones =
        |j: usize| j.checked_sub(1).map_or(1.0, |place| design.features.centre[features[place]]);
    let slopes = factor.solve(product_with_ones);
    let size = |&j: &usize| (slopes[j] / factor.gram.units[j]).abs();
    (1..slopes.len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0)
}
