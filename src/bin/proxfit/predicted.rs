//! Predictions as columns of CSV.

use std::io::Write;

use csv::QuoteStyle;
use proxfit::ndarray::{Array1, Array2, ArrayView1, Axis, stack};
use proxfit::{CvFit, Model, ModelFile};
use proxfit_table::Result;

use crate::report::{self, by_output};

/// A column of the output.
pub struct Column<'a> {
    pub name: String,
    pub values: Array1<f64>,
    /// If the values are places among these.
    pub classes: Option<&'a [String]>,
}

/// A line for each row of the data, as `predict` writes them. There is a fit for each target or class. The `dropped` rows ascend.
pub fn held_out_csv(fits: &[CvFit], dropped: &[usize]) -> Result<String> {
    let file = ModelFile::new(fits.iter().map(CvFit::model).cloned())?;
    let columns = Vec::from_iter(fits.iter().flat_map(CvFit::held_out_predictors));
    let mut linear = Array2::from_elem((columns[0].len() + dropped.len(), fits.len()), f64::NAN);
    let kept = (0..linear.nrows()).filter(|row| dropped.binary_search(row).is_err());
    for (fitted, row) in kept.enumerate() {
        linear.row_mut(row).iter_mut().zip(&columns).for_each(|(own, all)| *own = all[fitted]);
    }
    let mut text = Vec::new();
    write_csv(&mut text, &responses(&file, linear)?)?;
    Ok(String::from_utf8_lossy(&text).into_owned())
}

/// For each model, what names its columns: its target, with `detail`, and its `λ` if it is one of a path.
pub fn names(file: &ModelFile) -> Vec<impl Fn(&str) -> String> {
    let of_model = |(model, count): (&Model, usize)| {
        let target = model.target_name().unwrap_or("y").to_owned();
        let lambda = if count == 1 { String::new() } else { format!("@{}", model.lambda()) };
        move |detail: &str| format!("{}{lambda}", as_text(&format!("{target}{detail}")))
    };
    let counted =
        by_output(file.models()).flat_map(|path| path.iter().map(|model| (model, path.len())));
    counted.map(of_model).collect()
}

pub fn links<'a>(file: &ModelFile, linear: &Array2<f64>) -> Vec<Column<'a>> {
    let mut columns = Vec::new();
    for ((model, name), values) in file.models().iter().zip(names(file)).zip(linear.columns()) {
        let name = name(&model.class().map_or(String::new(), |class| format!("={class}")));
        columns.push(Column { name, values: values.to_owned(), classes: None });
    }
    columns
}

/// Means, or the likeliest class and then the probability of each.
pub fn responses(file: &ModelFile, linear: Array2<f64>) -> Result<Vec<Column<'_>>> {
    let (names, mut columns) = (names(file), Vec::new());
    // One less a probability near 1 would have few digits.
    let has_classes = file.models().iter().any(|model| model.classes().is_some());
    let of_other = if has_classes { file.inverse_link(-&linear)? } else { Default::default() };
    let means = file.inverse_link(linear)?;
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

pub fn write_csv(out: &mut dyn Write, columns: &[Column]) -> std::io::Result<()> {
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
