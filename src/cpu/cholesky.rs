//! The preconditioner of the Newton steps: a Cholesky factor that follows the free coefficients
//! along a path.
//!
//! Its diagonal goes stale as `λ` and the curvature of the penalty change, which costs conjugate
//! gradient steps. It is computed afresh, or for the first time, once those have cost as much as
//! factoring does.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::prelude::*;
use faer::{Accum, Par};
use rayon::prelude::*;

use crate::matrix::{columns_mut, reserve, solve_lower, solve_transposed};
use crate::quadratic::{Hessian, costs};
use crate::simd::vectorised;

/// Added to the diagonal, as a share of it. Where columns are dependent, this turns the direction
/// into a long move along the null space, which ends at a kink and removes the dependence.
pub(super) const JITTER: f64 = 1e-12;

/// The multiplications, roughly, from which new rows are factored in parallel.
const PARALLEL_WORK: usize = 1 << 24;

/// The most new rows that share a read of the factor.
const SOLVED_TOGETHER: usize = 48;

pub(super) struct Factor {
    /// The features of the Hessian that `members` are places in.
    features: Vec<usize>,
    members: Vec<usize>,
    /// What was added to the diagonal of each member when it was factored.
    shifts: Vec<f64>,
    /// The factor is in the top left corner.
    lower: Mat<f64>,
    /// Work that a fresh factor would have saved, and the cost of one conjugate gradient step.
    lost: usize,
    step_cost: usize,
    /// All the steps so far.
    pub steps: usize,
    /// Whether its path has the memory to itself.
    pub is_alone: bool,
}

impl Default for Factor {
    fn default() -> Self {
        Self {
            features: Vec::new(),
            members: Vec::new(),
            shifts: Vec::new(),
            lower: Mat::new(),
            lost: 0,
            step_cost: 0,
            steps: 0,
            is_alone: false,
        }
    }
}

impl Factor {
    /// Follows the members to their places among new features.
    pub fn follow(&mut self, features: &[usize]) {
        if !features.starts_with(&self.features) && !self.members.is_empty() {
            let places: std::collections::HashMap<usize, usize> =
                features.iter().copied().zip(0..).collect();
            for index in (0..self.members.len()).rev() {
                match places.get(&self.features[self.members[index]]) {
                    Some(&place) => self.members[index] = place,
                    None => self.remove(index),
                }
            }
        }
        self.features = features.to_vec();
    }

    /// Fits the factor to the `free` places and puts them in its order, if it pays to have one.
    /// Returns how many conjugate gradient steps are cheaper than factoring.
    pub fn prepare(&mut self, hessian: &Hessian, free: &mut Vec<usize>, shifts: &[f64]) -> usize {
        let Some(gram) = hessian.gram().filter(|_| !free.is_empty()) else {
            self.members.clear();
            return usize::MAX;
        };
        let side = free.len();
        let price = costs::factoring(side);
        self.step_cost = side * if self.members.is_empty() { hessian.column_cost() } else { side };
        let mut joining = vec![false; shifts.len()];
        free.iter().for_each(|&place| joining[place] = true);
        let leaving: Vec<usize> =
            (0..self.members.len()).rev().filter(|&i| !joining[self.members[i]]).collect();
        let upkeep: usize =
            leaving.iter().map(|index| (self.members.len() - index) * self.members.len()).sum();

        let refresh = self.lost + upkeep + 2 * self.step_cost > price;
        if !refresh && !self.members.is_empty() {
            leaving.into_iter().for_each(|index| self.remove(index));
            self.members.iter().for_each(|&place| joining[place] = false);
            let new: Vec<usize> = free.iter().copied().filter(|&place| joining[place]).collect();
            if !self.append(gram, &new, shifts, 0.0) {
                self.refresh(gram, free, shifts);
            }
        } else if refresh {
            self.refresh(gram, free, shifts);
        }
        if !self.members.is_empty() {
            free.clone_from(&self.members);
        }
        3 + price.saturating_sub(self.lost) / self.step_cost
    }

    pub fn clear(&mut self) {
        self.members.clear();
        self.lost = 0;
    }

    /// Records the steps that a solve took. A fresh factor needs one.
    pub fn charge(&mut self, steps: usize) {
        self.steps += steps;
        self.lost += steps.saturating_sub(1) * self.step_cost;
    }

    /// The diagonal that was added to `G`, if there is a factor.
    pub fn shifts(&self) -> Option<&[f64]> {
        (!self.members.is_empty()).then_some(&self.shifts)
    }

    /// `(L·Lᵀ)⁻¹·right`.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let lower = self.lower.get(..right.len(), ..right.len());
        let mut x = right.to_vec();
        solve_lower(lower, &mut [&mut x]);
        solve_transposed(lower, &mut x);
        x
    }

    /// Rounding can make a singular matrix indefinite, so the jitter grows until the factor exists.
    fn refresh(&mut self, gram: &Mat<f64>, free: &[usize], shifts: &[f64]) {
        self.clear();
        [0.0, 1e2, 1e4, 1e6].into_iter().any(|more| self.append(gram, free, shifts, more * JITTER));
    }

    /// Adds rows and columns at the end. Returns false, and adds none, if they are not positive definite.
    fn append(&mut self, gram: &Mat<f64>, new: &[usize], shifts: &[f64], jitter: f64) -> bool {
        let (old, count) = (self.members.len(), new.len());
        if count == 0 {
            return true;
        }
        if old + count > self.lower.nrows() {
            reserve(&mut self.lower, old + count, gram.col_stride().unsigned_abs(), self.is_alone);
            self.lower.resize_with(old + count, old + count, |_, _| 0.0);
        }
        self.shifts.truncate(old);
        let par =
            if count * (old + count).pow(2) > PARALLEL_WORK { Par::rayon(0) } else { Par::Seq };
        let (factored, _, mut below, mut corner) =
            self.lower.get_mut(..old + count, ..old + count).split_at_mut(old, old);
        for (j, &place) in new.iter().enumerate() {
            let column = gram.col_as_slice(place);
            (j..count).for_each(|i| corner[(i, j)] = column[new[i]]);
            self.shifts.push(shifts[place] + jitter * column[place]);
            corner[(j, j)] += self.shifts[old + j];
        }
        if old > 0 {
            let mut cross = Mat::from_fn(old, count, |i, j| gram[(self.members[i], new[j])]);
            let mut columns = columns_mut(cross.as_mut());
            let per_task =
                if par == Par::Seq { count } else { count.div_ceil(2).min(SOLVED_TOGETHER) };
            columns
                .par_chunks_mut(per_task)
                .for_each(|columns| solve_lower(factored.rb(), columns));
            matmul(corner.rb_mut(), Accum::Add, cross.transpose(), &cross, -1.0, par);
            below.copy_from(cross.transpose());
        }
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(count, par, default()));
        let exists =
            cholesky_in_place(corner, default(), par, MemStack::new(&mut scratch), default())
                .is_ok();
        self.members.extend(new.iter().filter(|_| exists));
        exists
    }

    /// Deletes a row and a column. Givens rotations fold the column into those after it.
    fn remove(&mut self, index: usize) {
        let side = self.members.len();
        self.members.remove(index);
        self.shifts.remove(index);
        let mut spill = self.lower.col_as_slice(index)[..side].to_vec();
        (0..index).for_each(|j| self.lower.col_as_slice_mut(j).copy_within(index + 1..side, index));
        vectorised!({
            for j in index + 1..side {
                let (to, from) = self.lower.as_mut().two_cols_mut(j - 1, j);
                let [to, from] = [to, from].map(|column| {
                    column.try_as_col_major_mut().expect("an owned column").as_slice_mut()
                });
                let length = (from[j] * from[j] + spill[j] * spill[j]).sqrt();
                let (cosine, sine) = (from[j] / length, spill[j] / length);
                for ((to, &from), spill) in
                    to[j - 1..].iter_mut().zip(&from[j..side]).zip(&mut spill[j..])
                {
                    (*to, *spill) = (cosine * from + sine * *spill, cosine * *spill - sine * from);
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_updated_factor_inverts_the_remaining_matrix() {
        let mut rng = fastrand::Rng::with_seed(3);
        let a = Mat::from_fn(60, 40, |_, _| rng.f64() - 0.5);
        let (gram, shifts) = (a.transpose() * &a, vec![0.25; 40]);
        let mut factor = Factor::default();
        assert!(factor.append(&gram, &(0..30).collect::<Vec<_>>(), &shifts, 0.0));
        [29, 7, 0].into_iter().for_each(|index| factor.remove(index));
        assert!(factor.append(&gram, &[35, 7, 31], &shifts, 0.0));

        let members = factor.members.clone();
        let x: Vec<f64> = members.iter().map(|_| rng.f64()).collect();
        let row = |(i, &k): (usize, &usize)| {
            0.25 * x[i] + members.iter().zip(&x).map(|(&j, x)| gram[(k, j)] * x).sum::<f64>()
        };
        let solved = factor.solve(&members.iter().enumerate().map(row).collect::<Vec<_>>());
        approx::assert_abs_diff_eq!(solved[..], x[..], epsilon = 1e-12);
    }
}
