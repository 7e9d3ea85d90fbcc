//! The `predict` command.

use std::collections::HashMap;
use std::io::Write;

use crate::input::{Predictions, Side, predict_file};
use csv::QuoteStyle;
use proxfit::ndarray::{Array1, ArrayView1, Axis, stack};
use proxfit::{BaselineHazard, Model, ModelFile, Offset};

use crate::args::{PredictArgs, ScaleArg};
use crate::report::{self, by_output};
use crate::{progress, settings};
use proxfit_table::{Result, bad_input, quoted, require};

pub fn run(args: &PredictArgs) -> Result<()> {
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
    let bar = progress::Stage::begin("Predicting");

    let predictions = predict_file(
        &file,
        &args.data,
        args.read.options(),
        &args.read.missing,
        &args.numeric,
        &sides(args, &file)?,
    )?;
    let columns = match args.scale {
        _ if !args.times.is_empty() => survival(&file, &predictions, &args.times)?,
        ScaleArg::Link => links(&file, &predictions),
        ScaleArg::Response => responses(&file, predictions)?,
    };
    drop(bar);
    report::print(|out| write_csv(out, &columns))
}

/// A column of the output.
struct Column<'a> {
    name: String,
    values: Array1<f64>,
    /// If the values are places among these.
    classes: Option<&'a [String]>,
}

/// The columns or the files that the flags name, or else those that the model was fitted with.
fn sides<'a>(args: &'a PredictArgs, file: &'a ModelFile) -> Result<Vec<(Side, &'a str)>> {
    let (model, known) = (&file.models()[0], file.side_columns());
    let needed = |side: Side, column: Option<&'a String>| match column {
        Some(column) => Ok((side, column.as_str())),
        None => Err(bad_input!(
            "the model was fitted with {0}, so predictions need {0} too",
            side.flag()
        )),
    };
    let fitted = model.offset().map(|offset| match offset {
        Offset::Exposure => Side::Exposure,
        _ => Side::Offset,
    });
    let mut sides = Vec::new();
    let given = [(Side::Offset, &args.offsets.offset), (Side::Exposure, &args.offsets.exposure)];
    if let Some((side, Some(column))) = given.into_iter().find(|(_, column)| column.is_some()) {
        let fitted = fitted.map_or("no offset", Side::flag);
        require!(
            fitted == side.flag(),
            "the model was fitted with {fitted}, so {} would put its predictions on another scale",
            side.flag()
        );
        sides.push((side, column.as_str()));
    } else if let Some(side) = fitted {
        sides.push(needed(side, known.offset_column.as_ref())?);
    }
    if !args.times.is_empty() {
        let are_cox = file.models().iter().all(|model| !model.baselines().is_empty());
        require!(
            are_cox,
            "--times belongs to Cox models, and this one is of the {} family",
            model.family()
        );
        require!(!args.times.iter().any(|time| time.is_nan()), "--times has a NaN");
        if model.baselines()[0].stratum().is_some() {
            sides.push(needed(
                Side::Stratum,
                args.strata.as_ref().or(known.strata_column.as_ref()),
            )?);
        }
    }
    Ok(sides)
}

/// For each model, what names its columns: its target, with `detail`, and its `λ` if it is one of a path.
fn names(file: &ModelFile) -> Vec<impl Fn(&str) -> String> {
    let of_model = |(model, count): (&Model, usize)| {
        let target = model.target_name().unwrap_or("y").to_owned();
        let lambda = if count == 1 { String::new() } else { format!("@{}", model.lambda()) };
        move |detail: &str| format!("{}{lambda}", as_text(&format!("{target}{detail}")))
    };
    let counted =
        by_output(file.models()).flat_map(|path| path.iter().map(|model| (model, path.len())));
    counted.map(of_model).collect()
}

fn links<'a>(file: &ModelFile, predictions: &Predictions) -> Vec<Column<'a>> {
    let mut columns = Vec::new();
    for ((model, name), values) in
        file.models().iter().zip(names(file)).zip(predictions.linear.columns())
    {
        let name = name(&model.class().map_or(String::new(), |class| format!("={class}")));
        columns.push(Column { name, values: values.to_owned(), classes: None });
    }
    columns
}

/// Means, or the likeliest class and then the probability of each.
fn responses(file: &ModelFile, predictions: Predictions) -> Result<Vec<Column<'_>>> {
    let (names, mut columns) = (names(file), Vec::new());
    // One less a probability near 1 would have few digits.
    let has_classes = file.models().iter().any(|model| model.classes().is_some());
    let of_other =
        if has_classes { file.inverse_link(-&predictions.linear)? } else { Default::default() };
    let means = file.inverse_link(predictions.linear)?;
    for fit in file.joint_fits()? {
        let (name, mut own) = (&names[fit[0]], means.select(Axis(1), &fit));
        let Some(classes) = file.models()[fit[0]].classes() else {
            columns.push(Column {
                name: name(""),
                values: own.remove_axis(Axis(1)),
                classes: None,
            });
            continue;
        };
        if fit.len() == 1 {
            own = stack![Axis(1), of_other.column(fit[0]), own.column(0)];
        }
        let likeliest = |row: ArrayView1<f64>| {
            let largest = row.fold(0.0, |largest, &probability| probability.max(largest));
            row.iter()
                .position(|&probability| probability == largest)
                .map_or(f64::NAN, |place| place as f64)
        };
        columns.push(Column {
            name: name(""),
            values: own.map_axis(Axis(1), likeliest),
            classes: Some(classes),
        });
        for (class, values) in classes.iter().zip(own.columns()) {
            columns.push(Column {
                name: name(&format!("={class}")),
                values: values.to_owned(),
                classes: None,
            });
        }
    }
    Ok(columns)
}

/// The chance of no event up to each time.
fn survival<'a>(
    file: &ModelFile,
    predictions: &Predictions,
    times: &[f64],
) -> Result<Vec<Column<'a>>> {
    let mut columns = Vec::new();
    for ((model, name), linear) in
        file.models().iter().zip(names(file)).zip(predictions.linear.columns())
    {
        let known: HashMap<_, _> =
            model.baselines().iter().map(|own| (own.stratum(), own)).collect();
        let baseline = |row: usize| match predictions.strata.get(row) {
            None => Ok(model.baselines().first()),
            Some(None) => Ok(None),
            Some(Some(label)) => match known.get(&Some(label.as_str())) {
                None => Err(bad_input!(
                    "row {row} (counting from 0) is in the stratum {}, which the model has not seen",
                    quoted(label)
                )),
                found => Ok(found.copied()),
            },
        };
        let baselines: Vec<_> = (0..linear.len()).map(baseline).collect::<Result<_>>()?;
        for &time in times {
            let of_row = |(baseline, &linear): (&Option<&BaselineHazard>, &f64)| {
                baseline
                    .filter(|_| !linear.is_nan())
                    .map_or(f64::NAN, |own| own.survival(linear, time))
            };
            let values = baselines.iter().zip(linear).map(of_row).collect();
            columns.push(Column { name: name(&format!(">{time}")), values, classes: None });
        }
    }
    Ok(columns)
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

fn write_csv(out: &mut dyn Write, columns: &[Column]) -> std::io::Result<()> {
    // Some spreadsheets split at semicolons, which would lay bare a formula after one.
    let needs_quotes = columns.iter().any(|column| column.name.contains(';'));
    let style = if needs_quotes { QuoteStyle::Always } else { QuoteStyle::Necessary };
    let cell = |text: &str| {
        let mut writer = csv::WriterBuilder::new().quote_style(style).from_writer(Vec::new());
        writer.write_record([text])?;
        let line = writer.into_inner().map_err(csv::IntoInnerError::into_error)?;
        Ok(String::from_utf8_lossy(&line[..line.len() - 1]).into_owned())
    };
    let header: Vec<String> =
        columns.iter().map(|column| cell(&column.name)).collect::<std::io::Result<_>>()?;
    writeln!(out, "{}", header.join(","))?;
    let cells = |column: &Column| {
        column.classes.into_iter().flatten().map(|class| cell(&as_text(class))).collect()
    };
    let classes: Vec<Vec<String>> = columns.iter().map(cells).collect::<std::io::Result<_>>()?;
    for row in 0..columns[0].values.len() {
        for (place, (column, classes)) in columns.iter().zip(&classes).enumerate() {
            let (value, end) =
                (column.values[row], if place + 1 == columns.len() { '\n' } else { ',' });
            match classes.get(value as usize).filter(|_| !value.is_nan()) {
                Some(class) => write!(out, "{class}{end}")?,
                None => write!(out, "{value:?}{end}")?,
            }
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
