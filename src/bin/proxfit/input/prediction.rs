//! A model's predictions for the rows of a file.

use std::collections::HashMap;
use std::path::Path;

use proxfit::ndarray::Array2;
use proxfit::{Column, Missing, ModelFile};

use super::columns::{Block, Encoder, Kind, Record, Scanner, Use, Value};
use super::libsvm::{Libsvm, Shape};
use super::names::list;
use super::table::{Form, Table, quoted};
use super::values::Values;
use super::{Names, Options, Source, limits};
use crate::args::ReadArgs;
use crate::failure::{Result, bad_input, require};
use crate::progress;

/// The values that are gathered before they are predicted.
const GATHERED: usize = 1 << 22;

/// A row for each row of the file, and a column for each model. A dropped row is NaN.
pub fn predict(file: &ModelFile, path: &Path, args: &ReadArgs) -> Result<Array2<f64>> {
    let _bar = progress::Stage::begin("Predicting");
    let (wanted, encoding) = (wanted(file), file.encoding());
    let missing = args
        .missing
        .map(Missing::from)
        .or(encoding.map(|encoding| encoding.missing))
        .unwrap_or_default();
    require!(
        missing != Missing::Mean || encoding.is_some(),
        "the model has no means to stand in for missing values; fit it with --missing mean"
    );
    let mut options =
        Options { expected: wanted.given().unwrap_or_default().to_vec(), ..Options::new(args) };
    options.markers = options.markers.or_else(|| encoding?.missing_markers.clone());
    let shape = Shape {
        base: file.index_base(),
        width: wanted.numbered_width(),
        is_whole: wanted.given().is_none(),
    };
    let is_numbered = wanted.given().is_none() || file.has_numbered_columns();
    let source = Source::open(path, &options, Some(shape))?;
    let columns = match_columns(&wanted, is_numbered, &source.names())?;
    let values = match source {
        Source::Table(table) => {
            return Predictor::new(file, &wanted, &columns, missing).run(*table, &options);
        }
        Source::Array(array) => array.load()?,
        Source::Sparse(x) | Source::Libsvm(Libsvm { x, .. }) => Values::Sparse(x),
    };
    let has_text = encoding
        .iter()
        .flat_map(|encoding| &encoding.columns)
        .any(|column| !column.levels.is_empty());
    if has_text || options.markers.is_some() || values.has_nan() {
        return Predictor::new(file, &wanted, &columns, missing)
            .run(values.into_table(&options), &options);
    }
    Ok(file.predict(values.columns(&columns).matrix())?)
}

/// The columns that a model needs.
fn wanted(file: &ModelFile) -> Names {
    let model = &file.models()[0];
    let (count, names) = match model.feature_map() {
        Some(map) => (map.ranges().len(), map.input_names()),
        None => (model.coefficients().len(), model.feature_names()),
    };
    match (names, file.encoding()) {
        (_, Some(encoding))
            if names.is_some()
                || encoding.columns.iter().any(|column| !column.levels.is_empty()) =>
        {
            Names::Given(encoding.columns.iter().map(|column| column.name.clone()).collect())
        }
        (Some(names), _) => Names::Given(names.to_vec()),
        (None, _) => Names::Numbered(count),
    }
}

/// Matches by name, or by position if one side has no names of its own. `is_numbered` says that the
/// wanted names were made up from places, since a user's `x1` may be the first column.
fn match_columns(wanted: &Names, is_numbered: bool, offered: &Names) -> Result<Vec<usize>> {
    let by_position = || {
        require!(
            offered.len() == wanted.len(),
            "the model needs {} columns but the data has {}, and there are no names to match them by",
            wanted.len(),
            offered.len()
        );
        Ok((0..wanted.len()).collect())
    };
    let is_placed = match (wanted, offered) {
        (Names::Numbered(_), Names::Numbered(_)) => true,
        (Names::Numbered(count), _) => offered.len() < *count,
        (_, Names::Numbered(_)) => !is_numbered,
        _ => false,
    };
    if is_placed {
        return by_position();
    }
    let lookup = offered.lookup();
    let found = (0..wanted.len())
        .map(|column| lookup.find(&wanted.get(column)))
        .collect::<Result<Vec<_>>>()?;
    let is_unrelated = found.iter().all(Option::is_none);
    let are_places = match offered {
        Names::Numbered(_) => true,
        _ if is_numbered => is_unrelated || offered.counts_up("x"),
        _ => is_unrelated && offered.counts_up(""),
    };
    if are_places && found.contains(&None) {
        return by_position();
    }
    let mut users = HashMap::new();
    let column = |(column, found): (usize, Option<usize>)| {
        let name = wanted.get(column);
        found.filter(|&found| users.insert(found, column).is_none()).ok_or_else(|| {
            bad_input!(
                "there is no column {}, which the model needs; {}",
                quoted(&name),
                offered.suggest(&name, "columns")
            )
        })
    };
    found.into_iter().enumerate().map(column).collect()
}

struct Predictor<'a> {
    file: &'a ModelFile,
    /// The model's columns, the code of each of their levels, and their places in the table.
    columns: Vec<Column>,
    codes: Vec<HashMap<String, usize>>,
    places: &'a [usize],
    missing: Missing,
    /// The coded rows that wait to be predicted, and where their predictions go.
    coded: Vec<f64>,
    waiting: Vec<usize>,
    predictions: Vec<f64>,
    /// The rows that lack a value, and the first such cell of each kind: empty, and an unseen level.
    incomplete: usize,
    firsts: [Option<String>; 2],
}

impl<'a> Predictor<'a> {
    fn new(file: &'a ModelFile, wanted: &Names, places: &'a [usize], missing: Missing) -> Self {
        let numbers =
            || (0..wanted.len()).map(|column| Column::numbers(wanted.get(column), 0.0)).collect();
        let columns: Vec<Column> =
            file.encoding().map_or_else(numbers, |encoding| encoding.columns.clone());
        let codes =
            columns.iter().map(|column| column.levels.iter().cloned().zip(0..).collect()).collect();
        let (coded, waiting, predictions) = Default::default();
        Self {
            file,
            columns,
            codes,
            places,
            missing,
            coded,
            waiting,
            predictions,
            incomplete: 0,
            firsts: [None, None],
        }
    }

    fn run(mut self, mut table: Table, options: &Options) -> Result<Array2<f64>> {
        table.prepare(self.places)?;
        if self.file.encoding().is_none() {
            self.take_truths(&table);
        }
        let kind =
            |column: &Column| if column.levels.is_empty() { Kind::Numbers } else { Kind::Text };
        let fields: Vec<_> = self
            .places
            .iter()
            .zip(&self.columns)
            .map(|(&place, column)| (place, kind(column), Use::Other))
            .collect();
        let scanner = Scanner::new(&table, &fields, options, self.missing != Missing::Error);
        let encoder = Encoder::new(
            self.columns.iter().map(|column| (column, (0..column.levels.len()).collect())),
        );
        let (mut blanks, mut next_line) = (0, table.form.first_line);
        let take = |form: &Form, block: Block| {
            blanks += block.blanks;
            for (record, gap) in block.records().zip(block.gaps(form, &mut next_line)) {
                match self.missing {
                    Missing::Error => blanks += gap,
                    _ => self.add_empty(form, record.line - gap as u64..record.line)?,
                }
                self.add(form, record)?;
            }
            if self.coded.len() < GATHERED { Ok(()) } else { self.flush(&encoder) }
        };
        table.for_each(&scanner.columns, |form, rows| scanner.parse(form, rows), take)?;
        self.flush(&encoder)?;
        let models = self.file.models().len();
        let rows = self.predictions.len() / models;
        self.warn(blanks, rows);
        Ok(Array2::from_shape_vec((rows, models), self.predictions).expect("every row is whole"))
    }

    /// A model from Python took a column of true and false as 1 and 0.
    fn take_truths(&mut self, table: &Table) {
        let (head, truths) = (table.head(), ["false", "true"].map(String::from));
        for (column, place) in table.form.places(self.places).into_iter().enumerate() {
            let mut cells = head.iter().map(|row| row.get(place));
            let first = cells.find(|&cell| !table.form.markers.is_missing(cell));
            if first.is_some_and(|cell| truths.contains(&cell.text().to_lowercase())) {
                let name = self.columns[column].name.clone();
                self.columns[column] = Column::text(name, truths.clone().map(|truth| (truth, 0.0)));
                self.codes[column] = truths.clone().into_iter().zip(0..).collect();
            }
        }
    }

    fn warn(&self, blanks: usize, rows: usize) {
        if blanks > 0 {
            log::warn!(
                "rows with only empty cells get no prediction: {blanks}; --missing drop gives each a NaN"
            );
        }
        if self.incomplete > 0 {
            let fate = if self.missing == Missing::Drop {
                "their prediction is NaN"
            } else {
                "means stand in"
            };
            let firsts: Vec<String> = self.firsts.iter().flatten().cloned().collect();
            log::warn!(
                "{} of {rows} rows lack a value, so {fate}; {}",
                self.incomplete,
                firsts.join("; ")
            );
        }
    }

    fn add_empty(&mut self, form: &Form, mut lines: std::ops::Range<u64>) -> Result<()> {
        lines.try_for_each(|line| {
            self.add(form, Record::of_numbers(line, &vec![f64::NAN; self.places.len()]))
        })
    }

    fn add(&mut self, form: &Form, record: Record) -> Result<()> {
        let (start, models) = (self.coded.len(), self.file.models().len());
        for (column, value) in record.values().enumerate() {
            let code = match value {
                Value::Number(number) => Some(number),
                Value::Word(level) => self.codes[column].get(level).map(|&code| code as f64),
                Value::Missing => None,
            };
            if code.is_none() {
                self.note(form.cell(record.line, self.places[column]), column, value)?;
            }
            self.coded.push(code.unwrap_or(f64::NAN));
        }
        let is_incomplete = self.coded[start..].iter().any(|value| value.is_nan());
        self.incomplete += usize::from(is_incomplete);
        if is_incomplete && self.missing == Missing::Drop {
            self.coded.truncate(start);
        } else {
            self.waiting.push(self.predictions.len());
        }
        limits::reserve(&mut self.predictions, models)?;
        self.predictions.extend(std::iter::repeat_n(f64::NAN, models));
        Ok(())
    }

    fn note(&mut self, place: String, column: usize, value: Value) -> Result<()> {
        let first =
            self.firsts[usize::from(matches!(value, Value::Word(_)))].get_or_insert_with(|| {
                match value {
                    Value::Word(level) => {
                        format!(
                            "{place}: the model has not seen the level {}, only {}",
                            quoted(level),
                            list(&self.columns[column].levels)
                        )
                    }
                    _ => format!("{place}: the value is missing"),
                }
            });
        require!(
            self.missing != Missing::Error,
            "{first}; --missing drop predicts NaN for such rows, and --missing mean fills in the training mean"
        );
        Ok(())
    }

    fn flush(&mut self, encoder: &Encoder) -> Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let x = encoder.encode(std::mem::take(&mut self.coded), self.waiting.len())?;
        for (start, row) in self.waiting.drain(..).zip(self.file.predict(x.matrix())?.rows()) {
            self.predictions[start..]
                .iter_mut()
                .zip(row)
                .for_each(|(place, value)| *place = *value);
        }
        Ok(())
    }
}
