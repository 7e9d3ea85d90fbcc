//! How each column of a file was read, for people to see.

use std::collections::HashMap;

use proxfit::Missing;
use serde::Serialize;

use super::reading::Reading;
use super::roles::Roles;
use proxfit_table::Values;

/// A matrix may have millions of columns, all alike.
const MOST_OF_A_MATRIX: usize = 10_000;

/// Scripts rely on these names.
#[derive(Default, Serialize)]
pub struct Description {
    /// The rows of data, and how many of them a fit takes.
    pub rows: usize,
    pub kept_rows: usize,
    pub columns: Vec<ColumnDescription>,
    /// The last columns of a very wide matrix, which are not listed.
    pub more_columns: usize,
}

#[derive(Serialize)]
pub struct ColumnDescription {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// The levels of text, in sorted order.
    pub levels: Vec<String>,
    pub missing: usize,
    /// What becomes of those, in a feature.
    pub if_missing: Option<Missing>,
    pub role: &'static str,
    /// Why it is unused.
    pub reason: Option<&'static str>,
}

impl ColumnDescription {
    /// Each column with its role, as one of numbers that are all there.
    pub(super) fn of_roles(roles: &Roles, reading: &Reading, count: usize) -> Vec<Self> {
        let of_target = roles.target.columns().iter().map(|&column| (column, "target"));
        let of_sides = roles
            .sides
            .iter()
            .flat_map(|(side, role)| role.columns().iter().map(|&column| (column, side.noun())));
        let of_features = roles
            .features
            .iter()
            .filter(|&&column| column < count)
            .map(|&column| (column, "feature"));
        let used: HashMap<usize, &str> = of_target.chain(of_sides).chain(of_features).collect();
        let by_flag = if reading.features.is_empty() { "in --drop" } else { "not in --features" };
        let describe = |column: usize| Self {
            name: roles.all.get(column),
            kind: "number",
            levels: Vec::new(),
            missing: 0,
            if_missing: None,
            role: used.get(&column).unwrap_or(&"unused"),
            reason: (!used.contains_key(&column))
                .then(|| *roles.left_out.get(&column).unwrap_or(&by_flag)),
        };
        (0..count).map(describe).collect()
    }
}

impl Description {
    pub(super) fn of_matrix(values: &Values, roles: &Roles, reading: &Reading) -> Self {
        let (rows, width) = values.shape();
        let mut columns = ColumnDescription::of_roles(roles, reading, width.min(MOST_OF_A_MATRIX));
        if let Values::Sparse(x) = values {
            for (_, (_, column)) in x.iter().filter(|(value, _)| value.is_nan()) {
                columns.get_mut(column as usize).into_iter().for_each(|own| own.missing += 1);
            }
        }
        Self { rows, kept_rows: rows, more_columns: width - columns.len(), columns }
    }
}
