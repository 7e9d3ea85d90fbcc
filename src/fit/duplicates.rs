//! Fits a lasso on one of each set of identical sparse columns.
//!
//! Most n-grams occur in one document, so most of their columns are the same as others. A lasso's term is subadditive: moving the
//! coefficients of identical columns to the first leaves the loss as it is, and does not raise the penalty. So both problems have
//! one minimum, and a gap that is proved on the distinct columns holds on them all.

use std::collections::HashMap;

use ndarray::Array2;
use sprs::CsMatI;

use super::data::{Data, Source};
use super::regression::Regression;
use super::request::Request;
use super::results::Outcome;
use crate::error::{Result, has_memory};
use crate::matrix::Csc;
use crate::path::Solver;
use crate::penalty::{Penalty, Term};

/// Duplicates are looked for among at least this many columns, with at most this many entries each on average.
const FEWEST_COLUMNS: usize = 256;
const MOST_ENTRIES: usize = 32;

/// What the search takes for each column: its place in a table, and two indices.
const BYTES_PER_COLUMN: usize = 128;

/// A copy of the matrix pays once one column in this many is a duplicate.
const COLUMNS_PER_DUPLICATE: usize = 8;

/// The first of each set of identical columns.
struct Distinct {
    x: CsMatI<f64, u32, usize>,
    /// Their indices among all the columns, and for each of all the columns the index of its copy among them.
    kept: Vec<usize>,
    copies: Vec<usize>,
}

/// Calls `fit` on the distinct columns if that pays, and gives the other columns coefficients of 0.
pub(super) fn without_duplicates(
    request: Request,
    fit: impl Fn(Request) -> Result<Vec<Outcome>>,
) -> Result<Vec<Outcome>> {
    let data = request.data;
    let (Source::Rows(_, y), Some(Distinct { x, kept, copies })) =
        (&data.source, distinct_columns(request)?)
    else {
        return fit(request);
    };
    let names = kept.iter().map(|&k| data.feature_labels().name(k).into_owned());
    let distinct = Data {
        source: Source::Rows((&x).into(), y.clone()),
        duplicates: data.features() - kept.len(),
        ..data.clone().feature_names(names)
    };
    let merged = |start: &Array2<f64>| {
        let mut sums = Array2::zeros((start.nrows(), kept.len()));
        start.indexed_iter().for_each(|((row, k), value)| sums[(row, copies[k])] += value);
        sums
    };
    let start = request.regression.start.as_ref().map(merged);
    let regression = &Regression { start, ..request.regression.clone() };
    let mut outcomes = fit(Request { regression, data: &distinct, ..request })?;
    for Outcome { models, sketch, .. } in &mut outcomes {
        for model in models {
            let mut all = vec![0.0; data.features()];
            let nonzeros = kept.iter().zip(&model.coefficients).filter(|own| *own.1 != 0.0);
            nonzeros.for_each(|(&k, &value)| all[k] = value);
            (model.coefficients, model.feature_names) = (all.into(), data.feature_names.clone());
        }
        sketch
            .fits
            .iter_mut()
            .flat_map(|fit| &mut fit.nonzeros)
            .for_each(|own| own.0 = kept[own.0]);
        sketch.names = data.feature_names.clone();
    }
    Ok(outcomes)
}

fn distinct_columns(request: Request) -> Result<Option<Distinct>> {
    let Request { regression, data, penalties, .. } = request;
    let Source::Rows(x, _) = &data.source else { return Ok(None) };
    let is_sound = |start: &Array2<f64>| start.ncols() == x.columns() && start.sum().is_finite();
    let is_affordable = |entries: usize| {
        entries <= MOST_ENTRIES * x.columns()
            && has_memory(BYTES_PER_COLUMN * x.columns() + 2 * Csc::BYTES_PER_ENTRY * entries)
    };
    let is_suited = x.columns() >= FEWEST_COLUMNS
        && x.sparse_entries().is_some_and(is_affordable)
        && penalties.iter().all(is_subadditive)
        && data.feature_map.is_none()
        && regression.start.as_ref().is_none_or(is_sound)
        && regression.settings.max_iter > 0
        && regression.settings.solver == Solver::Auto
        && regression.settings.schedule.xi.is_none();
    if !is_suited {
        return Ok(None);
    }
    data.check()?;
    let stored = x.store(None)?;
    let Some(csc) = stored.as_sparse() else { return Ok(None) };
    let (mut seen, mut kept) = (HashMap::new(), Vec::new());
    let copy = |k: usize| {
        *seen.entry(csc.bytes_of(k)).or_insert_with(|| {
            kept.push(k);
            kept.len() - 1
        })
    };
    let copies = (0..x.columns()).map(copy).collect();
    let pays = COLUMNS_PER_DUPLICATE * (x.columns() - kept.len()) >= x.columns();
    Ok(pays.then(|| Distinct { x: csc.select_as_input(&kept), kept, copies }))
}

/// Whether every feature has the same thresholds around 0, no other term, and no bound but a sign.
fn is_subadditive(penalty: &Penalty) -> bool {
    let is_cone = |bound: f64| bound == 0.0 || bound.is_infinite();
    let is_lasso = |Term { lower, upper, low, high, eta, curve, .. }: Term| {
        low < 0.0 && 0.0 < high && eta == 0.0 && curve.is_none() && is_cone(lower) && is_cone(upper)
    };
    !penalty.has_groups()
        && penalty.names().next().is_none()
        && penalty.shared_term(String::new).is_ok_and(is_lasso)
}
