//! The proof of accuracy. Take any *anchor* `v`, with `s = −∇F(v)` and `Δ = ‖X·(u − v)‖`. With the
//! penalties `g_k` at `λ`, and any `c` in `[0, 1]`,
//!
//! ```text
//! J(u) − min J  ≤  ((1 − c)·√F(u) + c·Δ)² + Σ_k [ g_k(u_k) + g_k*(c·s_k) − c·s_k·u_k ]
//! ```
//!
//! The first term is that of squares; `loss_bound` has those of the other families. Each `s_k` is known
//! only to within a margin, and the worst value within it counts. `minorant` first turns the norms of groups into thresholds.
//! `docs/mathematics.md` has the derivation and the rounding analysis.

mod candidate;
mod cause;
mod certify;
mod estimate;
mod loss_bound;
mod minorant;
mod pinned;
mod refine;
mod relaxation;
mod scaled;
mod separation;

pub(crate) use candidate::Candidate;
pub(crate) use cause::Cause;
pub(crate) use certify::{Certificate, cost_of_f32};
pub(crate) use estimate::{Estimate, active_coordinates, estimate_error};
pub(crate) use loss_bound::LossBound;
pub(crate) use refine::{Anchor, refine};
pub use relaxation::Relaxation;
pub(crate) use scaled::{Coordinate, INWARDS};
