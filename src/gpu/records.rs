//! Reads what the strands have left: a record for each fit, and then the points that the host wants.

use rayon::prelude::*;
use wgpu::Buffer;

use super::course::Course;
use super::increment::finite;
use super::queue::Queue;
use crate::error::Result;
use crate::quadratic::{Draft, Drafting, Drafts};

/// The floats of a record, as in `shaders/follow.wgsl`.
pub(super) const RECORD: usize = 6;

/// f32 cannot tell a score below this share of the null loss, or of the null score, to a tenth of its standard error.
const LEAST_SCORE: f64 = 1e-3;

/// What is not finite is left out, for the host's rounds to meet.
pub(super) fn read_drafts(
    queue: &Queue,
    course: &Course,
    results: &Buffer,
    drafting: Drafting,
) -> Result<Vec<Drafts>> {
    let (paths, first) = (drafting.paths, RECORD * course.fits());
    let length = course.matrix.lines() * paths[0].problem.loss.outputs();
    let words = queue.read_parts(results, std::slice::from_ref(&(0..first)))?;
    let (mut records, mut all) = (words.chunks(RECORD).map(finite), Vec::<Drafts>::new());
    for ((path, strand), &is_scored) in paths.iter().zip(&course.strands).zip(&course.is_scored) {
        let least_score = LEAST_SCORE * 2.0 * f64::from(strand.null_loss.max(strand.null_score));
        let draft = |record: Result<&[f32]>| {
            let record = record.ok().filter(|own| own[5] >= 1.0)?;
            let [loss, score, gap] = [1, 2, 3].map(|at| 2.0 * f64::from(record[at]));
            let held_out = (is_scored && score.min(loss) >= least_score).then_some(score);
            let (nonzeros, iterations) =
                (record[4] as usize, (record[5] as usize - 1).min(course.budget));
            Some(Draft {
                loss,
                gap,
                held_out,
                nonzeros: nonzeros.min(length),
                iterations,
                ..Draft::default()
            })
        };
        all.push(records.by_ref().take(path.lambdas.len()).map(draft).collect());
    }
    (drafting.review)(paths, &mut all);
    let each = paths
        .iter()
        .zip(&mut all)
        .flat_map(|(path, own)| own.iter_mut().map(move |draft| (path, draft)));
    let places = (first..).step_by(length).map(|start| start..start + length);
    let wanted =
        places.zip(each).filter(|(_, (_, own))| own.as_ref().is_some_and(|own| own.is_wanted));
    let (parts, wanted): (Vec<_>, Vec<_>) = wanted.unzip();
    let words = if parts.is_empty() { Vec::new() } else { queue.read_parts(results, &parts)? };
    wanted.into_par_iter().zip(words.par_chunks(length)).for_each(|((path, draft), words)| {
        *draft = draft.take().zip(finite(words).ok()).map(|(draft, values)| {
            let (point, intercepts) = course.point(path, values);
            Draft { point, intercepts, ..draft }
        });
    });
    Ok(all)
}
