//! Dense storage. The user's array is read in place, in tiles that fit the cache and are centred
//! in f64 on the way in, so large means cost no accuracy and no centred copy exists.

use std::sync::OnceLock;

use faer::prelude::*;
use ndarray::{ArrayView2, CowArray, Ix2};
use rayon::prelude::*;

use super::band::cut_across;
use super::kept::KeptColumns;
use super::lines::{add_dots, add_multiples};
use super::panels::Panels;
use super::real::Real;
use super::selection::Selection;
use super::stack::Stack;
use super::storage::{Block, Centring, PowerSums, Storage, columns, columns_mut};
use crate::simd::{add_scaled, sum_pairs, vectorised};

/// Values in a tile: 256 KiB of f64, which leaves room beside it in a level-2 cache.
const TILE: usize = 1 << 15;

/// The longest side of a tile along memory: a page of f64.
const RUN: usize = 512;

/// Work is cut into about this many tasks whatever the number of threads, so that sums are always
/// added in the same order.
const TASKS: usize = 16;

/// The columns of a Gram matrix that one task computes, and the fewest rows that it adds at a time.
const SIDE: usize = 128;

/// The new columns of a Gram matrix that repay packing the others. Hundreds of them then measure 1.25 times as fast.
const WORTH_PACKING: usize = 32;

/// Multiplying whole rows in place is faster than picking one value in this many out of them.
const WHOLE_ROWS: usize = 3;

pub(super) struct Dense<'a, T> {
    /// One contiguous line for each row if `row_major`, otherwise for each column.
    lines: CowArray<'a, T, Ix2>,
    row_major: bool,
    /// A column-major copy of a row-major matrix, made only if a solver walks single columns.
    transposed: OnceLock<Vec<T>>,
    /// Copies of a few of its columns, if those are read many times.
    kept: OnceLock<KeptColumns<T>>,
}

impl<'a, T: Real> Dense<'a, T> {
    pub fn new(view: ArrayView2<'a, T>) -> Self {
        let contiguous = |axis: usize| view.strides()[axis] == 1 && view.shape()[axis] > 1;
        let row_major = contiguous(1) && !contiguous(0);
        let lines = if row_major { view } else { view.reversed_axes() };
        let lines = if contiguous(0) || contiguous(1) {
            lines.into()
        } else {
            lines.as_standard_layout().into_owned().into()
        };
        Self { lines, row_major, transposed: OnceLock::new(), kept: OnceLock::new() }
    }

    #[inline(always)]
    fn line(&self, index: usize) -> &[T] {
        self.lines.row(index).to_slice().expect("`new` makes lines contiguous")
    }

    #[inline(always)]
    fn column(&self, column: usize) -> &[T] {
        if !self.row_major {
            return self.line(column);
        }
        let rows = self.rows();
        &self.transposed.get_or_init(|| self.transpose())[column * rows..][..rows]
    }

    /// Serial on purpose: a rayon task that waited here could steal one that waits for this copy.
    fn transpose(&self) -> Vec<T> {
        const STRIP: usize = 16;
        let (rows, columns) = self.lines.dim();
        let mut copy = vec![self.line(0)[0]; rows * columns];
        for (strip, out) in copy.chunks_mut(STRIP * rows).enumerate() {
            let width = out.len() / rows;
            for row in 0..rows {
                for (place, &value) in self.line(row)[strip * STRIP..][..width].iter().enumerate() {
                    out[place * rows + row] = value;
                }
            }
        }
        copy
    }

    /// A block that is a part of the user's array as it stands.
    fn view(&self, block: Block) -> Option<MatRef<'_, f64>> {
        let (rows, columns) = (block.rows.as_range()?, block.columns.as_range()?);
        let values = T::as_doubles(self.lines.as_slice()?)?;
        let lines = MatRef::from_row_major_slice(values, self.lines.nrows(), self.lines.ncols());
        block
            .is_plain()
            .then(|| if self.row_major { lines } else { lines.transpose() }.get(rows, columns))
    }

    /// The same for columns that need not be neighbours.
    fn columns_in_place(&self, block: Block) -> Option<Vec<&[f64]>> {
        let rows = block.rows.as_range().filter(|_| !self.row_major && block.is_plain())?;
        block.columns.iter().map(|column| T::as_doubles(&self.line(column)[rows.clone()])).collect()
    }

    /// Writes a block of a row-major matrix by columns. The values are the same whichever of those there was room to keep.
    fn copy_through(
        &self,
        kept: &KeptColumns<T>,
        columns: &[usize],
        block: Block,
        out: &mut [f64],
    ) {
        kept.fetch(self.lines.view(), columns);
        let (height, mut others) = (block.rows.len(), Vec::new());
        for (&column, out) in columns.iter().zip(out.chunks_mut(height.max(1))) {
            match kept.get(column) {
                Some(line) => copy_column(line, block, block.centre[column], out),
                None => others.push((column, out)),
            }
        }
        if others.is_empty() {
            return;
        }
        for (place, row) in block.rows.iter().enumerate() {
            let (line, scale) = (self.line(row), block.scale.map_or(1.0, |scale| scale[place]));
            for (column, out) in &mut others {
                out[place] = (line[*column].into() - block.centre[*column]) * scale;
            }
        }
    }

    /// The rows and columns of a tile over `columns` columns.
    fn tile_shape(&self, columns: usize) -> (usize, usize) {
        let (rows, columns) = (self.rows().max(1), columns.max(1));
        let (along, across) = if self.row_major { (columns, rows) } else { (rows, columns) };
        let across = across.min(TILE / along.min(RUN));
        let along = along.min(TILE / across);
        if self.row_major { (across, along) } else { (along, across) }
    }

    /// The rows of a band, whose sums [`Self::reduce_rows`] leaves to one task.
    fn band_height(&self) -> usize {
        let (height, breadth) = self.tile_shape(self.columns());
        let strips = self.columns().div_ceil(breadth).max(1);
        height * self.rows().div_ceil(height).div_ceil(TASKS.div_ceil(strips))
    }

    /// Sums `width` values for each column over all rows. `add` gets a tile's rows and columns, and
    /// adds to the `width` runs of their sums.
    fn reduce_rows(
        &self,
        width: usize,
        add: impl Fn(std::ops::Range<usize>, Selection, &mut [&mut [f64]], &mut Vec<f64>) + Sync,
    ) -> Vec<Vec<f64>> {
        let (height, breadth) = self.tile_shape(self.columns());
        let zeros = || vec![vec![0.0; self.columns()]; width];
        let of_band = |(band, rows): (std::ops::Range<usize>, Selection)| {
            let mut totals = zeros();
            let strips = cut_across(totals.iter_mut().map(Vec::as_mut_slice), breadth);
            strips.into_par_iter().enumerate().for_each_init(
                Vec::new,
                |scratch, (strip, mut sums)| {
                    let columns = Selection::Run { start: strip * breadth, len: sums[0].len() };
                    for (places, _) in rows.chunks(height) {
                        add(
                            band.start + places.start..band.start + places.end,
                            columns,
                            &mut sums,
                            scratch,
                        );
                    }
                },
            );
            totals
        };
        let bands: Vec<_> = Selection::all(self.rows()).chunks(self.band_height()).collect();
        let parts: Vec<Vec<Vec<f64>>> = bands.into_par_iter().map(of_band).collect();
        let add_band = |mut totals: Vec<Vec<f64>>, part: Vec<Vec<f64>>| {
            totals.iter_mut().zip(part).for_each(|(total, part)| add_scaled(total, 1.0, &part));
            totals
        };
        parts.into_iter().reduce(add_band).unwrap_or_else(zeros)
    }
}

impl<T: Real> Storage for Dense<'_, T> {
    fn rows(&self) -> usize {
        self.lines.shape()[usize::from(!self.row_major)]
    }

    fn columns(&self) -> usize {
        self.lines.shape()[usize::from(self.row_major)]
    }

    fn entries(&self) -> usize {
        self.lines.len()
    }

    fn bytes(&self) -> usize {
        self.entries() * size_of::<T>()
    }

    fn unshifted(&self) -> &dyn Storage {
        self
    }

    fn column_depth(&self) -> usize {
        let in_bands = self.band_height() + TASKS;
        let in_gram = RUN + self.rows() / SIDE + 1;
        in_bands.max(in_gram).min(self.rows())
    }

    fn expect_repeated_columns(&self) {
        if self.row_major {
            self.kept.get_or_init(|| KeptColumns::new(self.lines.dim()));
        }
    }

    fn visit_column(&self, column: usize, visit: &mut dyn FnMut(usize, f64)) {
        let values =
            if self.row_major { self.lines.column(column) } else { self.lines.row(column) };
        values.iter().enumerate().for_each(|(row, &value)| visit(row, value.into()));
    }

    fn block<'s>(&'s self, block: Block, scratch: &'s mut Vec<f64>) -> MatRef<'s, f64> {
        if let Some(view) = self.view(block) {
            return view;
        }
        let (rows, columns) = (block.rows.len(), block.columns.len());
        scratch.resize(scratch.len().max(rows * columns), 0.0);
        let out = &mut scratch[..rows * columns];
        if let (Some(kept), Selection::List(list)) = (self.kept.get(), block.columns) {
            self.copy_through(kept, list, block, out);
            MatRef::from_column_major_slice(out, rows, columns)
        } else if self.row_major {
            vectorised!(for (place, out) in out.chunks_mut(columns.max(1)).enumerate() {
                let scale = block.scale.map_or(1.0, |scale| scale[place]);
                copy_row(self.line(block.rows.get(place)), block, scale, out);
            });
            MatRef::from_row_major_slice(out, rows, columns)
        } else {
            for (column, out) in block.columns.iter().zip(out.chunks_mut(rows.max(1))) {
                copy_column(self.line(column), block, block.centre[column], out);
            }
            MatRef::from_column_major_slice(out, rows, columns)
        }
    }

    fn power_sums(&self, centre: &[f64], weights: &[f64]) -> Vec<PowerSums> {
        let sums = self.reduce_rows(2, |rows, columns, sums, _| {
            let [first, second] = sums else { unreachable!("two sums were asked for") };
            let span = columns.get(0)..columns.get(0) + columns.len();
            vectorised!({
                if self.row_major {
                    for row in rows {
                        let values = self.line(row)[span.clone()].iter().zip(&centre[span.clone()]);
                        let weight = weights[row];
                        for ((first, second), (&x, c)) in
                            first.iter_mut().zip(second.iter_mut()).zip(values)
                        {
                            let deviation = x.into() - c;
                            *first += weight * deviation;
                            *second += weight * deviation * deviation;
                        }
                    }
                } else {
                    for (place, column) in span.enumerate() {
                        let (values, c) = (&self.line(column)[rows.clone()], centre[column]);
                        let weights = &weights[rows.clone()];
                        first[place] += sum_pairs(values, weights, |x, w| w * (x.into() - c));
                        second[place] +=
                            sum_pairs(values, weights, |x, w| w * (x.into() - c) * (x.into() - c));
                    }
                }
            });
        });
        let pairs = sums[0].iter().zip(&sums[1]);
        pairs.map(|(&first, &second)| PowerSums { first, second, scale: second }).collect()
    }

    fn product(&self, centre: &[f64], points: &Stack) -> Mat<f64> {
        if points.is_scattered() {
            return points.product(self, centre);
        }
        let (mut support, mut coefficients) =
            (Selection::from(&points.features[..]), points.to_dense());
        if self.row_major && WHOLE_ROWS * support.len() >= self.columns() {
            let mut all = Mat::zeros(self.columns(), coefficients.ncols());
            support
                .iter()
                .zip(coefficients.row_iter())
                .for_each(|(k, own)| all.row_mut(k).copy_from(own));
            (support, coefficients) = (Selection::all(self.columns()), all);
        }
        let mut out = Mat::zeros(self.rows(), coefficients.ncols());
        let (height, breadth) = self.tile_shape(support.len());
        // Two bands at least, so that few rows keep a second thread busy.
        let height = height.min(self.rows().div_ceil(2).max(TILE / support.len().max(1)).max(1));
        let bands = out.par_row_chunks_mut(height).enumerate();
        bands.for_each_init(Vec::new, |scratch, (band, out)| {
            let rows = Selection::Run { start: band * height, len: out.nrows() };
            let mut sums = columns_mut(out);
            for (places, chosen) in support.chunks(breadth) {
                let block = Block { rows, columns: chosen, centre, scale: None };
                let amounts = coefficients.get(places, ..);
                match self.columns_in_place(block) {
                    Some(lines) => {
                        add_multiples(&lines, &columns(amounts).expect("owned columns"), &mut sums)
                    }
                    None => add_product(&mut sums, self.block(block, scratch), amounts),
                }
            }
        });
        out
    }

    fn adjoint(&self, centre: &[f64], residuals: MatRef<f64>) -> Vec<Vec<f64>> {
        self.reduce_rows(residuals.ncols(), |span, columns, sums, scratch| {
            let rows = Selection::Run { start: span.start, len: span.len() };
            let tile = self.block(Block { rows, columns, centre, scale: None }, scratch);
            add_product(sums, tile.transpose(), residuals.get(span, ..));
        })
    }

    fn gram(&self, centring: Centring, left: &[usize], right: &[usize]) -> Mat<f64> {
        let Centring { centre, weights, .. } = centring;
        // Where `left` ends with `right`, only one triangle of that corner is computed.
        let corner = if left.ends_with(right) { left.len() - right.len() } else { left.len() };
        let mut out = Mat::zeros(left.len(), right.len());
        let (mut shared, mut packed) = (Vec::new(), Panels::default());
        let height = (32 * TILE / right.len().max(1)).clamp(SIDE, RUN / 2);
        let breadth = if self.row_major { SIDE } else { SIDE / 4 };
        for (span, rows) in Selection::all(self.rows()).chunks(height) {
            let block = Block { rows, columns: right.into(), centre, scale: Some(&weights[span]) };
            let weighted = self.block(block, &mut shared);
            let is_packed = right.len() >= WORTH_PACKING || weighted.try_as_col_major().is_none();
            if is_packed {
                packed.pack(weighted);
            }
            let strips = out.par_row_chunks_mut(breadth).zip(left.par_chunks(breadth)).enumerate();
            let scratch = || (Vec::new(), Panels::default());
            strips.for_each_init(scratch, |(values, panels), (strip, (out, left))| {
                let first = strip * breadth;
                let wanted = if first < corner { right.len() } else { first + left.len() - corner };
                let (out, weighted) = (out.get_mut(.., ..wanted), weighted.get(.., ..wanted));
                let block = Block { columns: left.into(), scale: None, ..block };
                let tile = self.block(block, values);
                if is_packed {
                    panels.pack(tile);
                    panels.add_products_with(&packed, &mut columns_mut(out));
                } else {
                    add_as_one_term(out, tile.transpose(), weighted);
                }
            });
        }
        for j in 0..left.len() - corner {
            (0..j).for_each(|i| out[(corner + i, j)] = out[(corner + j, i)]);
        }
        out
    }

    fn fitted_len(&self) -> usize {
        self.rows()
    }

    fn add_column(&self, centring: Centring, column: usize, amount: f64, fitted: &mut [f64]) {
        let (values, centre) = (self.column(column), centring.centre[column]);
        vectorised!({
            for ((out, &x), w) in fitted.iter_mut().zip(values).zip(centring.weights) {
                *out += amount * w * (x.into() - centre);
            }
        });
    }

    fn dot_column(&self, centring: Centring, column: usize, fitted: &[f64]) -> f64 {
        let (values, centre) = (self.column(column), centring.centre[column]);
        vectorised!(sum_pairs(values, fitted, |x, r| (x.into() - centre) * r))
    }
}

/// Adds `left·right` to some columns. Those of `right` are contiguous, and so are either the rows or the columns of `left`.
pub(super) fn add_product(sums: &mut [&mut [f64]], left: MatRef<f64>, right: MatRef<f64>) {
    let right = columns(right).expect("the columns are contiguous");
    match columns(left) {
        Some(lines) => add_multiples(&lines, &right, sums),
        None => add_dots(&columns(left.transpose()).expect("a block is contiguous"), &right, sums),
    }
}

/// The same, where the whole product is summed before it is added. A sum over many tiles is then only as deep as one tile
/// plus their number, whichever way `left` lies in memory.
pub(super) fn add_as_one_term(mut sums: MatMut<f64>, left: MatRef<f64>, right: MatRef<f64>) {
    // Dot products are summed apart in any case.
    if columns(left).is_none() {
        return add_product(&mut columns_mut(sums), left, right);
    }
    let mut product = Mat::zeros(sums.nrows(), sums.ncols());
    add_product(&mut columns_mut(product.as_mut()), left, right);
    sums += product;
}

#[inline(always)]
fn copy_row<T: Real>(line: &[T], block: Block, scale: f64, out: &mut [f64]) {
    match block.columns {
        Selection::Run { start, .. } => {
            for ((out, &x), centre) in
                out.iter_mut().zip(&line[start..]).zip(&block.centre[start..])
            {
                *out = (x.into() - centre) * scale;
            }
        }
        Selection::List(columns) => {
            for (out, &column) in out.iter_mut().zip(columns) {
                *out = (line[column].into() - block.centre[column]) * scale;
            }
        }
    }
}

fn copy_column<T: Real>(line: &[T], block: Block, centre: f64, out: &mut [f64]) {
    vectorised!({
        match block.rows {
            Selection::Run { start, .. } => {
                out.iter_mut().zip(&line[start..]).for_each(|(out, &x)| *out = x.into() - centre);
            }
            Selection::List(rows) => {
                out.iter_mut().zip(rows).for_each(|(out, &row)| *out = line[row].into() - centre);
            }
        }
        if let Some(scale) = block.scale {
            out.iter_mut().zip(scale).for_each(|(out, scale)| *out *= scale);
        }
    });
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, ShapeBuilder};

    use super::*;

    #[test]
    fn no_sum_down_a_column_is_deeper_than_the_bounds_on_rounding_assume() {
        // Each later term is lost if it is added to the first alone.
        let (rows, tiny) = (1 << 14, 0.5 * f64::EPSILON);
        let terms = Mat::from_fn(rows, 1, |row, _| if row == 0 { 1.0 } else { tiny });
        let (weights, centre) = (terms.col_as_slice(0), &[0.0; 128]);
        for (is_by_column, is_kept) in [(true, false), (false, false), (false, true)] {
            let x = Array2::<f64>::ones((rows, 128).set_f(is_by_column));
            let dense = Dense::new(x.view());
            if is_kept {
                dense.expect_repeated_columns();
            }
            let mut sums = dense.adjoint(centre, terms.as_ref()).remove(0);
            for left in [&[4][..], &[4, 5, 6], &[4, 6]] {
                let wanted = Stack::new([left.iter().map(|&k| (k, 1.0))].into_iter());
                sums.extend(wanted.adjoint(&dense, centre, terms.as_ref()).remove(0));
                for right in [left, &[1], &[1, 9], &[1; WORTH_PACKING]] {
                    let centring = Centring { centre, weights, equal_weights: false };
                    sums.push(dense.gram(centring, left, right)[(0, 0)]);
                }
            }
            let lost = |sum: &f64| (rows - 1) as f64 - (sum - 1.0) / tiny;
            assert!(sums.iter().all(|sum| lost(sum) <= dense.column_depth() as f64));
        }
    }

    #[test]
    fn a_gram_matrix_is_the_weighted_product_of_centred_columns_for_few_and_for_many() {
        let (mut rng, rows, columns) = (fastrand::Rng::with_seed(2), RUN + 7, SIDE + 45);
        let mut random = |len: usize| Vec::from_iter((0..len).map(|_| rng.f64()));
        let (centre, weights, values) = (random(columns), random(rows), random(rows * columns));
        let centring = Centring { centre: &centre, weights: &weights, equal_weights: false };
        let left = Vec::from_iter((0..columns).rev());
        for is_by_column in [true, false] {
            let shape = (rows, columns).set_f(is_by_column);
            let x = ArrayView2::from_shape(shape, &values).unwrap();
            let centred = Mat::from_fn(rows, columns, |i, k| x[(i, k)] - centre[k]);
            let all = centred.transpose() * ColRef::from_slice(&weights).as_diagonal() * &centred;
            for right in [&left[3..4], &left[9..50], &left[columns - 5..], &left[100..], &left] {
                let expected = Mat::from_fn(columns, right.len(), |i, j| all[(left[i], right[j])]);
                assert!((Dense::new(x).gram(centring, &left, right) - expected).norm_max() < 1e-11);
            }
        }
    }

    #[test]
    fn a_block_is_the_same_from_kept_columns_and_from_those_that_found_no_room() {
        let x = Array2::from_shape_fn((1 << 20, 8), |(row, column)| (8 * row + column) as f32);
        let (dense, columns) = (Dense::new(x.view()), [7, 0, 2, 3, 4, 5, 6]);
        dense.expect_repeated_columns();
        let (rows, scale) = ([1, 4, 9], [2.0, 1.0, -1.0]);
        let block = Block {
            rows: Selection::List(&rows),
            columns: Selection::List(&columns),
            centre: &[0.5; 8],
            scale: Some(&scale),
        };
        let expected =
            Mat::from_fn(3, 7, |i, j| ((8 * rows[i] + columns[j]) as f64 - 0.5) * scale[i]);
        assert_eq!(dense.block(block, &mut Vec::new()), expected);
        let kept = dense.kept.get().unwrap();
        assert!(kept.get(7).is_some() && kept.get(6).is_none());
    }
}
