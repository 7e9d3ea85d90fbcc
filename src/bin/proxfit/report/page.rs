//! The result as one HTML page, with no script and nothing to fetch.

use proxfit::{CvFit, Model};

use super::columns::columns_section;
use super::effects::Effect;
use super::fit_figures::fit_figures;
use super::html::{TARGETS, document, escaped, fact_table, figure, key};
use super::plots;
use super::summary::{Entry, Report, by_target, intercept, number, output, ratio_label, target};
use crate::args::Task;
use crate::input::{Description, Sample};
use proxfit_table::Result;

/// The most curves of columns on a page, and the most coefficients in a table and in one that starts open.
const EFFECTS: usize = 40;
const LISTED: usize = 5000;
const OPEN: usize = 60;

impl Report<'_> {
    /// `curves` has one for each target or class, or none if the data allows no cross-validation.
    pub fn page(&self, curves: &[CvFit], description: &Description) -> Result<String> {
        let (shown, all) = (self.dataset.shown(), by_target(self.models));
        let (mut sections, mut curves, targets) = (String::new(), curves, all.len());
        for (index, paths) in all.iter().enumerate().take(TARGETS) {
            let curves = curves.split_off(..paths.len()).unwrap_or_default();
            sections += &self.section(paths, curves, &shown, index)?;
        }
        sections += &columns_section(description);
        Ok(document(&self.args.data.path, &sections, targets))
    }

    /// The section of one target, which has a path and a curve for each class if it is a multinomial.
    fn section(
        &self,
        paths: &[&[Model]],
        curves: &[CvFit],
        shown: &Sample,
        index: usize,
    ) -> Result<String> {
        // Of a path, the page describes the model that cross-validation prefers.
        let chosen = |class: usize| {
            let curve = curves.get(class).filter(|_| self.task == Task::Path);
            curve.map_or(&paths[class][paths[class].len() - 1], CvFit::model)
        };
        let path =
            |class: usize| curves.get(class).map_or(paths[class], |curve| curve.path().models());
        let classes: Vec<&Model> = (0..paths.len()).map(chosen).collect();
        let (model, curve) = (classes[0], curves.first());
        let facts =
            self.facts(&classes, curve.filter(|curve| curve.model().lambda() == model.lambda()));
        let mut text = format!(
            "<h1>Model for {} at λ = {}</h1>\n{}{}",
            escaped(&target(model)),
            number(model.lambda(), 6),
            alarm(model, path(0), curve),
            fact_table(&facts)
        );
        let mut of_fit = curve.map_or(Ok(String::new()), |curve| error_figure(curve, model))?;
        of_fit += &fit_figures(&classes, shown, index, self.rows)?;
        let plots = |figures: String| format!("<div class=\"plots\">\n{figures}</div>\n");
        if classes.len() > 1 {
            text += &plots(std::mem::take(&mut of_fit));
        }
        for (class, model) in classes.iter().enumerate().take(TARGETS) {
            if classes.len() > 1 {
                text += &format!("<h1>Coefficients for {}</h1>\n", escaped(&output(model)));
            }
            let entries = self.entries(model);
            text +=
                &plots(path_figure(path(class), model)? + &of_fit + &coefficient_figure(&entries)?);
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
        "{} folds, with bars of one standard error. The dashed lines are at the best score (λ = {}) \
         and at the largest λ within one standard error of it ({}).",
        curve.fold_errors().nrows(),
        number(curve.lambda_min(), 4),
        number(curve.lambda_1se(), 4)
    );
    let blends = curve
        .relaxed_curves()
        .iter()
        .zip(plots::COLOURS)
        .filter(|_| curve.relaxed_curves().len() > 1);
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
    format!(
        "<details{}><summary>The {}{} nonzero coefficients</summary>\n\
         <p>Importance is the size of a coefficient times its feature’s standard deviation.</p>\n\
         <table class=\"numbers\">\n{}{}{}</table></details>\n",
        if entries.len() <= OPEN { " open" } else { "" },
        if entries.len() > LISTED { format!("first {LISTED} of the ") } else { String::new() },
        entries.len(),
        row(
            "th",
            [
                "feature",
                "coefficient",
                ratio.unwrap_or_default(),
                "importance",
                "lower bound",
                "upper bound",
                ""
            ]
        ),
        entries.iter().take(LISTED).map(of).collect::<String>(),
        intercept(model)
            .map_or(String::new(), |value| row("td", ["(intercept)", &value, "", "", "", "", ""]))
    )
}
