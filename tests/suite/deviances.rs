//! Every family's objective in double-double, and a slow solver that lowers it, to judge gaps by.

use ndarray::{Array1, Array2, Axis};
use proxfit::{Data, Family, Matrix, Model, Penalty, Ties};
use qd::Quad;

use crate::common::with_groups;
use crate::exact::Case;

/// A case whose `y` is the target of a family. It is not standardised.
#[derive(Clone, Debug)]
pub struct Problem {
    pub case: Case,
    pub family: Family,
    pub outputs: usize,
    pub offsets: Option<Array1<f64>>,
    pub events: Vec<bool>,
    pub starts: Array1<f64>,
    pub strata: Vec<usize>,
    /// The features and the weight of each, and whether they cover all the outputs.
    pub groups: Vec<(Vec<usize>, f64)>,
    pub is_joint: bool,
    /// For squares, a column for each output.
    pub targets: Array2<f64>,
}

fn q(value: f64) -> Quad {
    Quad::from(value)
}

fn total(values: impl Iterator<Item = Quad>) -> Quad {
    values.fold(Quad::ZERO, |sum, value| sum + value)
}

fn length(places: &[usize], values: &[Quad]) -> Quad {
    let squares = total(places.iter().map(|&place| values[place] * values[place]));
    if squares.0 > 1e-280 { squares.sqrt() } else { Quad::ZERO }
}

fn min(a: Quad, b: Quad) -> Quad {
    if (b - a).0 < 0.0 { b } else { a }
}

fn clamp(value: Quad, from: Quad, to: Quad) -> Quad {
    if value < from {
        from
    } else if value > to {
        to
    } else {
        value
    }
}

fn exp(value: Quad) -> Quad {
    if value.0 < -600.0 { Quad::ZERO } else { min(value, q(600.0)).exp() }
}

/// `ln Σ weight·e^z`, and each term's share.
fn log_sum(terms: &[(Quad, Quad)]) -> (Quad, Vec<Quad>) {
    let used = terms.iter().filter(|term| term.0.0 > 0.0);
    let top = -used.map(|term| -term.1).reduce(min).unwrap();
    let parts: Vec<Quad> = terms
        .iter()
        .map(|&(weight, z)| if weight.0 > 0.0 { weight * exp(z - top) } else { Quad::ZERO })
        .collect();
    let sum = total(parts.iter().copied());
    (top + sum.ln(), parts.into_iter().map(|part| part / sum).collect())
}

/// Half the deviance of a row, and its derivatives.
pub fn of_row(family: Family, y: f64, z: &[Quad]) -> (Quad, Vec<Quad>) {
    let x_log_x = |x: Quad| if x.0 > 0.0 { x * x.ln() } else { Quad::ZERO };
    let (first, own) = (z[0], q(y));
    let (loss, slope) = match family {
        Family::Multinomial => {
            let (log, mut shares) = log_sum(&z.iter().map(|&z| (Quad::ONE, z)).collect::<Vec<_>>());
            shares[y as usize] -= Quad::ONE;
            return (log - z[y as usize], shares);
        }
        Family::Binomial => {
            let (log, shares) = log_sum(&[(Quad::ONE, first), (Quad::ONE, Quad::ZERO)]);
            (log - own * first + x_log_x(own) + x_log_x(Quad::ONE - own), shares[0] - own)
        }
        Family::Poisson => (x_log_x(own) - own * first - own + exp(first), exp(first) - own),
        Family::Gamma => {
            (first - own.ln() + own * exp(-first) - Quad::ONE, Quad::ONE - own * exp(-first))
        }
        Family::Tweedie { power } => {
            let (a, b) = (q(2.0 - power), q(1.0 - power));
            let at_best = if y > 0.0 { exp(a * own.ln()) / (a * b) } else { Quad::ZERO };
            let (above, below) = (exp(a * first), own * exp(b * first));
            (at_best + above / a - below / b, above - below)
        }
        Family::Huber { delta: Some(delta) } => {
            let clipped = clamp(first - own, q(-delta), q(delta));
            (clipped * (first - own - clipped * q(0.5)), clipped)
        }
        _ => ((first - own) * (first - own) * q(0.5), first - own),
    };
    (loss, vec![slope])
}

impl Problem {
    pub fn of(case: Case, family: Family) -> Self {
        let (rows, largest) = (case.y.len(), case.y.fold(0.0_f64, |a, &b| a.max(b)));
        let outputs = if family == Family::Multinomial { largest as usize + 1 } else { 1 };
        let starts = Array1::from_elem(rows, -1.0);
        Self {
            groups: Vec::new(),
            is_joint: false,
            targets: case.y.clone().insert_axis(Axis(1)),
            case,
            family,
            outputs,
            offsets: None,
            events: vec![true; rows],
            starts,
            strata: vec![0; rows],
        }
    }

    pub fn data<'a>(&'a self, x: impl Into<Matrix<'a>>) -> Data<'a> {
        let data = self.case.weights.iter().fold(Data::new(x, &self.targets), Data::weights);
        let data = self.offsets.iter().fold(data, Data::offsets);
        match self.family {
            Family::Cox { .. } => {
                data.events(self.events.clone()).starts(&self.starts).strata(&self.strata)
            }
            _ => data,
        }
    }

    pub fn penalty(&self) -> Penalty {
        with_groups(self.case.penalty(), &self.groups, self.is_joint)
    }

    /// The places of each norm in a point, and `λ` times its weight.
    fn norms(&self) -> Vec<(Vec<usize>, Quad)> {
        let (outputs, width) = (Vec::from_iter(0..self.outputs), self.case.priors.len() + 1);
        let mut norms = Vec::new();
        for outputs in outputs.chunks(if self.is_joint { self.outputs } else { 1 }) {
            for (features, weight) in &self.groups {
                let places = outputs
                    .iter()
                    .flat_map(|output| features.iter().map(move |k| output * width + k));
                norms.push((places.collect(), q(self.case.lambda) * q(*weight)));
            }
        }
        norms
    }

    fn weight(&self, row: usize) -> Quad {
        q(self.case.weights.as_ref().map_or(1.0, |weights| weights[row]))
    }

    /// The negative log partial likelihood, with weights as in R's `coxph`.
    fn cox(&self, ties: Ties, z: &[Quad]) -> (Quad, Vec<Quad>) {
        let (times, rows) = (&self.case.y, 0..z.len());
        let is_event = |row: usize| self.events[row] && self.weight(row).0 > 0.0;
        let (mut loss, mut slopes) = (Quad::ZERO, vec![Quad::ZERO; z.len()]);
        for event in rows.clone().filter(|&row| is_event(row)) {
            let (time, stratum) = (times[event], self.strata[event]);
            let is_tied =
                |row: usize| is_event(row) && times[row] == time && self.strata[row] == stratum;
            let tied: Vec<usize> = rows.clone().filter(|&row| is_tied(row)).collect();
            let count = q(tied.len() as f64);
            let before =
                if ties == Ties::Efron { tied.partition_point(|&row| row < event) } else { 0 };
            let term = |row: usize| {
                let is_at_risk =
                    self.strata[row] == stratum && self.starts[row] < time && time <= times[row];
                let share = if is_tied(row) {
                    Quad::ONE - q(before as f64) / count
                } else {
                    q(f64::from(is_at_risk))
                };
                (share * self.weight(row), z[row])
            };
            let (log, shares) = log_sum(&rows.clone().map(term).collect::<Vec<_>>());
            let mean_weight = total(tied.iter().map(|&row| self.weight(row))) / count;
            loss += mean_weight * log - self.weight(event) * z[event];
            slopes.iter_mut().zip(shares).for_each(|(slope, share)| *slope += mean_weight * share);
            slopes[event] -= self.weight(event);
        }
        (loss, slopes)
    }

    /// The mean deviance and its gradient. Each output has its coefficients, and then its intercept.
    fn loss(&self, point: &[Quad]) -> (Quad, Vec<Quad>) {
        let ((rows, features), x) = (self.case.x.dim(), &self.case.x);
        let column = |row: usize, k: usize| q(if k < features { x[(row, k)] } else { 1.0 });
        let predictors = |row: usize| {
            let offset = q(self.offsets.as_ref().map_or(0.0, |offsets| offsets[row]));
            point
                .chunks(features + 1)
                .map(move |own| offset + total((0..=features).map(|k| own[k] * column(row, k))))
        };
        let z: Vec<Quad> = (0..rows).flat_map(predictors).collect();
        let (mut loss, mut slopes) = (Quad::ZERO, Vec::new());
        if let Family::Cox { ties } = self.family {
            (loss, slopes) = self.cox(ties, &z);
        } else {
            for (row, z) in z.chunks(self.outputs).enumerate() {
                let residuals = || z.iter().zip(self.targets.row(row)).map(|(&z, &y)| z - q(y));
                let (own, own_slopes) = match self.family {
                    Family::Gaussian => {
                        (q(0.5) * total(residuals().map(|r| r * r)), residuals().collect())
                    }
                    _ => of_row(self.family, self.case.y[row], z),
                };
                loss += self.weight(row) * own;
                slopes.extend(own_slopes.into_iter().map(|slope| self.weight(row) * slope));
            }
        }
        let factor = q(2.0) / total((0..rows).map(|row| self.weight(row)));
        let slope = |place: usize| {
            let (output, k) = (place / (features + 1), place % (features + 1));
            factor
                * total((0..rows).map(|row| slopes[row * self.outputs + output] * column(row, k)))
        };
        (factor * loss, (0..point.len()).map(slope).collect())
    }

    /// The bounds of a coordinate, and `λ` times its thresholds and its `eta`.
    fn prior(&self, place: usize) -> [Quad; 5] {
        let is_free = self.case.intercept && !matches!(self.family, Family::Cox { .. });
        let (reach, lambda) = (if is_free { 1e200 } else { 0.0 }, q(self.case.lambda));
        let Some(own) = self.case.priors.get(place % (self.case.priors.len() + 1)) else {
            return [-reach, reach, 0.0, 0.0, 0.0].map(q);
        };
        [
            q(own.lower.max(-1e200)),
            q(own.upper.min(1e200)),
            lambda * q(own.low),
            lambda * q(own.high),
            lambda * q(own.eta),
        ]
    }

    pub fn objective(&self, point: &[Quad]) -> Quad {
        let penalty = |(place, &value): (usize, &Quad)| {
            let [_, _, low, high, eta] = self.prior(place);
            value * (eta * value + if value.0 > 0.0 { high } else { low })
        };
        let norms =
            self.norms().into_iter().map(|(places, weight)| weight * length(&places, point));
        self.loss(point).0 + total(point.iter().enumerate().map(penalty)) + total(norms)
    }

    /// Newton's step within the pieces of the penalty along which the objective falls, and those pieces.
    fn step(&self, point: &[Quad]) -> Vec<(usize, Quad, [Quad; 2])> {
        let gradient = self.loss(point).1;
        // A norm is smooth off 0. At 0 it is a threshold along the gradient.
        let [mut tangents, mut kinks] = [(); 2].map(|()| vec![Quad::ZERO; point.len()]);
        let mut of_norms = Array2::from_elem((point.len(), point.len()), Quad::ZERO);
        for (places, weight) in self.norms() {
            let size = length(&places, point);
            for &i in &places {
                if size.0 == 0.0 {
                    kinks[i] =
                        weight * gradient[i].abs() / (length(&places, &gradient) + q(1e-140));
                    continue;
                }
                tangents[i] = weight * point[i] / size;
                for &j in &places {
                    of_norms[(i, j)] = weight / size
                        * (q(f64::from(i == j)) - point[i] / size * (point[j] / size));
                }
            }
        }
        let mut free = Vec::new();
        for (place, &value) in point.iter().enumerate() {
            let [lower, upper, low, high, eta] = self.prior(place);
            let (low, high) = (low - kinks[place], high + kinks[place]);
            let smooth = gradient[place] + tangents[place] + q(2.0) * eta * value;
            let is_above = value.0 > 0.0 || (value.0 == 0.0 && (smooth + high).0 < 0.0);
            let (slope, piece) = match is_above {
                _ if low == high => (smooth + high, [lower, upper]),
                true => (smooth + high, [clamp(Quad::ZERO, lower, upper), upper]),
                false => (smooth + low, [lower, clamp(Quad::ZERO, lower, upper)]),
            };
            if (slope.0 > 0.0 && value > piece[0]) || (slope.0 <= 0.0 && value < piece[1]) {
                free.push((place, slope, piece));
            }
        }
        // The Hessian, by differences of gradients, and then the right side.
        let mut system = Array2::from_elem((free.len(), free.len() + 1), Quad::ZERO);
        for (j, &(place, slope, _)) in free.iter().enumerate() {
            let k = place % (self.case.priors.len() + 1);
            let size = if k < self.case.priors.len() {
                self.case.x.column(k).fold(1e-30_f64, |a, b| a.max(b.abs()))
            } else {
                1.0
            };
            let (mut moved, length) = (point.to_vec(), q(1e-14 / size));
            moved[place] += length;
            let changed = self.loss(&moved).1;
            for (i, other) in free.iter().enumerate() {
                system[(i, j)] =
                    (changed[other.0] - gradient[other.0]) / length + of_norms[(other.0, place)];
            }
            system[(j, j)] = system[(j, j)].abs() * q(1.0 + 1e-13)
                + q(2.0) * self.prior(place)[4]
                + q(1e-15 * size * size);
            system[(j, free.len())] = -slope;
        }
        for j in 0..free.len() {
            let pivot = system.row(j).to_owned();
            for i in (0..free.len()).filter(|&i| i != j) {
                let factor = system[(i, j)] / pivot[j];
                system.row_mut(i).zip_mut_with(&pivot, |entry, &own| *entry -= factor * own);
            }
        }
        let count = free.len();
        free.into_iter()
            .enumerate()
            .map(|(j, own)| (own.0, system[(j, count)] / system[(j, j)], own.2))
            .collect()
    }

    /// An objective that some point has, and that is at most that of `point`.
    pub fn lowered(&self, mut point: Vec<Quad>) -> Quad {
        let (mut least, start) = (self.objective(&point), point.clone());
        for _ in 0..8 {
            let step = self.step(&point);
            let trial = |shrinkings: i32| {
                let mut trial = point.clone();
                for &(place, change, [from, to]) in &step {
                    trial[place] =
                        clamp(point[place] + change * q(0.125_f64.powi(shrinkings)), from, to);
                }
                // Double-double has to keep its digits in the linear predictors.
                let is_near = trial
                    .iter()
                    .zip(&start)
                    .all(|(new, old)| new.0.abs() <= 1e3 * (1.0 + old.0.abs()));
                is_near.then(|| (self.objective(&trial), trial))
            };
            let Some(better) =
                (0..12).filter_map(trial).find(|own| own.0 < least - least.abs() * q(1e-20))
            else {
                break;
            };
            (least, point) = better;
        }
        least
    }

    /// Checks one fit, which has a model for each output. Any `other` answer is a witness against it.
    pub fn assert_true_gap(
        &self,
        models: &[Model],
        other: &[Model],
        context: impl std::fmt::Debug,
    ) {
        let point = |models: &[Model]| -> Vec<Quad> {
            models
                .iter()
                .flat_map(|model| {
                    model.coefficients().to_vec().into_iter().chain([model.intercept()])
                })
                .map(q)
                .collect()
        };
        let (model, own) = (&models[0], self.objective(&point(models)));
        // One that has run far off would use up the digits of double-double.
        let size = |model: &Model| {
            self.case.x.mapv(f64::abs).dot(&model.coefficients().mapv(f64::abs)).sum()
        };
        let witnesses =
            [models, other].into_iter().filter(|own| own.iter().all(|model| size(model) < 1e15));
        let least = witnesses.map(|own| self.lowered(point(own))).fold(own, min);
        let (error, scale) = ((own - least).0, model.null_loss().abs().max(own.0.abs()));
        let gap = model.gap().unwrap();
        assert!(
            error <= gap + 1e-22 * (1.0 + scale),
            "the error is {error:e}, above {gap:e}: {context:?}\n{model:?}"
        );
        let printed = model.objective();
        let misprint = (own - q(printed)).0.abs();
        assert!(
            misprint <= gap + 1e-14 * scale + 1e-15,
            "the objective is {:e}, not {printed:e}: {context:?}\n{model:?}",
            own.0
        );
    }
}
