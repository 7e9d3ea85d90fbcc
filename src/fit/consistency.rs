//! The schedules of the paper's Theorem 2.4.

use crate::error::{Labels, Result, check_positive, ensure};
use crate::penalty::Term;

/// The default exponent of `λ_n`, as a share of the least that the theorem refuses.
const SHARE_OF_LIMIT: f64 = 0.8;

/// `λ_n = λ_1·n^(−a)` and a limit on the gap `ε_n = min(1, ε_1·n^(−b))`, under which fits to `n` independent
/// rows tend to the best function within the bounds.
///
/// | Kind | What converges | Conditions |
/// |---|---|---|
/// | [`weak`](Self::weak) | the function in L², in probability | `0 < a < r/4`, `b > 4a/r` |
/// | [`strong`](Self::strong) | the same, almost surely | `0 < a < r/4`, `b ≥ 1` |
/// | [`coefficients`](Self::coefficients) | the coefficients in `ℓ^r`, in probability | `0 < a < 1/2`, `b > 2a` |
/// | [`strong_coefficients`](Self::strong_coefficients) | the same, almost surely | `0 < a < 1/2`, `b ≥ 1` |
///
/// By default `λ_1`, `ε_1` and `b` are 1, and `a` is 0.8 of its limit.
///
/// ```
/// use proxfit::Consistency;
///
/// let schedule = Consistency::strong().lambda_exponent(0.25);
/// assert!((schedule.lambda(10_000, 1.5)? - 0.1).abs() < 1e-15);
/// assert!(schedule.lambda_exponent(0.4).lambda(10_000, 1.5).is_err());
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Consistency {
    of_coefficients: bool,
    is_almost_sure: bool,
    lambda_scale: f64,
    lambda_exponent: Option<f64>,
    gap_scale: f64,
    gap_exponent: f64,
}

impl Consistency {
    /// Theorem 2.4(i).
    pub fn weak() -> Self {
        Self {
            of_coefficients: false,
            is_almost_sure: false,
            lambda_scale: 1.0,
            lambda_exponent: None,
            gap_scale: 1.0,
            gap_exponent: 1.0,
        }
    }

    /// Theorem 2.4(ii).
    pub fn strong() -> Self {
        Self { is_almost_sure: true, ..Self::weak() }
    }

    /// Theorem 2.4(iii)(a). The best function has to have coefficients with a finite penalty.
    pub fn coefficients() -> Self {
        Self { of_coefficients: true, ..Self::weak() }
    }

    /// Theorem 2.4(iii)(b), on the same condition.
    pub fn strong_coefficients() -> Self {
        Self { of_coefficients: true, ..Self::strong() }
    }

    /// `λ_1`. Any value above 0 is consistent, but it decides how good a fit is at a given `n`.
    #[must_use]
    pub fn lambda_scale(self, lambda_scale: f64) -> Self {
        Self { lambda_scale, ..self }
    }

    /// `a`.
    #[must_use]
    pub fn lambda_exponent(self, a: f64) -> Self {
        Self { lambda_exponent: Some(a), ..self }
    }

    /// `ε_1`, in the units of the objective.
    #[must_use]
    pub fn gap_scale(self, gap_scale: f64) -> Self {
        Self { gap_scale, ..self }
    }

    /// `b`.
    #[must_use]
    pub fn gap_exponent(self, b: f64) -> Self {
        Self { gap_exponent: b, ..self }
    }

    /// `λ_n` for `n` rows and the penalty's power `r`.
    pub fn lambda(&self, rows: usize, power: f64) -> Result<f64> {
        Ok(self.lambda_scale * (rows as f64).powf(-self.check(rows, power)?))
    }

    /// `ε_n`: the duality gap that a fit has to prove.
    pub fn gap_limit(&self, rows: usize, power: f64) -> Result<f64> {
        self.check(rows, power)?;
        Ok((self.gap_scale * (rows as f64).powf(-self.gap_exponent)).min(1.0))
    }

    /// Returns `a`.
    fn check(&self, rows: usize, power: f64) -> Result<f64> {
        ensure!(rows > 0, "a consistent schedule needs at least one row");
        ensure!(
            1.0 < power && power <= 2.0,
            "the power is {power}; a consistent schedule needs one above 1 and at most 2"
        );
        for (name, scale) in [("lambda", self.lambda_scale), ("the accuracy", self.gap_scale)] {
            check_positive(format_args!("the scale of {name}"), scale)?;
        }
        let limit = if self.of_coefficients { 0.5 } else { 0.25 * power };
        let (a, b) = (self.lambda_exponent.unwrap_or(SHARE_OF_LIMIT * limit), self.gap_exponent);
        ensure!(
            0.0 < a && a < limit,
            "the exponent of lambda is {a}; for this consistency it must be above 0 and below {limit}"
        );
        let (holds, range) = match self.is_almost_sure {
            true => (b >= 1.0, "at least 1".into()),
            false => (b > a / limit, format!("above {}", a / limit)),
        };
        ensure!(
            holds && b.is_finite(),
            "the exponent of the accuracy is {b}; for this consistency it must be finite and {range}"
        );
        Ok(a)
    }
}

/// The power `r` of penalties that meet the paper's Assumption 2.1.
pub(super) fn common_power(terms: &[Term], labels: Labels) -> Result<f64> {
    for (k, term) in terms.iter().enumerate() {
        let feature = || labels.of(k);
        ensure!(
            term.eta > 0.0,
            "a consistent schedule needs eta above 0 and a power above 1, which {} lacks",
            feature()
        );
        ensure!(
            term.power == terms[0].power,
            "a consistent schedule needs one power for all features, but {} has {} and {} has {}",
            labels.of(0),
            terms[0].power,
            feature(),
            term.power
        );
        ensure!(
            term.clamp(0.0) == 0.0,
            "a consistent schedule needs bounds that allow 0, which those of {} do not",
            feature()
        );
    }
    Ok(terms[0].power)
}
