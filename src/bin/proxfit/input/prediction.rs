//! A model's predictions for the rows of a file.

use std::path::Path;

use ndarray::Array2;
use proxfit::encoding::as_matrix;
use proxfit::{Encoding, Missing, ModelFile};

use super::predicted_table::{Request, predict_table};
use super::reading::{MissingRule, Side};
use super::roles::{Role, looks_like_a_file};
use super::side_file::SideFile;
use super::side_values::SideValues;
use proxfit_table::files::{ExpectedShape, Libsvm, Options, Source};
use proxfit_table::{Decimal, Failure, Levels, Names, Result, Values, bad_input, quoted, require};

/// A row for each row of a file. A dropped row is NaN.
pub struct Predictions {
    /// A column for each model, with any offsets added.
    pub linear: Array2<f64>,
    /// The sides that were asked for.
    pub sides: Vec<SideValues>,
}

/// Each of the `sides` names columns or a file. `numeric` has lists of the columns whose numbers are in the model's own unit.
pub fn predict_file(
    file: &ModelFile,
    path: &Path,
    mut options: Options,
    rules: &[MissingRule],
    numeric: &[String],
    sides: &[(Side, &str)],
) -> Result<Predictions> {
    let (wanted, encoding) = (file.column_names(), file.encoding());
    let missing = MissingRule::shared(rules)
        .or(encoding.map(|encoding| encoding.missing))
        .unwrap_or_default();
    require!(
        encoding.is_some()
            || rules.iter().all(|rule| matches!(rule.missing, Missing::Error | Missing::Drop)),
        "the model has no means to stand in for missing values; fit it with --missing mean"
    );
    options.expected = wanted.given().unwrap_or_default().to_vec();
    options
        .expected
        .extend(sides.iter().filter(|side| !looks_like_a_file(side.1)).map(|side| side.1.into()));
    let has_given_markers = options.markers.is_some();
    if let Some(Encoding { missing_markers, decimal_mark, text_encoding, .. }) = encoding {
        options.markers = options.markers.or_else(|| missing_markers.clone());
        options.fitted_decimal =
            decimal_mark.map(|mark| if mark == ',' { Decimal::Comma } else { Decimal::Point });
        options.fitted_encoding = text_encoding
            .as_ref()
            .and_then(|name| encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()));
    }
    let (width, is_whole) = (wanted.numbered_width(), wanted.given().is_none());
    let shape = ExpectedShape { base: file.index_base(), width, is_whole };
    let in_data = |failure: Failure| failure.in_file(path);
    let source = Source::open(path, &options, Some(shape)).map_err(in_data)?;
    let names = source.names(&options).map_err(in_data)?;
    let open = |&(side, value): &(Side, &str)| {
        let role = match (side, &source) {
            (Side::Target { is_named: false, .. }, Source::Libsvm(Libsvm { y, .. })) => {
                Role::File(SideFile::of(y.clone(), path))
            }
            _ => Role::of_side(side, value, &names.lookup(), (path, &options))?,
        };
        let names = role.names(&names);
        Ok(SideValues { side, role, names, values: Vec::new(), words: Levels::default() })
    };
    let mut sides: Vec<SideValues> = sides.iter().map(open).collect::<Result<_>>()?;
    let places = places(file, &wanted, &names).map_err(in_data)?;
    // The model's target came from a file of its own, under a name that a feature has too.
    let unnamed =
        sides.iter().filter(|own| matches!(own.side, Side::Target { is_named: false, .. }));
    if let Some(&column) =
        unnamed.flat_map(|own| own.role.columns()).find(|own| places.contains(own))
    {
        let name = quoted(&names.get(column));
        return Err(bad_input!("{name} is a feature of the model; give the target with --target"));
    }
    let numeric = numeric.iter().map(|list| names.lookup().find_all("--numeric", list));
    let numeric = numeric.collect::<Result<Vec<_>>>().map_err(in_data)?.concat();
    let linear = predict_source(
        source,
        &mut sides,
        Request {
            file,
            places: &places,
            options: &options,
            rules,
            numeric: &numeric,
            has_given_markers,
        },
    )
    .map_err(in_data)?;
    let mut predictions = Predictions { linear, sides: Vec::new() };
    sides.into_iter().try_for_each(|side| predictions.add(side, missing)).map_err(in_data)?;
    Ok(predictions)
}

impl Predictions {
    pub fn side(&self, wanted: Side) -> Option<&SideValues> {
        self.sides.iter().find(|own| own.side == wanted)
    }

    fn add(&mut self, values: SideValues, missing: Missing) -> Result<()> {
        let ((rows, models), width, side) = (self.linear.dim(), values.width(), values.side);
        let (noun, is_target) = (side.noun(), matches!(side, Side::Target { .. }));
        values.role.check_rows(rows)?;
        require!(
            models % width == 0 || is_target,
            "there are {width} columns of {noun}s for {models} models"
        );
        for row in 0..rows {
            for own in values.row(row) {
                require!(
                    !own.is_nan() || missing != Missing::Error || is_target,
                    "row {row} (counting from 0) has no {noun}; --missing drop predicts NaN for such rows"
                );
                require!(
                    side != Side::Exposure || own >= 0.0 || own.is_nan(),
                    "the exposure of row {row} (counting from 0) is {own}; it must be at least 0"
                );
            }
            // The models come by target or class.
            let linear = self.linear.row_mut(row).into_iter().filter(|_| side.is_offset());
            for (model, linear) in linear.enumerate() {
                let own = values.get(row, model / (models / width));
                *linear += if side == Side::Exposure { own.ln() } else { own };
            }
        }
        self.sides.push(values);
        Ok(())
    }
}

fn predict_source(
    source: Source,
    sides: &mut [SideValues],
    request: Request,
) -> Result<Array2<f64>> {
    let Request { file, places, options, .. } = request;
    let values = match source {
        Source::Table(table) => return predict_table(*table, sides, request),
        Source::Array(array) => array.load()?,
        Source::Sparse(x) | Source::Libsvm(Libsvm { x, .. }) => Values::Sparse(x),
    };
    let needs_cells = |encoding: &Encoding| {
        encoding.has_text()
            || encoding.columns.iter().any(|column| !column.missing_markers.is_empty())
    };
    let has_markers = options.markers.is_some() || !options.added_markers.is_empty();
    if file.encoding().is_some_and(needs_cells) || has_markers || values.has_nan() {
        return predict_table(values.into_table(options)?, sides, request);
    }
    for side in sides {
        side.values = values.dense(side.role.columns()).into_iter().collect();
    }
    Ok(file.linear_predictors(as_matrix(&values.columns(places)))?)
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
