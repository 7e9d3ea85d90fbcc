//! The result as one HTML page, with no script and nothing to fetch.

use plotters::style::RGBColor;
use proxfit::{CvFit, Model};

use super::output::printable;
use super::plots;
use super::summary::{Entry, Report, by_target, number, target};
use crate::args::Task;
use proxfit::input::Sample;
use proxfit_table::Result;

/// The most targets on a page, and the most coefficients in a table and in one that starts open.
const TARGETS: usize = 20;
const LISTED: usize = 5000;
const OPEN: usize = 60;

/// A user's text, as text.
fn escaped(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(printable(text), |text, (special, entity)| text.replace(*special, entity))
}

fn figure(title: &str, svg: &str, caption: &str) -> String {
    format!("<figure><h2>{title}</h2>\n{svg}<figcaption>{caption}</figcaption></figure>\n")
}

impl Report<'_> {
    /// `curves` has one for each target, or none if the data allows no cross-validation.
    pub fn page(&self, curves: &[CvFit]) -> Result<String> {
        let (shown, targets) = (self.dataset.shown(), by_target(self.models).count());
        let section = |(index, models)| self.section(models, curves.get(index), &shown, index);
        let sections: String =
            by_target(self.models).enumerate().take(TARGETS).map(section).collect::<Result<_>>()?;
        let path = &self.args.data.path;
        let name = path.file_name().filter(|name| *name != "-");
        let file = escaped(&name.map_or("standard input".into(), |name| name.to_string_lossy()));
        let rest = if targets > TARGETS {
            format!("These are the first {TARGETS} of {targets} targets. ")
        } else {
            String::new()
        };
        Ok(format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>proxfit: {file}</title>\n<style>\n{}</style>\n</head>\n<body>\n{sections}\
             <footer>{rest}Fitted to {file} by proxfit {}.</footer>\n</body>\n</html>\n",
            include_str!("page.css"),
            env!("CARGO_PKG_VERSION")
        ))
    }

    fn section(
        &self,
        models: &[Model],
        curve: Option<&CvFit>,
        shown: &Sample,
        index: usize,
    ) -> Result<String> {
        // Of a path, the page describes the model that cross-validation prefers.
        let is_path = self.task == Task::Path;
        let model = curve.filter(|_| is_path).map_or(&models[models.len() - 1], CvFit::model);
        let path = curve.map_or(models, |curve| curve.path().models());
        let entries = self.entries(model);
        let facts =
            self.facts(model, curve.filter(|curve| curve.model().lambda() == model.lambda()));
        let row = |(label, fact)| format!("<tr><th>{label}</th><td>{fact}</td></tr>\n");
        let facts: String = facts.into_iter().map(row).collect();
        let figures = [
            path_figure(path, model)?,
            curve.map_or(Ok(String::new()), |curve| error_figure(curve, model))?,
            self.prediction_figure(model, shown, index)?,
            coefficient_figure(&entries)?,
        ];
        Ok(format!(
            "<h1>Model for {} at λ = {}</h1>\n{}<table>\n{facts}</table>\n<div class=\"plots\">\n{}</div>\n{}",
            escaped(&target(model)),
            number(model.lambda(), 6),
            alarm(model, path, curve),
            figures.concat(),
            table(&entries, model.intercept())
        ))
    }

    fn prediction_figure(&self, model: &Model, shown: &Sample, index: usize) -> Result<String> {
        let pairs: Vec<_> =
            shown.y.column(index).into_iter().copied().zip(model.predict(shown.x())?).collect();
        let rows = match self.rows {
            all if all == pairs.len() => "The rows".into(),
            all => format!("{} of the {all} rows", pairs.len()),
        };
        let caption = format!("{rows} that were fitted. A perfect prediction is on the line.");
        Ok(figure("Predicted against observed", &plots::predictions(&pairs)?, &caption))
    }
}

fn alarm(model: &Model, path: &[Model], curve: Option<&CvFit>) -> String {
    let others = path.iter().filter(|model| !model.converged()).count()
        + curve.map_or(0, CvFit::unconverged_fold_fits);
    let text = match others {
        _ if !model.converged() => {
            "This fit did not converge, so its coefficients are not the answer.".into()
        }
        0 => return String::new(),
        _ => format!("{others} of the fits behind the path and the error curve did not converge."),
    };
    format!("<p class=\"alarm\">{text}</p>\n")
}

fn path_figure(path: &[Model], model: &Model) -> Result<String> {
    let paths = plots::paths(path, model)?;
    let key = |name: &str, RGBColor(red, green, blue): RGBColor| {
        format!(
            "<span class=\"key\"><i style=\"background: rgb({red}, {green}, {blue})\"></i>{}</span>",
            escaped(name)
        )
    };
    let mut keys: String = paths.coloured.iter().map(|(name, colour)| key(name, *colour)).collect();
    keys += &match paths.others {
        (0, _) => String::new(),
        (all, drawn) if all == drawn => key(&format!("{all} more"), plots::GREY),
        (all, drawn) => key(&format!("{drawn} of {all} more"), plots::GREY),
    };
    let caption = format!("{keys}<br>The upright line is this model.");
    Ok(figure("Coefficient path", &paths.svg, &caption))
}

fn error_figure(curve: &CvFit, model: &Model) -> Result<String> {
    let caption = format!(
        "{} folds, with bars of one standard error. The dashed lines are at the least error (λ = {}) \
         and at the largest λ within one standard error of it ({}).",
        curve.fold_errors().nrows(),
        number(curve.lambda_min(), 4),
        number(curve.lambda_1se(), 4)
    );
    Ok(figure("Cross-validation", &plots::errors(curve, model.lambda())?, &caption))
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

fn table(entries: &[Entry], intercept: f64) -> String {
    let row = |tag: &str, cells: [&str; 6]| {
        format!("<tr>{}</tr>\n", cells.map(|cell| format!("<{tag}>{cell}</{tag}>")).concat())
    };
    let bound = |bound: f64| if bound.is_finite() { number(bound, 6) } else { "none".into() };
    let of = |entry: &Entry| {
        let (value, importance) = (number(entry.value, 6), number(entry.importance, 3));
        let (lower, upper) = (bound(entry.bounds.0), bound(entry.bounds.1));
        row("td", [&escaped(&entry.name), &value, &importance, &lower, &upper, entry.note()])
    };
    format!(
        "<details{}><summary>The {}{} nonzero coefficients</summary>\n\
         <p>Importance is the size of a coefficient times its feature’s standard deviation.</p>\n\
         <table class=\"numbers\">\n{}{}{}</table></details>\n",
        if entries.len() <= OPEN { " open" } else { "" },
        if entries.len() > LISTED { format!("first {LISTED} of the ") } else { String::new() },
        entries.len(),
        row("th", ["feature", "coefficient", "importance", "lower bound", "upper bound", ""]),
        entries.iter().take(LISTED).map(of).collect::<String>(),
        row("td", ["(intercept)", &number(intercept, 6), "", "", "", ""])
    )
}
