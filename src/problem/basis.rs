//! A basis for the span of some columns, from a pivoted Cholesky factor of their correlations.

use faer::Mat;

use crate::design::{Check, Design, Point};
use crate::simd::{add_scaled, dot};

/// A column with less than this share of its variance left counts as a combination of the others.
/// Correlations are only known to about `1e-15`.
const DEPENDENT: f64 = 1e-13;

/// A combination of columns that cancels to this share of its terms is zero up to rounding.
const CANCELLED: f64 = 16.0 * f64::EPSILON;

/// Refinements of that combination. Each gains at least two digits.
const REFINEMENTS: usize = 8;

/// The most values in a factor (128 MB).
const LARGEST: usize = 1 << 24;

pub(crate) struct Basis {
    pub features: Vec<usize>,
    /// The places in `features` of the independent columns.
    pivots: Vec<usize>,
    /// One column of the factor for each pivot, with one value for each feature.
    factor: Vec<Vec<f64>>,
    /// Whether the pivots are known to span the other columns, and not only nearly.
    pub is_exact: bool,
}

impl Basis {
    /// `features` are not constant. There is no basis if it would take too much memory.
    pub fn new(design: &Design, features: Vec<usize>) -> Option<Self> {
        let count = features.len();
        if count * count.min(design.rows) > LARGEST {
            return None;
        }
        let whole = (count <= 2 * design.rows).then(|| design.gram(&features, &features));
        let mut left = vec![1.0_f64; count];
        let (mut pivots, mut factor) = (Vec::new(), Vec::<Vec<f64>>::new());
        while let Some(pivot) = (0..count).rev().max_by(|&a, &b| left[a].total_cmp(&left[b])) {
            if left[pivot] <= DEPENDENT || pivots.len() == design.rows {
                break;
            }
            let mut column = match &whole {
                Some(gram) => gram.col_as_slice(pivot).to_vec(),
                None => design.gram(&features, &features[pivot..=pivot]).col_as_slice(0).to_vec(),
            };
            for (value, &feature) in column.iter_mut().zip(&features) {
                *value = *value / design.deviation[feature] / design.deviation[features[pivot]];
            }
            factor.iter().for_each(|earlier| add_scaled(&mut column, -earlier[pivot], earlier));
            pivots.iter().for_each(|&earlier: &usize| column[earlier] = 0.0);
            let root = left[pivot].sqrt();
            for (value, left) in column.iter_mut().zip(&mut left) {
                *value /= root;
                *left -= *value * *value;
            }
            (column[pivot], left[pivot]) = (root, 0.0);
            pivots.push(pivot);
            factor.push(column);
        }
        let mut basis = Self { features, pivots, factor, is_exact: true };
        basis.is_exact = basis.is_independent() || basis.spans_the_rest(design).unwrap_or(false);
        Some(basis)
    }

    /// Correlations cannot tell a column that is 1e-7 from the span from one within it, and the
    /// loss may depend on that difference. The rows can: the pivots have to cancel a random
    /// combination of the other columns. There is no answer without rows.
    fn spans_the_rest(&self, design: &Design) -> Option<bool> {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut weights: Vec<f64> = self.features.iter().map(|_| 1.0 + rng.f64()).collect();
        self.pivots.iter().for_each(|&pivot| weights[pivot] = 0.0);
        let entry = |(&k, weight): (&usize, f64)| (k, weight / design.deviation[k]);
        let mut point: Point = self.features.iter().zip(weights).map(entry).collect();
        for _ in 0..REFINEMENTS {
            let (square, gradient) = design.square_of(&point)?;
            let size = |(k, value): (usize, f64)| {
                value.abs() * (design.deviation[k] + design.features.mean[k].abs())
            };
            if square.sqrt() <= CANCELLED * point.iter().map(size).sum::<f64>() {
                return Some(true);
            }
            point = self.minimiser(design, &point, &gradient);
        }
        Some(false)
    }

    pub fn is_independent(&self) -> bool {
        self.pivots.len() == self.features.len()
    }

    /// An orthonormal basis for the range of the correlation matrix.
    pub fn range(&self) -> Mat<f64> {
        Mat::from_fn(self.features.len(), self.factor.len(), |i, j| self.factor[j][i])
            .qr()
            .compute_thin_Q()
    }

    /// Minimises the loss over these features, which projects them out of the residual. Returns the
    /// new point and how much further the loss could fall, or nothing if the columns are so nearly
    /// dependent that this is unknown.
    pub fn project(&self, design: &Design, target: usize, check: &Check) -> Option<(Check, f64)> {
        self.is_exact.then(|| {
            let point = self.minimiser(design, &check.point, &check.gradient);
            let projected = design.evaluate_one(target, point);
            let rest = self.forward(design, &projected.gradient);
            // Doubled, since the factor of nearly dependent columns has few digits.
            (projected, 2.0 * dot(&rest, &rest))
        })
    }

    /// A Newton step on the pivots.
    fn minimiser(&self, design: &Design, point: &Point, gradient: &[f64]) -> Point {
        let mut step = self.forward(design, gradient);
        for place in (0..step.len()).rev() {
            let column = &self.factor[place];
            let later: f64 =
                (place + 1..step.len()).map(|j| column[self.pivots[j]] * step[j]).sum();
            step[place] = (step[place] - later) / column[self.pivots[place]];
        }
        let features = self.pivots.iter().map(|&pivot| self.features[pivot]);
        let moves = features.zip(step).map(|(k, step)| (k, -step / design.deviation[k]));
        point.iter().chain(moves).collect()
    }

    /// Solves `L·v = gradient/2` in standard units.
    fn forward(&self, design: &Design, gradient: &[f64]) -> Vec<f64> {
        let mut left: Vec<f64> =
            self.features.iter().map(|&k| 0.5 * gradient[k] / design.deviation[k]).collect();
        let solve = |(&pivot, column): (&usize, &Vec<f64>)| {
            let value = left[pivot] / column[pivot];
            add_scaled(&mut left, -value, column);
            value
        };
        self.pivots.iter().zip(&self.factor).map(solve).collect()
    }
}
