//! The loss `F`: how the fitted values are compared with the targets.
//! `docs/mathematics.md` derives its bounds on rounding.

mod any;
mod deviance;
mod evaluation;
mod family;
mod measure;
mod moments;
mod response;
mod rough;
mod rounding;
mod rows;
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
mod summands;

pub(crate) use any::Loss;
pub(crate) use deviance::Deviance;
pub use deviance::{Answer, Partitions, answer};
pub(crate) use deviance::{MOST_COEFFICIENTS, RowSource};
pub(crate) use evaluation::{Evaluation, Part, Trial};
pub use family::{Family, Ties};
pub use measure::Measure;
pub(crate) use measure::likeliest;
pub(crate) use response::{Response, Survival, weighted_median};
pub(crate) use rough::{Rough, RoughCopy};
#[cfg(feature = "gpu")]
pub(crate) use summands::Summands;
