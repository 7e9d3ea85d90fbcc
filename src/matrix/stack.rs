//! Several sparse vectors side by side, listed by feature.

use faer::Mat;

use super::point::Point;

/// A matrix product is about this many times as fast for each entry.
const SPEED_OF_MATRIX_PRODUCT: usize = 6;

pub(crate) struct Stack {
    /// The features that any vector uses, in ascending order.
    pub features: Vec<usize>,
    pub vectors: usize,
    /// The entries of `features[i]`, each a vector and its value, are `entries[starts[i]..starts[i + 1]]`.
    pub(super) starts: Vec<usize>,
    pub(super) entries: Vec<(usize, f64)>,
}

impl Stack {
    pub fn of<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> Self {
        Self::new(points.map(Point::iter))
    }

    /// Each vector lists its features in ascending order.
    pub fn new<V>(vectors: impl Iterator<Item = V> + Clone) -> Self
    where
        V: DoubleEndedIterator<Item = (usize, f64)>,
    {
        let last_features = vectors.clone().filter_map(|mut vector| vector.next_back());
        let mut next = vec![0; last_features.map(|entry| entry.0 + 1).max().unwrap_or(0)];
        vectors.clone().flatten().for_each(|(feature, _)| next[feature] += 1);
        let (mut features, mut starts, mut total) = (Vec::new(), vec![0], 0);
        for (feature, count) in next.iter_mut().enumerate().filter(|(_, count)| **count > 0) {
            total += std::mem::replace(count, total);
            features.push(feature);
            starts.push(total);
        }
        let (mut entries, mut count) = (vec![(0, 0.0); total], 0);
        for vector in vectors {
            for (feature, value) in vector {
                entries[next[feature]] = (count, value);
                next[feature] += 1;
            }
            count += 1;
        }
        Self { features, vectors: count, starts, entries }
    }

    pub(super) fn entries_of(&self, place: usize) -> &[(usize, f64)] {
        &self.entries[self.starts[place]..self.starts[place + 1]]
    }

    /// A column for each vector, and a row for each of the features.
    pub(super) fn to_dense(&self) -> Mat<f64> {
        let mut dense = Mat::zeros(self.features.len(), self.vectors);
        for place in 0..self.features.len() {
            for &(vector, value) in self.entries_of(place) {
                dense[(place, vector)] = value;
            }
        }
        dense
    }

    /// Whether [`Self::product`] is faster than a matrix product with [`Self::to_dense`].
    pub(super) fn is_scattered(&self) -> bool {
        Self::is_scarce(self.entries.len(), self.features.len() * self.vectors)
    }

    /// The entries of a matrix product that take as long as the faster way to multiply with these.
    pub fn cost(&self) -> usize {
        (SPEED_OF_MATRIX_PRODUCT * self.entries.len()).min(self.features.len() * self.vectors)
    }

    /// Whether multiplying only some `entries` of `all` is faster than a matrix product.
    pub fn is_scarce(entries: usize, all: usize) -> bool {
        SPEED_OF_MATRIX_PRODUCT * entries < all
    }
}
