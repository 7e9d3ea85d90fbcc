//! What a lane keeps of its working set: a Gram matrix, or a packed copy of sparse columns.

use faer::Mat;

use super::hessian::{Hessian, Source};
use crate::design::{Design, Form, RowForm};
use crate::matrix::{Selection, Sparse};

/// A Gram matrix of up to this side is always worth having.
const SMALL: usize = 256;

/// It pays while its side is at most this multiple of the values in a column.
const SIDE_PER_ENTRY: usize = 8;

/// An f64 in the Gram matrix, and one in the Cholesky factor beside it.
const BYTES_PER_ENTRY: usize = 16;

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

/// The largest side of a Gram matrix that is worth having and that fits in `memory`.
fn largest_side(design: &Design, memory: usize) -> usize {
    let Form::Rows(_) = design.form else { return design.columns() };
    let pays = SIDE_PER_ENTRY * design.entries_per_column();
    pays.min((memory / BYTES_PER_ENTRY).isqrt()).max(SMALL).min(design.columns())
}

/// The matrix and the bytes of a packed copy of some columns, if it is worth making.
fn packable<'a>(rows: &RowForm<'a>, wanted: &[usize]) -> Option<(&'a Sparse<'a>, usize)> {
    let sparse = rows.x.as_sparse()?;
    let entries: usize = wanted.iter().map(|&k| sparse.column(k).len()).sum();
    (2 * entries <= rows.x.entries()).then_some((sparse, Sparse::BYTES_PER_ENTRY * entries))
}

impl Cache {
    /// The memory that covering the `wanted` features takes.
    pub fn bytes(design: &Design, wanted: &[usize], memory: usize) -> usize {
        let largest = largest_side(design, memory);
        match &design.form {
            Form::Rows(rows) if wanted.len() > largest => {
                packable(rows, wanted).map_or(0, |packed| packed.1)
            }
            _ => BYTES_PER_ENTRY * largest.min(wanted.len() + wanted.len() / 4).pow(2),
        }
    }

    /// The Hessian on at least the `wanted` features, which ascend.
    pub fn cover<'a>(
        &'a mut self,
        design: &'a Design,
        wanted: &'a [usize],
        memory: usize,
    ) -> Hessian<'a> {
        let largest = largest_side(design, memory);
        if let Form::Rows(rows) = &design.form
            && wanted.len() > largest
        {
            *self = Self::default();
            let source = self.columns(rows, &design.features.centre, wanted);
            return Hessian { features: wanted, source };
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
        self.extend(design, new, largest);
        Hessian { features: &self.features, source: Source::Gram(&self.gram) }
    }

    fn columns<'a>(
        &'a mut self,
        rows: &'a RowForm,
        centre: &'a [f64],
        wanted: &'a [usize],
    ) -> Source<'a> {
        let Some((sparse, _)) = packable(rows, wanted) else {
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
