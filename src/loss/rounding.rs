//! Bounds on the rounding errors of one evaluation.

use super::evaluation::Errors;
use crate::design::Design;
use crate::matrix::{Centred, Moments, Point, Statistics, Storage};
use crate::precise::{Precision, UNIT};

pub(super) struct Rounding<'a> {
    pub design: &'a Design<'a>,
    pub targets: &'a Statistics,
    pub target: usize,
    pub point: &'a Point,
    pub precision: Precision,
}

impl Rounding<'_> {
    pub fn on_moments(&self, training: &Moments, held_out: Option<&Moments>) -> Errors {
        let share =
            |moments: &Moments| moments.rounding + self.precision.error(2 * self.point.len());
        let magnitude = |Moments { scale, features, .. }: &Moments| {
            let terms = self.point.iter().map(|(k, value)| value.abs() * scale[k].sqrt());
            scale[features + self.target].sqrt() + terms.sum::<f64>()
        };
        let held_out = held_out.map_or(0.0, |moments| share(moments) * magnitude(moments).powi(2));
        let (share, size) = (share(training), magnitude(training));
        let mean = if self.precision == Precision::Double { self.drift() } else { share * size };
        Errors {
            gradient: 2.0 * share * size,
            loss: share * size * size,
            intercept: self.intercept(mean),
            held_out,
            likely_loss: share.min(8.0 * UNIT) * size * size,
        }
    }

    pub fn on_rows(&self, x: &dyn Storage, loss: f64) -> Errors {
        let Self { design, point, precision, .. } = *self;
        let spread = self.targets.spread[self.target];
        if precision == Precision::DoubleDouble {
            let size = spread + point.absolute_dot(&design.sizes);
            let residuals = precision.error(point.len() + 4 * Centred::depth(x.rows())) * size;
            let loss = residuals * (2.0 * loss.sqrt() + residuals);
            let (gradient, intercept) = (2.0 * residuals, self.intercept(residuals));
            return Errors { gradient, loss, intercept, held_out: 0.0, likely_loss: loss };
        }
        let is_sparse = x.as_sparse().is_some();
        let columns = if is_sparse { &design.sizes } else { &design.features.spread };
        let size = spread + point.absolute_dot(columns);
        let centres = if is_sparse { point.absolute_dot(&design.features.centre) } else { 0.0 };
        let residuals = precision.error(x.row_depth(point.len())) * size
            + precision.error(point.len()) * centres;
        let sums = precision.error(x.column_depth()) * loss.sqrt();
        let drift = self.drift();
        let offset = residuals + drift;
        Errors {
            gradient: 2.0 * (residuals + sums + design.centre_error * drift),
            loss: residuals * 2.0 * loss.sqrt()
                + offset * offset
                + precision.error(x.rows()) * loss,
            intercept: self.intercept(drift),
            held_out: 0.0,
            likely_loss: 8.0 * UNIT * size * loss.sqrt(),
        }
    }

    /// How far the mean of the residuals is from 0, because the centres are rounded.
    fn drift(&self) -> f64 {
        self.targets.mean_error[self.target]
            + self.point.absolute_dot(&self.design.features.mean_error)
    }

    /// The error of the intercept, given that of the mean of the residuals.
    fn intercept(&self, of_mean: f64) -> f64 {
        let Self { design, point, .. } = *self;
        let means =
            self.targets.mean[self.target].abs() + point.absolute_dot(&design.features.mean);
        let share = if point.len() == 0 { 0.0 } else { Precision::DoubleDouble.error(point.len()) };
        if design.centred { of_mean + share * means } else { 0.0 }
    }
}
