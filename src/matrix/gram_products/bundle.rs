//! Which columns the outputs of a product read together.

use std::ops::Range;

/// In a bundle, a column that one output lacks.
const NO_PLACE: u32 = u32::MAX;

/// Outputs that share each read of a column.
pub(super) struct Bundle {
    pub outputs: Range<usize>,
    /// The columns that any of them has, and for each of those its place in each output.
    pub columns: Vec<usize>,
    pub places: Vec<u32>,
    /// The columns that any of them still wants: their indices in the bundle, and in the copy.
    pub wanted: (Vec<usize>, Vec<usize>),
}

impl Bundle {
    pub fn new(outputs: Range<usize>, columns: &[Vec<usize>], spans: &[Range<usize>]) -> Self {
        let mut all = columns[outputs.clone()].concat();
        all.sort();
        all.dedup();
        let mut indices = vec![0; all.last().map_or(0, |last| last + 1)];
        all.iter().enumerate().for_each(|(index, &column)| indices[column] = index);
        let mut places = vec![NO_PLACE; all.len() * outputs.len()];
        for (output, places) in outputs.clone().zip(places.chunks_mut(all.len().max(1))) {
            let own = columns[output].iter().zip(spans[output].clone());
            own.for_each(|(&column, place)| places[indices[column]] = place as u32);
        }
        Self { outputs, wanted: ((0..all.len()).collect(), all.clone()), columns: all, places }
    }

    pub fn places_of(&self, within: usize) -> &[u32] {
        &self.places[within * self.columns.len()..][..self.columns.len()]
    }

    pub fn narrow(&mut self, wanted: &[bool]) {
        let is_wanted = |&index: &usize| {
            let mut places = self.places[index..].iter().step_by(self.columns.len());
            places.any(|&place| wanted.get(place as usize) == Some(&true))
        };
        self.wanted = self
            .wanted
            .0
            .iter()
            .copied()
            .filter(is_wanted)
            .map(|index| (index, self.columns[index]))
            .unzip();
    }
}
