//! The product on dense columns, where each fit and output has a line of rows.

use std::ops::Range;

use rayon::prelude::*;

use super::bundle::Bundle;
use super::products::{Call, GramProducts, TASK_PLACES, lane_sums};
use crate::matrix::band::{Amounts, Band, total};
use crate::matrix::columns::Columns;
use crate::simd::vectorised;

impl GramProducts<'_> {
    /// Writes the products with the columns as they are in the copy. Returns the sum over the rows, for each fit and output.
    pub(super) fn on_dense(&self, copy: &Columns, call: Call, products: &mut [f32]) -> Vec<f32> {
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
        let widest = self.bundles.iter().map(|bundle| bundle.columns.len()).fold(0, usize::max);
        let bands = || copy.bands(widest, fits * outputs);
        let whole = self.whole.as_ref().map(|whole| {
            let parts: Vec<_> = bands().map(|band| (band.product(&amounts[0]), band)).collect();
            call.multiplied(whole, |index, z| {
                for (fitted, band) in &parts {
                    let line = &fitted[index * band.stride()..][..band.rows.len()];
                    z.extend(line.iter().map(|&value| f64::from(value)));
                }
            })
        });
        let weighed = |band: &Band| {
            if let Some(whole) = &whole {
                let mut fitted = vec![0.0; fits * band.stride()];
                for (line, own) in fitted.chunks_mut(band.stride()).zip(whole) {
                    line[..band.rows.len()].copy_from_slice(&own[band.rows.clone()]);
                }
                let totals = fitted.chunks(band.stride()).map(lane_sum).collect();
                return (vec![fitted], totals);
            }
            let mut fitted = Vec::from_iter(amounts.iter().map(|amounts| band.product(amounts)));
            let mut lines =
                Vec::from_iter(fitted.iter_mut().flat_map(|own| own.chunks_mut(band.stride())));
            let totals =
                vectorised!(self.weigh_lines(call, (copy.rows, band.rows.clone()), &mut lines));
            (fitted, totals)
        };
        let of_band = |band: Band| {
            let (fitted, totals) = weighed(&band);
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
        let sums = total(bands().map(of_band).collect());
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
}

#[inline(always)]
fn lane_sum(values: &[f32]) -> f32 {
    lane_sums(values).iter().sum()
}
