//! Features that lie in partitions elsewhere, such as on Dask's workers. Only vectors with a value for
//! each row, and sums over the rows, come here.

use std::ops::Range;

use faer::{Mat, MatRef};
use ndarray::ArrayView2;

use super::likelihood::Purpose;
use super::question::{Answer, Kind, Points, Question};
use crate::error::Result;
use crate::loss::response::Response;
use crate::matrix::{Moments, Point, flattened};

/// The most coefficients and intercepts, as each step sends their Hessian (64 MB).
pub(crate) const MOST_COEFFICIENTS: usize = 1 << 12;

/// Consecutive runs of the rows of the features, which are the same in every pass.
pub trait Partitions: Sync + std::fmt::Debug {
    /// The rows of each. None is empty.
    fn lengths(&self) -> &[usize];

    /// The columns of each.
    fn features(&self) -> usize;

    /// The moments of all the rows, with these targets and weights.
    fn moments(&self, targets: ArrayView2<f64>, weights: &[f64]) -> Result<Moments>;

    /// Has `answer` called on each partition with its question. It joins the rows of the
    /// answers, and adds their sums. After a failure it gives none, and has to cancel the call.
    fn ask(&self, questions: Vec<Vec<u8>>) -> Option<Answer>;
}

/// Such features with a weight for each row. A pass that fails gives NaN.
pub(crate) struct PartitionedRows<'a> {
    pub partitions: &'a dyn Partitions,
    /// They sum to 1.
    pub weights: Vec<f64>,
    pub centre: Vec<f64>,
}

/// What one pass tells of some points. An output has an intercept, and then a value for each feature.
pub(crate) struct Swept {
    pub losses: Vec<f64>,
    pub gradients: Vec<Vec<f64>>,
    pub hessian: Mat<f64>,
}

impl PartitionedRows<'_> {
    /// The answer has `count` values in its rows or in its sums.
    fn ask(&self, count: usize, kind: impl Fn(Range<usize>) -> Kind) -> Vec<f64> {
        let mut first = 0;
        let question = |&length: &usize| {
            first += length;
            let question =
                Question { centre: self.centre.clone(), kind: kind(first - length..first) };
            postcard::to_allocvec(&question).expect("every length is known")
        };
        let answer = self.partitions.ask(self.partitions.lengths().iter().map(question).collect());
        let mut parts = answer.into_iter().flat_map(|Answer { rows, sums }| [rows, sums]);
        parts.find(|values| values.len() == count).unwrap_or_else(|| vec![f64::NAN; count])
    }

    pub fn product(&self, points: &[Point]) -> Mat<f64> {
        let rows = self.weights.len();
        if points.iter().all(|point| point.len() == 0) {
            return Mat::zeros(rows, points.len());
        }
        let with_intercept =
            |point: &Point| [vec![0.0], point.to_dense(self.centre.len())].concat();
        let vectors: Vec<f64> = points.iter().flat_map(with_intercept).collect();
        let values = self.ask(rows * points.len(), |_| Kind::Product(vectors.clone()));
        MatRef::from_row_major_slice(&values, rows, points.len()).to_owned()
    }

    pub fn adjoint(&self, vectors: MatRef<f64>) -> Vec<Vec<f64>> {
        let width = self.centre.len() + 1;
        let kind = |rows| Kind::Adjoint(flattened(vectors.get(rows, ..)));
        self.ask(width * vectors.ncols(), kind)
            .chunks(width)
            .map(|sums| sums[1..].to_vec())
            .collect()
    }

    /// The points come one after the other in `values`.
    pub fn sweep(
        &self,
        response: &Response,
        values: &[f64],
        hessian_at: usize,
        purpose: Purpose,
    ) -> Swept {
        let outputs = response.outputs();
        let side = outputs * (self.centre.len() + 1);
        let kind = |rows: Range<usize>| {
            let own = |all: &[f64]| {
                all.chunks(self.weights.len()).flat_map(|all| &all[rows.clone()]).copied().collect()
            };
            Kind::Derivatives(Points {
                values: values.to_vec(),
                hessian_at,
                purpose,
                family: serde_json::to_string(&response.family).expect("it has no maps"),
                outputs,
                targets: own(&response.values),
                weights: own(&self.weights),
                offsets: own(&response.offsets),
            })
        };
        let of_points = values.len() / side * (side + 1);
        let sums = self.ask(of_points + side * (side + 1) / 2, kind);
        let (points, triangle) = sums.split_at(of_points);
        let lower = |i: usize, j: usize| triangle[j * side - j * (j + 1) / 2 + i];
        Swept {
            losses: points.iter().copied().step_by(side + 1).collect(),
            gradients: points.chunks(side + 1).map(|point| point[1..].to_vec()).collect(),
            hessian: Mat::from_fn(side, side, |i, j| lower(i.max(j), i.min(j))),
        }
    }
}
