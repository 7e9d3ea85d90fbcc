//! The coordinate solver's steps for groups and for several outputs. They move many coefficients at once,
//! so that every operation is a product with the whole working set.

use super::block_newton::{System, free_shifts};
use super::steps::{Outcome, Steps, Sweep};
use super::subproblem::Subproblem;
use crate::matrix::Selection;
use crate::penalty::norm;
use crate::quadratic::{Method, costs};

/// A proximal gradient step descends while it is less than twice as long as the curvature allows.
const OVERSHOOT: f64 = 1.8;

/// A step is shortened at most this often.
const MOST_TRIES: usize = 12;

#[derive(Default)]
pub(super) struct BlockSteps {
    products: usize,
    /// The products that the last solve without a factor took.
    last_products: usize,
    /// The bound on the curvature that the last proximal step used.
    lipschitz: f64,
}

impl Steps for BlockSteps {
    fn newton(&mut self, at: &mut Subproblem, accuracy: f64) -> Outcome {
        let gradients = at.gradients(Selection::all(at.len()));
        let system = System::new(at, &gradients);
        let factor = system.factor_if_cheaper(at, self.last_products);
        let (direction, products) = system.solve(at, factor.as_ref(), accuracy);
        self.products += products;
        match factor {
            Some(own) => self.products += costs::factoring(own.L().nrows()) / at.len().pow(2),
            None => self.last_products = products,
        }
        if products == 0 {
            return Outcome::Nothing;
        }

        // Coefficients stop at their kinks. If that spoils the step, it ends at the first of them.
        let first_stop = system.first_stop(at, &direction);
        let mut share = 1.0;
        for attempt in 0..MOST_TRIES {
            let next = system.moved(at, &direction, share);
            let step = at.step_to(&next);
            let product = at.hessian.product_of(&step);
            if falls(at, &gradients, &next, &product) {
                at.move_to(next, &product);
                return if share == first_stop { Outcome::Blocked } else { Outcome::Taken };
            }
            share = if attempt == 0 { 0.5 } else { (0.5 * share).min(first_stop) };
        }
        Outcome::Nothing
    }

    fn sweep(&mut self, at: &mut Subproblem, gradients: &[f64], is_whole: bool) -> Sweep {
        let is_held: Vec<bool> =
            free_shifts(at).iter().map(|shift| is_whole || shift.is_none()).collect();
        self.lipschitz = (Method::EASE * self.lipschitz).max(1.0);
        for _ in 0..MOST_TRIES {
            let next = step_of_held(at, gradients, &is_held, self.lipschitz);
            let step = at.step_to(&next);
            if step.iter().all(|&amount| amount == 0.0) {
                break;
            }
            let mut allowed = OVERSHOOT * self.lipschitz;
            let Some(product) = at.hessian.try_step(&step, at.variance, &mut allowed) else {
                self.lipschitz = allowed / Method::RAISE;
                continue;
            };
            let length: f64 =
                step.iter().zip(at.variance).map(|(step, variance)| variance * step * step).sum();
            let crosses = |&place: &usize| {
                let (term, from, to) = (&at.terms[place], at.values[place], next[place]);
                (from == 0.0) != (to == 0.0) || term.smooth_piece(from) != term.smooth_piece(to)
            };
            let changes = (0..at.len()).filter(|&place| step[place] != 0.0).filter(crosses).count();
            at.move_to(next, &product);
            return Sweep { gain: (2.0 - OVERSHOOT) * self.lipschitz * length, changes };
        }
        Sweep { gain: 0.0, changes: 0 }
    }

    fn products(&self) -> usize {
        self.products
    }
}

/// A proximal gradient step of the held coefficients. A group in which one of them moves takes it whole.
fn step_of_held(at: &Subproblem, gradients: &[f64], is_held: &[bool], lipschitz: f64) -> Vec<f64> {
    let has_held = |members: &[usize]| members.iter().any(|&place| is_held[place]);
    let mut next = at.proximal_step(&at.values, gradients, lipschitz, has_held);
    for members in at.norms.iter() {
        if members.iter().all(|&place| !is_held[place] || next[place] == at.values[place]) {
            members.iter().for_each(|&place| next[place] = at.values[place]);
        }
    }
    for place in (0..at.len()).filter(|&place| !is_held[place] && !at.terms[place].is_grouped()) {
        next[place] = at.values[place];
    }
    next
}

/// Whether the objective is no higher at `next`, as far as rounding shows. `product` is that of the step.
fn falls(at: &Subproblem, gradients: &[f64], next: &[f64], product: &[f64]) -> bool {
    let (mut change, mut size) = (0.0, 0.0);
    let curved = at.hessian.dots(Selection::all(at.len()), product);
    for (place, term) in
        at.terms.iter().enumerate().filter(|&(place, _)| next[place] != at.values[place])
    {
        let (from, to) = (at.values[place], next[place]);
        let of_loss = (to - from) * (gradients[place] + curved[place]);
        change += of_loss + (term.value(to) - term.value(from));
        size += of_loss.abs() + term.value(from).abs();
    }
    for members in at.norms.iter() {
        // ‖y‖ − ‖x‖ is (y − x)·(y + x)/(‖y‖ + ‖x‖), which does not cancel.
        let both = norm(members, &at.terms, next) + norm(members, &at.terms, &at.values);
        let part = |&place: &usize| {
            let (weight, from, to) = (at.terms[place].norm, at.values[place], next[place]);
            weight * (to - from) * (weight * (to + from) / both)
        };
        change += if both > 0.0 { members.iter().map(part).sum() } else { 0.0 };
    }
    change <= 4.0 * f64::EPSILON * size
}
