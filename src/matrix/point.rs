//! A vector of coefficients, kept by its nonzeros.

use std::iter::Copied;
use std::slice::Iter;

/// The nonzero entries of a vector, by ascending feature.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Point(Vec<(usize, f64)>);

impl Point {
    /// From entries whose features ascend.
    pub fn ascending(entries: impl ExactSizeIterator<Item = (usize, f64)>) -> Self {
        let mut nonzeros = Vec::with_capacity(entries.len().min(16));
        nonzeros.extend(entries.filter(|entry| entry.1 != 0.0));
        Self(nonzeros)
    }

    pub fn iter(&self) -> Copied<Iter<'_, (usize, f64)>> {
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

    /// The values at some features.
    pub fn at(&self, features: &[usize]) -> Vec<f64> {
        if !features.is_sorted() {
            return features.iter().map(|&feature| self.get(feature)).collect();
        }
        let mut entries = self.iter().peekable();
        let value = |&feature: &usize| {
            while entries.next_if(|entry| entry.0 < feature).is_some() {}
            entries.peek().filter(|entry| entry.0 == feature).map_or(0.0, |entry| entry.1)
        };
        features.iter().map(value).collect()
    }

    /// The coefficients of each of the `outputs`, which have `features` each.
    pub fn split(&self, features: usize, outputs: usize) -> Vec<Self> {
        let start = |output: usize| self.0.partition_point(|entry| entry.0 < output * features);
        let part = |output: usize| {
            let own = self.0[start(output)..start(output + 1)].iter();
            Self(own.map(|&(k, value)| (k - output * features, value)).collect())
        };
        (0..outputs).map(part).collect()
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
