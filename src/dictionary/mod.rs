//! Families of functions whose values are the features of a fit.
//!
//! A [`Dictionary`] says which families to apply to which inputs. Fitting binds it to the data as a
//! [`FeatureMap`], which scales each input to `[0, 1]` and evaluates each [`FeatureFamily`] there.

mod builder;
mod bumps;
mod evaluation;
mod family;
mod fourier;
mod haar;
mod inputs;
mod map;
mod polynomial;
mod random_fourier;
mod recipe;
mod series;
mod splines;
mod syntax;
mod truncation;

pub use builder::Dictionary;
pub use family::FeatureFamily;
pub(crate) use inputs::Inputs;
pub use map::FeatureMap;
pub(crate) use map::Layout;
pub(crate) use series::{Envelope, Mass, Series};
pub(crate) use truncation::{Cut, Truncation};
