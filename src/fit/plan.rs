//! The paths that a call has to solve.

use super::consistency::common_power;
use super::grid::Grid;
use super::request::{Lambdas, Request};
use super::training::Training;
use crate::error::Result;
use crate::matrix::Point;
use crate::path::{Device, Engine, Settings, Tolerance, Workload, solve_paths};
use crate::problem::{Path, Problem};

/// The tolerance of the base fit, on which the accuracy of `λ_max` rests.
const BASE_TOL: f64 = 1e-13;

/// Each path is solved on all the rows, and again on the training rows of each fold.
#[derive(Clone)]
pub(super) struct Plan {
    /// By penalty, then by target.
    pub paths: Vec<PlannedPath>,
    pub folds: usize,
    pub tolerance: Tolerance,
    /// Whether the grids start at `λ_max`, and so depend on the features.
    pub is_automatic: bool,
}

#[derive(Clone)]
pub(super) struct PlannedPath {
    pub penalty: usize,
    pub target: usize,
    /// In falling order, and the place in that order of each value of the grid.
    pub lambdas: Vec<f64>,
    pub places: Vec<usize>,
    pub start: Option<Vec<f64>>,
    /// Whether the target varies, and yet the same fit is the answer at every `λ`.
    pub lacks_lambda_max: bool,
}

impl Plan {
    /// `problems` are those on all the rows.
    pub fn new(request: Request, training: &Training, problems: &[Problem]) -> Result<Self> {
        let Request { regression, data, .. } = request;
        let (grid, tolerance) = match request.lambdas {
            Lambdas::Grid(grid) | Lambdas::OfFolds(grid) => {
                (grid.clone(), Tolerance::Relative(regression.settings.tol))
            }
            Lambdas::Consistent(schedule) => {
                let power = common_power(&problems[0].penalty.terms, data.feature_labels())?;
                let rows = training.weighted_rows();
                let accuracy = schedule.gap_limit(rows, power)?;
                (Grid::of([schedule.lambda(rows, power)?]), Tolerance::Absolute(accuracy))
            }
        };
        // Decaying weights hold back the fine features of an infinite dictionary, but only so far.
        let ratio = match data.rows() < data.features() + data.duplicates {
            _ if data.is_truncation() => 1e-3,
            true => 1e-2,
            false => 1e-4,
        };
        let mut paths = Vec::new();
        for (penalty, problem) in problems.iter().enumerate() {
            if let Some(given) = grid.given() {
                let path = |target| {
                    PlannedPath::new(
                        penalty,
                        target,
                        given,
                        regression.start_of(target, training.outputs()),
                    )
                };
                paths.extend((0..training.targets()).map(path));
                continue;
            }
            let bases =
                base_fits(request, problem, training.targets())?.into_iter().enumerate().collect();
            for (target, base) in problem.loss.evaluate(bases).iter().enumerate() {
                let lambda_max = problem.lambda_max(target, base);
                let values = grid.below(lambda_max.unwrap_or(1.0), ratio);
                let start = base.point.to_dense(problem.penalty.terms.len());
                let mut path = PlannedPath::new(penalty, target, &values, Some(start));
                path.lacks_lambda_max =
                    lambda_max.is_none() && problem.loss.null_loss(target) > 0.0;
                paths.push(path);
            }
        }
        let folds = training.fold_weights.len();
        Ok(Self { paths, folds, tolerance, is_automatic: grid.given().is_none() })
    }

    /// Each path on all the rows, if that is wanted, and then on each of the first `folds`. Stretches are solved in this order.
    pub fn pairs(
        &self,
        on_all_rows: bool,
        folds: usize,
    ) -> impl Iterator<Item = (Option<usize>, usize)> {
        let all = on_all_rows.then_some(None).into_iter().chain((0..folds).map(Some));
        all.flat_map(|fold| (0..self.paths.len()).map(move |path| (fold, path)))
    }
}

impl PlannedPath {
    fn new(penalty: usize, target: usize, grid: &[f64], start: Option<Vec<f64>>) -> Self {
        let mut lambdas = grid.to_vec();
        lambdas.sort_by(|a, b| b.total_cmp(a));
        let place = |lambda: &f64| lambdas.partition_point(|other| other > lambda);
        let places = grid.iter().map(place).collect();
        Self { penalty, target, lambdas, places, start, lacks_lambda_max: false }
    }
}

/// For each target, the least loss among the points where the penalty is least.
fn base_fits(
    Request { regression, data, .. }: Request,
    problem: &Problem,
    targets: usize,
) -> Result<Vec<Point>> {
    let terms = problem.base_terms();
    if terms.iter().all(|term| term.lower == term.upper) {
        let only_point = terms.iter().map(|term| term.lower).enumerate().collect();
        return Ok(vec![only_point; targets]);
    }
    let base = Problem::new(problem.loss, &terms, false);
    let settings =
        Settings { device: Device::Cpu, tol: BASE_TOL, ..regression.settings.preparing() };
    let workload = Workload { features: data.features(), ..Workload::default() };
    let path = |target: usize| Path {
        problem: &base,
        target,
        lambdas: &[0.0],
        start: base.penalty.feasible(None),
        intercepts: Vec::new(),
        spent: 0,
        names: data.feature_labels(),
        is_fold: false,
        rough_tol: 0.0,
        most_kept: usize::MAX,
        is_far_enough: None,
    };
    let paths: Vec<Path> = (0..targets).map(path).collect();
    let fits = solve_paths(&mut Engine::new(&settings, &workload)?, &paths)?;
    Ok(fits.into_iter().flatten().map(|fit| fit.point).collect())
}
