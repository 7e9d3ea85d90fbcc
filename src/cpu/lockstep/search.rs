//! The loop that gives each open search one product for each of its iterations.

use rayon::prelude::*;

/// The coefficients that a parallel task takes at least.
pub(super) const TASK_FEATURES: usize = 2048;

/// The solve of one subproblem, which needs one product for each iteration.
pub(super) trait Search: Send {
    /// Writes the vector to multiply next.
    fn advance(&mut self, step: &mut [f32]);

    /// Takes its product. Fails if that has overflowed.
    fn decide(&mut self, product: &[f32]) -> Option<()>;

    fn is_done(&self) -> bool;
}

/// Runs searches, each of so many coefficients, to their ends. `multiply` gives a Gram matrix times the vectors of
/// those that are open, which come one after the other.
pub(super) fn run<S: Search>(
    searches: &mut [S],
    count: usize,
    mut multiply: impl FnMut(&[f32], &mut [&mut S]) -> Vec<f32>,
) -> Option<()> {
    let per_task = TASK_FEATURES.div_ceil(count);
    let mut open: Vec<&mut S> = searches.iter_mut().collect();
    let mut steps = vec![0.0; count * open.len()];
    open.iter_mut().zip(steps.chunks_mut(count)).for_each(|(search, step)| search.advance(step));
    while !open.is_empty() {
        let products = multiply(&steps, &mut open);
        let vectors = products.par_chunks(count).zip(steps.par_chunks_mut(count));
        open.par_iter_mut().zip(vectors).with_min_len(per_task).try_for_each(
            |(search, (product, step))| {
                search.decide(product)?;
                search.advance(step);
                Some(())
            },
        )?;
        for place in (0..open.len()).rev() {
            if open[place].is_done() {
                open.remove(place);
                steps.drain(place * count..(place + 1) * count);
            }
        }
    }
    Some(())
}
