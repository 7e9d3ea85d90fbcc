//! Sequences whose range and whose sums can be checked before they are used.

use crate::error::{Result, check_positive, ensure};

/// A number for each iteration `m = 0, 1, …`.
///
/// It is made from one number, from a list whose last value then repeats, or from a power law.
#[derive(Clone, Debug, PartialEq)]
pub struct Sequence(Law);

#[derive(Clone, Debug, PartialEq)]
enum Law {
    List(Vec<f64>),
    Power { first: f64, limit: f64, exponent: f64 },
}

impl Sequence {
    /// `first·(m + 1)^(−exponent)`.
    pub fn decaying(first: f64, exponent: f64) -> Self {
        Self::approaching(0.0, first, exponent)
    }

    /// `limit + (first − limit)·(m + 1)^(−exponent)`.
    pub fn approaching(limit: f64, first: f64, exponent: f64) -> Self {
        Self(Law::Power { first, limit, exponent })
    }

    pub(crate) fn get(&self, iteration: usize) -> f64 {
        match &self.0 {
            Law::List(values) => values[iteration.min(values.len() - 1)],
            Law::Power { first, limit, exponent } => {
                limit + (first - limit) * (iteration as f64 + 1.0).powf(-exponent)
            }
        }
    }

    /// The power of `1/m` at which the distance to `goal` falls. It is summable above 1.
    pub(super) fn order(&self, goal: f64) -> f64 {
        match self.0 {
            Law::List(ref values) if values.last() == Some(&goal) => f64::INFINITY,
            Law::Power { first, limit, .. } if limit == goal && first == goal => f64::INFINITY,
            Law::Power { limit, exponent, .. } if limit == goal => exponent,
            _ => 0.0,
        }
    }

    /// Checks every value and the limit, so that the range holds for the infimum and the supremum.
    pub(super) fn check(&self, name: &str, range: &str, holds: impl Fn(f64) -> bool) -> Result<()> {
        let values = match &self.0 {
            Law::List(values) => values.as_slice(),
            Law::Power { first, limit, exponent } => {
                ensure!(holds(*limit), "the {name}s tend to {limit}; that must be {range}");
                check_positive(format_args!("the exponent of the {name}s"), *exponent)?;
                std::slice::from_ref(first)
            }
        };
        ensure!(!values.is_empty(), "the sequence of {name}s is empty");
        for (iteration, &value) in values.iter().enumerate() {
            ensure!(
                holds(value),
                "the {name} of iteration {iteration} is {value}; it must be {range}"
            );
        }
        Ok(())
    }
}

impl From<f64> for Sequence {
    fn from(value: f64) -> Self {
        vec![value].into()
    }
}

impl From<Vec<f64>> for Sequence {
    fn from(values: Vec<f64>) -> Self {
        Self(Law::List(values))
    }
}
