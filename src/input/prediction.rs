//! A model's predictions for the rows of a file.

use std::path::Path;

use ndarray::Array2;

use crate::model::{Column, Encoding, Missing, ModelFile, TablePredictor, as_matrix};
use proxfit_table::files::{
    Block, ExpectedShape, Libsvm, Options, Record, Scanner, Schema, Source, Table, Use,
};
use proxfit_table::{Kind, Names, Result, Value, Values, bad_input, list, quoted, require};

/// A row for each row of the file, and a column for each model. A dropped row is NaN.
pub fn predict_file(
    file: &ModelFile,
    path: &Path,
    mut options: Options,
    missing: Option<Missing>,
) -> Result<Array2<f64>> {
    let (wanted, encoding) = (file.column_names(), file.encoding());
    let missing = missing.or(encoding.map(|encoding| encoding.missing)).unwrap_or_default();
    require!(
        missing != Missing::Mean || encoding.is_some(),
        "the model has no means to stand in for missing values; fit it with --missing mean"
    );
    options.expected = wanted.given().unwrap_or_default().to_vec();
    options.markers = options.markers.or_else(|| encoding?.missing_markers.clone());
    let (width, is_whole) = (wanted.numbered_width(), wanted.given().is_none());
    let shape = ExpectedShape { base: file.index_base(), width, is_whole };
    let source = Source::open(path, &options, Some(shape))?;
    let places = places(file, &wanted, &source.names())?;
    let values = match source {
        Source::Table(table) => return predict_table(file, *table, &places, &options, missing),
        Source::Array(array) => array.load()?,
        Source::Sparse(x) | Source::Libsvm(Libsvm { x, .. }) => Values::Sparse(x),
    };
    if encoding.is_some_and(Encoding::has_text) || options.markers.is_some() || values.has_nan() {
        return predict_table(file, values.into_table(&options), &places, &options, missing);
    }
    Ok(file.predict(as_matrix(&values.columns(&places)))?)
}

fn places(file: &ModelFile, wanted: &Names, offered: &Names) -> Result<Vec<usize>> {
    let Some(found) = file.find_columns(offered)? else {
        let (needed, given) = (wanted.len(), offered.len());
        require!(
            given == needed,
            "the model needs {needed} columns but the data has {given}, and there are no names to match them by"
        );
        return Ok((0..needed).collect());
    };
    if let Some(absent) = found.iter().position(Option::is_none) {
        let name = wanted.get(absent);
        let (name, advice) = (quoted(&name), offered.suggest(&name, "columns"));
        return Err(bad_input!("there is no column {name}, which the model needs; {advice}"));
    }
    Ok(found.into_iter().flatten().collect())
}

fn predict_table(
    file: &ModelFile,
    mut table: Table,
    places: &[usize],
    options: &Options,
    missing: Missing,
) -> Result<Array2<f64>> {
    table.prepare(places)?;
    let columns = match file.encoding() {
        Some(encoding) => encoding.columns.clone(),
        None => plain_columns(&table, places),
    };
    let kind = |column: &Column| if column.levels.is_empty() { Kind::Numbers } else { Kind::Text };
    let fields =
        places.iter().zip(&columns).map(|(&place, column)| (place, kind(column), Use::Fixed));
    let scanner = Scanner::new(&table, &Vec::from_iter(fields), options, missing != Missing::Error);
    let mut predictor = TablePredictor::new(file, &columns, missing);
    let (mut first_empty, mut first_unseen) = (None, None);
    let mut add = |schema: &Schema, record: Record| {
        predictor.add(record.values(), |column, value| {
            let cell = || schema.cell(record.line, places[column]);
            let first = match value {
                Value::Word(level) => first_unseen.get_or_insert_with(|| {
                    let (level, seen) = (quoted(level), list(&columns[column].levels));
                    format!("{}: the model has not seen the level {level}, only {seen}", cell())
                }),
                _ => first_empty.get_or_insert_with(|| format!("{}: the value is missing", cell())),
            };
            require!(
                missing != Missing::Error,
                "{first}; --missing drop predicts NaN for such rows, and --missing mean fills in the training mean"
            );
            Ok(())
        })
    };
    let empty_row = vec![f64::NAN; places.len()];
    let (mut blanks, mut next_line) = (0, table.schema.first_line);
    let take = |schema: &Schema, block: Block| {
        blanks += block.blanks;
        for (record, gap) in block.records().zip(block.gaps(schema, &mut next_line)) {
            let mut skipped = record.line - gap as u64..record.line;
            match missing {
                Missing::Error => blanks += gap,
                _ => skipped
                    .try_for_each(|line| add(schema, Record::of_numbers(line, &empty_row)))?,
            }
            add(schema, record)?;
        }
        Ok(())
    };
    table.for_each(&scanner.columns, |schema, rows| scanner.parse(schema, rows), take)?;
    let incomplete = predictor.incomplete;
    let predictions = predictor.finish()?;
    if blanks > 0 {
        log::warn!(
            "rows with only empty cells get no prediction: {blanks}; --missing drop gives each a NaN"
        );
    }
    if incomplete > 0 {
        let fate =
            if missing == Missing::Drop { "their prediction is NaN" } else { "means stand in" };
        let firsts = Vec::from_iter(first_empty.into_iter().chain(first_unseen)).join("; ");
        log::warn!(
            "{incomplete} of {} rows lack a value, so {fate}; {firsts}",
            predictions.nrows()
        );
    }
    Ok(predictions)
}

/// The columns of a model with no encoding. Fitted in Python, it took true and false as 1 and 0.
fn plain_columns(table: &Table, places: &[usize]) -> Vec<Column> {
    let (head, truths) = (table.head(), ["false", "true"].map(String::from));
    let column = |place: usize| {
        let mut cells = head.iter().map(|row| row.get(place));
        let first = cells.find(|&cell| !table.schema.markers.is_missing(cell));
        match first.is_some_and(|cell| truths.contains(&cell.text().to_lowercase())) {
            true => Column::text("", truths.clone().map(|truth| (truth, 0.0))),
            false => Column::numbers("", 0.0),
        }
    };
    table.schema.places(places).into_iter().map(column).collect()
}
