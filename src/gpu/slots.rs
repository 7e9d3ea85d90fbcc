//! The slots of a batch's jobs in its vectors. A product takes a job tile at a time, whose jobs share
//! each read of the matrix.

use super::adapter::KernelShape;
use crate::backend::MOST_SLOTS;

#[derive(Debug, PartialEq)]
pub(super) struct Slots {
    /// That of a job tile.
    pub width: usize,
    /// The fold of each slot. Empty slots fill up the last job tile, and the last of each fold if
    /// folds cannot share a job tile.
    pub folds: Vec<u32>,
    /// The slot of each job.
    pub of_jobs: Vec<usize>,
}

impl Slots {
    /// Places the first of the jobs with these `folds`, as many as fit in `room` slots and at least
    /// one. Folds are kept `apart` if each has its own matrix.
    pub fn new(folds: &[u32], apart: bool, widest: usize, room: usize) -> Self {
        let room = room.clamp(1, MOST_SLOTS);
        let runs: Vec<&[u32]> = folds.chunk_by(|a, b| !apart || a == b).collect();
        let wanted = folds.len().div_ceil(runs.len()).next_power_of_two();
        let width = match wanted.min(widest).min(1 << room.ilog2()) {
            2 if room >= 4 => 4,
            // Each width is one more shader to compile, so they go in steps of four.
            width => 1 << (width.ilog2() & !1),
        };
        let mut all = Self { width, folds: Vec::new(), of_jobs: Vec::new() };
        for tile in runs.iter().flat_map(|run| run.chunks(width)).take(room / width) {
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
            Self::Hardware => MOST_SLOTS,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folds_with_their_own_matrices_do_not_share_a_tile() {
        let slots = Slots::new(&[0, 0, 0, 2, 2, 5], true, 16, 9);
        let expected =
            Slots { width: 4, folds: vec![0, 0, 0, 0, 2, 2, 2, 2], of_jobs: vec![0, 1, 2, 4, 5] };
        assert_eq!(slots, expected);
        assert_eq!(Slots::new(&[0, 0, 0, 2, 2, 5], false, 16, 9).of_jobs, [0, 1, 2, 3, 4, 5]);
        assert_eq!(Slots::new(&[7, 7], false, 16, 0).folds, [7]);
    }
}
