//! The loss `F(u) = Σ_i w_i·(A_i·u − y_i)²` on one set of training rows, where `A` and `y` are
//! centred if there is an intercept. It is computed from the rows or from their moments.

mod gram;
mod point;
mod precise_rows;
mod rounding;
mod rows;

use faer::Mat;

pub(crate) use gram::GramForm;
pub(crate) use point::Point;
pub(crate) use rounding::{Errors, Precision};
pub(crate) use rows::RowForm;

use crate::matrix::Statistics;
use crate::precise::{Quad, Quads, sum_of_products};
use rounding::Sizes;

/// The loss of each target.
pub(crate) struct Design<'a> {
    pub features: Statistics,
    pub targets: Statistics,
    /// The standard deviation of each feature.
    pub deviation: Vec<f64>,
    /// The features whose deviation is 0.
    pub constant: Vec<usize>,
    /// The rows that have weight.
    pub rows: usize,
    /// Whether there is an intercept.
    pub centred: bool,
    /// Whether the features are a dictionary's functions rounded to f64, and not the user's values.
    pub has_rounded_features: bool,
    pub sizes: Sizes,
    pub form: Form<'a>,
}

pub(crate) enum Form<'a> {
    Rows(Box<RowForm<'a>>),
    Gram(Box<GramForm>),
}

/// A point with what one pass over the data says of it.
#[derive(Clone, Debug)]
pub(crate) struct Check {
    pub point: Point,
    pub loss: f64,
    /// It has low parts after a precise evaluation.
    pub gradient: Quads,
    /// The weighted mean squared error on the held-out rows, or 0 if there are none.
    pub held_out: f64,
    /// The best intercept for the point. The user gets its high part.
    pub intercept: Quad,
    pub errors: Errors,
}

/// What a form computes of a point.
struct Evaluation {
    loss: f64,
    gradient: Quads,
    held_out: f64,
}

/// A Gram matrix, column after column.
pub(crate) struct BoundedGram {
    pub entries: Quads,
    /// An entry errs by at most the product of these, for its row and its column.
    pub errors: Vec<f64>,
}

impl Check {
    /// The loss with the intercept rounded to f64, as the user gets it.
    pub fn returned_loss(&self) -> f64 {
        self.loss + self.intercept.1.powi(2)
    }

    /// A bound on what the rounding of the intercept adds to the loss.
    pub fn intercept_cost(&self) -> f64 {
        (self.intercept.1.abs() + self.errors.intercept).powi(2)
    }
}

impl<'a> Design<'a> {
    fn new(
        features: Statistics,
        targets: Statistics,
        rows: usize,
        centred: bool,
        form: Form<'a>,
    ) -> Self {
        let deviation = features.variance.iter().map(|variance| variance.sqrt()).collect();
        let sizes = Sizes::new(&features, &form);
        let constant = (0..sizes.of.len()).filter(|&k| features.variance[k] == 0.0).collect();
        Self {
            features,
            targets,
            deviation,
            constant,
            rows,
            centred,
            has_rounded_features: false,
            sizes,
            form,
        }
    }

    pub fn is_from_moments(&self) -> bool {
        matches!(self.form, Form::Gram(_))
    }

    /// Whether it has only moments in f64, so that double-double would add no digits.
    pub fn has_plain_moments(&self) -> bool {
        matches!(&self.form, Form::Gram(gram) if !gram.training.is_precise())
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
        let evaluations = match &self.form {
            Form::Rows(rows) => rows.evaluate(&self.features.centre, &points),
            Form::Gram(gram) => gram.evaluate(&points),
        };
        let check = |((target, point), evaluation): ((usize, Point), Evaluation)| {
            let factors = |(k, value): (usize, f64)| (value.into(), self.features.mean[k].into());
            let intercept = match self.centred {
                true => {
                    Quad::from(self.targets.mean[target])
                        - sum_of_products(point.iter().map(factors))
                }
                false => Quad::ZERO,
            };
            self.check(target, point, evaluation, intercept, Precision::Double)
        };
        points.into_iter().zip(evaluations).map(check).collect()
    }

    pub fn evaluate_one(&self, target: usize, point: Point) -> Check {
        self.evaluate(vec![(target, point)]).swap_remove(0)
    }

    /// Evaluates coefficients in double-double. The check's point has their high parts.
    pub fn evaluate_precisely(&self, target: usize, coefficients: &[(usize, Quad)]) -> Check {
        let (evaluation, intercept) = match &self.form {
            Form::Rows(rows) => rows.evaluate_precisely(self, target, coefficients),
            Form::Gram(gram) => gram.evaluate_precisely(target, coefficients),
        };
        let point = coefficients.iter().map(|&(k, value)| (k, value.0)).collect();
        self.check(target, point, evaluation, intercept, Precision::DoubleDouble)
    }

    fn check(
        &self,
        target: usize,
        point: Point,
        Evaluation { loss, mut gradient, held_out }: Evaluation,
        intercept: Quad,
        precision: Precision,
    ) -> Check {
        self.constant.iter().for_each(|&k| gradient.set(k, Quad::ZERO));
        let errors = self.errors(target, point.iter(), loss, precision);
        Check { point, loss, gradient, held_out, intercept, errors }
    }

    /// `2·w_i·(y_i − fitted_i)` for each row, exact to its last digit: its product with any column
    /// is the negative gradient for that column. Moments have no rows.
    pub fn row_pulls(&self, target: usize, coefficients: &[(usize, Quad)]) -> Vec<f64> {
        let Form::Rows(rows) = &self.form else { return Vec::new() };
        let residuals = rows.residuals(self, target, coefficients);
        residuals.weighted.high.iter().map(|value| -2.0 * value).collect()
    }

    /// Whether a combination of the columns is exactly the same in every row: 0, unless there is an
    /// intercept. Moments can show that only of whole numbers. Functions such as B-splines have a
    /// constant sum, though their values in f64 have not quite.
    pub fn is_exactly_constant(&self, combination: &[(usize, f64)]) -> bool {
        match &self.form {
            Form::Rows(rows) if self.has_rounded_features => {
                rows.is_constant_to_rounding(combination, self.centred)
            }
            Form::Rows(rows) => rows.is_constant(combination, self.centred),
            Form::Gram(gram) => gram.training.vanishes(combination),
        }
    }

    /// A bound on how many of some columns are independent.
    pub fn most_independent(&self, features: &[usize]) -> usize {
        match &self.form {
            Form::Rows(rows) => rows.most_independent(features, self.centred),
            Form::Gram(_) => self.rows - usize::from(self.centred),
        }
    }

    /// [`Self::gram`] with bounds on its errors. In double-double it takes the cost of a whole
    /// matrix, so `right` has to be `left`.
    pub fn bounded_gram(
        &self,
        left: &[usize],
        right: &[usize],
        precision: Precision,
    ) -> BoundedGram {
        let errors = |share: f64| left.iter().map(|&k| share.sqrt() * self.sizes.of[k]).collect();
        match &self.form {
            _ if precision == Precision::Double => {
                let gram = self.gram(left, right);
                let entries = (0..right.len()).flat_map(|j| gram.col_as_slice(j)).copied();
                BoundedGram {
                    entries: Quads::plain(entries.collect()),
                    errors: errors(self.gram_error()),
                }
            }
            Form::Rows(rows) => rows.precise_gram(self, left),
            Form::Gram(gram) => {
                let places = right.iter().flat_map(|j| left.iter().map(move |i| (i, j)));
                let entries = places.map(|(i, j)| gram.training.xx.get(j * self.columns() + i));
                BoundedGram { entries: entries.collect(), errors: errors(gram.training.rounding) }
            }
        }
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
