//! Sparse storage by columns, centred implicitly: `A·u = X·u − (centre·u)·1`.

use std::array::from_fn;
use std::sync::OnceLock;

use faer::prelude::*;
use rayon::prelude::*;

use super::aligned::{AlignedRows, interleave};
use super::band::cut_across;
use super::csc::Csc;
use super::selection::{Selection, Subset};
use super::sparse_bands::ENTRIES_PER_COLUMN;
use super::stack::Stack;
use super::storage::{Block, Centring, PowerSums, Storage, columns, columns_mut};
use crate::simd::{BLOCK, blocked_depth, sum, vectorised};

/// Implicit centring cancels `(mean/deviation)²` in a sum of squares. A column can only pass this
/// ratio if nearly all of it is stored, so storing it centred costs little.
const LARGEST_SQUARED_MEAN: f64 = 16.0;

/// Right-hand sides that share a pass over the matrix: one cache line for each row.
const WIDTH: usize = 8;

/// The most columns in a parallel task, and the entries that are worth one.
const CHUNK: usize = 2048;
const TASK_ENTRIES: usize = 1 << 16;

/// The rows whose vectors stay in a level-2 cache.
const CACHED_ROWS: usize = 1 << 12;

/// The rows whose vectors stay in the nearest cache.
const RUN: usize = 128;

pub(crate) struct Sparse<'a> {
    csc: Csc<'a>,
    shifts: Vec<f64>,
    /// The matrix as it was before any column was shifted.
    unshifted: Option<Box<Sparse<'a>>>,
    longest_row: OnceLock<usize>,
}

impl<'a> Sparse<'a> {
    pub fn new(csc: Csc<'a>) -> Self {
        let shifts = vec![0.0; csc.starts.len() - 1];
        Self { csc, shifts, unshifted: None, longest_row: OnceLock::new() }
    }

    /// Stores centred the columns whose mean over `subset` dwarfs their spread, such as timestamps.
    pub(super) fn shifted(self, subset: Option<Subset>) -> Self {
        let Some(subset) = subset else { return self };
        let total: f64 = subset.rows.iter().map(|row| subset.weight(row)).sum();
        let share = LARGEST_SQUARED_MEAN / (1.0 + LARGEST_SQUARED_MEAN);
        let shift = |column: usize| {
            if subset.weights.is_none() && (self.csc.column(column).len() as f64) < share * total {
                return 0.0;
            }
            let weighted = self.csc.column(column).map(|(row, x)| (subset.weight(row) / total, x));
            let (mean, square) =
                weighted.fold((0.0, 0.0), |(m, s), (w, x)| (m + w * x, s + w * x * x));
            if mean * mean > share * square { mean } else { 0.0 }
        };
        let shifts: Vec<f64> =
            (0..self.columns()).into_par_iter().with_min_len(CHUNK).map(shift).collect();
        if shifts.iter().all(|&shift| shift == 0.0) {
            return self;
        }
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        for (column, &shift) in shifts.iter().enumerate() {
            if shift == 0.0 {
                rows.extend(self.csc.column(column).map(|(row, _)| row as u32));
                values.extend(self.csc.column(column).map(|(_, value)| value));
            } else {
                let start = values.len();
                rows.extend(0..self.csc.height as u32);
                values.resize(start + self.csc.height, -shift);
                self.csc
                    .column(column)
                    .for_each(|(row, value)| values[start + row] = value - shift);
            }
            starts.push(rows.len());
        }
        let shifted =
            Self::new(Csc { height: self.csc.height, starts, rows, values: values.into() });
        Self { shifts, unshifted: Some(Box::new(self)), ..shifted }
    }

    /// Adds `Xᵀ` times `N` vectors that are interleaved by row, at some columns, to as many of `sums` as there are.
    fn gather<const N: usize>(
        &self,
        columns: Selection,
        vectors: &[[f64; N]],
        sums: Vec<&mut [f64]>,
    ) {
        cut_across(sums.into_iter(), CHUNK).into_par_iter().enumerate().for_each(
            |(chunk, mut out)| {
                vectorised!({
                    for place in 0..out[0].len() {
                        let totals = self.csc.add_dots(
                            [0.0; N],
                            self.csc.span(columns.get(chunk * CHUNK + place)),
                            (vectors, 0),
                        );
                        out.iter_mut().zip(totals).for_each(|(out, total)| out[place] += total);
                    }
                });
            },
        );
    }

    /// The rows of a band for a pass over `columns` columns with this many entries. It is a whole number of blocks.
    fn band_height(&self, columns: usize, entries: usize) -> usize {
        let count =
            self.csc.height.div_ceil(CACHED_ROWS).min(entries / (ENTRIES_PER_COLUMN * columns + 1));
        self.csc.height.div_ceil(count.max(1)).next_multiple_of(BLOCK).max(BLOCK)
    }

    fn adjoint_of<const N: usize>(&self, centre: &[f64], residuals: MatRef<f64>) -> Vec<Vec<f64>> {
        let vectors = columns(residuals).expect("the columns are contiguous");
        let (mut starts, mut totals) =
            (self.csc.starts.clone(), AlignedRows::<f64, N>::zeros(self.columns()));
        let height = self.band_height(self.columns(), self.entries());
        let mut band = AlignedRows::<f64, N>::zeros(height.min(self.csc.height));
        let per_task = CHUNK.min(self.columns() * TASK_ENTRIES / (self.entries() + 1) + 1);
        for (rows, _) in Selection::all(self.csc.height).chunks(height) {
            interleave(
                from_fn(|lane| &vectors[lane.min(vectors.len() - 1)][rows.clone()]),
                &mut band,
            );
            let tasks =
                totals.par_chunks_mut(per_task).zip(starts.par_chunks_mut(per_task)).enumerate();
            tasks.for_each(|(task, (totals, starts))| {
                vectorised!({
                    for (place, (totals, start)) in totals.iter_mut().zip(starts).enumerate() {
                        let span = self.csc.span_before(task * per_task + place, *start, rows.end);
                        *start = span.end;
                        *totals = self.csc.add_dots(*totals, span, (&band, rows.start));
                    }
                });
            });
        }
        let gradient = |(lane, vector): (usize, &&[f64])| {
            let total = sum(vector);
            totals
                .iter()
                .zip(centre)
                .map(|(totals, centre)| totals[lane] - centre * total)
                .collect()
        };
        vectors
            .par_iter()
            .enumerate()
            .with_min_len(TASK_ENTRIES / (self.columns() + 1) + 1)
            .map(gradient)
            .collect()
    }

    /// Writes `A·coefficients` for up to `N` vectors.
    fn product_of<const N: usize>(
        &self,
        centre: &[f64],
        support: &[usize],
        coefficients: MatRef<f64>,
        out: MatMut<f64>,
    ) {
        let amounts = |place: usize| -> [f64; N] {
            from_fn(
                |lane| if lane < coefficients.ncols() { coefficients[(place, lane)] } else { 0.0 },
            )
        };
        let used =
            support.iter().enumerate().map(|(place, &k)| (k, self.csc.starts[k], amounts(place)));
        let mut used = Vec::from_iter(used.filter(|own| own.2 != [0.0; N]));
        let means = used.iter().fold([0.0; N], |sums, (k, _, own)| {
            from_fn(|lane| sums[lane] + own[lane] * centre[*k])
        });
        let height =
            self.band_height(used.len(), used.iter().map(|own| self.csc.column(own.0).len()).sum());
        let (mut band, mut out) =
            (AlignedRows::<f64, N>::zeros(height.min(self.csc.height)), columns_mut(out));
        for (rows, _) in Selection::all(self.csc.height).chunks(height) {
            let sums = &mut *band;
            vectorised!({
                for (k, start, amounts) in &mut used {
                    let (span, amounts) = (self.csc.span_before(*k, *start, rows.end), *amounts);
                    *start = span.end;
                    for (row, value) in self.csc.entries_in(span) {
                        let sums = &mut sums[row - rows.start];
                        *sums = from_fn(|lane| sums[lane] + amounts[lane] * value);
                    }
                }
            });
            for (run, sums) in sums[..rows.len()].chunks_mut(RUN).enumerate() {
                for (lane, out) in out.iter_mut().enumerate().take(N) {
                    let out = out[rows.start + run * RUN..].iter_mut();
                    out.zip(&*sums).for_each(|(out, sums)| *out = sums[lane] - means[lane]);
                }
                sums.fill([0.0; N]);
            }
        }
    }
}

impl Storage for Sparse<'_> {
    fn rows(&self) -> usize {
        self.csc.height
    }

    fn columns(&self) -> usize {
        self.shifts.len()
    }

    fn entries(&self) -> usize {
        self.csc.rows.len()
    }

    fn bytes(&self) -> usize {
        self.entries() * Csc::BYTES_PER_ENTRY
    }

    fn shift(&self, column: usize) -> f64 {
        self.shifts[column]
    }

    fn unshifted(&self) -> &dyn Storage {
        self.unshifted.as_deref().unwrap_or(self)
    }

    fn column_depth(&self) -> usize {
        blocked_depth(self.csc.height)
    }

    fn row_depth(&self, columns: usize) -> usize {
        let longest_row = || {
            let mut lengths = vec![0_u32; self.csc.height];
            self.csc.rows.iter().for_each(|&row| lengths[row as usize] += 1);
            lengths.into_iter().max().unwrap_or(0) as usize
        };
        // Counting takes a pass, which a few terms do not repay.
        if columns <= BLOCK {
            columns
        } else {
            columns.min(*self.longest_row.get_or_init(longest_row))
        }
    }

    fn as_sparse(&self) -> Option<&Csc<'_>> {
        Some(&self.csc)
    }

    fn visit_column(&self, column: usize, visit: &mut dyn FnMut(usize, f64)) {
        self.csc.column(column).for_each(|(row, value)| visit(row, value));
    }

    fn block<'s>(&'s self, block: Block, scratch: &'s mut Vec<f64>) -> MatRef<'s, f64> {
        scratch.clear();
        for column in block.columns.iter() {
            let (mut next, end) = (self.csc.starts[column], self.csc.starts[column + 1]);
            for (place, row) in block.rows.iter().enumerate() {
                if next < end && (self.csc.rows[next] as usize) < row {
                    next +=
                        self.csc.rows[next..end].partition_point(|&stored| (stored as usize) < row);
                }
                let stored = next < end && self.csc.rows[next] as usize == row;
                let value = if stored { self.csc.values[next] } else { 0.0 };
                next += usize::from(stored);
                scratch.push(
                    (value - block.centre[column]) * block.scale.map_or(1.0, |scale| scale[place]),
                );
            }
        }
        MatRef::from_column_major_slice(scratch, block.rows.len(), block.columns.len())
    }

    fn power_sums(&self, centre: &[f64], weights: &[f64]) -> Vec<PowerSums> {
        let total = sum(weights);
        let weighted_rows = weights.iter().filter(|&&weight| weight > 0.0).count();
        let sums = |column: usize| {
            let (c, mut count, mut sums) = (centre[column], 0, [0.0; 3]);
            for block in self.csc.blocks(column) {
                let mut parts = [0.0; 3];
                for (row, x) in block {
                    let weight = weights[row];
                    count += usize::from(weight > 0.0);
                    let terms = [weight, weight * (x - c), weight * (x - c) * (x - c)];
                    parts = from_fn(|power| parts[power] + terms[power]);
                }
                sums = from_fn(|power| sums[power] + parts[power]);
            }
            let [stored, first, second] = sums;
            if count == weighted_rows {
                return PowerSums { first, second, scale: second };
            }
            // The weight of the zeros is a difference, whose error is relative to the total.
            let rest = (total - stored).max(0.0);
            let scale = second + 2.0 * total * c * c;
            PowerSums { first: first - rest * c, second: second + rest * c * c, scale }
        };
        (0..self.columns()).into_par_iter().with_min_len(CHUNK).map(sums).collect()
    }

    fn product(&self, centre: &[f64], points: &Stack) -> Mat<f64> {
        let (support, coefficients) = (&points.features, points.to_dense());
        let mut out = Mat::zeros(self.csc.height, coefficients.ncols());
        // Two threads share a few vectors.
        let width = points.vectors.div_ceil(2).next_power_of_two().min(WIDTH);
        out.par_col_chunks_mut(width).zip(coefficients.par_col_chunks(width)).for_each(
            |(out, own)| match own.ncols() {
                1 => self.product_of::<1>(centre, support, own, out),
                2..=4 => self.product_of::<4>(centre, support, own, out),
                _ => self.product_of::<WIDTH>(centre, support, own, out),
            },
        );
        out
    }

    fn adjoint(&self, centre: &[f64], residuals: MatRef<f64>) -> Vec<Vec<f64>> {
        let group = |(span, _): (std::ops::Range<usize>, _)| match span.len() {
            1 => self.adjoint_of::<1>(centre, residuals.get(.., span)),
            2..=4 => self.adjoint_of::<4>(centre, residuals.get(.., span)),
            _ => self.adjoint_of::<WIDTH>(centre, residuals.get(.., span)),
        };
        Vec::from_iter(Selection::all(residuals.ncols()).chunks(WIDTH))
            .into_par_iter()
            .flat_map_iter(group)
            .collect()
    }

    fn gram(&self, centring: Centring, left: &[usize], right: &[usize]) -> Mat<f64> {
        let centre = centring.centre;
        let mut out =
            Mat::from_fn(left.len(), right.len(), |i, j| 0.0 - centre[left[i]] * centre[right[j]]);
        let mut spread = AlignedRows::<f64, WIDTH>::zeros(self.csc.height);
        for (group, columns) in right.chunks(WIDTH).enumerate() {
            for (lane, &column) in columns.iter().enumerate() {
                self.csc
                    .column(column)
                    .for_each(|(row, x)| spread[row][lane] = centring.weights[row] * x);
            }
            let sums = columns_mut(out.subcols_mut(group * WIDTH, columns.len()));
            self.gather(Selection::List(left), &spread, sums);
            for (lane, &column) in columns.iter().enumerate() {
                self.csc.column(column).for_each(|(row, _)| spread[row][lane] = 0.0);
            }
        }
        out
    }

    /// `W·X·u`, followed by `centre·u`. Equal weights are left out until the dot product.
    fn fitted_len(&self) -> usize {
        self.csc.height + 1
    }

    fn add_column(&self, centring: Centring, column: usize, amount: f64, fitted: &mut [f64]) {
        if centring.equal_weights {
            self.csc.column(column).for_each(|(row, x)| fitted[row] += amount * x);
        } else {
            self.csc
                .column(column)
                .for_each(|(row, x)| fitted[row] += amount * centring.weights[row] * x);
        }
        fitted[self.csc.height] += amount * centring.centre[column];
    }

    /// Unequal weights are applied once for each row, and not for each entry.
    fn add_columns(
        &self,
        centring: Centring,
        amounts: &mut dyn Iterator<Item = (usize, f64)>,
        fitted: &mut [f64],
    ) {
        let entries = amounts.size_hint().0 * (self.entries() / self.columns());
        if centring.equal_weights || entries < self.csc.height {
            return amounts
                .for_each(|(column, amount)| self.add_column(centring, column, amount, fitted));
        }
        let (mut sums, unweighted) =
            (vec![0.0; fitted.len()], Centring { equal_weights: true, ..centring });
        amounts.for_each(|(column, amount)| self.add_column(unweighted, column, amount, &mut sums));
        fitted[self.csc.height] += sums[self.csc.height];
        fitted
            .iter_mut()
            .zip(sums)
            .zip(centring.weights)
            .for_each(|((fitted, sum), weight)| *fitted += weight * sum);
    }

    fn dot_column(&self, centring: Centring, column: usize, fitted: &[f64]) -> f64 {
        let sum = self.csc.dot(column, fitted);
        let weight = if centring.equal_weights { centring.weights[0] } else { 1.0 };
        weight * sum - centring.centre[column] * fitted[self.csc.height]
    }
}
