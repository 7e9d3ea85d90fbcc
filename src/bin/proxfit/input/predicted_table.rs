//! A model's predictions for a table, which is read as the model's own data was.

use std::collections::BTreeMap;

use ndarray::Array2;
use proxfit::{Column, Encoding, Missing, ModelFile, TablePredictor};

use super::reading::{MissingRule, Side};
use super::side_file::coded;
use super::side_values::SideValues;
use proxfit_table::files::{
    Block, Declared, FaultyRows, Head, Mark, Options, Record, Scanner, Schema, Strays, Table,
};
use proxfit_table::{Failure, FileProblem, Kind, Remedy, Result, Value, list, quoted};

#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub file: &'a ModelFile,
    /// Where the table has each of the model's columns.
    pub places: &'a [usize],
    pub options: &'a Options,
    pub rules: &'a [MissingRule],
    /// The columns whose numbers the user says are in the model's own unit.
    pub numeric: &'a [usize],
    /// Whether the markers of the options are the user's, and not the model's.
    pub has_given_markers: bool,
}

/// What is wrong with the cells so far.
#[derive(Default)]
struct Faults {
    /// By field.
    strays: BTreeMap<usize, Strays>,
    /// By column, and by whether the value is an unseen level. Each comes with its policy.
    lacking: BTreeMap<(usize, bool), (FaultyRows, Missing)>,
}

pub(super) fn predict_table(
    mut table: Table,
    sides: &mut [SideValues],
    request: Request,
) -> Result<Array2<f64>> {
    let Request { file, places, .. } = request;
    let of_sides = sides.iter().enumerate().flat_map(|(index, own)| {
        own.role.columns().iter().map(move |&column| (index, own.side, column))
    });
    let of_sides: Vec<(usize, Side, usize)> = of_sides.collect();
    table.prepare(&Vec::from_iter(
        places.iter().copied().chain(of_sides.iter().map(|side| side.2)),
    ))?;
    let encoding = encoding(&table, request)?;
    let takes_blanks = encoding
        .columns
        .iter()
        .all(|column| column.missing.unwrap_or(encoding.missing) != Missing::Error);
    let scanner = scanner(&mut table, &encoding, &of_sides, takes_blanks, request);
    let of_units = check_units(&table.schema, &encoding, request);

    let (mut predictor, mut faults) = (TablePredictor::new(file, &encoding), Faults::default());
    let mut add = |schema: &Schema, record: Record| {
        if let Mark::Ragged(fault) = record.mark {
            return Err(Failure::Input(fault.clone()));
        }
        for stray in record.strays {
            faults.strays.entry(stray.field).or_default().add(
                schema,
                record.line,
                scanner.columns[stray.field],
                &stray.text,
            );
        }
        for (&(index, ..), value) in of_sides.iter().zip(record.values().skip(places.len())) {
            let SideValues { values, words, .. } = &mut sides[index];
            values.push(coded(value, words, record.line));
        }
        predictor.add(record.values().take(places.len()), |column, value, policy| {
            let describe = || match (schema.cell(record.line, places[column]), value) {
                (cell, Value::Word(level)) => {
                    format!(
                        "{cell}: the model has not seen the level {}, only {}",
                        quoted(level),
                        list(&encoding.columns[column].levels)
                    )
                }
                (cell, _) => format!("{cell}: the value is missing"),
            };
            if record.strays.iter().all(|stray| stray.field != column) {
                let kind = (column, matches!(value, Value::Word(_)));
                faults
                    .lacking
                    .entry(kind)
                    .or_insert((FaultyRows::default(), policy))
                    .0
                    .add(record.line, describe);
            }
            Ok(())
        })
    };
    let empty_row = vec![f64::NAN; scanner.columns.len()];
    let (mut next_line, doubt) = (table.schema.first_line, table.doubt.take());
    let (mut blanks, mut last_line) = (Vec::new(), 0);
    let take = |schema: &Schema, block: Block| {
        blanks.extend(&block.blanks);
        for (record, gap) in block.records().zip(block.gaps(schema, &mut next_line)) {
            let mut empty_lines = record.line - gap as u64..record.line;
            match takes_blanks {
                true => empty_lines
                    .try_for_each(|line| add(schema, Record::of_numbers(line, &empty_row)))?,
                false => blanks.extend(empty_lines),
            }
            add(schema, record)?;
            last_line = record.line;
        }
        Ok(())
    };
    let schema =
        table.for_each(&scanner.columns, |schema, rows| scanner.parse(schema, rows), take)?;
    // Spreadsheets leave empty rows below a table, and those move no prediction. A lone empty cell is a missing value.
    let first_blank = blanks.into_iter().min();
    let of_blanks =
        first_blank.filter(|&line| line < last_line || schema.names().len() == 1).map(|line| {
            let text = format!(
                "{} has only empty cells; --missing drop predicts NaN for such rows",
                schema.place(line)
            );
            FileProblem::new(text, [Remedy::Missing(None, "drop")])
        });
    let of_cells = faults.problems(&schema, &scanner, &encoding);
    Failure::unless_empty(
        doubt.into_iter().chain(of_units).chain(of_blanks).chain(of_cells).collect(),
    )?;

    let incomplete = predictor.encoder.incomplete;
    let predictions = predictor.finish()?;
    if let Some(line) = first_blank {
        log::warn!(
            "the empty rows from {} on get no prediction; --missing drop gives each a NaN",
            schema.place(line)
        );
    }
    faults.warn(incomplete, predictions.nrows());
    Ok(predictions)
}

/// The model's, with the policies that the user gives. A level for missing values stays unless its column is named.
fn encoding(table: &Table, Request { file, places, rules, .. }: Request) -> Result<Encoding> {
    let mut encoding =
        file.encoding().cloned().unwrap_or_else(|| Encoding::new(plain_columns(table, places)));
    let (shared, own) =
        (MissingRule::shared(rules), MissingRule::by_column(rules, &table.names().lookup())?);
    for (column, place) in encoding.columns.iter_mut().zip(places) {
        let fitted = column.missing.filter(|&fitted| shared.is_none() || fitted == Missing::Level);
        column.missing = own.get(place).copied().or(fitted);
    }
    encoding.ignores_unseen_levels &= rules.is_empty();
    encoding.missing = shared.map_or(encoding.missing, |shared| {
        if shared == Missing::Level { Missing::Mean } else { shared }
    });
    Ok(encoding)
}

/// For the model's columns, and then those of the sides.
fn scanner(
    table: &mut Table,
    encoding: &Encoding,
    sides: &[(usize, Side, usize)],
    takes_blanks: bool,
    request: Request,
) -> Scanner {
    let Request { places, options, has_given_markers, .. } = request;
    let mut kinds = Vec::new();
    for (&place, column) in places.iter().zip(&encoding.columns) {
        kinds.push((place, if column.levels.is_empty() { Kind::Numbers } else { Kind::Text }));
        let is_plain_number = column.levels.is_empty() && column.missing_markers.is_empty();
        if !has_given_markers && !is_plain_number {
            let own = table.schema.added_markers.get(&place).map_or(&[][..], Vec::as_slice);
            table
                .schema
                .column_markers
                .insert(place, encoding.markers(column).with(&options.shared_markers()).with(own));
        }
    }
    let rows = table.head();
    kinds.extend(sides.iter().map(|&(_, side, column)| {
        (column, side.content().kind(Head { schema: &table.schema, rows: &rows, column }))
    }));
    let mut scanner = Scanner::new(table, &kinds, options, takes_blanks);
    scanner
        .durations
        .retain(|&(field, _)| encoding.columns.get(field).is_none_or(|column| column.in_seconds));
    scanner
}

/// A problem for each column whose unit of time is not the model's. Durations in any unit are read in seconds.
fn check_units(schema: &Schema, encoding: &Encoding, request: Request) -> Vec<FileProblem> {
    let describe = |is_duration: bool, period: Option<&str>| match period {
        Some(period) => format!("periods of {}", quoted(period)),
        None if is_duration => "durations, in seconds".into(),
        None => "numbers with no unit".into(),
    };
    let mut problems = Vec::new();
    for (&place, column) in request.places.iter().zip(&encoding.columns) {
        let (is_duration, period) =
            (matches!(schema.declared(place), Declared::Duration(_)), schema.period(place));
        let is_duration = is_duration && column.levels.is_empty();
        let (given, fitted) =
            (describe(is_duration, period), describe(column.in_seconds, column.period.as_deref()));
        let has_both_units =
            (is_duration || period.is_some()) && (column.in_seconds || column.period.is_some());
        if given == fitted || (request.numeric.contains(&place) && !has_both_units) {
            continue;
        }
        let name = schema.names().get(place);
        let text = format!(
            "the column {} has {given}, but the model was fitted on {fitted}",
            quoted(&name)
        );
        if has_both_units {
            problems.push(FileProblem::new(format!("{text}; convert it"), []));
        } else if encoding.may_lack_units {
            log::warn!("{text}, as far as its file says; the column is read as it is stored");
        } else {
            let text = format!(
                "{text}; if its stored numbers are in the model's unit, give --numeric {}",
                quoted(&name)
            );
            problems.push(FileProblem::new(text, [Remedy::Numeric(name)]));
        }
    }
    problems
}

impl Faults {
    fn problems(
        &self,
        schema: &Schema,
        scanner: &Scanner,
        encoding: &Encoding,
    ) -> Vec<FileProblem> {
        // Columns that had a policy of their own keep it.
        let has_own = encoding
            .columns
            .iter()
            .any(|column| column.missing.is_some_and(|own| own != Missing::Level));
        let name = |field: usize| schema.names().get(scanner.columns[field]);
        let drop = |field: usize| {
            Remedy::Missing(
                (has_own && field < encoding.columns.len()).then(|| name(field)),
                "drop",
            )
        };
        let of_strays = |(&field, strays): (&usize, &Strays)| {
            let needs_policy = encoding
                .columns
                .get(field)
                .map_or(encoding.missing, |column| encoding.policy(column))
                == Missing::Error;
            let remedy = match (
                strays.mark(false).filter(|_| scanner.decimal.is_none()),
                strays.markers(&name(field)),
            ) {
                (Some(mark), _) => vec![Remedy::Decimal(mark)],
                (_, Some(markers)) => {
                    markers.into_iter().chain(needs_policy.then(|| drop(field))).collect()
                }
                _ => Vec::new(),
            };
            FileProblem::new(strays.rows.text(), remedy)
        };
        let refused = self.lacking.iter().filter(|(_, (_, policy))| *policy == Missing::Error).map(|(&(field, _), (rows, _))| {
            let text = format!("{}; --missing drop predicts NaN for such rows, and --missing mean fills in the training mean", rows.text());
            FileProblem::new(text, [drop(field)])
        });
        self.strays.iter().map(of_strays).chain(refused).collect()
    }

    /// Warns that `incomplete` of the `rows` lack a value.
    fn warn(&self, incomplete: usize, rows: usize) {
        let has = |wanted: Missing| self.lacking.values().any(|(_, policy)| *policy == wanted);
        let fate = match (has(Missing::Drop), has(Missing::Mean)) {
            (false, false) => return,
            (true, false) => "their prediction is NaN",
            (false, true) => "means stand in",
            (true, true) => "means stand in or their prediction is NaN",
        };
        let first = |is_level: bool| {
            let of_kind = self
                .lacking
                .iter()
                .filter(|(kind, _)| kind.1 == is_level)
                .map(|(_, (rows, _))| rows);
            of_kind.min_by_key(|rows| rows.lines[0]).map(|rows| rows.first.as_str())
        };
        let firsts = Vec::from_iter([false, true].into_iter().filter_map(first)).join("; ");
        log::warn!("{incomplete} of {rows} rows lack a value, so {fate}; {firsts}");
    }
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
