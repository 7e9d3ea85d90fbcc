//! The result as one HTML page, with no script and nothing to fetch.

use super::curve::Curve;
use super::effects::Effect;
use super::fit_figures::{Predicted, fit_figures};
use super::html::{TARGETS, escaped, fact_table, figure, folding_table, key};
use super::plots;
use super::summary::{Context, Entry, intercept, number, output, ratio_label, target};
use crate::error::Result;
use crate::fit::Sketch;
use crate::model::Model;

/// The most curves of columns on a page, and the most coefficients in a table.
const EFFECTS: usize = 40;
const LISTED: usize = 5000;

/// What a page shows of one target.
pub struct Section<'a> {
    /// The classes of a multinomial, or one model.
    pub classes: Vec<&'a Model>,
    /// One for each of those, or none.
    pub paths: Vec<&'a Sketch>,
    pub curve: Option<&'a Curve>,
    pub predicted: Option<Predicted>,
}

impl Context<'_> {
    pub fn section(&self, Section { classes, paths, curve, predicted }: Section) -> Result<String> {
        let model = classes[0];
        let of_model = curve.filter(|curve| curve.lambdas[curve.chosen] == model.lambda());
        let mut text = format!(
            "<h1>Model for {} at λ = {}</h1>\n{}{}",
            escaped(&target(model)),
            number(model.lambda(), 6),
            alarm(model, paths.first().copied(), curve),
            fact_table(&self.facts(&classes, of_model))
        );
        let mut of_fit = curve.map_or(Ok(String::new()), |curve| error_figure(curve, model))?;
        of_fit += &predicted.map_or(Ok(String::new()), |own| fit_figures(&classes, &own))?;
        let plots = |figures: String| format!("<div class=\"plots\">\n{figures}</div>\n");
        if classes.len() > 1 {
            text += &plots(std::mem::take(&mut of_fit));
        }
        for (class, model) in classes.iter().enumerate().take(TARGETS) {
            if classes.len() > 1 {
                text += &format!("<h1>Coefficients for {}</h1>\n", escaped(&output(model)));
            }
            let entries = self.entries(model);
            let path =
                paths.get(class).map_or(Ok(String::new()), |path| path_figure(path, model))?;
            text += &plots(path + &of_fit + &coefficient_figure(&entries)?);
            let effects = self.effects(model);
            let curves =
                effects.iter().filter(|effect| !effect.is_flat()).take(EFFECTS).map(effect_figure);
            if !effects.is_empty() {
                text += &plots(curves.collect::<Result<_>>()?);
            }
            text += &table(&entries, model);
        }
        Ok(text)
    }
}

fn alarm(model: &Model, path: Option<&Sketch>, curve: Option<&Curve>) -> String {
    let of_path = path.into_iter().flat_map(|path| &path.fits).filter(|fit| !fit.has_converged);
    let others = of_path.count() + curve.map_or(0, |curve| curve.unconverged_fold_fits);
    let text = match others {
        _ if !model.converged() => {
            "This fit did not converge, so its coefficients are not the answer.".into()
        }
        0 => return String::new(),
        _ => format!("{others} of the fits behind the path and the error curve did not converge."),
    };
    format!("<p class=\"alarm\">{text}</p>\n")
}

fn path_figure(path: &Sketch, model: &Model) -> Result<String> {
    let paths = plots::paths(path, model)?;
    let mut keys: String = paths.coloured.iter().map(|(name, colour)| key(name, *colour)).collect();
    keys += &match paths.others {
        (0, _) => String::new(),
        (all, drawn) if all == drawn => key(&format!("{all} more"), plots::GREY),
        (all, drawn) => key(&format!("{drawn} of {all} more"), plots::GREY),
    };
    let caption = format!("{keys}<br>The upright line is this model.");
    Ok(figure("Coefficient path", &paths.svg, &caption))
}

fn error_figure(curve: &Curve, model: &Model) -> Result<String> {
    let caption = format!(
        "{} folds, with bars of one standard error. The dashed lines are at the best score (λ = {}) \
         and at the largest λ within one standard error of it ({}).{}",
        curve.folds,
        number(curve.lambda_min, 4),
        number(curve.lambda_1se, 4),
        if curve.grid_ended_early {
            " The grid ends where smaller values could not win."
        } else {
            ""
        }
    );
    let blends =
        curve.relaxed_curves.iter().zip(plots::COLOURS).filter(|_| curve.relaxed_curves.len() > 1);
    let keys: String =
        blends.map(|(own, colour)| key(&format!("γ = {}", own.gamma), colour)).collect();
    let caption = if keys.is_empty() {
        caption
    } else {
        format!("{keys}<br>The dots are those of the chosen γ. {caption}")
    };
    Ok(figure("Cross-validation", &plots::errors(curve, model.lambda())?, &caption))
}

fn effect_figure(effect: &Effect) -> Result<String> {
    let caption = "What this column’s own features add to the linear predictor.";
    Ok(figure(
        &format!("Fitted curve of {}", escaped(&effect.column)),
        &plots::effect(effect)?,
        caption,
    ))
}

fn coefficient_figure(entries: &[Entry]) -> Result<String> {
    let which = match entries.len() {
        0 => "Every coefficient is 0.".into(),
        all if all > plots::BARS => {
            format!("The {} most important of the {all} that are not 0.", plots::BARS)
        }
        _ => "Those that are not 0, by importance.".into(),
    };
    let is_bounded = |entry: &Entry| entry.bounds.0.is_finite() || entry.bounds.1.is_finite();
    let bounds = match entries.iter().take(plots::BARS).any(is_bounded) {
        true => "Shading is what the bounds allow, and an orange coefficient is on its bound.",
        false => "None of these has a bound.",
    };
    let caption = format!("{which} {bounds}");
    Ok(figure("Coefficients and bounds", &plots::coefficients(entries)?, &caption))
}

fn table(entries: &[Entry], model: &Model) -> String {
    let ratio = ratio_label(model);
    // The third cell is the ratio.
    let row = |tag: &str, cells: [&str; 7]| {
        let cells = cells.iter().enumerate().filter(|&(place, _)| place != 2 || ratio.is_some());
        format!(
            "<tr>{}</tr>\n",
            cells.map(|(_, cell)| format!("<{tag}>{cell}</{tag}>")).collect::<String>()
        )
    };
    let bound = |bound: f64| if bound.is_finite() { number(bound, 6) } else { "none".into() };
    let of = |entry: &Entry| {
        let (value, importance) = (number(entry.value, 6), number(entry.importance, 3));
        let (lower, upper) = (bound(entry.bounds.0), bound(entry.bounds.1));
        row(
            "td",
            [
                &escaped(&entry.name),
                &value,
                &number(entry.value.exp(), 6),
                &importance,
                &lower,
                &upper,
                entry.note(),
            ],
        )
    };
    let first =
        if entries.len() > LISTED { format!("first {LISTED} of the ") } else { String::new() };
    let head = [
        "feature",
        "coefficient",
        ratio.unwrap_or_default(),
        "importance",
        "lower bound",
        "upper bound",
        "",
    ];
    let table = format!(
        "<table class=\"numbers\">\n{}{}{}</table>",
        row("th", head),
        entries.iter().take(LISTED).map(of).collect::<String>(),
        intercept(model)
            .map_or(String::new(), |value| row("td", ["(intercept)", &value, "", "", "", "", ""]))
    );
    folding_table(
        entries.len(),
        &format!("The {first}{} nonzero coefficients", entries.len()),
        "Importance is the size of a coefficient times its feature’s standard deviation.",
        &table,
    )
}
