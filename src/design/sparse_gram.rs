//! The Gram matrix of thousands of sparse columns, and its verified sparse Cholesky factor.
//!
//! Centring would fill the matrix in, so the intercept is a column of ones like any other. The matrix `A` is scaled to a
//! diagonal of 1. Its least eigenvalue is proved to be above `s`, less all rounding, by factorising `A − s·I` (Rump, 2006).

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::LltRegularization;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMat, SymbolicSparseColMat};
use faer::{Col, Conj, Par, Side};

use crate::error::has_memory;
use crate::matrix::Storage;
use crate::precise::{Precision, UNIT};

/// The most values in the matrix or in its factor: 1 GB, and about a minute of work if the factor is full.
const MOST_VALUES: usize = 1 << 27;

/// A column with less than this share of its square left by the earlier ones is taken to depend on them.
const LEAST_PIVOT: f64 = 1e-9;

/// Takes the place of such a pivot. It is so large that the column drops out of every solve.
const DROPPED_PIVOT: f64 = 1e100;

/// Steps of inverse iteration for an estimate of the least eigenvalue, and the shares of that estimate to try to prove.
const INVERSE_STEPS: usize = 8;
const SHARES_TO_PROVE: [f64; 2] = [0.5, 1.0 / 64.0];

/// A column of the Gram matrix.
#[derive(Clone, Copy)]
pub(crate) struct Coefficient {
    /// The intercept has none.
    pub feature: Option<usize>,
    /// The class of a multinomial, and otherwise 0.
    pub output: usize,
}

pub(crate) struct SparseGram {
    matrix: SparseColMat<usize, f64>,
    /// The factor that scales each column to a diagonal entry of 1.
    pub units: Vec<f64>,
    /// A bound on the norm of the matrix's error.
    error: f64,
    /// The largest norm of a row of the scaled columns, among the rows with curvature or weight.
    longest_row: f64,
}

pub(crate) struct SparseFactor {
    pub gram: SparseGram,
    symbolic: SymbolicCholesky<usize>,
    values: Vec<f64>,
}

/// A factor whose columns are proved independent.
pub(crate) struct VerifiedFactor {
    pub factor: SparseFactor,
    least_eigenvalue: f64,
}

impl SparseGram {
    /// Sums `x_ia·x_ib·curvature(i, a.output, b.output)` over the rows `i` whose weight is above 0. The curvatures of a row
    /// are positive semidefinite, and have passed through `roundings`. There is no matrix if it would be too large.
    pub fn new(
        x: &dyn Storage,
        weights: &[f64],
        coefficients: &[Coefficient],
        curvature: impl Fn(usize, usize, usize) -> f64,
        roundings: usize,
    ) -> Option<Self> {
        let visit_rows = |coefficient: &Coefficient, visit: &mut dyn FnMut(usize, f64)| {
            let mut with_weight = |row: usize, value: f64| {
                if weights[row] > 0.0 {
                    visit(row, value);
                }
            };
            match coefficient.feature {
                Some(feature) => x.visit_column(feature, &mut with_weight),
                None => (0..x.rows()).for_each(|row| with_weight(row, 1.0)),
            }
        };
        let (mut by_row, mut units, mut error) = (vec![Vec::new(); x.rows()], Vec::new(), 0.0);
        for (j, own @ &Coefficient { output, .. }) in coefficients.iter().enumerate() {
            let (mut square, mut terms) = (0.0, 0);
            visit_rows(own, &mut |row, value| {
                by_row[row].push((j, value));
                square += value * curvature(row, output, output) * value;
                terms += 1;
            });
            units.push(square.is_normal().then(|| square.sqrt().recip())?);
            // An entry errs by at most the geometric mean of this figure for its two columns.
            error += 2.0 * Precision::Double.error(terms + roundings);
        }
        by_row.iter_mut().flatten().for_each(|(j, value)| *value *= units[*j]);

        let count = coefficients.len();
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        let mut sums: Vec<Option<f64>> = vec![None; count];
        for (j, own) in coefficients.iter().enumerate() {
            visit_rows(own, &mut |row, value| {
                for &(i, other) in &by_row[row] {
                    let sum = sums[i].get_or_insert_with(|| {
                        rows.push(i);
                        0.0
                    });
                    *sum += other
                        * curvature(row, coefficients[i].output, own.output)
                        * (value * units[j]);
                }
            });
            rows[starts[j]..].sort_unstable();
            values.extend(rows[starts[j]..].iter().filter_map(|&i| sums[i].take()));
            starts.push(rows.len());
            let is_about_to_grow = rows.capacity() - rows.len() < count;
            if rows.len() > MOST_VALUES || (is_about_to_grow && !has_memory(32 * rows.len())) {
                return None;
            }
        }
        let square = |row: &Vec<(usize, f64)>| row.iter().map(|entry| entry.1 * entry.1).sum();
        let pattern = SymbolicSparseColMat::new_checked(count, count, starts, None, rows);
        Some(Self {
            matrix: SparseColMat::new(pattern, values),
            units,
            error,
            longest_row: by_row.iter().map(square).fold(0.0, f64::max).sqrt(),
        })
    }

    /// Columns that seem to depend on others are [dropped](SparseFactor::dropped). There is no factor if it would be too large.
    pub fn factorise(self) -> Option<SparseFactor> {
        let (pattern, order) = (self.matrix.symbolic(), Default::default());
        let symbolic =
            factorize_symbolic_cholesky(pattern, Side::Lower, order, Default::default()).ok()?;
        // Verifying it takes a second factor, and two copies of the matrix.
        let bytes = 16 * symbolic.len_val() + 32 * self.matrix.val().len();
        if symbolic.len_val() > MOST_VALUES || !has_memory(bytes) {
            return None;
        }
        let dropping = LltRegularization {
            dynamic_regularization_delta: DROPPED_PIVOT,
            dynamic_regularization_epsilon: LEAST_PIVOT,
        };
        let values = cholesky(&symbolic, &self.matrix, dropping)?;
        Some(SparseFactor { gram: self, symbolic, values })
    }
}

fn cholesky(
    symbolic: &SymbolicCholesky<usize>,
    matrix: &SparseColMat<usize, f64>,
    regularisation: LltRegularization<f64>,
) -> Option<Vec<f64>> {
    let mut values = vec![0.0; symbolic.len_val()];
    let mut scratch = MemBuffer::try_new(
        symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()),
    )
    .ok()?;
    let stack = MemStack::new(&mut scratch);
    symbolic
        .factorize_numeric_llt(
            &mut values,
            matrix.as_ref(),
            Side::Lower,
            regularisation,
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
    values.iter().all(|value| value.is_finite()).then_some(values)
}

impl SparseFactor {
    /// The products that it took, roughly.
    pub fn work(&self) -> usize {
        self.values.len().saturating_mul(self.values.len() / self.gram.units.len())
    }

    /// The inverse of the unscaled Gram matrix times `values`. It is 0 at the dropped columns.
    pub fn solve(&self, values: impl Fn(usize) -> f64) -> Vec<f64> {
        let solved = self.solve_scaled(self.scaled(values));
        solved.iter().zip(&self.gram.units).map(|(value, unit)| value * unit).collect()
    }

    fn scaled(&self, values: impl Fn(usize) -> f64) -> Col<f64> {
        Col::from_fn(self.gram.units.len(), |j| values(j) * self.gram.units[j])
    }

    fn solve_scaled(&self, mut values: Col<f64>) -> Col<f64> {
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let factor = LltRef::new(&self.symbolic, &self.values);
        factor.solve_in_place_with_conj(
            Conj::No,
            values.as_mat_mut(),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        values
    }

    /// A vector with no structure that the matrix could share.
    fn random_vector(&self) -> Col<f64> {
        let mut rng = fastrand::Rng::with_seed(0);
        Col::from_fn(self.gram.units.len(), |_| rng.f64() - 0.5)
    }

    /// The places of the columns that seem to depend on the others, in ascending order.
    pub fn dropped(&self) -> Vec<usize> {
        let solved = self.solve_scaled(self.random_vector());
        (0..solved.nrows()).filter(|&j| solved[j].abs() < DROPPED_PIVOT.sqrt().recip()).collect()
    }

    /// A bound on the norm of what rounding changes: in the matrix, in its factor, and in a product with it.
    fn error(&self) -> f64 {
        let count = self.gram.units.len();
        // Each row of the factor has a norm of 1, and errs in proportion to its number of entries.
        let of_factor = 2.0 * UNIT * (self.values.len() + 16 * count) as f64;
        let size = faer::ColRef::from_slice(self.gram.matrix.val()).norm_l2();
        self.gram.error + of_factor + 2.0 * Precision::Double.error(count) * size
    }

    /// Fails if rounding could be what makes the columns look independent.
    pub fn verify(self) -> Option<VerifiedFactor> {
        let mut vector = self.random_vector();
        for _ in 0..INVERSE_STEPS {
            vector = self.solve_scaled(&vector / vector.norm_l2());
        }
        let is_below_every_eigenvalue = |&shift: &f64| {
            let mut shifted = self.gram.matrix.clone();
            (0..vector.nrows()).for_each(|j| shifted[(j, j)] -= shift);
            cholesky(&self.symbolic, &shifted, LltRegularization::default()).is_some()
        };
        let (error, shifts) = (self.error(), SHARES_TO_PROVE.map(|share| share / vector.norm_l2()));
        let shift = shifts
            .into_iter()
            .filter(|&shift| shift > 2.0 * error)
            .find(is_below_every_eigenvalue)?;
        Some(VerifiedFactor { factor: self, least_eigenvalue: shift - error })
    }
}

impl VerifiedFactor {
    /// A bound on `√(zᵀ·G⁻¹·z)` for the unscaled Gram matrix `G`. `excess` has each entry of `z`, and a bound on its error.
    pub fn inverse_norm(&self, excess: &[(f64, f64)]) -> f64 {
        // For any y, the norm is at most √(yᵀ·A·y) + ‖z − A·y‖/√(least eigenvalue).
        let (factor, error) = (&self.factor, self.factor.error());
        let z = factor.scaled(|j| excess[j].0);
        let y = factor.solve_scaled(z.clone());
        let product = &factor.gram.matrix * &y;
        let residual = (&z - &product).norm_l2()
            + error * (y.norm_l2() + z.norm_l2())
            + factor.scaled(|j| excess[j].1).norm_l2();
        let square = y.transpose() * &product + error * y.squared_norm_l2();
        (1.0 + error) * (square.sqrt() + residual / self.least_eigenvalue.sqrt())
    }

    /// The most that a step whose norm in `G` is 1 moves the linear predictor of a row.
    pub fn leverage(&self) -> f64 {
        (1.0 + self.factor.error()) * self.factor.gram.longest_row / self.least_eigenvalue.sqrt()
    }
}
