//! The quadratic model of a step, in blocks of coefficients that a back end solves apart.
//!
//! A diagonal Hessian in the linear predictors is a weighted least-squares problem, with a block for
//! each output. The classes of a multinomial and the rows of a Cox model are coupled, so there it is
//! only an approximation, and a small problem forms its whole Hessian instead. Where norms cover several
//! classes, those are one block, with the same weights but for a factor each.

use std::ops::Range;

use faer::Mat;

use super::descent::Descent;
use super::restricted::{Restricted, Sample};
use crate::backend::{Job, JobState, QuadraticModel};
use crate::design::Design;
use crate::loss::Purpose;
use crate::matrix::{Point, Storage};
use crate::problem::ScaledPenalty;
use crate::simd::{add_scaled, sum};

/// Each row keeps this share of the mean curvature, so that a step exists where the loss is flat.
const FLOOR: f64 = 1e-10;

/// What is added to the diagonal of a Hessian from products in f32, as a share of it.
const SINGLE: f64 = 1e-5;

/// The Hessian at some earlier point.
pub(super) enum Curvature {
    /// For each row of each output.
    Rows(Vec<f64>),
    /// Half the Hessian in all the coefficients.
    Whole(Mat<f64>),
}

impl Curvature {
    pub fn at(problem: &Restricted, values: &[f64], is_whole: bool) -> Self {
        if problem.partitions().is_some() {
            return Self::whole(problem, problem.sweep(vec![values.to_vec()], 0, 0.0).1);
        }
        let (z, outputs) = (problem.linear_predictors(values), problem.deviance.outputs);
        let at = problem.likelihood().differentiate(&z);
        if !is_whole {
            let mut curvature = problem.likelihood().curvature_for(Purpose::Steps, at, &z);
            let floor = FLOOR * sum(&curvature).max(FLOOR.powi(8)) / outputs as f64;
            let weights = problem.deviance.rows.weights().iter().cycle();
            curvature
                .iter_mut()
                .zip(weights)
                .for_each(|(curvature, weight)| *curvature += floor * weight);
            return Self::Rows(curvature);
        }
        let count = problem.columns().len();
        let places: Vec<(usize, usize)> =
            (0..count * outputs).map(|k| (k % count, k / count)).collect();
        let multiply = |vector: &mut [f64]| problem.likelihood().multiply(&at, vector);
        let mut half = problem.columns().hessian(&places, outputs, &multiply) * faer::Scale(0.5);
        if problem.columns().is_single() {
            half.diagonal_mut()
                .column_vector_mut()
                .iter_mut()
                .for_each(|entry| *entry *= 1.0 + SINGLE);
        }
        Self::whole(problem, half)
    }

    pub fn whole(problem: &Restricted, mut half: Mat<f64>) -> Self {
        let variances =
            || problem.deviations.iter().map(|deviation| deviation * deviation).enumerate();
        let ratios =
            variances().filter(|own| own.1 > 0.0).map(|(k, variance)| half[(k, k)] / variance);
        let floor = FLOOR * (ratios.sum::<f64>() / half.nrows() as f64).max(FLOOR.powi(8));
        variances()
            .for_each(|(k, variance)| half[(k, k)] = half[(k, k)].max(0.0) + floor * variance);
        Self::Whole(half)
    }
}

pub(super) struct Block<'a> {
    number: usize,
    coefficients: Range<usize>,
    /// For each of its outputs, the factor from a coefficient to its variable. It is a power of two, so bounds stay exact.
    scales: Vec<f64>,
    pub design: Design<'a>,
    penalty: ScaledPenalty<'a>,
    /// The design's weights sum to 1, so its problem is the step's divided by this.
    unit: f64,
}

/// What a job borrows.
pub(super) struct Anchor {
    point: Point,
    gradient: Vec<f64>,
}

impl<'a> Block<'a> {
    /// `columns` are those of the problem.
    pub fn all(
        problem: &Restricted<'a>,
        columns: Option<&'a dyn Storage>,
        curvature: &Curvature,
    ) -> Vec<Self> {
        let block =
            |coefficients: Range<usize>, design: Design<'a>, unit: f64, scales: Vec<f64>| {
                let outputs =
                    problem.terms[coefficients.clone()].chunks(design.columns()).zip(&scales);
                let terms = outputs
                    .flat_map(|(terms, &scale)| terms.iter().map(move |term| term.in_units(scale)));
                let penalty = ScaledPenalty::of_terms(terms.collect());
                Self {
                    number: coefficients.start / coefficients.len(),
                    coefficients,
                    scales,
                    design,
                    penalty,
                    unit,
                }
            };
        let (rows, count) = (problem.deviance.rows.len(), problem.width());
        match curvature {
            Curvature::Whole(half) => {
                let rank = rows * problem.deviance.outputs;
                vec![block(
                    0..problem.terms.len(),
                    Design::of_gram(half.as_ref(), rank),
                    1.0,
                    vec![1.0],
                )]
            }
            Curvature::Rows(curvature) => {
                let columns = columns.expect("only rows in memory are weighted");
                if problem.is_joint() {
                    let (weights, scales) = shared_weights(curvature, rows);
                    let unit = 0.5 * sum(&weights);
                    return vec![block(
                        0..problem.terms.len(),
                        Design::of_rows(columns, weights, false).0,
                        unit,
                        scales,
                    )];
                }
                let of_output = |(output, weights): (usize, &[f64])| {
                    let design = Design::of_rows(columns, weights.to_vec(), false).0;
                    block(
                        output * count..(output + 1) * count,
                        design,
                        0.5 * sum(weights),
                        vec![1.0],
                    )
                };
                curvature.chunks(rows).enumerate().map(of_output).collect()
            }
        }
    }

    pub fn anchor(&self, at: &Sample) -> Anchor {
        let scaled = |values: &[f64], factor: &dyn Fn(f64) -> f64| {
            let mut own = values[self.coefficients.clone()].to_vec();
            for (output, &scale) in own.chunks_mut(self.design.columns()).zip(&self.scales) {
                let factor = factor(scale);
                output.iter_mut().for_each(|value| *value *= factor);
            }
            own
        };
        Anchor {
            point: Point::ascending(scaled(&at.values, &|scale| scale).into_iter().enumerate()),
            gradient: scaled(&at.gradient, &|scale| (scale * self.unit).recip()),
        }
    }

    /// Writes a job's result into the values of all the coefficients.
    pub fn write(&self, point: &Point, values: &mut [f64]) {
        for (k, value) in point.iter() {
            values[self.coefficients.start + k] = value / self.scales[k / self.design.columns()];
        }
    }

    /// `error` is that of the anchor, and the blocks share the tolerance of `state`.
    pub fn job<'j>(
        &'j self,
        fit: &Descent,
        anchor: &'j Anchor,
        error: f64,
        state: &'j JobState,
    ) -> Job<'j> {
        let scale = fit.aim.scale / self.unit;
        let model = QuadraticModel {
            design: &self.design,
            outputs: self.scales.len(),
            anchor: &anchor.point,
            value: fit.best.loss.max(0.0) / self.unit,
            gradient: &anchor.gradient,
            null_loss: scale,
        };
        let (path, lambda) = (self.number, fit.aim.lambda / self.unit);
        Job { path, model, penalty: &self.penalty, lambda, error, scale, trend: None, state }
    }
}

/// Weights of the rows, and for each output a scale whose square times those is near its own curvature.
fn shared_weights(curvature: &[f64], rows: usize) -> (Vec<f64>, Vec<f64>) {
    let mut weights = vec![0.0; rows];
    let outputs = curvature.len() / rows;
    curvature.chunks(rows).for_each(|own| add_scaled(&mut weights, (outputs as f64).recip(), own));
    let scale =
        |own: &[f64]| (0.5 * (sum(own) / sum(&weights)).log2()).round().clamp(-8.0, 8.0).exp2();
    let scales = curvature.chunks(rows).map(scale).collect();
    (weights, scales)
}
