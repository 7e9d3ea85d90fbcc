//! The one loop, which takes batches of paths through their rounds. Beside a GPU, the host checks one batch while the device
//! solves another, or drafts the next paths.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::batch::Batch;
use super::drafts::Drafted;
use super::engine::Engine;
use super::finished::Fit;
use super::path_state::PathState;
use super::rough::RoughGradients;
use crate::error::Result;
use crate::problem::Path;

/// The most times that a device drafts more paths before the host frees what it kept of those.
const MOST_FEEDS: usize = 16;

/// Gives more paths to solve, or `None` once there are no more.
type Feed<'f, 'a, 'e> = dyn FnMut(&mut Engine<'e>) -> Result<Option<&'a [Path<'a>]>> + 'f;

/// Solves every path, and returns the fits of each.
pub(crate) fn solve_paths<'a, 'e: 'a>(
    engine: &mut Engine<'e>,
    paths: &'a [Path<'a>],
) -> Result<Vec<Vec<Fit>>> {
    for path in paths.iter().filter(|path| path.lambdas[0] > 0.0) {
        path.check_bounded(path.problem.penalty.unbounded)?;
    }
    let rough = RoughGradients::of(engine, paths)?;
    let mut fits = Vec::with_capacity(paths.len());
    while engine.takes_drafts() && fits.len() < paths.len() {
        let (paths, finished) = (&paths[fits.len()..], engine.progress.finished);
        let rests = [const { OnceLock::new() }; MOST_FEEDS];
        let (mut drafted, mut rests) = (Drafted::default(), rests.iter());
        let solved = take_rounds(engine, rough.as_ref(), &mut |engine| {
            let Some(rest) = rests.next() else { return Ok(None) };
            Ok(drafted.add(engine, paths)?.map(|own| &rest.get_or_init(|| own)[..]))
        })?;
        match drafted.merge(paths, solved) {
            Some(own) => fits.extend(own),
            None => (engine.trusts_drafts, engine.progress.finished) = (false, finished),
        }
    }
    let mut left = Some(&paths[fits.len()..]);
    fits.extend(take_rounds(engine, rough.as_ref(), &mut |_| Ok(left.take()))?);
    Ok(fits)
}

fn take_rounds<'a, 'e: 'a>(
    engine: &mut Engine<'e>,
    rough: Option<&RoughGradients>,
    feed: &mut Feed<'_, 'a, 'e>,
) -> Result<Vec<Vec<Fit>>> {
    let (mut fits, mut paths, mut begun) = (Vec::new(), &[][..], 0);
    let (mut solved, mut checked): (Option<Batch>, Option<Batch>) = (None, None);
    let mut has_more = true;
    while has_more || begun < paths.len() || solved.is_some() || checked.is_some() {
        if let Some(Path { problem, lambdas, .. }) = paths.get(begun)
            && solved.is_none()
            && (checked.is_none() || engine.is_on_gpu())
        {
            let count = engine.paths_in_batch(problem.loss, lambdas).min(paths.len() - begun);
            solved = Some(Batch::new(&paths[begun..][..count], fits.len()));
            fits.resize_with(fits.len() + count, Vec::new);
            begun += count;
            engine.cpu.not_begun = waiting_per_begun(paths, begun);
        }
        let finished = |batch: &Batch| batch.states.iter().map(PathState::finished).sum::<usize>();
        let (rules, before) = (engine.rules(), solved.as_ref().map_or(0, finished));
        let on_host = solved.as_mut().map(|batch| move || batch.check(rules, rough));
        engine.beside(on_host, |engine| {
            if let Some(batch) = &mut checked {
                batch.solve(engine)?;
            } else if has_more && begun == paths.len() {
                let more = feed(engine)?;
                (has_more, paths, begun) = (more.is_some(), more.unwrap_or_default(), 0);
            }
            Ok(())
        })?;
        std::mem::swap(&mut solved, &mut checked);
        let Some(batch) = &checked else { continue };
        let ended = batch.states.iter().filter(|state| state.running.is_empty());
        ended.for_each(|state| engine.cpu.end_path(state.number));
        engine.report(finished(batch) - before, batch.running().next())?;
        if let Some(batch) = checked.take_if(|batch| batch.running().next().is_none()) {
            let states = batch.states.into_par_iter().with_min_len(batch.per_task);
            states.zip(&mut fits[batch.first..]).for_each(|(state, own)| *own = state.into_fits());
        }
    }
    engine.cpu.start_over();
    Ok(fits)
}

/// Among the paths that have the loss of the last to have begun. Those of one loss are neighbours.
fn waiting_per_begun(paths: &[Path], begun: usize) -> usize {
    let (earlier, later) = paths.split_at(begun);
    let shares = |path: &Path| std::ptr::eq(path.problem.loss, earlier[begun - 1].problem.loss);
    later.partition_point(shares) / (begun - earlier.partition_point(|path| !shares(path))).max(1)
}
