//! The loss `F`: how the fitted values are compared with the targets.
//! `docs/mathematics.md` derives its bounds on rounding.

mod any;
mod deviance;
mod evaluation;
mod family;
mod measure;
mod moments;
mod response;
mod rounding;
mod rows;
mod screening;

pub(crate) use any::Loss;
pub use deviance::{Answer, Partitions, answer};
pub(crate) use deviance::{Derivatives, Deviance, Likelihood, LogHazard};
pub(crate) use deviance::{MOST_COEFFICIENTS, PartitionedRows, Purpose, RowSource};
pub(crate) use evaluation::{Evaluation, Part};
pub use family::{Family, Ties};
pub use measure::Measure;
pub(crate) use measure::likeliest;
pub(crate) use response::{Response, Survival, weighted_median};
pub(crate) use screening::Screen;
