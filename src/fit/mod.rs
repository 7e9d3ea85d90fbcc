//! One call, from the request to the results. Data flows one way:
//!
//! 1. The `request` is what the user asked for: a `regression`, `data`, and a `grid` or `cv`.
//! 2. `training` checks the data, and makes the loss of all the rows and of each fold.
//! 3. The `plan` lists a path of `λ` for each penalty and target.
//! 4. `stretches` hands parts of those paths to the driver, for all the rows and for each fold. `relax` may
//!    then refit and blend them. `validation` decides which parts a cross-validation needs.
//! 5. `results` turns the fits into models and error curves.
//!
//! `finite` takes these steps, `infinite` repeats them on a growing dictionary, `stability` takes
//! them on half-samples, and `calls` has the
//! public methods that start them.

mod calls;
mod consistency;
mod curves;
mod cv;
mod cv_fit;
mod data;
mod duplicates;
mod finite;
mod fold_losses;
mod fold_moments;
mod folds;
mod grid;
mod held_out;
mod infinite;
mod memory;
mod multinomial;
mod path_fit;
mod plan;
mod regression;
mod relax;
mod request;
mod responses;
mod results;
mod scoring;
mod scouts;
mod sketch;
mod stability;
mod stability_fit;
mod stretches;
mod tail_check;
mod tied_times;
mod training;
mod validation;

pub use consistency::Consistency;
pub use curves::RelaxedCurve;
pub use cv::{CrossValidation, Rule, Splitting};
pub use cv_fit::{CvFit, SearchFit};
pub use data::Data;
pub use grid::Grid;
pub use multinomial::MultinomialCvFit;
pub use path_fit::PathFit;
pub use regression::Regression;
#[cfg(feature = "report")]
pub use sketch::{Sketch, SketchedFit};
pub use stability::Stability;
pub use stability_fit::{StabilityCandidate, StabilityFit};
