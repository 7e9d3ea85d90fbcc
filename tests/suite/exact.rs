//! A slow solver in exact rational arithmetic, for a few features, to judge gaps by.

use ndarray::{Array1, Array2};
use num::{BigInt, BigRational, Signed, ToPrimitive, Zero};
use proxfit::{Model, Penalty};

/// One feature's penalty, with a power of 2.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    pub lower: f64,
    pub upper: f64,
    pub low: f64,
    pub high: f64,
    pub eta: f64,
}

impl Prior {
    pub const LASSO: Self =
        Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY, low: -1.0, high: 1.0, eta: 0.0 };
}

#[derive(Clone, Debug)]
pub struct Case {
    pub x: Array2<f64>,
    pub y: Array1<f64>,
    pub weights: Option<Array1<f64>>,
    pub priors: Vec<Prior>,
    pub lambda: f64,
    pub intercept: bool,
    pub standardize: bool,
}

/// `J(u, b) = uᵀ·gram·u − 2·crossᵀ·u + square + (b − best intercept)² + penalty`.
pub struct Exact {
    gram: Vec<Vec<BigRational>>,
    cross: Vec<BigRational>,
    square: BigRational,
    /// Of the features and then the target.
    means: Vec<BigRational>,
    terms: Vec<Term>,
}

/// A prior times `λ`, in the units of the data.
struct Term {
    lower: Option<BigRational>,
    upper: Option<BigRational>,
    low: BigRational,
    high: BigRational,
    eta: BigRational,
}

/// Where a coefficient is: held at a value, or solved for on one side of 0.
#[derive(Clone, PartialEq)]
enum Place {
    At(BigRational),
    Negative,
    Positive,
}

fn exact(value: f64) -> BigRational {
    BigRational::from_float(value).unwrap()
}

/// To 100 digits, which is the one thing here that is not exact.
fn root(value: &BigRational) -> BigRational {
    let unit: BigInt = BigInt::from(1) << 512;
    BigRational::new((value * &unit * &unit).to_integer().sqrt(), unit)
}

impl Case {
    /// With an intercept and no weights.
    pub fn lasso(x: Array2<f64>, y: Array1<f64>, lambda: f64) -> Self {
        let priors = vec![Prior::LASSO; x.ncols()];
        Self { x, y, weights: None, priors, lambda, intercept: true, standardize: false }
    }

    pub fn penalty(&self) -> Penalty {
        let each = |of: fn(&Prior) -> f64| self.priors.iter().map(of).collect::<Vec<_>>();
        let bounded = Penalty::ridge().lower(each(|p| p.lower)).upper(each(|p| p.upper));
        bounded.threshold(each(|p| p.low), each(|p| p.high)).eta(each(|p| p.eta))
    }

    pub fn exact(&self) -> Exact {
        let ones = Array1::ones(self.y.len());
        let weights: Vec<_> =
            self.weights.as_ref().unwrap_or(&ones).iter().map(|&w| exact(w)).collect();
        let total: BigRational = weights.iter().sum();
        let columns = self.x.columns().into_iter().chain([self.y.view()]);
        let columns: Vec<Vec<_>> = columns.map(|c| c.iter().map(|&v| exact(v)).collect()).collect();
        let weighted: Vec<Vec<_>> =
            columns.iter().map(|c| c.iter().zip(&weights).map(|(v, w)| v * w).collect()).collect();
        let mean = |column: &Vec<BigRational>| match self.intercept {
            true => column.iter().sum::<BigRational>() / &total,
            false => BigRational::zero(),
        };
        let means: Vec<_> = weighted.iter().map(mean).collect();
        let moment =
            |j: usize, k: usize| dot(&weighted[j], &columns[k]) / &total - &means[j] * &means[k];

        let features = self.x.ncols();
        let gram: Vec<Vec<_>> =
            (0..features).map(|j| (0..features).map(|k| moment(j, k)).collect()).collect();
        let term = |(k, prior): (usize, &Prior)| {
            let is_scaled = self.standardize && !gram[k][k].is_zero();
            let variance = if is_scaled { gram[k][k].clone() } else { exact(1.0) };
            let factor = exact(self.lambda) * root(&variance);
            Term {
                lower: BigRational::from_float(prior.lower),
                upper: BigRational::from_float(prior.upper),
                low: exact(prior.low) * &factor,
                high: exact(prior.high) * &factor,
                eta: exact(prior.eta) * exact(self.lambda) * variance,
            }
        };
        Exact {
            terms: self.priors.iter().enumerate().map(term).collect(),
            cross: (0..features).map(|k| moment(k, features)).collect(),
            square: moment(features, features),
            gram,
            means,
        }
    }
}

fn dot(left: &[BigRational], right: &[BigRational]) -> BigRational {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

impl Exact {
    /// How far a model's objective is above the minimum, for its numbers as they are.
    pub fn excess(&self, model: &Model) -> BigRational {
        let point: Vec<_> = model.coefficients().iter().map(|&value| exact(value)).collect();
        assert!(self.terms.iter().zip(&point).all(|(term, value)| term.allows(value)));
        let miss = exact(model.intercept()) - self.intercept(&point);
        self.objective(&point) + &miss * &miss - self.objective(&self.minimiser(&point))
    }

    #[track_caller]
    pub fn assert_true_gap(&self, model: &Model, context: impl std::fmt::Debug) {
        let (excess, gap) = (self.excess(model), model.gap().unwrap());
        let is_true = excess <= exact(gap) || gap == f64::MAX;
        assert!(
            is_true,
            "{:e} above the minimum: {model:?}\n{context:?}",
            excess.to_f64().unwrap()
        );
    }

    /// The minimiser's coefficients and then its intercept, rounded.
    pub fn solution(&self) -> Vec<f64> {
        let mut point = self.minimiser(&vec![exact(1.0); self.terms.len()]);
        point.push(self.intercept(&point));
        point.iter().map(|value| value.to_f64().unwrap()).collect()
    }

    fn intercept(&self, point: &[BigRational]) -> BigRational {
        &self.means[point.len()] - dot(&self.means, point)
    }

    fn objective(&self, point: &[BigRational]) -> BigRational {
        let mut sum = self.square.clone();
        for (k, (term, value)) in self.terms.iter().zip(point).enumerate() {
            let threshold = if value.is_positive() { &term.high } else { &term.low };
            let loss = dot(&self.gram[k], point) - &self.cross[k] - &self.cross[k];
            sum += value * (loss + threshold + &term.eta * value);
        }
        sum
    }

    /// Tries the places of the coefficients, those of `guess` first, until the KKT conditions hold.
    fn minimiser(&self, guess: &[BigRational]) -> Vec<BigRational> {
        let choices: Vec<_> =
            self.terms.iter().zip(guess).map(|(term, at)| term.places(at)).collect();
        let mut patterns: Vec<Vec<usize>> = vec![Vec::new()];
        for places in &choices {
            let longer = |start: &Vec<usize>| {
                (0..places.len()).map(|next| [&start[..], &[next]].concat()).collect::<Vec<_>>()
            };
            patterns = patterns.iter().flat_map(longer).collect();
        }
        patterns.sort_by_key(|pattern| pattern.iter().filter(|&&choice| choice > 0).count());
        let solve = |pattern: &Vec<usize>| {
            self.solve(pattern.iter().zip(&choices).map(|(&choice, places)| &places[choice]))
        };
        patterns.iter().filter_map(solve).find(|point| self.is_optimal(point)).expect("a minimum")
    }

    /// Gauss–Jordan elimination. There is no point if the equations are singular.
    fn solve<'a>(&self, places: impl Iterator<Item = &'a Place>) -> Option<Vec<BigRational>> {
        let count = self.terms.len();
        let equation = |(k, place): (usize, &Place)| {
            let term = &self.terms[k];
            let (mut row, diagonal, right) = match place {
                Place::At(value) => (vec![exact(0.0); count], exact(1.0), value.clone()),
                side => {
                    let slope = if *side == Place::Positive { &term.high } else { &term.low };
                    (self.gram[k].clone(), term.eta.clone(), &self.cross[k] - slope / exact(2.0))
                }
            };
            row[k] += diagonal;
            row.push(right);
            row
        };
        let mut rows: Vec<Vec<BigRational>> = places.enumerate().map(equation).collect();
        for k in 0..count {
            if rows[k][k].is_zero() {
                return None;
            }
            let pivot: Vec<_> = rows[k].iter().map(|value| value / &rows[k][k]).collect();
            for row in rows.iter_mut().filter(|row| !row[k].is_zero()) {
                let factor = row[k].clone();
                row.iter_mut().zip(&pivot).skip(k).for_each(|(value, by)| *value -= &factor * by);
            }
            rows[k] = pivot;
        }
        Some(rows.into_iter().map(|row| row[count].clone()).collect())
    }

    fn is_optimal(&self, point: &[BigRational]) -> bool {
        let is_feasible = self.terms.iter().zip(point).all(|(term, value)| term.allows(value));
        is_feasible
            && self.terms.iter().zip(point).enumerate().all(|(k, (term, value))| {
                let pull =
                    (&self.cross[k] - dot(&self.gram[k], point) - &term.eta * value) * exact(2.0);
                let below = if value.is_positive() { &term.high } else { &term.low };
                let above = if value.is_negative() { &term.low } else { &term.high };
                (term.lower.as_ref() == Some(value) || *below <= pull)
                    && (term.upper.as_ref() == Some(value) || pull <= *above)
            })
    }
}

impl Term {
    fn allows(&self, value: &BigRational) -> bool {
        self.lower.as_ref().is_none_or(|lower| lower <= value)
            && self.upper.as_ref().is_none_or(|upper| value <= upper)
    }

    /// Those that a coefficient can have, with that of `first` in front.
    fn places(&self, first: &BigRational) -> Vec<Place> {
        let held = [Some(exact(0.0)), self.lower.clone(), self.upper.clone()].into_iter().flatten();
        let mut places: Vec<_> = held.filter(|value| self.allows(value)).map(Place::At).collect();
        places.dedup();
        places.push(Place::Positive);
        if self.low != self.high && self.lower.as_ref().is_none_or(Signed::is_negative) {
            places.push(Place::Negative);
        }
        places.sort_by_key(|place| match place {
            Place::At(value) if value == first => 0,
            Place::Negative if first.is_negative() => 1,
            Place::Positive => 2,
            _ => 3,
        });
        places
    }
}
