//! A growing copy of some columns of a matrix, side by side in memory, which may begin with a column
//! of ones. Dense columns are centred, and sparse ones stay as they are stored.
//!
//! Vectors come one after the other in a slice.

use std::sync::atomic::{AtomicU64, Ordering};

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ndarray::{ArrayView2, ShapeBuilder};
use rayon::prelude::*;

use super::band::{Amounts, Band, stacked, total};
use super::csc::Csc;
use super::dense::Dense;
use super::interleaved;
use super::lines::add_dots;
use super::real::Real;
use super::selection::Selection;
use super::sparse::Sparse;
use super::storage::{Block, Storage};

/// The values that a parallel task reads at least.
const TASK_ENTRIES: usize = 1 << 17;

/// The rows whose sums stay in the nearest cache while columns are added to them.
const TALLEST: usize = 2048;

/// The columns that are copied at a time, which is a few cache lines of a row.
const STRIP: usize = 32;

/// The f32 that fill four 512-bit registers, which is a tile of the kernels.
const LANES: usize = 64;

/// A Gram matrix takes so many rows and left columns at a time.
const GRAM_DEPTH: usize = 256;
const GRAM_STRIP: usize = 96;

/// The columns of a whole Gram matrix that share a read of all the others.
const GRAM_BLOCK: usize = 48;

/// The most parallel parts of a general product.
const PARTS: usize = 4;

/// The values that the vectors of one product with a Hessian may take (16 MB).
const HESSIAN_VALUES: usize = 1 << 21;

/// A band of so many bytes stays in a cache between two products. It has at least `SHORTEST_RUN` rows,
/// below which memory is read too slowly.
const CACHED_BYTES: usize = 1 << 20;
const SHORTEST_RUN: usize = 512;

/// With more columns than this, not even the shortest band does.
const WIDE: usize = 2 * CACHED_BYTES / (4 * SHORTEST_RUN);

/// Gets the first row of a band and its values for each vector, and changes those.
type BandLink<'a, T> = dyn Fn(usize, &mut [f32]) -> Option<T> + Sync + 'a;

pub(crate) struct Columns {
    rows: usize,
    values: Values,
    /// No other copy in this process has the same, and it changes with the columns.
    pub version: u64,
}

fn next_version() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed)
}

enum Values {
    Single(Vec<f32>),
    Double(Vec<f64>),
    Sparse(Csc<'static>),
}

impl Columns {
    /// With none of the columns of `x` yet. Dense ones are kept in f32 if `is_single`.
    pub fn new(x: &dyn Storage, has_ones: bool, is_single: bool) -> Self {
        let ones = if has_ones { x.rows() } else { 0 };
        let values = match x.as_sparse() {
            Some(_) => Values::Sparse(Csc {
                height: x.rows(),
                starts: if has_ones { vec![0, ones] } else { vec![0] },
                rows: (0..ones as u32).collect(),
                values: vec![1.0; ones].into(),
            }),
            None if is_single => Values::Single(vec![1.0; ones]),
            None => Values::Double(vec![1.0; ones]),
        };
        Self { rows: x.rows(), values, version: next_version() }
    }

    pub fn extend(&mut self, x: &dyn Storage, centre: &[f64], features: &[usize]) {
        self.version = next_version();
        match (&mut self.values, x.as_sparse()) {
            (Values::Sparse(own), Some(sparse)) => own.extend(sparse, features),
            (Values::Single(values), _) => {
                extend(values, x, centre, features, |value| value as f32)
            }
            (Values::Double(values), _) => extend(values, x, centre, features, |value| value),
            (Values::Sparse(_), None) => unreachable!("it was made from this matrix"),
        }
    }

    /// A copy of some of them.
    pub fn select(&self, columns: &[usize]) -> Self {
        let values = match &self.values {
            Values::Single(values) => Values::Single(selected(values, self.rows, columns)),
            Values::Double(values) => Values::Double(selected(values, self.rows, columns)),
            Values::Sparse(sparse) => Values::Sparse(sparse.select(columns)),
        };
        Self { rows: self.rows, values, version: next_version() }
    }

    pub fn len(&self) -> usize {
        match &self.values {
            Values::Sparse(sparse) => sparse.width(),
            _ => self.entries() / self.rows,
        }
    }

    pub fn entries(&self) -> usize {
        match &self.values {
            Values::Single(values) => values.len(),
            Values::Double(values) => values.len(),
            Values::Sparse(sparse) => sparse.rows.len(),
        }
    }

    pub fn is_single(&self) -> bool {
        matches!(self.values, Values::Single(_))
    }

    pub fn is_double(&self) -> bool {
        matches!(self.values, Values::Double(_))
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.values, Values::Sparse(_))
    }

    /// For a design that is not centred. The Gram matrix of columns in f32 is computed in f32.
    pub fn storage(&self) -> Box<dyn Storage + '_> {
        fn dense<T: Real>(values: &[T], rows: usize) -> Dense<'_, T> {
            let view = ArrayView2::from_shape((rows, values.len() / rows).f(), values);
            Dense::new(view.expect("every column is whole"))
        }
        match &self.values {
            Values::Single(values) => {
                let mut dense = dense(values, self.rows);
                dense.rough_gram =
                    Some(Box::new(|weights, left, right| gram(values, weights, left, right)));
                Box::new(dense)
            }
            Values::Double(values) => Box::new(dense(values, self.rows)),
            Values::Sparse(sparse) => Box::new(Sparse::new(sparse.borrowed())),
        }
    }

    pub fn column(&self, column: usize) -> Vec<f64> {
        let span = column * self.rows..(column + 1) * self.rows;
        match &self.values {
            Values::Single(values) => widened(&values[span]),
            Values::Double(values) => values[span].to_vec(),
            Values::Sparse(sparse) => {
                let mut dense = vec![0.0; self.rows];
                sparse.column(column).for_each(|(row, value)| dense[row] = value);
                dense
            }
        }
    }

    /// `A·vectors`.
    pub fn product(&self, vectors: &[f64]) -> Vec<f64> {
        match &self.values {
            Values::Single(values) => {
                let vectors = narrowed(vectors);
                let amounts = Amounts::of(Selection::all(self.len()), &vectors);
                let bands = self.bands(values, self.len(), amounts.vectors);
                let parts: Vec<Vec<f32>> = bands.map(|band| band.product(&amounts)).collect();
                widened(&stacked(&parts, amounts.vectors))
            }
            Values::Double(values) => {
                multiply(MatRef::from_column_major_slice(values, self.rows, self.len()), vectors)
            }
            Values::Sparse(sparse) => {
                let mut out = vec![0.0; self.rows * (vectors.len() / self.len())];
                let pairs = out.par_chunks_mut(self.rows).zip(vectors.par_chunks(self.len()));
                pairs.for_each(|(out, vector)| {
                    for (column, amount) in
                        vector.iter().enumerate().filter(|entry| *entry.1 != 0.0)
                    {
                        sparse.column(column).for_each(|(row, value)| out[row] += amount * value);
                    }
                });
                out
            }
        }
    }

    /// `Aᵀ·vectors`.
    pub fn adjoint(&self, vectors: &[f64]) -> Vec<f64> {
        match &self.values {
            Values::Single(values) => {
                let of_band = |band: Band| {
                    let parts = vectors
                        .chunks(self.rows)
                        .map(|vector| narrowed(&vector[band.rows.clone()]));
                    band.adjoint(Selection::all(self.len()), &parts.collect::<Vec<_>>().concat())
                };
                widened(&total(
                    self.bands(values, self.len(), vectors.len() / self.rows)
                        .map(of_band)
                        .collect(),
                ))
            }
            Values::Double(values) => {
                multiply(MatRef::from_row_major_slice(values, self.len(), self.rows), vectors)
            }
            Values::Sparse(sparse) => {
                let (count, per_task) =
                    (self.len(), TASK_ENTRIES * self.len() / (4 * self.entries() + 1) + 1);
                let dot =
                    |place: usize| sparse.dot(place % count, &vectors[place / count * self.rows..]);
                let places = (0..vectors.len() / self.rows * count).into_par_iter();
                places.with_min_len(per_task).map(dot).collect()
            }
        }
    }

    /// `Aᵀ·link(A·vectors)` in f32, where `A` is the `chosen` columns, and what `link` returns for each band of rows.
    /// Of dense columns only the `wanted` places among those get a result. There is none for columns in f64, or if `link` fails.
    pub fn there_and_back<T: Send>(
        &self,
        vectors: &[f32],
        [chosen, wanted]: [Selection; 2],
        link: &BandLink<T>,
    ) -> Option<(Vec<T>, Vec<f32>)> {
        let values = match &self.values {
            Values::Single(values) => values,
            Values::Double(_) => return None,
            Values::Sparse(sparse) => {
                let mut rows = interleaved::product(sparse, chosen, vectors);
                return Some((
                    vec![link(0, &mut rows)?],
                    interleaved::adjoint(sparse, chosen, &rows),
                ));
            }
        };
        let amounts = Amounts::of(chosen, vectors);
        let columns = chosen.at(wanted);
        let columns = Selection::List(&columns);
        let (results, sums) = if self.rows <= TALLEST && chosen.len() > WIDE {
            let band = Band { values, stride: self.rows, rows: 0..self.rows };
            let mut rows = band.parallel_product(&amounts);
            (vec![link(0, &mut rows)?], band.parallel_adjoint(columns, &rows))
        } else {
            let of_band = |band: Band| {
                let mut rows = band.product(&amounts);
                Some((link(band.rows.start, &mut rows)?, band.adjoint(columns, &rows)))
            };
            let bands = self.bands(values, chosen.len(), amounts.vectors);
            let (results, parts): (Vec<T>, Vec<Vec<f32>>) =
                bands.map(of_band).collect::<Option<_>>()?;
            (results, total(parts))
        };
        Some((results, spread(sums, wanted, chosen.len(), amounts.vectors)))
    }

    /// `AᵀWA·vectors` in the same way. The columns are not in f64.
    pub fn weighted_products(
        &self,
        weights: &[f32],
        vectors: &[f32],
        [chosen, wanted]: [Selection; 2],
    ) -> Vec<f32> {
        if let Values::Sparse(sparse) = &self.values {
            let columns = [chosen, Selection::List(&chosen.at(wanted))];
            let sums = interleaved::weighted_products(sparse, columns, weights, vectors);
            return spread(sums, wanted, chosen.len(), vectors.len() / chosen.len());
        }
        let weigh = |first: usize, band: &mut [f32]| {
            for vector in band.chunks_mut(band.len() * chosen.len() / vectors.len()) {
                vector
                    .iter_mut()
                    .zip(&weights[first..])
                    .for_each(|(value, weight)| *value *= weight);
            }
            Some(())
        };
        self.there_and_back(vectors, [chosen, wanted], &weigh).expect("the columns are in f32").1
    }

    /// The columns of `AᵀWA`, each down to its diagonal at least. The columns of `A` are dense, and in f32.
    pub fn upper_gram(&self, weights: &[f64]) -> Vec<Vec<f32>> {
        let Values::Single(values) = &self.values else { unreachable!("the columns are in f32") };
        let (lines, weights) = (Vec::from_iter(values.chunks(self.rows)), narrowed(weights));
        let of_block = |(block, right): (usize, &[&[f32]])| {
            let left = &lines[..block * GRAM_BLOCK + right.len()];
            let mut sums = vec![vec![0.0; left.len()]; right.len()];
            for (rows, _) in Selection::all(self.rows).chunks(TALLEST) {
                let weigh = |line: &&[f32]| {
                    line[rows.clone()]
                        .iter()
                        .zip(&weights[rows.clone()])
                        .map(|(x, w)| x * w)
                        .collect()
                };
                let weighted: Vec<Vec<f32>> = right.iter().map(weigh).collect();
                add_dots(
                    &Vec::from_iter(left.iter().map(|line| &line[rows.clone()])),
                    &Vec::from_iter(weighted.iter().map(Vec::as_slice)),
                    &mut Vec::from_iter(sums.iter_mut().map(Vec::as_mut_slice)),
                );
            }
            sums
        };
        lines.par_chunks(GRAM_BLOCK).enumerate().with_max_len(1).flat_map_iter(of_block).collect()
    }

    /// For a product of so many columns with so many vectors. There is an even number of them, once each is worth a task.
    fn bands<'a>(
        &self,
        values: &'a [f32],
        count: usize,
        width: usize,
    ) -> impl IndexedParallelIterator<Item = Band<'a>> {
        let rows = self.rows;
        let tallest = (CACHED_BYTES / (4 * (count + width))).clamp(SHORTEST_RUN, TALLEST);
        let height = rows
            .div_ceil(rows.div_ceil(tallest).next_multiple_of(2))
            .max(TASK_ENTRIES / (4 * count * width))
            .next_multiple_of(LANES);
        (0..rows).into_par_iter().step_by(height).map(move |first| Band {
            values,
            stride: rows,
            rows: first..rows.min(first + height),
        })
    }

    /// `AᵀHA` in some coefficients, each of which is a column and one of so many outputs. `multiply`
    /// applies `H` to a value for each row of each output.
    pub fn hessian(
        &self,
        places: &[(usize, usize)],
        outputs: usize,
        multiply: &(dyn Fn(&mut [f64]) + Sync),
    ) -> Mat<f64> {
        let (length, count) = (self.rows * outputs, self.len());
        let mut hessian = Mat::zeros(places.len(), places.len());
        for (span, _) in
            Selection::all(places.len()).chunks(HESSIAN_VALUES / length.max(count * outputs))
        {
            let mut vectors = vec![0.0; length * span.len()];
            let pairs = vectors.par_chunks_mut(length).zip(&places[span.clone()]);
            pairs.with_min_len(TALLEST / length + 1).for_each(|(vector, &(column, output))| {
                vector[output * self.rows..][..self.rows].copy_from_slice(&self.column(column));
                multiply(vector);
            });
            for (j, sums) in span.zip(self.adjoint(&vectors).chunks(count * outputs)) {
                for (i, &(column, output)) in places.iter().enumerate().skip(j) {
                    hessian[(i, j)] = sums[output * count + column];
                    hessian[(j, i)] = hessian[(i, j)];
                }
            }
        }
        hessian
    }
}

pub(crate) fn narrowed(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

pub(crate) fn widened(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

/// So many vectors of this length, from their values at the `wanted` places. They are 0 at the others.
fn spread(values: Vec<f32>, wanted: Selection, length: usize, vectors: usize) -> Vec<f32> {
    if wanted.len() == length {
        return values;
    }
    let mut all = vec![0.0; length * vectors];
    for (all, values) in all.chunks_mut(length).zip(values.chunks(wanted.len().max(1))) {
        wanted.iter().zip(values).for_each(|(place, &value)| all[place] = value);
    }
    all
}

fn selected<T: Copy>(values: &[T], rows: usize, columns: &[usize]) -> Vec<T> {
    columns.iter().map(|column| &values[column * rows..][..rows]).collect::<Vec<_>>().concat()
}

fn multiply(matrix: MatRef<f64>, vectors: &[f64]) -> Vec<f64> {
    let (height, width) = (matrix.nrows(), vectors.len() / matrix.ncols());
    let vectors = MatRef::from_column_major_slice(vectors, matrix.ncols(), width);
    let mut out = vec![0.0; height * width];
    let rows =
        height.div_ceil(PARTS).max(TASK_ENTRIES / (matrix.ncols() * width)).next_multiple_of(8);
    let parts =
        MatMut::from_column_major_slice_mut(&mut out, height, width).par_row_chunks_mut(rows);
    parts
        .zip(matrix.par_row_chunks(rows))
        .for_each(|(out, part)| matmul(out, Accum::Replace, part, vectors, 1.0, Par::Seq));
    out
}

fn extend<T: Real + Default>(
    values: &mut Vec<T>,
    x: &dyn Storage,
    centre: &[f64],
    features: &[usize],
    nearest: impl Fn(f64) -> T + Sync,
) {
    let (rows, known) = (x.rows(), values.len());
    values.reserve_exact(rows * features.len());
    values.par_extend(
        rayon::iter::repeat_n(T::default(), rows * features.len()).with_min_len(TASK_ENTRIES),
    );
    let added = MatMut::from_column_major_slice_mut(&mut values[known..], rows, features.len());
    added.par_col_chunks_mut(STRIP).zip(features.par_chunks(STRIP)).for_each(|(out, features)| {
        let height = TASK_ENTRIES / (4 * STRIP);
        let bands = out.par_row_chunks_mut(height).enumerate();
        bands.for_each_init(Vec::new, |scratch, (band, out)| {
            let rows = Selection::Run { start: band * height, len: out.nrows() };
            let block =
                x.block(Block { rows, columns: features.into(), centre, scale: None }, scratch);
            faer::zip!(out, block).for_each(|faer::unzip!(to, from)| *to = nearest(*from));
        });
    });
}

/// `A[:, left]ᵀ·W·A[:, right]`. Where `left` ends with `right`, only one triangle of that corner is computed.
fn gram(values: &[f32], weights: &[f64], left: &[usize], right: &[usize]) -> Mat<f64> {
    let (rows, weights) = (weights.len(), narrowed(weights));
    let corner = if left.ends_with(right) { left.len() - right.len() } else { left.len() };
    let part =
        |column: usize, span: &std::ops::Range<usize>| &values[column * rows..][span.clone()];
    let of_rows = |spans: &[std::ops::Range<usize>]| {
        let mut sums = Mat::<f32>::zeros(left.len(), right.len());
        let (mut weighted, mut plain) = (Vec::new(), Vec::new());
        for span in spans {
            weighted.clear();
            for &column in right {
                weighted.extend(
                    part(column, span).iter().zip(&weights[span.clone()]).map(|(x, w)| x * w),
                );
            }
            let weighted = MatRef::from_column_major_slice(&weighted, span.len(), right.len());
            for (places, strip) in Selection::from(left).chunks(GRAM_STRIP) {
                plain.clear();
                strip.iter().for_each(|column| plain.extend_from_slice(part(column, span)));
                let plain = MatRef::from_row_major_slice(&plain, strip.len(), span.len());
                let wanted = if places.start < corner { right.len() } else { places.end - corner };
                matmul(
                    sums.get_mut(places, ..wanted),
                    Accum::Add,
                    plain,
                    weighted.get(.., ..wanted),
                    1.0,
                    Par::Seq,
                );
            }
        }
        sums
    };
    let spans: Vec<_> = Selection::all(rows).chunks(GRAM_DEPTH).map(|chunk| chunk.0).collect();
    let parts: Vec<Mat<f32>> = spans.par_chunks(spans.len().div_ceil(PARTS)).map(of_rows).collect();
    Mat::from_fn(left.len(), right.len(), |i, j| {
        let place = if i >= corner && corner + j > i { (corner + j, i - corner) } else { (i, j) };
        parts.iter().map(|part| f64::from(part[place])).sum()
    })
}
