//! Products of `G` with one vector for each of several jobs, in f32. The jobs share each read of the columns, and
//! each job of a deviance has its own Hessian.

use crate::design::Coupled;
use crate::matrix::{CentredColumns, GramProducts, RowHessians};
use crate::quadratic::job::Job;

pub(crate) trait Products {
    /// `G` times the vectors of some of the jobs, which are given by their numbers. The vectors come one after the other,
    /// each with a value for every place.
    fn multiply(&self, jobs: &[usize], vectors: &[f32]) -> Vec<f32>;

    /// From now on, the places that are not `wanted` may get 0.
    fn narrow(&mut self, _wanted: &[bool]) {}
}

/// The products of some jobs on a copy of their columns. Each job comes with the place of its fold's offsets.
pub(crate) fn products_on<'a>(
    columns: &'a CentredColumns<'a>,
    (jobs, folds): (Vec<&'a Job<'a>>, Vec<usize>),
) -> impl Products + use<'a> {
    let weights_of = |job: &'a Job| {
        &job.model.design.rows_in_memory().expect("its columns were copied").weights[..]
    };
    let weights = weights_of(jobs[0]);
    let curvatures = || jobs.iter().filter_map(|job| job.newton).map(|step| step.curvature);
    let hessians = match jobs[0].coupled() {
        _ if jobs[0].newton.is_none() && columns.offsets.len() == 1 => RowHessians::Shared(weights),
        _ if jobs[0].newton.is_none() => {
            RowHessians::Own(jobs.iter().map(|job| (weights_of(job), 1.0)).collect())
        }
        Coupled::Classes => RowHessians::Classes(
            weights,
            curvatures().map(|own| (own.rows().1, 1.0 / own.unit)).collect(),
        ),
        Coupled::Rows => RowHessians::Whole(Box::new(move |job, vector| {
            let step = jobs[job].newton.expect("only a deviance is coupled");
            let ((diagonal, coupling), factor) = (step.curvature.rows(), 0.5 / step.curvature.unit);
            step.coupling.multiply(diagonal, coupling, vector);
            vector.iter_mut().for_each(|value| *value *= factor);
        })),
        Coupled::Nothing => {
            RowHessians::Own(curvatures().map(|own| (own.rows().0, 0.5 / own.unit)).collect())
        }
    };
    GramProducts::new(columns, folds, hessians)
}

impl Products for GramProducts<'_> {
    fn multiply(&self, jobs: &[usize], vectors: &[f32]) -> Vec<f32> {
        GramProducts::multiply(self, jobs, vectors)
    }

    fn narrow(&mut self, wanted: &[bool]) {
        GramProducts::narrow(self, wanted);
    }
}
