//! A model in words, for the terminal and for the page.

use std::collections::HashMap;

use super::curve::Curve;
use crate::loss::{Family, Measure, Ties};
use crate::model::Model;
use crate::path::Status;
use crate::proof::Relaxation;

/// What a model does not know of its own fit.
pub struct Context<'a> {
    /// The number of rows that were fitted, if they were counted.
    pub rows: Option<usize>,
    pub tol: f64,
    /// The bounds of a feature, from its index and its name.
    pub bounds: &'a dyn Fn(usize, &str) -> (f64, f64),
    /// If a dictionary's functions are grouped by column: the name of each input, and whether it is an indicator.
    pub additive_inputs: Vec<(String, bool)>,
}

/// A coefficient that is not 0.
pub struct Entry {
    pub name: String,
    /// Its label, if it has one.
    pub group: Option<String>,
    pub value: f64,
    pub importance: f64,
    pub bounds: (f64, f64),
}

impl Entry {
    pub fn note(&self) -> &'static str {
        match (self.value == self.bounds.0, self.value == self.bounds.1) {
            (true, true) => "fixed by its bounds",
            (true, _) => "at its lower bound",
            (_, true) => "at its upper bound",
            _ => "",
        }
    }
}

fn held_out_error(model: &Model, curve: &Curve) -> String {
    let (mean, error) = (curve.mean[curve.chosen], curve.std_error[curve.chosen]);
    let gamma = model.relaxation().map_or(1.0, |relaxation| relaxation.gamma);
    let is_least = (model.lambda(), gamma) == (curve.lambda_min, curve.gamma_min);
    let best = if curve.measure.is_larger_better() { "the largest" } else { "the least" };
    let rule = if is_least { best.into() } else { format!("within one standard error of {best}") };
    let (mean, error) = (number(mean, 6), number(error, 3));
    format!("{mean} ± {error}: the {} on held-out rows, and {rule} on the grid", curve.meaning)
}

/// The heading of a cross-validated score.
pub fn score_label(measure: Measure) -> &'static str {
    match measure {
        Measure::Auc => "CV AUC",
        Measure::CIndex => "CV C-index",
        _ => "CV error",
    }
}

/// The family with its parameters, unless it is plain least squares.
fn family(model: &Model) -> Option<String> {
    let family = model.family();
    let detail = match family {
        Family::Gaussian => return None,
        Family::Binomial => {
            format!(", for the probability of the class {:?}", printable(positive(model)?))
        }
        Family::Multinomial => format!(", with {} classes", model.classes()?.len()),
        Family::Tweedie { power } => format!(", with power {power}"),
        Family::Huber { delta } => format!(", with delta {}", number(delta?, 6)),
        Family::Cox { ties: Ties::Breslow } => ", with Breslow's rule for ties".into(),
        Family::Cox { .. } => ", with Efron's rule for ties".into(),
        Family::Poisson | Family::Gamma => String::new(),
    };
    Some(format!("{family}{detail}"))
}

/// The class that a binomial model calls 1.
pub fn positive(model: &Model) -> Option<&str> {
    model.classes().filter(|_| model.class().is_none())?.last().map(String::as_str)
}

/// What the exponential of a coefficient is, where that means something alone.
pub fn ratio_label(model: &Model) -> Option<&'static str> {
    match model.family() {
        Family::Binomial => Some("odds ratio"),
        Family::Poisson | Family::Tweedie { .. } => Some("rate ratio"),
        Family::Gamma => Some("mean ratio"),
        Family::Cox { .. } => Some("hazard ratio"),
        _ => None,
    }
}

pub fn intercept(model: &Model) -> Option<String> {
    (!matches!(model.family(), Family::Cox { .. })).then(|| number(model.intercept(), 6))
}

/// The groups that any of the classes uses, if there are groups.
fn groups(classes: &[&Model]) -> Option<String> {
    const LISTED: usize = 12;
    let all = Some(classes[0].groups()).filter(|all| !all.is_empty())?;
    let used =
        all.iter().filter(|group| !group.features.iter().all(|&feature| is_zero(classes, feature)));
    let names: Vec<String> = used.map(|group| printable(&group.name)).collect();
    let list = match names.len() {
        0 => String::new(),
        count => format!(
            ": {}{}",
            names[..count.min(LISTED)].join(", "),
            if count > LISTED { ", …" } else { "" }
        ),
    };
    Some(format!("{} of {} in the model{list}", names.len(), all.len()))
}

fn relaxed(&Relaxation { gamma, .. }: &Relaxation, curve: Option<&Curve>) -> String {
    let blend = match gamma {
        0.0 => "the refit without thresholds".into(),
        1.0 => "the penalised fit".into(),
        _ => format!(
            "{gamma} × the penalised fit + {} × its refit; so are the objective and the gap",
            number(1.0 - gamma, 6)
        ),
    };
    let scores =
        curve.into_iter().flat_map(|curve| &curve.relaxed_curves).flat_map(|curve| &curve.mean);
    match scores.filter(|score| score.is_infinite()).count() {
        0 => format!("gamma = {gamma}: {blend}"),
        count => format!(
            "gamma = {gamma}: {blend} (blends left out as a refit did not converge: {count})"
        ),
    }
}

fn certificate(model: &Model) -> (&'static str, String) {
    let meaning = match model.relaxation().is_some_and(|own| 0.0 < own.gamma && own.gamma < 1.0) {
        true => "the same blend of the proven gaps of the fit and its refit",
        false => "the objective is proven to be at most this far above its minimum",
    };
    ("duality gap", format!("{}: {meaning}", number(model.gap().unwrap_or(f64::INFINITY), 2)))
}

impl Context<'_> {
    /// The most important first.
    pub fn entries(&self, model: &Model) -> Vec<Entry> {
        let groups = model
            .groups()
            .iter()
            .flat_map(|group| group.features.iter().map(move |&feature| (feature, &group.name)));
        let groups: HashMap<usize, &String> = groups.collect();
        let entry = |(feature, importance): (usize, f64)| {
            let name = feature_name(model, feature);
            Entry {
                bounds: (self.bounds)(feature, &name),
                group: groups.get(&feature).map(|&label| label.clone()),
                name,
                value: model.coefficients()[feature],
                importance,
            }
        };
        model.importances().into_iter().map(entry).collect()
    }

    /// Labels, each with its figure and what that means. `classes` are those of a multinomial, or one model.
    pub fn facts(&self, classes: &[&Model], curve: Option<&Curve>) -> Vec<(&'static str, String)> {
        let (model, rows) = (classes[0], self.rows);
        let mut facts = Vec::from_iter(family(model).map(|family| ("family", family)));
        facts.push(("nonzero", self.sparsity(classes)));
        facts.extend(groups(classes).map(|groups| ("groups", groups)));
        if model.is_joint() {
            let others = if model.class().is_some() { "the classes" } else { "the targets" };
            facts.push((
                "joint",
                format!("{others} select their features together, in one fit with one objective"),
            ));
        }
        facts.extend(model.relaxation().map(|relaxation| ("relaxed", relaxed(relaxation, curve))));
        facts.push((
            explained_label(model),
            match rows {
                None => format!("{} on the rows that were fitted", explained(model)),
                Some(1) => format!("{} on the one row that was fitted", explained(model)),
                Some(rows) => format!("{} on the {rows} rows that were fitted", explained(model)),
            },
        ));
        facts.extend(curve.map(|curve| (score_label(curve.measure), held_out_error(model, curve))));
        facts.push(("objective", number(model.objective(), 10)));
        facts.push(certificate(model));
        let goal = match model.gap_limit() {
            Some(limit) => format!("for a gap of at most {}", number(limit, 2)),
            None => format!("at tolerance {:e}", self.tol),
        };
        let ending =
            format!("{} after {}, {goal}", status(model), counted(model.iterations(), "iteration"));
        facts.push(("status", ending));
        facts.extend(model.cause().map(|cause| ("cause", printable(cause))));
        facts
    }

    fn sparsity(&self, classes: &[&Model]) -> String {
        let model = classes[0];
        let (count, all) = (nonzero(classes), model.coefficients().len());
        let mut held = [0, 0];
        for feature in (0..all).filter(|&feature| is_zero(classes, feature)) {
            let (lower, upper) = (self.bounds)(feature, &feature_name(model, feature));
            held[usize::from(lower != 0.0)] += usize::from(lower == 0.0 || upper == 0.0);
        }
        let sides = held.into_iter().zip(["lower", "upper"]).filter(|&(held, _)| held > 0);
        let clauses = sides.map(|(held, side)| match held {
            1 => format!("; 1 other is 0, at its {side} bound"),
            _ => format!("; {held} others are 0, each at its {side} bound"),
        });
        format!("{count} of {all} features{}", clauses.collect::<String>())
    }
}

pub fn feature_name(model: &Model, feature: usize) -> String {
    model.feature_names().map_or_else(|| format!("x{feature}"), |names| names[feature].clone())
}

/// The models of each target, or of each class of a multinomial.
pub fn by_output(models: &[Model]) -> impl Iterator<Item = &[Model]> {
    models.chunk_by(|a, b| (a.target_name(), a.class()) == (b.target_name(), b.class()))
}

/// The same, with the classes of a multinomial together.
pub fn by_target(models: &[Model]) -> Vec<Vec<&[Model]>> {
    let outputs: Vec<&[Model]> = by_output(models).collect();
    outputs.chunk_by(|_, next| !is_first_class(&next[0])).map(<[_]>::to_vec).collect()
}

/// Whether a model is the one that stands for its fit. The other classes of a multinomial repeat its figures.
pub fn is_first_class(model: &Model) -> bool {
    model.class().is_none() || model.class() == model.classes().map(|classes| classes[0].as_str())
}

pub fn target(model: &Model) -> String {
    printable(model.target_name().unwrap_or("y"))
}

/// The target, with the class if it is one of a multinomial's.
pub fn output(model: &Model) -> String {
    model
        .class()
        .map_or_else(|| target(model), |class| format!("{} = {}", target(model), printable(class)))
}

fn is_zero(classes: &[&Model], feature: usize) -> bool {
    classes.iter().all(|model| model.coefficients()[feature] == 0.0)
}

/// The features that any of the classes uses.
pub fn nonzero(classes: &[&Model]) -> usize {
    (0..classes[0].coefficients().len()).filter(|&feature| !is_zero(classes, feature)).count()
}

pub fn explained_label(model: &Model) -> &'static str {
    if model.family() == Family::Gaussian { "R²" } else { "deviance explained" }
}

pub fn explained(model: &Model) -> String {
    match model.deviance_explained() {
        _ if model.null_loss() == 0.0 => "none".into(),
        share if share < -1e4 => number(share, 4),
        share => format!("{share:.4}").replace("-0.0000", "0.0000"),
    }
}

pub fn status(model: &Model) -> &'static str {
    match model.status() {
        Status::Converged => "converged",
        Status::Stalled => "NOT CONVERGED (stalled)",
        Status::NoMinimum => "NOT CONVERGED (no minimum)",
        Status::FeatureLimit => "NOT CONVERGED (feature cap)",
        _ => "NOT CONVERGED (iteration cap)",
    }
}

/// A number to a given number of significant digits, with an exponent only if it is very large or small.
pub fn number(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A count with its noun, in the singular or the plural.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Whether a terminal or a page may be given a character as it is.
pub fn is_shown(c: char) -> bool {
    // These break a line, reverse the text after them, or are not allowed in SVG.
    !c.is_control()
        && !matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Text with its control characters spelt out, so that a terminal shows them and does not obey them.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if is_shown(c) { c.into() } else { c.escape_default().to_string() })
        .collect()
}
