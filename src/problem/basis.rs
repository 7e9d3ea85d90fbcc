//! Which of some columns are independent, and least squares on those.
//!
//! A column counts as independent only if the rounding of the factor cannot be what makes it look
//! so, and as dependent only if that is shown exactly. Any others are left undecided.

use faer::{Mat, MatRef};

use super::factor::Factor;
use super::sparse_basis::SparseBasis;
use crate::design::Design;
use crate::precise::{Precision, Quad, Quads};
use crate::route::Route;

/// The most values in a dense factor (128 MB), unless the matrix has more.
const LARGEST: usize = 1 << 24;

/// The most products for a factor in double-double: about half a second's worth, or a fixed number for
/// each value of the matrix.
const PRECISE_WORK: usize = 1 << 29;
const PRECISE_WORK_PER_ENTRY: usize = 128;

/// The factor is trusted while its error is below this share of its least eigenvalue. A norm that
/// it gives is then at most `SAFETY` times too small.
const TRUSTED: f64 = 0.25;
const SAFETY: f64 = 1.5;

/// Below this share, a Newton step with the factor gains three digits or more.
const ACCURATE: f64 = 1e-3;

/// A column whose variance inflation is above this agrees with others to five digits.
const NEARLY_DEPENDENT: f64 = 1e10;

/// A term below this share of the largest in a combination is rounding.
const NEGLIGIBLE: f64 = 1e-7;

/// Rounding can give two nearly equal columns opposite terms up to this share, in a combination that has neither.
const SPURIOUS: f64 = 1e-3;

/// A ratio within this share of a fraction is taken for it, if the denominator is no larger.
const WHOLE: f64 = 1e-7;
const LARGEST_DENOMINATOR: u32 = 1024;

/// Factors on some features' columns.
type Combination = Vec<(usize, f64)>;

/// Columns that are proved to have a constant combination.
pub(crate) struct Dependence {
    pub terms: Combination,
    /// Whether these are its very factors, and not only near them.
    pub is_exact: bool,
}

pub(crate) struct Basis {
    /// In the order of the factor's rows.
    pub features: Vec<usize>,
    factor: Factored,
    /// How many of the first features are proved independent.
    pub independent: usize,
    /// How many of them are worth solving for: they differ by more than the rounding of the data.
    pub solvable: usize,
    /// Whether the independent columns are known to span all the others.
    pub spans_the_rest: bool,
    /// For the features after them, as far as it was found: what each depends on.
    pub dependences: Vec<Dependence>,
    /// The products in f64 that it took, roughly.
    pub work: usize,
}

enum Factored {
    Dense(Dense),
    /// Of the independent columns alone.
    Sparse(Box<SparseBasis>),
}

struct Dense {
    factor: Factor,
    /// What scales each column to a variance of 1.
    units: Vec<f64>,
}

impl Dense {
    fn inflation(&self, rank: usize) -> f64 {
        self.factor.inflation[..rank].iter().sum()
    }

    fn forward(&self, values: &[Quad]) -> Quads {
        let scaled = values.iter().zip(&self.units).map(|(&value, &unit)| value * Quad::from(unit));
        self.factor.forward(scaled)
    }
}

impl Basis {
    /// Whether `count` columns get a dense factor. Only a sparse matrix can have too many.
    pub fn is_dense_for(design: &Design, count: usize) -> bool {
        count * count.min(design.rows) <= LARGEST.max(design.entries())
    }

    /// The factor of the Gram matrix of columns that are not constant, with `shifts` added to its
    /// diagonal. It is taken again in double-double if f64 leaves columns undecided. There is none
    /// if it would take too much memory.
    pub fn new(design: &Design, features: &[usize], shifts: &[f64]) -> Option<Self> {
        let (count, is_shifted) = (features.len(), shifts.iter().any(|&shift| shift > 0.0));
        let fits_whole = count * count <= LARGEST.max(design.entries());
        if is_shifted && !fits_whole {
            return None;
        }
        if !Self::is_dense_for(design, count) {
            return Self::sparse(design, features);
        }
        let plain = Self::of(design, features, shifts, Precision::Double);
        let rows = if design.is_from_moments() { 0 } else { design.rows };
        let may_be_precise = !design.has_plain_moments()
            && fits_whole
            && count * count * (rows + count)
                <= PRECISE_WORK.max(PRECISE_WORK_PER_ENTRY * design.entries());
        if !may_be_precise || (plain.spans_the_rest && plain.is_accurate(design)) {
            return Some(plain);
        }
        let precise = Self::of(design, features, shifts, Precision::DoubleDouble);
        Some(Self { work: plain.work + precise.work, ..precise })
    }

    fn sparse(design: &Design, features: &[usize]) -> Option<Self> {
        let (factor, independent, dependent) = SparseBasis::new(design, features)?;
        let mut basis = Self {
            independent: independent.len(),
            solvable: independent.len(),
            spans_the_rest: dependent.is_empty(),
            features: [independent, dependent].concat(),
            dependences: Vec::new(),
            work: factor.work(),
            factor: Factored::Sparse(Box::new(factor)),
        };
        if !basis.spans_the_rest {
            basis.find_dependences(design);
        }
        Some(basis)
    }

    fn of(design: &Design, features: &[usize], shifts: &[f64], precision: Precision) -> Self {
        let count = features.len();
        let shift = |place: usize| shifts.get(place).copied().unwrap_or(0.0);
        let unit = |place: usize| (design.features.variance[features[place]] + shift(place)).sqrt();
        let units: Vec<f64> = (0..count).map(|place| unit(place).recip()).collect();
        let (factor, errors) = factorise(design, features, &shift, &units, precision);

        let (mut error, mut inflation, mut independent) = (0.0, 0.0, 0);
        for (&place, added) in factor.order.iter().zip(&factor.inflation) {
            error += (errors[place] * units[place]).powi(2);
            inflation += added;
            let rank = independent + 1;
            let is_trusted = (error + rank as f64 * precision.error(rank)) * inflation <= TRUSTED;
            if !is_trusted {
                break;
            }
            independent = rank;
        }
        let gram_work = if design.is_from_moments() { 1 } else { design.entries_per_column() };
        let rank = factor.rank();
        let units = factor.order.iter().map(|&place| units[place]).collect();
        let mut basis = Self {
            features: factor.order.iter().map(|&place| features[place]).collect(),
            work: count * rank * (gram_work + rank) * precision.cost(),
            solvable: 0,
            factor: Factored::Dense(Dense { factor, units }),
            independent,
            spans_the_rest: independent == count,
            dependences: Vec::new(),
        };
        if !basis.spans_the_rest && shifts.iter().all(|&shift| shift == 0.0) {
            basis.find_dependences(design);
        }
        // In double-double, a pivot that is just short of a proof still gives a good step.
        let is_strict = basis.spans_the_rest || precision == Precision::Double;
        let most = if is_strict { independent } else { rank };
        basis.solvable = (0..most).find(|&place| basis.is_rounding(design, place)).unwrap_or(most);
        basis
    }

    fn is_accurate(&self, design: &Design) -> bool {
        let rank = self.independent;
        let error = rank as f64 * (design.gram_error() + Precision::Double.error(rank));
        error * self.inflation() <= ACCURATE
    }

    fn dense(&self) -> Option<&Dense> {
        if let Factored::Dense(dense) = &self.factor { Some(dense) } else { None }
    }

    /// The sum of the variance inflation factors of the independent columns. A sparse factor does not know it.
    pub fn inflation(&self) -> f64 {
        self.dense().map_or(f64::INFINITY, |dense| dense.inflation(self.independent))
    }

    /// Whether a pivot differs from the earlier ones by no more than the last digits of the data.
    fn is_rounding(&self, design: &Design, place: usize) -> bool {
        let Some(Dense { factor, .. }) = self.dense() else { return false };
        if factor.inflation[place] < NEARLY_DEPENDENT {
            return false;
        }
        let square = |(k, factor): (usize, Quad)| {
            (factor.0 * design.deviation[k].hypot(design.features.mean[k])).powi(2)
        };
        let terms: f64 = self.remainder(design, place, place).into_iter().map(square).sum();
        factor.get(place, place).0 < f64::EPSILON * terms.sqrt()
    }

    fn find_dependences(&mut self, design: &Design) {
        if self.independent >= design.most_independent(&self.features) {
            self.spans_the_rest = true;
            return;
        }
        let prove_exactly = |terms: Combination| {
            let whole = in_whole_numbers(terms.clone());
            if let Some(terms) = whole.filter(|whole| design.is_exactly_constant(whole)) {
                return Some(Dependence { terms, is_exact: true });
            }
            let features: Vec<usize> = terms.iter().map(|term| term.0).collect();
            (design.most_independent(&features) < features.len())
                .then_some(Dependence { terms, is_exact: false })
        };
        let prove = |place: usize| {
            let mut terms = self.main_terms(design, place, self.independent);
            prove_exactly(terms.clone()).or_else(|| {
                terms.retain(|&(k, factor)| factor.abs() * design.deviation[k] > SPURIOUS);
                prove_exactly(terms)
            })
        };
        self.dependences = (self.independent..self.features.len()).map_while(prove).collect();
        self.spans_the_rest = self.independent + self.dependences.len() == self.features.len();
    }

    /// A column less its regression on the first `rank`, in units of its own deviation. For a sparse factor those are the
    /// independent columns.
    pub fn remainder(&self, design: &Design, place: usize, rank: usize) -> Vec<(usize, Quad)> {
        let features = self.features[..rank].iter().copied().chain([self.features[place]]);
        match &self.factor {
            Factored::Dense(Dense { factor, units }) => {
                let slopes = factor.backward((0..rank).map(|j| -factor.get(place, j)));
                let slopes =
                    slopes.into_iter().zip(units).map(|(slope, &unit)| slope * Quad::from(unit));
                features.zip(slopes.chain([units[place].into()])).collect()
            }
            Factored::Sparse(sparse) => {
                let products = design.gram(&self.features[..rank], &self.features[place..=place]);
                let unit = design.deviation[self.features[place]].recip();
                let slopes =
                    sparse.solve(products.col_as_slice(0)).into_iter().map(|slope| -slope * unit);
                features.zip(slopes.chain([unit]).map(Quad::from)).collect()
            }
        }
    }

    /// The terms of a [`Self::remainder`] that are not negligible.
    fn main_terms(&self, design: &Design, place: usize, rank: usize) -> Combination {
        let terms =
            self.remainder(design, place, rank).into_iter().map(|(k, factor)| (k, factor.0));
        terms.filter(|&(k, factor)| factor.abs() * design.deviation[k] > NEGLIGIBLE).collect()
    }

    /// The features of the combination that is nearest to a constant without being known to be one.
    pub fn nearly_dependent(&self, design: &Design) -> Option<Vec<usize>> {
        let place = if self.spans_the_rest {
            let last = self.independent.checked_sub(1)?;
            let inflation = &self.dense()?.factor.inflation;
            let worst = (0..=last).max_by(|&a, &b| inflation[a].total_cmp(&inflation[b]))?;
            (inflation[worst] > NEARLY_DEPENDENT).then_some(worst)?
        } else {
            self.independent + self.dependences.len()
        };
        let terms = self.main_terms(design, place, place.min(self.independent));
        let mut features: Vec<usize> = terms.into_iter().map(|term| term.0).collect();
        features.sort_unstable();
        Some(features)
    }

    /// A bound on how far the fitted values move if the independent coefficients change so that
    /// their gradients fall by `excess`. That gives a value, and a bound on its error, for a feature.
    pub fn distance(&self, excess: impl Fn(usize) -> (Quad, f64)) -> f64 {
        let excess = self.features[..self.independent].iter().map(|&k| excess(k));
        let dense = match &self.factor {
            Factored::Dense(dense) => dense,
            Factored::Sparse(sparse) => {
                Route::SparseFactor.log();
                return 0.5 * sparse.inverse_norm(excess);
            }
        };
        Route::DenseFactor.log();
        let (values, errors): (Vec<Quad>, Vec<f64>) = excess.unzip();
        let solved = dense.forward(&values).high;
        let errors: Vec<f64> = errors.iter().zip(&dense.units).map(|(e, unit)| e * unit).collect();
        let norm = |values: &[f64]| faer::ColRef::from_slice(values).norm_l2();
        0.5 * SAFETY * (norm(&solved) + self.inflation().sqrt() * norm(&errors))
    }

    /// The Newton step of the solvable coefficients for a negative gradient, and how far it moves
    /// the fitted values.
    pub fn newton_step(&self, descent: impl Fn(usize) -> Quad) -> (Vec<(usize, Quad)>, f64) {
        let values: Vec<Quad> =
            self.features[..self.solvable].iter().map(|&k| descent(k)).collect();
        let (solved, norm): (Vec<Quad>, f64) = match &self.factor {
            Factored::Dense(dense) => {
                let halfway = dense.forward(&values);
                let solved = dense.factor.backward(halfway.iter()).into_iter().zip(&dense.units);
                let norm = faer::ColRef::from_slice(&halfway.high).norm_l2();
                (solved.map(|(value, &unit)| value * Quad::from(unit)).collect(), norm)
            }
            Factored::Sparse(sparse) => {
                let values: Vec<f64> = values.iter().map(|value| value.0).collect();
                let solved = sparse.solve(&values);
                let norm = crate::simd::dot(&values, &solved).max(0.0).sqrt();
                (solved.into_iter().map(Quad::from).collect(), norm)
            }
        };
        let step = solved.into_iter().map(|value| value * Quad::from(0.5));
        (self.features.iter().copied().zip(step).collect(), 0.5 * norm)
    }

    /// An orthonormal basis for the range of the correlation matrix, if the factor is dense.
    pub fn range(&self) -> Option<Mat<f64>> {
        let factor = &self.dense()?.factor;
        let lower = Mat::from_fn(self.features.len(), self.solvable, |row, j| factor.get(row, j).0);
        Some(lower.qr().compute_thin_Q())
    }
}

/// The factor, and the bounds on the errors of the Gram matrix.
fn factorise(
    design: &Design,
    features: &[usize],
    shift: &dyn Fn(usize) -> f64,
    units: &[f64],
    precision: Precision,
) -> (Factor, Vec<f64>) {
    let count = features.len();
    let is_shifted = (0..count).any(|place| shift(place) > 0.0);
    let most = if is_shifted { count } else { design.rows };
    let scale = |mut entries: Quads, columns: std::ops::Range<usize>| {
        for (at, j) in columns.clone().enumerate() {
            entries.set(at * count + j, entries.get(at * count + j) + Quad::from(shift(j)));
        }
        entries.multiply(|index| units[index % count].into());
        entries.multiply(|index| units[columns.start + index / count].into());
        entries
    };
    if precision == Precision::Double && count > 2 * most {
        let gram = |j: usize| design.bounded_gram(features, &features[j..=j], precision);
        let column = |j: usize| scale(gram(j).entries, j..j + 1);
        return (Factor::pivoted(Quads::plain(vec![1.0; count]), column, most), gram(0).errors);
    }
    let gram = design.bounded_gram(features, features, precision);
    let entries = scale(gram.entries, 0..count);
    let quick = || Factor::unpivoted(MatRef::from_column_major_slice(&entries.high, count, count));
    let is_sound = |factor: &Factor| factor.inflation.iter().sum::<f64>() < NEARLY_DEPENDENT;
    let pivoted = || {
        let column = |j: usize| entries.select(j * count..(j + 1) * count);
        Factor::pivoted(entries.select((0..count).map(|j| j * (count + 1))), column, most)
    };
    let quick = (precision == Precision::Double).then(quick).flatten();
    (quick.filter(is_sound).unwrap_or_else(pivoted), gram.errors)
}

/// A multiple of a combination whose factors are nearly whole, with those rounded.
fn in_whole_numbers(mut combination: Combination) -> Option<Combination> {
    let mut multiple = combination.iter().map(|term| term.1.abs().recip()).fold(0.0, f64::max);
    for &(_, factor) in &combination {
        let is_whole = |value: f64| (value - value.round()).abs() <= WHOLE * value.abs();
        let mut denominators = (1..=LARGEST_DENOMINATOR).map(f64::from);
        multiple *= denominators.find(|denominator| is_whole(denominator * multiple * factor))?;
    }
    combination.iter_mut().for_each(|term| term.1 = (multiple * term.1).round());
    Some(combination)
}
