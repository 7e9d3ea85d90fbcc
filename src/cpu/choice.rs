//! Whether a round is solved in lockstep, or by Newton's steps on a Gram matrix.
//!
//! Lockstep needs no preparation, and its iterations grow with the correlation of the columns. So it goes on until it has lost
//! as much time as forming the Gram matrix takes. Costs are in iterations of one job that shares its reads with others.

use super::cache::{Cache, Use};
use super::goal::is_partial;
use super::whole_gram::WholeGram;
use crate::backend::{Iterate, Job, WorkingSet};

/// The cost of Newton's steps for one fit of a path, on a working set with as many features as rows.
const COST_OF_FIT: usize = 30;

/// That of a new column of the Gram matrix. A large matrix is formed twice as fast.
const COST_OF_COLUMN: usize = 2;
const LARGE_SIDE: usize = 768;

/// With fewer jobs than this a product waits for memory, and takes as long as with so many.
const SHARING_A_READ: usize = 4;

/// A solve in lockstep takes about so many iterations at least, or a quarter of them if it is rough.
const FEWEST_ITERATIONS: usize = 48;

/// A solve with groups, or on a part of a whole Gram matrix, may always take so many. No solve takes more than the most.
const MANY_ITERATIONS: usize = 200;
const MOST_ITERATIONS: usize = 1024;

/// A solve takes at most one in so many of the iterations that a fit has left.
const SHARE_OF_CAP: usize = 8;

/// After so many rounds, a fit's products are in f64. That is sooner than it can count as stalled.
const SINGLE_ROUNDS: usize = 7;

/// What a path has learnt of lockstep.
#[derive(Default)]
pub(super) struct Choice {
    /// What it has cost beyond Newton's steps.
    debt: usize,
    /// Whether it has used up a budget, and so is not tried again.
    pub is_slow: bool,
}

/// The jobs of one path, with what they may use.
#[derive(Clone, Copy)]
pub(super) struct Round<'a> {
    pub jobs: &'a [Job<'a>],
    pub wanted: &'a WorkingSet,
    /// For a Gram matrix and its factor, in bytes.
    pub memory: usize,
    /// If their design has one, and their penalty is separable.
    pub whole_gram: Option<&'a WholeGram>,
    /// Whether it has had the threads and the memory to itself.
    pub is_alone: bool,
}

/// What all the paths of a round may use.
pub(super) struct Resources<'a> {
    pub memory: usize,
    pub whole_gram: &'a WholeGram,
    pub is_alone: bool,
}

impl Resources<'_> {
    pub fn round<'a>(&'a self, jobs: &'a [Job<'a>], wanted: &'a WorkingSet) -> Round<'a> {
        let Self { memory, whole_gram, is_alone } = *self;
        let (features, design) = (wanted.features.len(), jobs[0].model.design);
        // A part takes no more memory than a copy of its columns would.
        let is_suited = (1..=design.entries_per_column()).contains(&features)
            && jobs.iter().all(Job::is_separable);
        Round {
            jobs,
            wanted,
            memory,
            whole_gram: whole_gram.of(design).filter(|_| is_suited),
            is_alone,
        }
    }
}

impl Round<'_> {
    fn features(&self) -> usize {
        self.wanted.features.len() / self.jobs[0].model.outputs
    }

    fn cost_of_fit(&self) -> usize {
        COST_OF_FIT * self.features() / self.jobs[0].model.design.entries_per_column().max(1)
    }

    /// A solve in f32 often needs one check more.
    fn cost_of_check(&self) -> usize {
        self.jobs[0].model.design.columns() / self.features().max(1)
    }

    fn sharing(&self) -> usize {
        self.jobs.len().min(SHARING_A_READ)
    }
}

impl Choice {
    /// What the solver of a round needs of its Hessian.
    pub fn usage(&self, round: Round, cache: &Cache) -> Use {
        let Round { jobs, wanted, .. } = round;
        // Several outputs with no norm have no method in lockstep.
        let is_suited = |job: &Job| {
            job.state.rounds < SINGLE_ROUNDS && (job.is_separable() || job.has_groups())
        };
        let is_plain = !self.is_slow && jobs.iter().all(is_suited);
        let fewest = if is_partial(jobs, wanted) {
            FEWEST_ITERATIONS / 4
        } else {
            FEWEST_ITERATIONS + round.cost_of_check()
        };
        let pays =
            || !jobs.iter().any(Job::is_separable) || self.affordable(round, cache) >= fewest;
        if is_plain && pays() { Use::Products } else { Use::Exact }
    }

    /// The most iterations that each job may take in lockstep.
    pub fn budget(&self, round: Round, cache: &Cache) -> usize {
        let least = if round.jobs[0].is_separable() { FEWEST_ITERATIONS } else { MANY_ITERATIONS };
        self.affordable(round, cache).clamp(least, MOST_ITERATIONS)
    }

    /// Records a solve that had this budget.
    pub fn charge(&mut self, round: Round, budget: usize, iterates: &[Iterate]) {
        let iterations = || iterates.iter().map(|iterate| iterate.iterations);
        let cost = iterations().sum::<usize>() * SHARING_A_READ / round.sharing();
        self.debt = (self.debt + cost).saturating_sub(round.cost_of_fit() * iterates.len());
        self.is_slow = iterations().any(|count| count >= budget);
    }

    /// The iterations for each job that are worth trying. Most of a fit's cap is left for Newton's steps, which need far fewer.
    fn affordable(&self, round: Round, cache: &Cache) -> usize {
        let left = round.jobs.iter().map(|job| job.state.iterations_left / SHARE_OF_CAP);
        left.fold(self.break_even(round, cache), usize::min)
    }

    /// The iterations for each job at which both ways cost the same.
    fn break_even(&self, round: Round, cache: &Cache) -> usize {
        if round.whole_gram.is_some() {
            return MANY_ITERATIONS;
        }
        let design = round.jobs[0].model.design;
        let Some(lacking) = cache.lacking_columns(design, round.features(), round.memory) else {
            return usize::MAX;
        };
        // Lockstep gives up the columns that are there, which may have to be formed again.
        let saved = lacking.saturating_sub((round.features() - lacking) / 2);
        let speed = if round.features() < LARGE_SIDE { 1 } else { 2 };
        let of_matrix =
            (COST_OF_COLUMN * saved / speed).saturating_sub(self.debt) / round.jobs.len();
        (round.cost_of_fit() + of_matrix) * round.sharing() / SHARING_A_READ
    }
}
