//! The fits of a call so far, for every penalty, target and fold.

use rayon::prelude::*;

use super::consistency::common_power;
use super::model::{Model, Origin};
use super::path::Grid;
use super::regression::Regression;
use super::route::Route;
use super::sample::{Folds, Sample};
use super::study::{Lambdas, SPARE_MEMORY, Study};
use crate::design::{Design, Form};
use crate::error::Result;
use crate::penalty::{Penalty, Term};
use crate::problem::Problem;
use crate::solve::{Engine, Fit, Lane, Status, Tolerance, Workload};

pub(super) struct Ledger<'a> {
    pub engine: Engine<'a>,
    pub grid: Grid,
    pub tolerance: Tolerance,
    routes: Vec<Route>,
    /// One for each route on all the rows, and then the same for each fold.
    tracks: Vec<Track>,
}

#[derive(Default)]
pub(super) struct Track {
    /// The fits that are final, by falling `λ`.
    pub fits: Vec<Fit>,
    /// Where the next one has got to.
    pub pending: Option<Fit>,
}

/// Decides which of a lane's new fits are final. It is given the index of the lane's penalty.
pub(super) type Review<'a> = dyn Fn(&Lane, usize, Vec<Fit>) -> Track + Sync + 'a;

/// The results for one penalty and one target, in the order of the grid.
pub(super) struct Outcome {
    pub models: Vec<Model>,
    pub folds: Vec<FoldOutcome>,
}

pub(super) struct FoldOutcome {
    pub weight: f64,
    /// The held-out error and the status at each `λ`.
    pub fits: Vec<(f64, Status)>,
    /// Why the first of them to stall did.
    pub cause: Option<String>,
    pub needs_rows: bool,
}

impl Outcome {
    pub fn needs_rows(&self) -> bool {
        self.models.iter().any(Model::needs_rows) || self.folds.iter().any(|fold| fold.needs_rows)
    }
}

impl<'a> Ledger<'a> {
    /// Chooses the device. `problems` are those on all the rows.
    pub fn open(
        regression: &'a Regression,
        study: &Study,
        sample: &Sample,
        problems: &[Problem],
    ) -> Result<Self> {
        let (data, design, settings) = (study.data, problems[0].design, &regression.settings);
        let (grid, tolerance) = match study.lambdas {
            Lambdas::Grid(grid) => (grid.clone(), Tolerance::Relative(settings.tol)),
            Lambdas::Consistent(schedule) => {
                let power = common_power(&problems[0].terms, data.feature_labels())?;
                let rows = sample.weighted_rows();
                let accuracy = schedule.gap_limit(rows, power)?;
                (Grid::of([schedule.lambda(rows, power)?]), Tolerance::Absolute(accuracy))
            }
        };
        let workload = Workload {
            rows: data.rows(),
            features: data.features(),
            entries: design.entries(),
            lanes: problems.len() * data.targets() * (sample.fold_weights.len() + 1),
            lambdas: grid.len(),
            has_function: study.penalties.iter().any(Penalty::has_function),
        };
        let mut engine = Engine::new(settings, &workload)?;
        engine.tolerance = tolerance;
        let tracks = (0..workload.lanes).map(|_| Track::default()).collect();
        Ok(Self { engine, grid, tolerance, routes: Vec::new(), tracks })
    }

    /// Forgets every fit, and lays out the values of `λ`.
    pub fn plan(&mut self, study: &Study, problems: &[Problem]) -> Result<()> {
        self.tracks.fill_with(Track::default);
        self.routes = study.routes(&self.grid, problems)?;
        Ok(())
    }

    /// Whether the first fit of a route was tried, and is not final.
    pub fn awaits_a_first_fit(&self) -> bool {
        self.whole().iter().any(|track| track.fits.is_empty() && track.pending.is_some())
    }

    /// Whether nothing is solved yet, and a target that varies pulls on no feature.
    pub fn lacks_a_pull(&self) -> bool {
        self.routes.iter().any(|route| route.lacks_a_pull)
            && self.tracks.iter().all(|track| track.fits.is_empty() && track.pending.is_none())
    }

    /// Moves each feature of each fit to a new place.
    pub fn renumber(&mut self, places: &[usize]) {
        for Track { fits, pending } in &mut self.tracks {
            for Fit { point, .. } in fits.iter_mut().chain(pending) {
                *point = point.iter().map(|(k, value)| (places[k], value)).collect();
            }
        }
    }

    fn whole(&self) -> &[Track] {
        &self.tracks[..self.routes.len()]
    }

    /// Solves all that is not final, on as many folds at a time as there is memory for.
    pub fn advance(
        &mut self,
        study: &Study,
        (whole, mut folds): (Vec<Problem>, Folds),
        terms: &[Vec<Term>],
        review: Option<&Review>,
    ) -> Result<()> {
        self.engine.count_as_finished(self.tracks.iter().map(|track| track.fits.len()).sum());
        let together = self.designs_together(whole[0].design, study.data.targets(), terms.len());
        let (mut whole, mut done) = (Some(whole), 0);
        while done < self.tracks.len() {
            let designs: Vec<Design> = folds
                .by_ref()
                .take(together - usize::from(whole.is_some()))
                .collect::<Result<_>>()?;
            let of_folds = designs.iter().map(|design| study.problems(design, terms));
            let problems: Vec<Vec<Problem>> = whole.take().into_iter().chain(of_folds).collect();
            self.solve(study, &problems, done, review)?;
            done += problems.len() * self.routes.len();
        }
        Ok(())
    }

    fn designs_together(&self, whole: &Design, targets: usize, penalties: usize) -> usize {
        let (rows, input) = match &whole.form {
            Form::Rows(rows) => (rows.x.rows(), rows.x.bytes()),
            Form::Gram(_) => (0, 8 * whole.rows * whole.columns()),
        };
        // Each fold on rows holds weights and targets, and terms for each penalty.
        let fold_bytes = 8 * (rows * (targets + 1) + 16 * whole.columns() * penalties);
        let memory = SPARE_MEMORY + input / 4;
        (self.engine.lanes_together() / self.routes.len()).min(memory / fold_bytes).max(1)
    }

    /// Solves the tracks from `first` on, which have these problems.
    fn solve(
        &mut self,
        study: &Study,
        problems: &[Vec<Problem>],
        first: usize,
        review: Option<&Review>,
    ) -> Result<()> {
        let (mut lanes, mut owners) = (Vec::new(), Vec::new());
        let all = problems.iter().flat_map(|of| self.routes.iter().map(move |route| (of, route)));
        for (index, (problems, route)) in (first..).zip(all) {
            let (track, problem) = (&self.tracks[index], &problems[route.penalty]);
            if track.fits.len() == route.lambdas.len() {
                continue;
            }
            // A constant target has no scale for the tolerance, so it has to start at its answer.
            let varies = problem.design.targets.variance[route.target] > 0.0;
            let start = || problem.feasible(route.start.as_deref().filter(|_| varies));
            let is_fold = index >= self.routes.len();
            owners.push((index, route.penalty));
            lanes.push(Lane {
                problem,
                target: route.target,
                lambdas: &route.lambdas[track.fits.len()..],
                start: track.pending.as_ref().map_or_else(start, |fit| fit.point.clone()),
                spent: track.pending.as_ref().map_or(0, |fit| fit.iterations),
                names: study.data.feature_labels(),
                is_fold,
                keeps_points: !is_fold || review.is_some(),
            });
        }
        let solved = self.engine.solve(&lanes)?.into_par_iter().zip(&lanes).zip(&owners);
        let reviewed = solved.map(|((fits, lane), &(_, penalty))| match review {
            Some(review) => review(lane, penalty, fits),
            None => Track { fits, pending: None },
        });
        for (Track { fits, pending }, &(index, _)) in
            reviewed.collect::<Vec<_>>().into_iter().zip(&owners)
        {
            self.tracks[index].fits.extend(fits);
            self.tracks[index].pending = pending;
        }
        Ok(())
    }

    /// By penalty, then by target. Every track is complete.
    pub fn outcomes(&self, study: &Study, sample: &Sample, whole: &Design) -> Result<Vec<Outcome>> {
        let origin = Origin {
            device: self.engine.device(),
            solver: self.engine.solver(),
            diagnostics: self.engine.diagnostics(),
            gap_limit: self.tolerance.absolute(),
        };
        let outcome = |(index, (route, track)): (usize, (&Route, &Track))| {
            let model = |&place: &usize| {
                let (lambda, fit) = (route.lambdas[place], &track.fits[place]);
                Model::new(study.data, whole, route.target, lambda, fit, &origin)
            };
            let tracks = self.tracks[index..].iter().step_by(self.routes.len()).skip(1);
            let folds = tracks.zip(&sample.fold_weights).map(|(track, &weight)| {
                let fits = route.places.iter().map(|&place| &track.fits[place]);
                let cause = fits.clone().find_map(|fit| fit.ending.cause.as_ref());
                FoldOutcome {
                    weight,
                    cause: cause.map(|cause| study.data.describe(cause)),
                    needs_rows: fits.clone().any(|fit| fit.ending.needs_rows),
                    fits: fits.map(|fit| (fit.held_out, fit.ending.status)).collect(),
                }
            });
            let models = route.places.iter().map(model).collect::<Result<_>>()?;
            Ok(Outcome { models, folds: folds.collect() })
        };
        self.routes.iter().zip(self.whole()).enumerate().map(outcome).collect()
    }
}
