//! Products with `G = AᵀWA` on a working set, from a Gram matrix or from the columns themselves.

use faer::Mat;

use crate::design::{Design, Form};
use crate::matrix::{Centring, Storage};
use crate::simd::{add_scaled, add_scaled_columns};

/// A Gram matrix of up to this side is always worth having.
const SMALL: usize = 256;

/// It pays while its side is at most this multiple of the values in a column.
const SIDE_PER_ENTRY: usize = 8;

/// `G` on some features, which are addressed by their place in `features`. An image stands for
/// `G·d`: `add` changes `d`, and `dot` reads an entry of the product.
#[derive(Clone, Copy)]
pub(super) struct Hessian<'a> {
    pub features: &'a [usize],
    source: Source<'a>,
}

#[derive(Clone, Copy)]
enum Source<'a> {
    Gram(&'a Mat<f64>),
    Columns(&'a dyn Storage, Centring<'a>),
}

impl<'a> Hessian<'a> {
    pub fn gram(&self) -> Option<&'a Mat<f64>> {
        match self.source {
            Source::Gram(gram) => Some(gram),
            Source::Columns(..) => None,
        }
    }

    /// The image of `d = 0`.
    pub fn image(&self) -> Vec<f64> {
        match self.source {
            Source::Gram(gram) => vec![0.0; gram.nrows()],
            Source::Columns(x, _) => vec![0.0; x.image_len()],
        }
    }

    /// The values that an `add` and a `dot` read.
    pub fn column_cost(&self) -> usize {
        match self.source {
            Source::Gram(gram) => gram.nrows(),
            Source::Columns(x, _) => 2 * x.entries().div_ceil(x.columns()),
        }
    }

    #[inline]
    pub fn add(&self, place: usize, amount: f64, image: &mut [f64]) {
        match self.source {
            Source::Gram(gram) => add_scaled(image, amount, gram.col_as_slice(place)),
            Source::Columns(x, centring) => {
                x.add_column(centring, self.features[place], amount, image)
            }
        }
    }

    /// Adds an amount at each of many places.
    pub fn add_all(&self, amounts: impl Iterator<Item = (usize, f64)>, image: &mut [f64]) {
        let amounts = amounts.filter(|&(_, amount)| amount != 0.0);
        match self.source {
            Source::Gram(gram) => {
                add_scaled_columns(
                    image,
                    amounts.map(|(place, amount)| (amount, gram.col_as_slice(place))),
                );
            }
            Source::Columns(..) => {
                amounts.for_each(|(place, amount)| self.add(place, amount, image))
            }
        }
    }

    #[inline]
    pub fn dot(&self, place: usize, image: &[f64]) -> f64 {
        match self.source {
            Source::Gram(_) => image[place],
            Source::Columns(x, centring) => x.dot_column(centring, self.features[place], image),
        }
    }
}

/// The Gram matrix of the features that a lane has used lately, in the order that they came.
pub(super) struct GramCache {
    features: Vec<usize>,
    gram: Mat<f64>,
}

impl Default for GramCache {
    fn default() -> Self {
        Self { features: Vec::new(), gram: Mat::new() }
    }
}

impl GramCache {
    /// The Hessian on at least the `wanted` features (ascending), in about `memory` bytes with a
    /// Cholesky factor beside it.
    pub fn cover<'a>(
        &'a mut self,
        design: &'a Design,
        wanted: &'a [usize],
        memory: usize,
    ) -> Hessian<'a> {
        let largest = (memory / 12).isqrt().max(SMALL);
        if let Form::Rows(rows) = &design.form {
            let column = rows.x.entries().div_ceil(rows.x.columns());
            if wanted.len() > largest.min(SMALL.max(SIDE_PER_ENTRY * column)) {
                *self = Self::default();
                let source = Source::Columns(rows.x, rows.centring(&design.features.centre));
                return Hessian { features: wanted, source };
            }
        }
        let mut known = vec![false; wanted.len()];
        let mut kept = Vec::new();
        for (place, feature) in self.features.iter().enumerate() {
            if let Ok(index) = wanted.binary_search(feature) {
                known[index] = true;
                kept.push(place);
            }
        }
        let unwanted = self.features.len() - kept.len();
        if unwanted > wanted.len() / 4 || wanted.len() + unwanted > largest {
            self.gram = Mat::from_fn(kept.len(), kept.len(), |i, j| self.gram[(kept[i], kept[j])]);
            self.features = kept.iter().map(|&place| self.features[place]).collect();
        }
        self.extend(design, wanted.iter().zip(known).filter(|(_, known)| !known).map(|(&k, _)| k));
        Hessian { features: &self.features, source: Source::Gram(&self.gram) }
    }

    fn extend(&mut self, design: &Design, features: impl Iterator<Item = usize>) {
        let old = self.features.len();
        self.features.extend(features);
        let side = self.features.len();
        if side > old {
            let new = design.gram(&self.features, &self.features[old..]);
            self.gram.resize_with(side, side, |i, j| {
                if j >= old { new[(i, j - old)] } else { new[(j, i - old)] }
            });
        }
    }
}
