//! Double-double arithmetic: a number is the unevaluated sum of two f64, which gives 32 digits.
//!
//! Single numbers are `qd`'s. Its operators are not inlined, so the loops over vectors are here.

pub(crate) use qd::Quad;

use crate::simd::{add_scaled, vectorised};

/// The most that one operation in f64 errs by, as a share of its result.
pub(crate) const UNIT: f64 = f64::EPSILON / 2.0;

/// The same for double-double, as a share of the terms that it adds.
pub(crate) const QUAD_UNIT: f64 = 16.0 * UNIT * UNIT;

/// The roundings of a term besides its additions: centring, weighting and multiplying it.
const ROUNDINGS_PER_TERM: usize = 8;

/// Independent partial sums of a dot product.
const LANES: usize = 16;

/// The most that a sum errs by if each term passes through a given number of additions, as a share of the sum
/// of the terms' sizes. `unit` is [`UNIT`] or [`QUAD_UNIT`].
pub(crate) fn sum_error(additions: usize, unit: f64) -> f64 {
    (additions + ROUNDINGS_PER_TERM) as f64 * unit
}

/// `a + b` with no error (Knuth's two-sum).
#[inline(always)]
pub(crate) fn exact_sum(a: f64, b: f64) -> Quad {
    let sum = a + b;
    let part_of_b = sum - a;
    Quad(sum, (a - (sum - part_of_b)) + (b - part_of_b))
}

/// `a·b` with no error, unless it underflows.
#[inline(always)]
pub(crate) fn exact_product(a: f64, b: f64) -> Quad {
    let product = a * b;
    Quad(product, a.mul_add(b, -product))
}

/// `a·b + c`.
#[inline(always)]
pub(crate) fn multiply_add(a: Quad, b: Quad, c: Quad) -> Quad {
    let Quad(product, error) = exact_product(a.0, b.0);
    let error = a.1.mul_add(b.0, a.0.mul_add(b.1, error));
    let Quad(high, low) = exact_sum(product, c.0);
    let low = low + (error + c.1);
    let sum = high + low;
    Quad(sum, low - (sum - high))
}

/// `Σ a·b` over pairs.
pub(crate) fn sum_of_products(pairs: impl Iterator<Item = (Quad, Quad)>) -> Quad {
    vectorised!({
        let mut sum = Quad::ZERO;
        for (a, b) in pairs {
            sum = multiply_add(a, b, sum);
        }
        sum
    })
}

/// A vector in double-double, or in plain f64 if it has no low parts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Quads {
    pub high: Vec<f64>,
    pub low: Vec<f64>,
}

impl Quads {
    pub fn plain(high: Vec<f64>) -> Self {
        Self { high, low: Vec::new() }
    }

    pub fn zeros(len: usize, is_precise: bool) -> Self {
        Self { high: vec![0.0; len], low: vec![0.0; if is_precise { len } else { 0 }] }
    }

    pub fn len(&self) -> usize {
        self.high.len()
    }

    pub fn is_precise(&self) -> bool {
        !self.low.is_empty()
    }

    pub fn swap(&mut self, a: usize, b: usize) {
        self.high.swap(a, b);
        if self.is_precise() {
            self.low.swap(a, b);
        }
    }

    /// Some of the entries, in the same precision.
    pub fn select(&self, indices: impl Iterator<Item = usize> + Clone) -> Self {
        let low = indices.clone().filter_map(|index| self.low.get(index).copied()).collect();
        Self { high: indices.map(|index| self.high[index]).collect(), low }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Quad {
        Quad(self.high[index], self.low.get(index).copied().unwrap_or(0.0))
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, value: Quad) {
        self.high[index] = value.0;
        if let Some(low) = self.low.get_mut(index) {
            *low = value.1;
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Quad> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Adds `factor·other[span]` to the entries from `start` on. `other` has low parts if this has.
    pub fn add_scaled(
        &mut self,
        start: usize,
        factor: Quad,
        other: &Self,
        span: std::ops::Range<usize>,
    ) {
        if self.low.is_empty() {
            return add_scaled(&mut self.high[start..], factor.0, &other.high[span]);
        }
        let sums = self.high[start..].iter_mut().zip(&mut self.low[start..]);
        let terms = other.high[span.clone()].iter().zip(&other.low[span]);
        vectorised!({
            for ((high, low), (&term_high, &term_low)) in sums.zip(terms) {
                Quad(*high, *low) =
                    multiply_add(factor, Quad(term_high, term_low), Quad(*high, *low));
            }
        });
    }

    pub fn add(&mut self, other: &Self) {
        self.add_scaled(0, Quad::ONE, other, 0..other.len());
    }

    /// Multiplies each entry by the factor for its index.
    pub fn multiply(&mut self, factor: impl Fn(usize) -> Quad) {
        vectorised!({
            if self.low.is_empty() {
                self.high.iter_mut().enumerate().for_each(|(i, high)| *high *= factor(i).0);
            }
            for (i, (high, low)) in self.high.iter_mut().zip(&mut self.low).enumerate() {
                Quad(*high, *low) = multiply_add(factor(i), Quad(*high, *low), Quad::ZERO);
            }
        });
    }

    /// The dot product with the entries of `other` from `start` on. Both have low parts.
    pub fn dot(&self, other: &Self, start: usize) -> Quad {
        let span = start..start + self.len();
        let [a_high, a_low, b_high, b_low] =
            [&self.high[..], &self.low, &other.high[span.clone()], &other.low[span]]
                .map(<[f64]>::as_chunks::<LANES>);
        vectorised!({
            let (mut high, mut low) = ([0.0; LANES], [0.0; LANES]);
            let left = a_high.0.iter().zip(a_low.0);
            let right = b_high.0.iter().zip(b_low.0);
            for ((a_high, a_low), (b_high, b_low)) in left.zip(right) {
                for lane in 0..LANES {
                    let a = Quad(a_high[lane], a_low[lane]);
                    let b = Quad(b_high[lane], b_low[lane]);
                    Quad(high[lane], low[lane]) = multiply_add(a, b, Quad(high[lane], low[lane]));
                }
            }
            let mut total = Quad::ZERO;
            let used = if a_high.0.is_empty() { 0 } else { LANES };
            for lane in 0..used {
                total = multiply_add(Quad::ONE, Quad(high[lane], low[lane]), total);
            }
            for i in 0..a_high.1.len() {
                let a = Quad(a_high.1[i], a_low.1[i]);
                total = multiply_add(a, Quad(b_high.1[i], b_low.1[i]), total);
            }
            total
        })
    }

    /// The most additions that a term passes through in a [`Self::dot`] of this length.
    pub fn dot_depth(len: usize) -> usize {
        len.min(len / LANES + 2 * LANES)
    }
}

impl FromIterator<Quad> for Quads {
    fn from_iter<I: IntoIterator<Item = Quad>>(values: I) -> Self {
        let (high, low) = values.into_iter().map(|Quad(high, low)| (high, low)).unzip();
        Self { high, low }
    }
}

/// The arithmetic of an evaluation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precision {
    Double,
    DoubleDouble,
}

impl Precision {
    /// The [`sum_error`] in this arithmetic.
    pub fn error(self, additions: usize) -> f64 {
        sum_error(additions, if self == Self::Double { UNIT } else { QUAD_UNIT })
    }

    /// The time of a product, in products of f64.
    pub fn cost(self) -> usize {
        if self == Self::Double { 1 } else { 16 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dot_product_keeps_what_f64_cancels() {
        // Each (m + 1)·(m − 1) − m·m is −1, and m² takes 81 bits.
        for pairs in [1, 7, 8, 500] {
            let m = |pair: i32| 2_f64.powi(40) + f64::from(pair);
            let left: Quads = (0..pairs).flat_map(|i| [m(i) + 1.0, m(i)]).map(Quad::from).collect();
            let right = (0..pairs).flat_map(|i| [m(i) - 1.0, -m(i)]).map(Quad::from).collect();
            assert_eq!(left.dot(&right, 0), Quad::from(-f64::from(pairs)));
        }
    }
}
