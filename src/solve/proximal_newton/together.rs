//! The steps of several fits on the CPU, which share each product with the Hessian.

use std::borrow::Cow;

use rayon::prelude::*;

use crate::backend::{Iterate, Job, Method, Subproblem};
use crate::cpu::solve_in_lockstep;
use crate::design::{Design, Form};
use crate::matrix::{Columns, Selection, narrowed, symmetric_product};

/// Steps that take so many iterations meet nearly dependent columns, which a factorisation suits better.
const MOST_ITERATIONS: usize = 200;
const MANY_ITERATIONS: usize = 40;

/// A step is taken to move a gradient by so many times the root of its error, as a share of the threshold.
const REACH: f64 = 0.5;

/// The Hessian of one block, in f32.
#[derive(Default)]
pub(super) struct SharedHessian {
    /// The Gram matrix of the first `side` columns.
    gram: Vec<f32>,
    side: usize,
    /// Whether a step has taken many iterations.
    is_slow: bool,
}

impl SharedHessian {
    /// A product with a Gram matrix is cheaper up to twice the entries of the columns. Near that limit, only
    /// many iterations repay forming it.
    pub fn has_gram(&self, columns: &Columns) -> bool {
        columns.len().pow(2) <= columns.entries() * if self.is_slow { 2 } else { 1 }
    }

    /// After the weights have changed.
    pub fn forget(&mut self) {
        (self.gram, self.side) = (Vec::new(), 0);
    }

    /// The jobs have one design, on these columns. There are no iterates if they are beyond the method.
    pub fn advance(&mut self, columns: &Columns, jobs: &[Job]) -> Option<Vec<Iterate>> {
        let design = jobs[0].model.design;
        let Form::Rows(rows) = &design.form else { return None };
        let features = likely_to_move(jobs);
        let subproblem = |job| {
            let problem = Subproblem::new(Method::Fista, job, Cow::Borrowed(&features));
            Subproblem { budget: problem.budget.min(MOST_ITERATIONS), ..problem }
        };
        let problems: Vec<Subproblem> = jobs.par_iter().copied().map(subproblem).collect();
        let iterates = if self.has_gram(columns) {
            self.cover(design);
            let gram = self.part(&features);
            solve_in_lockstep(&problems, &|vectors, _| {
                symmetric_product(&gram, features.len(), vectors)
            })?
        } else {
            self.forget();
            let weights = narrowed(&rows.weights);
            solve_in_lockstep(&problems, &|vectors, wanted| {
                columns.weighted_products(&weights, vectors, [Selection::List(&features), wanted])
            })?
        };
        let longest = iterates.iter().map(|iterate| iterate.iterations).fold(0, usize::max);
        self.is_slow |= longest >= MANY_ITERATIONS;
        (longest < MOST_ITERATIONS).then_some(iterates)
    }

    fn part(&self, features: &[usize]) -> Cow<'_, [f32]> {
        if features.len() == self.side {
            return Cow::Borrowed(&self.gram);
        }
        let mut part = Vec::with_capacity(features.len().pow(2));
        for column in features.iter().map(|k| &self.gram[k * self.side..]) {
            part.extend(features.iter().map(|&k| column[k]));
        }
        part.into()
    }

    /// Adds the columns that the Gram matrix lacks.
    fn cover(&mut self, design: &Design) {
        let (known, side) = (self.side, design.columns());
        if known == side {
            return;
        }
        let all: Vec<usize> = (0..side).collect();
        let new = design.gram(&all, &all[known..]);
        let mut gram = Vec::with_capacity(side * side);
        for column in 0..known {
            gram.extend_from_slice(&self.gram[column * known..][..known]);
            gram.extend(new.row(column).iter().map(|&entry| entry as f32));
        }
        new.col_iter().for_each(|column| gram.extend(column.iter().map(|&entry| entry as f32)));
        (self.gram, self.side) = (gram, side);
    }
}

/// The nonzeros of any job, and the zeros near their thresholds. It is all the features unless that
/// leaves out enough to repay a copy. One that is missed enters in the next step.
fn likely_to_move(jobs: &[Job]) -> Vec<usize> {
    let mut chosen = vec![false; jobs[0].penalty.terms.len()];
    for job in jobs {
        job.model.anchor.support().for_each(|k| chosen[k] = true);
        let near = (1.0 - REACH * job.error.sqrt()).max(0.0) * job.lambda;
        let slopes = job.penalty.inactive_slopes.iter().zip(job.model.gradient);
        for (chosen, (&(from, to), gradient)) in chosen.iter_mut().zip(slopes) {
            *chosen |= !((near * from <= -gradient) & (-gradient <= near * to));
        }
    }
    let features: Vec<usize> = (0..chosen.len()).filter(|&k| chosen[k]).collect();
    let is_worthwhile = !features.is_empty() && 8 * features.len() < 7 * chosen.len();
    if is_worthwhile { features } else { (0..chosen.len()).collect() }
}
