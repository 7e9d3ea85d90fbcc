//! Products with `G = AᵀWA` on a working set, from a Gram matrix or from the columns themselves.

use faer::Mat;
use rayon::prelude::*;

use crate::backend::Method;
use crate::matrix::{Centring, Selection, Storage};
use crate::simd::{add_scaled, add_scaled_columns};

/// The values that a parallel task reads at least: about 50 µs, which pays for handing it over.
pub(super) const TASK_WORK: usize = 1 << 16;

/// The most products that one sum of columns is split among. It does not depend on the number of
/// threads, so the sum does not either.
const MOST_PARTS: usize = 4;

/// `G` on some features, which are addressed by their place in `features`. A *product* is a
/// vector that stands for `G·d`: that itself, or with no Gram matrix the fitted values `W·A·d`.
/// `add` changes `d`, and `dot` reads an entry of `G·d`.
#[derive(Clone, Copy)]
pub(super) struct Hessian<'a> {
    pub features: &'a [usize],
    pub source: Source<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Gram(&'a Mat<f64>),
    /// The selection has the column of each place.
    Columns(&'a dyn Storage, Centring<'a>, Selection<'a>),
}

impl<'a> Hessian<'a> {
    pub fn gram(&self) -> Option<&'a Mat<f64>> {
        match self.source {
            Source::Gram(gram) => Some(gram),
            Source::Columns(..) => None,
        }
    }

    /// `G·0`.
    pub fn zero_product(&self) -> Vec<f64> {
        match self.source {
            Source::Gram(gram) => vec![0.0; gram.nrows()],
            Source::Columns(x, ..) => vec![0.0; x.fitted_len()],
        }
    }

    /// `G·d`, for a `d` with a value at each place.
    pub fn product_of(&self, amounts: &[f64]) -> Vec<f64> {
        let mut product = self.zero_product();
        self.add_all(amounts.iter().copied().enumerate(), &mut product);
        product
    }

    /// `G·step`, unless the loss curves more along it than `lipschitz` allows in this
    /// metric. Then `lipschitz` is raised instead.
    pub fn try_step(&self, step: &[f64], metric: &[f64], lipschitz: &mut f64) -> Option<Vec<f64>> {
        let product = self.product_of(step);
        let moving = (0..step.len()).filter(|&place| step[place] != 0.0);
        let curvature: f64 = moving.clone().map(|k| step[k] * self.dot(k, &product)).sum();
        let length: f64 = moving.map(|k| metric[k] * step[k] * step[k]).sum();
        if length > 0.0 && curvature > Method::SLACK * *lipschitz * length {
            *lipschitz = Method::RAISE * curvature / length;
            return None;
        }
        Some(product)
    }

    /// The values that an `add` and a `dot` read.
    pub fn column_cost(&self) -> usize {
        match self.source {
            Source::Gram(gram) => gram.nrows(),
            Source::Columns(x, ..) => 2 * x.entries().div_ceil(x.columns()),
        }
    }

    #[inline]
    pub fn add(&self, place: usize, amount: f64, product: &mut [f64]) {
        match self.source {
            Source::Gram(gram) => add_scaled(product, amount, gram.col_as_slice(place)),
            Source::Columns(x, centring, columns) => {
                x.add_column(centring, columns.get(place), amount, product)
            }
        }
    }

    /// Adds an amount at each of many places.
    pub fn add_all(&self, amounts: impl Iterator<Item = (usize, f64)>, product: &mut [f64]) {
        let amounts: Vec<_> = amounts.filter(|&(_, amount)| amount != 0.0).collect();
        let work = amounts.len() * self.column_cost();
        if let Source::Gram(gram) = self.source {
            let tasks = (work / (4 * TASK_WORK)).clamp(1, rayon::current_num_threads());
            let height = product.len().div_ceil(tasks).max(1);
            return product.par_chunks_mut(height).enumerate().for_each(|(task, product)| {
                let part = |&(place, amount)| (amount, &gram.col_as_slice(place)[task * height..]);
                add_scaled_columns(product, amounts.iter().map(part));
            });
        }
        let add = |amounts: &[(usize, f64)], product: &mut [f64]| {
            amounts.iter().for_each(|&(place, amount)| self.add(place, amount, product));
        };
        // Each further part has a product of its own to clear and to add.
        let parts = 1 << (work / TASK_WORK.max(8 * product.len())).clamp(1, MOST_PARTS).ilog2();
        let length = amounts.len().div_ceil(parts).max(1);
        let mut products = vec![self.zero_product(); parts - 1];
        let mut targets: Vec<&mut [f64]> = products.iter_mut().map(|own| &mut own[..]).collect();
        targets.insert(0, product);
        amounts.par_chunks(length).zip(targets).for_each(|(amounts, own)| add(amounts, own));
        products.iter().for_each(|part| add_scaled(product, 1.0, part));
    }

    /// `dot` at many places.
    pub fn dots(&self, places: Selection, product: &[f64]) -> Vec<f64> {
        let dot = |index: usize| self.dot(places.get(index), product);
        if self.gram().is_some() {
            return (0..places.len()).map(dot).collect();
        }
        let per_task = TASK_WORK / (self.column_cost() + 1) + 1;
        (0..places.len()).into_par_iter().with_min_len(per_task).map(dot).collect()
    }

    #[inline]
    pub fn dot(&self, place: usize, product: &[f64]) -> f64 {
        match self.source {
            Source::Gram(_) => product[place],
            Source::Columns(x, centring, columns) => {
                x.dot_column(centring, columns.get(place), product)
            }
        }
    }
}
