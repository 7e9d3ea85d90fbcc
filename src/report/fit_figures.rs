//! The figures that compare a model's predictions with what was observed.

use ndarray::{Array1, Array2, Axis};

use super::diagnostics::{
    Amount, Followed, Scored, calibration, confusion, deciles, gains, roc, survival_by_risk,
};
use super::html::{escaped, figure, key};
use super::plots::{self, COLOURS, MOST_POINTS};
use super::summary::number;
use crate::error::Result;
use crate::model::{Model, ModelFile};

/// A larger confusion table would not fit the page.
const MOST_CLASSES: usize = 30;

/// The most predictions that are drawn on, counting each class.
const MOST_PREDICTIONS: usize = 1 << 21;

/// The predictions for some rows, and what was observed of them.
pub struct Predicted {
    /// A column of linear predictors for each class, or one, with any offsets added. A row with none is NaN.
    pub linear: Array2<f64>,
    /// Whether they come from folds that held their rows out.
    pub is_held_out: bool,
    pub y: Array1<f64>,
    /// Whether `y` holds the place of each row's class, and not the class itself.
    pub has_class_places: bool,
    pub weights: Option<Array1<f64>>,
    /// The offsets, or the logarithms of the exposures.
    pub offsets: Option<Array1<f64>>,
    /// For a Cox model. An event is 1.
    pub events: Option<Array1<f64>>,
    pub starts: Option<Array1<f64>>,
    /// The rows that were fitted, of which these may be a sample.
    pub all_rows: usize,
}

impl Predicted {
    fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// What a caption says of `count` rows.
    fn describe(&self, count: usize) -> String {
        let rows = match self.all_rows {
            all if count == all => format!("all {all} rows"),
            all => format!("{count} of the {all} rows"),
        };
        match self.is_held_out {
            true => format!("Held-out predictions for {rows}."),
            false => format!("Predictions for {rows} that were fitted, which flatter the model."),
        }
    }
}

/// `models` are the classes of a multinomial, or one model.
pub fn fit_figures(models: &[&Model], given: &Predicted) -> Result<String> {
    let is_drawn = |&row: &usize| given.weight(row) > 0.0 && !given.linear[(row, 0)].is_nan();
    let stride = given.linear.len().div_ceil(MOST_PREDICTIONS).max(1);
    let rows = Vec::from_iter((0..given.y.len()).filter(is_drawn).step_by(stride));
    let (family, caption) = (models[0].family(), given.describe(rows.len()));
    if family.is_cox() {
        return survival_figure(given, &rows, &caption);
    }
    let file = ModelFile::new(models.iter().copied().cloned())?;
    let means = file.inverse_link(given.linear.select(Axis(0), &rows))?;
    let Some(names) = models[0].classes() else {
        let pairs = rows.iter().map(|&row| given.y[row]).zip(means.iter().copied());
        let pairs = Vec::from_iter(pairs.step_by(rows.len().div_ceil(MOST_POINTS).max(1)));
        let of_pairs =
            format!("{} A perfect prediction is on the line.", given.describe(pairs.len()));
        let figures = figure("Predicted against observed", &plots::predictions(&pairs)?, &of_pairs);
        let has_amounts = family.variance_power().is_some();
        return Ok(figures
            + &if has_amounts { amount_figures(given, &rows, &caption)? } else { String::new() });
    };
    // A target of numbers holds its classes as they were given.
    let share = |row: usize, class: usize| match (given.has_class_places, given.y[row]) {
        (true, place) => f64::from(place == class as f64),
        (_, y) if names == ["0", "1"] => 1.0 - (class as f64 - y).abs(),
        (_, y) => f64::from(names[class].parse() == Ok(y)),
    };
    let scored = |(at, &row): (usize, &usize), class: usize| {
        let probability = match (models.len(), class) {
            (1, 0) => 1.0 - means[(at, 0)],
            (1, _) => means[(at, 0)],
            _ => means[(at, class)],
        };
        Scored { probability, observed: share(row, class), weight: given.weight(row) }
    };
    let of_class = |class: usize| rows.iter().enumerate().map(|row| scored(row, class)).collect();
    class_figures(names, &(0..names.len()).map(of_class).collect::<Vec<_>>(), &caption)
}

/// For a model with a log link.
fn amount_figures(given: &Predicted, rows: &[usize], caption: &str) -> Result<String> {
    let amount = |&row: &usize| {
        let (linear, weight) = (given.linear[(row, 0)], given.weight(row));
        let offset = given.offsets.as_ref().map_or(0.0, |offsets| offsets[row]);
        Amount {
            // Rounding is no reason to rank rows that differ only in their exposure.
            rate: f64::from((linear - offset) as f32),
            exposure: weight * offset.exp(),
            expected: weight * linear.exp(),
            actual: weight * given.y[row],
        }
    };
    let amounts = Vec::from_iter(rows.iter().map(amount));
    let (means, (curve, area)) = (deciles(&amounts), gains(&amounts));
    let total = |of: fn(&Amount) -> f64| amounts.iter().map(of).sum::<f64>();
    let (actual, expected) = (total(|row| row.actual), total(|row| row.expected));
    let lift = means.last().map_or(f64::NAN, |top| top.1 * total(|row| row.exposure) / actual);
    let (unit, base) = match given.offsets {
        Some(_) => ("mean for one unit of exposure", "share of the exposure"),
        None => ("mean", "share of the rows"),
    };
    let of_deciles = format!(
        "{}{}<br>{caption} In all, the actual is {} times the expected.",
        key("expected", COLOURS[0]),
        key("actual", COLOURS[1]),
        number(actual / expected, 3)
    );
    let of_lift = format!(
        "{caption} They are added from the highest prediction, and guessing is on the grey line. \
         The top decile has a lift of {}, and the Gini index is {:.3}.",
        number(lift, 3),
        2.0 * area - 1.0
    );
    Ok(figure("Actual against expected by decile", &plots::deciles(&means, unit)?, &of_deciles)
        + &figure(
            "Lift",
            &plots::shares([base, "share of the actual total"], &[curve], 0)?,
            &of_lift,
        ))
}

fn class_figures(names: &[String], classes: &[Vec<Scored>], rows: &str) -> Result<String> {
    // Of two classes, the second says it all.
    let drawn = || names.iter().zip(classes).skip(usize::from(names.len() == 2)).zip(COLOURS);
    let (mut curves, mut bins, mut areas, mut keys) =
        (Vec::new(), Vec::new(), String::new(), String::new());
    for ((name, scored), colour) in drawn() {
        let (curve, area) = roc(scored);
        if area.is_finite() {
            areas += &key(&format!("{name}: AUC {area:.3}"), colour);
        }
        curves.push(curve);
        bins.push(calibration(scored));
        keys += &key(name, colour);
    }
    let roc = plots::shares(["false positive rate", "true positive rate"], &curves, 0)?;
    let bins = plots::shares(["predicted probability", "observed share"], &bins, 3)?;
    let mut figures =
        figure("ROC curve", &roc, &format!("{areas}<br>{rows} Guessing is on the grey line."));
    figures += &figure(
        "Calibration",
        &bins,
        &format!("{keys}<br>{rows} Each dot is about a tenth of them."),
    );
    if names.len() <= MOST_CLASSES {
        let head: String = names.iter().map(|name| format!("<th>{}</th>", escaped(name))).collect();
        let line = |(name, counts): (&String, Vec<f64>)| {
            let cells: String =
                counts.iter().map(|&count| format!("<td>{}</td>", number(count, 6))).collect();
            format!("<tr><th>{}</th>{cells}</tr>\n", escaped(name))
        };
        let lines: String = names.iter().zip(confusion(classes)).map(line).collect();
        let table = format!(
            "<table class=\"numbers counts\">\n<tr><th></th>{head}</tr>\n{lines}</table>\n"
        );
        let caption = format!("{rows} A row is an observed class, and a column the likeliest one.");
        figures += &figure("Confusion table", &table, &caption);
    }
    Ok(figures)
}

fn survival_figure(given: &Predicted, drawn: &[usize], rows: &str) -> Result<String> {
    let followed = |&row: &usize| Followed {
        risk: given.linear[(row, 0)],
        start: given.starts.as_ref().map_or(f64::NEG_INFINITY, |starts| starts[row]),
        stop: given.y[row],
        has_event: given.events.as_ref().is_none_or(|events| events[row] == 1.0),
        weight: given.weight(row),
    };
    let curves = survival_by_risk(&Vec::from_iter(drawn.iter().map(followed)));
    let names: &[&str] = match curves.len() {
        1 => &["all rows"],
        2 => &["low risk", "high risk"],
        _ => &["low risk", "middle risk", "high risk"],
    };
    let keys: String = names.iter().zip(COLOURS).map(|(name, colour)| key(name, colour)).collect();
    let caption = format!(
        "{keys}<br>{rows} They are split by their predicted risk, and each curve is a Kaplan–Meier estimate."
    );
    Ok(figure("Survival by risk group", &plots::survival(&curves)?, &caption))
}
