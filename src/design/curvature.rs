//! The second derivative of a deviance at one point, which turns a design into that point's quadratic model.

use faer::Mat;

use crate::simd::{sum, vectorised};

/// Each row keeps this share of the mean curvature, so that a step exists where the loss is flat.
const FLOOR: f64 = 1e-10;

/// The mean curvature that the floor is taken from where every row's has underflowed.
const LEAST_MEAN: f64 = 1e-80;

/// A Hessian, as `2·unit` times a matrix that is about as large as the Gram matrix of squares. So the
/// matrix of one point can stand for that of another, whose `unit` differs.
pub(crate) struct Curvature {
    pub unit: f64,
    pub form: CurvatureForm,
}

pub(crate) enum CurvatureForm {
    /// The Hessian in the linear predictors, output after output.
    Rows {
        diagonal: Vec<f64>,
        /// What [`Coupling::multiply`] needs besides. A multinomial has its probabilities here.
        coupling: Vec<f64>,
    },
    /// The Hessian in the coefficients, for rows that are not at hand. Each output has its intercept first.
    Coefficients(Mat<f64>),
}

/// Which linear predictors a Hessian couples.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coupled {
    Nothing,
    /// The classes of one row, as in a multinomial.
    Classes,
    /// Different rows, as in a Cox model.
    Rows,
}

/// The part of a loss's Hessian that is off its diagonal.
pub(crate) trait Coupling: Send + Sync {
    fn coupled(&self) -> Coupled {
        Coupled::Nothing
    }

    /// Multiplies a value for each linear predictor by the whole Hessian.
    fn multiply(&self, diagonal: &[f64], _coupling: &[f64], vector: &mut [f64]) {
        vector.iter_mut().zip(diagonal).for_each(|(value, curvature)| *value *= curvature);
    }
}

impl Curvature {
    pub fn of_rows(diagonal: Vec<f64>, coupling: Vec<f64>, outputs: usize) -> Self {
        let unit = 0.5 * (sum(&diagonal) / outputs as f64).max(LEAST_MEAN);
        Self { unit, form: CurvatureForm::Rows { diagonal, coupling } }
    }

    pub fn of_coefficients(hessian: Mat<f64>, outputs: usize) -> Self {
        let intercepts = (0..hessian.nrows()).step_by(hessian.nrows() / outputs);
        let mean = intercepts.map(|place| hessian[(place, place)]).sum::<f64>() / outputs as f64;
        Self { unit: 0.5 * mean.max(LEAST_MEAN), form: CurvatureForm::Coefficients(hessian) }
    }

    /// The diagonal and the coupling of the rows. Both are empty if the rows are not at hand.
    pub fn rows(&self) -> (&[f64], &[f64]) {
        match &self.form {
            CurvatureForm::Rows { diagonal, coupling } => (diagonal, coupling),
            CurvatureForm::Coefficients(_) => (&[], &[]),
        }
    }

    /// For each output, the rows' weights in the scaled matrix, with their floor. The design's own `weights` sum to 1.
    ///
    /// The diagonal of a multinomial's Hessian alone would overshoot, so it is raised by as much as equally likely classes need.
    pub fn row_weights<'s>(&'s self, weights: &'s [f64]) -> impl Iterator<Item = Vec<f64>> + 's {
        let outputs = (self.rows().0.len() / weights.len().max(1)) as f64;
        let factor = 0.5 / self.unit * if outputs > 1.0 { outputs / (outputs - 1.0) } else { 1.0 };
        let of_output = move |diagonal: &[f64]| {
            vectorised!(
                diagonal
                    .iter()
                    .zip(weights)
                    .map(|(own, weight)| factor * own + FLOOR * weight)
                    .collect()
            )
        };
        self.rows().0.chunks(weights.len().max(1)).map(of_output)
    }

    /// A diagonal entry of the scaled matrix with its floor, for a column of this variance.
    pub fn floored(entry: f64, variance: f64) -> f64 {
        entry.max(0.0) + FLOOR * variance
    }
}
