//! The slots of a batch's jobs in its vectors. A product takes a job tile at a time, whose jobs share
//! each read of the matrix.

use super::adapter::KernelShape;

/// More would lengthen the vectors, and share nothing more.
pub(super) const MOST_SLOTS: usize = 1024;

#[derive(Debug, PartialEq)]
pub(super) struct Slots {
    /// The slots in a job tile.
    pub width: usize,
    /// The fold of each slot. Empty slots fill up the last job tile, and the last of each fold if
    /// folds cannot share a job tile.
    pub folds: Vec<u32>,
    /// The slot of each job.
    pub of_jobs: Vec<usize>,
    /// For each job tile, whether it has a job that is not done. Dense products skip the others.
    pub is_live: Vec<bool>,
}

impl Slots {
    /// Places the first of the jobs with these `folds`, as many as fit in `room` slots and at least
    /// one. Folds are kept `apart` if each has its own matrix.
    pub fn new(folds: &[u32], apart: bool, widest: usize, room: usize) -> Self {
        let room = room.max(1);
        let runs: Vec<&[u32]> = folds.chunk_by(|a, b| !apart || a == b).collect();
        // Each width is one more shader to compile, so they go in steps of four. A tile that is
        // half empty costs less than reading the matrix once more.
        let wanted = folds.len().div_ceil(runs.len());
        let is_worthwhile = |width: &usize| *width <= widest.min(room) && *width <= 2 * wanted;
        let width = [64, 16, 4].into_iter().find(is_worthwhile).unwrap_or(1);
        let mut all = Self { width, folds: Vec::new(), of_jobs: Vec::new(), is_live: Vec::new() };
        for tile in runs.iter().flat_map(|run| run.chunks(width)).take(room / width) {
            all.is_live.push(true);
            all.of_jobs.extend((all.folds.len()..).take(tile.len()));
            all.folds.extend((0..width).map(|slot| tile[slot.min(tile.len() - 1)]));
        }
        all
    }

    /// Jobs that all have the same dense matrix.
    pub fn of(jobs: usize, shape: KernelShape) -> Self {
        Self::new(&vec![0; jobs], false, shape.widest_tile(), MOST_SLOTS)
    }

    /// The slots, empty ones included.
    pub fn len(&self) -> usize {
        self.folds.len()
    }

    /// The number of each live job tile, and the fold of its first slot.
    pub fn live_tiles(&self) -> impl Iterator<Item = (usize, usize)> {
        let tiles = self.folds.iter().step_by(self.width).enumerate();
        tiles.filter(|&(tile, _)| self.is_live[tile]).map(|(tile, &fold)| (tile, fold as usize))
    }

    /// Leaves only the tiles of these jobs live, and says whether that is a change.
    pub fn keep_live(&mut self, jobs: impl Iterator<Item = usize>) -> bool {
        let mut is_live = vec![false; self.is_live.len()];
        jobs.for_each(|job| is_live[self.of_jobs[job] / self.width] = true);
        std::mem::replace(&mut self.is_live, is_live) != self.is_live
    }

    /// Where a line of a job is in the vectors.
    pub fn place(&self, line: usize, job: usize) -> usize {
        (line / 4 * self.len() + self.of_jobs[job]) * 4 + line % 4
    }
}

impl KernelShape {
    /// The widest job tile of a dense product: a register tile, or what a workgroup stages.
    pub(super) fn widest_tile(self) -> usize {
        match self {
            Self::Software => 16,
            Self::Hardware => 64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folds_with_their_own_matrices_do_not_share_a_tile() {
        let slots = Slots::new(&[0, 0, 0, 2, 2, 5], true, 16, 9);
        let expected = Slots {
            width: 4,
            folds: vec![0, 0, 0, 0, 2, 2, 2, 2],
            of_jobs: vec![0, 1, 2, 4, 5],
            is_live: vec![true; 2],
        };
        assert_eq!(slots, expected);
        assert_eq!(Slots::new(&[0, 0, 0, 2, 2, 5], false, 16, 9).of_jobs, [0, 1, 2, 3, 4, 5]);
        assert_eq!(Slots::new(&[7, 7], false, 16, 0).folds, [7]);
    }
}
