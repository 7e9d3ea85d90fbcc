//! Which columns of levels keep a reference, which is a level with no indicator.
//!
//! A penalty cannot give a reference an effect of its own, so a fit would depend on which level it is. A column keeps
//! one only where the choice does not matter, or where the user's priors are comparisons with it.

use proxfit_table::{Cell, Decimal, list, spelling};

use super::encoding::{Column, Encoding};
use crate::error::{Error, Result};
use crate::penalty::{Penalty, Term};

impl Column {
    /// The level that has no indicator, if there is one.
    pub fn reference(&self) -> Option<&str> {
        self.levels.first().filter(|_| self.means.len() < self.levels.len()).map(String::as_str)
    }

    /// Takes away the indicator of `level`, in a column that has [one for each](Self::indicators).
    pub fn set_reference(&mut self, level: &str) -> Result<()> {
        let spelt = spelling(Cell::Text(level.trim().as_bytes()), Decimal::Point);
        let (name, found) = (&self.name, self.levels.iter().position(|own| *own == spelt));
        let fault = match (found, self.reference()) {
            _ if self.levels.is_empty() => "holds numbers, unless it is made categorical".into(),
            (_, Some(first)) => format!("has the reference {first:?} already"),
            (None, None) => format!("has the levels {}", list(&self.levels)),
            (Some(place), None) => {
                self.drop_indicator(place);
                return Ok(());
            }
        };
        Err(Error::InvalidInput(format!(
            "{level:?} cannot be a reference: the column {name:?} {fault}"
        )))
    }

    pub(super) fn drop_indicator(&mut self, place: usize) {
        self.levels[..=place].rotate_right(1);
        self.means.remove(place);
    }

    /// Makes the first level that has rows the reference, unless there is one.
    fn keep_reference(&mut self) {
        if !self.levels.is_empty() && self.reference().is_none() {
            self.drop_indicator(self.means.iter().position(|&share| share > 0.0).unwrap_or(0));
        }
    }
}

impl Encoding {
    /// Gives a reference to each column of one or two levels, since the indicator of one level says it all.
    #[doc(hidden)]
    pub fn keep_references_of_pairs(&mut self) {
        self.columns
            .iter_mut()
            .filter(|column| column.levels.len() <= 2)
            .for_each(Column::keep_reference);
    }

    /// Gives a reference to each column that has two levels, or that `penalty` leaves free, bounds, or thresholds on one side
    /// more than on the other. `None` is no penalty, as at `λ = 0`. A penalty whose lists do not have a value for every
    /// indicator is taken to be laid out for a reference in each column.
    ///
    /// Without an intercept, the first free column of three levels or more keeps every indicator in its place. A Cox model counts as having one.
    ///
    /// ```
    /// use proxfit::{Column, Encoding, Penalty};
    ///
    /// let levels = [("bern", 0.5), ("lima", 0.25), ("rome", 0.25)].map(|(level, share)| (level.into(), share));
    /// let mut encoding = Encoding::new(vec![Column::indicators("city", levels)]);
    /// encoding.choose_references(Some(&Penalty::lasso()), true)?;
    /// assert_eq!(encoding.input_names()?, ["city=bern", "city=lima", "city=rome"]);
    /// encoding.choose_references(Some(&Penalty::lasso().lower(0.0)), true)?;
    /// assert_eq!(encoding.input_names()?, ["city=lima", "city=rome"]);
    /// # Ok::<(), proxfit::Error>(())
    /// ```
    pub fn choose_references(
        &mut self,
        penalty: Option<&Penalty>,
        has_intercept: bool,
    ) -> Result<()> {
        self.keep_references_of_pairs();
        let names = self.input_names()?;
        let penalty = penalty.map(|penalty| penalty.restricted_to(&names));
        let terms = penalty.as_ref().and_then(|penalty| penalty.terms_of_named(&names).ok());
        let is_one_sided = |term: &Term| {
            term.lower.is_finite() || term.upper.is_finite() || term.low != -term.high
        };
        let (mut first, mut spans_constants) = (0, has_intercept);
        for column in &mut self.columns {
            let own = terms.as_ref().map(|terms| &terms[first..first + column.means.len()]);
            first += column.means.len();
            let is_free = penalty.is_none() || own.is_some_and(|own| own.iter().all(Term::is_free));
            if is_free
                && !spans_constants
                && !column.levels.is_empty()
                && column.reference().is_none()
            {
                spans_constants = true;
            } else if is_free || own.is_none_or(|own| own.iter().any(is_one_sided)) {
                column.keep_reference();
            }
        }
        Ok(())
    }
}
