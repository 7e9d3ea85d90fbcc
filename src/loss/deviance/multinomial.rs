//! `2·(ln Σ_c e^(z_c) − z_y)`. Every sum leaves out the likeliest class, so that a probability near 1
//! keeps the digits of its complement.

use faer::linalg::matmul::matmul;
use faer::{Accum, ColRef, Mat, MatRef, Par};
use rayon::prelude::*;

use super::likelihood::{Accuracy, Derivatives, Likelihood, Purpose, ROWS_PER_TASK, log_one_plus};
use crate::design::{LinkKind, LinkRows};
use crate::loss::measure::likeliest;
use crate::simd::sum;

pub(super) struct Multinomial<'a> {
    /// The place of each row's class.
    pub labels: &'a [f64],
    pub classes: usize,
    pub weights: Vec<f64>,
}

/// Some rows of a class's gradient, curvature and probabilities.
type Band<'a> = [&'a mut [f64]; 3];

impl Multinomial<'_> {
    /// Fills the bands that begin at row `first`, and returns their loss.
    fn differentiate_band(&self, z: &[f64], first: usize, bands: &mut [Band]) -> f64 {
        let (rows, mut loss) = (self.weights.len(), 0.0);
        let mut odds = vec![0.0; self.classes];
        for (place, row) in (first..first + bands[0][0].len()).enumerate() {
            let (weight, label) = (2.0 * self.weights[row], self.labels[row] as usize);
            if weight == 0.0 {
                continue;
            }
            let score = |class: usize| z[class * rows + row];
            let top = likeliest((0..self.classes).map(score));
            for (class, odds) in odds.iter_mut().enumerate() {
                *odds = (score(class) - score(top)).exp();
            }
            odds[top] = 0.0;
            let others: f64 = odds.iter().sum();
            let of_top = (1.0 + others).recip();
            loss += weight * (log_one_plus(others) + (score(top) - score(label)));
            for (class, [gradient, curvature, probability]) in bands.iter_mut().enumerate() {
                let own = odds[class] * of_top;
                let (own, rest) =
                    if class == top { (of_top, others * of_top) } else { (own, 1.0 - own) };
                gradient[place] = weight * if class == label { -rest } else { own };
                curvature[place] = weight * own * rest;
                probability[place] = own;
            }
        }
        loss
    }
}

impl Likelihood for Multinomial<'_> {
    /// The coupling holds the probabilities.
    fn differentiate(&self, z: &[f64]) -> Derivatives {
        let (rows, height) = (self.weights.len(), ROWS_PER_TASK.div_ceil(self.classes));
        let [mut gradient, mut curvature, mut coupling] = [(); 3].map(|()| vec![0.0; z.len()]);
        let mut tasks: Vec<Vec<Band>> = (0..rows.div_ceil(height)).map(|_| Vec::new()).collect();
        let columns = gradient.chunks_mut(rows).zip(curvature.chunks_mut(rows));
        for ((first, second), third) in columns.zip(coupling.chunks_mut(rows)) {
            let bands = first.chunks_mut(height).zip(second.chunks_mut(height));
            for (task, (bands, third)) in tasks.iter_mut().zip(bands.zip(third.chunks_mut(height)))
            {
                task.push([bands.0, bands.1, third]);
            }
        }
        let of_task = |(task, mut bands): (usize, Vec<Band>)| {
            self.differentiate_band(z, task * height, &mut bands)
        };
        let losses: Vec<f64> = tasks.into_par_iter().enumerate().map(of_task).collect();
        let loss = losses.iter().sum();
        Derivatives { loss, size: loss, gradient, curvature, coupling }
    }

    fn multiply(&self, at: &Derivatives, vector: &mut [f64]) {
        let rows = self.weights.len();
        for (row, weight) in self.weights.iter().enumerate() {
            let places = (row..vector.len()).step_by(rows);
            let top = likeliest(places.clone().map(|place| at.coupling[place]));
            let of_top = vector[top * rows + row];
            let mean: f64 =
                places.clone().map(|place| at.coupling[place] * (vector[place] - of_top)).sum();
            for place in places {
                vector[place] = 2.0 * weight * at.coupling[place] * (vector[place] - of_top - mean);
            }
        }
    }

    fn hessian_of_intercepts(&self, at: &Derivatives) -> Mat<f64> {
        let rows = self.weights.len();
        let probabilities = MatRef::from_column_major_slice(&at.coupling, rows, self.classes);
        let mut hessian = Mat::zeros(self.classes, self.classes);
        for first in (0..rows).step_by(ROWS_PER_TASK) {
            let band = probabilities.subrows(first, ROWS_PER_TASK.min(rows - first));
            let weighted =
                ColRef::from_slice(&self.weights[first..][..band.nrows()]).as_diagonal() * band;
            matmul(&mut hessian, Accum::Add, band.transpose(), &weighted, -2.0, Par::Seq);
        }
        for (class, curvature) in at.curvature.chunks(rows).enumerate() {
            hessian[(class, class)] = sum(curvature);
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

    fn link_rows(&self, at: &Derivatives, _: &[f64]) -> Option<LinkRows> {
        let rows = self.weights.len();
        let of_row = |row: usize, class: usize| {
            [2.0 * self.weights[row], at.coupling[class * rows + row], 0.0]
        };
        Some(LinkRows::new(LinkKind::Softmax, (rows, self.classes), of_row))
    }

    fn accuracy(&self) -> Accuracy {
        Accuracy { roundings: 16 + 2 * self.classes.pow(2), cancellation: 0.0, shift: 0.0 }
    }

    /// The diagonal alone would overshoot, by this factor where the classes are equally likely.
    fn curvature_for(&self, _: Purpose, at: Derivatives, _: &[f64]) -> Vec<f64> {
        let factor = self.classes as f64 / (self.classes - 1) as f64;
        at.curvature.into_iter().map(|curvature| factor * curvature).collect()
    }
}
