//! Every rule by which the CPU chooses between two ways to the same answer.
//!
//! Costs are in nanoseconds of one core. Only their ratios matter, and none depends on the machine or on the
//! number of threads, so neither do the results.

use super::job::{Iterate, Job, PathSize};
use crate::design::{Coupled, Design, Form};
use crate::matrix::SPARSE_LANES;

/// One multiply-add of a dense product that several vectors share, in f32 and in f64.
const SINGLE: f64 = 0.02;
const DOUBLE: f64 = 0.04;

/// With fewer vectors than this, a dense product waits for memory.
const SHARING_A_READ: usize = 4;

/// One visit to an entry of a sparse column, which serves up to `SPARSE_LANES` vectors.
const SPARSE_ENTRY: f64 = 1.2;

/// What an iteration does to each linear predictor and to each coefficient of a fit, besides the products.
const PER_PREDICTOR: f64 = 0.3;
const PER_COEFFICIENT: f64 = 2.0;

/// A loss and its derivatives at one linear predictor, or a coupled Hessian's product there.
const LINK: f64 = 4.0;

/// Computing, searching and copying one entry of a gradient, besides the entries of its column.
const PER_GRADIENT_ENTRY: f64 = 15.0;

/// What any Newton step costs, however small its problem is.
const PER_STEP: f64 = 2e4;

/// Solving one fit with a Gram matrix and its factor, for each entry of the matrix.
const PER_GRAM_ENTRY: f64 = 1.2;

/// Multiplications that a blocked factorisation does in the time that a product with a Gram matrix takes to do one.
const BLOCKED_SPEED: usize = 5;

/// A Gram matrix of a deviance serves about this many rounds.
const ROUNDS_PER_HESSIAN: f64 = 4.0;

/// The iterations that a solve on the columns is expected to take, until one has been seen: for a whole fit of
/// squares on dense columns, and for any other. Sparse columns are seldom much correlated.
const ITERATIONS_PER_FIT: f64 = 48.0;
const ITERATIONS_PER_STEP: f64 = 8.0;

/// No round takes more iterations, or lasts longer. That is how soon a call can be cancelled.
pub(crate) const MOST_ITERATIONS: usize = 1024;
const LONGEST_ROUND: f64 = 1e9;

/// The values that a parallel task reads at least: about 50 µs, which pays for handing it over.
pub(crate) const TASK_WORK: usize = 1 << 16;

/// The bytes that the paths may take for their matrices, beyond as many as the input has.
const SPARE_MEMORY: usize = 32 << 20;

/// An f64 in a Gram matrix, and one in the Cholesky factor beside it.
pub(crate) const BYTES_PER_GRAM_ENTRY: usize = 16;

/// There is always memory for a Gram matrix up to this side.
const SMALL_SIDE: usize = 256;

/// A fit that has taken this many iterations is stuck on nearly dependent columns. It may have one of this side (80 MB with its factor).
pub(crate) const STUCK: usize = 4 * MOST_ITERATIONS;
const STUCK_SIDE: usize = 2560;

/// One may be worth having up to this side, as nearly dependent columns need its factor. Beyond that, its side has to be at most
/// this multiple of the entries in a column.
const USEFUL_SIDE: usize = 1536;
const SIDE_PER_ENTRY: usize = 8;

/// The values that the gradients of all the running fits may always take (16 MB).
const GRADIENTS: usize = 1 << 21;

/// Fits that one check should cover, so that its products are not bound by memory, and the fewest that it does.
const CHECKED_TOGETHER: usize = 16;
const FEWEST_TOGETHER: usize = 4;

/// The vectors from which a dense product in f32 no longer waits for memory.
const BATCHED_TOGETHER: usize = 12;

/// Products with its nonzero columns that a fit of squares on a path takes, roughly.
const PRODUCTS_PER_FIT: usize = 20;

/// The f64 that a running fit of a deviance holds for each linear predictor, and for each coefficient.
const VALUES_PER_PREDICTOR: usize = 5;
const VALUES_PER_COEFFICIENT: usize = 4;

/// The bytes that the paths of a design may take for their columns, Gram matrices and factors.
pub(crate) fn memory(design: &Design) -> usize {
    SPARE_MEMORY
        + match &design.form {
            Form::Rows(rows) => rows.x.bytes(),
            Form::Moments(_) => BYTES_PER_GRAM_ENTRY * design.entries(),
        }
}

/// Whether a deviance's passes stay in the cache, so that its fits gain nothing by sharing them.
pub(crate) fn is_small(design: &Design, outputs: usize) -> bool {
    const CACHED: usize = 1 << 18;
    !design.is_from_moments() && design.rows.saturating_mul(design.columns() * outputs) <= CACHED
}

/// The largest side of a Gram matrix that is worth having, and that there is memory for.
pub(crate) fn largest_side(job: &Job) -> usize {
    let design = job.model.design;
    let all = design.columns() + job.newton.map_or(0, |_| 1);
    let all = all * job.model.outputs / job.repeats();
    let pays = (SIDE_PER_ENTRY * design.entries_per_column()).max(USEFUL_SIDE);
    let fits = (memory(design) / BYTES_PER_GRAM_ENTRY).isqrt();
    let least = if job.state.iterations >= STUCK { STUCK_SIDE } else { SMALL_SIDE };
    if design.is_from_moments() { all } else { pays.min(fits).max(least).min(all) }
}

/// A Cholesky factor of this side, in multiplications of a product with a Gram matrix.
pub(crate) fn factoring(side: usize) -> usize {
    side * side * (side / (6 * BLOCKED_SPEED) + 2)
}

/// How many products in f64 a round has time for, if each reads this many values.
pub(crate) fn longest_round(values: usize) -> usize {
    const PER_VALUE: f64 = 0.5;
    (LONGEST_ROUND / (PER_VALUE * values as f64)).min(1e9) as usize
}

/// The most iterations of a job in one round. The model of an early Newton step may be far off and nearly singular, so it is not
/// worth solving at any price.
pub(crate) fn most_iterations(job: &Job) -> usize {
    const FIRST_STEP: usize = 64;
    job.newton.map_or(usize::MAX, |step| FIRST_STEP * (1 + step.taken)).min(MOST_ITERATIONS)
}

/// How many fits of a deviance there is memory to run at once.
fn newton_fits(PathSize { design, outputs, .. }: PathSize) -> usize {
    let values = VALUES_PER_PREDICTOR * design.rows + VALUES_PER_COEFFICIENT * design.columns();
    (memory(design) + SPARE_MEMORY) / (size_of::<f64>() * outputs * values)
}

/// Paths that are solved together share their checks, but each has its own memory.
pub(crate) fn paths_together(path: PathSize) -> usize {
    const FEWEST: usize = 16;
    const MOST: usize = 128;
    match path.design.form {
        // A pass over partitions takes all the workers.
        Form::Moments(_) if path.takes_newton_steps => 1,
        _ if path.takes_newton_steps => {
            let each = if path.is_coarse { FEWEST_TOGETHER } else { CHECKED_TOGETHER };
            (newton_fits(path) / each).clamp(2, FEWEST)
        }
        _ => {
            let coefficients = path.outputs * path.design.columns().max(1);
            // Few paths fill the lanes of a sparse check.
            let fewer = if path.design.is_sparse() { 4 } else { 1 };
            (GRADIENTS / (fewer * FEWEST_TOGETHER * coefficients)).clamp(FEWEST / fewer, MOST)
        }
    }
}

/// How many values of `λ` a path has in progress. A wide window shares each pass among many fits, but guesses
/// their features from further away, and a fit of squares with a feature missing is solved twice. So that window
/// narrows as solving outgrows checking. `is_batched` says that the fits share the solver's reads too.
pub(crate) fn window(path: PathSize, is_batched: bool) -> usize {
    let PathSize { design, outputs, nonzeros, paths, sharing, .. } = path;
    if path.takes_newton_steps {
        let wanted = if paths == 1 { CHECKED_TOGETHER } else { SPARSE_LANES };
        let affordable = (newton_fits(path) / paths).max(1);
        return if is_small(design, outputs) { 1 } else { wanted.min(affordable) };
    }
    // These checks gain little from more fits.
    let is_cheap = path.has_rough_gradients || design.is_sparse();
    let checked = if is_cheap { SPARSE_LANES } else { CHECKED_TOGETHER };
    let solving = PRODUCTS_PER_FIT * nonzeros * nonzeros.min(2 * design.entries_per_column());
    let affordable = GRADIENTS.max(design.entries() / 16) / (paths * design.columns()).max(1);
    let widest = (checked / sharing).min(affordable);
    let wanted = match design.form {
        Form::Moments(_) => 0,
        Form::Rows(_) if is_batched && design.is_sparse() => {
            widest * if 2 * widest <= affordable { 2 } else { 1 } / outputs
        }
        Form::Rows(_) if is_batched => widest.min(BATCHED_TOGETHER) / outputs,
        Form::Rows(_) if solving > 2 * design.entries() => 0,
        Form::Rows(_) if solving > design.entries() => widest.min(CHECKED_TOGETHER / 2),
        Form::Rows(_) => widest,
    };
    wanted.max(FEWEST_TOGETHER)
}

/// How many jobs share each read of a working set with this many coefficients. Jobs that go on apart never wait for one another,
/// so they share only as far as memory would otherwise hold them back.
pub(crate) fn jobs_per_read(job: &Job, coefficients: usize) -> usize {
    const CACHED_BYTES: usize = 8 << 20;
    let (design, outputs) = (job.model.design, job.model.outputs);
    let bytes = size_of::<f32>() * design.rows * design.columns().min(coefficients / job.repeats());
    let vectors = if bytes <= CACHED_BYTES { SPARSE_LANES } else { 2 * CHECKED_TOGETHER };
    design.fits_per_read(outputs).min(vectors.div_ceil(job.repeats()))
}

/// Whether a fold's jobs join those of the folds before it, which makes this many `jobs`. That fills the lanes that a coarse
/// grid leaves empty. On a fine one, a path's own neighbours in `λ` serve better.
pub(crate) fn folds_share_reads(
    [earlier, job]: [&Job; 2],
    jobs: usize,
    coefficients: usize,
) -> bool {
    let is_plain = |job: &Job| {
        job.model.outputs == 1 && job.coupled() == Coupled::Nothing && !job.has_groups()
    };
    earlier.model.design.id != job.model.design.id
        && is_plain(earlier)
        && is_plain(job)
        && jobs <= jobs_per_read(job, coefficients)
}

/// Whether a fold still gains by that, if `all` the folds' coefficients take the place of its `own`.
pub(crate) fn shares_working_set(own: usize, all: usize) -> bool {
    4 * all <= 5 * own
}

/// Whether the Gram matrix of all the features pays, where the paths of a design are expected to multiply this many columns
/// without it. That is once they would cost about half of what forming it does.
pub(crate) fn whole_gram_pays(design: &Design, paths: usize, multiplied: usize) -> bool {
    const MANY_PATHS: usize = 16;
    const ENTRIES_PER_PRODUCT: usize = 32;
    let entries = design.columns().saturating_mul(design.columns());
    paths >= MANY_PATHS
        && multiplied > entries / ENTRIES_PER_PRODUCT
        && size_of::<f32>().saturating_mul(entries / 2 + design.entries()) <= memory(design)
}

/// The side of a part of that matrix that takes about a quarter of a check's time to copy.
pub(crate) fn cheap_part(design: &Design) -> usize {
    const VALUES_PER_ENTRY: usize = 256;
    (design.entries() / VALUES_PER_ENTRY).isqrt()
}

/// What the parts of a round cost, for the jobs of one path on a working set.
#[derive(Clone, Copy)]
pub(crate) struct Costs {
    jobs: f64,
    /// One iteration of one job on the columns, and the iterations that it is taken to need at first.
    iteration: f64,
    first_guess: f64,
    /// The part of that which a Gram matrix saves. Groups and joint targets go on iterating with one.
    saving: f64,
    /// One new column of a Gram matrix.
    gram_column: f64,
    /// One job's solve with a Gram matrix, and for a deviance its share of renewing that.
    gram_solve: f64,
    /// A new Gram matrix with its factor, in Newton steps.
    pub renewal: f64,
    /// Whether the working set is large enough for f32 to be worth a copy.
    pub is_large: bool,
}

impl Costs {
    /// `is_rough` says that a few digits are enough.
    pub fn of(jobs: &[Job], coefficients: &[usize], is_rough: bool) -> Self {
        let (job, design, repeats) = (&jobs[0], jobs[0].model.design, jobs[0].repeats());
        let own = &coefficients[..coefficients.len() / repeats];
        let sparse = design.rows_in_memory().and_then(|rows| rows.x.as_sparse());
        let entries = match sparse {
            Some(x) => own.iter().map(|&k| x.column(job.model.feature(k)).len()).sum(),
            None => own.len() * design.entries_per_column(),
        };
        let is_large = own.len() > SMALL_SIDE
            || entries > TASK_WORK
            || (job.newton.is_some() && !is_small(design, job.model.outputs));
        let vectors = jobs.len() * repeats;
        let (single, double) = match sparse {
            Some(_) => (SPARSE_ENTRY / vectors.min(SPARSE_LANES) as f64, SPARSE_ENTRY / 4.0),
            None => (SINGLE * SHARING_A_READ as f64 / vectors.min(SHARING_A_READ) as f64, DOUBLE),
        };
        let (side, entries, repeats) = (own.len() as f64, entries as f64, repeats as f64);
        let predictors = (design.rows * job.model.outputs) as f64;
        let of_coupling = if job.coupled() == Coupled::Nothing { 0.0 } else { LINK * predictors };
        let mut gram_solve = if job.is_separable() { PER_GRAM_ENTRY * side * side } else { 0.0 };
        let jobs = jobs.len() as f64;
        let mut renewal = 0.0;
        if job.newton.is_some() {
            let pass = 2.0 * double * (design.entries() * job.model.outputs) as f64;
            let of_gradient = PER_GRADIENT_ENTRY * job.penalty.terms.len() as f64;
            let step = pass + LINK * predictors + of_gradient + PER_STEP;
            let forming = side * (0.5 * (double * entries + DOUBLE * side * side) + of_coupling);
            renewal = forming / (step + 0.5 * gram_solve);
            // An old Hessian takes up to twice as many steps.
            gram_solve = 0.5 * gram_solve + step + forming / (ROUNDS_PER_HESSIAN * jobs);
        }
        let is_whole_fit = job.newton.is_none() && !is_rough && sparse.is_none();
        // A solve in f32 often needs one check more.
        let of_fit = ITERATIONS_PER_FIT + design.columns() as f64 / side.max(1.0);
        // Rows that are coupled go to f64 and back.
        let of_rows = if job.coupled() == Coupled::Rows { 2.0 * LINK } else { PER_PREDICTOR };
        let on_columns = repeats * 2.0 * single * entries + of_rows * predictors;
        let iteration = on_columns + repeats * PER_COEFFICIENT * side;
        let on_gram = DOUBLE * side * side * repeats.max(2.0 * SHARING_A_READ as f64);
        // The new columns of squares come a few at a time, at half the speed of a whole matrix.
        let comes_piecemeal = job.newton.is_none() && side < 768.0;
        Self {
            jobs,
            iteration,
            saving: if job.is_separable() { iteration } else { (on_columns - on_gram).max(0.0) },
            first_guess: if is_whole_fit { of_fit } else { ITERATIONS_PER_STEP },
            gram_column: double * entries * if comes_piecemeal { 2.0 } else { 1.0 } + of_coupling,
            gram_solve,
            renewal,
            is_large,
        }
    }

    /// The iterations on the columns that end in time for a call to be cancelled.
    pub fn longest_solve(&self) -> usize {
        const FEWEST: usize = 16;
        ((LONGEST_ROUND / (self.jobs * self.iteration)) as usize).clamp(FEWEST, MOST_ITERATIONS)
    }
}

/// Whether a path iterates on its columns, or solves with their Gram matrix.
///
/// The columns need no preparation, but their iterations grow with the correlation. So a path stays on them until they
/// have lost as much time as forming the Gram matrix takes.
#[derive(Default)]
pub(crate) struct Choice {
    /// The time that the columns have cost beyond solves with a Gram matrix.
    lost: f64,
    /// The mean iterations of the last solves on the columns.
    iterations: Option<f64>,
}

impl Choice {
    /// The most iterations on the columns that are worth trying, unless the Gram matrix is cheaper. That lacks some
    /// columns, or is out of reach.
    pub fn budget(&self, costs: &Costs, jobs: &[Job], lacking: Option<usize>) -> Option<usize> {
        let most = jobs.iter().map(most_iterations).fold(0, usize::max);
        let Some(lacking) = lacking else { return Some(most) };
        let forming = (lacking as f64 * costs.gram_column - self.lost).max(0.0);
        let break_even = (costs.gram_solve + forming / costs.jobs) / costs.saving;
        let expected = self.iterations.unwrap_or(costs.first_guess);
        (expected < break_even || costs.saving == 0.0)
            .then_some(break_even.max(2.0 * expected) as usize)
    }

    /// Records solves on the columns. One that used up its `budget` may have needed far more.
    pub fn record(&mut self, costs: &Costs, budget: usize, iterates: &[Iterate]) {
        const BEYOND_BUDGET: f64 = 4.0;
        let counts = || iterates.iter().map(|iterate| iterate.iterations);
        let total = counts().sum::<usize>() as f64;
        self.lost = (self.lost + total * costs.saving - costs.jobs * costs.gram_solve).max(0.0);
        let was_cut_short = counts().any(|count| count >= budget);
        self.iterations =
            Some(total / costs.jobs * if was_cut_short { BEYOND_BUDGET } else { 1.0 });
    }
}

/// When the Gram matrix of a deviance is formed anew: once its age has cost as many steps as that does.
#[derive(Default)]
pub(crate) struct Renewal {
    lost_steps: f64,
}

impl Renewal {
    pub fn is_due(&mut self, costs: &Costs, jobs: &[Job]) -> bool {
        self.lost_steps +=
            jobs.iter().filter_map(|job| job.newton).map(|step| step.shortfall).sum::<f64>();
        let is_due = costs.renewal <= self.lost_steps.max(1.0);
        self.lost_steps = if is_due { 0.0 } else { self.lost_steps };
        is_due
    }
}
