//! `AᵀHA·v` in f32 for several vectors at once, where `A` is a working set's columns and `H` weighs the rows.
//!
//! A vector has a value at each *place*: the columns of one output after those of the other, and then any intercepts.
//! The rows are taken in bands, which stay in the cache between the product with `A` and that with `Aᵀ`.

use std::ops::Range;

use rayon::prelude::*;

use super::aligned::interleave;
use super::band::{Amounts, Band, total};
use super::columns::Columns;
use super::lines::add_dots;
use super::selection::Selection;
use super::sparse_bands::{LANES, SparseBand, SparseBands};
use crate::simd::vectorised;

/// In a bundle, a column that one output lacks.
const NO_PLACE: u32 = u32::MAX;

/// The values that are worth waking a thread to copy.
const TASK_PLACES: usize = 1 << 15;

/// The rows whose lanes stay in the nearest cache.
const RUN: usize = 256;

/// A copy of the columns.
pub(crate) enum SingleCopy<'a> {
    Dense(&'a Columns),
    Sparse(SparseBands),
}

/// A working set, whose columns are centred as the vectors are multiplied.
pub(crate) struct CentredColumns<'a> {
    pub copy: SingleCopy<'a>,
    /// For each output: where its columns are in the copy, and what has yet to be subtracted from each.
    pub columns: Vec<Vec<usize>>,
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
}

/// Outputs that share each read of a column.
struct Bundle {
    outputs: Range<usize>,
    /// The columns that any of them has, and for each of those its place in each output.
    columns: Vec<usize>,
    places: Vec<u32>,
    /// The columns that any of them still wants: their indices in the bundle, and in the copy.
    wanted: (Vec<usize>, Vec<usize>),
}

pub(crate) struct GramProducts<'a> {
    columns: &'a CentredColumns<'a>,
    bundles: Vec<Bundle>,
    /// The places of each output's columns.
    spans: Vec<Range<usize>>,
    /// 1 or 0 for each place, once any has been given up.
    wanted: Vec<f32>,
    /// The lanes that the fits of one output take on sparse columns.
    width: usize,
    /// Dense columns have them by fit, output and row. Sparse ones have them by bundle, row and lane.
    weights: Vec<f32>,
    is_shared: bool,
    /// For classes, `weights` are `factor·w·p`. Here are the inverses of `w` for each row, and of each fit's factor.
    per_weight: Vec<f32>,
    per_factor: Vec<f32>,
}

impl<'a> GramProducts<'a> {
    /// Sparse columns take at most [`LANES`] fits.
    pub fn new(columns: &'a CentredColumns<'a>, fits: usize, hessians: RowHessians) -> Self {
        let (outputs, width) = (columns.columns.len(), fits.next_power_of_two());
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
            bundles,
            spans,
            wanted: Vec::new(),
            width,
            weights: Vec::new(),
            is_shared: matches!(hessians, RowHessians::Shared(_)),
            per_weight: Vec::new(),
            per_factor: Vec::new(),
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
        for (constants, vector) in constants.chunks_mut(outputs).zip(vectors.chunks(length)) {
            for (output, constant) in constants.iter_mut().enumerate() {
                let (mut mean, offsets) = ([0.0], &self.columns.offsets[output][..]);
                add_dots(&[offsets], &[&vector[self.spans[output].clone()]], &mut [&mut mean]);
                *constant = vector.get(first_intercept + output).unwrap_or(&0.0) - mean[0];
            }
        }
        let mut products = vec![0.0; vectors.len()];
        let call = Call { fits, vectors, length, constants: &constants };
        let totals = match &self.columns.copy {
            SingleCopy::Dense(copy) => self.on_dense(copy, call, &mut products),
            SingleCopy::Sparse(copy) => self.on_sparse(copy, call, &mut products),
        };
        for (product, totals) in products.chunks_mut(length).zip(totals.chunks(outputs)) {
            vectorised!({
                for ((span, offsets), total) in
                    self.spans.iter().zip(&self.columns.offsets).zip(totals)
                {
                    let own = product[span.clone()].iter_mut().zip(offsets);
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

    /// Writes the products with the columns as they are in the copy. Returns the sum over the rows, for each fit and output.
    fn on_dense(&self, copy: &Columns, call: Call, products: &mut [f32]) -> Vec<f32> {
        let (length, fits, outputs) = (call.length, call.fits.len(), self.spans.len());
        let amounts_of = |bundle: &Bundle| {
            let mut values = vec![0.0; bundle.places.len() * fits];
            let lines = values.par_chunks_mut(bundle.columns.len().max(1)).enumerate();
            lines.with_min_len(TASK_PLACES / (bundle.columns.len() + 1) + 1).for_each(
                |(line, out)| {
                    let vector = &call.vectors[line % fits * length..][..length];
                    for (out, &place) in out.iter_mut().zip(bundle.places_of(line / fits)) {
                        *out = vector.get(place as usize).copied().unwrap_or(0.0);
                    }
                },
            );
            Amounts::of(&bundle.columns, values, bundle.outputs.len() * fits)
        };
        let amounts = Vec::from_iter(self.bundles.iter().map(amounts_of));
        let of_band = |band: Band| {
            let mut fitted = Vec::from_iter(amounts.iter().map(|amounts| band.product(amounts)));
            let mut lines =
                Vec::from_iter(fitted.iter_mut().flat_map(|own| own.chunks_mut(band.stride())));
            let totals =
                vectorised!(self.weigh_lines(call, (copy.rows, band.rows.clone()), &mut lines));
            let adjoint = |(fitted, bundle): (&Vec<f32>, &Bundle)| {
                band.adjoint(&bundle.wanted.1, fitted, band.stride())
            };
            fitted
                .iter()
                .zip(&self.bundles)
                .map(adjoint)
                .chain([totals])
                .collect::<Vec<_>>()
                .concat()
        };
        let widest = self.bundles.iter().map(|bundle| bundle.columns.len()).fold(0, usize::max);
        let sums = total(copy.bands(widest, fits * outputs).map(of_band).collect());
        let mut rest = &sums[..];
        for bundle @ Bundle { wanted: (indices, _), .. } in &self.bundles {
            for line in 0..bundle.outputs.len() * fits {
                let (product, places) = (
                    &mut products[line % fits * length..][..length],
                    bundle.places_of(line / fits),
                );
                for (&index, &sum) in indices.iter().zip(rest) {
                    if let Some(entry) = product.get_mut(places[index] as usize) {
                        *entry = sum;
                    }
                }
                rest = &rest[indices.len()..];
            }
        }
        rest.to_vec()
    }

    /// Applies `H` to some of all the rows. The `lines` come by output, then by fit.
    #[inline(always)]
    fn weigh_lines(
        &self,
        call: Call,
        (all, rows): (usize, Range<usize>),
        lines: &mut [&mut [f32]],
    ) -> Vec<f32> {
        let (fits, outputs) = (call.fits.len(), self.spans.len());
        let (mut totals, mut means) = (vec![0.0; fits * outputs], vec![0.0; rows.len()]);
        for (index, &fit) in call.fits.iter().enumerate() {
            let first =
                |output: usize| if self.is_shared { 0 } else { (fit * outputs + output) * all };
            let weights = |output: usize| &self.weights[first(output)..][rows.clone()];
            let constant = |output: usize| call.constants[index * outputs + output];
            if let Some(per_factor) = self.per_factor.get(fit) {
                means.fill(0.0);
                for output in 0..outputs {
                    let (terms, constant) = (
                        lines[output * fits + index].iter().zip(weights(output)),
                        constant(output),
                    );
                    means
                        .iter_mut()
                        .zip(terms)
                        .for_each(|(mean, (z, w))| *mean += w * (z + constant));
                }
                let rows = means.iter_mut().zip(&self.per_weight[rows.clone()]);
                rows.for_each(|(mean, per_weight)| *mean = *mean * per_factor * per_weight);
            }
            for output in 0..outputs {
                let (line, constant) = (&mut *lines[output * fits + index], constant(output));
                for ((z, w), mean) in line.iter_mut().zip(weights(output)).zip(&means) {
                    *z = w * (*z + constant - mean);
                }
                totals[index * outputs + output] = lane_sum(line);
            }
        }
        totals
    }

    /// As [`Self::on_dense`].
    fn on_sparse(&self, copy: &SparseBands, call: Call, products: &mut [f32]) -> Vec<f32> {
        let (length, outputs) = (call.length, self.spans.len());
        // Each lane that is in use: its number, its fit among those of the call, and its output within the bundle.
        let lanes = |bundle: &Bundle| {
            let (width, fits) = (self.width, call.fits);
            (0..bundle.outputs.len()).flat_map(move |within| {
                fits.iter()
                    .enumerate()
                    .map(move |(index, fit)| (within * width + fit, index, within))
            })
        };
        let amounts_of = |bundle: &Bundle| {
            let (mut amounts, mut constants) =
                (vec![[0.0; LANES]; bundle.columns.len()], [0.0; LANES]);
            for (lane, index, within) in lanes(bundle) {
                let vector = &call.vectors[index * length..][..length];
                for (amounts, &place) in amounts.iter_mut().zip(bundle.places_of(within)) {
                    amounts[lane] = vector.get(place as usize).copied().unwrap_or(0.0);
                }
                constants[lane] = call.constants[index * outputs + bundle.outputs.start + within];
            }
            (amounts, constants)
        };
        let amounts = Vec::from_iter(self.bundles.iter().map(amounts_of));
        let of_band = |band: &SparseBand| {
            let pairs = self.bundles.iter().zip(&amounts);
            let mut fitted = Vec::from_iter(pairs.map(|(own, (amounts, constants))| {
                band.product(&own.columns, amounts, *constants)
            }));
            let mut lines = Vec::from_iter(fitted.iter_mut().map(|own| &mut own[..]));
            let totals = vectorised!(self.weigh_lanes((copy.rows, band.rows.clone()), &mut lines));
            let mut sums =
                Vec::with_capacity(self.bundles.iter().map(|own| own.wanted.1.len() + 1).sum());
            fitted
                .iter()
                .zip(&self.bundles)
                .for_each(|(fitted, own)| band.adjoint(&own.wanted.1, fitted, &mut sums));
            sums.extend(totals);
            sums.into_flattened()
        };
        let sums = total(copy.bands.par_iter().map(of_band).collect());
        let (mut rest, _) = sums.as_chunks::<LANES>();
        let of_rows = &rest[rest.len() - self.bundles.len()..];
        let mut totals = vec![0.0; call.constants.len()];
        for (bundle @ Bundle { wanted: (indices, _), .. }, of_rows) in
            self.bundles.iter().zip(of_rows)
        {
            for (lane, index, within) in lanes(bundle) {
                let (product, places) =
                    (&mut products[index * length..][..length], bundle.places_of(within));
                for (&index, sums) in indices.iter().zip(rest) {
                    if let Some(entry) = product.get_mut(places[index] as usize) {
                        *entry = sums[lane];
                    }
                }
                totals[index * outputs + bundle.outputs.start + within] = of_rows[lane];
            }
            rest = &rest[indices.len()..];
        }
        totals
    }

    /// Applies `H` to some of all the rows, with a line for each bundle. Returns the sums of each.
    #[inline(always)]
    fn weigh_lanes(
        &self,
        (all, rows): (usize, Range<usize>),
        lines: &mut [&mut [[f32; LANES]]],
    ) -> Vec<[f32; LANES]> {
        use std::array::from_fn;
        let weights =
            |bundle: usize| &self.weights.as_chunks::<LANES>().0[bundle * all..][rows.clone()];
        if !self.per_factor.is_empty() {
            let per_factor: [f32; LANES] =
                from_fn(|lane| *self.per_factor.get(lane % self.width).unwrap_or(&0.0));
            for (row, per_weight) in self.per_weight[rows.clone()].iter().enumerate() {
                let mut mean = [0.0; LANES];
                for (bundle, line) in lines.iter().enumerate() {
                    let (z, w) = (line[row], weights(bundle)[row]);
                    mean = from_fn(|lane| mean[lane] + w[lane] * z[lane]);
                }
                // The lanes of one fit's classes are `width` apart.
                if self.width <= 4 {
                    mean = from_fn(|lane| mean[lane] + mean[lane ^ 4]);
                }
                if self.width <= 2 {
                    mean = from_fn(|lane| mean[lane] + mean[lane ^ 2]);
                }
                if self.width == 1 {
                    mean = from_fn(|lane| mean[lane] + mean[lane ^ 1]);
                }
                mean = from_fn(|lane| mean[lane] * per_factor[lane] * per_weight);
                lines
                    .iter_mut()
                    .for_each(|line| line[row] = from_fn(|lane| line[row][lane] - mean[lane]));
            }
        }
        let mut totals = Vec::with_capacity(lines.len());
        for (bundle, line) in lines.iter_mut().enumerate() {
            if self.is_shared {
                line.iter_mut()
                    .zip(&self.weights[rows.clone()])
                    .for_each(|(z, w)| *z = from_fn(|lane| w * z[lane]));
            } else {
                let pairs = line.as_flattened_mut().iter_mut().zip(weights(bundle).as_flattened());
                pairs.for_each(|(z, w)| *z *= w);
            }
            totals.push(lane_sums(line.as_flattened()));
        }
        totals
    }
}

/// The arguments of one product.
#[derive(Clone, Copy)]
struct Call<'a> {
    fits: &'a [usize],
    vectors: &'a [f32],
    length: usize,
    constants: &'a [f32],
}

impl Bundle {
    fn new(outputs: Range<usize>, columns: &[Vec<usize>], spans: &[Range<usize>]) -> Self {
        let mut all = columns[outputs.clone()].concat();
        all.sort();
        all.dedup();
        let mut indices = vec![0; all.last().map_or(0, |last| last + 1)];
        all.iter().enumerate().for_each(|(index, &column)| indices[column] = index);
        let mut places = vec![NO_PLACE; all.len() * outputs.len()];
        for (output, places) in outputs.clone().zip(places.chunks_mut(all.len().max(1))) {
            let own = columns[output].iter().zip(spans[output].clone());
            own.for_each(|(&column, place)| places[indices[column]] = place as u32);
        }
        Self { outputs, wanted: ((0..all.len()).collect(), all.clone()), columns: all, places }
    }

    fn places_of(&self, within: usize) -> &[u32] {
        &self.places[within * self.columns.len()..][..self.columns.len()]
    }

    fn narrow(&mut self, wanted: &[bool]) {
        let is_wanted = |&index: &usize| {
            let mut places = self.places[index..].iter().step_by(self.columns.len());
            places.any(|&place| wanted.get(place as usize) == Some(&true))
        };
        self.wanted = self
            .wanted
            .0
            .iter()
            .copied()
            .filter(is_wanted)
            .map(|index| (index, self.columns[index]))
            .unzip();
    }
}

/// A weight in f32. One that is too small to matter is 0, as subnormal numbers are slow.
#[inline(always)]
fn flushed(weight: f64) -> f32 {
    if weight > 1e-24 { weight as f32 } else { 0.0 }
}

/// The sums of the values whose indices leave the same remainder by [`LANES`].
#[inline(always)]
fn lane_sums(values: &[f32]) -> [f32; LANES] {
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

#[inline(always)]
fn lane_sum(values: &[f32]) -> f32 {
    lane_sums(values).iter().sum()
}
