//! The `predict` command.

use std::io::Write;

use proxfit::ndarray::Array2;
use proxfit::{Model, ModelFile};

use crate::args::PredictArgs;
use crate::failure::{Failure, Result, require};
use crate::{input, report};

pub fn run(args: &PredictArgs) -> Result<()> {
    let mut file = ModelFile::load(&args.model)?;
    if let Some(lambda) = args.lambda {
        require!(
            lambda >= 0.0 && lambda.is_finite(),
            "--lambda is {lambda}; it must be at least 0 and finite"
        );
        file = nearest(&file, lambda)?;
    }
    if !file.models().iter().all(Model::converged) {
        log::warn!("the model did not converge when it was fitted");
    }
    let x = input::features_for(&file, &args.data)?;
    let predictions =
        file.predict(x.matrix()).map_err(|error| Failure::from(error).in_file(&args.data))?;
    report::print(|out| write_csv(out, file.models(), &predictions))
}

fn by_target(models: &[Model]) -> impl Iterator<Item = &[Model]> {
    models.chunk_by(|a, b| a.target_name() == b.target_name())
}

/// For each target, the model whose `λ` is nearest.
fn nearest(file: &ModelFile, lambda: f64) -> Result<ModelFile> {
    let distance = |model: &Model| (model.lambda() - lambda).abs();
    let models = by_target(file.models())
        .filter_map(|models| models.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))));
    Ok(ModelFile::new(models.cloned())?.with_index_base(file.index_base()))
}

fn write_csv(
    out: &mut dyn Write,
    models: &[Model],
    predictions: &Array2<f64>,
) -> std::io::Result<()> {
    let mut header = csv::Writer::from_writer(Vec::new());
    for models in by_target(models) {
        for model in models {
            let name = as_text(model.target_name().unwrap_or("y"));
            header.write_field(if models.len() == 1 {
                name
            } else {
                format!("{name}@{}", model.lambda())
            })?;
        }
    }
    header.write_record(None::<&[u8]>)?;
    out.write_all(&header.into_inner().map_err(csv::IntoInnerError::into_error)?)?;
    for row in predictions.rows() {
        for (column, value) in row.iter().enumerate() {
            write!(out, "{value:?}{}", if column + 1 == row.len() { '\n' } else { ',' })?;
        }
    }
    Ok(())
}

/// Keeps a spreadsheet from running a name as a formula, and a terminal from obeying it.
fn as_text(name: &str) -> String {
    let is_formula = name.starts_with(['=', '+', '-', '@']) && name.parse::<f64>().is_err();
    format!("{}{}", if is_formula { "'" } else { "" }, report::printable(name))
}
