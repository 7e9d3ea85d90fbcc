//! What the products on both kinds of columns share: the Hessians of the rows, and centring.

use std::ops::Range;

use rayon::prelude::*;

use super::bundle::Bundle;
use crate::matrix::aligned::interleave;
use crate::matrix::columns::{Columns, narrowed};
use crate::matrix::lines::add_dots;
use crate::matrix::selection::Selection;
use crate::matrix::sparse_bands::{LANES, SparseBands};
use crate::simd::vectorised;

/// The values that are worth waking a thread to copy.
pub(super) const TASK_PLACES: usize = 1 << 15;

/// The rows whose lanes stay in the nearest cache.
const RUN: usize = 256;

/// A copy of the columns.
pub(crate) enum SingleCopy<'a> {
    Dense(&'a Columns),
    Sparse(&'a SparseBands),
}

/// A working set, whose columns are centred as the vectors are multiplied.
pub(crate) struct CentredColumns<'a> {
    pub copy: SingleCopy<'a>,
    /// For each output, where its columns are in the copy.
    pub columns: Vec<Vec<usize>>,
    /// For each fold that shares them, what has yet to be subtracted from each of those columns.
    pub offsets: Vec<Vec<f32>>,
}

/// `H`, for each of some fits.
pub(crate) enum RowHessians<'a> {
    /// One weight for each row, which all the fits and all the outputs have.
    Shared(&'a [f64]),
    /// A weight for each row of each output, with a factor.
    Own(Vec<(&'a [f64], f64)>),
    /// `w·(diag p − p·pᵀ)` in each row: the weights `w`, and each fit's probabilities `p` with a factor.
    Classes(&'a [f64], Vec<(&'a [f64], f64)>),
    /// A matrix that couples the rows, as a Cox model's does.
    Whole(WholeHessians<'a>),
}

/// Multiplies a value for each row by the `H` of the fit with the given number.
pub(crate) type WholeHessians<'a> = Box<dyn Fn(usize, &mut [f64]) + Sync + 'a>;

pub(crate) struct GramProducts<'a> {
    columns: &'a CentredColumns<'a>,
    /// Which of the offsets each fit has.
    folds: Vec<usize>,
    pub(super) bundles: Vec<Bundle>,
    /// The places of each output's columns.
    pub(super) spans: Vec<Range<usize>>,
    /// 1 or 0 for each place, once any has been given up.
    wanted: Vec<f32>,
    /// The lanes that the fits of one output take on sparse columns.
    pub(super) width: usize,
    /// Dense columns have them by fit, output and row. Sparse ones have them by bundle, row and lane.
    pub(super) weights: Vec<f32>,
    pub(super) is_shared: bool,
    /// For classes, `weights` are `factor·w·p`. Here are the inverses of `w` for each row, and of each fit's factor.
    pub(super) per_weight: Vec<f32>,
    pub(super) per_factor: Vec<f32>,
    /// If there are any, they take the place of the weights.
    pub(super) whole: Option<WholeHessians<'a>>,
}

impl<'a> GramProducts<'a> {
    /// Sparse columns take at most [`LANES`] fits. `folds` has one for each.
    pub fn new(
        columns: &'a CentredColumns<'a>,
        folds: Vec<usize>,
        hessians: RowHessians<'a>,
    ) -> Self {
        let (outputs, fits) = (columns.columns.len(), folds.len());
        let width = fits.next_power_of_two();
        let mut spans: Vec<Range<usize>> = Vec::new();
        for own in &columns.columns {
            let first = spans.last().map_or(0, |span| span.end);
            spans.push(first..first + own.len());
        }
        let bundled = |count: usize| -> Vec<Bundle> {
            let ranges = Selection::all(outputs).chunks(count);
            ranges.map(|(outputs, _)| Bundle::new(outputs, &columns.columns, &spans)).collect()
        };
        let bundles = match columns.copy {
            SingleCopy::Sparse(_) => bundled(LANES / width),
            // A few columns that an output lacks cost less than reading the others once for each output.
            SingleCopy::Dense(_) => Some(bundled(outputs))
                .filter(|all| fits <= 2 || 4 * all[0].places.len() <= 5 * spans[outputs - 1].end)
                .unwrap_or_else(|| bundled(1)),
        };
        let inverse = |&value: &f64| if value > 0.0 { value.recip() as f32 } else { 0.0 };
        let mut products = Self {
            columns,
            folds,
            bundles,
            spans,
            wanted: Vec::new(),
            width,
            weights: Vec::new(),
            is_shared: matches!(hessians, RowHessians::Shared(_)),
            per_weight: Vec::new(),
            per_factor: Vec::new(),
            whole: None,
        };
        products.weights = match hessians {
            RowHessians::Shared(weights) => weights.iter().map(|&weight| flushed(weight)).collect(),
            RowHessians::Own(each) => {
                products.arranged(&each, &vec![1.0; each[0].0.len() / outputs])
            }
            RowHessians::Classes(weights, each) => {
                products.per_weight =
                    weights.iter().map(inverse).map(|own| own.min(f32::MAX)).collect();
                products.per_factor = each.iter().map(|own| inverse(&own.1)).collect();
                products.arranged(&each, weights)
            }
            RowHessians::Whole(whole) => {
                products.whole = Some(whole);
                Vec::new()
            }
        };
        products
    }

    /// Each fit's values times its factor and the rows' `weights`, in the order that the products read them.
    fn arranged(&self, each: &[(&[f64], f64)], weights: &[f64]) -> Vec<f32> {
        let rows = weights.len();
        let write = |(fit, output): (usize, usize), first: usize, out: &mut [f32]| {
            let (values, factor) = each[fit];
            let own = values[output * rows + first..].iter().zip(&weights[first..]);
            vectorised!(
                out.iter_mut()
                    .zip(own)
                    .for_each(|(out, (value, w))| *out = flushed(factor * w * value))
            );
        };
        if let SingleCopy::Dense(_) = self.columns.copy {
            let mut all = vec![0.0; each.len() * self.spans.len() * rows];
            let lines = all.par_chunks_mut(rows).enumerate().with_min_len(TASK_PLACES / rows + 1);
            lines.for_each(|(line, out)| {
                write((line / self.spans.len(), line % self.spans.len()), 0, out)
            });
            return all;
        }
        let mut all = vec![0.0; self.bundles.len() * rows * LANES];
        for (bundle, all) in
            self.bundles.iter().zip(all.as_chunks_mut::<LANES>().0.chunks_mut(rows))
        {
            let mut lanes = [[0.0; RUN]; LANES];
            for (run, out) in all.chunks_mut(RUN).enumerate() {
                for (within, output) in bundle.outputs.clone().enumerate() {
                    (0..each.len()).for_each(|fit| {
                        write((fit, output), run * RUN, &mut lanes[within * self.width + fit])
                    });
                }
                interleave(lanes.each_ref().map(|lane| &lane[..out.len()]), out);
            }
        }
        all
    }

    /// From now on, the places that are not `wanted` get 0.
    pub fn narrow(&mut self, wanted: &[bool]) {
        self.bundles.iter_mut().for_each(|bundle| bundle.narrow(wanted));
        self.wanted = wanted.iter().map(|&is_wanted| f32::from(u8::from(is_wanted))).collect();
    }

    /// The products of some of the fits, whose vectors come one after the other.
    pub fn multiply(&self, fits: &[usize], vectors: &[f32]) -> Vec<f32> {
        let (length, outputs) = (vectors.len() / fits.len(), self.spans.len());
        let first_intercept = self.spans[outputs - 1].end;
        // What centring and the intercept add to every row, for each fit and output.
        let mut constants = vec![0.0; fits.len() * outputs];
        let offsets = || fits.iter().map(|&fit| &self.columns.offsets[self.folds[fit]]);
        let each = constants.chunks_mut(outputs).zip(vectors.chunks(length)).zip(offsets());
        for ((constants, vector), offsets) in each {
            for (output, constant) in constants.iter_mut().enumerate() {
                let (mut mean, span) = ([0.0], &self.spans[output]);
                add_dots(&[&offsets[span.clone()]], &[&vector[span.clone()]], &mut [&mut mean]);
                *constant = vector.get(first_intercept + output).unwrap_or(&0.0) - mean[0];
            }
        }
        let mut products = vec![0.0; vectors.len()];
        let call = Call { fits, vectors, length, constants: &constants };
        let totals = match &self.columns.copy {
            SingleCopy::Dense(copy) => self.on_dense(copy, call, &mut products),
            SingleCopy::Sparse(copy) => self.on_sparse(copy, call, &mut products),
        };
        let each = products.chunks_mut(length).zip(totals.chunks(outputs)).zip(offsets());
        for ((product, totals), offsets) in each {
            vectorised!({
                for (span, total) in self.spans.iter().zip(totals) {
                    let own = product[span.clone()].iter_mut().zip(&offsets[span.clone()]);
                    own.for_each(|(entry, offset)| *entry -= offset * total);
                }
                product[first_intercept..]
                    .iter_mut()
                    .zip(totals)
                    .for_each(|(entry, total)| *entry = *total);
                product.iter_mut().zip(&self.wanted).for_each(|(entry, wanted)| *entry *= wanted);
            });
        }
        products
    }
}

/// The arguments of one product.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    pub(super) fits: &'a [usize],
    pub(super) vectors: &'a [f32],
    pub(super) length: usize,
    pub(super) constants: &'a [f32],
}

impl Call<'_> {
    /// `H` times the fitted values of each fit, which `gather` appends for its index in the call. Such an `H` ignores constants.
    pub(super) fn multiplied(
        self,
        whole: &WholeHessians,
        gather: impl Fn(usize, &mut Vec<f64>) + Sync,
    ) -> Vec<Vec<f32>> {
        let of_fit = |(index, &fit): (usize, &usize)| {
            let mut values = Vec::new();
            gather(index, &mut values);
            whole(fit, &mut values);
            narrowed(&values)
        };
        self.fits.par_iter().enumerate().map(of_fit).collect()
    }
}

/// A weight in f32. One that is too small to matter is 0, as subnormal numbers are slow.
#[inline(always)]
fn flushed(weight: f64) -> f32 {
    if weight > 1e-24 { weight as f32 } else { 0.0 }
}

/// The sums of the values whose indices leave the same remainder by [`LANES`].
#[inline(always)]
pub(super) fn lane_sums(values: &[f32]) -> [f32; LANES] {
    let (mut sums, (whole, rest)) = ([0.0; 8 * LANES], values.as_chunks::<{ 8 * LANES }>());
    for part in whole {
        for lane in 0..8 * LANES {
            sums[lane] += part[lane];
        }
    }
    sums.iter_mut().zip(rest).for_each(|(sum, value)| *sum += value);
    let parts = sums.as_chunks::<LANES>().0.iter();
    parts.fold([0.0; LANES], |sums, part| std::array::from_fn(|lane| sums[lane] + part[lane]))
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2, Axis};
    use sprs::CsMat;

    use super::*;
    use crate::matrix::Matrix;

    const ROWS: usize = 9000;
    const FITS: usize = 3;

    /// `H` of one fit, times a line of rows for each output.
    type ByDefinition<'a> = &'a dyn Fn(usize, Array2<f64>) -> Array2<f64>;

    /// Each output has other columns, the second fit has ended, and the third is of another fold.
    fn assert_products<'h>(
        outputs: usize,
        hessians: impl Fn() -> RowHessians<'h>,
        h: ByDefinition,
    ) {
        let mut rng = fastrand::Rng::with_seed(3);
        let x = Array2::from_shape_simple_fn((ROWS, 12), || (rng.f64() - 0.6).max(0.0));
        let (all, sparse) = (Vec::from_iter(0..12), CsMat::csc_from_dense(x.view(), 0.0));
        let (by_rows, by_entries) = (Matrix::from(&x), Matrix::from(sparse.view()));
        let (by_rows, by_entries) = (by_rows.store(None).unwrap(), by_entries.store(None).unwrap());
        let mut dense = Columns::new(&*by_rows, false, true);
        dense.cover(&*by_rows, &[0.0; 12], &all);
        // Long columns keep their order.
        let bands = SparseBands::of(by_entries.as_sparse().unwrap(), &all, true);
        assert!(bands.bands.len() > 1);

        for copy in [SingleCopy::Dense(&dense), SingleCopy::Sparse(&bands)] {
            let columns = Vec::from_iter((0..outputs).map(|output| all[output..][..8].to_vec()));
            let offsets = vec![vec![0.125; 8 * outputs], vec![0.25; 8 * outputs]];
            let copy = CentredColumns { copy, columns, offsets };
            let (length, folds) = (9 * outputs, [0, 0, 1]);
            let mut products = GramProducts::new(&copy, folds.to_vec(), hessians());
            let wanted = Vec::from_iter((0..length).map(|place| place % 5 != 1));
            products.narrow(&wanted);
            let vectors = Vec::from_iter((0..2 * length).map(|_| rng.f32() - 0.5));
            let found = products.multiply(&[0, 2], &vectors);

            let calls = vectors.chunks(length).zip(found.chunks(length));
            for (fit, (vector, found)) in [0, 2].into_iter().zip(calls) {
                let offset = f64::from(copy.offsets[folds[fit]][0]);
                let part = |output: usize| x.select(Axis(1), &copy.columns[output]) - offset;
                let mut z = Array2::zeros((outputs, ROWS));
                for (output, mut line) in z.rows_mut().into_iter().enumerate() {
                    let own =
                        Array1::from_iter(vector[8 * output..][..8].iter().map(|&v| f64::from(v)));
                    line.assign(
                        &(part(output).dot(&own) + f64::from(vector[8 * outputs + output])),
                    );
                }
                let z = h(fit, z);
                let of_columns = (0..outputs).flat_map(|output| z.row(output).dot(&part(output)));
                for (place, expected) in of_columns.chain(z.sum_axis(Axis(1))).enumerate() {
                    let expected = if wanted[place] { expected } else { 0.0 };
                    approx::assert_abs_diff_eq!(f64::from(found[place]), expected, epsilon = 1e-5);
                }
            }
        }
    }

    #[test]
    fn products_on_dense_and_sparse_columns_match_their_definition_for_every_hessian() {
        let mut rng = fastrand::Rng::with_seed(4);
        let weights = Array1::from_shape_simple_fn(ROWS, || rng.f64() / ROWS as f64);
        let shares = [(); FITS].map(|()| {
            let odds = Array2::from_shape_simple_fn((3, ROWS), || rng.f64());
            &odds / &odds.sum_axis(Axis(0))
        });
        let each =
            |factor| Vec::from_iter(shares.iter().map(|own| (own.as_slice().unwrap(), factor)));
        let (of_rows, small) = (weights.as_slice().unwrap(), 1.0 / ROWS as f64);

        assert_products(2, || RowHessians::Shared(of_rows), &|_, z| z * &weights);
        assert_products(3, || RowHessians::Own(each(small)), &|fit, z| z * &shares[fit] * small);
        assert_products(3, || RowHessians::Classes(of_rows, each(2.0)), &|fit, z| {
            (&z - &(&z * &shares[fit]).sum_axis(Axis(0))) * &shares[fit] * &weights * 2.0
        });

        // It couples the first row with the last, and ignores a constant as a Cox model does.
        let mirrored = |fit: usize, z: &mut [f64]| {
            let differences = Vec::from_iter(z.iter().zip(z.iter().rev()).map(|(a, b)| a - b));
            z.iter_mut().zip(differences).for_each(|(z, own)| *z = (1 + fit) as f64 * small * own);
        };
        assert_products(1, || RowHessians::Whole(Box::new(mirrored)), &|fit, mut z| {
            mirrored(fit, z.as_slice_mut().unwrap());
            z
        });
    }
}
