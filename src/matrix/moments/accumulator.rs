//! The sums, and how those of different rows or features are combined.

use ndarray::{Array1, ArrayView2, ShapeBuilder};
use rayon::prelude::*;

use crate::error::{Result, ensure};
use crate::matrix::dense::Dense;
use crate::matrix::lines::add_combination;
use crate::matrix::point::Point;
use crate::matrix::stack::Stack;
use crate::matrix::statistics::{ColumnSums, Range, Statistics, UNKNOWN_RANGE};
use crate::matrix::storage::Storage;
use crate::precise::{QUAD_UNIT, Quad, Quads, UNIT, exact_sum, sum_of_products};

/// The roundings that one merge, or one other change, adds to a sum.
const ROUNDINGS_PER_CHANGE: f64 = 8.0;

/// All that a fit needs of the data, in memory that does not grow with the rows.
///
/// Add blocks of rows in any order, or merge accumulators that were filled apart. Sums are kept
/// about their means, so columns with a large mean lose no accuracy.
///
/// Moments square the condition number. Those of narrow or small data are therefore
/// [precise](Self::precise). Where moments cannot decide a fit, its model
/// [says so](crate::Model::needs_rows).
///
/// ```
/// use proxfit::ndarray::array;
/// use proxfit::{Data, Moments, Regression};
///
/// let mut moments = Moments::new(1, 1);
/// moments.add(&array![[1.0], [2.0]], &array![3.0, 5.0])?;
/// moments.add(&array![[3.0]], &array![7.0])?;
/// let model = Regression::default().fit(&Data::from_moments(&moments), 0.0)?;
/// assert!((model.coefficients()[0] - 2.0).abs() < 1e-9);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Moments {
    pub(crate) features: usize,
    pub(crate) rows: usize,
    pub(crate) weight: Quad,
    /// The means of the features and then of the targets, each as `origin + offset`: a mean of
    /// 1e9 rounded to one f64 would spoil the differences that merging takes.
    pub(super) origin: Vec<f64>,
    pub(super) offset: Vec<Quad>,
    /// `Σ w·(x − x̄)(x − x̄)ᵀ`, whole.
    pub(crate) xx: Quads,
    /// `Σ w·(x − x̄)(y − ȳ)`, target by target.
    pub(crate) xy: Quads,
    /// `Σ w·(y − ȳ)²`.
    pub(crate) yy: Quads,
    /// The sum for columns `j` and `k` errs by at most `rounding·√(scale_j·scale_k)`.
    pub(crate) rounding: f64,
    pub(crate) scale: Vec<f64>,
    /// Of each feature and target that is nearly constant.
    pub(crate) range: Vec<Range>,
    /// The features that are known to hold whole numbers alone, and the least weight above 0.
    pub(super) is_whole: Vec<bool>,
    pub(super) least_weight: f64,
    /// Whether the sums are in double-double, and whether they stay so whatever that costs.
    pub(super) is_precise: bool,
    pub(super) stays_precise: bool,
}

impl Moments {
    /// An accumulator with no rows in it.
    pub fn new(features: usize, targets: usize) -> Self {
        Self::zeros(features, targets, false)
    }

    /// An accumulator that keeps its sums to 32 digits, however large the data. It tells columns
    /// apart about as well as their rows do. Adding rows to it takes up to 20 times as long, and
    /// merging it with one that is not precise loses the digits again.
    pub fn precise(features: usize, targets: usize) -> Self {
        Self { stays_precise: true, ..Self::zeros(features, targets, true) }
    }

    pub(super) fn zeros(features: usize, targets: usize, is_precise: bool) -> Self {
        Self {
            features,
            rows: 0,
            weight: Quad::ZERO,
            origin: vec![0.0; features + targets],
            offset: vec![Quad::ZERO; features + targets],
            xx: Quads::zeros(features * features, is_precise),
            xy: Quads::zeros(features * targets, is_precise),
            yy: Quads::zeros(targets, is_precise),
            rounding: 0.0,
            scale: vec![0.0; features + targets],
            range: vec![[0.0; 2]; features + targets],
            is_whole: vec![false; features],
            least_weight: 0.0,
            is_precise,
            stays_precise: false,
        }
    }

    /// Adds all the rows of another accumulator.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.check_shape(other.features, other.targets())?;
        self.absorb(other);
        Ok(())
    }

    /// The moments that the same rows would have with other features, each a sum of
    /// `(feature, factor)` terms. This selects, reorders or rescales features, and a sum of no
    /// terms adds one that has been 0 so far.
    pub fn combine(&self, sums: &[Vec<(usize, f64)>]) -> Result<Self> {
        let old = self.features;
        for &(feature, factor) in sums.iter().flatten() {
            ensure!(feature < old, "a sum has feature {feature}, but the moments hold {old}");
            ensure!(factor.is_finite(), "the factor of feature {feature} is {factor}");
        }
        let features = sums.len();
        let mut new = Self::zeros(features, self.targets(), self.is_precise);
        let apply = |values: &Quads, start: usize, sum: &[(usize, f64)]| {
            sum_of_products(sum.iter().map(|&(k, factor)| (factor.into(), values.get(start + k))))
        };
        let origin = Quads::plain(self.origin.clone());
        let offset: Quads = self.offset.iter().copied().collect();
        for (j, sum) in sums.iter().enumerate() {
            let mut mixed = Quads::zeros(old, self.is_precise);
            for &(k, factor) in sum {
                mixed.add_scaled(0, factor.into(), &self.xx, k * old..(k + 1) * old);
            }
            for (i, other) in sums.iter().enumerate().skip(j) {
                new.xx.set(j * features + i, apply(&mixed, 0, other));
            }
            for target in 0..self.targets() {
                new.xy.set(target * features + j, apply(&self.xy, target * old, sum));
            }
            let Quad(high, low) = apply(&origin, 0, sum);
            new.origin[j] = high;
            new.offset[j] = apply(&offset, 0, sum) + Quad::from(low);
            let roots = sum.iter().map(|&(k, factor)| factor.abs() * self.scale[k].sqrt());
            new.scale[j] = roots.sum::<f64>().powi(2);
            new.range[j] = self.range_of_sum(sum);
            new.is_whole[j] = self.is_whole_sum(sum);
        }
        mirror(&mut new.xx, features);
        new.origin[features..].copy_from_slice(&self.origin[old..]);
        new.offset[features..].copy_from_slice(&self.offset[old..]);
        new.scale[features..].copy_from_slice(&self.scale[old..]);
        new.range[features..].copy_from_slice(&self.range[old..]);
        let longest = sums.iter().map(Vec::len).max().unwrap_or(0);
        Ok(Self {
            rows: self.rows,
            weight: self.weight,
            least_weight: self.least_weight,
            yy: self.yy.clone(),
            rounding: self.rounding + 2.0 * longest as f64 * self.unit(),
            stays_precise: self.stays_precise,
            ..new
        })
    }

    pub(super) fn is_whole_sum(&self, sum: &[(usize, f64)]) -> bool {
        sum.iter().all(|&(feature, factor)| self.is_whole[feature] && factor.fract() == 0.0)
    }

    fn range_of_sum(&self, sum: &[(usize, f64)]) -> Range {
        let mut range = [0.0; 2];
        for &(feature, factor) in sum.iter().filter(|term| term.1 != 0.0) {
            let [a, b] = self.range[feature].map(|end| factor * end);
            range = [range[0] + a.min(b), range[1] + a.max(b)];
        }
        if range.iter().all(|end| end.is_finite()) { range } else { UNKNOWN_RANGE }
    }

    /// The number of features.
    pub fn features(&self) -> usize {
        self.features
    }

    /// The number of targets.
    pub fn targets(&self) -> usize {
        self.yy.len()
    }

    /// The number of rows added so far.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The sum of their weights.
    pub fn weight(&self) -> f64 {
        self.weight.0
    }

    /// The weighted mean of each feature.
    pub fn feature_means(&self) -> Array1<f64> {
        self.means().take(self.features).map(|mean| mean.0).collect()
    }

    /// Whether the sums have the digits that [`Self::precise`] keeps.
    pub fn is_precise(&self) -> bool {
        self.is_precise
    }

    pub(crate) fn check_shape(&self, features: usize, targets: usize) -> Result<()> {
        ensure!(
            (features, targets) == (self.features, self.targets()),
            "the moments hold {} features and {} targets, but were given {features} and {targets}",
            self.features,
            self.targets()
        );
        Ok(())
    }

    /// The most that one operation on the sums errs by.
    pub(super) fn unit(&self) -> f64 {
        if self.is_precise { QUAD_UNIT } else { UNIT }
    }

    /// Of the features and then the targets.
    pub(crate) fn means(&self) -> impl Iterator<Item = Quad> {
        self.origin.iter().zip(&self.offset).map(|(&origin, &offset)| offset + Quad::from(origin))
    }

    /// Of some of the features and targets, which are numbered in that order. The moments are
    /// normalised, and are about 0 unless they are `centred`.
    pub(crate) fn statistics(&self, columns: std::ops::Range<usize>, centred: bool) -> Statistics {
        let variances = self.squares().chain(self.yy.high.iter().copied());
        let column = |(k, (mean, variance)): (usize, (Quad, f64))| {
            let centre = if centred { mean.0 } else { 0.0 };
            let range = self.range[k];
            let varies = if centred { range[0] != range[1] } else { range != [0.0; 2] };
            let range = (k < self.features).then_some(range);
            ColumnSums { centre, mean: centre, variance, scale: self.scale[k], range, varies }
        };
        let all = self.means().zip(variances).enumerate();
        let chosen = all.take(columns.end).skip(columns.start);
        Statistics::new(chosen.map(column), self.rounding, centred)
    }

    /// The diagonal of `xx`.
    pub(crate) fn squares(&self) -> impl Iterator<Item = f64> {
        self.xx.high.iter().step_by(self.features + 1).copied()
    }

    /// `other`'s means less these, for the features and then the targets.
    pub(crate) fn distance_to(&self, other: &Self) -> Quads {
        let part = |k: usize| {
            exact_sum(other.origin[k], -self.origin[k]) + (other.offset[k] - self.offset[k])
        };
        (0..self.origin.len()).map(part).collect()
    }

    /// The pairwise update of Chan, Golub and LeVeque. The shapes agree.
    pub(crate) fn absorb(&mut self, other: &Self) {
        self.rows += other.rows;
        if other.weight() == 0.0 {
            return;
        }
        if self.weight() == 0.0 {
            *self = Self { rows: self.rows, stays_precise: self.stays_precise, ..other.clone() };
            return;
        }
        if !other.is_precise {
            self.is_precise = false;
            [self.xx.low, self.xy.low, self.yy.low] = Default::default();
        }
        let distance = self.distance_to(other);
        let total = self.weight + other.weight;
        self.rounding = self.rounding.max(other.rounding);
        self.add_outer(self.weight * (other.weight / total), &distance);
        // The mean moves from the heavier part, so that the move is small beside the spread.
        let share = if other.weight > self.weight {
            self.origin.clone_from(&other.origin);
            self.offset.clone_from(&other.offset);
            -(self.weight / total)
        } else {
            other.weight / total
        };
        for (k, distance) in distance.iter().enumerate() {
            let offset = self.offset[k] + share * distance;
            let origin = self.origin[k] + offset.0;
            self.offset[k] = offset + exact_sum(self.origin[k], -origin);
            self.origin[k] = origin;
        }
        for (range, other) in self.range.iter_mut().zip(&other.range) {
            *range = [range[0].min(other[0]), range[1].max(other[1])];
        }
        self.is_whole.iter_mut().zip(&other.is_whole).for_each(|(own, other)| *own &= other);
        self.least_weight = self.least_weight.min(other.least_weight);
        self.add_sums(other);
    }

    pub(super) fn add_sums(&mut self, other: &Self) {
        self.weight += other.weight;
        self.xx.add(&other.xx);
        self.xy.add(&other.xy);
        self.yy.add(&other.yy);
        self.scale.iter_mut().zip(&other.scale).for_each(|(scale, other)| *scale += other);
    }

    /// Adds `factor·v·vᵀ` to the sums, where `v` runs over the features and then the targets.
    pub(crate) fn add_outer(&mut self, factor: Quad, v: &Quads) {
        let features = self.features;
        for (k, value) in v.iter().enumerate() {
            let scaled = factor * value;
            if let Some(target) = k.checked_sub(features) {
                self.xy.add_scaled(target * features, scaled, v, 0..features);
                self.yy.set(target, self.yy.get(target) + scaled * value);
            } else {
                self.xx.add_scaled(k * features, scaled, v, 0..features);
            }
            self.scale[k] += (scaled.0 * value.0).max(0.0);
        }
        self.rounding += ROUNDINGS_PER_CHANGE * self.unit();
    }

    /// `xx·point` for each point, in f64.
    pub(crate) fn gram_products<'p>(
        &self,
        points: impl ExactSizeIterator<Item = &'p Point> + Clone,
    ) -> Vec<Vec<f64>> {
        // From this size on, reading the matrix once for all the points is faster.
        const MANY_FEATURES: usize = 256;
        let (count, sums) = (self.features, &self.xx.high);
        if points.len() > 1 && count >= MANY_FEATURES {
            let matrix = ArrayView2::from_shape((count, count).f(), sums).expect("it is square");
            let products = Dense::new(matrix).product(&vec![0.0; count], &Stack::of(points));
            return (0..products.ncols())
                .map(|point| products.col_as_slice(point).to_vec())
                .collect();
        }
        let product = |point: &Point| {
            let mut sum = vec![0.0; count];
            add_combination(
                &mut sum,
                point.iter().map(|(k, value)| (value, &sums[k * count..][..count])),
            );
            sum
        };
        let per_task = (1 << 16) / (sums.len() + 1) + 1;
        points.collect::<Vec<_>>().into_par_iter().with_min_len(per_task).map(product).collect()
    }

    /// Turns the sums into means, as if the weights summed to 1.
    pub(crate) fn normalise(&mut self) {
        let factor = self.weight.recip();
        for sums in [&mut self.xx, &mut self.xy, &mut self.yy] {
            sums.multiply(|_| factor);
        }
        self.scale.iter_mut().for_each(|scale| *scale *= factor.0);
        self.rounding += ROUNDINGS_PER_CHANGE * self.unit();
        self.least_weight *= factor.0;
        self.weight = Quad::ONE;
    }
}

/// Copies the lower triangle of a square matrix onto the upper, in tiles that stay in the cache.
pub(super) fn mirror(matrix: &mut Quads, side: usize) {
    const TILE: usize = 32;
    for part in [&mut matrix.high, &mut matrix.low].into_iter().filter(|part| !part.is_empty()) {
        for first_column in (0..side).step_by(TILE) {
            for row in first_column..side {
                for column in first_column..row.min(first_column + TILE) {
                    part[row * side + column] = part[column * side + row];
                }
            }
        }
    }
}
