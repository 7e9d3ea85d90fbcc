//! Adding rows to moments, in one pass that sums their products.

use faer::{ColRef, MatRef};
use ndarray::ArrayView1;
use rayon::prelude::*;

use super::accumulator::{Moments, mirror};
use crate::error::{CancelCheck, Labels, Result};
use crate::matrix::dense::add_product;
use crate::matrix::input::{Matrix, Targets, check_rows};
use crate::matrix::pages::prefer_huge_pages;
use crate::matrix::panels::Panels;
use crate::matrix::precise::{Centred, HEIGHT};
use crate::matrix::selection::{Selection, Subset};
use crate::matrix::statistics::{
    UNKNOWN_RANGE, check_weights, is_far, may_be_constant, may_underflow, range_of, rough_centre,
};
use crate::matrix::storage::{Block, Storage, check_squares};
use crate::precise::{Quad, Quads, sum_error};
use crate::simd::dot;

/// Rows in one rank update: deep enough that the update of the sums is a small part of the work.
const DEPTH: usize = 512;

const TARGETS_PER_TASK: usize = 128;

/// The most bands of rows that are summed in parallel, and the memory that their sums may take.
/// Neither depends on the number of threads, so the sums do not either.
const MOST_BANDS: usize = 16;
const BAND_MEMORY: usize = 32 << 20;

/// Sums are taken in double-double while that costs little: up to this number of columns, or of
/// products.
const FEW_COLUMNS: usize = 16;
const FEW_PRODUCTS: usize = 1 << 26;

/// The error of a sum counts this often in a centred one, through the means and the weights.
const ERRORS_PER_SUM: f64 = 5.0;

/// A bound on what one product loses if it underflows.
const UNDERFLOW: f64 = 1e-322;

impl Moments {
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
        check_rows(x, y)?;
        weights.map_or(Ok(()), |weights| check_weights(weights, x.rows()))?;
        let subset = Subset { rows: Selection::all(x.rows()), weights };
        let (x, y) = (x.store(Some(subset))?, y.store(None)?);
        let columns = self.origin.len();
        let products = (self.rows + x.rows()).saturating_mul(self.features * columns);
        let is_cheap = columns <= FEW_COLUMNS || products <= FEW_PRODUCTS;
        let mut block = Self::of(&*x, &*y, subset, self.stays_precise || is_cheap, &|| Ok(()))?;
        check_squares(&*x, &block.squares().collect::<Vec<_>>(), Labels::FEATURES)?;
        check_squares(&*y, &block.yy.high, Labels::TARGETS)?;
        block.find_whole_columns(&*x, subset);
        self.merge(&block)
    }

    /// The moments of some rows, in one pass unless the rough centre turns out to be far off.
    pub(crate) fn of(
        x: &dyn Storage,
        y: &dyn Storage,
        subset: Subset,
        is_precise: bool,
        check_cancelled: CancelCheck,
    ) -> Result<Self> {
        let (features, targets) = (x.columns(), y.columns());
        let mut origin = [rough_centre(x, subset), rough_centre(y, subset)].concat();
        (0..features).for_each(|k| origin[k] += x.shift(k));
        let x = x.unshifted();
        let about = |origin: &[f64]| {
            let centred_x = Centred::new(x, origin[..features].to_vec());
            let centred_y = Centred::new(y, origin[features..].to_vec());
            Self::of_bands(features, targets, subset, |band| match is_precise {
                true => {
                    let x = (&centred_x, Selection::all(features));
                    Self::of_band_precisely(x, Some(&centred_y), band, check_cancelled)
                }
                false => Self::of_band(x, y, band, origin, check_cancelled),
            })
        };
        let mut sums = about(&origin)?;
        let is_off = |k: usize| is_far(sums.offset[k].0, sums.scale[k] / sums.weight());
        if (0..origin.len()).any(is_off) {
            origin.iter_mut().zip(&sums.offset).for_each(|(origin, offset)| *origin += offset.0);
            sums = about(&origin)?;
        }
        let range = |(k, square): (usize, f64)| match square / sums.weight() {
            0.0 if !may_underflow(origin[k], 0.0) => [origin[k]; 2],
            square if may_be_constant(origin[k], square) => match k.checked_sub(features) {
                Some(target) => range_of(y, target, subset),
                None => range_of(x, k, subset),
            },
            _ => UNKNOWN_RANGE,
        };
        let squares = sums.squares().chain(sums.yy.high.iter().copied());
        let range = squares.enumerate().map(range).collect();
        sums.centre();
        Ok(Self { origin, range, rows: subset.rows.len(), ..sums })
    }

    /// The weighted means of the products of some columns, in double-double.
    pub(crate) fn precise_gram(
        x: (&Centred, Selection),
        subset: Subset,
        centred: bool,
    ) -> Result<Self> {
        let of_band = |band: Subset| Self::of_band_precisely(x, None, band, &|| Ok(()));
        let mut sums = Self::of_bands(x.1.len(), 0, subset, of_band)?;
        if centred {
            sums.centre();
        }
        sums.normalise();
        Ok(sums)
    }

    /// Turns sums about the origin into sums about the means.
    fn centre(&mut self) {
        self.add_outer(-self.weight, &self.offset.iter().copied().collect());
    }

    /// Sums of products about an origin, with `offset` the mean's distance from it.
    fn of_bands(
        features: usize,
        targets: usize,
        subset: Subset,
        of_band: impl Fn(Subset) -> Result<Self> + Send + Sync,
    ) -> Result<Self> {
        let bands =
            (BAND_MEMORY / (8 * features * (features + targets)).max(1)).clamp(1, MOST_BANDS);
        let bands = if bands < 4 { 1 } else { bands & !1 };
        let height = subset.rows.len().div_ceil(bands).max(2 * DEPTH);
        let bands: Vec<_> =
            subset.rows.chunks(height).map(|(_, rows)| Subset { rows, ..subset }).collect();
        let parts: Vec<Self> = bands.into_par_iter().map(of_band).collect::<Result<_>>()?;
        let mut parts = parts.into_iter();
        let mut sums = parts.next().unwrap_or_else(|| Self::new(features, targets));
        for part in parts {
            sums.offset.iter_mut().zip(&part.offset).for_each(|(sum, part)| *sum += part);
            sums.add_sums(&part);
            sums.rounding += ERRORS_PER_SUM * sums.unit();
        }
        if sums.weight() > 0.0 {
            sums.offset.iter_mut().for_each(|sum| *sum /= sums.weight);
        }
        mirror(&mut sums.xx, features);
        let floor = subset.rows.len() as f64 * UNDERFLOW / sums.rounding;
        let squares = sums.squares().chain(sums.yy.high.iter().copied());
        let scale = squares.map(|square| if square > 0.0 { square + floor } else { square });
        sums.scale = scale.collect();
        Ok(sums)
    }

    /// Records the error of sums in which a term passes through a given number of additions.
    fn with_depth(self, depth: usize) -> Self {
        let rounding = ERRORS_PER_SUM * sum_error(depth, self.unit());
        Self { rounding, ..self }
    }

    /// The lower triangle of the sums about `origin`, with `offset` not yet divided by the weight.
    fn of_band(
        x: &dyn Storage,
        y: &dyn Storage,
        subset: Subset,
        origin: &[f64],
        check_cancelled: CancelCheck,
    ) -> Result<Self> {
        let (features, targets) = (x.columns(), y.columns());
        let mut sums = Self::new(features, targets);
        prefer_huge_pages(sums.xx.high.as_ptr(), sums.xx.len());
        // A fresh page that is read before it is written faults twice.
        sums.xx.high.par_chunks_mut(DEPTH * DEPTH).for_each(|part| part.fill(0.0));
        let mut totals = vec![0.0; features];
        let (mut x_panels, mut x_scratch) = (Panels::default(), Vec::new());
        let height = DEPTH.max(DEPTH * DEPTH / 16 / features.max(1));
        for (range, rows) in subset.rows.chunks(height) {
            if range.start > 0 {
                check_cancelled()?;
            }
            let roots: Vec<f64> = rows.iter().map(|row| subset.weight(row).sqrt()).collect();
            let scale = subset.weights.and(Some(roots.as_slice()));
            let of_x = Block {
                rows,
                columns: Selection::all(features),
                centre: &origin[..features],
                scale,
            };
            let values = x.block(of_x, &mut x_scratch);
            x_panels.pack(values);
            // A column of √w gives the sums of the features. The block is still in the cache.
            add_product(
                &mut [&mut totals],
                values.transpose(),
                ColRef::from_slice(&roots).as_mat(),
            );
            let of_y = Block { centre: &origin[features..], ..of_x };
            sums.add_targets(values, (y, of_y), &roots);
            x_panels.add_products(&mut sums.xx.high);
            sums.weight += Quad::from(rows.iter().map(|row| subset.weight(row)).sum::<f64>());
        }

        sums.offset.iter_mut().zip(totals).for_each(|(offset, total)| *offset = total.into());

        let rows = subset.rows.len();
        Ok(sums.with_depth(rows.min(height) + rows / height))
    }

    /// Adds some rows of the targets, a few targets at a time, so that `y` is never copied whole.
    fn add_targets(&mut self, x: MatRef<f64>, (y, block): (&dyn Storage, Block), roots: &[f64]) {
        let (features, mut cross) = (self.features, self.xy.high.as_mut_slice());
        let own_sums = |(span, columns): (std::ops::Range<usize>, _)| {
            (
                columns,
                cross.split_off_mut(..features * span.len()).expect("each target has its sums"),
            )
        };
        let groups: Vec<_> =
            Selection::all(y.columns()).chunks(TARGETS_PER_TASK).map(own_sums).collect();
        let sums_of =
            |scratch: &mut Vec<f64>, (columns, cross): (Selection, &mut [f64])| -> Vec<[f64; 2]> {
                let values = y.block(Block { columns, ..block }, scratch).to_owned();
                if features > 0 {
                    add_product(
                        &mut Vec::from_iter(cross.chunks_mut(features)),
                        x.transpose(),
                        values.as_ref(),
                    );
                }
                let columns = (0..values.ncols()).map(|target| values.col_as_slice(target));
                columns.map(|values| [dot(values, values), dot(values, roots)]).collect()
            };
        let sums: Vec<Vec<[f64; 2]>> = groups.into_par_iter().map_init(Vec::new, sums_of).collect();
        for (target, [squares, total]) in sums.into_iter().flatten().enumerate() {
            self.yy.high[target] += squares;
            self.offset[features + target] += Quad::from(total);
        }
    }

    /// The same in double-double, for some columns of `x`.
    fn of_band_precisely(
        (x, columns): (&Centred, Selection),
        y: Option<&Centred>,
        subset: Subset,
        check_cancelled: CancelCheck,
    ) -> Result<Self> {
        let (features, targets) = (columns.len(), y.map_or(0, |y| y.origin().len()));
        let mut sums = Self::zeros(features, targets, true);
        for (range, rows) in subset.rows.chunks(HEIGHT) {
            if range.start > 0 {
                check_cancelled()?;
            }
            let mut all = x.columns(rows, columns);
            all.extend(y.into_iter().flat_map(|y| y.columns(rows, Selection::all(targets))));
            let weights: Quads = rows.iter().map(|row| subset.weight(row).into()).collect();
            // A feature's products with those from it on, and a target's with the features and itself.
            let products = |(k, column): (usize, &Quads)| -> Quads {
                let mut weighted = column.clone();
                weighted.multiply(|row| weights.high[row].into());
                let others = &all[if k < features { k } else { 0 }..features];
                let own = (k >= features).then_some(column);
                others.iter().chain(own).map(|other| other.dot(&weighted, 0)).collect()
            };
            let products: Vec<Quads> = all.par_iter().enumerate().map(products).collect();
            for (k, products) in products.iter().enumerate() {
                if let Some(target) = k.checked_sub(features) {
                    sums.xy.add_scaled(target * features, Quad::ONE, products, 0..features);
                    sums.yy.set(target, sums.yy.get(target) + products.get(features));
                } else {
                    sums.xx.add_scaled(k * features + k, Quad::ONE, products, 0..products.len());
                }
                sums.offset[k] += all[k].dot(&weights, 0);
            }
            sums.weight += weights.dot(&rows.iter().map(|_| Quad::ONE).collect(), 0);
        }
        Ok(sums.with_depth(Centred::depth(subset.rows.len())))
    }
}
