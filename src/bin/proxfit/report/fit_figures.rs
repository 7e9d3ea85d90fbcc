//! The figures that compare a model's predictions with what was observed.

use crate::input::{Sample, Side};
use proxfit::ndarray::Array2;
use proxfit::{Family, Model, ModelFile};
use proxfit_table::Result;

use super::diagnostics::{Followed, Scored, calibration, confusion, roc, survival_by_risk};
use super::html::{escaped, figure, key};
use super::plots::{self, COLOURS};
use super::summary::number;

/// A larger confusion table would not fit the page.
const MOST_CLASSES: usize = 30;

/// `models` are the classes of a multinomial, or the one model of the `target`-th target. The rows
/// that are `shown` are a sample of `all` rows.
pub fn fit_figures(models: &[&Model], shown: &Sample, target: usize, all: usize) -> Result<String> {
    let file = ModelFile::new(models.iter().copied().cloned())?;
    let mut linear = file.linear_predictors(shown.x())?;
    for (output, mut column) in linear.columns_mut().into_iter().enumerate() {
        column += &shown.offsets(target + output);
    }
    let rows = match shown.y.nrows() {
        count if count == all => "The rows that were fitted.".into(),
        count => format!("{count} of the {all} rows that were fitted."),
    };
    if let Family::Cox { .. } = models[0].family() {
        return survival_figure(&linear, shown, &rows);
    }
    let (means, observed) = (file.inverse_link(linear)?, shown.y.column(target));
    let Some(names) = models[0].classes() else {
        let pairs: Vec<_> = observed.iter().copied().zip(means.iter().copied()).collect();
        let caption = format!("{rows} A perfect prediction is on the line.");
        return Ok(figure("Predicted against observed", &plots::predictions(&pairs)?, &caption));
    };
    // A target of numbers holds its classes as they were given.
    let share = |row: usize, class: usize| match (shown.has_class_places, observed[row]) {
        (true, place) => f64::from(place == class as f64),
        (_, y) if names == ["0", "1"] => 1.0 - (class as f64 - y).abs(),
        (_, y) => f64::from(names[class].parse() == Ok(y)),
    };
    let scored = |row: usize, class: usize| {
        let probability = match (models.len(), class) {
            (1, 0) => 1.0 - means[(row, 0)],
            (1, _) => means[(row, 0)],
            _ => means[(row, class)],
        };
        Scored { probability, observed: share(row, class), weight: shown.weight(row) }
    };
    let of_class = |class: usize| (0..observed.len()).map(|row| scored(row, class)).collect();
    class_figures(names, &(0..names.len()).map(of_class).collect::<Vec<_>>(), &rows)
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

fn survival_figure(linear: &Array2<f64>, shown: &Sample, rows: &str) -> Result<String> {
    let followed = |row: usize| Followed {
        risk: linear[(row, 0)],
        start: shown.side(Side::Start).map_or(f64::NEG_INFINITY, |starts| starts[(row, 0)]),
        stop: shown.y[(row, 0)],
        has_event: shown.side(Side::Event).is_none_or(|events| events[(row, 0)] == 1.0),
        weight: shown.weight(row),
    };
    let curves = survival_by_risk(&(0..linear.nrows()).map(followed).collect::<Vec<_>>());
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
