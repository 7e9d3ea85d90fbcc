//! The columns of a data frame, as the cells of a table.

use numpy::PyReadonlyArray1;
use proxfit::ndarray::ArrayView1;
use proxfit::{Column, Encoding, Missing, ModelFile};
use proxfit_table::limits::MOST_LEVELS;
use proxfit_table::{
    Cell, Decimal, Failure, Kind, Levels, Meaning, Names, Result, Value, bad_input, require,
    spelling,
};

/// A column's numbers, or its different texts with the place among them of each row's.
pub type FrameColumn<'py> = (PyReadonlyArray1<'py, f64>, Option<Vec<String>>);

/// A column's name, and if it is categorical, the categories that it lists.
pub type ColumnType = (String, Option<Vec<String>>);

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

/// Is told of a column whose value is missing or an unseen level, with its policy.
pub type OnLacking<'a> = &'a mut dyn FnMut(usize, Value, Missing) -> Result<()>;

pub struct Frame<'a>(Vec<(ArrayView1<'a, f64>, Option<&'a [String]>)>);

impl<'a> Frame<'a> {
    pub fn new(columns: &'a [FrameColumn]) -> Self {
        Self(columns.iter().map(|(values, texts)| (values.as_array(), texts.as_deref())).collect())
    }

    /// The encoding of its columns, with an indicator for each level, and the places of the columns that are not left out.
    pub fn encoding(&self, columns: &[ColumnType]) -> Result<(Encoding, Vec<usize>)> {
        let (mut encoded, mut places, mut problems) = (Vec::new(), Vec::new(), Vec::new());
        for (place, ((name, categories), (values, texts))) in
            columns.iter().zip(&self.0).enumerate()
        {
            let column = match texts {
                Some(texts) => of_text(name, values, texts, categories.as_deref()),
                None => of_numbers(name, values),
            };
            match column {
                Ok(column) => {
                    places.extend(column.is_some().then_some(place));
                    encoded.extend(column);
                }
                Err(failure) => problems.push(format!("the column '{name}' {failure}")),
            }
        }
        require!(problems.is_empty(), "{}", problems.join("\n"));
        require!(
            encoded.iter().any(|column| column.levels.len() != 1),
            "the data has no features left"
        );
        Ok((Encoding::new(encoded), places))
    }

    /// Gives `add` the values of each row, and what refuses those that the encoding has no policy for.
    pub fn for_each_row(
        &self,
        encoding: &Encoding,
        mut add: impl FnMut(&[Value], OnLacking) -> Result<()>,
    ) -> Result<()> {
        let markers: Vec<_> =
            encoding.columns.iter().map(|column| encoding.markers(column)).collect();
        let cell = |row: usize, column: usize| match &self.0[column] {
            (places, Some(texts)) => text_cell(&texts[places[row] as usize]),
            (numbers, None) => Cell::Number(numbers[row]),
        };
        let refusal = |row: usize, column: usize, fault: &str| {
            let (name, text) = (&encoding.columns[column].name, cell(row, column).text());
            bad_input!("the column '{name}' is '{text}' in row {row}, which is {fault}")
        };
        // The number in each cell of a row, or else its level.
        let mut read = Vec::new();
        for row in 0..self.0.first().map_or(0, |column| column.0.len()) {
            read.clear();
            for (column, own) in encoding.columns.iter().enumerate() {
                let cell = cell(row, column);
                let kind = if own.levels.is_empty() { Kind::Numbers } else { Kind::Text };
                read.push(match markers[column].read(cell, kind, Decimal::PointAlone) {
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
            add(&Vec::from_iter(values), &mut |column, value, policy| match value {
                _ if policy != Missing::Error => Ok(()),
                Value::Word(_) => Err(refusal(
                    row,
                    column,
                    "a level that the model has not seen; with handle_unknown='ignore' in the fit it has no effect",
                )),
                _ => Err(refusal(row, column, "missing")),
            })?;
        }
        Ok(())
    }
}

fn text_cell(text: &str) -> Cell<'_> {
    Cell::Text(text.trim().as_bytes())
}

fn of_numbers(name: &str, values: &ArrayView1<f64>) -> Result<Option<Column>> {
    if let Some(row) = values.iter().position(|value| !value.is_finite()) {
        return Err(bad_input!(
            "is {} in row {row}; fill such values in, or drop their rows",
            values[row]
        ));
    }
    Ok(Some(Column::numbers(
        name,
        values.fold(0.0, |mean, value| mean + value / values.len() as f64),
    )))
}

/// There is none for names and free text.
fn of_text(
    name: &str,
    places: &ArrayView1<f64>,
    texts: &[String],
    categories: Option<&[String]>,
) -> Result<Option<Column>> {
    let is_declared = categories.is_some();
    let (spelt, mut levels): (Vec<_>, _) = (
        texts.iter().map(|text| spelling(text_cell(text), Decimal::Point)).collect(),
        Levels::default(),
    );
    let mut first_gap = None;
    for (row, text) in (0..).zip(places.iter().map(|&place| &spelt[place as usize])) {
        match text.is_empty() {
            true => first_gap = first_gap.or(Some(row)),
            false => _ = levels.add(text, row),
        }
    }
    let (count, or_else) =
        (levels.all.len(), "or make it categorical to take each value as a level");
    match if is_declared { Meaning::Levels } else { levels.meaning() } {
        Meaning::Numbers => {
            let word = levels.all.iter().find(|level| !level.is_number()).unwrap_or(&levels.all[0]);
            Err(bad_input!(
                "must hold real numbers, but has '{}' in row {}; mend it, {or_else}",
                word.text,
                word.first_line
            ))
        }
        Meaning::Dates(level) | Meaning::Amounts(level) | Meaning::Codes(level) => Err(bad_input!(
            "holds dates, amounts or codes such as '{}'; turn them into numbers, drop it, {or_else}",
            level.text
        )),
        Meaning::Names => {
            log::warn!(target: "proxfit", "the column '{name}' differs in nearly every row, so it is left out; drop it, {or_else}");
            Ok(None)
        }
        Meaning::Levels => {
            let declared = categories
                .into_iter()
                .flatten()
                .map(|text| spelling(text_cell(text), Decimal::Point).into_owned());
            let declared: Vec<String> = declared.filter(|text| !text.is_empty()).collect();
            require!(
                count.max(declared.len()) <= MOST_LEVELS,
                "has more than {MOST_LEVELS} levels, which is the limit"
            );
            if let Some(row) = first_gap {
                return Err(bad_input!(
                    "is missing in row {row}; fill such values in with a level of their own, or drop their rows"
                ));
            }
            if levels.are_many() && !is_declared {
                log::warn!(target: "proxfit", "the column '{name}' has {count} levels, and each gets an indicator");
            }
            Ok(Some(Column::of_levels(name, &mut levels, &declared)))
        }
    }
}
