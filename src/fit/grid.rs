//! Grids of `λ`.

use crate::error::{Result, check_not_negative, ensure};

/// More points than anyone plots, and few enough that their models fit in memory.
const MOST_POINTS: usize = 100_000;

/// The values of `λ` on a path.
///
/// The default is 100 values, evenly spaced in logarithm from `λ_max` down to `1e-4·λ_max`, or to
/// `1e-2·λ_max` with fewer rows than features, or to `1e-3·λ_max` with an infinite dictionary.
/// `λ_max` is the least `λ` that holds every
/// coefficient where its penalty is least, which is 0 for a lasso. Where no `λ` does, as for ridge,
/// it is the `λ` that lets a coefficient move a hundredth of the way that least squares would.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    given: Option<Vec<f64>>,
    count: usize,
    min_ratio: Option<f64>,
}

impl Default for Grid {
    fn default() -> Self {
        Self { given: None, count: 100, min_ratio: None }
    }
}

impl Grid {
    /// Exactly these values, in any order. The models come back in the same order.
    pub fn of(lambdas: impl IntoIterator<Item = f64>) -> Self {
        Self {
            given: Some(lambdas.into_iter().map(|lambda| lambda + 0.0).collect()),
            ..Self::default()
        }
    }

    /// The number of values in an automatic grid.
    #[must_use]
    pub fn count(self, count: usize) -> Self {
        Self { count, ..self }
    }

    /// The last value of an automatic grid, as a share of the first.
    #[must_use]
    pub fn min_ratio(self, ratio: f64) -> Self {
        Self { min_ratio: Some(ratio), ..self }
    }

    pub(super) fn given(&self) -> Option<&[f64]> {
        self.given.as_deref()
    }

    /// Whether an automatic grid has more than one different value.
    pub(super) fn falls(&self) -> bool {
        self.min_ratio != Some(1.0)
    }

    pub(super) fn len(&self) -> usize {
        self.given().map_or(self.count, <[f64]>::len)
    }

    pub(super) fn check(&self) -> Result<()> {
        let count = self.len();
        ensure!(
            (1..=MOST_POINTS).contains(&count),
            "the grid has {count} values of lambda; it must have from 1 to {MOST_POINTS}"
        );
        for lambda in self.given().unwrap_or_default() {
            check_not_negative("lambda", *lambda)?;
        }
        if let Some(ratio) = self.min_ratio {
            ensure!(
                0.0 < ratio && ratio <= 1.0,
                "the grid's minimum ratio is {ratio}; it must be above 0 and at most 1"
            );
        }
        Ok(())
    }

    pub(super) fn below(&self, lambda_max: f64, usual_ratio: f64) -> Vec<f64> {
        let ratio = self.min_ratio.unwrap_or(usual_ratio);
        let last = (self.count - 1).max(1) as f64;
        (0..self.count).map(|index| lambda_max * ratio.powf(index as f64 / last)).collect()
    }
}
