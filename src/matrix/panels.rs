//! `Aᵀ·A` and `Aᵀ·B` for blocks of rows, which are nearly all the work of a Gram matrix.
//!
//! A general matrix product packs each operand for itself. Here one packed copy is both sides of
//! `Aᵀ·A`, and stays in the cache. That measures 10 to 30 % faster than faer's triangular product.

use faer::MatRef;
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::pages::zeros;
use crate::simd::vectorised;

/// The columns of a panel: one cache line for each row.
const WIDTH: usize = 8;

/// The left panels that stay in a level-2 cache while the right ones pass, and the right panels of
/// a parallel task.
const LEFT_BLOCK: usize = 15;
const RIGHT_BLOCK: usize = 16;

#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(align(64))]
struct Line([f64; WIDTH]);

/// A block of rows, as panels of eight columns that each lie row after row.
#[derive(Default)]
pub(super) struct Panels {
    lines: Vec<Line>,
    rows: usize,
    columns: usize,
}

impl Panels {
    /// Takes a copy of a block that is contiguous along its rows or its columns.
    pub fn pack(&mut self, block: MatRef<f64>) {
        (self.rows, self.columns) = block.shape();
        let stride = self.stride();
        if self.lines.len() < self.count() * stride {
            self.lines = zeros(self.count() * stride);
        }
        self.lines.truncate(self.count() * stride);
        let tasks = self.lines.par_chunks_mut(4 * RIGHT_BLOCK * stride).enumerate();
        tasks.for_each(|(task, lines)| {
            let first = task * 4 * RIGHT_BLOCK * WIDTH;
            let block =
                block.get(.., first..block.ncols().min(first + lines.len() / stride * WIDTH));
            vectorised!(match block.try_as_col_major() {
                Some(block) if block.ncols() == 1 || block.col_stride() != 1 => {
                    pack_columns(block, lines, stride)
                }
                _ => pack_rows(block, lines, stride),
            });
        });
    }

    /// Adds `Aᵀ·A` to the `sums` on and below the diagonal. Some above it get their products too.
    pub fn add_products(&self, sums: &mut [f64]) {
        let tasks = sums.par_chunks_mut((RIGHT_BLOCK * WIDTH * self.columns).max(1)).enumerate();
        tasks.with_max_len(1).for_each(|(task, sums)| {
            let sums = &mut Vec::from_iter(sums.chunks_mut(self.columns));
            let diagonal = Some(task * RIGHT_BLOCK);
            pulp::Arch::new().dispatch(Strip { left: self, right: self, diagonal, sums });
        });
    }

    /// Adds `Aᵀ·B` to the `sums`, which are for the first columns of `B`. Each product is summed before it is added.
    pub fn add_products_with(&self, right: &Self, sums: &mut [&mut [f64]]) {
        pulp::Arch::new().dispatch(Strip { left: self, right, diagonal: None, sums });
    }

    fn count(&self) -> usize {
        self.columns.div_ceil(WIDTH)
    }

    /// It is odd, so that the same row of each panel falls in a different set of the cache.
    fn stride(&self) -> usize {
        self.rows | 1
    }

    #[inline(always)]
    fn panel(&self, index: usize) -> &[Line] {
        &self.lines[index * self.stride()..][..self.rows]
    }
}

/// A last panel is filled up with its last column. The sums of those copies are dropped.
#[inline(always)]
fn pack_columns(
    block: MatRef<f64, usize, usize, faer::ContiguousFwd>,
    lines: &mut [Line],
    stride: usize,
) {
    for (panel, lines) in lines.chunks_mut(stride).enumerate() {
        let lines = &mut lines[..block.nrows()];
        let [a, b, c, d, e, f, g, h] = std::array::from_fn(|lane| {
            &block.col((panel * WIDTH + lane).min(block.ncols() - 1)).as_slice()[..lines.len()]
        });
        for (i, line) in lines.iter_mut().enumerate() {
            line.0 = [a[i], b[i], c[i], d[i], e[i], f[i], g[i], h[i]];
        }
    }
}

#[inline(always)]
fn pack_rows(block: MatRef<f64>, lines: &mut [Line], stride: usize) {
    for (row, values) in block.row_iter().enumerate() {
        let values = values.try_as_row_major().expect("a block is contiguous").as_slice();
        let (whole, rest) = values.as_chunks::<WIDTH>();
        for (panel, values) in whole.iter().enumerate() {
            lines[panel * stride + row].0 = *values;
        }
        if !rest.is_empty() {
            lines[whole.len() * stride + row].0 =
                std::array::from_fn(|lane| rest[lane.min(rest.len() - 1)]);
        }
    }
}

/// Some columns of the sums.
struct Strip<'a, 's> {
    left: &'a Panels,
    right: &'a Panels,
    /// The first of their panels, if both sides are the same. They are then summed from the diagonal down.
    diagonal: Option<usize>,
    sums: &'a mut [&'s mut [f64]],
}

impl WithSimd for Strip<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (count, first) = (self.left.count(), self.diagonal.unwrap_or(0));
        for block in (0..count).step_by(LEFT_BLOCK) {
            let end = count.min(block + LEFT_BLOCK);
            for right in first..first + self.sums.len().div_ceil(WIDTH) {
                let mut left = if self.diagonal.is_some() { block.max(right) } else { block };
                while left < end {
                    // The largest tile whose sums stay in registers.
                    left += match (size_of::<S::f64s>() / size_of::<f64>(), end - left) {
                        (8, 3..) => self.add_tile::<S, 3, 8>(simd, left, right),
                        (8, 2) => self.add_tile::<S, 2, 8>(simd, left, right),
                        (8, _) => self.add_tile::<S, 1, 8>(simd, left, right),
                        (4, _) => self.add_tile::<S, 2, 4>(simd, left, right),
                        (2, _) => self.add_tile::<S, 4, 4>(simd, left, right),
                        _ => self.add_tile::<S, 8, 1>(simd, left, right),
                    };
                }
            }
        }
    }
}

impl Strip<'_, '_> {
    /// Multiplies `VECTORS` vectors of left columns with a right panel, `COLUMNS` of it at a time.
    /// Returns how many left panels those vectors cover.
    #[inline(always)]
    fn add_tile<S: Simd, const VECTORS: usize, const COLUMNS: usize>(
        &mut self,
        simd: S,
        left: usize,
        right: usize,
    ) -> usize {
        let per_line = size_of::<Line>() / size_of::<S::f64s>();
        let factors = self.right.panel(right);
        let panels: [&[Line]; VECTORS] =
            std::array::from_fn(|v| &self.left.panel(left + v / per_line)[..factors.len()]);
        for lane in (0..WIDTH / COLUMNS).map(|group| group * COLUMNS) {
            let first = (right - self.diagonal.unwrap_or(0)) * WIDTH + lane;
            if first >= self.sums.len() {
                break;
            }
            let mut tile = [[simd.splat_f64s(0.0); VECTORS]; COLUMNS];
            for (row, factors) in factors.iter().enumerate() {
                let values: [S::f64s; VECTORS] =
                    std::array::from_fn(|v| S::as_simd_f64s(&panels[v][row].0).0[v % per_line]);
                for (column, sums) in tile.iter_mut().enumerate() {
                    let factor = simd.splat_f64s(factors.0[lane + column]);
                    for (sum, value) in sums.iter_mut().zip(values) {
                        *sum = simd.mul_add_e_f64s(value, factor, *sum);
                    }
                }
            }
            for (sums, tile) in self.sums[first..].iter_mut().zip(tile) {
                let tile: &[f64] = bytemuck::cast_slice(&tile);
                sums[left * WIDTH..].iter_mut().zip(tile).for_each(|(sum, value)| *sum += value);
            }
        }
        VECTORS / per_line
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::matrix::columns_mut;

    #[test]
    fn products_agree_with_faer_in_either_order_and_on_each_instruction_set() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (rows, columns, is_by_row) in
            [(1, 1, false), (1, 9, true), (7, 1, true), (33, 531, false), (9, 131, true)]
        {
            let (height, width) = if is_by_row { (columns, rows) } else { (rows, columns) };
            let stored = Mat::from_fn(height, width, |_, _| rng.f64());
            let a = if is_by_row { stored.transpose() } else { stored.as_ref() };
            let (b, wanted) = (Mat::from_fn(rows, 21, |_, _| rng.f64()), 11);
            let (mut panels, mut other) = (Panels::default(), Panels::default());
            panels.pack(a);
            other.pack(b.as_ref());
            let expected = a.transpose() * a;
            let check = |add: &dyn Fn(Strip)| {
                let mut sums = vec![0.0; columns * columns];
                for (task, sums) in sums.chunks_mut(RIGHT_BLOCK * WIDTH * columns).enumerate() {
                    let sums = &mut Vec::from_iter(sums.chunks_mut(columns));
                    let diagonal = Some(task * RIGHT_BLOCK);
                    add(Strip { left: &panels, right: &panels, diagonal, sums });
                }
                let errors = MatRef::from_column_major_slice(&sums, columns, columns) - &expected;
                assert!((0..columns).all(|j| errors.get(j.., j).norm_max() < 1e-13));

                let mut sums = Mat::zeros(columns, wanted);
                let first_columns = &mut columns_mut(sums.as_mut());
                add(Strip { left: &panels, right: &other, diagonal: None, sums: first_columns });
                assert!((sums - a.transpose() * b.get(.., ..wanted)).norm_max() < 1e-13);
            };
            check(&|strip| pulp::Arch::new().dispatch(strip));
            check(&|strip| pulp::Scalar.vectorize(strip));
            check(&|strip| pulp::Scalar128b.vectorize(strip));
            check(&|strip| pulp::Scalar256b.vectorize(strip));
            check(&|strip| pulp::Scalar512b.vectorize(strip));
        }
    }
}
