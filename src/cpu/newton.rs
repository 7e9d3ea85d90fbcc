//! A Newton step on the coefficients at which the penalty is smooth.
//!
//! The direction solves `(G + g″/2)·p = −(∇F + g′)/2` by preconditioned conjugate gradients. The
//! step follows it, stopping each coefficient at its next kink or bound, to the first minimum.

use super::cholesky::Factor;
use super::subproblem::Subproblem;
use crate::simd::{add_scaled, dot};

/// Added to the diagonal, as a share of it. Where columns are dependent, this turns the direction
/// into a long move along the null space, which ends at a kink and removes the dependence.
pub(super) const JITTER: f64 = 1e-12;

/// A coefficient whose penalty curves this much more than the loss is left to the sweeps.
const STIFF: f64 = 1e4;

const MOST_STEPS: usize = 200;

pub(super) enum Outcome {
    /// There was nothing to move.
    Nothing,
    Taken,
    /// Some coefficients stopped at a kink or a bound, so the others can do better.
    Blocked,
}

/// The free coefficients, in the order of the factor.
struct System {
    places: Vec<usize>,
    /// What the penalty and the jitter add to the diagonal.
    shift: Vec<f64>,
    /// `−(∇F + g′)/2`.
    pull: Vec<f64>,
}

/// A move of the free coefficients, with its image.
struct Move {
    amounts: Vec<f64>,
    image: Vec<f64>,
}

/// `accuracy` is the factor by which the residual of the equations has to fall.
pub(super) fn step(at: &mut Subproblem, factor: &mut Factor, accuracy: f64) -> Outcome {
    let mut shifts = vec![0.0; at.len()];
    let mut places = Vec::new();
    for (place, (term, &value)) in at.terms.iter().zip(&at.values).enumerate() {
        if term.smooth_piece(value).is_some() {
            let curvature = 0.5 * term.curvature(value);
            shifts[place] = curvature + JITTER * at.variance[place];
            places.extend((curvature < STIFF * at.variance[place]).then_some(place));
        }
    }
    let affordable = factor.prepare(at.hessian, &mut places, &shifts);
    let pull = |&place: &usize| {
        -0.5 * (at.gradient(place) + at.terms[place].slope(at.values[place], true))
    };
    let system = System {
        pull: places.iter().map(pull).collect(),
        shift: places.iter().map(|&k| shifts[k]).collect(),
        places,
    };
    let Some(direction) = system.solve(at, factor, accuracy, affordable.min(MOST_STEPS)) else {
        return Outcome::Nothing;
    };
    let (step, stops) = system.search(at, direction);
    let share = system.safe_share(at, &step);
    for (&place, amount) in system.places.iter().zip(&step.amounts) {
        let (from, to) =
            at.terms[place].smooth_piece(at.values[place]).expect("the coefficient is free");
        at.values[place] = (at.values[place] + share * amount).clamp(from, to);
    }
    add_scaled(&mut at.image, share, &step.image);
    if share < 1.0 || stops.is_empty() {
        return Outcome::Taken;
    }
    stops.into_iter().for_each(|(place, end)| at.values[place] = end);
    Outcome::Blocked
}

impl System {
    /// Entry `index` of the system's matrix times a move.
    fn product(&self, at: &Subproblem, index: usize, step: &Move) -> f64 {
        at.hessian.dot(self.places[index], &step.image) + self.shift[index] * step.amounts[index]
    }

    fn solve(
        &self,
        at: &Subproblem,
        factor: &mut Factor,
        accuracy: f64,
        most: usize,
    ) -> Option<Move> {
        let indices = 0..self.places.len();
        let inverse: Vec<f64> = indices
            .clone()
            .map(|i| (at.variance[self.places[i]] + self.shift[i]).recip())
            .collect();
        let size = |residual: &[f64]| {
            residual.iter().zip(&inverse).map(|(r, inverse)| r * r * inverse).sum::<f64>()
        };
        let zero = || Move { amounts: vec![0.0; indices.len()], image: at.hessian.image() };
        let (mut total, mut direction) = (zero(), zero());
        let mut residual = self.pull.clone();
        let goal = accuracy * accuracy * size(&residual);
        let (mut steps, mut last) = (0, f64::INFINITY);
        while steps < most && size(&residual) > goal {
            let guess = factor
                .solve(&residual)
                .unwrap_or_else(|| residual.iter().zip(&inverse).map(|(r, d)| r * d).collect());
            let energy = dot(&guess, &residual);
            direction
                .amounts
                .iter_mut()
                .zip(guess)
                .for_each(|(old, new)| *old = new + energy / last * *old);
            direction.image.fill(0.0);
            at.hessian.add_all(
                self.places.iter().copied().zip(direction.amounts.iter().copied()),
                &mut direction.image,
            );
            let product: Vec<f64> =
                indices.clone().map(|index| self.product(at, index, &direction)).collect();
            let length = energy / dot(&direction.amounts, &product);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(&mut total.amounts, length, &direction.amounts);
            add_scaled(&mut total.image, length, &direction.image);
            add_scaled(&mut residual, -length, &product);
            (steps, last) = (steps + 1, energy);
        }
        factor.charge(steps);
        (steps > 0).then_some(total)
    }

    /// Minimises the quadratic model along the bent path. Also returns the coefficients that
    /// stopped on the way, and where.
    fn search(&self, at: &Subproblem, mut direction: Move) -> (Move, Vec<(usize, f64)>) {
        let mut bends: Vec<(f64, usize, f64)> = Vec::new();
        for (index, (&place, &rate)) in self.places.iter().zip(&direction.amounts).enumerate() {
            let (from, to) =
                at.terms[place].smooth_piece(at.values[place]).expect("the coefficient is free");
            let end = if rate > 0.0 { to } else { from };
            let time = (end - at.values[place]) / rate;
            bends.extend((rate != 0.0 && time <= 1.0).then_some((time, index, end)));
        }
        bends.sort_by(|a, b| a.0.total_cmp(&b.0));

        // The move at time t is `stopped + t·direction`. Conjugate gradients put the minimum at 1.
        let mut stopped = Move { amounts: vec![0.0; self.places.len()], image: at.hessian.image() };
        let mut curvature = dot(&self.pull, &direction.amounts);
        let (mut descent, mut now, mut stops) = (curvature, 0.0, Vec::new());
        for (time, index, end) in bends {
            if descent < curvature * (time - now) || descent <= 0.0 {
                break;
            }
            let (place, rate) = (self.places[index], direction.amounts[index]);
            let along = self.product(at, index, &direction);
            let pull = self.pull[index] - time * along - self.product(at, index, &stopped);
            descent -= curvature * (time - now) + rate * pull;
            curvature += rate * (rate * (at.variance[place] + self.shift[index]) - 2.0 * along);
            (direction.amounts[index], stopped.amounts[index], now) = (0.0, time * rate, time);
            at.hessian.add(place, -rate, &mut direction.image);
            at.hessian.add(place, time * rate, &mut stopped.image);
            stops.push((place, end));
        }
        let time = if descent > 0.0 && curvature > 0.0 {
            (now + descent / curvature).min(1.0)
        } else {
            now
        };
        add_scaled(&mut stopped.amounts, time, &direction.amounts);
        add_scaled(&mut stopped.image, time, &direction.image);
        (stopped, stops)
    }

    /// Halves the step until the objective falls. With `r = 2` the model is exact, and it does.
    fn safe_share(&self, at: &Subproblem, step: &Move) -> f64 {
        // A smaller relative move leaves the model exact to within the rounding of this test.
        const SLIGHT: f64 = 1e-4;
        let is_curved = |&index: &usize| {
            let place = self.places[index];
            at.terms[place].power != 2.0
                && step.amounts[index].abs() > SLIGHT * at.values[place].abs()
        };
        let curved: Vec<usize> = (0..self.places.len()).filter(is_curved).collect();
        if curved.is_empty() {
            return 1.0;
        }
        let linear = 2.0 * dot(&self.pull, &step.amounts);
        let quadratic: f64 =
            (0..self.places.len()).map(|i| step.amounts[i] * self.product(at, i, step)).sum();
        let falls = |&share: &f64| {
            let beyond_model = |&index: &usize| {
                let (place, amount) = (self.places[index], share * step.amounts[index]);
                let (term, value) = (&at.terms[place], at.values[place]);
                let model =
                    amount * (term.slope(value, true) + 0.5 * amount * term.curvature(value));
                term.value(value + amount) - term.value(value) - model
            };
            curved.iter().map(beyond_model).sum::<f64>()
                <= 0.9 * share * (linear - share * quadratic)
        };
        (0..30).map(|halvings| 0.5_f64.powi(halvings)).find(falls).unwrap_or(0.0)
    }
}
