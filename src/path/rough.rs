//! Which checks read a rough copy of the matrix, in 16 bits or on a GPU, and which entries of their gradients they still need in f64.

use super::engine::Engine;
use super::running::RunningFit;
use crate::design::WeightedRows;
use crate::error::Result;
use crate::loss::RoughCopy;
use crate::matrix::{Quantised, Storage, union};
use crate::problem::{Objective, Path};
use crate::quadratic::{Trend, WorkingSet};

/// Making the copy takes as long as the checks of about this many fits.
const FEWEST_FITS: usize = 24;

/// A matrix with fewer values is read from the caches, and with fewer rows the work for each feature outweighs its column.
const FEWEST_ENTRIES: usize = 1 << 18;
const FEWEST_ROWS: usize = 64;

/// Nonzeros are always needed in f64, so there have to be this many features for each.
const FEATURES_PER_NONZERO: usize = 4;

/// A fit that needs more rounds than this gets whole gradients.
const MOST_ROUNDS: usize = 6;

/// The copy for the paths of one call.
pub(super) struct RoughGradients<'a> {
    x: &'a dyn Storage,
    copy: RoughCopy,
    pub is_on_gpu: bool,
}

/// What the check of one fit needs of its gradient.
pub(super) struct Needs<'a> {
    objective: Objective<'a>,
    support: Vec<usize>,
    /// The least `λ` of the fits that will start from it.
    ahead: Option<f64>,
    /// The `λ` of the fit before it in the same check, if that is of the same path.
    before: Option<f64>,
}

/// The rows of a loss with one output, if the penalty has no groups.
fn rows_of<'a>(Objective { problem, .. }: Objective<'a>) -> Option<&'a WeightedRows<'a>> {
    let is_plain = problem.loss.outputs() == 1 && problem.penalty.norms.is_empty();
    problem.loss.design.rows_in_memory().filter(|_| is_plain)
}

impl<'a> RoughGradients<'a> {
    /// There is none unless it is likely to pay. One in 16 bits does not for lone fits, whose rounds leave too many features in
    /// doubt, or for a tall matrix, whose path ends with few zeros.
    pub fn of(engine: &mut Engine, paths: &'a [Path<'a>]) -> Result<Option<Self>> {
        let Some(rows) = paths.first().and_then(|path| rows_of(path.objective(0))) else {
            return Ok(None);
        };
        let (problem, is_on_gpu) = (paths[0].problem, engine.is_on_gpu());
        let (x, slopes) = (rows.x, &problem.penalty.inactive_slopes);
        let checked = paths.iter().filter(|path| !is_on_gpu || path.rough_tol == 0.0);
        let fits: usize = checked.map(|path| path.lambdas.len()).sum();
        let pays = fits >= FEWEST_FITS
            && x.entries() >= FEWEST_ENTRIES
            && x.rows() >= FEWEST_ROWS
            && x.as_sparse().is_none()
            && (is_on_gpu || (fits > paths.len() && x.rows() < x.columns() && Quantised::suits(x)))
            && 2 * slopes.iter().filter(|(from, to)| from < to).count() > slopes.len();
        let features = &problem.loss.design.features;
        let copy = match pays {
            false => None,
            true if is_on_gpu => engine
                .on_gpu(|gpu, check| gpu.rough_copy(paths, check))?
                .flatten()
                .map(|copy| copy.audited(x)),
            true => Quantised::of(x, &features.centre, rows.unweighted_squares(features))
                .map(RoughCopy::from),
        };
        Ok(copy.inspect(|_| x.expect_repeated_columns()).map(|copy| Self { x, copy, is_on_gpu }))
    }

    /// If it serves a check at a point with this number of `nonzeros`.
    pub fn copy_for(&self, objective: Objective, nonzeros: usize) -> Option<&RoughCopy> {
        let is_suited = rows_of(objective).is_some_and(|rows| std::ptr::addr_eq(rows.x, self.x));
        (is_suited && FEATURES_PER_NONZERO * nonzeros <= self.x.columns()).then_some(&self.copy)
    }

    /// Whether a fit may still have a rough gradient.
    pub fn serves(fit: &RunningFit) -> bool {
        fit.state.rounds < MOST_ROUNDS && fit.state.iterations_left > 0
    }
}

impl<'a> Needs<'a> {
    /// Of the start of a path with one `λ`.
    pub fn of_start(path: &Path<'a>) -> Self {
        let (objective, support) = (path.objective(0), path.start.support().collect());
        Self { objective, support, ahead: None, before: None }
    }

    /// Of the fit at `place` among those of a check, at a point with this support.
    pub fn of(
        fits: &[&mut RunningFit<'a>],
        place: usize,
        support: Vec<usize>,
        path: &Path,
    ) -> Self {
        let fit = &fits[place];
        let of_path = |other: &&&mut RunningFit| other.path == fit.path;
        // The first step of a deviance's fit is rough anyway.
        let is_last = fit.descent.is_none() && fits.get(place + 1).filter(of_path).is_none();
        let window = || fits[..=place].iter().rev().take_while(of_path).count();
        let ahead =
            is_last.then(|| path.lambdas[fit.index + 1..].iter().take(window()).next_back());
        let before = fits[..place].last().filter(of_path).map(|before| before.objective.lambda);
        Self { objective: fit.objective, support, ahead: ahead.flatten().copied(), before }
    }

    /// Its nonzeros, and the zeros that a working set may take up, as a solver needs their gradients. Its own rough gradient is the last of the `gradients`.
    pub fn doubtful(&self, gradients: &[Vec<f64>], radius: f64) -> Vec<usize> {
        let Objective { problem, lambda, .. } = self.objective;
        let (to, earlier) = gradients.split_last().expect("its own is among them");
        let errors = Some((radius, &self.objective.design().sizes[..]));
        let own =
            union(&self.support, &problem.penalty.beyond(WorkingSet::NEAR * lambda, to, errors));
        let Some(ahead) = self.ahead else { return own };
        let mut trend = Trend::default();
        self.before
            .zip(earlier.last())
            .into_iter()
            .chain([(lambda, to)])
            .for_each(|(lambda, own)| trend.record(lambda, own));
        let on_line = trend.at(ahead, 1).map(|blend| blend.of(|own| *own));
        let expected = on_line.as_ref().unwrap_or(to);
        union(&own, &problem.penalty.beyond(WorkingSet::NEAR_ON_TREND * ahead, expected, None))
    }
}
