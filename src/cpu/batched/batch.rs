//! Gives the jobs of a batch to the method that suits their penalty.

use rayon::prelude::*;

use super::grouped::GroupSearch;
use super::layout::{Layout, is_norm_and_ridge};
use super::position::Terms;
use super::search::{Batch, Member, Start, run};
use super::separable::SeparableSearch;
use crate::cpu::aim::Aim;
use crate::matrix::CentredColumns;
use crate::quadratic::{Iterate, Job, Products, costs, products_on};
use crate::route::Route;

/// Whether there is a method for the penalty of these coefficients.
pub(in crate::cpu) fn suits(jobs: &[Job], coefficients: &[usize]) -> bool {
    let mut terms = coefficients.iter().filter_map(|&k| jobs[0].penalty.terms.get(k));
    !jobs[0].has_groups() || (jobs.iter().all(Job::has_groups) && terms.all(is_norm_and_ridge))
}

impl Batch<'_> {
    /// Jobs that gain nothing by sharing their reads go to different threads.
    pub fn on_columns(self, columns: &CentredColumns) -> Option<Vec<Iterate>> {
        let (job, count) = (self.members[0].job, self.members.len());
        let parts = count.div_ceil(costs::jobs_per_read(job, self.problems[0].len()));
        let solve = |members: &[Member]| {
            let jobs = members.iter().map(|own| (own.job, own.fold)).unzip();
            Batch { members, ..self }.solve(&mut products_on(columns, jobs))
        };
        let solved: Vec<_> =
            self.members.par_chunks(count.div_ceil(parts)).map(solve).collect::<Option<_>>()?;
        job.newton.inspect(|_| Route::NewtonInF32.log());
        let own = |iterate| Iterate { had_own_hessian: true, ..iterate };
        Some(solved.into_iter().flatten().map(own).collect())
    }

    /// There are no iterates if f32 overflows, or if groups have no layout.
    pub fn solve(self, products: &mut dyn Products) -> Option<Vec<Iterate>> {
        let problems = self.problems;
        let start = |&Member { job, fold, budget, is_rough }: &Member| Start {
            model: problems[fold].model(job),
            aim: Aim::of(job, problems[fold].len(), is_rough),
            budget: budget.min(job.state.iterations_left),
            rows: job.model.design.rows * job.model.outputs,
        };
        if self.members[0].job.has_groups() {
            Route::GroupsInF32.log();
            let layouts: Vec<_> = problems.iter().map(Layout::of).collect::<Option<_>>()?;
            return run(self, products, |own| GroupSearch::new(&layouts[own.fold], start(own)));
        }
        let terms: Vec<_> = problems.par_iter().map(Terms::of).collect();
        let are_curved = terms[0].are_curved;
        if are_curved { Route::PowersInF32 } else { Route::ConjugateGradientsInF32 }.log();
        run(self, products, |own| {
            SeparableSearch::new(&problems[own.fold], &terms[own.fold], start(own))
        })
    }
}
