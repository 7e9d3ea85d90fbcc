//! Each row's linear predictors at the chosen `λ`, from the folds that held it out.

use ndarray::Array1;
use rayon::prelude::*;

use super::plan::Plan;
use super::responses::offsets;
use super::stretches::SolvedPath;
use super::training::Training;
use crate::error::Result;
use crate::loss::Loss;
use crate::matrix::{Point, Stack};

/// The linear predictors that one product may give (32 MB).
const PREDICTORS_TOGETHER: usize = 1 << 22;

/// For each path and then each output, or none if there are no folds or no rows. `chosen` has the index of one fit for each path.
pub(super) fn held_out_predictors(
    training: &Training,
    plan: &Plan,
    (solved, chosen): (&[SolvedPath], &[usize]),
    whole: &Loss,
) -> Result<Vec<Array1<f64>>> {
    let data = training.data;
    let sample = data.sample.as_ref().map(|sample| sample.0.store(None)).transpose()?;
    let Some(x) = training.x().or(sample.as_deref()).filter(|_| !chosen.is_empty()) else {
        return Ok(Vec::new());
    };
    let (features, outputs) = (x.columns(), training.outputs());
    let shifts = Vec::from_iter((0..features).map(|feature| x.shift(feature)));
    let offsets = offsets(data)?;
    let cox = whole.deviance().filter(|own| own.targets[0].response.family.is_cox());
    let mut sums = vec![Array1::zeros(x.rows()); solved.len() * outputs];
    let mut counts = Array1::zeros(x.rows());
    let together = (PREDICTORS_TOGETHER / (x.rows() * outputs).max(1)).max(1);
    for (index, fold) in training.folds.iter().enumerate() {
        let rows: Vec<usize> = match &data.sample {
            Some((_, parts)) => {
                (0..x.rows()).filter(|&row| fold.test.contains(&parts[row])).collect()
            }
            None => fold.test.to_vec(),
        };
        rows.iter().for_each(|&row| counts[row] += 1.0);
        let weights = cox.map(|_| Array1::from(training.weigh(fold.train(), &fold.test).0));
        let weights = weights.map(|weights| &weights / weights.sum());
        // A Cox model needs its training rows too, which follow the held-out ones.
        let multiplied =
            Vec::from_iter(rows.iter().copied().chain(0..weights.as_ref().map_or(0, Array1::len)));
        for (first, sums) in (0..).step_by(together).zip(sums.chunks_mut(together * outputs)) {
            let fit = |path: usize| &solved[path].folds[index][chosen[path]];
            let paths = first..first + sums.len() / outputs;
            let points: Vec<Point> =
                paths.flat_map(|path| fit(path).point.split(features, outputs)).collect();
            let products = Stack::of(points.iter()).product_on(x, &multiplied);
            sums.par_iter_mut().enumerate().for_each(|(at, sum)| {
                let (path, output) = (first + at / outputs, at % outputs);
                let own = plan.paths[path].target * outputs + output;
                let offsets = offsets.get(own).or(offsets.first());
                let product = |place: usize| {
                    products[(place, at)] + offsets.map_or(0.0, |own| own[multiplied[place]])
                };
                // A Cox model has no intercept, so its folds are made to agree at their training means.
                let intercept = match (cox, &weights) {
                    (Some(cox), Some(weights)) => {
                        let whole = &solved[path].whole;
                        let model = whole.get(chosen[path]).unwrap_or(&whole[0]);
                        let terms = weights
                            .iter()
                            .enumerate()
                            .map(|(row, w)| w * product(rows.len() + row));
                        cox.mean_predictor(0, &model.point) - terms.sum::<f64>()
                    }
                    _ => fit(path).part(output).intercept + points[at].dot(&shifts),
                };
                (0..).zip(&rows).for_each(|(place, &row)| sum[row] += product(place) + intercept);
            });
        }
    }
    sums.iter_mut().for_each(|sum| *sum /= &counts);
    Ok(sums)
}
