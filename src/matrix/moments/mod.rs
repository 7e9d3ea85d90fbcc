//! Sufficient statistics of least squares: weighted means and centred sums of products.

mod sums;

use ndarray::{Array1, ArrayView1};

use super::{Matrix, Selection, Subset, Targets, check_squares, check_weights};
use crate::error::{Labels, Result, ensure};
use crate::simd::add_scaled;
pub(crate) use sums::Pulse;
use sums::mirror;

/// All that a fit needs of the data, in memory that does not grow with the rows.
///
/// Add blocks of rows in any order, or merge accumulators that were filled apart. Sums are kept
/// about their means, so columns with a large mean lose no accuracy.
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
    pub(crate) weight: f64,
    /// The means of the features and then of the targets, each as `origin + offset`: a mean of
    /// 1e9 rounded to one f64 would spoil the differences that merging takes.
    origin: Vec<f64>,
    offset: Vec<f64>,
    /// `Σ w·(x − x̄)(x − x̄)ᵀ`, whole.
    pub(crate) xx: Vec<f64>,
    /// `Σ w·(x − x̄)(y − ȳ)`, target by target.
    pub(crate) xy: Vec<f64>,
    /// `Σ w·(y − ȳ)²`.
    pub(crate) yy: Vec<f64>,
}

impl Moments {
    /// An accumulator with no rows in it.
    pub fn new(features: usize, targets: usize) -> Self {
        Self {
            features,
            rows: 0,
            weight: 0.0,
            origin: vec![0.0; features + targets],
            offset: vec![0.0; features + targets],
            xx: vec![0.0; features * features],
            xy: vec![0.0; features * targets],
            yy: vec![0.0; targets],
        }
    }

    /// Adds rows of weight 1. After an error the accumulator is as it was.
    pub fn add<'a>(&mut self, x: impl Into<Matrix<'a>>, y: impl Into<Targets<'a>>) -> Result<()> {
        self.add_rows(&x.into(), &y.into().0, None)
    }

    /// Adds weighted rows. After an error the accumulator is as it was.
    pub fn add_weighted<'a>(
        &mut self,
        x: impl Into<Matrix<'a>>,
        y: impl Into<Targets<'a>>,
        weights: impl Into<ArrayView1<'a, f64>>,
    ) -> Result<()> {
        self.add_rows(&x.into(), &y.into().0, Some(&weights.into().to_vec()))
    }

    fn add_rows(&mut self, x: &Matrix, y: &Matrix, weights: Option<&[f64]>) -> Result<()> {
        self.check_shape(x.columns(), y.columns())?;
        ensure!(
            x.rows() == y.rows(),
            "the features have {} rows but the targets have {}",
            x.rows(),
            y.rows()
        );
        weights.map_or(Ok(()), |weights| check_weights(weights, x.rows()))?;
        let subset = Subset { rows: Selection::all(x.rows()), weights };
        let (x, y) = (x.store(Some(subset))?, y.store(None)?);
        let block = Self::of(&*x, &*y, subset, &|| Ok(()))?;
        check_squares(&*x, &block.squares().collect::<Vec<_>>(), Labels::FEATURES)?;
        check_squares(&*y, &block.yy, Labels::TARGETS)?;
        self.merge(&block)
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
        let apply = |values: &[f64]| -> Vec<f64> {
            sums.iter().map(|sum| sum.iter().map(|&(k, factor)| factor * values[k]).sum()).collect()
        };
        let column = |sum: &Vec<(usize, f64)>| {
            let mut mixed = vec![0.0; old];
            for &(k, factor) in sum {
                add_scaled(&mut mixed, factor, &self.xx[k * old..][..old]);
            }
            apply(&mixed)
        };
        let mut xx: Vec<f64> = sums.iter().flat_map(column).collect();
        mirror(&mut xx, sums.len());
        let means = |part: &[f64]| [&apply(part), &part[old..]].concat();
        Ok(Self {
            features: sums.len(),
            origin: means(&self.origin),
            offset: means(&self.offset),
            xx,
            xy: (0..self.targets()).flat_map(|t| apply(&self.xy[t * old..][..old])).collect(),
            yy: self.yy.clone(),
            ..*self
        })
    }

    /// The accumulator as bytes, to send to another process. The format is not for keeping: only
    /// the same version of proxfit is sure to read it.
    pub fn to_bytes(&self) -> Vec<u8> {
        let counts = [self.features, self.targets(), self.rows].map(|count| count as f64);
        let parts =
            [&counts[..], &[self.weight], &self.origin, &self.offset, &self.xx, &self.xy, &self.yy];
        parts.into_iter().flatten().flat_map(|value| value.to_le_bytes()).collect()
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (words, rest) = bytes.as_chunks();
        let mut values = words.iter().map(|&word| f64::from_le_bytes(word));
        let [features, targets, rows, weight] = [(); 4].map(|()| values.next().unwrap_or(f64::NAN));
        let expected = (features + 2.0) * (features + targets) + targets;
        ensure!(
            rest.is_empty()
                && [features, targets, rows]
                    .iter()
                    .all(|count| *count >= 0.0 && count.fract() == 0.0)
                && values.len() as f64 == expected
                && (0.0..f64::INFINITY).contains(&weight)
                && values.clone().all(f64::is_finite),
            "these {} bytes are not moments",
            bytes.len()
        );
        let mut moments =
            Self { rows: rows as usize, weight, ..Self::new(features as usize, targets as usize) };
        let Self { origin, offset, xx, xy, yy, .. } = &mut moments;
        [origin, offset, xx, xy, yy]
            .into_iter()
            .flatten()
            .zip(values)
            .for_each(|(place, value)| *place = value);
        Ok(moments)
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
        self.weight
    }

    /// The weighted mean of each feature.
    pub fn feature_means(&self) -> Array1<f64> {
        self.means().take(self.features).collect()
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

    fn means(&self) -> impl Iterator<Item = f64> {
        self.origin.iter().zip(&self.offset).map(|(origin, offset)| origin + offset)
    }

    /// The diagonal of `xx`.
    pub(crate) fn squares(&self) -> impl Iterator<Item = f64> {
        self.xx.iter().step_by(self.features + 1).copied()
    }

    /// `other`'s means less these, for the features and then the targets.
    pub(crate) fn distance_to(&self, other: &Self) -> Vec<f64> {
        let part =
            |k: usize| (other.origin[k] - self.origin[k]) + (other.offset[k] - self.offset[k]);
        (0..self.origin.len()).map(part).collect()
    }

    /// The pairwise update of Chan, Golub and LeVeque. The shapes agree.
    pub(crate) fn absorb(&mut self, other: &Self) {
        self.rows += other.rows;
        if other.weight == 0.0 {
            return;
        }
        if self.weight == 0.0 {
            self.origin.clone_from(&other.origin);
            self.offset.clone_from(&other.offset);
        }
        let distance = self.distance_to(other);
        let share = other.weight / (self.weight + other.weight);
        self.add_outer(self.weight * share, &distance);
        add_scaled(&mut self.offset, share, &distance);
        self.add_sums(other);
    }

    fn add_sums(&mut self, other: &Self) {
        self.weight += other.weight;
        add_scaled(&mut self.xx, 1.0, &other.xx);
        add_scaled(&mut self.xy, 1.0, &other.xy);
        add_scaled(&mut self.yy, 1.0, &other.yy);
    }

    /// Adds `factor·v·vᵀ` to the sums, where `v` runs over the features and then the targets.
    pub(crate) fn add_outer(&mut self, factor: f64, v: &[f64]) {
        let (x, y) = v.split_at(self.features);
        let columns = self.xx.chunks_mut(x.len().max(1)).chain(self.xy.chunks_mut(x.len().max(1)));
        columns.zip(v).for_each(|(column, v)| add_scaled(column, factor * v, x));
        self.yy.iter_mut().zip(y).for_each(|(sum, y)| *sum += factor * y * y);
    }
}
