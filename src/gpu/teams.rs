//! Where the jobs of a batch sit in its vectors. They sit in teams of equal width, and a team shares
//! each read of the matrix.

use super::KernelShape;
use crate::backend::MOST_SEATS;

#[derive(Debug, PartialEq)]
pub(super) struct Teams {
    pub width: usize,
    /// The fold of each seat. Empty seats fill up the last team, and the last of each fold if
    /// folds cannot share a team.
    pub folds: Vec<u32>,
    /// The seat of each job.
    pub seats: Vec<usize>,
}

impl Teams {
    /// Seats the first of the jobs with these `folds`, as many as fit in `room` seats and at least
    /// one. Folds sit `apart` if each has its own matrix.
    pub fn new(folds: &[u32], apart: bool, widest: usize, room: usize) -> Self {
        let room = room.clamp(1, MOST_SEATS);
        let runs: Vec<&[u32]> = folds.chunk_by(|a, b| !apart || a == b).collect();
        let wanted = folds.len().div_ceil(runs.len()).next_power_of_two();
        let width = match wanted.min(widest).min(1 << room.ilog2()) {
            2 if room >= 4 => 4,
            // Each width is one more shader to compile, so they go in steps of four.
            width => 1 << (width.ilog2() & !1),
        };
        let mut teams = Self { width, folds: Vec::new(), seats: Vec::new() };
        for team in runs.iter().flat_map(|run| run.chunks(width)).take(room / width) {
            teams.seats.extend((teams.folds.len()..).take(team.len()));
            teams.folds.extend((0..width).map(|seat| team[seat.min(team.len() - 1)]));
        }
        teams
    }

    /// Jobs that all have the same dense matrix.
    pub fn of(jobs: usize, shape: KernelShape) -> Self {
        Self::new(&vec![0; jobs], false, shape.widest_team(), MOST_SEATS)
    }

    /// The seats, empty ones included.
    pub fn len(&self) -> usize {
        self.folds.len()
    }

    /// Where a line of a job is in the vectors.
    pub fn place(&self, line: usize, job: usize) -> usize {
        (line / 4 * self.len() + self.seats[job]) * 4 + line % 4
    }
}

impl KernelShape {
    /// The widest team of a dense product: a register tile, or what a workgroup stages.
    pub(super) fn widest_team(self) -> usize {
        match self {
            Self::Software => 16,
            Self::Hardware => MOST_SEATS,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folds_with_their_own_matrices_do_not_share_a_team() {
        let teams = Teams::new(&[0, 0, 0, 2, 2, 5], true, 16, 9);
        let expected =
            Teams { width: 4, folds: vec![0, 0, 0, 0, 2, 2, 2, 2], seats: vec![0, 1, 2, 4, 5] };
        assert_eq!(teams, expected);
        assert_eq!(Teams::new(&[0, 0, 0, 2, 2, 5], false, 16, 9).seats, [0, 1, 2, 3, 4, 5]);
        assert_eq!(Teams::new(&[7, 7], false, 16, 0).folds, [7]);
    }
}
