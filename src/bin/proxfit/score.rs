//! The `score` command.

use std::collections::{BTreeMap, HashMap};

use proxfit::ndarray::{Array1, Array2, Axis};
use proxfit::report::summary::{explained_label, target};
use proxfit::{Data, Family, Measure, Model, ModelFile};
use proxfit_table::{Result, bad_input, list, loosely, quoted, require};
use serde::Serialize;

use crate::args::ScoreArgs;
use crate::input::{Content, Predictions, Side, SideValues, events};
use crate::report::{self, Table, number};
use crate::saved;

const MEASURES: [Measure; 6] =
    [Measure::Deviance, Measure::Mse, Measure::Mae, Measure::Auc, Measure::Error, Measure::CIndex];

/// Scripts rely on these names.
#[derive(Serialize)]
struct Output<'a> {
    family: &'static str,
    rows: usize,
    scores: &'a [Scores],
}

/// Those of one fit.
#[derive(Serialize)]
struct Scores {
    target: String,
    lambda: f64,
    #[serde(flatten)]
    measures: BTreeMap<&'static str, f64>,
    deviance_explained: f64,
}

/// What was observed of the rows that are scored.
struct Observed {
    /// A column for each target. A class is given by its place.
    y: Array2<f64>,
    weights: Option<Array1<f64>>,
    events: Option<Array2<f64>>,
    starts: Option<Array1<f64>>,
    strata: Option<Vec<String>>,
}

pub fn run(args: &ScoreArgs) -> Result<()> {
    let file = saved::load(&args.saved)?;
    let (first, targets) = (&file.models()[0], targets(&file));
    let named = args.target.clone().unwrap_or_else(|| targets.join(","));
    let of_target = Side::Target { content: content(first), is_named: args.target.is_some() };
    let sides = [vec![(of_target, named.as_str())], other_sides(args, &file)?].concat();
    let predictions = saved::predict(&args.saved, &file, sides)?;
    let given = predictions.side(of_target).expect("it was asked for");
    let (width, count) = (given.width(), targets.len());
    require!(width == count, "the model has {count} targets, but --target gives {width}");

    let in_data = |failure: proxfit_table::Failure| failure.in_file(&args.saved.data);
    let rows = complete_rows(&predictions).map_err(in_data)?;
    let event_value = args.event_value.as_ref().or(file.side_columns().event_value.as_ref());
    let observed =
        Observed::new(&predictions, given, &rows, first, event_value).map_err(in_data)?;
    let linear = predictions.linear.select(Axis(0), &rows);
    // Columns with the names of the targets go by those, and others by their order.
    let names = Vec::from_iter(given.names.iter().map(String::as_str));
    let targets = if targets.iter().all(|own| names.contains(own)) { names } else { targets };
    let of_fit = |fit: Vec<usize>| {
        let model = &file.models()[fit[0]];
        let place = targets.iter().position(|&own| own == model.target_name().unwrap_or("y"));
        observed.scores(model, place.unwrap_or(0), &linear.select(Axis(1), &fit))
    };
    let scores: Vec<Scores> =
        file.joint_fits()?.into_iter().map(of_fit).collect::<Result<_>>().map_err(in_data)?;
    report::print(|out| match args.json {
        true => {
            let family = first.family().name();
            report::write_json(out, &Output { family, rows: rows.len(), scores: &scores })
        }
        false => writeln!(
            out,
            "Scores on {}\n\n{}",
            report::counted(rows.len(), "row"),
            table(first, &scores)
        ),
    })
}

/// Labels such as `1.1` and `1.10` stay apart if they were fitted as text.
fn content(model: &Model) -> Content {
    match model.classes() {
        None => Content::Numbers,
        Some(classes) if classes.iter().all(|own| own.parse::<f64>().is_ok()) => Content::Labels,
        Some(_) => Content::Text,
    }
}

/// The name of each target, once.
fn targets(file: &ModelFile) -> Vec<&str> {
    let mut names =
        Vec::from_iter(file.models().iter().map(|own| own.target_name().unwrap_or("y")));
    names.dedup();
    names
}

/// The weights, and what a Cox model needs besides its times.
fn other_sides<'a>(args: &'a ScoreArgs, file: &'a ModelFile) -> Result<Vec<(Side, &'a str)>> {
    let (family, known) = (file.models()[0].family(), file.side_columns());
    let mut sides = Vec::from_iter(args.weights.as_deref().map(|own| (Side::Weight, own)));
    if !matches!(family, Family::Cox { .. }) {
        let flags = [&args.event, &args.event_value, &args.start, &args.strata];
        require!(
            flags.iter().all(|flag| flag.is_none()) && !args.all_events,
            "events, starts and strata belong to Cox models, and this one is of the {family} family"
        );
        return Ok(sides);
    }
    let events = args.event.as_deref().or(known.event_column.as_deref());
    require!(
        events.is_some() || args.all_events,
        "a Cox model needs --event, the column or the file of the events, or --all-events if no row is censored"
    );
    sides.extend(events.filter(|_| !args.all_events).map(|own| (Side::Event, own)));
    sides.extend(
        args.start.as_deref().or(known.start_column.as_deref()).map(|own| (Side::Start, own)),
    );
    sides.extend(saved::strata(&args.strata, file)?);
    Ok(sides)
}

/// The rows that have a prediction and all that it is measured against.
fn complete_rows(Predictions { linear, sides }: &Predictions) -> Result<Vec<usize>> {
    let is_complete = |&row: &usize| {
        !sides.iter().flat_map(|side| side.row(row)).any(f64::is_nan)
            && !linear.row(row).iter().any(|value| value.is_nan())
    };
    let (rows, all) = (Vec::from_iter((0..linear.nrows()).filter(is_complete)), linear.nrows());
    require!(!rows.is_empty(), "there is no row with both a target and a prediction");
    if rows.len() < all {
        log::warn!(
            "{} of {all} rows lack a target or a prediction, and are not scored",
            all - rows.len()
        );
    }
    Ok(rows)
}

impl Observed {
    fn new(
        predictions: &Predictions,
        targets: &SideValues,
        rows: &[usize],
        model: &Model,
        event_value: Option<&String>,
    ) -> Result<Self> {
        let column =
            |side: Side| predictions.side(side).map(|own| own.select(rows).remove_axis(Axis(1)));
        let of_events = |own: &SideValues| {
            events(own.select(rows).view(), own.words(), event_value.map(String::as_str))
        };
        let labels = |own: &SideValues| rows.iter().flat_map(|&row| own.label(row)).collect();
        let mut y = targets.select(rows);
        if let Some(classes) = model.classes() {
            let mut known = HashMap::new();
            for ((at, _), value) in y.indexed_iter_mut() {
                let find = || class_place(&targets.text(*value), classes, rows[at]);
                let place = known.get(&value.to_bits()).map_or_else(find, |&place| Ok(place))?;
                known.insert(value.to_bits(), place);
                *value = place;
            }
        }
        Ok(Self {
            y,
            weights: column(Side::Weight),
            events: predictions.side(Side::Event).map(of_events).transpose()?,
            starts: column(Side::Start),
            strata: predictions.side(Side::Stratum).map(labels),
        })
    }

    /// `place` is that of the model's target.
    fn scores(&self, model: &Model, place: usize, linear: &Array2<f64>) -> Result<Scores> {
        let data = Data::new(linear, self.y.column(place)).target_names([target(model)]);
        let data = self.weights.iter().fold(data, Data::weights);
        let events = self.events.as_ref().map(|own| own.iter().map(|&event| event == 1.0));
        let data =
            self.starts.iter().fold(events.into_iter().fold(data, Data::events), Data::starts);
        let data = self.strata.iter().fold(data, Data::strata);
        let (data, family) =
            (model.classes().into_iter().fold(data, Data::class_names), model.family());
        let suited = MEASURES.into_iter().filter(|measure| measure.suits(family));
        let score = |measure: Measure| Ok((measure.name(), measure.score(family, &data)?));
        // As in Python, a model of Huber's loss gets an R².
        let explaining = if family.has_identity_link() { Family::Gaussian } else { family };
        Ok(Scores {
            target: target(model),
            lambda: model.lambda(),
            measures: suited.map(score).collect::<Result<_>>()?,
            deviance_explained: explaining.deviance_explained(&data)?,
        })
    }
}

/// The place of a label among a model's classes. Between the classes 0 and 1 there may be proportions.
fn class_place(label: &str, classes: &[String], row: usize) -> Result<f64> {
    let number = label.parse::<f64>().ok();
    let is_alike = |class: &String| {
        loosely(class) == loosely(label) || (number.is_some() && class.parse().ok() == number)
    };
    let place = classes
        .iter()
        .position(|class| class == label)
        .or_else(|| classes.iter().position(is_alike));
    let proportion = number.filter(|own| classes == ["0", "1"] && (0.0..=1.0).contains(own));
    place.map(|place| place as f64).or(proportion).ok_or_else(|| {
        bad_input!(
            "row {row} (counting from 0) has the class {}, but the model knows only {}",
            quoted(label),
            list(classes)
        )
    })
}

fn table(model: &Model, scores: &[Scores]) -> Table {
    // The deviance of squares is their mean squared error.
    let is_shown = |&name: &&str| {
        scores[0].measures.contains_key(name)
            && (name, model.family()) != ("deviance", Family::Gaussian)
    };
    let names = Vec::from_iter(MEASURES.iter().map(Measure::name).filter(is_shown));
    let explained = if model.family().has_identity_link() { "R²" } else { explained_label(model) };
    let header = ["target", "lambda"].into_iter().chain(names.iter().copied()).chain([explained]);
    let mut table = Table::new(&format!("<{}", ">".repeat(names.len() + 2)), header);
    for Scores { target, lambda, measures, deviance_explained } in scores {
        let values = [lambda].into_iter().chain(names.iter().map(|name| &measures[name]));
        let cell = |value: &f64| if value.is_nan() { "none".into() } else { number(*value, 6) };
        let cells = values.chain([deviance_explained]).map(cell);
        table.push(&Vec::from_iter([target.clone()].into_iter().chain(cells)));
    }
    table
}
