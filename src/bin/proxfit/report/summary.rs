//! A model in words, for the terminal and for the page.

use std::time::Duration;

use proxfit::input::Dataset;
use proxfit::{CvFit, Diagnostics, GpuTimes, Model, Status};

use super::output::printable;
use crate::args::{FitArgs, Task};
use crate::priors::Priors;

/// Why a model has no gap.
pub const UNPROVED: &str =
    "a gap for so many unpenalised coefficients needs too large a factorisation";

/// The result of `fit`, `path` or `cv`.
pub struct Report<'a> {
    pub task: Task,
    pub args: &'a FitArgs,
    /// By target, then by `λ`. There is at least one.
    pub models: &'a [Model],
    /// One for each model, if cross-validation chose them.
    pub curves: &'a [CvFit],
    pub dataset: &'a Dataset,
    /// Those that were fitted.
    pub rows: usize,
    pub priors: &'a Priors,
    pub read: Duration,
    pub compute: Duration,
    /// Of every call that went into `compute`.
    pub diagnostics: Diagnostics,
    pub gpu_times: GpuTimes,
}

/// A coefficient that is not 0.
pub struct Entry {
    pub name: String,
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

fn held_out_error(model: &Model, curve: &CvFit) -> String {
    let (mean, error) = (curve.mean()[curve.chosen()], curve.std_error()[curve.chosen()]);
    let is_least = model.lambda() == curve.lambda_min();
    let rule = if is_least { "the least" } else { "within one standard error of the least" };
    let (mean, error) = (number(mean, 6), number(error, 3));
    format!("{mean} ± {error}: the mean squared error on held-out rows, and {rule} on the grid")
}

fn certificate(model: &Model) -> (&'static str, String) {
    let (label, value, meaning) = match model.gap() {
        Some(gap) => {
            let meaning = "the objective is proven to be at most this far above its minimum";
            ("duality gap", gap, meaning.into())
        }
        None => ("KKT residual", model.kkt_residual(), format!("unproved, as {UNPROVED}")),
    };
    (label, format!("{}: {meaning}", number(value, 2)))
}

impl Report<'_> {
    /// The most important first.
    pub(super) fn entries(&self, model: &Model) -> Vec<Entry> {
        let entry = |(feature, importance): (usize, f64)| {
            let name = feature_name(model, feature);
            Entry {
                bounds: self.priors.bounds(&name),
                name,
                value: model.coefficients()[feature],
                importance,
            }
        };
        model.importances().into_iter().map(entry).collect()
    }

    /// Labels, each with its figure and what that means.
    pub(super) fn facts(
        &self,
        model: &Model,
        curve: Option<&CvFit>,
    ) -> Vec<(&'static str, String)> {
        let rows = self.rows;
        let mut facts = vec![
            ("nonzero", self.sparsity(model)),
            ("R²", format!("{} on the {rows} rows that were fitted", r_squared(model))),
        ];
        facts.extend(curve.map(|curve| ("CV error", held_out_error(model, curve))));
        facts.push(("objective", number(model.objective(), 10)));
        facts.push(certificate(model));
        let goal = match model.gap_limit() {
            Some(limit) => format!("for a gap of at most {}", number(limit, 2)),
            None => format!("at tolerance {:e}", self.args.solving.tol),
        };
        let ending = format!("{} after {} iterations, {goal}", status(model), model.iterations());
        facts.push(("status", ending));
        facts.extend(model.cause().map(|cause| ("cause", printable(cause))));
        facts
    }

    fn sparsity(&self, model: &Model) -> String {
        let (count, all) = (nonzero(model), model.coefficients().len());
        let mut held = [0, 0];
        for (feature, _) in
            model.coefficients().iter().enumerate().filter(|(_, value)| **value == 0.0)
        {
            let (lower, upper) = self.priors.bounds(&feature_name(model, feature));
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

pub fn by_target(models: &[Model]) -> impl Iterator<Item = &[Model]> {
    models.chunk_by(|a, b| a.target_name() == b.target_name())
}

pub fn target(model: &Model) -> String {
    printable(model.target_name().unwrap_or("y"))
}

pub fn nonzero(model: &Model) -> usize {
    model.coefficients().iter().filter(|&&value| value != 0.0).count()
}

pub fn r_squared(model: &Model) -> String {
    match 1.0 - model.loss() / model.null_loss() {
        _ if model.null_loss() == 0.0 => "none".into(),
        share if share < -1e4 => number(share, 4),
        share => format!("{share:.4}").replace("-0.0000", "0.0000"),
    }
}

pub fn status(model: &Model) -> &'static str {
    match model.status() {
        Status::Converged => "converged",
        Status::Stalled => "NOT CONVERGED (stalled)",
        Status::FeatureLimit => "NOT CONVERGED (feature cap)",
        _ => "NOT CONVERGED (iteration cap)",
    }
}

/// A number to so many significant digits, with an exponent only if it is very large or small.
pub fn number(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
