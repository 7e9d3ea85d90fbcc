//! `2·(ln(1 + e^z) − y·z)`, less its least value.

use super::likelihood::{Accuracy, Derivatives, Likelihood, Row, sum_over_rows};
use crate::design::Coupling;
use crate::simd::{exp, ln_one_plus};

pub(super) struct Binomial<'a> {
    proportions: &'a [f64],
    entropies: Vec<f64>,
    weights: Vec<f64>,
}

impl<'a> Binomial<'a> {
    pub fn new(proportions: &'a [f64], weights: Vec<f64>) -> Self {
        Self { proportions, entropies: proportions.iter().map(|&y| entropy(y)).collect(), weights }
    }
}

impl Coupling for Binomial<'_> {}

impl Likelihood for Binomial<'_> {
    fn differentiate(&self, z: &[f64]) -> Derivatives {
        sum_over_rows(
            (&self.weights, [self.proportions, &self.entropies]),
            z,
            #[inline(always)]
            |[y, entropy], z| {
                let odds = exp(-z.abs());
                let likelier = (1.0 + odds).recip();
                let rarer = odds * likelier;
                // The shares of the row that are in the likelier class, and in the rarer one.
                let (right, wrong) = if z > 0.0 { (y, 1.0 - y) } else { (1.0 - y, y) };
                let cross_entropy = ln_one_plus(odds) + wrong * z.abs();
                let outwards = wrong * likelier - right * rarer;
                Row {
                    loss: 2.0 * (cross_entropy - entropy),
                    size: 2.0 * (cross_entropy + entropy),
                    gradient: if z > 0.0 { 2.0 * outwards } else { -2.0 * outwards },
                    curvature: 2.0 * likelier * rarer,
                }
            },
        )
    }

    fn accuracy(&self) -> Accuracy {
        Accuracy { roundings: 24, cancellation: 4.0, shift: 0.0 }
    }
}

fn entropy(y: f64) -> f64 {
    if y * (1.0 - y) == 0.0 { 0.0 } else { -y * y.ln() - (1.0 - y) * (-y).ln_1p() }
}
