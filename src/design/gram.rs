//! The Gram matrix `G = AᵀWA`, which is half the Hessian of a weighted squared error.

use faer::{ColRef, Mat};

use super::matrix::{Design, Form};
use crate::matrix::{Moments, Point, Selection, Stack, Subset};
use crate::precise::{Precision, Quads, UNIT};

/// A Gram matrix, column after column.
pub(crate) struct BoundedGram {
    pub entries: Quads,
    /// An entry errs by at most the product of these, for its row and its column.
    pub errors: Vec<f64>,
}

impl Design<'_> {
    /// `G[left, right]`.
    pub fn gram(&self, left: &[usize], right: &[usize]) -> Mat<f64> {
        match &self.form {
            Form::Rows(rows) => rows.x.gram(rows.centring(&self.features.centre), left, right),
            Form::Moments(moments) => {
                let entry =
                    |i: usize, j: usize| moments.xx.high[right[j] * moments.features + left[i]];
                Mat::from_fn(left.len(), right.len(), entry)
            }
        }
    }

    /// `G·point` for each of some points.
    pub fn gram_products(&self, points: &[Point]) -> Vec<Vec<f64>> {
        let centre = &self.features.centre;
        match &self.form {
            Form::Rows(rows) => {
                let pass = |points: &[Point]| {
                    let fitted = rows.x.product(centre, &Stack::of(points.iter()));
                    let weighted = ColRef::from_slice(&rows.weights).as_diagonal() * fitted;
                    rows.adjoint(centre, weighted.as_ref())
                };
                points.chunks(rows.vectors_per_pass()).flat_map(pass).collect()
            }
            Form::Moments(moments) => moments.gram_products(points.iter()),
        }
    }

    /// An entry of [`Self::gram`] errs by at most this times the sizes of its two columns.
    pub fn gram_error(&self) -> f64 {
        match &self.form {
            Form::Moments(moments) => moments.rounding + UNIT,
            Form::Rows(rows) => {
                let centres = self.centre_error;
                // A sparse matrix takes the product of the centres off, so their errors count in full.
                let is_sparse = rows.x.as_sparse().is_some();
                let centring = if is_sparse { 3.0 * centres } else { centres * centres };
                Precision::Double.error(rows.x.column_depth()) + centring
            }
        }
    }

    /// [`Self::gram`] with bounds on its errors. In double-double it takes the cost of a whole
    /// matrix, so `right` has to be `left`.
    pub fn bounded_gram(
        &self,
        left: &[usize],
        right: &[usize],
        precision: Precision,
    ) -> BoundedGram {
        let errors = |share: f64| left.iter().map(|&k| share.sqrt() * self.sizes[k]).collect();
        match &self.form {
            _ if precision == Precision::Double => {
                let gram = self.gram(left, right);
                let entries =
                    (0..right.len()).flat_map(|j| gram.col_as_slice(j)).copied().collect();
                BoundedGram { entries: Quads::plain(entries), errors: errors(self.gram_error()) }
            }
            Form::Rows(rows) => {
                let weights = rows.exact_weights();
                let subset =
                    Subset { rows: Selection::all(weights.len()), weights: Some(&weights) };
                let x = rows.precise(&self.features);
                let moments = Moments::precise_gram((&x, left.into()), subset, self.centred)
                    .expect("nothing cancels it");
                let errors = moments.scale.iter().map(|scale| (moments.rounding * scale).sqrt());
                BoundedGram { errors: errors.collect(), entries: moments.xx }
            }
            Form::Moments(moments) => {
                let places = right.iter().flat_map(|j| left.iter().map(move |i| (i, j)));
                let entries = places.map(|(i, j)| moments.xx.get(j * self.columns() + i));
                BoundedGram { entries: entries.collect(), errors: errors(moments.rounding) }
            }
        }
    }
}
