//! The proof of accuracy. Take any *anchor* `v`, with `s = −∇F(v)` and `D = ‖X·(u − v)‖`. With the
//! penalties `g_k` at `λ`, and any `c` in `[0, 1]`,
//!
//! ```text
//! J(u) − min J  ≤  ((1 − c)·√F(u) + c·D)² + Σ_k [ g_k(u_k) + g_k*(c·s_k) − c·s_k·u_k ]
//! ```
//!
//! Each `s_k` is known only to within a margin, and the worst value within it counts.
//! `docs/mathematics.md` has the derivation and the rounding analysis.

mod candidate;
mod certify;
mod estimate;
mod pinned;
mod scaled;

pub(crate) use candidate::Candidate;
pub(crate) use certify::{Certificate, cost_of_f32};
pub(crate) use estimate::estimate_error;
pub(crate) use scaled::{Coordinate, INWARDS};
