//! From the designs of some folds to their operator. Columns are centred and scaled in f64 before
//! they are rounded.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use faer::MatRef;
use xxhash_rust::xxh3::Xxh3;

use super::conversion::TileSource;
use super::device::lock;
use super::frame::narrow;
use super::layout::Entry;
use super::operator::{Operator, Weights};
use super::queue::Queue;
use super::segments::{Lines, Segments};
use super::tiles::Tiles;
use crate::design::{Design, Form};
use crate::error::Result;
use crate::matrix::{Block, Csc, Selection, Storage};

/// The last operator, by the hash of its contents.
pub(super) type Kept = Mutex<Option<(u128, Arc<Operator>)>>;

/// An operator with what the host needs to use it.
#[derive(Clone)]
pub(super) struct Resident {
    pub operator: Arc<Operator>,
    /// In ascending order.
    pub features: Vec<usize>,
    /// The address of each fold's design.
    designs: Vec<usize>,
    /// What each column was divided by, if the folds share it. A Gram matrix has a diagonal of 1.
    units: Option<Vec<f64>>,
}

/// What an operator is made from.
enum Contents<'a> {
    Gram(TileSource<'a>),
    Dense(TileSource<'a>, Vec<Vec<f32>>),
    Sparse(Lines, Vec<Vec<f32>>),
}

impl Resident {
    /// `folds` are designs on the same rows, or on moments. The operator is left in `kept`, and
    /// one with the same contents that is there already is used again.
    pub fn new(
        queue: &Queue,
        folds: &[&Design],
        features: Vec<usize>,
        kept: Option<&Kept>,
    ) -> Result<Self> {
        let (units, (operator, was_uploaded)) = match &folds[0].form {
            Form::Moments(_) => (None, place_grams(queue, folds, &features, kept)?),
            Form::Rows(rows) => {
                let widest =
                    |k: usize| folds.iter().map(|fold| fold.deviation[k]).fold(0.0, f64::max);
                let units: Vec<f64> = features.iter().map(|&k| widest(k)).collect();
                let scale: Vec<f64> = units.iter().copied().map(inverse).collect();
                let placed = place_rows(queue, rows.x, folds, (&features, &scale), kept)?;
                (Some(units), placed)
            }
        };
        queue.counts().bytes_uploaded += if was_uploaded { operator.bytes() } else { 0 };

        let designs = folds.iter().map(|design| address(design)).collect();
        Ok(Self { operator, features, designs, units })
    }

    /// The same folds and features, in an operator that was made from this one.
    pub fn with_operator(&self, operator: Operator) -> Self {
        Self { operator: Arc::new(operator), ..self.clone() }
    }

    /// The same uncentred rows, with the weights of these folds.
    pub fn with_folds(&self, queue: &Queue, folds: &[&Design]) -> Result<Self> {
        let weights = Weights::upload(queue, &fold_weights(folds, 0))?;
        let designs = folds.iter().map(|design| address(design)).collect();
        Ok(Self { designs, ..self.with_operator(self.operator.with_weights(weights)) })
    }

    pub fn folds(&self) -> usize {
        self.designs.len()
    }

    pub fn has_folds(&self, folds: &[&Design]) -> bool {
        folds.iter().all(|design| self.designs.contains(&address(design)))
    }

    pub fn fold_of(&self, design: &Design) -> u32 {
        let place = self.designs.iter().position(|&known| known == address(design));
        place.expect("the operator has every job's fold") as u32
    }

    /// The column that holds a feature.
    #[inline]
    pub fn place_of(&self, feature: usize) -> usize {
        place_among(&self.features, feature)
    }

    /// What a feature's column was divided by, or 0 if it is constant in this fold.
    #[inline]
    pub fn unit(&self, feature: usize, design: &Design) -> f64 {
        match &self.units {
            Some(units) if design.deviation[feature] > 0.0 => units[self.place_of(feature)],
            _ => design.deviation[feature],
        }
    }
}

/// The place of a feature among some that ascend, which are often all.
#[inline]
pub(super) fn place_among(features: &[usize], feature: usize) -> usize {
    let is_own_place = features.get(feature) == Some(&feature);
    if is_own_place { feature } else { features.partition_point(|&k| k < feature) }
}

fn address(design: &Design) -> usize {
    std::ptr::from_ref(design).addr()
}

/// Whether one operator can serve all the folds. A shared matrix has one scale for each column, so
/// f32 has to span that column's deviations in all of them.
pub(super) fn can_share(folds: &[&Design]) -> bool {
    const WIDEST_RATIO: f64 = 1e12;
    let is_spanned = |k: usize| {
        let varying =
            folds.iter().map(|fold| fold.deviation[k]).filter(|&deviation| deviation > 0.0);
        varying.clone().fold(0.0, f64::max) <= WIDEST_RATIO * varying.fold(f64::MAX, f64::min)
    };
    matches!(folds[0].form, Form::Moments(_)) || (0..folds[0].columns()).all(is_spanned)
}

/// A constant column becomes zeros.
fn inverse(deviation: f64) -> f64 {
    if deviation > 0.0 { deviation.recip() } else { 0.0 }
}

/// An operator, and whether it had to be uploaded.
type Placed = (Arc<Operator>, bool);

fn place_grams(
    queue: &Queue,
    folds: &[&Design],
    features: &[usize],
    kept: Option<&Kept>,
) -> Result<Placed> {
    let (columns, side) = (features.len(), features.len().next_multiple_of(4));
    let scale_of = |fold: &&Design| features.iter().map(|&k| inverse(fold.deviation[k])).collect();
    let scales: Vec<Vec<f64>> = folds.iter().map(scale_of).collect();
    let read = |rows: Range<usize>,
                wanted: Range<usize>,
                take: &mut dyn FnMut(usize, MatRef<f64>)| {
        for ((fold, scale), top) in folds.iter().zip(&scales).zip((0..).step_by(side)) {
            let own = |row: usize| row.saturating_sub(top).min(columns);
            let own = own(rows.start)..own(rows.end);
            if !own.is_empty() {
                let mut part = fold.gram(&features[own.clone()], &features[wanted.clone()]);
                for (column, right) in scale[wanted.clone()].iter().enumerate() {
                    let entries = part.col_as_slice_mut(column).iter_mut().zip(&scale[own.clone()]);
                    entries.for_each(|(entry, left)| *entry = *entry * left * right);
                }
                take(top + own.start, part.as_ref());
            }
        }
    };
    let (rows, scale) = (folds.len() * side, &vec![1.0; columns]);
    Contents::Gram(TileSource { rows, columns, read: &read, scale }).place(queue, kept)
}

fn place_rows(
    queue: &Queue,
    x: &dyn Storage,
    folds: &[&Design],
    (features, scale): (&[usize], &[f64]),
    kept: Option<&Kept>,
) -> Result<Placed> {
    let mut centre = steadiest_centre(folds);
    if x.as_sparse().is_some() {
        // Implicit centring cancels this ratio squared. A column that passes it is nearly full.
        const LARGEST_MEAN: f64 = 8.0;
        let is_far = |fold: &&Design, k: usize| {
            fold.deviation[k] > 0.0
                && fold.features.centre[k].abs() > LARGEST_MEAN * fold.deviation[k]
        };
        let stays_sparse = |&k: &usize| !folds.iter().any(|fold| is_far(fold, k));
        features.iter().copied().filter(stays_sparse).for_each(|k| centre[k] = 0.0);
    }
    let mean =
        |fold: &&Design| features.iter().map(|&k| fold.features.centre[k] - centre[k]).collect();
    let mut means: Vec<Vec<f64>> = folds.iter().map(mean).collect();
    if means.iter().flatten().all(|&mean| mean == 0.0) {
        means.clear();
    }
    let weights = fold_weights(folds, means.len());
    if let Some(sparse) = x.as_sparse() {
        let lines = sparse_columns(sparse, x.rows(), (features, scale), &centre, &means);
        return Contents::Sparse(lines, weights).place(queue, kept);
    }
    let read =
        |rows: Range<usize>, wanted: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
            let len = rows.end.min(x.rows()).saturating_sub(rows.start);
            if len > 0 {
                let stored = Selection::Run { start: rows.start, len };
                let columns = features[wanted.clone()].into();
                let block = Block { rows: stored, columns, centre: &centre, scale: None };
                take(rows.start, x.block(block, &mut Vec::new()));
            }
            for row in rows.start.max(x.rows())..rows.end {
                take(
                    row,
                    MatRef::from_row_major_slice(
                        &means[row - x.rows()][wanted.clone()],
                        1,
                        wanted.len(),
                    ),
                );
            }
        };
    let (rows, columns) = (x.rows() + means.len(), features.len());
    Contents::Dense(TileSource { rows, columns, read: &read, scale }, weights).place(queue, kept)
}

/// Each column's mean in the fold where it varies least, which has the most digits to lose.
fn steadiest_centre(folds: &[&Design]) -> Vec<f64> {
    let centre = |k: usize| {
        let varying = folds.iter().filter(|fold| fold.deviation[k] > 0.0);
        let steadiest = varying.min_by(|a, b| a.deviation[k].total_cmp(&b.deviation[k]));
        steadiest.unwrap_or(&folds[0]).features.centre[k]
    };
    (0..folds[0].columns()).map(centre).collect()
}

fn fold_weights(folds: &[&Design], mean_rows: usize) -> Vec<Vec<f32>> {
    let weights = |(index, fold): (usize, &&Design)| {
        let Form::Rows(rows) = &fold.form else { unreachable!("folds have the same form") };
        let of_means = (0..mean_rows).map(|row| if row == index { -1.0 } else { 0.0 });
        let mut weights: Vec<f32> =
            rows.weights.iter().map(|&weight| weight as f32).chain(of_means).collect();
        weights.resize(weights.len().next_multiple_of(4), 0.0);
        weights
    };
    folds.iter().enumerate().map(weights).collect()
}

fn sparse_columns(
    sparse: &Csc,
    rows: usize,
    (features, scale): (&[usize], &[f64]),
    centre: &[f64],
    means: &[Vec<f64>],
) -> Lines {
    let mut lines = Lines { starts: vec![0], entries: Vec::new() };
    for (place, (&feature, scale)) in features.iter().zip(scale).enumerate() {
        let entry =
            |(row, value): (usize, f64)| Entry { index: row as u32, value: narrow(value * scale) };
        if centre[feature] == 0.0 {
            lines.entries.extend(sparse.column(feature).map(entry));
        } else {
            let mut centred = vec![-centre[feature]; rows];
            sparse.column(feature).for_each(|(row, value)| centred[row] += value);
            lines.entries.extend(centred.into_iter().enumerate().map(entry));
        }
        lines.entries.extend((rows..).zip(means.iter().map(|means| means[place])).map(entry));
        lines.starts.push(lines.entries.len());
    }
    lines
}

impl Contents<'_> {
    fn place(&self, queue: &Queue, kept: Option<&Kept>) -> Result<Placed> {
        let Some(kept) = kept else { return Ok((Arc::new(self.upload(queue)?), true)) };
        let hash = self.hash()?;
        // Taking it out frees the old matrix before the new one is made.
        let same = lock(kept).take().filter(|last| last.0 == hash);
        let was_uploaded = same.is_none();
        let operator = same.map_or_else(|| self.upload(queue).map(Arc::new), |same| Ok(same.1))?;
        if was_uploaded {
            queue.flush()?;
        }
        *lock(kept) = Some((hash, operator.clone()));
        Ok((operator, was_uploaded))
    }

    fn hash(&self) -> Result<u128> {
        let mut hash = Xxh3::new();
        if let Self::Gram(source) | Self::Dense(source, _) = self {
            hash.update(bytemuck::cast_slice(&[source.rows, source.columns]));
            source.convert(0..source.rows.div_ceil(4), |_, tiles| {
                hash.update(bytemuck::cast_slice(tiles));
                Ok(())
            })?;
        }
        if let Self::Sparse(lines, _) = self {
            hash.update(bytemuck::cast_slice(&lines.starts));
            hash.update(bytemuck::cast_slice(&lines.entries));
        }
        if let Self::Dense(_, weights) | Self::Sparse(_, weights) = self {
            hash.update(&weights.len().to_le_bytes());
            weights.iter().for_each(|weights| hash.update(bytemuck::cast_slice(weights)));
        }
        Ok(hash.digest128())
    }

    fn upload(&self, queue: &Queue) -> Result<Operator> {
        let weigh = |weights: &[Vec<f32>]| Weights::upload(queue, weights);
        Ok(match self {
            Self::Gram(source) => Operator::Gram(Tiles::upload(queue, source)?.stacked()),
            Self::Dense(source, weights) => {
                Operator::Dense(Tiles::upload(queue, source)?, weigh(weights)?)
            }
            Self::Sparse(lines, weights) => {
                queue.check_matrix_size(2 * size_of_val(lines.entries.as_slice()))?;
                let rows = Segments::upload(queue, &lines.transposed(weights[0].len()))?;
                Operator::Sparse {
                    rows,
                    columns: Segments::upload(queue, lines)?,
                    weights: weigh(weights)?,
                }
            }
        })
    }
}
