//! What a path keeps of its working set: a Gram matrix, or a packed copy of sparse columns.

use faer::Mat;

use super::hessian::{Hessian, Source};
use super::room::reserve;
use crate::design::{Design, Form, WeightedRows};
use crate::matrix::{Csc, Selection, Sparse};

/// A Gram matrix of up to this side is always worth having.
const SMALL: usize = 256;

/// It pays while its side is at most this multiple of the values in a column.
const SIDE_PER_ENTRY: usize = 8;

/// An f64 in the Gram matrix, and one in the Cholesky factor beside it.
const BYTES_PER_ENTRY: usize = 16;

/// New columns of a Gram matrix are computed this many at a time, which bounds their copy.
const COLUMNS_TOGETHER: usize = 512;

pub(super) struct Cache {
    /// The features that the path has used lately, in the order that they came, and their Gram matrix.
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
fn packable<'a>(rows: &WeightedRows<'a>, wanted: &[usize]) -> Option<(&'a Csc<'a>, usize)> {
    let sparse = rows.x.as_sparse()?;
    let entries: usize = wanted.iter().map(|&k| sparse.column(k).len()).sum();
    (2 * entries <= rows.x.entries()).then_some((sparse, Csc::BYTES_PER_ENTRY * entries))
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
            self.keep(&kept);
        }
        let new = wanted.iter().zip(known).filter(|(_, known)| !known).map(|(&k, _)| k);
        self.extend(design, new, largest);
        Hessian { features: &self.features, source: Source::Gram(&self.gram) }
    }

    /// Frees what serves for one round only.
    pub fn end_round(&mut self) {
        self.packed = None;
    }

    fn columns<'a>(
        &'a mut self,
        rows: &'a WeightedRows,
        centre: &'a [f64],
        wanted: &'a [usize],
    ) -> Source<'a> {
        let Some((sparse, _)) = packable(rows, wanted) else {
            return Source::Columns(rows.x, rows.centring(centre), Selection::List(wanted));
        };
        let centre = wanted.iter().map(|&k| centre[k]).collect();
        let (x, centre) = self.packed.insert((Sparse::new(sparse.select(wanted)), centre));
        Source::Columns(x, rows.centring(centre), Selection::all(wanted.len()))
    }

    /// Drops all but some places, which ascend. Each value moves towards the corner, so no copy is needed.
    fn keep(&mut self, places: &[usize]) {
        for (j, &column) in places.iter().enumerate() {
            for (i, &row) in places.iter().enumerate() {
                self.gram[(i, j)] = self.gram[(row, column)];
            }
        }
        self.gram.truncate(places.len(), places.len());
        self.features = places.iter().map(|&place| self.features[place]).collect();
    }

    fn extend(&mut self, design: &Design, features: impl Iterator<Item = usize>, largest: usize) {
        let known = self.features.len();
        self.features.extend(features);
        let count = self.features.len();
        // Room comes in doublings, since making it moves the whole matrix.
        let room = count.next_power_of_two().min(largest).max(count) + 8;
        for old in (known..count).step_by(COLUMNS_TOGETHER) {
            let side = count.min(old + COLUMNS_TOGETHER);
            reserve(&mut self.gram, room);
            let new = design.gram(&self.features[..side], &self.features[old..side]);
            self.gram.resize_with(side, side, |i, j| {
                if j >= old { new[(i, j - old)] } else { new[(j, i - old)] }
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::*;
    use crate::matrix::Moments;

    #[test]
    fn the_gram_matrix_follows_its_features_as_they_come_and_go() {
        let (mut rng, columns) = (fastrand::Rng::with_seed(5), 2 * COLUMNS_TOGETHER + 30);
        let x = Array2::from_shape_simple_fn((4, columns), || rng.f64() - 0.5);
        let mut moments = Moments::new(columns, 1);
        moments.add(&x, &Array1::<f64>::ones(4)).unwrap();
        let (design, _) = Design::of_moments(moments, false);
        let expected = x.t().dot(&x) / 4.0;

        let mut cache = Cache::default();
        for share in [0.01, 1.0, 0.3, 0.6, 0.0, 0.05] {
            let wanted: Vec<usize> = (0..columns).filter(|_| rng.f64() < share).collect();
            let hessian = cache.cover(&design, &wanted, 0);
            assert!(wanted.iter().all(|k| hessian.features.contains(k)));
            let gram = hessian.gram().unwrap();
            assert_eq!(gram.shape(), (hessian.features.len(), hessian.features.len()));
            for (j, &right) in hessian.features.iter().enumerate() {
                for (i, &left) in hessian.features.iter().enumerate() {
                    approx::assert_abs_diff_eq!(
                        gram[(i, j)],
                        expected[(left, right)],
                        epsilon = 1e-14
                    );
                }
            }
        }
    }
}
