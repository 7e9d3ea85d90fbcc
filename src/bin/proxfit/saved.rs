//! What the commands that apply a saved model share.

use proxfit::{Model, ModelFile, Offset};
use proxfit_table::{Result, bad_input, require};

use crate::args::SavedArgs;
use crate::input::{Predictions, Side, predict_file};
use crate::report::by_output;
use crate::{progress, settings};

pub fn load(args: &SavedArgs) -> Result<ModelFile> {
    settings::start_threads(args.threads)?;
    let mut file = ModelFile::load(&args.model)?;
    crate::priors::check_not_negative("--lambda", args.lambda)?;
    if let Some(lambda) = args.lambda {
        if by_output(file.models()).all(|models| models.len() == 1 && models[0].lambda() != lambda)
        {
            log::warn!(
                "--lambda has no effect: the file holds no path, only the model at one lambda"
            );
        }
        file = nearest(&file, lambda)?;
    }
    if !file.models().iter().all(Model::converged) {
        log::warn!("the model did not converge when it was fitted");
    }
    Ok(file)
}

/// Also reads the `sides`, and the offsets if the model has any.
pub fn predict(
    args: &SavedArgs,
    file: &ModelFile,
    sides: Vec<(Side, &str)>,
) -> Result<Predictions> {
    let _bar = progress::Stage::begin("Predicting");
    let sides = Vec::from_iter(offsets(args, file)?.into_iter().chain(sides));
    let options = args.read.options_of_data()?;
    predict_file(file, &args.data, options, &args.read.missing, &args.numeric, &sides)
}

/// A side that the model was fitted with, and the column or the file that has it.
fn needed(side: Side, column: Option<&String>) -> Result<(Side, &str)> {
    match column {
        Some(column) => Ok((side, column)),
        None => Err(bad_input!(
            "the model was fitted with {0}, so predictions need {0} too",
            side.flag()
        )),
    }
}

/// The column or the file that the flags name, or else the one that the model was fitted with.
fn offsets<'a>(args: &'a SavedArgs, file: &'a ModelFile) -> Result<Option<(Side, &'a str)>> {
    let fitted = file.models()[0].offset().map(|offset| match offset {
        Offset::Exposure => Side::Exposure,
        _ => Side::Offset,
    });
    let given = [(Side::Offset, &args.offsets.offset), (Side::Exposure, &args.offsets.exposure)];
    let Some((side, Some(column))) = given.into_iter().find(|(_, column)| column.is_some()) else {
        return fitted
            .map(|side| needed(side, file.side_columns().offset_column.as_ref()))
            .transpose();
    };
    let fitted = fitted.map_or("no offset", Side::flag);
    require!(
        fitted == side.flag(),
        "the model was fitted with {fitted}, so {} would put its predictions on another scale",
        side.flag()
    );
    Ok(Some((side, column)))
}

/// The strata of a Cox model that has any: those that are `given`, or else the column that was fitted.
pub fn strata<'a>(
    given: &'a Option<String>,
    file: &'a ModelFile,
) -> Result<Option<(Side, &'a str)>> {
    let fitted = file.models()[0].baselines().first().and_then(|own| own.stratum());
    let column = given.as_ref().or(file.side_columns().strata_column.as_ref());
    fitted.map(|_| needed(Side::Stratum, column)).transpose()
}

/// For each target or class, the model whose `λ` is nearest.
fn nearest(file: &ModelFile, lambda: f64) -> Result<ModelFile> {
    let distance = |model: &Model| (model.lambda() - lambda).abs();
    let models = by_output(file.models())
        .filter_map(|models| models.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))));
    Ok(ModelFile::new(models.cloned())?
        .with_index_base(file.index_base())
        .with_side_columns(file.side_columns().clone())
        .with_numbered_columns(file.has_numbered_columns())
        .with_encoding(file.encoding().cloned())?)
}
