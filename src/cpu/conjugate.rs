//! Preconditioned conjugate gradients for `A·x = right`, where `M` is the preconditioner.

use crate::simd::{add_scaled, dot};

pub(super) struct Equations<'a> {
    pub right: &'a [f64],
    /// The inverse of the diagonal of `A`, by which a residual is measured.
    pub inverse: &'a [f64],
    /// The factor by which the residual has to fall, and the most steps to take.
    pub accuracy: f64,
    pub most: usize,
}

impl Equations<'_> {
    /// Returns `x` and the number of steps.
    ///
    /// `precondition` gives `M⁻¹·r`. `multiply` gets a direction `p` and `M·p`, and gives `A·p` with
    /// a by-product. `follow` then gets the length of the step along `p`, and that by-product.
    pub fn solve<T>(
        &self,
        precondition: impl Fn(&[f64]) -> Vec<f64>,
        multiply: impl Fn(&[f64], &[f64]) -> (Vec<f64>, T),
        mut follow: impl FnMut(f64, T),
    ) -> (Vec<f64>, usize) {
        let size = |residual: &[f64]| -> f64 {
            residual.iter().zip(self.inverse).map(|(r, inverse)| r * r * inverse).sum()
        };
        let [mut x, mut direction, mut factored] = [(); 3].map(|()| vec![0.0; self.right.len()]);
        let mut residual = self.right.to_vec();
        let goal = self.accuracy * self.accuracy * size(&residual);
        let (mut steps, mut last) = (0, f64::INFINITY);
        while steps < self.most && size(&residual) > goal {
            let guess = precondition(&residual);
            let energy = dot(&guess, &residual);
            let kept = energy / last;
            for (old, new) in [(&mut direction, &guess), (&mut factored, &residual)] {
                old.iter_mut().zip(new).for_each(|(old, new)| *old = new + kept * *old);
            }
            let (product, by_product) = multiply(&direction, &factored);
            let length = energy / dot(&direction, &product);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(&mut x, length, &direction);
            add_scaled(&mut residual, -length, &product);
            follow(length, by_product);
            (steps, last) = (steps + 1, energy);
        }
        (x, steps)
    }
}
