//! A Newton step on the coefficients at which the penalty is smooth.
//!
//! The direction solves `(G + g″/2)·p = −(∇F + g′)/2` by preconditioned conjugate gradients. The
//! step follows it, stopping each coefficient at its next kink or bound, to the first minimum.

use super::cholesky::{Factor, JITTER};
use super::conjugate::Equations;
use super::steps::Outcome;
use super::subproblem::Subproblem;
use crate::matrix::{Selection, add_dots};
use crate::simd::{add_scaled, dot};

/// A coefficient whose penalty curves this much more than the loss is left to the sweeps.
const STIFF: f64 = 1e4;

const MOST_STEPS: usize = 200;

/// A factor whose solution is this far from the best length has lost its digits to its updates.
const DECAYED: f64 = 0.01;

/// From `MANY_FREE` free coefficients on, the factor may stand in for their columns of `G`. It has to agree with `TESTED` of those
/// columns, to the share `AGREEMENT` of the right side.
const MANY_FREE: usize = 256;
const TESTED: usize = 8;
const AGREEMENT: f64 = 1e-9;

/// The free coefficients, in the order of the factor.
struct System {
    places: Vec<usize>,
    /// What the penalty and the jitter add to the diagonal.
    shift: Vec<f64>,
    /// The right side, `−(∇F + g′)/2`.
    right: Vec<f64>,
}

/// A move of the free coefficients, with `G` times it.
struct Move {
    amounts: Vec<f64>,
    product: Vec<f64>,
}

/// What the penalty and the jitter add to the diagonal, if a coefficient is free.
pub(super) fn diagonal_shift(at: &Subproblem, place: usize) -> Option<f64> {
    let (term, value, variance) = (&at.terms[place], at.values[place], at.variance[place]);
    let curvature = term.smooth_piece(value).map(|_| 0.5 * term.curvature(value))?;
    (curvature < STIFF * variance).then_some(curvature + JITTER * variance)
}

/// `accuracy` is the factor by which the residual of the equations has to fall.
pub(super) fn newton_step(at: &mut Subproblem, factor: &mut Factor, accuracy: f64) -> Outcome {
    let (mut shifts, mut places) = (vec![0.0; at.len()], Vec::new());
    for (place, shift) in
        (0..at.len()).filter_map(|place| Some((place, diagonal_shift(at, place)?)))
    {
        shifts[place] = shift;
        places.push(place);
    }
    let affordable = factor.prepare(at.hessian, &mut places, &shifts);
    let right = |(&place, gradient): (&usize, f64)| {
        -0.5 * (gradient + at.terms[place].slope(at.values[place], true))
    };
    let system = System {
        right: places.iter().zip(at.gradients(Selection::List(&places))).map(right).collect(),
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
    add_scaled(&mut at.product, share, &step.product);
    if share < 1.0 || stops.is_empty() {
        return Outcome::Taken;
    }
    stops.into_iter().for_each(|(place, end)| at.values[place] = end);
    Outcome::Blocked
}

impl System {
    /// Entry `index` of the system's matrix times a move.
    fn multiply_at(&self, at: &Subproblem, index: usize, step: &Move) -> f64 {
        at.hessian.dot(self.places[index], &step.product) + self.shift[index] * step.amounts[index]
    }

    /// The system's matrix times a move.
    fn multiply(&self, at: &Subproblem, step: &Move) -> Vec<f64> {
        let dots = at.hessian.dots(Selection::List(&self.places), &step.product);
        let entries = dots.iter().zip(&self.shift).zip(&step.amounts);
        entries.map(|((dot, shift), amount)| dot + shift * amount).collect()
    }

    fn moved_by(&self, at: &Subproblem, amounts: Vec<f64>) -> Move {
        let mut product = at.hessian.zero_product();
        at.hessian.add_all(self.places.iter().copied().zip(amounts.iter().copied()), &mut product);
        Move { amounts, product }
    }

    /// `G` times a move, from what the factor says it is at the free places. Only the other columns of `G` are read, and a few
    /// free ones as a test. There is none if that would save little, or if the test fails.
    fn completed_product(
        &self,
        at: &Subproblem,
        amounts: &[f64],
        of_free: &[f64],
    ) -> Option<Vec<f64>> {
        let free = self.places.len();
        let gram =
            at.hessian.gram().filter(|_| free >= MANY_FREE && 3 * (at.len() - free) < 2 * free)?;
        let (mut product, mut spread) = (vec![f64::NAN; at.len()], vec![0.0; at.len()]);
        for ((&place, &amount), &known) in self.places.iter().zip(amounts).zip(of_free) {
            (spread[place], product[place]) = (amount, known);
        }
        let tested = self.places.iter().rev().step_by(free / TESTED).copied();
        let read: Vec<usize> =
            (0..at.len()).filter(|&place| product[place].is_nan()).chain(tested).collect();
        let mut dots = vec![0.0; read.len()];
        add_dots(
            &Vec::from_iter(read.iter().map(|&place| gram.col_as_slice(place))),
            &[&spread],
            &mut [&mut dots],
        );

        let size = |place: usize, value: f64| value.abs() / at.variance[place].sqrt();
        let largest = self
            .places
            .iter()
            .zip(&self.right)
            .map(|(&place, &right)| size(place, right))
            .fold(0.0, f64::max);
        for (&place, dot) in read.iter().zip(dots) {
            if size(place, std::mem::replace(&mut product[place], dot) - dot) > AGREEMENT * largest
            {
                return None;
            }
        }
        Some(product)
    }

    /// A move whose length minimises the quadratic model along it.
    fn solve(
        &self,
        at: &Subproblem,
        factor: &mut Factor,
        accuracy: f64,
        most: usize,
    ) -> Option<Move> {
        let diagonal =
            self.places.iter().zip(&self.shift).map(|(&k, shift)| at.variance[k] + shift);
        let inverse: Vec<f64> = diagonal.map(f64::recip).collect();
        let equations = Equations { right: &self.right, inverse: &inverse, accuracy, most };
        let Some(stale) = factor.shifts() else {
            let mut product = at.hessian.zero_product();
            let (amounts, steps) = equations.solve(
                |residual| residual.iter().zip(&inverse).map(|(r, d)| r * d).collect(),
                |direction, _| {
                    let step = self.moved_by(at, direction.to_vec());
                    (self.multiply(at, &step), step.product)
                },
                |length, part| add_scaled(&mut product, length, &part),
            );
            factor.charge(steps);

            return (steps > 0).then_some(Move { amounts, product });
        };
        // The factored matrix differs from the system's by a diagonal, so no step has to read `G`.
        let mut of_free = vec![0.0; self.places.len()];
        let (amounts, steps) = equations.solve(
            |residual| factor.solve(residual),
            |direction, factored| {
                let entries = factored.iter().zip(direction).zip(stale);
                let of_gram: Vec<f64> =
                    entries.map(|((product, amount), stale)| product - stale * amount).collect();
                let entries = of_gram.iter().zip(direction).zip(&self.shift);
                (
                    entries.map(|((product, amount), shift)| product + shift * amount).collect(),
                    of_gram,
                )
            },
            |length, of_gram| add_scaled(&mut of_free, length, &of_gram),
        );
        // `G` has the last word on the length, which also shows whether the factor has decayed.
        let mut step = match self.completed_product(at, &amounts, &of_free) {
            Some(product) => Move { amounts, product },
            None => self.moved_by(at, amounts),
        };
        let length =
            dot(&self.right, &step.amounts) / dot(&step.amounts, &self.multiply(at, &step));
        factor.charge(steps + if (length - 1.0).abs() > DECAYED { most } else { 0 });
        step.amounts.iter_mut().chain(&mut step.product).for_each(|value| *value *= length);
        (length > 0.0 && length.is_finite()).then_some(step)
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
        let mut stopped =
            Move { amounts: vec![0.0; self.places.len()], product: at.hessian.zero_product() };
        let mut curvature = dot(&self.right, &direction.amounts);
        let (mut descent, mut now, mut stops) = (curvature, 0.0, Vec::new());
        for (time, index, end) in bends {
            if descent < curvature * (time - now) || descent <= 0.0 {
                break;
            }
            let (place, rate) = (self.places[index], direction.amounts[index]);
            let along = self.multiply_at(at, index, &direction);
            let remaining =
                self.right[index] - time * along - self.multiply_at(at, index, &stopped);
            descent -= curvature * (time - now) + rate * remaining;
            curvature += rate * (rate * (at.variance[place] + self.shift[index]) - 2.0 * along);
            direction.amounts[index] = 0.0;
            stopped.amounts[index] = time * rate;
            now = time;
            at.hessian.add(place, -rate, &mut direction.product);
            at.hessian.add(place, time * rate, &mut stopped.product);
            stops.push((place, end));
        }
        let time = if descent > 0.0 && curvature > 0.0 {
            (now + descent / curvature).min(1.0)
        } else {
            now
        };
        add_scaled(&mut stopped.amounts, time, &direction.amounts);
        add_scaled(&mut stopped.product, time, &direction.product);
        (stopped, stops)
    }

    /// Halves the step until the objective falls. With `r = 2` the model is exact, and it does.
    fn safe_share(&self, at: &Subproblem, step: &Move) -> f64 {
        // A smaller relative move leaves the model exact to within the rounding of this test.
        const SLIGHT: f64 = 1e-4;
        let is_curved = |&index: &usize| {
            let place = self.places[index];
            !at.terms[place].is_quadratic()
                && step.amounts[index].abs() > SLIGHT * at.values[place].abs()
        };
        let curved: Vec<usize> = (0..self.places.len()).filter(is_curved).collect();
        if curved.is_empty() {
            return 1.0;
        }
        let linear = 2.0 * dot(&self.right, &step.amounts);
        let quadratic = dot(&step.amounts, &self.multiply(at, step));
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
