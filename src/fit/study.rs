//! One call from start to end: every penalty, target, `λ` and fold of it.

use super::cv::CrossValidation;
use super::data::Data;
use super::model::{Model, Origin};
use super::path::Grid;
use super::regression::Regression;
use super::sample::Sample;
use crate::design::{Design, Point};
use crate::error::{Error, Result, ensure};
use crate::penalty::{Penalty, Term};
use crate::problem::Problem;
use crate::solve::{Device, Engine, Fit, Gram, Lane, Settings, Status, Workload};

/// Memory that a call may take whatever the size of its input, in bytes.
const SPARE_MEMORY: usize = 64 << 20;

/// Below this many values a single fit is quick either way, and rows round less than moments.
const FEW_ENTRIES: usize = 1 << 15;

/// The features up to which moments cost a single fit less than its passes over the rows would.
const FEW_FEATURES: usize = 256;

/// The tolerance of the base fit, on which the accuracy of `λ_max` rests.
const BASE_TOL: f64 = 1e-13;

pub(super) struct Study<'a> {
    pub regression: &'a Regression,
    pub data: &'a Data<'a>,
    pub penalties: &'a [Penalty],
    pub grid: &'a Grid,
    pub cv: Option<&'a CrossValidation>,
}

/// The results for one penalty and one target, in the order of the grid.
pub(super) struct Outcome {
    pub models: Vec<Model>,
    pub folds: Vec<FoldOutcome>,
}

pub(super) struct FoldOutcome {
    pub weight: f64,
    /// The held-out error and the status at each `λ`.
    pub fits: Vec<(f64, Status)>,
}

/// The values of `λ` for one penalty and one target.
struct Route {
    penalty: usize,
    target: usize,
    /// In falling order, and the place in that order of each value of the grid.
    lambdas: Vec<f64>,
    places: Vec<usize>,
    start: Option<Vec<f64>>,
}

impl Study<'_> {
    /// The outcomes by penalty, then by target.
    pub fn run(&self) -> Result<Vec<Outcome>> {
        let Some(threads) = self.regression.threads else { return self.run_here() };
        ensure!(threads > 0, "the number of threads is 0; it must be at least 1");
        let threads =
            threads.min(std::thread::available_parallelism().map_or(1, |cores| 4 * cores.get()));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map_err(|error| {
            Error::InvalidInput(format!("cannot start {threads} threads: {error}"))
        })?
        .install(|| self.run_here())
    }

    fn run_here(&self) -> Result<Vec<Outcome>> {
        let sample = Sample::new(self.data, self.regression.intercept, self.cv)?;
        self.grid.check()?;
        self.regression.check_start(self.data.features())?;
        let (features, labels) = (self.data.features(), self.data.feature_labels());
        let terms = self.penalties.iter().map(|penalty| penalty.terms(features, labels));
        let terms: Vec<Vec<Term>> = terms.collect::<Result<_>>()?;
        let from_moments = self.wants_moments(&sample)?;
        let outcomes = self.solve(&sample, &terms, from_moments)?;
        let stalled = |outcome: &Outcome| {
            let folds = outcome.folds.iter().flat_map(|fold| fold.fits.iter().map(|fit| fit.1));
            outcome
                .models
                .iter()
                .map(Model::status)
                .chain(folds)
                .any(|status| status == Status::Stalled)
        };
        // Moments square the condition number, so the rows may reach a tolerance that they cannot.
        if from_moments && self.may_use_rows(&sample) && outcomes.iter().any(stalled) {
            return self.solve(&sample, &terms, false);
        }
        Ok(outcomes)
    }

    fn may_use_rows(&self, sample: &Sample) -> bool {
        self.regression.gram == Gram::Auto && sample.x().is_some()
    }

    fn wants_moments(&self, sample: &Sample) -> Result<bool> {
        // Larger than the memory of most machines, where a failed allocation would end the process.
        const MOST_BYTES: usize = 16 << 30;
        let Some(x) = sample.x() else { return Ok(true) };
        let (rows, features, folds) = (x.rows(), x.columns(), sample.fold_weights.len());
        let bytes = features
            .saturating_mul(features + self.data.targets())
            .saturating_mul(8 * (2 * folds + 2));
        let single = self.grid.len() * self.data.targets() * (folds + 1) == 1;
        let pays = match self.regression.settings.device {
            _ if !single => rows >= features,
            _ if x.entries() < FEW_ENTRIES => false,
            Device::Gpu => rows >= 4 * features,
            _ => rows >= 4 * features && features <= FEW_FEATURES,
        };
        let is_dense = 4 * x.entries() >= rows.saturating_mul(features);
        ensure!(
            self.regression.gram != Gram::Always || bytes <= MOST_BYTES,
            "the moments of {features} features would take {} GiB; fit from the rows",
            bytes >> 30
        );
        Ok(match self.regression.gram {
            Gram::Auto => pays && is_dense && bytes <= x.bytes() + SPARE_MEMORY,
            chosen => chosen == Gram::Always,
        })
    }

    fn solve(
        &self,
        sample: &Sample,
        terms: &[Vec<Term>],
        from_moments: bool,
    ) -> Result<Vec<Outcome>> {
        let (whole, mut folds) = sample.designs(from_moments, self.regression.standardize)?;
        let problems = self.problems(&whole, terms);
        if self.may_use_rows(sample) && problems.iter().any(|problem| problem.needs_rows) {
            return self.solve(sample, terms, false);
        }
        let (rows, features) = (self.data.rows(), self.data.features());
        let lanes = terms.len() * self.data.targets() * (sample.fold_weights.len() + 1);
        let workload = Workload {
            rows,
            features,
            entries: whole.entries(),
            lanes,
            lambdas: self.grid.len(),
            has_function: self.penalties.iter().any(Penalty::has_function),
        };
        let mut engine = Engine::new(&self.regression.settings, &workload)?;
        let routes = self.routes(&problems)?;
        // Each fold on rows holds weights and targets, and terms for each penalty.
        let fold_bytes = 8
            * (if from_moments { 0 } else { rows } * (self.data.targets() + 1)
                + 16 * features * terms.len());
        let memory = SPARE_MEMORY + sample.x().map_or(0, |x| x.bytes() / 4);
        let together = (engine.lanes_together() / routes.len()).min(memory / fold_bytes).max(1);

        let (mut whole_problems, mut whole_fits) = (Some(problems), Vec::new());
        let mut fold_fits: Vec<Vec<(f64, Status)>> = Vec::new();
        loop {
            let designs: Vec<Design> =
                folds.by_ref().take(together - usize::from(whole_problems.is_some())).collect();
            let is_first = whole_problems.is_some();
            let problems: Vec<Vec<Problem>> = whole_problems
                .take()
                .into_iter()
                .chain(designs.iter().map(|design| self.problems(design, terms)))
                .collect();
            if problems.is_empty() {
                break;
            }
            let lanes = problems.iter().enumerate().flat_map(|(index, problems)| {
                let is_fold = !is_first || index > 0;
                routes.iter().map(move |route| self.lane(&problems[route.penalty], route, is_fold))
            });
            let mut fits = engine.solve(&lanes.collect::<Vec<_>>())?.into_iter();
            whole_fits.extend(fits.by_ref().take(if is_first { routes.len() } else { 0 }));
            fold_fits.extend(
                fits.map(|fits| fits.iter().map(|fit| (fit.held_out, fit.status)).collect()),
            );
        }

        let origin = Origin {
            device: engine.device(),
            solver: engine.solver(),
            diagnostics: engine.diagnostics(),
        };
        let outcome = |(index, (route, fits)): (usize, (&Route, Vec<Fit>))| {
            let model = |&place: &usize| {
                Model::new(
                    self.data,
                    &whole,
                    route.target,
                    route.lambdas[place],
                    &fits[place],
                    &origin,
                )
            };
            let folds =
                fold_fits.iter().skip(index).step_by(routes.len()).zip(&sample.fold_weights);
            let folds = folds.map(|(fits, &weight)| FoldOutcome {
                weight,
                fits: route.places.iter().map(|&place| fits[place]).collect(),
            });
            Ok(Outcome {
                models: route.places.iter().map(model).collect::<Result<_>>()?,
                folds: folds.collect(),
            })
        };
        routes.iter().zip(whole_fits).enumerate().map(outcome).collect()
    }

    fn problems<'d>(&self, design: &'d Design<'d>, terms: &[Vec<Term<'d>>]) -> Vec<Problem<'d>> {
        terms.iter().map(|terms| Problem::new(design, terms, self.regression.standardize)).collect()
    }

    fn routes(&self, problems: &[Problem]) -> Result<Vec<Route>> {
        let mut routes = Vec::new();
        for (penalty, problem) in problems.iter().enumerate() {
            let bases =
                if self.grid.given().is_some() { Vec::new() } else { self.base_fits(problem)? };
            let mut bases =
                problem.design.evaluate(bases.into_iter().enumerate().collect()).into_iter();
            for target in 0..self.data.targets() {
                let (grid, start) = match bases.next() {
                    Some(base) => {
                        let is_wide = self.data.rows() < self.data.features();
                        let grid = self.grid.below(problem.lambda_max(target, &base), is_wide);
                        (grid, Some(base.point.to_dense(self.data.features())))
                    }
                    None => (
                        self.grid.given().unwrap_or_default().to_vec(),
                        self.regression.start.clone(),
                    ),
                };
                let mut lambdas = grid.clone();
                lambdas.sort_by(|a, b| b.total_cmp(a));
                let places = grid
                    .iter()
                    .map(|lambda| lambdas.partition_point(|other| other > lambda))
                    .collect();
                routes.push(Route { penalty, target, lambdas, places, start });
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
        let settings = Settings { device: Device::Cpu, tol: BASE_TOL, ..Settings::default() };
        let workload = Workload { features: terms.len(), ..Workload::default() };
        let lane = |target: usize| Lane {
            problem: &base,
            target,
            lambdas: &[0.0],
            start: base.feasible(None),
            names: self.data.feature_labels(),
            is_fold: false,
        };
        let mut engine = Engine::new(&settings, &workload)?;
        let fits = engine.solve(&(0..self.data.targets()).map(lane).collect::<Vec<_>>())?;
        Ok(fits.into_iter().flatten().map(|fit| fit.point).collect())
    }

    fn lane<'d>(&'d self, problem: &'d Problem<'d>, route: &'d Route, is_fold: bool) -> Lane<'d> {
        // A constant target has no scale for the tolerance, so it has to start at its answer.
        let start =
            route.start.as_deref().filter(|_| problem.design.targets.variance[route.target] > 0.0);
        Lane {
            problem,
            target: route.target,
            lambdas: &route.lambdas,
            start: problem.feasible(start),
            names: self.data.feature_labels(),
            is_fold,
        }
    }
}
