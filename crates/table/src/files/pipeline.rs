//! Reading in order and parsing in parallel.

use rayon::prelude::*;

use crate::failure::Result;

/// The pieces that are parsed at once. It does not depend on the threads, so no result does.
const WAVE: usize = 16;

/// Gives `take` each parsed piece in order. The next wave is read while one is parsed and taken.
pub fn pipeline<A: Send, B: Send>(
    mut read: impl FnMut() -> Result<Option<A>> + Send,
    parse: impl Fn(A) -> Result<B> + Sync,
    mut take: impl FnMut(B) -> Result<()> + Send,
) -> Result<()> {
    let mut pieces = std::iter::from_fn(move || read().transpose()).fuse();
    let mut next = || pieces.by_ref().take(WAVE).collect::<Result<Vec<A>>>();
    let mut wave = next()?;
    while !wave.is_empty() {
        let work = || {
            let parsed: Vec<Result<B>> = wave.into_par_iter().map(&parse).collect();
            parsed.into_iter().try_for_each(|piece| take(piece?))
        };
        let (following, done) = rayon::join(&mut next, work);
        done?;
        wave = following?;
    }
    Ok(())
}
