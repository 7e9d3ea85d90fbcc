//! What the strands of some folds multiply: the rows, or for tall squares the Gram matrices, with `XᵀY`.

use std::sync::Arc;

use rayon::prelude::*;

use super::product::Product;
use super::queue::Queue;
use super::resident::Resident;
use super::store::Store;
use crate::error::Result;
use crate::loss::{Loss, Summands};
use crate::matrix::Moments;
use crate::problem::Path;

/// Forming a Gram matrix of this many features costs what it saves one fit.
const FEATURES_PER_FIT: usize = 20;

/// The gradients at 0 on the training rows and on the held-out rows, and the score there.
pub(super) type AtZero = ([Vec<f64>; 2], f64);

pub(super) fn has_held_out(loss: &Loss) -> bool {
    loss.summands(0).is_some_and(|own| !own.held_out.is_empty())
        || loss.moments().is_some_and(|own| own.1.is_some())
}

/// A weight for every row.
pub(super) fn held_out_weights(loss: &Loss) -> Vec<f64> {
    let Some(own) = loss.summands(0) else { return Vec::new() };
    let mut weights = vec![0.0; own.targets.len()];
    own.held_out.iter().for_each(|&(row, weight)| weights[row] += weight);
    weights
}

/// The matrix of the paths of some folds. If it is their Gram matrices, those of the held-out rows come last, and each path's gradients come with it.
pub(super) fn matrix_of(
    queue: &Queue,
    store: &mut Store,
    by_fold: &[&[Path]],
) -> Result<(Arc<Resident>, Vec<AtZero>)> {
    let losses = Vec::from_iter(by_fold.iter().map(|own| own[0].problem.loss));
    let folds = Vec::from_iter(losses.iter().map(|loss| loss.features()));
    let (paths, features) = (by_fold.iter().flat_map(|own| *own), folds[0].columns());
    if folds[0].is_from_moments() {
        let held_out = losses.iter().filter_map(|loss| Some((loss.features(), loss.moments()?.1?)));
        let matrix = store.of_moments(queue, &folds, &Vec::from_iter(held_out))?;
        return Ok((matrix, Vec::from_iter(paths).into_par_iter().map(from_moments).collect()));
    }
    let (rows, fits) =
        (store.whole(queue, &folds)?, paths.map(|own| own.lambdas.len()).sum::<usize>());
    let scored = losses.iter().filter(|loss| has_held_out(loss));
    let sets = folds.len() + scored.clone().count();
    let pays =
        2 * features <= folds[0].entries_per_column() && sets * features <= FEATURES_PER_FIT * fits;
    if losses[0].deviance().is_some()
        || !pays
        || !rows.operator.has_room_for_grams(queue, sets, features)
    {
        return Ok((rows, Vec::new()));
    }
    let held_out = Vec::from_iter(scored.map(|loss| (loss.features(), held_out_weights(loss))));
    let (rows, mut at_zero) = (rows.with_folds(queue, &folds, &held_out)?, Vec::new());
    let mut later = folds.len() as u32..;
    for (fold, paths) in (0..).zip(by_fold) {
        let held_out = if has_held_out(paths[0].problem.loss) { later.next() } else { None };
        at_zero.extend(from_rows(queue, &rows, paths, [Some(fold), held_out])?);
    }
    Ok((Arc::new(rows.grams(queue)?), at_zero))
}

fn from_moments(path: &Path) -> AtZero {
    let (training, held_out) = path.problem.loss.moments().expect("it is squares");
    let deviations = &path.problem.loss.design.deviation;
    let gradient = |moments: &Moments| {
        let cross = moments.xy.high[path.target * deviations.len()..].iter().zip(deviations);
        cross.map(|(cross, &unit)| if unit > 0.0 { -cross / unit } else { 0.0 }).collect()
    };
    let null_score = held_out.map_or(0.0, |own| own.yy.high[path.target]);
    ([gradient(training), held_out.map_or(Vec::new(), gradient)], null_score)
}

/// `−XᵀWY` on the device, for the paths of one fold and its two `sets` of weights.
fn from_rows(
    queue: &Queue,
    rows: &Resident,
    paths: &[Path],
    sets: [Option<u32>; 2],
) -> Result<Vec<AtZero>> {
    let (loss, operator) = (paths[0].problem.loss, &rows.operator);
    let own = Vec::from_iter(paths.iter().flat_map(|path| loss.summands(path.target)));
    let products = operator.read_products(
        queue,
        &Vec::from_iter(own.iter().map(|own| own.targets)),
        |slots, targets| {
            let of_set = |&set: &u32| {
                let folds = queue.upload("the folds", &vec![set; slots.len()])?;
                operator.weighted_adjoint(queue, (slots, &folds), Product::of(targets, slots.len()))
            };
            sets.iter().flatten().map(of_set).collect()
        },
    )?;
    let (design, scales) = (loss.features(), rows.scales.as_ref().expect("they are rows"));
    let gradient = |product: &Vec<f32>| {
        let of_ones = f64::from(product[design.columns()]);
        let entry = |k: usize| match rows.unit(k, design) {
            0.0 => 0.0,
            unit => scales.offset(design, k) / unit * of_ones - f64::from(product[k]),
        };
        (0..design.columns()).map(entry).collect()
    };
    let at_zero = |(products, own): (Vec<Vec<f32>>, Summands)| {
        let null_score =
            own.held_out.iter().map(|&(row, weight)| weight * own.targets[row].powi(2));
        ([0, 1].map(|set| products.get(set).map_or(Vec::new(), gradient)), null_score.sum())
    };
    Ok(products.into_par_iter().zip(own).map(at_zero).collect())
}
