//! What a worker computes from one partition of the rows, in one pass over it.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use serde::{Deserialize, Serialize};

use super::likelihood::Purpose;
use crate::error::{Error, Result, ensure};
use crate::loss::response::{Response, Survival};
use crate::matrix::{Block, Matrix, Selection};
use crate::simd::{BLOCK, add_scaled};

/// It is about `A`: a column of ones, and then the features less their centres. Vectors come one after
/// the other.
#[derive(Serialize, Deserialize)]
pub(super) struct Question {
    pub centre: Vec<f64>,
    pub kind: Kind,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Kind {
    /// `A·vectors`.
    Product(Vec<f64>),
    /// `Aᵀ·vectors`.
    Adjoint(Vec<f64>),
    /// For each point its loss and its gradient, and then the Hessian at one.
    Derivatives(Points),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Points {
    /// By point, then by output, then by column.
    pub values: Vec<f64>,
    pub hessian_at: usize,
    pub purpose: Purpose,
    /// As JSON, since a binary format cannot hold its tag.
    pub family: String,
    pub outputs: usize,
    /// Of the partition's rows. The offsets come output after output, if there are any.
    pub targets: Vec<f64>,
    pub weights: Vec<f64>,
    pub offsets: Vec<f64>,
}

/// What a partition gives.
#[derive(Debug, Default)]
pub struct Answer {
    /// For each row, its values.
    pub rows: Vec<f64>,
    /// What is added up over the partitions.
    pub sums: Vec<f64>,
}

/// Answers a question that `Partitions::ask` was given.
pub fn answer(x: &Matrix, question: &[u8]) -> Result<Answer> {
    let Question { centre, kind } = postcard::from_bytes(question).map_err(damaged)?;
    ensure!(
        centre.len() == x.columns(),
        "a block has {} columns, and not {}",
        x.columns(),
        centre.len()
    );
    let (stored, width) = (x.store(None)?, centre.len() + 1);
    let (mut answer, mut scratch) = (Answer::default(), Vec::new());
    for (span, rows) in Selection::all(x.rows()).chunks(BLOCK) {
        let mut a = Mat::ones(span.len(), width);
        let block =
            Block { rows, columns: Selection::all(centre.len()), centre: &centre, scale: None };
        a.get_mut(.., 1..).copy_from(stored.block(block, &mut scratch));
        let sums = match &kind {
            Kind::Product(vectors) => {
                answer.rows.extend(product(by_columns(vectors, width).transpose(), a.transpose()));
                Vec::new()
            }
            Kind::Adjoint(vectors) => {
                product(a.transpose(), by_columns(vectors, x.rows()).get(span, ..))
            }
            Kind::Derivatives(points) => points.derivatives(a.as_ref(), span.start)?,
        };
        answer.sums.resize(sums.len(), 0.0);
        add_scaled(&mut answer.sums, 1.0, &sums);
    }
    Ok(answer)
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::InvalidInput(format!(
        "a worker cannot read its task ({error}); does it have the same version of proxfit?"
    ))
}

fn by_columns(values: &[f64], rows: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, rows, values.len() / rows)
}

/// Column after column.
fn product(left: MatRef<f64>, right: MatRef<f64>) -> Vec<f64> {
    let mut values = vec![0.0; left.nrows() * right.ncols()];
    let out = MatMut::from_column_major_slice_mut(&mut values, left.nrows(), right.ncols());
    matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
    values
}

impl Points {
    /// Of the rows `a`, which begin at `first`.
    fn derivatives(&self, a: MatRef<f64>, first: usize) -> Result<Vec<f64>> {
        let ((rows, width), outputs) = (a.shape(), self.outputs);
        let own = |values: &[f64]| -> Vec<f64> {
            values
                .chunks(self.targets.len())
                .flat_map(|all| &all[first..][..rows])
                .copied()
                .collect()
        };
        let response = Response {
            origin: 0.0,
            family: serde_json::from_str(&self.family).map_err(damaged)?,
            values: own(&self.targets),
            classes: Some(vec![String::new(); outputs].into()),
            offsets: own(&self.offsets),
            survival: Survival::default(),
        };
        let likelihood = response.likelihood(own(&self.weights));
        let (mut sums, mut hessian) = (Vec::new(), Mat::zeros(outputs * width, outputs * width));
        for (point, z) in
            product(a, by_columns(&self.values, width)).chunks_mut(outputs * rows).enumerate()
        {
            add_scaled(z, 1.0, &response.offsets);
            let at = likelihood.differentiate(z);
            sums.push(at.loss);
            sums.extend(product(a.transpose(), by_columns(&at.gradient, rows)));
            if point != self.hessian_at {
                continue;
            }
            let of_output = |output: usize| {
                let mut curvatures = vec![0.0; outputs * rows];
                curvatures[output * rows..][..rows].fill(1.0);
                likelihood.multiply(&at.curvature, &at.coupling, &mut curvatures);
                curvatures
            };
            let mut curvatures: Vec<Vec<f64>> = (0..outputs).map(of_output).collect();
            if outputs == 1 {
                curvatures = vec![likelihood.curvature_for(self.purpose, at.curvature, z)];
            }
            for (right, curvatures) in curvatures.iter().enumerate() {
                for (left, curvatures) in curvatures.chunks(rows).enumerate().skip(right) {
                    let weighted = Mat::from_fn(rows, width, |i, j| curvatures[i] * a[(i, j)]);
                    let out = hessian.submatrix_mut(left * width, right * width, width, width);
                    matmul(out, Accum::Replace, a.transpose(), &weighted, 1.0, Par::Seq);
                }
            }
        }
        // Only its lower triangle is sent.
        (0..hessian.ncols()).for_each(|j| sums.extend_from_slice(&hessian.col_as_slice(j)[j..]));
        Ok(sums)
    }
}
