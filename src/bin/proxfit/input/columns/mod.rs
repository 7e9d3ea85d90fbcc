//! From cells to features.

mod encoder;
mod kinds;
mod levels;
mod scan;
mod tally;

pub use encoder::{Encoder, Rule};
pub use kinds::{Kind, check_levels, kinds};
pub use levels::Levels;
pub use scan::{Block, Record, Scanner, Use, Value, not_a_number};
pub use tally::Tally;
