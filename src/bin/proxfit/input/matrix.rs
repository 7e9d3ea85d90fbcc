//! Training data from a matrix whose columns are the features as they are.

use std::collections::HashSet;

use super::dataset::{Body, Dataset, Gathered, Sample, warn_of_dropped};
use super::description::Description;
use super::reading::{Keeping, Reading};
use super::roles::{Role, Roles};
use proxfit::Missing;
use proxfit_table::{FileProblem, Levels, Remedy, Result, Values, require};

pub(super) fn gather_matrix(values: Values, roles: &Roles, reading: &Reading) -> Result<Gathered> {
    let height = values.shape().0;
    roles.check_rows(height)?;
    require!(
        roles.categorical.is_empty()
            && roles.own_missing.is_empty()
            && reading.options.added_markers.is_empty(),
        "--categorical, --add-na and a column's own --missing are for tables and arrays, not sparse matrices"
    );
    let mut gathered = Gathered { problems: roles.problems.clone(), ..Gathered::default() };
    if reading.describes {
        gathered.description = Description::of_matrix(&values, roles, reading);
    }
    let of = |role: &Role| match role {
        Role::Columns(columns) => values.dense(columns),
        Role::File(file) => file.values.clone(),
    };
    let y = of(&roles.target);
    let sides: Vec<_> = roles.sides.iter().map(|(side, role)| (*side, of(role))).collect();
    let x = values.columns(&roles.features);

    let mut kept: Vec<usize> = (0..height).collect();
    if !reading.options.dropped_lines.is_empty() {
        let dropped: HashSet<u64> = reading.options.dropped_lines.iter().copied().collect();
        kept.retain(|&row| !dropped.contains(&(row as u64)));
    }
    let before = kept.len();
    kept.retain(|&row| !y.row(row).iter().any(|value| value.is_nan()));
    warn_of_dropped(before - kept.len(), height, "no target");
    let mut gaps = vec![false; height];
    for ((row, _), value) in sides.iter().flat_map(|side| side.1.indexed_iter()) {
        gaps[row] |= value.is_nan();
    }
    if let Values::Sparse(x) = &x {
        x.iter().for_each(|(value, (row, _))| gaps[row as usize] |= value.is_nan());
    }
    if let Some(row) = kept.iter().find(|&&row| gaps[row]) {
        if roles.missing != Missing::Drop {
            let text = format!(
                "row {row} (counting from 0) has a NaN among its features or its other values; --missing drop leaves such rows out"
            );
            gathered.problems.push(FileProblem::new(text, [Remedy::Missing(None, "drop")]));
            return Ok(gathered);
        }
        let before = kept.len();
        kept.retain(|&row| !gaps[row]);
        warn_of_dropped(before - kept.len(), height, "a missing value");
    }

    gathered.description.kept_rows = kept.len();
    if reading.keeping == Keeping::Nothing || !gathered.problems.is_empty() {
        return Ok(gathered);
    }
    let all = Sample { x, y, sides, has_class_places: false };
    let body = Body::Rows(if kept.len() == height { all } else { all.select(&kept) });
    let words: Vec<Levels> = roles.others().map(|_| Levels::default()).collect();
    let mut dataset = Dataset::new(body, roles.feature_names(), (roles, &words), reading, None)?;
    dataset.dropped_rows = (0..height).filter(|row| kept.binary_search(row).is_err()).collect();
    gathered.dataset = Some(dataset);
    Ok(gathered)
}
