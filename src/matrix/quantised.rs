//! A copy of a dense matrix in 16-bit integers, for an adjoint that is right to about three digits.
//!
//! Each column and each vector is scaled to one norm and rounded. Their dot product is then exact in 32 bits, so the only
//! error is that of the rounding. A pass reads a quarter of the bytes of f64, and takes a fifth of the time.

use std::array::from_fn;

use faer::MatRef;
use rayon::prelude::*;

use super::band::cut_across;
use super::integer_dots::{self, Line, Pair, VECTORS, WIDTH};
use super::pages::zeros;
use super::selection::Selection;
use super::storage::{Block, Storage, columns};
use crate::simd::{dot, vectorised};

/// The norm of a scaled vector. A value then fits in an `i16`, and a dot product in an `i32`.
const NORM: f64 = 32_000.0;

/// The error grows with the root of the rows, and gradients shrink with it. With more rows, few could be told from a threshold.
const MOST_ROWS: usize = 1 << 14;

/// Within this factor of 1, the squares of a norm and the products of two neither overflow nor underflow.
const RANGE: f64 = 1e100;

/// Covers the rounding of the norms, the centring and the scaling, which are in f64.
const SLACK: f64 = 1.01;

/// The panels of a parallel task, and the rows that it copies at a time.
const PANELS: usize = 8;
const HEIGHT: usize = 256;

pub(crate) struct Quantised {
    /// Panel after panel.
    lines: Vec<Line>,
    rows: usize,
    /// What was taken off each column, and a bound on the norm of what was left.
    pub centre: Vec<f64>,
    pub norms: Vec<f64>,
}

impl Quantised {
    /// Whether it is dense and has few enough rows, and the processor has AVX2.
    pub fn suits(x: &dyn Storage) -> bool {
        integer_dots::is_available() && x.as_sparse().is_none() && x.rows() <= MOST_ROWS
    }

    /// Of a matrix that it [suits](Self::suits), whose centred columns have at most these sums of `squares`. There is none if
    /// one is huge.
    pub fn of(x: &dyn Storage, centre: &[f64], squares: Vec<f64>) -> Option<Self> {
        let rows = x.rows();
        let norms: Vec<f64> = squares.into_iter().map(norm_in_range).collect();
        if norms.contains(&f64::INFINITY) {
            return None;
        }
        let pairs = rows.div_ceil(2);
        let mut lines = zeros::<Line>(pairs * x.columns().div_ceil(WIDTH));
        let tasks = lines.par_chunks_mut(PANELS * pairs).zip(norms.par_chunks(PANELS * WIDTH));
        tasks.enumerate().for_each_init(Vec::new, |scratch, (task, (lines, norms))| {
            let columns = Selection::Run { start: task * PANELS * WIDTH, len: norms.len() };
            let scales: Vec<f64> = norms.iter().map(|norm| NORM / norm).collect();
            for (span, rows) in Selection::all(rows).chunks(HEIGHT) {
                let tile = x.block(Block { rows, columns, centre, scale: None }, scratch);
                vectorised!(pack(tile, &scales, &mut lines[span.start / 2..], pairs));
            }
        });
        Some(Self { lines, rows, centre: centre.to_vec(), norms })
    }

    /// The centred columns times each vector. With it comes a bound on the error of its entries, over their columns' norms.
    /// That is infinite if the vector is out of range.
    pub fn adjoint(&self, vectors: MatRef<f64>) -> (Vec<Vec<f64>>, Vec<f64>) {
        let vectors = columns(vectors).expect("the columns are contiguous");
        let norms: Vec<f64> = vectors.iter().map(|own| norm_in_range(dot(own, own))).collect();
        let pairs = self.rows.div_ceil(2);
        let interleave = |(vectors, norms): (&[&[f64]], &[f64])| {
            let mut group = vec![[Pair::default(); VECTORS]; pairs];
            for (lane, (vector, norm)) in vectors.iter().zip(norms).enumerate() {
                let scale = NORM / norm;
                for (row, value) in vector.iter().enumerate() {
                    group[row / 2][lane][row % 2] = rounded(value * scale);
                }
            }
            group
        };
        let groups = vectors.par_chunks(VECTORS).zip(norms.par_chunks(VECTORS)).map(interleave);
        let groups: Vec<Vec<[Pair; VECTORS]>> = groups.collect();

        let mut products: Vec<Vec<f64>> =
            norms.par_iter().map(|_| vec![0.0; self.norms.len()]).collect();
        let parts = cut_across(products.iter_mut().map(Vec::as_mut_slice), PANELS * WIDTH);
        let tasks =
            self.lines.par_chunks(PANELS * pairs).zip(self.norms.par_chunks(PANELS * WIDTH));
        tasks.zip(parts).for_each(|((lines, of_columns), mut parts)| {
            vectorised!(for (index, panel) in lines.chunks(pairs).enumerate() {
                let span = index * WIDTH..of_columns.len().min((index + 1) * WIDTH);
                let sums = groups.iter().flat_map(|group| integer_dots::dots(panel, group));
                for ((part, norm), sums) in parts.iter_mut().zip(&norms).zip(sums) {
                    let unit = norm * (NORM * NORM).recip();
                    let entries = part[span.clone()].iter_mut().zip(&of_columns[span.clone()]);
                    for ((entry, of_column), sum) in entries.zip(sums) {
                        *entry = f64::from(sum) * (unit * of_column);
                    }
                }
            });
        });

        // Rounding moves a scaled vector by at most this share of its norm.
        let moved = 0.5 * (self.rows as f64).sqrt() / NORM;
        let share = SLACK * moved * (2.0 + moved);
        (products, norms.iter().map(|norm| share * norm).collect())
    }
}

/// A bound on a norm from its square. It is infinite for NaN, and beyond the range.
fn norm_in_range(square: f64) -> f64 {
    if square < RANGE * RANGE { square.sqrt().max(RANGE.recip()) } else { f64::INFINITY }
}

/// To the nearest integer, which fits. Unlike `round`, it compiles to vector instructions.
#[inline(always)]
fn rounded(value: f64) -> i16 {
    // Adding this leaves the integer in the lowest bits.
    const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
    (value + ROUNDER).to_bits() as i16
}

/// Writes a tile of at most [`HEIGHT`] rows and [`PANELS`] panels to those panels, which lie `stride` lines apart.
#[inline(always)]
fn pack(tile: MatRef<f64>, scales: &[f64], lines: &mut [Line], stride: usize) {
    if let Some(columns) = columns(tile) {
        for (panel, (columns, scales)) in
            columns.chunks(WIDTH).zip(scales.chunks(WIDTH)).enumerate()
        {
            let mut whole = [[Pair::default(); HEIGHT / 2]; WIDTH];
            for ((out, column), scale) in whole.iter_mut().zip(columns).zip(scales) {
                let entries = out.as_flattened_mut().iter_mut().zip(*column);
                entries.for_each(|(out, value)| *out = rounded(value * scale));
            }
            let lines = lines[panel * stride..][..tile.nrows().div_ceil(2)].iter_mut();
            for (pair, line) in (0..HEIGHT / 2).zip(lines) {
                *line = from_fn(|lane| whole[lane][pair]);
            }
        }
        return;
    }
    let rows = columns(tile.transpose()).expect("a block is contiguous");
    for (pair, rows) in rows.chunks(2).enumerate() {
        let mut whole = [[0; PANELS * WIDTH]; 2];
        for (out, row) in whole.iter_mut().zip(rows) {
            let entries = out.iter_mut().zip(*row).zip(scales);
            entries.for_each(|((out, value), scale)| *out = rounded(value * scale));
        }
        for panel in 0..scales.len().div_ceil(WIDTH).min(PANELS) {
            lines[panel * stride + pair] =
                from_fn(|lane| [whole[0][panel * WIDTH + lane], whole[1][panel * WIDTH + lane]]);
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[cfg(test)]
mod tests {
    use faer::Mat;
    use ndarray::{Array1, Array2, Axis, ShapeBuilder};

    use super::*;
    use crate::matrix::dense::Dense;

    /// The largest error, as a share of its bound.
    fn worst_share(x: &Array2<f64>, centre: &[f64], vectors: &Array2<f64>) -> f64 {
        let (dense, centred) = (Dense::new(x.view()), x - &Array1::from(centre.to_vec()));
        assert!(Quantised::suits(&dense), "this test needs AVX2");
        let squares = centred.pow2().sum_axis(Axis(0)).to_vec();
        let copy = Quantised::of(&dense, centre, squares).unwrap();
        let right = Mat::from_fn(vectors.nrows(), vectors.ncols(), |i, j| vectors[(i, j)]);
        let (products, errors) = copy.adjoint(right.as_ref());
        let share = |((k, j), exact): ((usize, usize), &f64)| {
            (products[j][k] - exact).abs() / (errors[j] * copy.norms[k])
        };
        let shares: Vec<f64> = centred.t().dot(vectors).indexed_iter().map(share).collect();
        assert!(!shares.iter().any(|share| share.is_nan()));
        shares.into_iter().fold(0.0, f64::max)
    }

    #[test]
    fn products_keep_their_bound_in_either_order_at_every_ragged_edge_and_scale() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (rows, columns, count) in
            [(2, 2, 1), (3, 17, 5), (257, 130, 4), (514, 15, 9), (9, 300, 2)]
        {
            for is_by_column in [false, true] {
                let scale = |k: usize| [1.0, 1e-120, 1e80, 0.0, 1e-7][k % 5];
                let shape = (rows, columns).set_f(is_by_column);
                let x = Array2::from_shape_fn(shape, |(_, k)| scale(k) * (1e6 + rng.f64()));
                let centre = Vec::from_iter((0..columns).map(|k| scale(k) * 1e6));
                let vectors =
                    Array2::from_shape_fn((rows, count), |(_, j)| scale(j) * (rng.f64() - 0.5));
                assert!(worst_share(&x, &centre, &vectors) <= 1.0);
            }
        }
    }

    #[test]
    fn the_bound_is_nearly_met_when_all_values_round_one_way_and_the_sum_is_the_largest() {
        // Equal values are scaled to 32,000/√rows, and a spike to 32,000.
        let distance_from_half =
            |rows: &usize| ((NORM / (*rows as f64).sqrt()).fract() - 0.5).abs();
        let rows =
            (MOST_ROWS / 2..=MOST_ROWS).find(|rows| distance_from_half(rows) < 1e-2).unwrap();
        let value = |(row, k)| [1.0, -1.0, f64::from(row == 0)][k];
        let x = Array2::from_shape_fn((rows, 3), value);
        assert!((0.95..=1.0).contains(&worst_share(&x, &[0.0; 3], &x)));
    }

    #[test]
    fn values_out_of_range_have_no_bound() {
        let x = Array2::<f64>::ones((2, 2));
        let dense = Dense::new(x.view());
        for square in [1e200, f64::NAN] {
            assert!(Quantised::of(&dense, &[0.0; 2], vec![2.0, square]).is_none());
            let vector = Mat::from_fn(2, 1, |_, _| square);
            let copy = Quantised::of(&dense, &[0.0; 2], vec![2.0; 2]).unwrap();
            assert_eq!(copy.adjoint(vector.as_ref()).1, [f64::INFINITY]);
        }
    }
}
