//! From files to the [`Data`](proxfit::Data) of a fit, and to predictions.

mod collector;
mod dataset;
mod description;
mod events;
mod findings;
mod load;
mod matrix;
mod outcome;
mod predicted_table;
mod prediction;
mod priors_file;
mod reading;
mod review;
mod roles;
mod side_file;
mod side_values;
mod stream;
mod table;

pub use dataset::Dataset;
pub use description::{ColumnDescription, Description};
pub use events::events;
pub use load::{inspect, load};
pub use prediction::{Predictions, predict_file};
pub use priors_file::{PriorRow, fraction, read_priors};
pub use reading::{Content, Keeping, MissingRule, Reading, Side};
pub use side_values::SideValues;
