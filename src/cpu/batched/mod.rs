//! Conjugate gradients with thresholding, for several jobs at once. They share each product with `G`, which is in f32.
//! Everything else is in f64, and is half of the objective's, which makes the Hessian of the loss `G`.

mod batch;
mod curved;
mod grouped;
mod lanes;
mod layout;
mod position;
mod search;
mod separable;

pub(super) use batch::suits;
pub(super) use search::{Batch, Member};
