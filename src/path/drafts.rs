//! What the host makes of the paths that a device has followed by itself.
//!
//! A fold's draft is accepted if its gap is within the fold's tolerance, and a few of those are solved again as spot checks. Any
//! other draft is only where the host's rounds start, so every model that the user receives has the host's own proof.

use rayon::prelude::*;

use super::classes::centre_classes;
use super::engine::Engine;
use super::finished::Fit;
use super::options::Status;
use super::settings::Tolerance;
use super::stopping::loosened;
use crate::error::Result;
use crate::loss::Part;
use crate::problem::Path;
use crate::proof::Certificate;
use crate::quadratic::{Draft, Drafting, Drafts};

/// How far a spot check may be from its draft, as a share of the score over the root of the rows. That is about a standard error.
const DISCREPANCY: f64 = 0.05;

/// The nonzeros of the starts that the host may hold for its rounds (64 MB).
const MOST_HELD: usize = 1 << 22;

#[derive(Default)]
pub(super) struct Drafted {
    /// For each path so far, the fits that were accepted.
    fits: Vec<Vec<Option<Fit>>>,
    /// For each path that was left to the host, the path that it is a part of and its first index there.
    places: Vec<(usize, usize)>,
    held: usize,
}

impl Drafted {
    /// Has the device follow the next of the `paths`, and returns their parts that are left to the host. It is `None` once there are
    /// no more, or no more memory.
    pub fn add<'a>(
        &mut self,
        engine: &mut Engine,
        paths: &'a [Path<'a>],
    ) -> Result<Option<Vec<Path<'a>>>> {
        let next = paths[self.fits.len()..].chunks(Engine::DRAFTED_TOGETHER).next();
        let Some(paths) = next.filter(|_| self.held <= MOST_HELD) else { return Ok(None) };
        let (tolerance, max_iter) = (engine.tolerance, engine.settings.max_iter);
        let review = &|paths: &[Path], drafts: &mut [Drafts]| review(paths, drafts, tolerance);
        let tol = &|null_loss| tolerance.relative(null_loss);
        let drafting = Drafting { paths, tol, max_iter, review };
        let drafts = engine.on_gpu(|gpu, check| gpu.draft(drafting, check))?;
        let drafts = drafts.unwrap_or_else(|| paths.iter().map(|_| Vec::new()).collect());
        let divided = Vec::from_par_iter(paths.par_iter().zip(drafts).map(divide));
        let mut rest = Vec::new();
        for (path, (fits, parts)) in paths.iter().zip(divided) {
            engine.progress.finished += path.lambdas.len();
            for (first, part) in parts {
                engine.progress.finished -= part.lambdas.len();
                self.places.push((self.fits.len(), first));
                self.held += part.start.len();
                rest.push(part);
            }
            self.fits.push(fits);
        }
        Ok(Some(rest))
    }

    /// The fits of each path so far, with those that the host has `solved`. There are none if a spot check fails.
    pub fn merge(mut self, paths: &[Path], solved: Vec<Vec<Fit>>) -> Option<Vec<Vec<Fit>>> {
        for ((path, first), fits) in self.places.into_iter().zip(solved) {
            let Path { problem, rough_tol, lambdas, .. } = paths[path];
            let allowed = DISCREPANCY / (problem.loss.design.rows as f64).sqrt() + rough_tol;
            self.fits[path].resize_with(lambdas.len(), || None);
            for (place, fit) in self.fits[path][first..].iter_mut().zip(fits) {
                let agrees = |draft: &Fit| {
                    let pairs = [(draft.loss, fit.loss), (draft.held_out, fit.held_out)];
                    pairs.iter().all(|(found, exact)| (found - exact).abs() <= allowed * exact)
                };
                if !place.as_ref().is_none_or(agrees) {
                    log::debug!("a spot check has failed, so the host checks every fit");
                    return None;
                }
                *place = Some(fit);
            }
        }
        let of_path = |(path, fits): (&Path, Vec<Option<Fit>>)| {
            let (mut fits, mut kept) = (Vec::from_iter(fits.into_iter().map_while(|fit| fit)), 0);
            (0..).zip(&mut fits).for_each(|(index, fit)| fit.keep_if_room(path, index, &mut kept));
            fits
        };
        Some(paths.iter().zip(self.fits).map(of_path).collect())
    }
}

fn review(paths: &[Path], drafts: &mut [Drafts], tolerance: Tolerance) {
    for (path, drafts) in paths.iter().zip(drafts.iter_mut()) {
        let (null_loss, mut kept, mut has_ended) =
            (path.problem.loss.null_loss(path.target), 0, false);
        for (index, draft) in drafts.iter_mut().enumerate() {
            let Some(draft) = draft.as_mut().filter(|_| !has_ended) else {
                *draft = None;
                continue;
            };
            // A path that ends by its coefficients is not drafted.
            let losses = [draft.loss, draft.held_out.unwrap_or(f64::NAN)];
            draft.is_last = path
                .is_far_enough
                .is_some_and(|test| test(path.objective(index), &draft.point, losses));
            has_ended = draft.is_last;
            let sizes = [draft.loss, null_loss, null_loss];
            let tol = loosened(tolerance.relative(null_loss), path.rough_tol, sizes);
            draft.is_accepted = draft.held_out.is_some() && draft.gap <= tol * null_loss;
            let is_kept = path.keeps(index, kept + draft.nonzeros);
            kept += if is_kept { draft.nonzeros } else { 0 };
            draft.is_wanted = is_kept || !draft.is_accepted;
        }
    }
    // Each fold has a spot check late on one of its paths, where most features count.
    let (mut rng, mut rest) = (fastrand::Rng::with_seed(paths.len() as u64), drafts);
    for fold in paths.chunk_by(|a, b| std::ptr::eq(a.problem.loss, b.problem.loss)) {
        let own = rest.split_off_mut(..fold.len()).expect("every path has its drafts");
        let later = own.iter_mut().flat_map(|drafts| {
            let accepted =
                Vec::from_iter(drafts.iter_mut().flatten().filter(|own| own.is_accepted));
            let count = accepted.len();
            accepted.into_iter().skip(count / 2)
        });
        if let Some(spot) = rng.choice(Vec::from_iter(later)) {
            (spot.is_wanted, spot.is_spot_check) = (true, true);
        }
    }
}

/// The accepted fits of a path, and its parts that are left to the host, each with its first index. A part is one draft that was
/// not accepted, and any values of `λ` after it that have none.
fn divide<'a>(
    (path, drafts): (&'a Path<'a>, Drafts),
) -> (Vec<Option<Fit>>, Vec<(usize, Path<'a>)>) {
    let (mut fits, mut parts) = (Vec::new(), Vec::<(usize, Path)>::new());
    let part = |index: usize, (start, intercepts), spent| {
        (index, Path { lambdas: &path.lambdas[index..=index], start, intercepts, spent, ..*path })
    };
    let mut latest = path.start.clone();
    let drafts = drafts.into_iter().chain(std::iter::repeat_with(|| None));
    for (index, draft) in drafts.take(path.lambdas.len()).enumerate() {
        let spent = if index == 0 { path.spent } else { 0 };
        let Some(draft) = draft else {
            match parts.last_mut().filter(|(first, last)| first + last.lambdas.len() == index) {
                Some((first, last)) => last.lambdas = &path.lambdas[*first..=index],
                None => parts.push(part(index, (latest.clone(), Vec::new()), spent)),
            }
            continue;
        };
        if draft.is_wanted {
            latest.clone_from(&draft.point);
        }
        if draft.is_spot_check || !draft.is_accepted {
            let start = centre_classes(path.objective(index), draft.point.clone());
            parts.push(part(index, (start, draft.intercepts.clone()), spent + draft.iterations));
        }
        let is_last = draft.is_last;
        if draft.is_accepted {
            fits.resize_with(index, || None);
            fits.push(Some(accepted(path, index, draft)));
        }
        if is_last {
            break;
        }
    }
    (fits, parts)
}

fn accepted(path: &Path, index: usize, draft: Draft) -> Fit {
    let Draft { loss, gap, point, is_wanted, .. } = draft;
    let (problem, scale) = (path.problem, path.problem.loss.null_loss(path.target));
    let intercepts = problem.loss.returned_intercepts(path.target, &point, &draft.intercepts);
    let parts = intercepts.iter().filter(|_| intercepts.len() > 1);
    let objective = loss + path.lambdas[index] * problem.penalty.value(&point);
    Fit {
        point,
        is_kept: is_wanted,
        intercept: intercepts[0],
        parts: parts.map(|&intercept| Part { loss, intercept }).collect(),
        loss,
        held_out: draft.held_out.unwrap_or(f64::NAN),
        certificate: Certificate {
            objective,
            scale,
            gap,
            kkt_residual: 0.0,
            estimate: gap / scale,
        },
        cost_of_f32: None,
        termination: Status::Converged.into(),
        iterations: draft.iterations,
        relaxation: None,
    }
}
