//! The product on sparse columns, where each row has a lane for each fit and output of a bundle.

use std::ops::Range;

use rayon::prelude::*;

use super::bundle::Bundle;
use super::products::{Call, GramProducts, lane_sums};
use crate::matrix::aligned::AlignedRows;
use crate::matrix::band::total;
use crate::matrix::sparse_bands::{LANES, SparseBand, SparseBands};
use crate::simd::vectorised;

impl GramProducts<'_> {
    /// Writes the products with the columns before centring. Returns the sum over the rows, for each fit and output.
    pub(super) fn on_sparse(
        &self,
        copy: &SparseBands,
        call: Call,
        products: &mut [f32],
    ) -> Vec<f32> {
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
        let product =
            |band: &SparseBand| {
                let pairs = self.bundles.iter().zip(&amounts);
                Vec::from_iter(pairs.map(|(own, (amounts, constants))| {
                    band.product(&own.columns, amounts, *constants)
                }))
            };
        let whole = self.whole.as_ref().map(|whole| {
            let parts: Vec<_> = copy.bands.par_iter().map(product).collect();
            call.multiplied(whole, |index, z| {
                for part in &parts {
                    z.extend(part[0].iter().map(|row| f64::from(row[call.fits[index]])));
                }
            })
        });
        let weighed = |band: &SparseBand| {
            if let Some(whole) = &whole {
                let mut fitted = AlignedRows::zeros(band.rows.len());
                for (own, &lane) in whole.iter().zip(call.fits) {
                    let rows = fitted.iter_mut().zip(&own[band.rows.clone()]);
                    rows.for_each(|(row, &value)| row[lane] = value);
                }
                let totals = vec![lane_sums(fitted.as_flattened())];
                return (vec![fitted], totals);
            }
            let mut fitted = product(band);
            let mut lines = Vec::from_iter(fitted.iter_mut().map(|own| &mut own[..]));
            let totals = vectorised!(self.weigh_lanes((copy.rows, band.rows.clone()), &mut lines));
            (fitted, totals)
        };
        let of_band = |band: &SparseBand| {
            let (fitted, totals) = weighed(band);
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
