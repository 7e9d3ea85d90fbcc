//! Keeping the rows, or reducing them to moments once that takes less memory.
//!
//! Levels and means are not known until the end. So the moments are of provisional features: an
//! indicator for every level, and for a column with gaps, a fixed filler and an indicator of the
//! gaps. Each final feature is a sum of those, which [`Moments::combine`] takes exactly.

use std::ops::Range;
use std::time::{Duration, Instant};

use ndarray::{Array1, Array2};
use proxfit::Moments;
use proxfit::encoding::{ColumnRule, Encoder};
use proxfit::report::plots::MOST_POINTS;
use rayon::prelude::*;

use super::dataset::{Body, Sample};
use super::reading::{Keeping, Reading, Side};
use super::roles::{Role, Roles};
use proxfit_table::Result;
use proxfit_table::files::ColumnSummary;
use proxfit_table::limits::{check_memory, reserve};

/// The values that are kept in any case, and those that are added to a fold at once.
const KEPT_VALUES: usize = 1 << 22;
const ADDED_VALUES: usize = 1 << 19;

/// The values past which rows take more memory than a fit on their moments does.
pub(super) fn worthwhile_values(features: usize, folds: usize) -> usize {
    KEPT_VALUES.max(
        features.saturating_mul(features).saturating_mul(folds.saturating_add(1).saturating_mul(3)),
    )
}

/// Coded rows, each with its targets and then its sides.
#[derive(Clone)]
pub(super) struct Coded {
    x: Vec<f64>,
    others: Vec<f64>,
    rows: usize,
    columns: usize,
    targets: usize,
    /// The places of each side among the other values, and the number of those.
    sides: Vec<(Side, Range<usize>)>,
    width: usize,
}

pub(super) struct Stream<'a> {
    reading: &'a Reading<'a>,
    pub coded: Coded,
    reduced: Option<Reduced>,
    /// The rows of `coded` that have been searched for the highest fold, and the folds in them.
    searched: (usize, usize),
}

struct Reduced {
    encoder: Encoder,
    folds: Vec<Moments>,
    new_moments: fn(usize, usize) -> Moments,
    random_folds: Box<dyn Iterator<Item = usize> + Send>,
    rows: usize,
    /// Every `stride`-th row, and its fold.
    shown: Coded,
    shown_folds: Vec<usize>,
    stride: usize,
    spent: Duration,
}

impl Coded {
    pub fn new(roles: &Roles) -> Self {
        let (sides, width) = (roles.places(), roles.others().map(Role::width).sum());
        let (columns, targets) = (roles.features.len(), roles.target.width());
        let (x, others) = Default::default();
        Self { x, others, rows: 0, columns, targets, sides, width }
    }

    fn empty(&self) -> Self {
        Self { x: Vec::new(), others: Vec::new(), rows: 0, sides: self.sides.clone(), ..*self }
    }

    pub fn push(&mut self, x: &[f64], others: &[f64]) -> Result<()> {
        for (all, more) in [(&mut self.x, x), (&mut self.others, others)] {
            reserve(all, more.len())?;
            all.extend_from_slice(more);
        }
        self.rows += 1;
        Ok(())
    }

    fn x(&self, row: usize) -> &[f64] {
        &self.x[row * self.columns..][..self.columns]
    }

    fn others(&self, row: usize) -> &[f64] {
        &self.others[row * self.width..][..self.width]
    }

    fn place_of(&self, wanted: Side) -> Option<usize> {
        self.sides.iter().find(|side| side.0 == wanted).map(|side| side.1.start)
    }

    fn has_folds(&self) -> bool {
        self.place_of(Side::Fold).is_some()
    }

    fn fold(&self, row: usize) -> usize {
        self.place_of(Side::Fold).map_or(0, |place| self.others(row)[place] as usize)
    }

    fn targets_and_weights(
        &self,
        rows: usize,
        row: impl Fn(usize) -> usize,
    ) -> (Array2<f64>, Option<Array1<f64>>) {
        let y =
            Array2::from_shape_fn((rows, self.targets), |(i, target)| self.others(row(i))[target]);
        let weights = |place: usize| Array1::from_shape_fn(rows, |i| self.others(row(i))[place]);
        (y, self.place_of(Side::Weight).map(weights))
    }

    fn into_sample(mut self, kept: &[usize], encoder: &Encoder) -> Result<Sample> {
        if kept.len() < self.columns {
            let places = (0..self.rows)
                .flat_map(|row| kept.iter().map(move |column| row * self.columns + column));
            places.enumerate().for_each(|(to, from)| self.x[to] = self.x[from]);
            self.x.truncate(self.rows * kept.len());
        }
        let part = |places: &Range<usize>| {
            Array2::from_shape_fn((self.rows, places.len()), |(row, place)| {
                self.others(row)[places.start + place]
            })
        };
        let (y, sides) = (
            part(&(0..self.targets)),
            self.sides.iter().map(|side| (side.0, part(&side.1))).collect(),
        );
        Ok(Sample { x: encoder.encode(self.x, self.rows)?, y, sides, has_class_places: false })
    }
}

impl<'a> Stream<'a> {
    pub fn new(reading: &'a Reading, coded: Coded) -> Self {
        Self { reading, coded, reduced: None, searched: (0, 0) }
    }

    /// The folds that the rows so far fall into, or 0 without cross-validation.
    fn folds(&mut self) -> usize {
        let Some((_, random)) = self.reading.cv else { return 0 };
        if !self.coded.has_folds() {
            return random;
        }
        let (from, folds) = self.searched;
        let folds =
            (from..self.coded.rows).map(|row| self.coded.fold(row) + 1).fold(folds, usize::max);
        self.searched = (self.coded.rows, folds);
        folds
    }

    pub fn reduce_if_worthwhile(&mut self, summaries: &[ColumnSummary]) -> Result<()> {
        let held = self.coded.x.len() + self.coded.others.len();
        if self.reading.keeping == Keeping::Rows || held < KEPT_VALUES {
            return Ok(());
        }
        let width = |column: &ColumnSummary| column.usable_levels().max(1) + column.missing.min(1);
        let features = summaries.iter().map(width).sum();
        if held < worthwhile_values(features, self.folds()) {
            Ok(())
        } else {
            self.reduce(summaries)
        }
    }

    fn reduce(&mut self, summaries: &[ColumnSummary]) -> Result<()> {
        let (started, folds) = (Instant::now(), self.folds().max(1));
        let reduced = match &mut self.reduced {
            Some(reduced) => reduced,
            None => self.reduced.insert(Reduced::new(self.reading, &self.coded)?),
        };
        reduced.widen(summaries, folds, self.coded.targets)?;
        let has_folds = self.reading.cv.is_some() && self.coded.has_folds();
        let fold = |(row, random)| if has_folds { self.coded.fold(row) } else { random };
        let folds = Vec::from_iter((0..self.coded.rows).zip(&mut reduced.random_folds).map(fold));
        reduced.add(&self.coded, &folds)?;
        reduced.show(&self.coded, &folds)?;
        reduced.spent += started.elapsed();
        self.coded.x.clear();
        self.coded.others.clear();
        (self.coded.rows, self.searched.0) = (0, 0);
        Ok(())
    }

    /// `encoder` makes the final features of the `kept` columns.
    pub fn finish(
        mut self,
        summaries: &[ColumnSummary],
        kept: &[usize],
        encoder: &Encoder,
    ) -> Result<Body> {
        if self.reduced.is_some() {
            self.reduce(summaries)?;
        }
        let Some(reduced) = self.reduced else {
            return self.coded.into_sample(kept, encoder).map(Body::Rows);
        };
        log::info!("{} rows were reduced to moments as they were read", reduced.rows);
        let sums = sums(&reduced.encoder, kept, encoder);
        let folds = reduced.folds.into_iter().map(|fold| Ok(fold.combine(&sums)?));
        let folds = folds.collect::<Result<_>>()?;
        let shown = reduced.shown.into_sample(kept, encoder)?;
        Ok(Body::Moments { folds, shown, shown_folds: reduced.shown_folds, spent: reduced.spent })
    }
}

impl Reduced {
    fn new(reading: &Reading, coded: &Coded) -> Result<Self> {
        let random_folds: Box<dyn Iterator<Item = usize> + Send> = match &reading.cv {
            Some((cv, _)) if !coded.has_folds() => Box::new(cv.random_folds()?),
            _ => Box::new(std::iter::repeat(0)),
        };
        Ok(Self {
            encoder: Encoder::default(),
            folds: Vec::new(),
            new_moments: match reading.keeping {
                Keeping::PreciseMoments => Moments::precise,
                _ => Moments::new,
            },
            random_folds,
            rows: 0,
            shown: coded.empty(),
            shown_folds: Vec::new(),
            stride: 1,
            spent: Duration::ZERO,
        })
    }

    /// Adds features for the levels and gaps, and moments for the folds, that are new.
    fn widen(&mut self, summaries: &[ColumnSummary], folds: usize, targets: usize) -> Result<()> {
        let Encoder { width, rules } = &mut self.encoder;
        let old = self.folds.first().map_or(0, Moments::features);
        let mut next = || std::mem::replace(width, *width + 1);
        rules.resize_with(summaries.len(), || ColumnRule {
            number: next(),
            ..ColumnRule::default()
        });
        for (rule, summary) in rules.iter_mut().zip(summaries) {
            rule.levels.resize_with(summary.usable_levels(), || Some(next()));
            if summary.missing > 0 && rule.missing.is_empty() {
                rule.missing = vec![(rule.number, summary.first), (next(), 1.0)];
            }
        }
        let width = *width;
        check_memory(worthwhile_values(width, folds).saturating_mul(8), || {
            format!("--in-memory may help: the moments of {width} features")
        })?;
        if width > old {
            let sums: Vec<_> =
                (0..width).map(|k| Vec::from_iter((k < old).then_some((k, 1.0)))).collect();
            for fold in &mut self.folds {
                *fold = fold.combine(&sums)?;
            }
        }
        self.folds.resize_with(folds, || (self.new_moments)(width, targets));
        Ok(())
    }

    /// `folds` has that of each row.
    fn add(&mut self, coded: &Coded, folds: &[usize]) -> Result<()> {
        let mut members = vec![Vec::new(); self.folds.len()];
        folds.iter().enumerate().for_each(|(row, &fold)| members[fold].push(row));
        let height = (ADDED_VALUES / self.encoder.width.max(1)).max(self.encoder.width);
        self.folds.par_iter_mut().zip(members).try_for_each(|(fold, rows)| {
            for rows in rows.chunks(height) {
                let x = self.encoder.dense(rows.iter().map(|&row| coded.x(row)));
                match coded.targets_and_weights(rows.len(), |i| rows[i]) {
                    (y, Some(weights)) => fold.add_weighted(&x, &y, &weights)?,
                    (y, None) => fold.add(&x, &y)?,
                }
            }
            Ok(())
        })
    }

    fn show(&mut self, coded: &Coded, folds: &[usize]) -> Result<()> {
        while (self.rows + coded.rows) / self.stride > 2 * MOST_POINTS {
            let all = self.shown.empty();
            let all = std::mem::replace(&mut self.shown, all);
            (0..all.rows)
                .step_by(2)
                .try_for_each(|row| self.shown.push(all.x(row), all.others(row)))?;
            self.shown_folds = self.shown_folds.iter().copied().step_by(2).collect();
            self.stride *= 2;
        }
        let first = self.rows.next_multiple_of(self.stride) - self.rows;
        self.rows += coded.rows;
        self.shown_folds.extend(folds.iter().skip(first).step_by(self.stride));
        (first..coded.rows)
            .step_by(self.stride)
            .try_for_each(|row| self.shown.push(coded.x(row), coded.others(row)))
    }
}

/// Each final feature as a sum of provisional ones.
fn sums(provisional: &Encoder, kept: &[usize], last: &Encoder) -> Vec<Vec<(usize, f64)>> {
    let mut sums = vec![Vec::new(); last.width];
    for (from, to) in kept.iter().map(|&column| &provisional.rules[column]).zip(&last.rules) {
        let is_number = to.levels.is_empty();
        let levels = from.levels.iter().zip(&to.levels).filter_map(|(from, to)| from.zip(*to));
        for (from, to) in levels.chain(is_number.then_some((from.number, to.number))) {
            sums[to].push((from, 1.0));
        }
        if let [(_, filler), (gaps, _)] = from.missing[..] {
            let filler = if is_number { filler } else { 0.0 };
            to.missing.iter().for_each(|&(to, mean)| sums[to].push((gaps, mean - filler)));
        }
    }
    sums
}
