//! Products with `G` on a working set in f64, from a Gram matrix or from the user's own columns.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::products::Products;
use crate::matrix::{Centring, Selection, Storage, add_combination, narrowed, widened};
use crate::quadratic::costs::TASK_WORK;
use crate::quadratic::method::Method;
use crate::simd::add_scaled;

/// The most parts that one sum of columns is split among. It does not depend on the number of
/// threads, so the sum does not either.
const MOST_PARTS: usize = 4;

/// A *product* is a vector that stands for `G·d`: that itself, or with no Gram matrix the fitted values `W·A·d`.
/// `add` changes `d`, and `dot` reads an entry of `G·d`.
pub(crate) enum Hessian<'a> {
    /// Joint targets repeat the matrix, one after the other.
    Gram {
        gram: &'a Mat<f64>,
        repeats: usize,
    },
    InPlace(InPlace<'a>),
}

/// Outputs that are not coupled. A product has the fitted values of each, and then the change of its intercept.
pub(crate) struct InPlace<'a> {
    x: &'a dyn Storage,
    /// The weights of each output, and the factor of its part of `G`.
    outputs: Vec<(Centring<'a>, f64)>,
    /// The output of each place, and its feature unless it is an intercept.
    places: Vec<(usize, Option<usize>)>,
}

impl<'a> InPlace<'a> {
    pub fn new(
        x: &'a dyn Storage,
        outputs: Vec<(Centring<'a>, f64)>,
        coefficients: &[usize],
    ) -> Self {
        let locate = |&k: &usize| match k.checked_sub(outputs.len() * x.columns()) {
            Some(output) => (output, None),
            None => (k / x.columns(), Some(k % x.columns())),
        };
        Self { x, places: coefficients.iter().map(locate).collect(), outputs }
    }

    fn stride(&self) -> usize {
        self.x.fitted_len() + 1
    }

    /// Adds some amounts of one output's places to its part of a product.
    fn add(&self, output: usize, amounts: &[(usize, f64)], product: &mut [f64]) {
        let (intercept, fitted) = product.split_last_mut().expect("it ends with the intercept");
        let mut columns = amounts.iter().filter_map(|&(place, amount)| {
            *intercept += if self.places[place].1.is_none() { amount } else { 0.0 };
            Some((self.places[place].1?, amount))
        });
        self.x.add_columns(self.outputs[output].0, &mut columns, fitted);
    }
}

impl<'a> Hessian<'a> {
    pub fn gram(&self) -> Option<&'a Mat<f64>> {
        if let Self::Gram { gram, .. } = self { Some(gram) } else { None }
    }

    /// `G·0`.
    pub fn zero_product(&self) -> Vec<f64> {
        match self {
            Self::Gram { gram, repeats } => vec![0.0; repeats * gram.nrows()],
            Self::InPlace(columns) => vec![0.0; columns.outputs.len() * columns.stride()],
        }
    }

    /// `G·d`, for a `d` with a value at each place.
    pub fn product_of(&self, amounts: &[f64]) -> Vec<f64> {
        let mut product = self.zero_product();
        match *self {
            Self::Gram { gram, repeats } if repeats > 1 && !amounts.is_empty() => {
                let side = gram.nrows();
                let vectors = MatRef::from_column_major_slice(amounts, side, repeats);
                let height = side.div_ceil(MOST_PARTS).max(16 * TASK_WORK / amounts.len());
                let height = height.next_multiple_of(8);
                let out = MatMut::from_column_major_slice_mut(&mut product, side, repeats);
                out.par_row_chunks_mut(height).zip(gram.par_row_chunks(height)).for_each(
                    |(out, part)| {
                        matmul(out, Accum::Replace, part, vectors, 1.0, Par::Seq);
                    },
                );
            }
            _ => self.add_all(amounts.iter().copied().enumerate(), &mut product),
        }
        product
    }

    /// `G·step`, if `lipschitz` allows the step: if the loss curves no more along it than that says in this metric.
    /// Otherwise `lipschitz` is raised.
    pub fn try_step(&self, step: &[f64], metric: &[f64], lipschitz: &mut f64) -> Option<Vec<f64>> {
        let product = self.product_of(step);
        let moving = (0..step.len()).filter(|&place| step[place] != 0.0);
        let curvature: f64 = moving.clone().map(|k| step[k] * self.dot(k, &product)).sum();
        let length: f64 = moving.map(|k| metric[k] * step[k] * step[k]).sum();
        let is_too_long = length > 0.0 && curvature > Method::SLACK * *lipschitz * length;
        if is_too_long {
            *lipschitz = Method::RAISE * curvature / length;
        }
        (!is_too_long).then_some(product)
    }

    /// The values that an `add` and a `dot` read.
    pub fn column_cost(&self) -> usize {
        match self {
            Self::Gram { gram, .. } => gram.nrows(),
            Self::InPlace(InPlace { x, .. }) => 2 * x.entries().div_ceil(x.columns()),
        }
    }

    /// A Gram matrix must not be repeated.
    #[inline]
    pub fn add(&self, place: usize, amount: f64, product: &mut [f64]) {
        match self {
            Self::Gram { gram, .. } => add_scaled(product, amount, gram.col_as_slice(place)),
            Self::InPlace(columns) => {
                let (output, stride) = (columns.places[place].0, columns.stride());
                columns.add(output, &[(place, amount)], &mut product[output * stride..][..stride]);
            }
        }
    }

    /// [`Self::add`] at each of many places.
    pub fn add_all(&self, amounts: impl Iterator<Item = (usize, f64)>, product: &mut [f64]) {
        let amounts: Vec<_> = amounts.filter(|&(_, amount)| amount != 0.0).collect();
        let columns = match self {
            Self::InPlace(columns) => columns,
            Self::Gram { gram, .. } => {
                let tasks = (amounts.len() * gram.nrows() / (4 * TASK_WORK)).clamp(1, MOST_PARTS);
                let height = product.len().div_ceil(tasks).max(1);
                return product.par_chunks_mut(height).enumerate().for_each(|(task, product)| {
                    let part =
                        |&(place, amount)| (amount, &gram.col_as_slice(place)[task * height..]);
                    add_combination(product, amounts.iter().map(part));
                });
            }
        };
        let mut by_output = vec![Vec::new(); columns.outputs.len()];
        amounts.into_iter().for_each(|entry| by_output[columns.places[entry.0].0].push(entry));
        let outputs = product.par_chunks_mut(columns.stride()).zip(by_output).enumerate();
        outputs.for_each(|(output, (product, amounts))| {
            // Each further part has a product of its own to clear and to add.
            let tasks = amounts.len() * self.column_cost() / TASK_WORK.max(8 * product.len());
            let parts = 1 << tasks.clamp(1, MOST_PARTS).ilog2();
            let mut others = vec![vec![0.0; product.len()]; parts - 1];
            let targets = Vec::from_iter(
                [&mut *product].into_iter().chain(others.iter_mut().map(Vec::as_mut_slice)),
            );
            let pairs = amounts.par_chunks(amounts.len().div_ceil(parts).max(1)).zip(targets);
            pairs.for_each(|(amounts, own)| columns.add(output, amounts, own));
            others.iter().for_each(|part| add_scaled(product, 1.0, part));
        });
    }

    /// [`Self::dot`] at many places.
    pub fn dots(&self, places: Selection, product: &[f64]) -> Vec<f64> {
        if self.gram().is_some() {
            return places.iter().map(|place| product[place]).collect();
        }
        let indices = (0..places.len())
            .into_par_iter()
            .with_min_len(TASK_WORK / (self.column_cost() + 1) + 1);
        indices.map(|index| self.dot(places.get(index), product)).collect()
    }

    #[inline]
    pub fn dot(&self, place: usize, product: &[f64]) -> f64 {
        let Self::InPlace(columns) = self else { return product[place] };
        let ((output, feature), stride) = (columns.places[place], columns.stride());
        let ((centring, factor), own) =
            (columns.outputs[output], &product[output * stride..][..stride]);
        factor
            * feature
                .map_or(own[stride - 1], |k| columns.x.dot_column(centring, k, &own[..stride - 1]))
    }
}

impl Products for &Hessian<'_> {
    fn multiply(&self, jobs: &[usize], vectors: &[f32]) -> Vec<f32> {
        let of_vector = |vector: &[f32]| {
            narrowed(&self.dots(Selection::all(vector.len()), &self.product_of(&widened(vector))))
        };
        vectors.par_chunks(vectors.len() / jobs.len()).flat_map_iter(of_vector).collect()
    }
}
