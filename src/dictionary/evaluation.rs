//! The values of the features, as a dense or a sparse matrix or times some coefficients.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use sprs::CsMat;

use super::inputs::{Inputs, to_unit};
use super::map::FeatureMap;
use crate::error::{Result, ensure};
use crate::matrix::{Matrix, Selection};

/// The most values of the features that are stored (8 GiB if they are dense).
const MOST_VALUES: usize = 1 << 30;

/// The rows that the share of nonzero features is estimated from.
const SAMPLE: usize = 16;

pub(crate) enum Features {
    Dense(Array2<f64>),
    Sparse(CsMat<f64>),
}

impl Features {
    pub fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Dense(values) => values.into(),
            Self::Sparse(values) => values.into(),
        }
    }
}

/// The length of each row, and the features and values of one row after the other.
type SparseRows = (Vec<usize>, Vec<(usize, f64)>);

impl FeatureMap {
    /// The features of each row of inputs.
    pub fn transform<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array2<f64>> {
        self.dense(&self.read(&x.into())?)
    }

    /// The features, stored sparse if fewer than a quarter of them are nonzero.
    pub(crate) fn evaluate(&self, inputs: &Inputs) -> Result<Features> {
        let (rows, features) = (inputs.rows(), self.names.len());
        let sample: Vec<usize> = (0..rows).step_by(rows.div_ceil(SAMPLE).max(1)).collect();
        let per_row =
            self.sparse_rows(inputs, Selection::List(&sample))?.1.len() / sample.len().max(1);
        if 4 * per_row >= features {
            return self.dense(inputs).map(Features::Dense);
        }
        // While it is built, a sparse entry takes four times the memory of a dense one.
        self.check_size(rows, 4 * per_row)?;
        let chunks: Vec<_> = Selection::all(rows).chunks(inputs.rows_at_once()).collect();
        let chunks = chunks.into_par_iter().map(|(_, rows)| self.sparse_rows(inputs, rows));
        let (mut starts, mut entries) = (vec![0], (Vec::new(), Vec::new()));
        for (lengths, chunk) in chunks.collect::<Result<Vec<_>>>()? {
            lengths.iter().for_each(|length| starts.push(starts[starts.len() - 1] + length));
            entries.extend(chunk);
        }
        Ok(Features::Sparse(CsMat::new((rows, features), starts, entries.0, entries.1)))
    }

    fn dense(&self, inputs: &Inputs) -> Result<Array2<f64>> {
        self.check_size(inputs.rows(), self.names.len())?;
        self.accumulate(inputs, self.names.len(), |row, feature, value| row[feature] += value)
    }

    /// The features times a matrix with a row for each, without storing them.
    pub(crate) fn product(&self, inputs: &Inputs, by: ArrayView2<f64>) -> Result<Array2<f64>> {
        self.accumulate(inputs, by.ncols(), |row, feature, value| {
            row.iter_mut().zip(by.row(feature)).for_each(|(sum, factor)| *sum += value * factor);
        })
    }

    fn check_size(&self, rows: usize, per_row: usize) -> Result<()> {
        let values = rows.saturating_mul(per_row);
        ensure!(
            values <= MOST_VALUES,
            "{} features on {rows} rows would take {} GiB, and the limit is {}; use a smaller dictionary",
            self.names.len(),
            values.div_ceil(1 << 27),
            MOST_VALUES >> 27
        );
        Ok(())
    }

    /// A matrix of `width` columns, to whose rows `add` has added each of their features.
    fn accumulate(
        &self,
        inputs: &Inputs,
        width: usize,
        add: impl Fn(&mut [f64], usize, f64) + Sync,
    ) -> Result<Array2<f64>> {
        let mut out = vec![0.0; inputs.rows() * width];
        let chunks: Vec<_> = Selection::all(inputs.rows()).chunks(inputs.rows_at_once()).collect();
        let parts = out.par_chunks_mut(inputs.rows_at_once() * width).zip(chunks);
        parts.try_for_each(|(out, (_, rows))| {
            self.visit(inputs, rows, |row, k, x| add(&mut out[row * width..][..width], k, x))
        })?;
        Ok(Array2::from_shape_vec((inputs.rows(), width), out).expect("every row is whole"))
    }

    fn sparse_rows(&self, inputs: &Inputs, rows: Selection) -> Result<SparseRows> {
        let mut entries = Vec::new();
        self.visit(inputs, rows, |row, feature, value| {
            entries.extend((value != 0.0).then_some(((row, feature), value)));
        })?;
        entries.sort_by_key(|entry| entry.0);
        let mut lengths = vec![0; rows.len()];
        let merge = |repeats: &[((usize, usize), f64)]| {
            lengths[repeats[0].0.0] += 1;
            (repeats[0].0.1, repeats.iter().map(|entry| entry.1).sum())
        };
        let merged = entries.chunk_by(|a, b| a.0 == b.0).map(merge).collect();
        Ok((lengths, merged))
    }

    /// Calls `visit` with the place of a row among `rows`, a feature and its value.
    fn visit(
        &self,
        inputs: &Inputs,
        rows: Selection,
        mut visit: impl FnMut(usize, usize, f64),
    ) -> Result<()> {
        let (mut scratch, mut point) = (Vec::new(), Vec::new());
        for (row, values) in inputs.read(rows, &mut scratch).row_iter().enumerate() {
            for (block, (start, family)) in self.layout.blocks.iter().zip(&self.families) {
                point.clear();
                point.extend(block.inputs.iter().map(|&k| to_unit(values[k], self.ranges()[k])));
                let (count, mut fault) = (family.features(), None);
                family.evaluate(&point, &mut |feature, value| match feature < count {
                    true if value.is_finite() => visit(row, start + feature, block.weight * value),
                    _ => fault = Some((feature, value)),
                });
                let (feature, value) = fault.unwrap_or_default();
                ensure!(
                    fault.is_none(),
                    "the family {family:?} gives {value} for feature {feature} at {point:?}; it has {count} features, whose values must be finite"
                );
            }
        }
        Ok(())
    }
}
