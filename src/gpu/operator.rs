//! `G = AᵀWA` on the device, for some features and for each of some folds.
//!
//! Columns are centred and scaled in f64 before they are rounded. All folds share the one matrix.
//! Each has its own weights, and its own means as one more row with weight −1, since
//! `(A − 1·mᵀ)ᵀ·W·(A − 1·mᵀ) = Aᵀ·W·A − m·mᵀ`. Folds on moments have a Gram matrix each.

use std::ops::Range;
use std::sync::Arc;

use faer::MatRef;
use wgpu::Buffer;
use xxhash_rust::xxh3::Xxh3;

use super::context::{Context, Dispatch, Result, folded, lock};
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{self, Entry};
use super::segments::{Lines, Segments};
use super::teams::Teams;
use super::tiles::{TileSource, Tiles};
use crate::design::{Design, Form, RowForm};
use crate::error::GpuError;
use crate::matrix::{Block, Selection, Sparse};

pub(super) enum Operator {
    Gram(Tiles),
    Dense(Tiles, Weights),
    Sparse { rows: Segments, columns: Segments, weights: Weights },
}

/// The weights of each fold, one after the other.
pub(super) struct Weights {
    buffer: Buffer,
    padded_rows: usize,
}

/// The dispatches of a product, and the partial sums that they leave.
pub(super) struct Product {
    pub dispatches: Vec<Dispatch>,
    pub partials: Buffer,
    pub sizes: layout::Partials,
    /// The first segment of each line, if the matrix is sparse.
    pub starts: Option<Buffer>,
}

impl Product {
    /// Appends a kernel that includes `partials.wgsl`, and returns all the dispatches.
    pub fn then(
        mut self,
        context: &Context,
        kernel: Kernel,
        buffers: &[(&str, &Buffer)],
        workgroups: [usize; 3],
    ) -> Result<Vec<Dispatch>> {
        let sizes = context.uniform(self.sizes);
        let own = [
            ("parts", &sizes),
            ("partials", &self.partials),
            ("starts", self.starts.as_ref().unwrap_or(&self.partials)),
        ];
        self.dispatches.push(context.dispatch(kernel, &[buffers, &own].concat(), workgroups)?);
        Ok(self.dispatches)
    }
}

/// An operator with what the host needs to use it.
pub(super) struct Resident {
    pub operator: Arc<Operator>,
    pub features: Vec<usize>,
    /// What each column was multiplied by.
    pub scale: Vec<f64>,
    /// Whether it was sent to the device, rather than found there.
    pub was_uploaded: bool,
}

/// What an operator is made from.
enum Contents<'a> {
    Gram(TileSource<'a>),
    Dense(TileSource<'a>, Vec<Vec<f32>>),
    Sparse(Lines, Vec<Vec<f32>>),
}

impl Resident {
    /// `folds` are designs on the same rows, or on moments. If `keep` is set, the handle
    /// keeps the operator, and one with the same contents that it has kept is used again.
    pub fn new(
        context: &Context,
        folds: &[&Design],
        features: Vec<usize>,
        keep: bool,
    ) -> Result<Self> {
        let widest = |&k: &usize| folds.iter().map(|fold| fold.deviation[k]).fold(0.0, f64::max);
        let scale: Vec<f64> = features
            .iter()
            .map(widest)
            .map(|widest| if widest > 0.0 { widest.recip() } else { 0.0 })
            .collect();
        let columns = features.len();
        let (operator, was_uploaded) = match &folds[0].form {
            Form::Gram(_) => {
                let side = columns.next_multiple_of(4);
                let read = |rows: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
                    for (fold, top) in folds.iter().zip((0..).step_by(side)) {
                        let own = |row: usize| row.saturating_sub(top).min(columns);
                        let own = own(rows.start)..own(rows.end);
                        let mut part = fold.gram(&features, &features[own.clone()]);
                        let lines = part.col_iter_mut().zip(&scale[own.clone()]);
                        lines.for_each(|(mut line, &scale)| line *= scale);
                        if !own.is_empty() {
                            take(top + own.start, part.transpose());
                        }
                    }
                };
                let rows = folds.len() * side;
                Contents::Gram(TileSource { rows, columns, read: &read, scale: &scale })
                    .place(context, keep)?
            }
            Form::Rows(RowForm { x, .. }) => {
                let centre = if x.as_sparse().is_some() {
                    vec![0.0; x.columns()]
                } else {
                    steadiest_centre(folds)
                };
                let means: Vec<Vec<f64>> = folds
                    .iter()
                    .map(|fold| {
                        features.iter().map(|&k| fold.features.centre[k] - centre[k]).collect()
                    })
                    .collect();
                let has_means = means.iter().flatten().any(|&mean| mean != 0.0);
                let means = if has_means { &means[..] } else { &[] };
                let weights = fold_weights(folds, means.len());
                let read = |rows: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
                    let stored = Selection::Run {
                        start: rows.start,
                        len: rows.end.min(x.rows()).saturating_sub(rows.start),
                    };
                    if stored.len() > 0 {
                        let block = Block {
                            rows: stored,
                            columns: features.as_slice().into(),
                            centre: &centre,
                            scale: None,
                        };
                        take(rows.start, x.block(block, &mut Vec::new()));
                    }
                    for row in rows.start.max(x.rows())..rows.end {
                        take(row, MatRef::from_row_major_slice(&means[row - x.rows()], 1, columns));
                    }
                };
                match x.as_sparse() {
                    Some(sparse) => Contents::Sparse(
                        sparse_columns(sparse, x.rows(), &features, &scale, means),
                        weights,
                    ),
                    None => Contents::Dense(
                        TileSource {
                            rows: x.rows() + means.len(),
                            columns,
                            read: &read,
                            scale: &scale,
                        },
                        weights,
                    ),
                }
                .place(context, keep)?
            }
        };
        Ok(Self { operator, features, scale, was_uploaded })
    }
}

/// Each column's mean in the fold where it varies least, which has the most digits to lose.
fn steadiest_centre(folds: &[&Design]) -> Vec<f64> {
    let centre = |k: usize| {
        let varying = folds.iter().filter(|fold| fold.deviation[k] > 0.0);
        varying
            .min_by(|a, b| a.deviation[k].total_cmp(&b.deviation[k]))
            .unwrap_or(&folds[0])
            .features
            .centre[k]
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
    sparse: &Sparse,
    rows: usize,
    features: &[usize],
    scale: &[f64],
    means: &[Vec<f64>],
) -> Lines {
    let mut lines = Lines { starts: vec![0], entries: Vec::new() };
    for (place, (&feature, scale)) in features.iter().zip(scale).enumerate() {
        let values =
            sparse.column(feature).chain((rows..).zip(means.iter().map(|means| means[place])));
        lines.entries.extend(
            values.map(|(row, value)| Entry { index: row as u32, value: (value * scale) as f32 }),
        );
        lines.starts.push(lines.entries.len());
    }
    lines
}

impl Contents<'_> {
    fn place(&self, context: &Context, keep: bool) -> Result<(Arc<Operator>, bool)> {
        if !keep {
            return Ok((Arc::new(self.upload(context)?), true));
        }
        let hash = self.hash()?;
        // Taking it out frees the old matrix before the new one is made.
        let kept = lock(&context.kept).take().filter(|kept| kept.0 == hash);
        let was_uploaded = kept.is_none();
        let operator =
            kept.map_or_else(|| self.upload(context).map(Arc::new), |kept| Ok(kept.1))?;
        *lock(&context.kept) = Some((hash, operator.clone()));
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

    fn upload(&self, context: &Context) -> Result<Operator> {
        let weigh = |weights: &[Vec<f32>]| {
            Ok(Weights {
                buffer: context.upload("the weights", &weights.concat())?,
                padded_rows: weights[0].len(),
            })
        };
        Ok(match self {
            Self::Gram(source) => Operator::Gram(Tiles::upload(context, source)?.stacked()),
            Self::Dense(source, weights) => {
                Operator::Dense(Tiles::upload(context, source)?, weigh(weights)?)
            }
            Self::Sparse(lines, weights) => {
                let bytes = 2 * size_of_val(lines.entries.as_slice());
                if bytes as u64 > context.matrix_bytes {
                    return Err(GpuError::TooLarge(format!("its matrix would take {bytes} bytes")));
                }
                let rows = Segments::upload(context, &lines.transposed(weights[0].len()))?;
                Operator::Sparse {
                    rows,
                    columns: Segments::upload(context, lines)?,
                    weights: weigh(weights)?,
                }
            }
        })
    }
}

impl Operator {
    /// The buffers that hold the matrix.
    pub fn buffers(&self) -> Vec<&Buffer> {
        match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => tiles.panels.iter().collect(),
            Self::Sparse { rows, columns, .. } => {
                rows.pieces.iter().chain(&columns.pieces).map(|piece| &piece.entries).collect()
            }
        }
    }

    pub fn bytes(&self) -> u64 {
        self.buffers().into_iter().map(Buffer::size).sum()
    }

    /// Seats the first of the jobs with these folds, in no more than `room` seats.
    pub fn seat(&self, context: &Context, folds: &[u32], room: usize) -> Teams {
        let widest =
            if matches!(self, Self::Sparse { .. }) { 4 } else { context.shape.widest_team() };
        Teams::new(folds, matches!(self, Self::Gram(_)), widest, room)
    }

    /// The bytes of the matrix that one application covers. Only dense rows are covered twice.
    pub fn bytes_read(&self, teams: &Teams) -> u64 {
        match self {
            Self::Gram(tiles) => tiles.bytes_each() * teams.folds.chunk_by(u32::eq).count() as u64,
            Self::Dense(..) => 2 * self.bytes(),
            Self::Sparse { .. } => self.bytes(),
        }
    }

    /// The floats that one job needs in the largest of its buffers.
    pub fn floats_per_job(&self) -> usize {
        match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => tiles.partials_per_job(),
            Self::Sparse { rows, columns, weights } => {
                rows.partials_per_job().max(columns.partials_per_job()).max(weights.padded_rows)
            }
        }
    }

    /// `G·vectors`.
    pub fn apply(&self, context: &Context, teams: &Teams, vectors: &Buffer) -> Result<Product> {
        let jobs = teams.len();
        let (forward, weights) = match self {
            Self::Gram(tiles) => return tiles.product(context, false, teams, vectors),
            Self::Dense(tiles, weights) => {
                (tiles.product(context, false, teams, vectors)?, weights)
            }
            Self::Sparse { rows, weights, .. } => (rows.product(context, teams, vectors)?, weights),
        };
        let (folds, weighted) = (
            context.upload("the folds", &teams.folds)?,
            context.zeros("the residuals", 4 * weights.padded_rows * jobs)?,
        );
        let kernel = Kernel::Weigh { segmented: forward.starts.is_some() };
        let [x, y] = folded((weights.padded_rows / 4 * jobs).div_ceil(WORKGROUP));
        let buffers = [("folds", &folds), ("weights", &weights.buffer), ("weighted", &weighted)];
        let mut dispatches = forward.then(context, kernel, &buffers, [x, y, 1])?;
        let mut adjoint = match self {
            Self::Gram(tiles) | Self::Dense(tiles, _) => {
                tiles.product(context, true, teams, &weighted)?
            }
            Self::Sparse { columns, .. } => columns.product(context, teams, &weighted)?,
        };
        dispatches.append(&mut adjoint.dispatches);
        Ok(Product { dispatches, ..adjoint })
    }
}
