//! The part of an infinite dictionary that is fitted, and how it grows.

use std::collections::HashSet;
use std::sync::Arc;

use super::inputs::Inputs;
use super::map::{Block, FeatureMap, Layout};
use super::series::{Mass, Series};
use crate::error::{Labels, Result, ensure};
use crate::precise::sum_of_products;

/// The octaves of the first truncation, where the cap allows.
const FIRST_OCTAVES: u32 = 4;

/// The most values that a dense truncation grows to (2 GiB).
const MOST_DENSE_VALUES: usize = 1 << 28;

pub(crate) struct Truncation {
    pub map: Arc<FeatureMap>,
    pub cuts: Vec<Cut>,
    cap: usize,
}

/// An infinite block, and where it is cut off.
pub(crate) struct Cut {
    block: usize,
    pub series: Box<dyn Series>,
    weight: f64,
    /// The first octave that is left out.
    pub octave: u32,
    /// The scaled input with its rows, in ascending order.
    sorted: Vec<(f64, usize)>,
}

impl Cut {
    /// Adds up a value of each row over the rows that have the same input, times the block's weight.
    pub fn masses(&self, values: &[f64]) -> Vec<Mass> {
        let mass = |rows: &[(f64, usize)]| {
            let terms = rows.iter().map(|row| (values[row.1].into(), self.weight.into()));
            (rows[0].0, sum_of_products(terms).0)
        };
        self.sorted.chunk_by(|a, b| a.0 == b.0).map(mass).collect()
    }

    /// The features of the first octave that is left out.
    fn next_features(&self) -> usize {
        self.series.width() << self.octave
    }

    fn extend(&mut self, layout: &mut Layout) {
        let count = layout.blocks[self.block].recipe.truncation().expect("the block is infinite");
        *count += self.next_features();
        self.octave += 1;
    }
}

impl Truncation {
    /// The first truncation, which has the `named` features if any within the cap does.
    pub fn new(layout: Layout, inputs: &Inputs, cap: usize, named: &HashSet<&str>) -> Result<Self> {
        let map = Arc::new(FeatureMap::new(layout)?);
        let least = map.names.len();
        ensure!(
            least <= cap,
            "the dictionary needs at least {least} features, but the cap is {cap}"
        );
        let cut = |(block, settings): (usize, &Block)| {
            let series = settings.recipe.series(settings.decay)?;
            let sorted = inputs.sorted(settings.inputs[0], map.ranges()[settings.inputs[0]]);
            Some(Cut { block, series, weight: settings.weight, octave: 1, sorted })
        };
        let cuts: Vec<Cut> = map.layout.blocks.iter().enumerate().filter_map(cut).collect();
        let is_dense = cuts.iter().any(|cut| cut.series.is_dense());
        let cap = if is_dense { cap.min(MOST_DENSE_VALUES / inputs.rows()) } else { cap };
        let mut truncation = Self { map, cuts, cap };
        truncation.include(named)?;
        for octave in 1..FIRST_OCTAVES {
            let short = |&cut: &usize| truncation.cuts[cut].octave == octave;
            truncation.grow(&(0..truncation.cuts.len()).filter(short).collect::<Vec<_>>(), &[])?;
        }
        Ok(truncation)
    }

    fn include(&mut self, named: &HashSet<&str>) -> Result<()> {
        let mut missing = named.clone();
        self.map.names.iter().for_each(|name| _ = missing.remove(name.as_str()));
        let mut layout = self.map.layout.clone();
        for cut in &mut self.cuts {
            if missing.is_empty() {
                break;
            }
            let mut whole = layout.clone();
            let count = whole.blocks[cut.block].recipe.truncation().expect("the block is infinite");
            let first = std::mem::replace(count, self.cap.max(*count));
            let names = whole.build().nth(cut.block).map_or(Vec::new(), |block| block.1);
            let last = names.iter().enumerate().filter(|(_, name)| missing.remove(name.as_str()));
            let mut short = last.last().map_or(0, |(last, _)| (last + 1).saturating_sub(first));
            while short > 0 && layout.features() as usize + cut.next_features() <= self.cap {
                short = short.saturating_sub(cut.next_features());
                cut.extend(&mut layout);
            }
            ensure!(short == 0, "a prior names a feature beyond the cap of {} features", self.cap);
        }
        if let Some(name) = missing.into_iter().min() {
            let labels = Labels { names: Some(&self.map.names), ..Labels::FEATURES };
            let subject = format!("within the cap of {} features, a prior", self.cap);
            return Err(labels.unknown(&subject, name, self.map.names.len()));
        }
        self.map = Arc::new(FeatureMap::new(layout)?);
        Ok(())
    }

    /// The first octave of a cut that the cap leaves no room for.
    pub fn reach(&self, cut: &Cut) -> u32 {
        (self.cap.saturating_sub(self.map.names.len()) / cut.next_features() + 1).ilog2()
            + cut.octave
    }

    pub fn can_grow(&self, cut: usize) -> bool {
        self.map.names.len() + self.cuts[cut].next_features() <= self.cap
    }

    /// Adds an octave to the `needed` cuts that the cap leaves room for, and to the `likely` ones
    /// that stay far below it. Returns the new place of each old feature.
    pub fn grow(&mut self, needed: &[usize], likely: &[usize]) -> Result<Vec<usize>> {
        let (mut layout, mut features) = (self.map.layout.clone(), self.map.names.len());
        let mut has_grown = vec![false; self.cuts.len()];
        for (cuts, cap) in [(needed, self.cap), (likely, self.cap / 2)] {
            for &index in cuts {
                let cut = &mut self.cuts[index];
                if !has_grown[index] && features + cut.next_features() <= cap {
                    (has_grown[index], features) = (true, features + cut.next_features());
                    cut.extend(&mut layout);
                }
            }
        }
        let old = std::mem::replace(&mut self.map, Arc::new(FeatureMap::new(layout)?));
        let blocks = old.families.iter().zip(&self.map.families);
        Ok(blocks.flat_map(|((_, old), &(start, _))| start..start + old.features()).collect())
    }
}
