//! The `predict` command.

use std::io::Write;

use csv::QuoteStyle;
use proxfit::input::predict_file;
use proxfit::ndarray::Array2;
use proxfit::{Model, ModelFile};

use crate::args::PredictArgs;
use crate::report::{self, by_target};
use crate::{progress, settings};
use proxfit_table::Result;

pub fn run(args: &PredictArgs) -> Result<()> {
    settings::start_threads(args.threads)?;
    let mut file = ModelFile::load(&args.model)?;
    settings::check_not_negative("--lambda", args.lambda)?;
    if let Some(lambda) = args.lambda {
        file = nearest(&file, lambda)?;
    }
    if !file.models().iter().all(Model::converged) {
        log::warn!("the model did not converge when it was fitted");
    }
    let bar = progress::Stage::begin("Predicting");
    let missing = args.read.missing.map(Into::into);
    let predictions = predict_file(&file, &args.data, args.read.options(), missing)
        .map_err(|failure| failure.in_file(&args.data))?;
    drop(bar);
    report::print(|out| write_csv(out, file.models(), &predictions))
}

/// For each target, the model whose `λ` is nearest.
fn nearest(file: &ModelFile, lambda: f64) -> Result<ModelFile> {
    let distance = |model: &Model| (model.lambda() - lambda).abs();
    let models = by_target(file.models())
        .filter_map(|models| models.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))));
    Ok(ModelFile::new(models.cloned())?
        .with_index_base(file.index_base())
        .with_numbered_columns(file.has_numbered_columns())
        .with_encoding(file.encoding().cloned())?)
}

fn write_csv(
    out: &mut dyn Write,
    models: &[Model],
    predictions: &Array2<f64>,
) -> std::io::Result<()> {
    let needs_quotes = |model: &Model| model.target_name().is_some_and(|name| name.contains(';'));
    // Some spreadsheets split at semicolons, which would lay bare a formula after one.
    let style =
        if models.iter().any(needs_quotes) { QuoteStyle::Always } else { QuoteStyle::Necessary };
    let mut header = csv::WriterBuilder::new().quote_style(style).from_writer(Vec::new());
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
    let is_formula = name.trim_start().starts_with(['=', '+', '-', '@'])
        && !name.parse().is_ok_and(f64::is_finite);
    format!("{}{}", if is_formula { "'" } else { "" }, report::printable(name))
}
