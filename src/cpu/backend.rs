//! Shares the paths of a round among the threads, as far as memory allows.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::workspace::{Round, Workspace};
use crate::error::{CancelCheck, Result};
use crate::matrix::union;
use crate::quadratic::costs::{self, TASK_WORK};
use crate::quadratic::{Backend, Iterate, Job, Method, PathSize, WholeGram};

#[derive(Default)]
pub(crate) struct Cpu<'a> {
    /// A gradient method that the user has chosen.
    method: Option<Method<'a>>,
    /// By the numbers of their paths.
    workspaces: BTreeMap<usize, Workspace>,
    whole_gram: WholeGram,
    /// Whether a round has had more than one path. The memory that those have freed may not have gone back to the system.
    has_had_several: bool,
    /// The paths of the present design that have not begun, for each that has.
    pub not_begun: usize,
}

impl<'a> Cpu<'a> {
    pub fn new(method: Option<Method<'a>>) -> Self {
        Self { method, ..Self::default() }
    }

    /// Forgets what was kept for the last paths and their designs.
    pub fn start_over(&mut self) {
        self.whole_gram = WholeGram::default();
        self.workspaces.clear();
    }

    /// Frees what was kept for a path that has ended.
    pub fn end_path(&mut self, path: usize) {
        self.workspaces.remove(&path);
    }
}

impl Backend for Cpu<'_> {
    fn paths_together(&self, path: PathSize) -> usize {
        costs::paths_together(path)
    }

    fn window(&self) -> fn(PathSize) -> usize {
        let mut workspaces = self.workspaces.values();
        match self.method {
            Some(_) => |_| 1,
            None if self.whole_gram.is_formed() || workspaces.any(|own| own.is_batched) => {
                |path| costs::window(path, true)
            }
            None => |path| costs::window(path, false),
        }
    }

    /// Takes as many paths as their Gram matrices leave memory for. Without those, correlated
    /// columns would take far longer than waiting does.
    fn advance(&mut self, jobs: &[Job], _: CancelCheck) -> Result<Vec<Iterate>> {
        let (design, paths) =
            (jobs[0].model.design, Vec::from_iter(jobs.chunk_by(|a, b| a.path == b.path)));
        let sharing = paths.iter().filter(|jobs| jobs[0].model.design.id == design.id).count();
        // Only the last design can have paths that have not begun.
        let not_begun = if sharing == paths.len() { self.not_begun } else { 0 };
        if jobs[0].newton.is_none() {
            self.whole_gram.prepare(design, sharing, not_begun);
        }
        self.has_had_several |= paths.len() > 1;
        let mut workspaces = Vec::from_iter(
            paths.iter().map(|jobs| self.workspaces.remove(&jobs[0].path).unwrap_or_default()),
        );
        let pairs = paths.par_iter().zip(&workspaces);
        let mut rounds: Vec<Round> =
            pairs.map(|(jobs, own)| own.plan(jobs, self.method, &self.whole_gram)).collect();
        // A quarter is left for what a round needs on the way.
        let (memory, mut taken, mut batches) = (costs::memory(design), 0, Vec::new());
        let (mut later, mut waiting) = (&mut rounds[..], &mut workspaces[..]);
        while !later.is_empty() {
            let count = share_columns(later);
            taken += later[0].bytes();
            if taken > memory - memory / 4 && !batches.is_empty() {
                break;
            }
            batches.extend(waiting.split_off_mut(..count).zip(later.split_off_mut(..count)));
        }
        waiting.iter_mut().for_each(Workspace::free_memory);

        let solve =
            |(own, rounds): (_, &mut [_])| Workspace::solve(own, rounds, !self.has_had_several);
        let iterates: Vec<Vec<Iterate>> =
            batches.into_par_iter().with_max_len(1).flat_map_iter(solve).collect();
        let copies = |round: &Round| round.copies_columns() && round.jobs[0].is_separable();
        let size = |round: &Round| if copies(round) { round.wanted.coefficients.len() } else { 0 };
        let sizes = Vec::from_iter(rounds.iter().map(size));
        for ((jobs, size), iterates) in paths.iter().zip(sizes).zip(&iterates) {
            self.whole_gram.record(jobs[0].model.design, size, iterates);
        }
        self.workspaces.extend(paths.iter().map(|jobs| jobs[0].path).zip(workspaces));
        Ok(iterates.into_iter().flatten().collect())
    }
}

/// How many of the first rounds are of folds that gain by sharing each read of the columns. Those all get one working set.
fn share_columns(rounds: &mut [Round]) -> usize {
    let (leader, mut jobs) = (rounds[0].jobs[0].model.design, rounds[0].jobs.len());
    let joins = |&(earlier, round): &(&Round, &Round)| {
        jobs += round.jobs.len();
        let pair = [&earlier.jobs[0], &round.jobs[0]];
        earlier.copies_columns()
            && round.copies_columns()
            && costs::folds_share_reads(pair, jobs, round.wanted.coefficients.len())
    };
    let count = 1 + rounds.iter().zip(&rounds[1..]).take_while(joins).count();
    if count == 1 {
        return 1;
    }
    let all = rounds[..count].iter().fold(vec![], |all, own| union(&all, &own.wanted.coefficients));
    let gains = |Round { jobs, wanted, .. }: &Round| {
        let (design, own) = (jobs[0].model.design, wanted.coefficients.len());
        costs::shares_working_set(own, all.len())
            && ((all.len() == own && design.is_sparse())
                || all.iter().all(|&k| design.suits_copy_of(leader, k)))
    };
    if !rounds[..count].iter().all(gains) {
        return 1;
    }
    rounds[..count].iter_mut().for_each(|own| own.wanted.coefficients.clone_from(&all));
    count
}

/// Runs work on a matrix with this many entries. Inside the pool a parallel product starts at once. From outside, each
/// would wake a thread.
pub(crate) fn in_pool_if_large<T: Send>(entries: usize, work: impl FnOnce() -> T + Send) -> T {
    if entries > TASK_WORK { rayon::scope(|_| work()) } else { work() }
}
