//! A vector of coefficients, kept by its nonzeros.

use faer::Mat;

/// The nonzero entries of a vector, by ascending feature.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Point(Vec<(usize, f64)>);

impl Point {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        self.0.iter().copied()
    }

    pub fn support(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.iter().map(|(feature, _)| feature)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, feature: usize) -> f64 {
        self.0.binary_search_by_key(&feature, |entry| entry.0).map_or(0.0, |place| self.0[place].1)
    }

    pub fn dot(&self, dense: &[f64]) -> f64 {
        self.iter().map(|(feature, value)| value * dense[feature]).sum()
    }

    /// `Σ_k |u_k·sizes_k|`.
    pub fn absolute_dot(&self, sizes: &[f64]) -> f64 {
        self.iter().map(|(feature, value)| (value * sizes[feature]).abs()).sum()
    }

    pub fn to_dense(&self, features: usize) -> Vec<f64> {
        let mut dense = vec![0.0; features];
        self.iter().for_each(|(feature, value)| dense[feature] = value);
        dense
    }
}

impl FromIterator<(usize, f64)> for Point {
    /// Takes entries in any order, and adds up those of one feature.
    fn from_iter<I: IntoIterator<Item = (usize, f64)>>(entries: I) -> Self {
        let mut entries: Vec<_> = entries.into_iter().filter(|entry| entry.1 != 0.0).collect();
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by(|later, first| {
            let repeated = later.0 == first.0;
            first.1 += if repeated { later.1 } else { 0.0 };
            repeated
        });
        Self(entries)
    }
}

/// The features that any of the points uses, and the points as columns over those features.
pub(crate) fn stack(points: &[(usize, Point)]) -> (Vec<usize>, Mat<f64>) {
    let mut support: Vec<usize> = points.iter().flat_map(|(_, point)| point.support()).collect();
    support.sort();
    support.dedup();
    let mut stacked = Mat::zeros(support.len(), points.len());
    for (column, (_, point)) in points.iter().enumerate() {
        let mut place = 0;
        for (feature, value) in point.iter() {
            while support[place] < feature {
                place += 1;
            }
            stacked[(place, column)] = value;
        }
    }
    (support, stacked)
}
