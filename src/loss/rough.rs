//! Gradients that are in f64 only where that matters. The other entries come from a copy of the matrix, in 16 bits or on a GPU, with a
//! wider bound on their errors. The proof uses each entry's own bound, so it holds whichever entries are chosen.

use faer::MatRef;
use rayon::prelude::*;

use crate::design::{Design, WeightedRows};
use crate::matrix::{Point, Quantised, Stack, Storage, column_sum, columns, union};
use crate::simd::dot;

/// A column that is this many times larger in the copy than with the rows' weights is always taken in f64, so that an outlier
/// which a fold holds out does not widen the bound of every other.
const UNUSUAL: f64 = 3.0;

/// Gives the ascending features at which a point needs its gradient in f64. It gets the number of the point, the rough gradients
/// of its pass up to its own, and the radius of their errors.
pub(crate) type Doubtful<'a> = dyn Fn(usize, &[Vec<f64>], f64) -> Vec<usize> + Sync + 'a;

/// The random vectors of an audit, and what it multiplies their discrepancies by. An error escapes with a chance of 32⁻⁸, or 1e-12.
const PROBES: usize = 8;
const CAUTION: f64 = 32.0;

/// The centred columns times each vector. With each comes a bound on the error of its entries, over their columns' norms.
type RoughAdjoint = dyn Fn(MatRef<f64>) -> (Vec<Vec<f64>>, Vec<f64>) + Send + Sync;

/// A copy of a dense matrix that is quick to multiply.
pub(crate) struct RoughCopy {
    /// What was taken off each column, and a bound on the norm of what was left. That is infinite if the column is missing.
    pub centre: Vec<f64>,
    pub norms: Vec<f64>,
    pub adjoint: Box<RoughAdjoint>,
}

#[derive(Clone, Copy)]
pub(crate) struct Rough<'a> {
    /// Of the loss's own matrix.
    pub copy: &'a RoughCopy,
    pub doubtful: &'a Doubtful<'a>,
}

/// How rough a gradient is.
#[derive(Clone, Debug)]
pub(crate) struct Roughness {
    /// The ascending features whose entries are in f64.
    pub exact: Vec<usize>,
    /// Any other entry errs by this much more, times its column's size.
    pub radius: f64,
}

/// `Aᵀ·residuals` for the points of a call from `first` on, each with how rough it is.
pub(super) fn adjoint(
    rough: Option<Rough>,
    (design, rows): (&Design, &WeightedRows),
    residuals: MatRef<f64>,
    first: usize,
) -> impl Iterator<Item = (Vec<f64>, Option<Box<Roughness>>)> + use<> {
    let (gradients, roughness) = rough
        .and_then(|rough| rough.adjoint((design, rows), residuals, first))
        .unwrap_or_else(|| (rows.adjoint(&design.features.centre, residuals), Vec::new()));
    let mut roughness = roughness.into_iter().map(Box::new);
    gradients.into_iter().map(move |gradient| (gradient, roughness.next()))
}

impl From<Quantised> for RoughCopy {
    fn from(copy: Quantised) -> Self {
        let (centre, norms) = (copy.centre.clone(), copy.norms.clone());
        Self { centre, norms, adjoint: Box::new(move |vectors| copy.adjoint(vectors)) }
    }
}

impl RoughCopy {
    /// A copy of `x` whose bounds hold even if its products are wrong, as those of a faulty device are.
    ///
    /// The host keeps `A·z` for some random `z`, and compares `z·(Aᵀr)` with `(A·z)·r`. Each entry of `z` is uniform, so whatever
    /// the others are, the difference is below `t` times the largest error with a chance of at most `t`.
    pub fn audited(self, x: &dyn Storage) -> Self {
        let Self { centre, norms, adjoint } = self;
        let mut rng = fastrand::Rng::with_seed(0);
        let probe = |_| Vec::from_iter(norms.iter().map(|norm| (2.0 * rng.f64() - 1.0) / norm));
        let probes: [Vec<f64>; PROBES] = std::array::from_fn(probe);
        let points = probes.each_ref().map(|own| Point::ascending(own.iter().copied().enumerate()));
        let images = x.product(&centre, &Stack::of(points.iter()));
        let audited = move |vectors: MatRef<f64>| {
            let (products, mut errors) = adjoint(vectors);
            let vectors = columns(vectors).expect("the columns are contiguous");
            errors.par_iter_mut().zip(&products).zip(vectors).for_each(
                |((error, product), vector)| {
                    let differences = (0..PROBES).map(|at| {
                        (dot(&probes[at], product) - dot(images.col_as_slice(at), vector)).abs()
                    });
                    *error += CAUTION * differences.max_by(f64::total_cmp).unwrap_or(f64::NAN);
                },
            );
            (products, errors)
        };
        Self { centre, norms, adjoint: Box::new(audited) }
    }
}

impl Rough<'_> {
    /// There is none if most of it would be needed in f64.
    fn adjoint(
        &self,
        (design, rows): (&Design, &WeightedRows),
        residuals: MatRef<f64>,
        first: usize,
    ) -> Option<(Vec<Vec<f64>>, Vec<Roughness>)> {
        let (mut gradients, errors) = (self.copy.adjoint)(residuals);
        let (reach, unusual) = self.reach(design, residuals.nrows());
        let is_own_centre = self.copy.centre == design.features.centre;
        let rough = |(index, error): (usize, f64)| {
            // The copy may have the centres of another fold. Their difference meets the sum of the residuals.
            let total = if is_own_centre { 0.0 } else { column_sum(residuals, index).abs() };
            let radius = reach * (error + total);
            let exact =
                || union(&(self.doubtful)(first + index, &gradients[..=index], radius), &unusual);
            radius.is_finite().then(|| Roughness { exact: exact(), radius })
        };
        let roughness: Vec<Roughness> =
            errors.into_par_iter().enumerate().map(rough).collect::<Option<_>>()?;

        let wanted = Stack::new(roughness.iter().map(|own| own.exact.iter().map(|&k| (k, 1.0))));
        if 2 * wanted.cost() > design.columns() * wanted.vectors {
            return None;
        }
        let exact = wanted.adjoint(rows.x, &design.features.centre, residuals);
        for ((gradient, own), exact) in gradients.iter_mut().zip(&roughness).zip(exact) {
            own.exact.iter().zip(exact).for_each(|(&k, entry)| gradient[k] = entry);
        }
        Some((gradients, roughness))
    }

    /// The most that a column's norm in the copy, plus the distance between its two centres, is of its size in the design. The
    /// columns at which that is unusual are left out, and listed. A constant column has a gradient of 0.
    fn reach(&self, design: &Design, rows: usize) -> (f64, Vec<usize>) {
        let RoughCopy { norms, centre, .. } = self.copy;
        let (mut reach, mut unusual) = (0.0_f64, Vec::new());
        let limit = UNUSUAL * (rows as f64).sqrt();
        for k in (0..design.columns()).filter(|&k| design.deviation[k] > 0.0) {
            let share =
                (norms[k] + (centre[k] - design.features.centre[k]).abs()) / design.sizes[k];
            if share <= limit { reach = reach.max(share) } else { unusual.push(k) }
        }
        (reach, unusual)
    }
}
