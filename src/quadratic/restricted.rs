//! The jobs of a path on its working set, as flat arrays with a *place* for each coefficient.
//!
//! A deviance has a place for each intercept too, which is numbered after the coefficients. Its columns
//! may be centred elsewhere than the design's, which changes only what the intercepts stand for.

use super::job::{Iterate, Job};
use crate::design::Design;
use crate::matrix::Point;
use crate::penalty::{Norms, Term, stop_at_kinks};
use crate::problem::ScaledPenalty;

/// What the jobs share.
pub(crate) struct Restricted<'a> {
    /// The coefficient at each place.
    pub coefficients: Vec<usize>,
    /// The diagonal of `G`.
    pub variance: Vec<f64>,
    pub norms: Norms,
    penalty: &'a ScaledPenalty<'a>,
    /// The places of the coefficients in ascending order, and then those of the intercepts.
    order: Vec<usize>,
    pub intercepts: usize,
    /// For each place, its column's centre less the design's. It is empty where those are the same.
    shifts: Vec<f64>,
    design: &'a Design<'a>,
}

/// The model of one job. A deviance's is divided by the unit of its curvature.
pub(crate) struct Model {
    pub lambda: f64,
    pub anchor: Vec<f64>,
    /// The loss and its gradient at the anchor.
    pub loss: f64,
    pub gradient: Vec<f64>,
    /// A better point to start from than the anchor. It is within the bounds.
    pub start: Option<Vec<f64>>,
    pub scale: f64,
    pub null_loss: f64,
}

impl<'a> Restricted<'a> {
    pub fn new(
        job: &Job<'a>,
        coefficients: Vec<usize>,
        variance: Vec<f64>,
        shifts: Vec<f64>,
    ) -> Self {
        let mut order = Vec::from_iter(0..coefficients.len());
        // A stable sort takes advantage of the ascending runs in which the coefficients have come.
        order.sort_by_key(|&place| coefficients[place]);
        let mut problem = Self {
            coefficients,
            variance,
            norms: Norms::default(),
            penalty: job.penalty,
            order,
            intercepts: job.newton.map_or(0, |step| step.intercept_gradient.len()),
            shifts,
            design: job.model.design,
        };
        if !job.penalty.norms.is_empty() {
            problem.norms = Norms::of((0..problem.len()).map(|place| problem.term(place)));
        }
        problem
    }

    pub fn len(&self) -> usize {
        self.coefficients.len()
    }

    /// The penalty at `λ = 1`.
    #[inline]
    pub fn term(&self, place: usize) -> &'a Term<'a> {
        self.penalty.terms.get(self.coefficients[place]).unwrap_or(&Term::FREE)
    }

    /// Where the column at a place is centred. It is that of `feature`.
    #[inline]
    pub fn centre(&self, place: usize, feature: usize) -> f64 {
        self.design.features.centre[feature] + self.shifts.get(place).unwrap_or(&0.0)
    }

    /// The value of a point at each place.
    pub fn values(&self, point: &Point) -> Vec<f64> {
        let (mut values, mut places) = (vec![0.0; self.len()], self.order.iter().peekable());
        for (k, value) in point.iter() {
            while places.next_if(|&&place| self.coefficients[place] < k).is_some() {}
            if let Some(&place) = places.next_if(|&&place| self.coefficients[place] == k) {
                values[place] = value;
            }
        }
        values
    }

    pub fn point(&self, values: &[f64]) -> Point {
        let places = self.order[..self.len() - self.intercepts].iter();
        Point::ascending(places.map(|&place| (self.coefficients[place], values[place])))
    }

    pub fn model(&self, job: &Job) -> Model {
        let anchor = self.values(job.model.anchor);
        let of_intercepts = job.newton.map_or(&[][..], |step| step.intercept_gradient);
        let per_unit = job.newton.map_or(1.0, |step| step.curvature.unit.recip());
        let all = job.model.gradient;
        let slope =
            |&k: &usize| per_unit * all.get(k).unwrap_or_else(|| &of_intercepts[k - all.len()]);
        let mut gradient = Vec::from_iter(self.coefficients.iter().map(slope));
        self.for_each_shift(|place, output, shift| {
            gradient[place] -= shift * per_unit * of_intercepts[output];
        });
        let stopped =
            |from: &[f64], to| stop_at_kinks(|place| self.term(place), &self.norms, from, to);
        let start = match (job.newton, job.prediction()) {
            (Some(step), _) if !std::ptr::eq(step.latest, job.model.anchor) => {
                Some(stopped(&self.values(step.latest), anchor.clone()))
            }
            (_, Some(blend)) => Some(stopped(&anchor, blend.of(|fit| self.values(fit.point)))),
            _ => None,
        };
        Model {
            lambda: per_unit * job.lambda,
            anchor,
            loss: per_unit * job.model.value,
            gradient,
            start,
            scale: per_unit * job.scale,
            null_loss: per_unit * job.model.null_loss,
        }
    }

    /// The result of a job whose model has this `anchor`.
    pub fn iterate(&self, anchor: &[f64], values: &[f64], iterations: usize) -> Iterate {
        let intercepts = &self.order[self.len() - self.intercepts..];
        let mut intercept_changes = Vec::from_iter(intercepts.iter().map(|&place| values[place]));
        self.for_each_shift(|place, output, shift| {
            intercept_changes[output] -= shift * (values[place] - anchor[place]);
        });
        Iterate { point: self.point(values), iterations, intercept_changes, ..Iterate::default() }
    }

    /// Visits the place, the output and the shift of each coefficient, if there are intercepts to take the shifts up.
    fn for_each_shift(&self, mut visit: impl FnMut(usize, usize, f64)) {
        if self.intercepts == 0 || self.shifts.is_empty() {
            return;
        }
        let mut output = 0;
        for &place in &self.order[..self.len() - self.intercepts] {
            while self.coefficients[place] >= (output + 1) * self.design.columns() {
                output += 1;
            }
            visit(place, output, self.shifts[place]);
        }
    }
}
