//! One call from start to end: every penalty, target, `λ` and fold of it.

use std::sync::Arc;

use super::consistency::Consistency;
use super::cv::CrossValidation;
use super::data::{Data, Source};
use super::ledger::{Ledger, Outcome};
use super::path::Grid;
use super::regression::Regression;
use super::sample::Sample;
use crate::design::Design;
use crate::dictionary::{Dictionary, FeatureMap, Inputs};
use crate::error::{Error, Result, ensure};
use crate::penalty::{Penalty, Term};
use crate::problem::Problem;
use crate::solve::{Device, Progress, UseMoments};

/// Memory that a call may take whatever the size of its input, in bytes.
pub(super) const SPARE_MEMORY: usize = 64 << 20;

/// Below this many values a single fit is quick either way, and rows round less than moments.
const FEW_ENTRIES: usize = 1 << 15;

/// The features up to which moments cost a single fit less than its passes over the rows would.
const FEW_FEATURES: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Study<'a> {
    pub regression: &'a Regression,
    pub data: &'a Data<'a>,
    pub penalties: &'a [Penalty],
    pub lambdas: Lambdas<'a>,
    pub cv: Option<&'a CrossValidation>,
}

#[derive(Clone, Copy)]
pub(super) enum Lambdas<'a> {
    Grid(&'a Grid),
    /// The one `λ` that a schedule gives.
    Consistent(&'a Consistency),
}

impl Study<'_> {
    /// The outcomes by penalty, then by target.
    pub fn run(&self) -> Result<Vec<Outcome>> {
        let Some(threads) = self.regression.threads else { return self.run_here() };
        ensure!(threads > 0, "the number of threads is 0; it must be at least 1");
        let threads =
            threads.min(std::thread::available_parallelism().map_or(1, |cores| 4 * cores.get()));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map_err(|error| {
            Error::InvalidInput(format!("cannot start {threads} threads: {error}"))
        })?
        .install(|| self.run_here())
    }

    fn run_here(&self) -> Result<Vec<Outcome>> {
        if let Lambdas::Grid(grid) = self.lambdas {
            grid.check()?;
        }
        match &self.regression.dictionary {
            Some(dictionary) => self.run_expanded(dictionary),
            None => self.run_finite(),
        }
    }

    fn run_expanded(&self, dictionary: &Dictionary) -> Result<Vec<Outcome>> {
        let weights = self.data.check()?;
        let Source::Rows(x, y) = &self.data.source else {
            return Err(Error::InvalidInput(
                "a dictionary needs the rows, not their moments".into(),
            ));
        };
        let inputs = Inputs::new(x, self.data.feature_names.as_deref())?;
        let layout = dictionary.layout(&inputs, weights.as_deref())?;
        if dictionary.is_infinite() {
            return self.run_infinite((&inputs, y), layout, dictionary.cap()?);
        }
        let map = Arc::new(FeatureMap::new(layout)?);
        let features = map.evaluate(&inputs)?;
        Study { data: &self.data.expanded(&map, features.matrix(), y.clone()), ..*self }
            .run_finite()
    }

    fn run_finite(&self) -> Result<Vec<Outcome>> {
        let sample = Sample::new(self.data, self.regression.intercept, self.cv)?;
        sample.warn_of_skipped_folds();
        self.regression.check_start(self.data)?;
        let terms = self.terms()?;
        let from_moments = self.wants_moments(&sample)?;
        let outcomes = self.solve(&sample, &terms, from_moments)?;
        // Moments square the condition number, so the rows may decide what they cannot.
        if sample.x().is_some() && outcomes.iter().any(Outcome::needs_rows) {
            return self.solve(&sample, &terms, false);
        }
        Ok(outcomes)
    }

    fn wants_moments(&self, sample: &Sample) -> Result<bool> {
        // Larger than the memory of most machines, where a failed allocation would end the process.
        const MOST_BYTES: usize = 16 << 30;
        let Some(x) = sample.x() else { return Ok(true) };
        let (rows, features, folds) = (x.rows(), x.columns(), sample.fold_weights.len());
        let bytes = features
            .saturating_mul(features + self.data.targets())
            .saturating_mul(8 * (2 * folds + 2));
        let lambdas = if let Lambdas::Grid(grid) = self.lambdas { grid.len() } else { 1 };
        let single = lambdas * self.data.targets() * (folds + 1) == 1;
        let pays = match self.regression.settings.device {
            _ if !single => rows >= features,
            _ if x.entries() < FEW_ENTRIES => false,
            Device::Gpu => rows >= 4 * features,
            _ => rows >= 4 * features && features <= FEW_FEATURES,
        };
        let is_dense = 4 * x.entries() >= rows.saturating_mul(features);
        ensure!(
            self.regression.use_moments != UseMoments::Always || bytes <= MOST_BYTES,
            "the moments of {features} features would take {} GiB; fit from the rows",
            bytes >> 30
        );
        Ok(match self.regression.use_moments {
            UseMoments::Auto => pays && is_dense && bytes <= x.bytes() + SPARE_MEMORY,
            chosen => chosen == UseMoments::Always,
        })
    }

    fn solve(
        &self,
        sample: &Sample,
        terms: &[Vec<Term>],
        from_moments: bool,
    ) -> Result<Vec<Outcome>> {
        let pulse = || self.regression.settings.report(&Progress::default());
        let (whole, folds) = sample.designs(from_moments, self.regression.standardize, &pulse)?;
        let problems = self.problems(&whole, terms);
        let mut ledger = Ledger::open(self.regression, self, sample, &problems)?;
        ledger.plan(self, &problems)?;
        ledger.advance(self, (problems, folds), terms, None)?;
        ledger.outcomes(self, sample, &whole)
    }

    /// Each penalty, spelt out for each feature.
    pub fn terms(&self) -> Result<Vec<Vec<Term<'_>>>> {
        let (features, labels) = (self.data.features(), self.data.feature_labels());
        self.penalties.iter().map(|penalty| penalty.terms(features, labels)).collect()
    }

    pub fn problems<'d>(
        &self,
        design: &'d Design<'d>,
        terms: &[Vec<Term<'d>>],
    ) -> Vec<Problem<'d>> {
        terms.iter().map(|terms| Problem::new(design, terms, self.regression.standardize)).collect()
    }
}
