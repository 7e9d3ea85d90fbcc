//! Scores predictions that were made already.

use super::data::{Data, Source};
use super::responses::{columns, responses_to_score};
use crate::error::{Error, Result, ensure};
use crate::loss::{Family, Measure, Response};

impl Measure {
    /// Scores one target's linear predictors, which stand in `data` in place of the features: one
    /// column, or one for each class. It is NaN if no pair of rows can be compared.
    /// A Cox deviance is −2 times the logarithm of the partial likelihood, for each event.
    ///
    /// ```
    /// use proxfit::{Data, Family, Measure, ndarray::array};
    ///
    /// let (log_odds, y) = (array![[-2.0], [1.0], [0.0], [3.0]], array![0.0, 0.0, 1.0, 1.0]);
    /// assert_eq!(Measure::Auc.score(Family::Binomial, &Data::new(&log_odds, &y))?, 0.75);
    /// # Ok::<(), proxfit::Error>(())
    /// ```
    pub fn score(&self, family: Family, data: &Data) -> Result<f64> {
        let name = self.name();
        ensure!(self.suits(family), "{name} cannot score these targets of the {family} family");
        let (response, z, weights) = predictions(family, data)?;
        let rows = Vec::from_iter(weights.into_iter().enumerate().filter(|row| row.1 > 0.0));
        Ok(self.of_new_rows(&response, &z, &rows))
    }
}

impl Family {
    /// The share of the deviance of the best constant prediction that the linear predictors in `data` explain. They
    /// stand in place of the features, as for [`Measure::score`]. For squares it is R². It is NaN if the targets are all alike.
    pub fn deviance_explained(&self, data: &Data) -> Result<f64> {
        let (response, z, weights) = predictions(*self, data)?;
        Ok(response.deviance_explained(&z, &weights))
    }
}

/// The one target, its linear predictors with their offsets, and the weights.
fn predictions(family: Family, data: &Data) -> Result<(Response, Vec<f64>, Vec<f64>)> {
    let weights = data.check()?.unwrap_or_else(|| vec![1.0; data.rows()]);
    // Squares are Huber's loss with no straight part.
    let own = if family.is_gaussian() { Family::Huber { delta: Some(f64::MAX) } } else { family };
    let response = responses_to_score(own, data, Some(&weights))?.swap_remove(0);
    let (Source::Rows(linear, _), 1) = (&data.source, data.targets()) else {
        return Err(Error::InvalidInput(
            "a score needs one target, with its rows in memory".into(),
        ));
    };
    let (given, outputs) = (linear.columns(), response.outputs());
    ensure!(
        given == outputs,
        "there are {given} columns of linear predictors for {outputs} outputs"
    );
    let mut z = columns(linear, data.feature_labels())?.concat();
    crate::simd::add_scaled(&mut z, 1.0, &response.offsets);
    Ok((response, z, weights))
}
