//! How a fit ended.

use super::cause::Cause;
use super::options::Status;

#[derive(Clone, Debug)]
pub(crate) struct Termination {
    pub status: Status,
    /// Why, if it stalled.
    pub cause: Option<Cause>,
    /// Whether it came from moments that could not settle it.
    pub needs_rows: bool,
}

impl From<Status> for Termination {
    fn from(status: Status) -> Self {
        Self { status, cause: None, needs_rows: false }
    }
}
