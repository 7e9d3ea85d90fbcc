//! The columns of a data frame, as the cells of a table.

use numpy::PyReadonlyArray1;
use proxfit::ndarray::{Array2, ArrayView1};
use proxfit::{Encoding, Missing, ModelFile, TablePredictor};
use proxfit_table::{
    Cell, Decimal, Failure, Kind, Markers, Names, Result, Value, bad_input, spelling,
};

/// A column's numbers, or its different texts with the place among them of each row's.
pub type FrameColumn<'py> = (PyReadonlyArray1<'py, f64>, Option<Vec<String>>);

pub fn find_columns(file: &ModelFile, names: Vec<String>) -> Result<Option<Vec<String>>> {
    let offered = Names::Given(names);
    let without_flag =
        |failure: Failure| bad_input!("{}", failure.to_string().replace(" with --drop", ""));
    let Some(found) = file.find_columns(&offered).map_err(without_flag)? else { return Ok(None) };
    if let Some(absent) = found.iter().position(Option::is_none) {
        let name = file.column_names().get(absent);
        return Err(bad_input!(
            "the model needs the column '{name}', which the data does not have"
        ));
    }
    Ok(Some(found.into_iter().flatten().map(|place| offered.get(place)).collect()))
}

pub fn predict(
    file: &ModelFile,
    encoding: &Encoding,
    frame: &[(ArrayView1<f64>, Option<&[String]>)],
) -> Result<Array2<f64>> {
    let markers = Markers::new(encoding.missing_markers.as_deref());
    let mut predictor = TablePredictor::new(file, &encoding.columns, encoding.missing);
    let cell = |row: usize, column: usize| match &frame[column] {
        (places, Some(texts)) => Cell::Text(texts[places[row] as usize].trim().as_bytes()),
        (numbers, None) => Cell::Number(numbers[row]),
    };
    let refusal = |row: usize, column: usize, fault: &str| {
        let (name, text) = (&encoding.columns[column].name, cell(row, column).text());
        bad_input!("the column '{name}' is '{text}' in row {row}, which is {fault}")
    };
    // The number in each cell of a row, or else its level.
    let mut read = Vec::new();
    for row in 0..frame[0].0.len() {
        read.clear();
        for (column, own) in encoding.columns.iter().enumerate() {
            let cell = cell(row, column);
            let kind = if own.levels.is_empty() { Kind::Numbers } else { Kind::Text };
            read.push(match markers.read(cell, kind, Decimal::PointAlone) {
                Some(number) => (number, None),
                None if kind == Kind::Text => (f64::NAN, Some(spelling(cell, Decimal::Point))),
                None => return Err(refusal(row, column, "not a finite number")),
            });
        }
        let values = read.iter().map(|(number, level)| match level {
            Some(level) => Value::Word(level),
            None if number.is_nan() => Value::Missing,
            None => Value::Number(*number),
        });
        predictor.add(values, |column, value| match value {
            _ if encoding.missing != Missing::Error => Ok(()),
            Value::Word(_) => Err(refusal(row, column, "a level that the model has not seen")),
            _ => Err(refusal(row, column, "missing")),
        })?;
    }
    predictor.finish()
}
