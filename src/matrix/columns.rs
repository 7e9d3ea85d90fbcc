//! A copy of some columns of a matrix, which follows a working set as it changes. It may
//! begin with a column of ones. Dense columns are centred, and sparse ones stay as they are stored.

use faer::Mat;
use rayon::prelude::*;

use super::band::Band;
use super::csc::Csc;
use super::lines::add_dots;
use super::real::Real;
use super::selection::Selection;
use super::storage::{Block, Storage};

/// The values that a parallel task reads at least.
const TASK_ENTRIES: usize = 1 << 17;

/// The rows whose sums stay in the nearest cache while columns are added to them.
const TALLEST: usize = 2048;

/// The columns that are copied at a time, which is a few cache lines of a row.
const STRIP: usize = 32;

/// The f32 that fill four 512-bit registers, which is a tile of the kernels.
const LANES: usize = 64;

/// The copy keeps one column that is no longer wanted for this many that are. Products do not read those.
const WANTED_PER_SPARE: usize = 2;

/// The columns of a whole Gram matrix that share a read of all the others.
const GRAM_BLOCK: usize = 48;

/// The columns of a Hessian that share a read of the others, unless their vectors would take more than 16 MB.
const HESSIAN_BLOCK: usize = 6;
const HESSIAN_VALUES: usize = 1 << 21;

/// The bytes of a band that stays in a cache between two products. It has at least `SHORTEST_RUN` rows,
/// below which memory is read too slowly.
const CACHED_BYTES: usize = 1 << 20;
const SHORTEST_RUN: usize = 512;

/// With more columns than this, not even the shortest band does.
const WIDE: usize = 2 * CACHED_BYTES / (4 * SHORTEST_RUN);

pub(crate) struct Columns {
    pub(super) rows: usize,
    values: Values,
    has_ones: bool,
    /// The feature of each column after any ones, and those columns by ascending feature.
    features: Vec<usize>,
    order: Vec<usize>,
}

enum Values {
    /// Each dense column has memory of its own, so none moves when others come or go.
    Single(Vec<Vec<f32>>),
    Double(Vec<Vec<f64>>),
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
            None if is_single => Values::Single(vec![vec![1.0; ones]; has_ones.into()]),
            None => Values::Double(vec![vec![1.0; ones]; has_ones.into()]),
        };
        Self { rows: x.rows(), values, has_ones, features: Vec::new(), order: Vec::new() }
    }

    /// The memory that a copy of some features takes, with its spare columns. Dense ones are in f32.
    pub fn bytes(x: &dyn Storage, features: &[usize]) -> usize {
        let wanted = match x.as_sparse() {
            Some(x) => {
                Csc::BYTES_PER_ENTRY * features.iter().map(|&k| x.column(k).len()).sum::<usize>()
            }
            None => size_of::<f32>() * x.rows() * features.len(),
        };
        wanted + wanted / WANTED_PER_SPARE
    }

    /// Copies those of the `wanted` features that it lacks, and drops the others once they are many. The features
    /// ascend. Returns whether anything changed.
    pub fn cover(&mut self, x: &dyn Storage, centre: &[f64], wanted: &[usize]) -> bool {
        let new = Vec::from_iter(wanted.iter().copied().filter(|&k| self.search(k).is_none()));
        let has_too_many =
            self.features.len() + new.len() > wanted.len() + wanted.len() / WANTED_PER_SPARE;
        if has_too_many {
            let ones = usize::from(self.has_ones);
            let is_kept = |&column: &usize| {
                column < ones || wanted.binary_search(&self.features[column - ones]).is_ok()
            };
            let kept = Vec::from_iter((0..ones + self.features.len()).filter(is_kept));
            match &mut self.values {
                Values::Single(values) => keep(values, &kept),
                Values::Double(values) => keep(values, &kept),
                Values::Sparse(sparse) => *sparse = sparse.select(&kept),
            }
            self.features =
                kept[ones..].iter().map(|column| self.features[column - ones]).collect();
        }
        match (&mut self.values, x.as_sparse()) {
            (Values::Sparse(own), Some(sparse)) => own.extend(sparse, &new),
            (Values::Single(values), _) => extend(values, x, centre, &new, |value| value as f32),
            (Values::Double(values), _) => extend(values, x, centre, &new, |value| value),
            (Values::Sparse(_), None) => unreachable!("it was made from this matrix"),
        }
        self.features.extend(&new);
        self.order = Vec::from_iter(0..self.features.len());
        self.order.sort_by_key(|&column| self.features[column]);
        has_too_many || !new.is_empty()
    }

    fn search(&self, feature: usize) -> Option<usize> {
        let index =
            self.order.binary_search_by_key(&feature, |&column| self.features[column]).ok()?;
        Some(self.order[index] + usize::from(self.has_ones))
    }

    /// Where a feature that it covers is, or else the ones.
    pub fn column_of(&self, feature: Option<usize>) -> usize {
        feature.map_or(0, |k| self.search(k).expect("the feature was covered"))
    }

    /// What was subtracted from a column that was copied with this `centre`.
    pub fn centre_of(&self, centre: f64) -> f64 {
        if let Values::Sparse(_) = self.values { 0.0 } else { centre }
    }

    pub fn is_single(&self) -> bool {
        matches!(self.values, Values::Single(_))
    }

    /// The columns of `AᵀWA`, each down to its diagonal at least. The columns of `A` are dense, and in f32.
    pub fn upper_gram(&self, weights: &[f64]) -> Vec<Vec<f32>> {
        let Values::Single(values) = &self.values else { unreachable!("the columns are in f32") };
        let (lines, weights) =
            (Vec::from_iter(values.iter().map(Vec::as_slice)), narrowed(weights));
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

    /// The bands for a product of `count` columns in f32 with `width` vectors. There is an even number of them, once each is
    /// worth a task. Short columns that are too many for any band to stay in the cache are taken whole.
    pub(super) fn bands(
        &self,
        count: usize,
        width: usize,
    ) -> impl IndexedParallelIterator<Item = Band<'_>> {
        let Values::Single(values) = &self.values else { unreachable!("the columns are in f32") };
        let (rows, is_alone) = (self.rows, self.rows <= TALLEST && count > WIDE);
        let tallest = (CACHED_BYTES / (4 * (count + width))).clamp(SHORTEST_RUN, TALLEST);
        let height = rows
            .div_ceil(if is_alone { 1 } else { rows.div_ceil(tallest).next_multiple_of(2) })
            .max(TASK_ENTRIES / (4 * count * width + 1))
            .next_multiple_of(LANES);
        let band =
            move |first| Band { columns: values, rows: first..rows.min(first + height), is_alone };
        (0..rows).into_par_iter().step_by(height).map(band)
    }

    /// The columns from `first` on of `AᵀHA`, in f64. Each place is one of `outputs` and a feature, or that output's intercept.
    /// `multiply` applies `H` to a value for each row of each output.
    pub fn hessian(
        &self,
        (places, first): (&[(usize, Option<usize>)], usize),
        outputs: usize,
        multiply: &(dyn Fn(&mut [f64]) + Sync),
    ) -> Mat<f64> {
        let (rows, length) = (self.rows, self.rows * outputs);
        let columns = Vec::from_iter(places.iter().map(|place| self.column_of(place.1)));
        let mut of_output = vec![Vec::new(); outputs];
        places.iter().enumerate().for_each(|(index, place)| of_output[place.0].push(index));
        let mut hessian = Mat::zeros(places.len(), places.len() - first);
        let block = (HESSIAN_VALUES / length).clamp(1, HESSIAN_BLOCK);
        let blocks = hessian
            .par_col_chunks_mut(block)
            .enumerate()
            .with_min_len(TASK_ENTRIES / (8 * block * length) + 1);
        blocks.for_each_init(Vec::new, |vectors, (number, mut out)| {
            let own = first + number * block..first + number * block + out.ncols();
            vectors.clear();
            vectors.resize(length * own.len(), 0.0);
            for (vector, index) in vectors.chunks_mut(length).zip(own.clone()) {
                self.write_column(columns[index], &mut vector[places[index].0 * rows..][..rows]);
                multiply(vector);
            }
            // The entries below the block's diagonal come from later blocks.
            for (output, indices) in of_output.iter().enumerate() {
                let indices = &indices[..indices.partition_point(|&index| index < own.end)];
                let parts =
                    Vec::from_iter(vectors.chunks(length).map(|own| &own[output * rows..][..rows]));
                let dots = self.dots(indices.iter().map(|&index| columns[index]), &parts);
                for (j, dots) in dots.iter().enumerate() {
                    indices.iter().zip(dots).for_each(|(&i, &dot)| out[(i, j)] = dot);
                }
            }
        });
        for j in 0..hessian.ncols() {
            (0..j).for_each(|i| hessian[(first + j, i)] = hessian[(first + i, j)]);
        }
        hessian
    }

    /// Writes a column in f64 over zeros.
    pub fn write_column(&self, column: usize, out: &mut [f64]) {
        match &self.values {
            Values::Double(values) => out.copy_from_slice(&values[column][..]),
            Values::Sparse(sparse) => {
                sparse.column(column).for_each(|(row, value)| out[row] = value)
            }
            Values::Single(_) => unreachable!("a Hessian is formed in f64"),
        }
    }

    /// For each vector, its products with some columns.
    fn dots(
        &self,
        columns: impl ExactSizeIterator<Item = usize> + Clone,
        vectors: &[&[f64]],
    ) -> Vec<Vec<f64>> {
        match &self.values {
            Values::Double(values) => {
                let mut sums = vec![vec![0.0; columns.len()]; vectors.len()];
                let lines = Vec::from_iter(columns.map(|column| &values[column][..]));
                add_dots(
                    &lines,
                    vectors,
                    &mut Vec::from_iter(sums.iter_mut().map(Vec::as_mut_slice)),
                );
                sums
            }
            Values::Sparse(sparse) => vectors
                .iter()
                .map(|own| columns.clone().map(|k| sparse.dot(k, own)).collect())
                .collect(),
            Values::Single(_) => unreachable!("a Hessian is formed in f64"),
        }
    }
}

pub(crate) fn narrowed(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

pub(crate) fn widened(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

/// Drops all but some columns, which ascend.
fn keep<T>(values: &mut Vec<Vec<T>>, columns: &[usize]) {
    *values = columns.iter().map(|&column| std::mem::take(&mut values[column])).collect();
}

fn extend<T: Real>(
    values: &mut Vec<Vec<T>>,
    x: &dyn Storage,
    centre: &[f64],
    features: &[usize],
    nearest: impl Fn(f64) -> T + Sync,
) {
    let copy_strip = |features: &[usize]| {
        let mut columns = Vec::from_iter(features.iter().map(|_| Vec::with_capacity(x.rows())));
        let mut scratch = Vec::new();
        for (_, rows) in Selection::all(x.rows()).chunks(TALLEST / 2) {
            let block = x
                .block(Block { rows, columns: features.into(), centre, scale: None }, &mut scratch);
            for (column, own) in columns.iter_mut().zip(block.col_iter()) {
                match own.try_as_col_major() {
                    Some(own) => column.extend(own.as_slice().iter().map(|&value| nearest(value))),
                    None => column.extend(own.iter().map(|&value| nearest(value))),
                }
            }
        }
        columns
    };
    let strip = if x.rows() * STRIP > 4 * TASK_ENTRIES { STRIP / 4 } else { STRIP };
    values.par_extend(features.par_chunks(strip).flat_map_iter(copy_strip));
}
