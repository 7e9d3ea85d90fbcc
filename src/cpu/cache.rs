//! What a path keeps of its working set: a Gram matrix, a copy of dense columns in f32, or a packed copy of
//! sparse ones.

use faer::Mat;

use super::hessian::{Hessian, Source, TASK_WORK};
use super::room::{Growth, reserve};
use super::single::SingleColumns;
use crate::backend::QuadraticModel;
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

/// Features that are no longer wanted stay, up to one for so many that are. Unwanted columns cost products
/// nothing, whereas a Gram matrix is read whole.
const WANTED_PER_SPARE_COLUMN: usize = 2;
const WANTED_PER_SPARE_IN_GRAM: usize = 4;

/// What a solver asks of a Hessian.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use {
    /// Any operation, in f64.
    Exact,
    /// Few products, each with many places, and right to about six digits.
    Products,
}

pub(super) struct Cache {
    /// The features that the path has used lately, in the order that they came, and their Gram matrix
    /// or their columns.
    features: Vec<usize>,
    gram: Mat<f64>,
    pub growth: Growth,
    /// The side of a Gram matrix that was freed while the path waited for memory.
    given_up: usize,
    single: Option<SingleColumns>,
    /// Those features in each of several outputs.
    coefficients: Vec<usize>,
    /// Short columns that are scattered over a large matrix miss the cache at every start, so they
    /// are copied side by side, with their centres.
    packed: Option<(Sparse<'static>, Vec<f64>)>,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            features: Vec::new(),
            gram: Mat::new(),
            growth: Growth::default(),
            given_up: 0,
            single: None,
            coefficients: Vec::new(),
            packed: None,
        }
    }
}

/// The largest side of a Gram matrix that is worth having and that fits in `memory`.
pub(super) fn largest_side(design: &Design, memory: usize) -> usize {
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

/// The rows, if their `wanted` columns are to be copied in f32.
fn suits_single<'a>(
    design: &'a Design,
    wanted: &[usize],
    usage: Use,
) -> Option<&'a WeightedRows<'a>> {
    let Form::Rows(rows) = &design.form else { return None };
    let can_hold = |&k: &usize| SingleColumns::can_hold(design, k);
    let is_large = wanted.len() > SMALL || wanted.len() * design.entries_per_column() > TASK_WORK;
    (usage == Use::Products && is_large && wanted.iter().all(can_hold)).then_some(rows)
}

impl Cache {
    /// The memory that covering the `wanted` features takes.
    pub fn bytes(model: QuadraticModel, wanted: &[usize], memory: usize, usage: Use) -> usize {
        let (design, wanted) = (model.design, &wanted[..wanted.len() / model.outputs]);
        if let Some(rows) = suits_single(design, wanted, usage) {
            let copy = match rows.x.as_sparse() {
                Some(sparse) => {
                    Csc::BYTES_PER_ENTRY
                        * wanted.iter().map(|&k| sparse.column(k).len()).sum::<usize>()
                }
                None => size_of::<f32>() * rows.x.rows() * wanted.len(),
            };
            return copy + copy / WANTED_PER_SPARE_COLUMN;
        }
        let largest = largest_side(design, memory);
        match &design.form {
            Form::Rows(rows) if wanted.len() > largest => {
                packable(rows, wanted).map_or(0, |packed| packed.1)
            }
            _ => {
                let side = wanted.len() + wanted.len() / WANTED_PER_SPARE_IN_GRAM;
                BYTES_PER_ENTRY * side.min(largest).pow(2)
            }
        }
    }

    pub fn is_single(&self) -> bool {
        self.single.is_some()
    }

    /// Before the path waits for others.
    pub fn free_memory(&mut self) {
        *self = Self { given_up: self.given_up.max(self.gram.nrows()), ..Self::default() };
    }

    /// The columns that a Gram matrix of so many features still needs, unless it is out of reach. Those that were given up count
    /// as still there, so that waiting does not turn a path to another method.
    pub fn lacking_columns(
        &self,
        design: &Design,
        features: usize,
        memory: usize,
    ) -> Option<usize> {
        let known = self.gram.nrows().max(self.given_up);
        (features <= largest_side(design, memory)).then(|| features.saturating_sub(known))
    }

    /// The Hessian on at least the `wanted` coefficients of a working set.
    pub fn cover<'a>(
        &'a mut self,
        model: QuadraticModel<'a>,
        wanted: &'a [usize],
        memory: usize,
        usage: Use,
    ) -> Hessian<'a> {
        let QuadraticModel { design, outputs, .. } = model;
        let features = &wanted[..wanted.len() / outputs];
        self.given_up = 0;
        let (single, largest) =
            (suits_single(design, features, usage), largest_side(design, memory));
        if let Form::Rows(rows) = &design.form
            && features.len() > largest
            && single.is_none()
        {
            *self = Self::default();
            let source = self.columns(rows, &design.features.centre, features);
            return Hessian { features: wanted, outputs, source };
        }
        if single.is_some() != self.single.is_some() {
            *self = Self {
                single: single.map(SingleColumns::new),
                growth: self.growth,
                ..Self::default()
            };
        }
        let new = self.make_room(features, if single.is_some() { usize::MAX } else { largest });
        if let (Some(own), Some(rows)) = (&mut self.single, single) {
            own.columns.extend(rows.x, &design.features.centre, &new);
            self.features.extend(new);
            own.choose(design, &self.features, features);
            let source = Source::Single(self.single.as_ref().expect("it was just extended"));
            return Hessian { features: wanted, outputs, source };
        }
        self.extend(design, new, largest);
        let of_output =
            |output: usize| self.features.iter().map(move |k| output * design.columns() + k);
        self.coefficients = (0..outputs).flat_map(of_output).collect();
        Hessian { features: &self.coefficients, outputs, source: Source::Gram(&self.gram) }
    }

    /// Drops the features that are not `wanted`, once they are many or would make more than the `largest` number.
    /// Returns the wanted ones that it lacks.
    fn make_room(&mut self, wanted: &[usize], largest: usize) -> Vec<usize> {
        let mut known = vec![false; wanted.len()];
        let mut kept = Vec::new();
        for (place, feature) in self.features.iter().enumerate() {
            if let Ok(index) = wanted.binary_search(feature) {
                known[index] = true;
                kept.push(place);
            }
        }
        let unwanted = self.features.len() - kept.len();
        let per_spare =
            if self.is_single() { WANTED_PER_SPARE_COLUMN } else { WANTED_PER_SPARE_IN_GRAM };
        if unwanted > wanted.len() / per_spare || wanted.len() + unwanted > largest {
            match &mut self.single {
                Some(own) => own.columns = own.columns.select(&kept),
                None => self.keep(&kept),
            }
            self.features = kept.iter().map(|&place| self.features[place]).collect();
        }
        wanted.iter().zip(known).filter(|(_, known)| !known).map(|(&k, _)| k).collect()
    }

    /// Frees what serves for one round only. Sparse columns are quick to copy again, so among many paths they go too.
    pub fn end_round(&mut self, is_one_of_many: bool) {
        self.packed = None;
        if let Some(own) =
            self.single.as_mut().filter(|own| is_one_of_many && own.columns.is_sparse())
        {
            own.columns = own.columns.select(&[]);
            self.features.clear();
        }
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
    }

    fn extend(&mut self, design: &Design, features: Vec<usize>, largest: usize) {
        let known = self.features.len();
        self.features.extend(features);
        let count = self.features.len();
        reserve(&mut self.gram, count, largest, self.growth);
        for old in (known..count).step_by(COLUMNS_TOGETHER) {
            let side = count.min(old + COLUMNS_TOGETHER);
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
            let anchor = &Default::default();
            let model = QuadraticModel {
                design: &design,
                outputs: 1,
                anchor,
                value: 0.0,
                gradient: &[],
                null_loss: 0.0,
            };
            let hessian = cache.cover(model, &wanted, 0, Use::Exact);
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

        let lacking = cache.lacking_columns(&design, columns, 0);
        assert!(lacking < Some(columns));
        for _ in 0..2 {
            cache.free_memory();
            assert_eq!(cache.gram.nrows(), 0);
            assert_eq!(cache.lacking_columns(&design, columns, 0), lacking);
        }
    }
}
