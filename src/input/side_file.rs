//! A file of targets, weights or folds.

use std::path::{Path, PathBuf};

use ndarray::{Array1, Array2, Axis};

use proxfit_table::files::{Block, Options, Scanner, Schema, Source, Use};
use proxfit_table::limits::reserve;
use proxfit_table::{Failure, Kind, Levels, Names, Result, Value};

pub(super) struct SideFile {
    /// NaN where a value is missing. Text is given by the codes of its levels.
    pub values: Array2<f64>,
    pub names: Vec<String>,
    pub path: PathBuf,
}

impl SideFile {
    pub fn of(target: Vec<f64>, path: &Path) -> Self {
        Self {
            values: Array1::from(target).insert_axis(Axis(1)),
            names: vec!["y".into()],
            path: path.into(),
        }
    }

    pub fn read(path: &Path, kind: Kind, options: &Options) -> Result<Self> {
        let options = options.for_side_file(&[]);
        let read = || {
            let mut table = Source::table(path, &options)?;
            let names = match table.names() {
                Names::Given(names) => names.clone(),
                Names::Numbered(1) => vec!["y".into()],
                Names::Numbered(count) => (0..*count).map(|column| format!("y{column}")).collect(),
            };
            let columns: Vec<_> =
                (0..names.len()).map(|column| (column, kind, Use::Fixed)).collect();
            table.prepare(&Vec::from_iter(0..names.len()))?;
            let scanner = Scanner::new(&table, &columns, &options, true);
            let (mut values, mut levels, mut rows) = (Vec::new(), Levels::default(), 0);
            let take = |_: &Schema, block: Block| {
                for record in block.records() {
                    reserve(&mut values, names.len())?;
                    values.extend(record.values().map(|value| match value {
                        Value::Number(number) => number,
                        Value::Word(word) => levels.add(word, record.line) as f64,
                        Value::Missing => f64::NAN,
                    }));
                    rows += 1;
                }
                Ok(())
            };
            table.for_each(&scanner.columns, |schema, rows| scanner.parse(schema, rows), take)?;
            let values =
                Array2::from_shape_vec((rows, names.len()), values).expect("every row is whole");
            Ok(Self { values, names, path: path.into() })
        };
        read().map_err(|failure: Failure| failure.in_file(path))
    }
}
