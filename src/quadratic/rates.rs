//! How fast a device is, and the time that some counted work would take on it.

use super::diagnostics::Diagnostics;

/// The speed of a GPU.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Rates {
    /// Arithmetic operations a second, in f32.
    pub flops: f64,
    /// Bytes a second, to and from its own memory.
    pub bytes: f64,
    /// Bytes a second, to and from the host.
    pub transfer: f64,
    /// Seconds for a dispatch.
    pub dispatch: f64,
    /// Seconds for the host to get an answer.
    pub read_back: f64,
}

impl Rates {
    /// The card that projections assume, which is near a mid-range card of 2021.
    pub const REFERENCE: Self =
        Self { flops: 4e12, bytes: 300e9, transfer: 10e9, dispatch: 10e-6, read_back: 0.3e-3 };

    /// A projection of the seconds that the host would wait for this work, if nothing overlapped.
    pub fn project(&self, counts: &Diagnostics) -> f64 {
        (counts.flops + counts.idle_flops) as f64 / self.flops
            + (counts.bytes_moved + counts.idle_bytes) as f64 / self.bytes
            + counts.bytes_transferred as f64 / self.transfer
            + counts.dispatches as f64 * self.dispatch
            + counts.read_backs as f64 * self.read_back
    }
}
