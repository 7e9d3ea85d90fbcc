//! From the designs of some folds to their operator. Columns are centred and scaled in f64 before
//! they are rounded.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use faer::{Mat, MatRef};
use xxhash_rust::xxh3::Xxh3;

use super::conversion::{Tile, TileSource};
use super::device::lock;
use super::frame::narrow;
use super::layout::Entry;
use super::operator::Operator;
use super::queue::Queue;
use super::scales::Scales;
use super::segments::{Lines, Segments};
use super::tiles::Tiles;
use super::weights::Weights;
use crate::design::{Design, DesignId, Form};
use crate::error::Result;
use crate::matrix::{Block, Csc, Moments, Selection, Storage};

/// The last operator, by the hash of its contents.
pub(super) type Kept = Mutex<Option<(u128, Arc<Operator>)>>;

/// An operator with what the host needs to use it.
#[derive(Clone)]
pub(super) struct Resident {
    pub operator: Arc<Operator>,
    /// In ascending order.
    pub features: Vec<usize>,
    /// The folds that its weights or its Gram matrices are of.
    designs: Vec<DesignId>,
    /// Of a matrix that was made from rows. One from moments has a diagonal of 1.
    pub scales: Option<Arc<Scales>>,
}

/// What an operator is made from.
enum Contents<'a> {
    Gram(TileSource<'a>),
    Dense(TileSource<'a>, Weights),
    Sparse(Lines, Weights),
}

impl Resident {
    /// `folds` are designs on the same rows, which the `scales` suit, or on moments. The operator is left in `kept`, and
    /// one with the same contents that is there already is used again.
    pub fn new(
        queue: &Queue,
        (folds, scales): (&[&Design], Option<Arc<Scales>>),
        features: Vec<usize>,
        kept: Option<&Kept>,
    ) -> Result<Self> {
        let operator = match folds[0].rows_in_memory().zip(scales.as_deref()) {
            Some((rows, scales)) => {
                let weights = fold_weights(queue, (folds, &[]), scales, &features)?;
                place_rows(queue, (rows.x, scales), &features, weights, kept)?
            }
            None => place_grams(queue, (folds, &[]), &features, kept)?,
        };
        Ok(Self { operator, features, designs: ids_of(folds), scales })
    }

    /// The Gram matrices of folds on moments, and then those of some `held_out` rows, each scaled like its fold.
    pub fn of_moments(
        queue: &Queue,
        (folds, held_out): (&[&Design], &[(&Design, &Moments)]),
        kept: Option<&Kept>,
    ) -> Result<Self> {
        let features = Vec::from_iter(0..folds[0].columns());
        let operator = place_grams(queue, (folds, held_out), &features, kept)?;
        Ok(Self { operator, features, designs: ids_of(folds), scales: None })
    }

    /// The Gram matrices of its dense rows.
    pub fn grams(&self, queue: &Queue) -> Result<Self> {
        Ok(self.with_operator(self.operator.whole_grams(queue, self.features.len())?))
    }

    fn with_operator(&self, operator: Operator) -> Self {
        Self { operator: Arc::new(operator), ..self.clone() }
    }

    /// The same rows with the weights of these folds, and then with those of some `held_out` rows, each centred like its fold.
    pub fn with_folds(
        &self,
        queue: &Queue,
        folds: &[&Design],
        held_out: &[(&Design, Vec<f64>)],
    ) -> Result<Self> {
        let scales = self.scales.as_ref().expect("only rows have weights");
        let weights = fold_weights(queue, (folds, held_out), scales, &self.features)?;
        Ok(Self {
            designs: ids_of(folds),
            ..self.with_operator(self.operator.with_weights(weights))
        })
    }

    /// The lines of its vectors. Rows have one for their column of ones.
    pub fn lines(&self) -> usize {
        self.features.len() + usize::from(self.operator.weights().is_some())
    }

    pub fn has_folds(&self, folds: &[&Design]) -> bool {
        folds.iter().all(|design| self.designs.contains(&design.id))
    }

    pub fn fold_of(&self, design: &Design) -> u32 {
        let place = self.designs.iter().position(|&known| known == design.id);
        place.expect("the operator has every job's fold") as u32
    }

    /// The column that holds a feature.
    #[inline]
    pub fn place_of(&self, feature: usize) -> usize {
        let is_own_place = self.features.get(feature) == Some(&feature);
        if is_own_place { feature } else { self.features.partition_point(|&k| k < feature) }
    }

    /// What a feature's column was divided by, or 0 if it is constant in this fold.
    #[inline]
    pub fn unit(&self, feature: usize, design: &Design) -> f64 {
        match &self.scales {
            Some(scales) if design.deviation[feature] > 0.0 => scales.units[feature],
            _ => design.deviation[feature],
        }
    }
}

fn ids_of(folds: &[&Design]) -> Vec<DesignId> {
    folds.iter().map(|design| design.id).collect()
}

/// A constant column becomes zeros.
fn inverse(deviation: f64) -> f64 {
    if deviation > 0.0 { deviation.recip() } else { 0.0 }
}

fn place_grams(
    queue: &Queue,
    (folds, held_out): (&[&Design], &[(&Design, &Moments)]),
    features: &[usize],
    kept: Option<&Kept>,
) -> Result<Arc<Operator>> {
    let (columns, side) = (features.len(), features.len().next_multiple_of(4));
    let scale_of = |fold: &&Design| features.iter().map(|&k| inverse(fold.deviation[k])).collect();
    let scales: Vec<Vec<f64>> =
        folds.iter().chain(held_out.iter().map(|own| &own.0)).map(scale_of).collect();
    let training = folds.iter().map(|fold| match &fold.form {
        Form::Moments(moments) => &**moments,
        Form::Rows(_) => unreachable!("folds have the same form"),
    });
    let all = Vec::from_iter(training.chain(held_out.iter().map(|own| own.1)));
    let read =
        |rows: Range<usize>, wanted: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
            for ((moments, scale), top) in all.iter().zip(&scales).zip((0..).step_by(side)) {
                let [first, end] =
                    [rows.start, rows.end].map(|row| row.saturating_sub(top).min(columns));
                let entry = |i: usize, j: usize| {
                    let (i, j) = (first + i, wanted.start + j);
                    moments.xx.high[features[j] * moments.features() + features[i]]
                        * scale[i]
                        * scale[j]
                };
                if first < end {
                    take(top + first, Mat::from_fn(end - first, wanted.len(), entry).as_ref());
                }
            }
        };
    let (rows, scale) = (all.len() * side, &vec![1.0; columns]);
    Contents::Gram(TileSource { rows, columns, read: &read, scale }).place(queue, kept)
}

fn place_rows(
    queue: &Queue,
    (x, Scales { centre, units }): (&dyn Storage, &Scales),
    features: &[usize],
    weights: Weights,
    kept: Option<&Kept>,
) -> Result<Arc<Operator>> {
    let scale = &Vec::from_iter(features.iter().map(|&k| inverse(units[k])).chain([1.0]));
    if let Some(sparse) = x.as_sparse() {
        let lines = sparse_columns(sparse, x.rows(), (features, scale), centre);
        return Contents::Sparse(lines, weights).place(queue, kept);
    }
    let read =
        |rows: Range<usize>, wanted: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
            let stored = Selection::Run { start: rows.start, len: rows.len() };
            let columns = features[wanted.start..wanted.end.min(features.len())].into();
            let mut scratch = Vec::new();
            let block = x.block(Block { rows: stored, columns, centre, scale: None }, &mut scratch);
            if wanted.end <= features.len() {
                return take(rows.start, block);
            }
            let mut with_ones = Mat::ones(rows.len(), wanted.len());
            with_ones.get_mut(.., ..block.ncols()).copy_from(block);
            take(rows.start, with_ones.as_ref());
        };
    let (rows, columns) = (x.rows(), features.len() + 1);
    Contents::Dense(TileSource { rows, columns, read: &read, scale }, weights).place(queue, kept)
}

fn fold_weights(
    queue: &Queue,
    (folds, held_out): (&[&Design], &[(&Design, Vec<f64>)]),
    scales: &Scales,
    features: &[usize],
) -> Result<Weights> {
    let training = folds.iter().flat_map(|fold| fold.rows_in_memory()).map(|rows| &rows.weights);
    let sets = Vec::from_iter(training.chain(held_out.iter().map(|own| &own.1)));
    let means = |fold: &&Design| {
        features.iter().map(|&k| scales.offset(fold, k) * inverse(scales.units[k])).collect()
    };
    let means = Vec::from_iter(folds.iter().chain(held_out.iter().map(|own| &own.0)).map(means));
    Weights::upload(queue, &sets, (features.len(), &means))
}

fn sparse_columns(
    sparse: &Csc,
    rows: usize,
    (features, scale): (&[usize], &[f64]),
    centre: &[f64],
) -> Lines {
    let mut lines = Lines { starts: vec![0], entries: Vec::new() };
    for (&feature, scale) in features.iter().zip(scale) {
        let entry =
            |(row, value): (usize, f64)| Entry { index: row as u32, value: narrow(value * scale) };
        if centre[feature] == 0.0 {
            lines.entries.extend(sparse.column(feature).map(entry));
        } else {
            let mut centred = vec![-centre[feature]; rows];
            sparse.column(feature).for_each(|(row, value)| centred[row] += value);
            lines.entries.extend(centred.into_iter().enumerate().map(entry));
        }
        lines.starts.push(lines.entries.len());
    }
    lines.entries.extend((0..rows as u32).map(|index| Entry { index, value: 1.0 }));
    lines.starts.push(lines.entries.len());
    lines
}

impl Contents<'_> {
    fn place(self, queue: &Queue, kept: Option<&Kept>) -> Result<Arc<Operator>> {
        let Some(kept) = kept else { return self.upload(queue, &mut |_| ()) };
        // Taking it out frees the old matrix before the new one is made.
        let last = lock(kept).take();
        if let Some((hash, operator)) = last
            && self.hash()? == hash
        {
            *lock(kept) = Some((hash, operator.clone()));
            return Ok(match self {
                Self::Gram(_) => operator,
                Self::Dense(_, weights) | Self::Sparse(_, weights) => {
                    Arc::new(operator.with_weights(weights))
                }
            });
        }
        let mut hash = self.hash_without_tiles();
        let operator = self.upload(queue, &mut |tiles| hash.update(bytemuck::cast_slice(tiles)))?;
        queue.flush()?;
        *lock(kept) = Some((hash.digest128(), operator.clone()));
        Ok(operator)
    }

    fn hash_without_tiles(&self) -> Xxh3 {
        let mut hash = Xxh3::new();
        match self {
            Self::Gram(source) | Self::Dense(source, _) => {
                let is_gram = usize::from(matches!(self, Self::Gram(_)));
                hash.update(bytemuck::cast_slice(&[source.rows, source.columns, is_gram]));
            }
            Self::Sparse(lines, _) => {
                hash.update(bytemuck::cast_slice(&lines.starts));
                hash.update(bytemuck::cast_slice(&lines.entries));
            }
        }
        hash
    }

    fn hash(&self) -> Result<u128> {
        let mut hash = self.hash_without_tiles();
        if let Self::Gram(source) | Self::Dense(source, _) = self {
            source.convert(0..source.rows.div_ceil(4), |_, tiles| {
                hash.update(bytemuck::cast_slice(tiles));
                Ok(())
            })?;
        }
        Ok(hash.digest128())
    }

    /// `inspect` sees the tiles of a dense matrix, in order.
    fn upload(self, queue: &Queue, inspect: &mut dyn FnMut(&[Tile])) -> Result<Arc<Operator>> {
        let operator = match self {
            Self::Gram(source) => Operator::Gram(Tiles::upload(queue, &source, inspect)?.stacked()),
            Self::Dense(source, weights) => {
                Operator::Dense(Tiles::upload(queue, &source, inspect)?, weights)
            }
            Self::Sparse(lines, weights) => {
                queue.check_matrix_size(2 * size_of_val(lines.entries.as_slice()))?;
                let rows = Segments::upload(queue, &lines.transposed(weights.padded_rows))?;
                Operator::Sparse { rows, columns: Segments::upload(queue, &lines)?, weights }
            }
        };
        queue.counts().bytes_uploaded += operator.bytes();
        Ok(Arc::new(operator))
    }
}
