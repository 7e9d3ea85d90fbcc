//! The method of `shaders/conjugate.wgsl`: conjugate gradients with thresholding, for penalties
//! that are quadratic on each side of 0. The direction is a proximal gradient step, to which the
//! coefficients that are off their kinks add a share of the last direction.

use rayon::prelude::*;

use super::search::{Search, TASK_FEATURES, run};
use super::thresholded::{Block, LANES, RESOLUTION, Sums};
use crate::backend::{Iterate, Momentum, Subproblem, Units, narrow};
use crate::matrix::Selection;
use crate::simd::vectorised;

/// The line search goes no further than this many steps.
const LONGEST_STRIDE: f32 = 1e3;

/// A coefficient rests firmly if its slope is this many residuals from moving it. That is tested every so many iterations.
const FIRM: f32 = 2.0;
const DROP_EVERY: usize = 6;

/// One subproblem, whose unknown is the increment from its start.
struct SeparableSearch<'a> {
    units: Units<'a>,
    blocks: Vec<Block>,
    /// The largest move of a plain step, and that at which it ends.
    residual: f32,
    aim: f32,
    lipschitz: f32,
    /// The multiple of the last step to take, and the share of that step in the next.
    stride: f32,
    momentum: f32,
    iterations: usize,
    budget: usize,
    is_done: bool,
}

/// The subproblems have the same features. `multiply` gives the Gram matrix times some vectors, at least at the selected places.
/// There are no iterates if f32 overflows.
pub(crate) fn solve_in_lockstep(
    problems: &[Subproblem],
    multiply: &dyn Fn(&[f32], Selection) -> Vec<f32>,
) -> Option<Vec<Iterate>> {
    let count = problems[0].features.len();
    let per_task = TASK_FEATURES.div_ceil(4 * count);
    let mut searches: Vec<_> =
        problems.par_iter().with_min_len(per_task).map(SeparableSearch::new).collect();
    // Only a working set that was chosen ahead of its `λ` has many features to spare.
    let may_drop = problems.iter().any(|problem| problem.job.trend.is_some());
    let mut wanted = Vec::from_iter(0..count);
    run(&mut searches, count, |steps, open| {
        if may_drop && open[0].iterations > 0 && open[0].iterations.is_multiple_of(DROP_EVERY) {
            drop_settled(open, &mut wanted);
        }
        multiply(steps, wanted[..].into())
    })?;
    Some(searches.par_iter().with_min_len(per_task).map(SeparableSearch::iterate).collect())
}

/// Takes the coefficients that rest firmly on a kink in every search out of the products. They stay there.
fn drop_settled(open: &mut [&mut SeparableSearch], wanted: &mut Vec<usize>) {
    let loose: Vec<Vec<u16>> = open.par_iter().map(|search| search.loose()).collect();
    let is_loose =
        |place: usize| loose.iter().any(|own| own[place / LANES] >> (place % LANES) & 1 == 1);
    for place in wanted.extract_if(.., |&mut place| !is_loose(place)) {
        open.iter_mut().for_each(|search| search.blocks[place / LANES].freeze(place % LANES));
    }
}

impl<'a> SeparableSearch<'a> {
    fn new(problem: &'a Subproblem<'a>) -> Self {
        let units = Units::of(problem);
        let mut blocks = vec![Block::default(); problem.features.len().div_ceil(LANES)];
        for (index, &(_, inverse)) in units.deviations.iter().enumerate() {
            blocks[index / LANES].set(index % LANES, units.quadratic(index), narrow(inverse));
        }
        let (aim, budget) = (units.aim, problem.budget);
        Self {
            units,
            blocks,
            residual: f32::INFINITY,
            aim,
            lipschitz: 1.0,
            stride: 0.0,
            momentum: 0.0,
            iterations: 0,
            budget,
            is_done: false,
        }
    }

    /// For each block, the coefficients that may still move.
    fn loose(&self) -> Vec<u16> {
        let push = FIRM * self.residual;
        let mut loose = vec![0; self.blocks.len()];
        vectorised!(
            loose.iter_mut().zip(&self.blocks).for_each(|(bits, block)| *bits = block.loose(push))
        );
        loose
    }

    fn iterate(&self) -> Iterate {
        let increments = (0..self.units.deviations.len())
            .map(|index| self.blocks[index / LANES].result(index % LANES, self.aim));
        Iterate {
            point: self.units.point(increments),
            iterations: self.iterations,
            momentum: Momentum::default(),
        }
    }
}

impl Search for SeparableSearch<'_> {
    /// Chooses the stride and the momentum, from the Gram matrix times the step.
    fn decide(&mut self, product: &[f32]) -> Option<()> {
        let (mut sums, (whole, rest)) = (Sums::default(), product.as_chunks::<LANES>());
        let last = std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0));
        vectorised!({
            for (block, product) in self.blocks.iter_mut().zip(whole.iter().chain([&last])) {
                block.measure(product, &mut sums);
            }
        });
        let total = |lanes: [f32; LANES]| lanes.iter().sum::<f32>();
        let largest = |lanes: [f32; LANES]| lanes.into_iter().fold(0.0, f32::max);
        let (fall, curvature) = (-total(sums.chord), total(sums.curvature));
        // The inverse of the stride that reaches the first kink.
        let share_of_way = largest(sums.share_of_way).max(LONGEST_STRIDE.recip());
        // Rounding can make a flat direction curve downwards. It is followed only towards a kink.
        let is_lost = curvature <= 0.0 && share_of_way <= LONGEST_STRIDE.recip();
        let had_momentum = self.momentum != 0.0;

        self.aim = self.aim.max(RESOLUTION * largest(sums.increment));
        (self.stride, self.momentum) = (0.0, 0.0);
        self.residual = largest(sums.residual);
        if self.residual <= self.aim {
            self.is_done = true;
        } else if fall <= 0.0 || is_lost {
            self.is_done = !had_momentum;
        } else {
            self.stride = fall / curvature.max(fall * share_of_way).max(f32::MIN_POSITIVE);
            // The next step is scaled so that its stride is near 1, where coefficients land on their kinks.
            self.lipschitz = (self.lipschitz / self.stride.clamp(0.25, 2.0)).clamp(1e-6, 1e6);
            // Hestenes and Stiefel's rule, with the slopes after the step.
            let overlap = total(sums.overlap) + self.stride * total(sums.overlap_rate);
            if overlap > 0.0 && curvature * self.lipschitz * LONGEST_STRIDE > overlap {
                self.momentum = overlap / (curvature * self.lipschitz);
            }
        }
        self.iterations += 1;
        self.is_done |= self.iterations >= self.budget;
        (curvature + fall).is_finite().then_some(())
    }

    /// Takes the step, and writes the next.
    fn advance(&mut self, step: &mut [f32]) {
        let (stride, momentum, rate) = (self.stride, self.momentum, self.lipschitz.recip());
        vectorised!({
            for (block, step) in self.blocks.iter_mut().zip(step.chunks_mut(LANES)) {
                let next = block.advance(stride, momentum, rate);
                step.iter_mut().zip(next).for_each(|(step, next)| *step = next);
            }
        });
    }

    fn is_done(&self) -> bool {
        self.is_done
    }
}
