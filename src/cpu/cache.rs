//! What a lane keeps of its working set: a Gram matrix, or a packed copy of sparse columns.

use faer::Mat;

use super::hessian::{Hessian, Source};
use crate::design::{Design, Form, RowForm};
use crate::matrix::{Selection, Sparse};

/// A Gram matrix of up to this side is always worth having.
const SMALL: usize = 256;

/// It pays while its side is at most this multiple of the values in a column.
const SIDE_PER_ENTRY: usize = 8;

pub(super) struct Cache {
    /// The features that the lane has used lately, in the order that they came, and their Gram matrix.
    features: Vec<usize>,
    gram: Mat<f64>,
    /// Short columns that are scattered over a large matrix miss the cache at every start, so they
    /// are copied side by side, with their centres.
    packed: Option<(Sparse<'static>, Vec<f64>)>,
}

impl Default for Cache {
    fn default() -> Self {
        Self { features: Vec::new(), gram: Mat::new(), packed: None }
    }
}

impl Cache {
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
                let source = self.columns(rows, &design.features.centre, wanted, memory);
                return Hessian { features: wanted, source };
            }
        }
        self.packed = None;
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
        let new = wanted.iter().zip(known).filter(|(_, known)| !known).map(|(&k, _)| k);
        self.extend(design, new, largest.min(design.columns()));
        Hessian { features: &self.features, source: Source::Gram(&self.gram) }
    }

    fn columns<'a>(
        &'a mut self,
        rows: &'a RowForm,
        centre: &'a [f64],
        wanted: &'a [usize],
        memory: usize,
    ) -> Source<'a> {
        let pays = |sparse: &&Sparse| {
            let entries: usize = wanted.iter().map(|&k| sparse.column(k).len()).sum();
            12 * entries <= memory && 2 * entries <= rows.x.entries()
        };
        let Some(sparse) = rows.x.as_sparse().filter(pays) else {
            return Source::Columns(rows.x, rows.centring(centre), Selection::List(wanted));
        };
        let centre = wanted.iter().map(|&k| centre[k]).collect();
        let (x, centre) = self.packed.insert((sparse.select(wanted), centre));
        Source::Columns(x, rows.centring(centre), Selection::all(wanted.len()))
    }

    fn extend(&mut self, design: &Design, features: impl Iterator<Item = usize>, largest: usize) {
        let old = self.features.len();
        self.features.extend(features);
        let side = self.features.len();
        if side > old {
            let new = design.gram(&self.features, &self.features[old..]);
            // Room comes in doublings, since making it moves the whole matrix.
            let room = side.next_power_of_two().min(largest).max(side) + 8;
            self.gram.reserve(room, room);
            self.gram.resize_with(side, side, |i, j| {
                if j >= old { new[(i, j - old)] } else { new[(j, i - old)] }
            });
        }
    }
}
