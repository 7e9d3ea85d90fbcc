//! The values of `λ` that each penalty and target is solved at, and where it starts.

use super::path::Grid;
use super::study::Study;
use crate::design::Point;
use crate::error::Result;
use crate::problem::Problem;
use crate::solve::{Device, Engine, Lane, Settings, Workload};

/// The tolerance of the base fit, on which the accuracy of `λ_max` rests.
const BASE_TOL: f64 = 1e-13;

pub(super) struct Route {
    pub penalty: usize,
    pub target: usize,
    /// In falling order, and the place in that order of each value of the grid.
    pub lambdas: Vec<f64>,
    pub places: Vec<usize>,
    pub start: Option<Vec<f64>>,
    /// Whether the target varies, and yet the same fit is the answer at every `λ`.
    pub lacks_a_pull: bool,
}

impl Study<'_> {
    /// By penalty, then by target.
    pub fn routes(&self, grid: &Grid, problems: &[Problem]) -> Result<Vec<Route>> {
        let features = self.data.features();
        // Decaying weights hold back the fine features of an infinite dictionary, but only so far.
        let ratio = match self.data.rows() < features {
            _ if self.data.is_truncation() => 1e-3,
            true => 1e-2,
            false => 1e-4,
        };
        let mut routes = Vec::new();
        for (penalty, problem) in problems.iter().enumerate() {
            let bases = if grid.given().is_some() { Vec::new() } else { self.base_fits(problem)? };
            let mut bases =
                problem.design.evaluate(bases.into_iter().enumerate().collect()).into_iter();
            for target in 0..self.data.targets() {
                let base = bases.next();
                let top = base.as_ref().and_then(|base| problem.lambda_max(target, base));
                let varies = problem.design.targets.variance[target] > 0.0;
                let lacks_a_pull = varies && base.is_some() && top.is_none();
                let (values, start) = match base {
                    Some(base) => {
                        (grid.below(top.unwrap_or(1.0), ratio), Some(base.point.to_dense(features)))
                    }
                    None => (
                        grid.given().unwrap_or_default().to_vec(),
                        self.regression.start_of(target),
                    ),
                };
                let mut lambdas = values.clone();
                lambdas.sort_by(|a, b| b.total_cmp(a));
                let place = |lambda: &f64| lambdas.partition_point(|other| other > lambda);
                let places = values.iter().map(place).collect();
                routes.push(Route { penalty, target, lambdas, places, start, lacks_a_pull });
            }
        }
        Ok(routes)
    }

    /// For each target, the least loss among the points where the penalty is least.
    fn base_fits(&self, problem: &Problem) -> Result<Vec<Point>> {
        let terms = problem.base_terms();
        if terms.iter().all(|term| term.lower == term.upper) {
            return Ok(vec![
                terms.iter().map(|term| term.lower).enumerate().collect();
                self.data.targets()
            ]);
        }
        let base = Problem::new(problem.design, &terms, false);
        let settings =
            Settings { device: Device::Cpu, tol: BASE_TOL, ..self.regression.settings.preparing() };
        let workload = Workload { features: terms.len(), ..Workload::default() };
        let lane = |target: usize| Lane {
            problem: &base,
            target,
            lambdas: &[0.0],
            start: base.feasible(None),
            spent: 0,
            names: self.data.feature_labels(),
            is_fold: false,
            keeps_points: true,
        };
        let mut engine = Engine::new(&settings, &workload)?;
        let fits = engine.solve(&(0..self.data.targets()).map(lane).collect::<Vec<_>>())?;
        Ok(fits.into_iter().flatten().map(|fit| fit.point).collect())
    }
}
