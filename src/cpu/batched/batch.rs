//! Gives the jobs of one path to the method that suits their penalty.

use rayon::prelude::*;

use super::grouped::GroupSearch;
use super::layout::{Layout, is_norm_and_ridge};
use super::position::Terms;
use super::search::{Start, run};
use super::separable::SeparableSearch;
use crate::cpu::aim::Aim;
use crate::matrix::CentredColumns;
use crate::quadratic::{Iterate, Job, Products, Restricted, costs, products_on};
use crate::route::Route;

#[derive(Clone, Copy)]
pub(in crate::cpu) struct Batch<'a> {
    pub jobs: &'a [Job<'a>],
    /// The most iterations that a job may take.
    pub budget: usize,
    pub is_rough: bool,
}

/// Whether there is a method for the penalty of these coefficients.
pub(in crate::cpu) fn suits(jobs: &[Job], coefficients: &[usize]) -> bool {
    let mut terms = coefficients.iter().filter_map(|&k| jobs[0].penalty.terms.get(k));
    !jobs[0].has_groups() || (jobs.iter().all(Job::has_groups) && terms.all(is_norm_and_ridge))
}

impl Batch<'_> {
    /// Jobs that gain nothing by sharing their reads go to different threads.
    pub fn on_columns(
        self,
        problem: &Restricted,
        columns: &CentredColumns,
    ) -> Option<Vec<Iterate>> {
        let parts = self.jobs.len().div_ceil(costs::jobs_per_read(&self.jobs[0], problem.len()));
        let solve = |jobs| Self { jobs, ..self }.solve(problem, &mut products_on(columns, jobs));
        let solved: Vec<_> = self
            .jobs
            .par_chunks(self.jobs.len().div_ceil(parts))
            .map(solve)
            .collect::<Option<_>>()?;
        self.jobs[0].newton.inspect(|_| Route::NewtonInF32.log());
        Some(
            solved
                .into_iter()
                .flatten()
                .map(|iterate| Iterate { had_own_hessian: true, ..iterate })
                .collect(),
        )
    }

    /// There are no iterates if f32 overflows, or if the columns of a group are too unequal.
    pub fn solve(self, problem: &Restricted, products: &mut dyn Products) -> Option<Vec<Iterate>> {
        let start = |job: &Job| Start {
            model: problem.model(job),
            aim: Aim::of(job, problem.len(), self.is_rough),
            budget: self.budget.min(job.state.iterations_left),
            rows: job.model.design.rows * job.model.outputs,
        };
        if self.jobs[0].has_groups() {
            Route::GroupsInF32.log();
            let layout = Layout::of(problem)?;
            return run(self.jobs, problem, products, |job| GroupSearch::new(&layout, start(job)));
        }
        let terms = Terms::of(problem);
        if terms.are_curved { Route::PowersInF32 } else { Route::ConjugateGradientsInF32 }.log();
        run(self.jobs, problem, products, |job| SeparableSearch::new(problem, &terms, start(job)))
    }
}
