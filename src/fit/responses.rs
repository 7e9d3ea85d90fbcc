//! Checks the targets and the offsets for their family.

use std::collections::BTreeSet;
use std::sync::Arc;

use ndarray::Array2;

use super::data::{Data, Source};
use super::tied_times::tie_near_times;
use crate::error::{Error, Labels, Result, check_positive, ensure};
use crate::loss::{Family, MOST_COEFFICIENTS, Response, Survival, weighted_median};
use crate::matrix::{Matrix, check_all_finite};
use crate::precise::{Quad, UNIT, exact_sum};

/// A target with more different values than this is taken for a mistake, and not for classes.
const MOST_CLASSES: usize = 1000;

/// The linear predictors of a multinomial, or its coefficients.
const MOST_VALUES: usize = 1 << 28;

/// Huber's `δ` for 95 % efficiency on normal errors, in standard deviations.
const USUAL_DELTA: f64 = 1.345;

/// The standard deviation of a normal distribution, over its median and its mean absolute deviation.
const PER_MEDIAN_DEVIATION: f64 = 1.4826;
const PER_MEAN_DEVIATION: f64 = 1.2533;

/// One for each target, or none for squares. `weights` are the checked ones.
pub(super) fn responses(
    family: Family,
    data: &Data,
    weights: Option<&[f64]>,
) -> Result<Vec<Response>> {
    let responses = responses_to_score(family, data, weights)?;
    for (target, response) in responses.iter().enumerate() {
        check_kinds(response, weights, &data.target_labels().of(target))?;
    }
    Ok(responses)
}

/// The same for rows that are not fitted, which may lack a class or have no event.
pub(super) fn responses_to_score(
    family: Family,
    data: &Data,
    weights: Option<&[f64]>,
) -> Result<Vec<Response>> {
    let Data { events, starts, strata, class_names, .. } = data;
    let is_survival = events.is_some() || starts.is_some() || strata.is_some();
    ensure!(
        !is_survival || family.is_cox(),
        "events, starts and strata belong to the cox family, not the {family}"
    );
    ensure!(
        class_names.is_none() || family.is_classifier(),
        "the {family} family has no classes to name"
    );
    if family.is_gaussian() {
        return Ok(Vec::new());
    }
    let (Source::Rows(_, y) | Source::Partitions(_, y)) = &data.source else {
        return Err(Error::InvalidInput(format!(
            "the {family} family needs the rows, not their moments"
        )));
    };
    let is_partitioned = matches!(data.source, Source::Partitions(..));
    ensure!(
        !(is_partitioned && family.is_cox()),
        "the cox family is no sum over the rows, so it needs them all in memory"
    );
    let takes_one = family == Family::Multinomial || family.is_cox();
    ensure!(
        !takes_one || y.columns() == 1,
        "the {family} family takes one target, but the data has {}",
        y.columns()
    );
    let weights = weights.map_or_else(|| vec![1.0; y.rows()], <[f64]>::to_vec);
    let offsets = offsets(data)?;
    let response = |(target, values): (usize, Vec<f64>)| {
        let name = &data.target_labels().of(target);
        let mut response = Response {
            family,
            values,
            classes: None,
            offsets: Vec::new(),
            survival: Survival::default(),
            origin: 0.0,
        };
        match family {
            Family::Binomial | Family::Multinomial => find_classes(&mut response, data, name)?,
            Family::Cox { .. } => {
                response.survival = survival(data, &mut response.values, &weights)?
            }
            _ => check_range(&response, name)?,
        }
        response.offsets =
            own_offsets(&offsets, target * response.outputs(), response.outputs(), y.columns())?;
        if family == Family::Multinomial && offsets.len() == 1 {
            log::warn!(
                "one offset for all the classes has no effect; a multinomial takes one for each"
            );
        }
        if let Family::Huber { delta } = family {
            let delta = delta.unwrap_or_else(|| usual_delta(&response, &weights));
            check_positive("Huber's delta", delta)?;
            response.family = Family::Huber { delta: Some(delta) };
        }
        let coefficients = response.outputs() * (data.features() + 1);
        ensure!(
            !is_partitioned || coefficients <= MOST_COEFFICIENTS,
            "the model has {coefficients} coefficients and intercepts; the limit is {MOST_COEFFICIENTS} unless the data is in memory"
        );
        Ok(response)
    };
    columns(y, data.target_labels())?.into_iter().enumerate().map(response).collect()
}

/// The targets of squares less their offsets, and the most that one was rounded by.
pub(super) fn less_offsets(data: &Data, y: &Matrix) -> Result<(Array2<f64>, f64)> {
    let (offsets, mut error) = (offsets(data)?, 0.0_f64);
    let mut differences = Array2::zeros((y.columns(), y.rows()));
    for (target, values) in columns(y, data.target_labels())?.into_iter().enumerate() {
        let own = own_offsets(&offsets, target, 1, y.columns())?;
        for (row, (value, offset)) in values.into_iter().zip(own).enumerate() {
            let Quad(difference, rounding) = exact_sum(value, -offset);
            let of_logarithm =
                if data.exposures.is_some() { 4.0 * UNIT * offset.abs() } else { 0.0 };
            differences[(target, row)] = difference;
            error = error.max(rounding.abs() + of_logarithm);
        }
    }
    Ok((differences.reversed_axes(), error))
}

pub(super) fn columns(matrix: &Matrix, labels: Labels) -> Result<Vec<Vec<f64>>> {
    let stored = matrix.store(None)?;
    check_all_finite(&*stored, labels)?;
    let column = |column: usize| {
        let mut values = vec![0.0; matrix.rows()];
        // Adding zero turns −0 into 0, which sorts as the same value.
        stored.visit_column(column, &mut |row, value| values[row] = value + 0.0);
        values
    };
    Ok((0..matrix.columns()).map(column).collect())
}

/// The columns of the offsets, or of the logarithms of the exposures.
pub(super) fn offsets(data: &Data) -> Result<Vec<Vec<f64>>> {
    let (noun, matrix) = match (&data.offsets, &data.exposures) {
        (None, None) => return Ok(Vec::new()),
        (Some(offsets), None) => ("offset", offsets),
        (None, Some(exposures)) => ("exposure", exposures),
        _ => return Err(Error::InvalidInput("give offsets or exposures, and not both".into())),
    };
    let (given, rows) = (matrix.rows(), data.rows());
    ensure!(given == rows && matrix.columns() > 0, "there are {given} {noun}s for {rows} rows");
    let mut columns = columns(matrix, Labels { noun, names: None })?;
    for column in columns.iter_mut().filter(|_| data.exposures.is_some()) {
        for (row, value) in column.iter_mut().enumerate() {
            check_positive(format_args!("the exposure of row {row} (counting from 0)"), *value)?;
            *value = value.ln();
        }
    }
    Ok(columns)
}

/// The offsets of one target's outputs, from the `first` on. All the `targets` have the same number of outputs.
fn own_offsets(
    columns: &[Vec<f64>],
    first: usize,
    outputs: usize,
    targets: usize,
) -> Result<Vec<f64>> {
    let (given, all) = (columns.len(), outputs * targets);
    ensure!(
        given <= 1 || given == all,
        "the offsets have {given} columns; they need 1, or {all}: one for each target or class"
    );
    Ok(match columns {
        [] => Vec::new(),
        [shared] => shared.repeat(outputs),
        _ => columns[first..first + outputs].concat(),
    })
}

fn check_range(Response { family, values, .. }: &Response, name: &str) -> Result<()> {
    if let Family::Tweedie { power } = *family {
        ensure!(
            1.0 < power && power < 2.0,
            "the Tweedie power is {power}; it must be above 1 and below 2"
        );
    }
    for (row, &value) in values.iter().enumerate() {
        if let Some(range) = family.range_missed_by(value) {
            return Err(Error::InvalidInput(format!(
                "{name} is {value} in row {row} (counting from 0); the {family} family needs {range}"
            )));
        }
    }
    Ok(())
}

/// Names the classes, and replaces each value with the place of its class. Proportions stay as they are.
fn find_classes(response: &mut Response, data: &Data, name: &str) -> Result<()> {
    let Response { family, values, classes, .. } = response;
    let is_binomial = *family == Family::Binomial;
    let outside = |count: usize| {
        let is_class = |value: f64| {
            (0.0..=(count - 1) as f64).contains(&value) && (is_binomial || value.fract() == 0.0)
        };
        values.iter().position(|&value| !is_class(value))
    };
    if let Some(names) = &data.class_names {
        let count = names.len();
        ensure!(
            count >= 2 && (count == 2 || !is_binomial),
            "there are {count} class names for the {family} family"
        );
        if let Some(row) = outside(count) {
            let value = values[row];
            return Err(Error::InvalidInput(format!(
                "{name} is {value} in row {row} (counting from 0), which is not the place of one of the {count} class names"
            )));
        }
        *classes = Some(names.clone());
    } else if is_binomial && outside(2).is_none() {
        *classes = Some(["0", "1"].map(String::from).into());
    } else {
        let mut different = values.clone();
        different.sort_by(f64::total_cmp);
        different.dedup();
        let count = different.len();
        ensure!(
            count > 1,
            "{name} has only one class, {:?}; the {family} family needs at least two",
            different[0].to_string()
        );
        if let Some(row) = outside(2).filter(|_| is_binomial && count > 2) {
            let value = values[row];
            return Err(Error::InvalidInput(format!(
                "{name} is {value} in row {row} (counting from 0) and has {count} different values; the binomial family needs two classes, or proportions from 0 to 1"
            )));
        }
        values
            .iter_mut()
            .for_each(|value| *value = different.partition_point(|other| other < value) as f64);
        *classes = Some(different.iter().map(f64::to_string).collect());
    }
    let count = response.outputs();
    ensure!(count <= MOST_CLASSES, "{name} has {count} classes; the limit is {MOST_CLASSES}");
    ensure!(
        count == 1 || count.saturating_mul(data.rows().max(data.features())) <= MOST_VALUES,
        "{count} classes are too many for {} rows and {} features",
        data.rows(),
        data.features()
    );
    Ok(())
}

/// Also ties the `times` that differ only by rounding.
fn survival(data: &Data, times: &mut [f64], weights: &[f64]) -> Result<Survival> {
    let rows = times.len();
    let events = data.events.as_deref().map(<[bool]>::to_vec);
    let mut starts: Option<Vec<f64>> =
        data.starts.map(|starts| starts.iter().map(|start| start + 0.0).collect());
    let lengths = [
        ("events", events.as_ref().map(Vec::len)),
        ("starts", starts.as_ref().map(Vec::len)),
        ("strata", data.strata.as_ref().map(|strata| strata.len())),
    ];
    for (noun, given) in lengths.map(|(noun, given)| (noun, given.unwrap_or(rows))) {
        ensure!(given == rows, "there are {given} {noun} for {rows} rows");
    }
    tie_near_times(times, starts.as_deref_mut().unwrap_or_default());
    for (row, (start, stop)) in starts.iter().flatten().zip(&*times).enumerate() {
        ensure!(
            start < stop,
            "row {row} (counting from 0) stops at {stop}, which is not after its start at {start}"
        );
    }
    let labels = data.strata.as_deref().unwrap_or_default();
    let stratum_names: Vec<String> = BTreeSet::from_iter(labels).into_iter().cloned().collect();
    let strata =
        labels.iter().map(|label| stratum_names.partition_point(|name| name < label)).collect();
    let largest = |weights: &mut dyn Iterator<Item = &f64>| weights.copied().fold(0.0, f64::max);
    let weight_unit =
        data.weights.map_or(1.0, |given| largest(&mut given.iter()) / largest(&mut weights.iter()));
    Ok(Survival {
        events: events.unwrap_or_default(),
        starts: starts.unwrap_or_default(),
        strata,
        stratum_names,
        weight_unit,
    })
}

/// From the deviations of the target, less its offsets, about its median.
fn usual_delta(Response { values, offsets, .. }: &Response, weights: &[f64]) -> f64 {
    let offset = |row: usize| offsets.get(row).copied().unwrap_or(0.0);
    let values: Vec<f64> =
        values.iter().enumerate().map(|(row, value)| value - offset(row)).collect();
    let median = weighted_median(&values, weights);
    let deviations: Vec<f64> = values.iter().map(|value| (value - median).abs()).collect();
    let mean = crate::simd::dot(&deviations, weights) / weights.iter().sum::<f64>();
    let scales =
        [PER_MEDIAN_DEVIATION * weighted_median(&deviations, weights), PER_MEAN_DEVIATION * mean];
    USUAL_DELTA * scales.into_iter().find(|&scale| scale > 0.0).unwrap_or(1.0)
}

/// Refuses a target that leaves nothing to fit.
fn check_kinds(response: &Response, weights: Option<&[f64]>, name: &str) -> Result<()> {
    let has_weight = |&row: &usize| weights.is_none_or(|weights| weights[row] > 0.0);
    let Some(&kind) = response.missing_kinds((0..response.values.len()).filter(has_weight)).first()
    else {
        return Ok(());
    };
    let lacks_weights = weights.is_some_and(|weights| weights.contains(&0.0));
    let (family, among) =
        (response.family, if lacks_weights { " among the rows with weight" } else { "" });
    let classes: Option<&Arc<[String]>> = response.classes.as_ref();
    Err(Error::InvalidInput(match classes {
        Some(classes) if classes.len() == 2 => {
            format!(
                "{name} has only one class{among}, {:?}; the {family} family needs at least two",
                classes[1 - kind]
            )
        }
        Some(classes) => format!("{name} has no row of the class {:?}{among}", classes[kind]),
        None if family.is_cox() => {
            format!("there are no events{among}; the cox family needs at least one")
        }
        None => format!("all values of {name} are 0{among}; the {family} family needs one above 0"),
    }))
}
