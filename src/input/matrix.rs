//! Training data from a matrix whose columns are the features as they are.

use std::collections::HashMap;

use super::dataset::{Body, Dataset, Sample, warn_of_dropped};
use super::reading::Reading;
use super::roles::{Role, Roles};
use crate::model::Missing;
use proxfit_table::{Result, Values, require};

pub(super) fn gather_matrix(values: Values, roles: &Roles, reading: &Reading) -> Result<Dataset> {
    let height = values.shape().0;
    roles.check_rows(height)?;
    require!(
        roles.categorical.is_empty(),
        "--categorical is for tables and arrays, not sparse matrices"
    );
    let of = |role: &Role| match role {
        Role::Columns(columns) => values.dense(columns),
        Role::File(file) => file.values.clone(),
    };
    let (y, weights, folds) =
        (of(&roles.target), roles.weights.as_ref().map(of), roles.folds.as_ref().map(of));
    let x = values.columns(&roles.features);

    let has_target = |&row: &usize| !y.row(row).iter().any(|value| value.is_nan());
    let mut kept: Vec<usize> = (0..height).filter(has_target).collect();
    warn_of_dropped(height - kept.len(), height, "no target");
    let mut gaps = vec![false; height];
    for column in weights.iter().chain(&folds) {
        gaps.iter_mut().zip(column).for_each(|(gap, value)| *gap |= value.is_nan());
    }
    if let Values::Sparse(x) = &x {
        x.iter().for_each(|(value, (row, _))| gaps[row as usize] |= value.is_nan());
    }
    if let Some(row) = kept.iter().find(|&&row| gaps[row]) {
        require!(
            reading.missing == Missing::Drop,
            "row {row} (counting from 0) has a NaN among its features, weight and fold; --missing drop leaves such rows out"
        );
        let before = kept.len();
        kept.retain(|&row| !gaps[row]);
        warn_of_dropped(before - kept.len(), height, "a missing value");
    }

    let mut codes = HashMap::new();
    let mut code = |label: f64| {
        let next = codes.len();
        *codes.entry((label + 0.0).to_bits()).or_insert(next)
    };
    let fold_ids = folds.map(|labels| labels.into_iter().map(&mut code).collect());
    let all =
        Sample { x, y, weights: weights.map(|weights| weights.column(0).to_owned()), fold_ids };
    let body = Body::Rows(if kept.len() == height { all } else { all.select(&kept) });
    Ok(Dataset::new(body, roles.feature_names(), roles, None))
}
