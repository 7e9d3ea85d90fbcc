//! The loss `F(u) = Σ_i w_i·(A_i·u − y_i)²` on one set of training rows, where `A` and `y` are
//! centred if there is an intercept. It is computed from the rows or from their moments.

mod gram;
mod point;
mod rows;

use faer::Mat;

pub(crate) use gram::GramForm;
pub(crate) use point::Point;
pub(crate) use rows::RowForm;

use crate::matrix::Statistics;

/// The loss of each target.
pub(crate) struct Design<'a> {
    pub features: Statistics,
    pub targets: Statistics,
    /// The standard deviation of each feature.
    pub deviation: Vec<f64>,
    /// The rows that have weight.
    pub rows: usize,
    pub form: Form<'a>,
}

pub(crate) enum Form<'a> {
    Rows(RowForm<'a>),
    Gram(GramForm),
}

/// A point with what one pass over the data, in f64, says of it.
#[derive(Debug)]
pub(crate) struct Check {
    pub point: Point,
    pub loss: f64,
    pub gradient: Vec<f64>,
    /// The weighted mean squared error on the held-out rows, or 0 if there are none.
    pub held_out: f64,
}

impl<'a> Design<'a> {
    fn new(features: Statistics, targets: Statistics, rows: usize, form: Form<'a>) -> Self {
        let deviation = features.variance.iter().map(|variance| variance.sqrt()).collect();
        Self { features, targets, deviation, rows, form }
    }

    pub fn columns(&self) -> usize {
        self.deviation.len()
    }

    /// The values that one pass reads.
    pub fn entries(&self) -> usize {
        match &self.form {
            Form::Rows(rows) => rows.x.entries(),
            Form::Gram(_) => self.columns() * self.columns(),
        }
    }

    pub fn entries_per_column(&self) -> usize {
        self.entries().div_ceil(self.columns().max(1))
    }

    /// Evaluates each point for its target. They share the passes over the matrix.
    pub fn evaluate(&self, points: Vec<(usize, Point)>) -> Vec<Check> {
        let mut checks = match &self.form {
            Form::Rows(rows) => rows.evaluate(&self.features.centre, points),
            Form::Gram(gram) => gram.evaluate(points),
        };
        let constant: Vec<usize> =
            (0..self.columns()).filter(|&k| self.deviation[k] == 0.0).collect();
        for check in &mut checks {
            constant.iter().for_each(|&k| check.gradient[k] = 0.0);
        }
        checks
    }

    pub fn evaluate_one(&self, target: usize, point: Point) -> Check {
        self.evaluate(vec![(target, point)]).swap_remove(0)
    }

    /// `‖A·u‖²` under the weights, and its gradient. Moments would lose half the digits, so they
    /// give nothing.
    pub fn square_of(&self, point: &Point) -> Option<(f64, Vec<f64>)> {
        let Form::Rows(rows) = &self.form else { return None };
        Some(rows.square_of(&self.features.centre, point))
    }

    /// `2·w_i·(y_i − fitted_i)` for each row: its product with any column is the pull on that
    /// column's coefficient. Moments have no rows.
    pub fn row_pulls(&self, target: usize, point: &Point) -> Vec<f64> {
        let Form::Rows(rows) = &self.form else { return Vec::new() };
        rows.pulls(&self.features.centre, target, point)
    }

    /// `A[:, left]ᵀ·W·A[:, right]`, which is half the Hessian.
    pub fn gram(&self, left: &[usize], right: &[usize]) -> Mat<f64> {
        match &self.form {
            Form::Rows(rows) => rows.x.gram(rows.centring(&self.features.centre), left, right),
            Form::Gram(gram) => {
                Mat::from_fn(left.len(), right.len(), |i, j| gram.column(right[j])[left[i]])
            }
        }
    }

    /// The size of the terms that make up a residual, which is what rounding is relative to.
    pub fn magnitude(&self, target: usize, point: &Point) -> f64 {
        let terms = point.iter().map(|(k, value)| value.abs() * self.deviation[k]);
        self.targets.variance[target].sqrt() + terms.sum::<f64>()
    }

    /// An estimate of the rounding error in a checked loss.
    pub fn rounding(&self, target: usize, check: &Check) -> f64 {
        let magnitude = self.magnitude(target, &check.point);
        let other = if matches!(self.form, Form::Gram(_)) { magnitude } else { check.loss.sqrt() };
        4.0 * f64::EPSILON * magnitude * other
    }

    pub fn intercept(&self, target: usize, point: &Point) -> f64 {
        self.targets.mean[target] - point.dot(&self.features.mean)
    }
}

/// The features that any of the points uses, and the points as columns over those features.
pub(crate) fn stack(points: &[(usize, Point)]) -> (Vec<usize>, Mat<f64>) {
    let mut support: Vec<usize> = points.iter().flat_map(|(_, point)| point.support()).collect();
    support.sort();
    support.dedup();
    let mut stacked = Mat::zeros(support.len(), points.len());
    for (column, (_, point)) in points.iter().enumerate() {
        let mut place = 0;
        for (feature, value) in point.iter() {
            while support[place] < feature {
                place += 1;
            }
            stacked[(place, column)] = value;
        }
    }
    (support, stacked)
}
