//! Gives the jobs of one path to the method that suits their penalty.

use std::borrow::Cow;

use rayon::prelude::*;

use super::accelerated::solve_by_fista;
use super::batch::Batch;
use super::grouped::solve_groups;
use super::layout::Layout;
use super::separable::solve_in_lockstep;
use crate::backend::{Iterate, Job, Method, Subproblem, narrow};
use crate::cpu::extrapolation::Extrapolation;
use crate::cpu::goal::SMALL;
use crate::cpu::hessian::Hessian;
use crate::matrix::Selection;
use crate::route::Route;

/// There are no iterates if no method suits the jobs, or if f32 overflows.
pub(in crate::cpu) fn solve_batch<'a>(
    batch: Batch<'a>,
    extrapolation: &Extrapolation,
) -> Option<Vec<Iterate>> {
    let Batch { jobs, hessian, .. } = batch;
    if hessian.features.len() > SMALL && jobs.iter().all(Job::has_groups) {
        if hessian.is_single() {
            Route::GroupsInF32.log();
        }
        return solve_groups(batch, &Layout::of(&jobs[0], hessian.features)?, extrapolation);
    }
    if !hessian.is_single() || !jobs.iter().all(Job::is_separable) {
        return None;
    }
    if !hessian.features.iter().all(|&k| jobs[0].penalty.terms[k].is_quadratic()) {
        Route::FistaInF32.log();
        return solve_by_fista(batch);
    }
    Route::ConjugateGradientsInF32.log();
    let subproblem = |job: &Job<'a>| Subproblem {
        budget: batch.budget_of(job),
        is_rough: batch.is_partial,
        ..Subproblem::new(Method::Fista, *job, Cow::Borrowed(hessian.features))
    };
    let mut problems: Vec<Subproblem> = jobs.par_iter().map(subproblem).collect();
    start_on_line(&mut problems, extrapolation, hessian)?;
    solve_in_lockstep(&problems, &|vectors, wanted| hessian.single_products(vectors, wanted))
}

/// Moves the start of each new job to its prediction, with one product for them all. Fails if that overflows.
fn start_on_line(
    problems: &mut [Subproblem],
    extrapolation: &Extrapolation,
    hessian: Hessian,
) -> Option<()> {
    let count = problems[0].features.len();
    let mut steps = vec![0.0; count * problems.len()];
    let predict = |(problem, step): (&mut Subproblem, &mut [f32])| {
        let Subproblem { job, features, start, .. } = problem;
        let (predicted, per_unit) =
            (extrapolation.predict(job, features)?, job.scale.sqrt().recip());
        for (place, (value, predicted)) in start.iter_mut().zip(predicted).enumerate() {
            let next = job.term(features[place]).stop_at_kink(*value, predicted);
            (step[place], *value) = (narrow(per_unit * (next - *value)), next);
        }
        Some(())
    };
    if problems.par_iter_mut().zip(steps.par_chunks_mut(count)).filter_map(predict).count() == 0 {
        return Some(());
    }
    let products = hessian.single_products(&steps, Selection::all(count));
    problems.par_iter_mut().zip(products.par_chunks(count)).try_for_each(|(problem, product)| {
        let factor = 2.0 * problem.job.scale.sqrt();
        let entries = problem.gradient.to_mut().iter_mut().zip(product);
        entries.for_each(|(gradient, &change)| *gradient += factor * f64::from(change));
        product.iter().all(|change| change.is_finite()).then_some(())
    })
}
