//! `2·(ln Σ_c e^(z_c) − z_y)`. Every sum leaves out the likeliest class, so that a probability near 1
//! keeps the digits of its complement.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};

use super::likelihood::{Accuracy, Derivatives, Likelihood, RUN};
use crate::design::{Coupled, Coupling};
use crate::simd::{exp, ln_one_plus, sum, vectorised};

pub(super) struct Multinomial<'a> {
    /// The place of each row's class.
    pub labels: &'a [f64],
    pub classes: usize,
    pub weights: Vec<f64>,
}

/// For each row, the first class with the largest value, and that value.
#[inline(always)]
fn likeliest(values: &[f64], rows: usize) -> [Vec<f64>; 2] {
    let (mut tops, mut largest) = (vec![0.0; rows], vec![f64::NEG_INFINITY; rows]);
    for (class, values) in values.chunks(rows).enumerate() {
        for ((top, largest), &value) in tops.iter_mut().zip(&mut largest).zip(values) {
            (*top, *largest) =
                if value > *largest { (class as f64, value) } else { (*top, *largest) };
        }
    }
    [tops, largest]
}

impl Coupling for Multinomial<'_> {
    fn coupled(&self) -> Coupled {
        Coupled::Classes
    }

    fn multiply(&self, _: &[f64], probabilities: &[f64], vector: &mut [f64]) {
        let (weights, rows) = (&self.weights[..], self.weights.len());
        let (mut of_top, mut means) = (vec![0.0; rows], vec![0.0; rows]);
        vectorised!({
            let [tops, _] = likeliest(probabilities, rows);
            for (class, values) in vector.chunks(rows).enumerate() {
                for ((of_top, &top), &value) in of_top.iter_mut().zip(&tops).zip(values) {
                    *of_top = if top == class as f64 { value } else { *of_top };
                }
            }
            for (values, own) in vector.chunks(rows).zip(probabilities.chunks(rows)) {
                for ((mean, of_top), (value, own)) in
                    means.iter_mut().zip(&of_top).zip(values.iter().zip(own))
                {
                    *mean += own * (value - of_top);
                }
            }
            for (values, own) in vector.chunks_mut(rows).zip(probabilities.chunks(rows)) {
                let shared = weights.iter().zip(of_top.iter().zip(&means));
                for ((value, own), (weight, (of_top, mean))) in
                    values.iter_mut().zip(own).zip(shared)
                {
                    *value = 2.0 * weight * own * (*value - of_top - mean);
                }
            }
        });
    }
}

impl Likelihood for Multinomial<'_> {
    /// The coupling holds the probabilities.
    fn differentiate(&self, z: &[f64]) -> Derivatives {
        let rows = self.weights.len();
        let (weights, labels) = (&self.weights[..], &self.labels[..rows]);
        let [mut gradient, mut curvature, mut coupling] =
            [(); 3].map(|()| Vec::with_capacity(z.len()));
        let [mut others, mut of_label, mut first, mut second] = [(); 4].map(|()| vec![0.0; rows]);
        let loss = vectorised!({
            let [tops, mut of_top] = likeliest(z, rows);
            let (tops, largest) = (&tops[..rows], &mut of_top[..rows]);
            let (others, of_label, first, second) = (
                &mut others[..rows],
                &mut of_label[..rows],
                &mut first[..rows],
                &mut second[..rows],
            );
            for (class, scores) in z.chunks_exact(rows).enumerate() {
                for row in 0..rows {
                    let odds = exp(scores[row] - largest[row]);
                    first[row] =
                        if (tops[row] != class as f64) & (weights[row] > 0.0) { odds } else { 0.0 };
                    others[row] += first[row];
                    of_label[row] =
                        if labels[row] == class as f64 { scores[row] } else { of_label[row] };
                }
                coupling.extend_from_slice(first);
            }
            for row in 0..rows {
                let loss = 2.0
                    * weights[row]
                    * (ln_one_plus(others[row]) + (largest[row] - of_label[row]));
                (first[row], largest[row]) =
                    if weights[row] > 0.0 { (loss, 1.0 / (1.0 + others[row])) } else { (0.0, 0.0) };
            }
            let (loss, of_top) = (sum(first), largest);
            for (class, probabilities) in coupling.chunks_exact_mut(rows).enumerate() {
                for row in 0..rows {
                    let own = probabilities[row] * of_top[row];
                    let (own, rest) = if tops[row] == class as f64 {
                        (of_top[row], others[row] * of_top[row])
                    } else {
                        (own, 1.0 - own)
                    };
                    first[row] =
                        2.0 * weights[row] * if labels[row] == class as f64 { -rest } else { own };
                    (second[row], probabilities[row]) = (2.0 * weights[row] * own * rest, own);
                }
                gradient.extend_from_slice(first);
                curvature.extend_from_slice(second);
            }
            loss
        });
        Derivatives { loss, size: loss, gradient, curvature, coupling }
    }

    fn hessian_of_intercepts(&self, at: &Derivatives) -> Mat<f64> {
        let rows = self.weights.len();
        let probabilities = MatRef::from_column_major_slice(&at.coupling, rows, self.classes);
        let (mut hessian, mut weighted) =
            (Mat::zeros(self.classes, self.classes), vec![0.0; RUN * self.classes]);
        for (run, weights) in self.weights.chunks(RUN).enumerate() {
            let (first, count) = (run * RUN, weights.len());
            vectorised!({
                for (out, own) in weighted.chunks_mut(count).zip(at.coupling.chunks(rows)) {
                    out.iter_mut()
                        .zip(own[first..].iter().zip(weights))
                        .for_each(|(out, (p, w))| *out = p * w);
                }
            });
            let weighted = MatRef::from_column_major_slice(
                &weighted[..count * self.classes],
                count,
                self.classes,
            );
            matmul(
                &mut hessian,
                BlockStructure::TriangularLower,
                Accum::Add,
                probabilities.subrows(first, count).transpose(),
                BlockStructure::Rectangular,
                weighted,
                BlockStructure::Rectangular,
                -2.0,
                Par::Seq,
            );
        }
        for (class, curvature) in at.curvature.chunks(rows).enumerate() {
            hessian[(class, class)] = sum(curvature);
            (0..class).for_each(|other| hessian[(other, class)] = hessian[(class, other)]);
        }
        hessian
    }

    fn pearson(&self, at: &Derivatives) -> f64 {
        let rows = self.weights.len();
        let of_row = |row: usize| {
            let place = self.labels[row] as usize * rows + row;
            -at.gradient[place] / at.coupling[place]
        };
        (0..rows).filter(|&row| self.weights[row] > 0.0).map(of_row).sum()
    }

    fn accuracy(&self) -> Accuracy {
        Accuracy { roundings: 24 + 2 * self.classes.pow(2), cancellation: 0.0, shift: 0.0 }
    }
}
