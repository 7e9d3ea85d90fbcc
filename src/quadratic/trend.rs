//! The guess of where a path goes: the polynomial in `λ` through its last fits.
//!
//! A lasso's coefficients and gradients are straight in `λ` between the values at which a coefficient joins or
//! leaves it. Other paths curve, and a parabola follows them better.

use crate::simd::add_scaled;

/// The last three fits of a path, each with its `λ`. The one with the least `λ` comes last.
#[derive(Clone, Copy)]
pub(crate) struct Trend<T>([Option<(f64, T)>; 3]);

/// Fits with weights that sum to 1. The last one is the nearest to their weighted sum.
pub(crate) struct Blend<T>(pub Vec<(f64, T)>);

impl<T> Default for Trend<T> {
    fn default() -> Self {
        Self([None, None, None])
    }
}

impl<T> Trend<T> {
    /// Weights multiply the errors of their fits, so their sizes may add up to no more than this.
    const FARTHEST: f64 = 130.0;

    /// Keeps a fit if its `λ` is the least so far, or replaces the kept fit that has the same.
    pub fn record(&mut self, lambda: f64, fit: T) {
        if self.0[2].as_ref().is_none_or(|last| lambda < last.0) {
            self.0.rotate_left(1);
            self.0[2] = Some((lambda, fit));
        } else if let Some(kept) = self.0.iter_mut().flatten().find(|kept| kept.0 == lambda) {
            kept.1 = fit;
        }
    }

    pub fn fits(&self) -> Option<[&(f64, T); 3]> {
        let [first, second, third] = &self.0;
        Some([first.as_ref()?, second.as_ref()?, third.as_ref()?])
    }

    pub fn contains(&self, lambda: f64) -> bool {
        self.0.iter().flatten().any(|kept| kept.0 == lambda)
    }

    pub fn map<'a, U>(&'a self, convert: impl Fn(&'a T) -> U) -> Trend<U> {
        Trend(self.0.each_ref().map(|kept| kept.as_ref().map(|kept| (kept.0, convert(&kept.1)))))
    }

    /// The polynomial of at most this degree, at a `λ` beyond the last fit. There is none if even a line is too far out.
    pub fn at(&self, lambda: f64, degree: usize) -> Option<Blend<&T>> {
        let through = |first: usize| {
            let fits: Vec<_> = self.0[first..].iter().map(Option::as_ref).collect::<Option<_>>()?;
            let weight = |own: f64| -> f64 {
                let others = fits.iter().filter(|other| other.0 != own);
                others.map(|other| (lambda - other.0) / (own - other.0)).product()
            };
            let blend = Vec::from_iter(fits.iter().map(|fit| (weight(fit.0), &fit.1)));
            let size: f64 = blend.iter().map(|part| part.0.abs()).sum();
            (lambda < fits[fits.len() - 1].0 && size <= Self::FARTHEST).then_some(Blend(blend))
        };
        (2 - degree..2).find_map(through)
    }
}

impl<T> Blend<T> {
    pub fn nearest(&self) -> &T {
        &self.0[self.0.len() - 1].1
    }

    /// The weighted sum of a vector that each fit has. An entry in which they all agree is kept exactly.
    pub fn of<'a, V: AsRef<[f64]>>(&'a self, vector: impl Fn(&'a T) -> V) -> Vec<f64> {
        let nearest = vector(self.nearest());
        let mut sum = nearest.as_ref().to_vec();
        let mut difference = Vec::with_capacity(sum.len());
        for (weight, fit) in &self.0[..self.0.len() - 1] {
            difference.clear();
            difference.extend_from_slice(vector(fit).as_ref());
            add_scaled(&mut difference, -1.0, nearest.as_ref());
            add_scaled(&mut sum, *weight, &difference);
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_polynomial_runs_through_the_latest_fits_at_the_least_lambdas() {
        let mut trend = Trend::default();
        trend.record(8.0, [0.0]);
        assert!(trend.at(1.0, 2).is_none());
        // The last values at each λ are its square.
        for (lambda, value) in [(6.0, 9.0), (5.0, 25.0), (8.0, 64.0), (7.0, 0.0), (6.0, 36.0)] {
            trend.record(lambda, [value]);
        }
        let value = |lambda, degree| Some(trend.at(lambda, degree)?.of(|own| *own)[0]);
        assert_eq!(value(2.0, 1), Some(-8.0));
        approx::assert_abs_diff_eq!(value(2.0, 2).unwrap(), 4.0, epsilon = 1e-12);
        assert_eq!((value(5.0, 2), value(-100.0, 2)), (None, None));
    }
}
