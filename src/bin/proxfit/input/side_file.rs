//! A file of targets, or of another value for each row.

use std::path::{Path, PathBuf};

use ndarray::{Array1, Array2, Axis};

use proxfit_table::files::{Block, Head, Options, Scanner, Schema, Source};
use proxfit_table::limits::reserve;
use proxfit_table::{
    Cell, Decimal, Failure, Kind, Levels, Names, Result, Value, require, spelling,
};

use super::reading::Content;

pub(super) struct SideFile {
    /// NaN where a value is missing. Text is given by the codes of its levels.
    pub values: Array2<f64>,
    pub levels: Levels,
    pub names: Vec<String>,
    pub path: PathBuf,
}

impl SideFile {
    pub fn of(target: Vec<f64>, path: &Path) -> Self {
        Self {
            values: Array1::from(target).insert_axis(Axis(1)),
            levels: Levels::default(),
            names: vec!["y".into()],
            path: path.into(),
        }
    }

    /// A file of several columns holds numbers.
    pub fn read(path: &Path, content: Content, options: &Options) -> Result<Self> {
        let options = options.for_side_file(&[]);
        let read = || {
            let mut table = Source::table(path, &options)?;
            let table_has_header = table.names().given().is_some();
            let places: Vec<usize> = (0..table.names().len())
                .filter(|column| !table.schema.row_labels().contains(column))
                .collect();
            require!(!places.is_empty(), "the file has no column but the labels of its rows");
            let mut names = match table.names() {
                Names::Given(names) => places.iter().map(|&column| names[column].clone()).collect(),
                Names::Numbered(1) => vec!["y".to_owned()],
                Names::Numbered(count) => (0..*count).map(|column| format!("y{column}")).collect(),
            };
            table.prepare(&places)?;
            let kind = match names.len() == 1 || content == Content::Text {
                true => content.kind(Head {
                    schema: &table.schema,
                    rows: &table.head(),
                    column: places[0],
                }),
                false => Kind::Numbers,
            };
            let columns: Vec<_> = places.iter().map(|&column| (column, kind)).collect();
            let scanner = Scanner::new(&table, &columns, &options, true);
            let (mut values, mut levels, mut rows) = (Vec::new(), Levels::default(), 0);
            let take = |schema: &Schema, block: Block| {
                for record in block.records() {
                    scanner.check(schema, record)?;
                    reserve(&mut values, names.len())?;
                    values.extend(
                        record.values().map(|value| coded(value, &mut levels, record.line)),
                    );
                    rows += 1;
                }
                Ok(())
            };
            table.for_each(&scanner.columns, |schema, rows| scanner.parse(schema, rows), take)?;
            // A word that comes again below is a value, and no header.
            let first = spelling(Cell::Text(names[0].as_bytes()), Decimal::Point).into_owned();
            let is_labels = content != Content::Numbers && names.len() == 1;
            if is_labels && table_has_header && levels.all.iter().any(|level| level.text == first) {
                values.insert(0, levels.add(&first, 1) as f64);
                (rows, names) = (rows + 1, vec!["y".into()]);
            }
            let values =
                Array2::from_shape_vec((rows, names.len()), values).expect("every row is whole");
            Ok(Self { values, levels, names, path: path.into() })
        };
        read().map_err(|failure: Failure| failure.in_file(path))
    }
}

/// A number as it is, the code of a word, or NaN.
pub(super) fn coded(value: Value, words: &mut Levels, line: u64) -> f64 {
    match value {
        Value::Number(number) => number,
        Value::Word(word) => words.add(word, line) as f64,
        Value::Missing => f64::NAN,
    }
}
