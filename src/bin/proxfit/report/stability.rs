//! The result of stability selection, as tables, as JSON and as a page.

use std::io::Write;
use std::time::Duration;

use crate::input::Description;
use proxfit::report::html::{TARGETS, escaped, fact_table, figure, key};
use proxfit::report::plots::{self, BARS, COLOURS, GREY};
use proxfit::report::summary::{number, printable};
use proxfit::{DeviceInfo, Diagnostics, Family, Solver, StabilityCandidate, StabilityFit};
use proxfit_table::Result;
use serde::Serialize;

use super::json::Seconds;
use super::page::page_of;
use super::table::Table;
use super::text::{write_facts, write_timing};
use crate::args::FitArgs;

/// The candidates that a table lists after the stable ones.
const RUNNERS_UP: usize = 20;

const ASSUMPTIONS: &str = "the rows are independent, the features with no effect are all equally likely to be selected, \
    and the path does no worse than guessing";

pub struct StabilityReport<'a> {
    pub args: &'a FitArgs,
    /// One for each target. There is at least one.
    pub fits: &'a [StabilityFit],
    pub family: Family,
    pub rows: usize,
    pub read: Duration,
    pub compute: Duration,
}

/// Scripts rely on these names.
#[derive(Serialize)]
struct Output<'a> {
    family: &'static str,
    features: Vec<String>,
    rows: usize,
    device: &'a DeviceInfo,
    solver: Solver,
    seconds: Seconds,
    diagnostics: &'a Diagnostics,
    stability: Vec<OfTarget<'a>>,
}

#[derive(Serialize)]
struct OfTarget<'a> {
    target: Option<&'a str>,
    /// One for each feature.
    frequencies: Vec<f64>,
    selected: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    selected_groups: Vec<&'a str>,
    cutoff: f64,
    false_selection_bound: f64,
    selected_per_resample: usize,
    candidates: usize,
    resamples: usize,
    converged: bool,
}

fn feature_name(fit: &StabilityFit, feature: usize) -> String {
    fit.feature_names().map_or_else(|| format!("x{feature}"), |names| names[feature].clone())
}

fn title(fit: &StabilityFit) -> String {
    format!(
        "Stability selection for {}",
        printable(fit.target_name().unwrap_or("the joint targets"))
    )
}

/// The candidates that any resample selected, the most frequent first.
fn ranked(fit: &StabilityFit) -> Vec<&StabilityCandidate> {
    let mut ranked: Vec<&StabilityCandidate> =
        fit.candidates().iter().filter(|own| own.frequency > 0.0).collect();
    ranked.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
    ranked
}

fn facts(fit: &StabilityFit) -> Vec<(&'static str, String)> {
    let stable: Vec<String> =
        ranked(fit).iter().filter(|own| own.is_stable).map(|own| printable(&own.name)).collect();
    let status = match fit.unconverged_fits() {
        0 => format!("all {} fits converged", fit.fit_count()),
        failed => format!("NOT CONVERGED: {failed} of {} fits", fit.fit_count()),
    };
    vec![
        ("stable", if stable.is_empty() { "none".into() } else { stable.join(", ") }),
        (
            "resamples",
            format!(
                "{} half-samples, each selecting the first {} of {} to enter",
                fit.resamples(),
                fit.selected_per_resample(),
                fit.candidate_count()
            ),
        ),
        ("cutoff", number(fit.cutoff(), 4)),
        (
            "bound",
            format!(
                "expected false selections: at most {}",
                number(fit.false_selection_bound(), 4)
            ),
        ),
        ("assuming", ASSUMPTIONS.into()),
        ("status", status),
    ]
}

impl StabilityReport<'_> {
    pub fn write_tables(&self, out: &mut dyn Write) -> std::io::Result<()> {
        for fit in self.fits {
            let has_groups = fit.candidates().iter().any(|own| own.features.len() > 1);
            let mut table =
                Table::new("<><", [if has_groups { "group" } else { "feature" }, "frequency", ""]);
            let ranked = ranked(fit);
            for own in
                ranked.iter().take(ranked.iter().filter(|own| own.is_stable).count() + RUNNERS_UP)
            {
                let note = if !own.is_penalised {
                    "not penalised"
                } else if own.is_stable {
                    "stable"
                } else {
                    ""
                };
                table.push(&[own.name.clone(), format!("{:.2}", own.frequency), note.into()]);
            }
            writeln!(out, "{}\n\n{table}", title(fit))?;
            write_facts(out, &facts(fit))?;
        }
        write_timing(out, self.fits[0].device(), self.fits[0].solver(), self.compute)
    }

    pub fn write_json(&self, out: &mut dyn Write) -> std::io::Result<()> {
        fn of_target(fit: &StabilityFit) -> OfTarget<'_> {
            let is_group = |own: &&StabilityCandidate| {
                own.is_stable && own.name != feature_name(fit, own.features[0])
            };
            OfTarget {
                target: fit.target_name(),
                frequencies: fit.frequencies(),
                selected: fit
                    .selected_features()
                    .into_iter()
                    .map(|feature| feature_name(fit, feature))
                    .collect(),
                selected_groups: fit
                    .candidates()
                    .iter()
                    .filter(is_group)
                    .map(|own| own.name.as_str())
                    .collect(),
                cutoff: fit.cutoff(),
                false_selection_bound: fit.false_selection_bound(),
                selected_per_resample: fit.selected_per_resample(),
                candidates: fit.candidate_count(),
                resamples: fit.resamples(),
                converged: fit.converged(),
            }
        }
        let first = &self.fits[0];
        let output = Output {
            family: self.family.name(),
            features: (0..first.frequencies().len())
                .map(|feature| feature_name(first, feature))
                .collect(),
            rows: self.rows,
            device: first.device(),
            solver: first.solver(),
            seconds: Seconds::new(self.read, self.compute, first.gpu_times()),
            diagnostics: first.diagnostics(),
            stability: self.fits.iter().map(of_target).collect(),
        };
        super::output::write_json(out, &output)
    }

    pub fn page(&self, description: &Description) -> Result<String> {
        let mut sections = String::new();
        for fit in self.fits.iter().take(TARGETS) {
            let alarm = if fit.converged() {
                ""
            } else {
                "<p class=\"alarm\">Some fits behind these frequencies did not converge.</p>\n"
            };
            let ranked = ranked(fit);
            let which = match ranked.len() {
                all if all > BARS => {
                    format!("The {BARS} most frequent of the {all} that were ever selected.")
                }
                _ => "All that were ever selected.".into(),
            };
            let caption = format!(
                "{}{}<br>{which} The dashed line is the cutoff.",
                key("stable", COLOURS[0]),
                key("not stable", GREY)
            );
            let plot = figure(
                "Selection frequencies",
                &plots::frequencies(&ranked, fit.cutoff())?,
                &caption,
            );
            sections += &format!(
                "<h1>{}</h1>\n{alarm}{}<div class=\"plots\">\n{plot}</div>\n",
                escaped(&title(fit)),
                fact_table(&facts(fit))
            );
        }
        Ok(page_of(&self.args.data.path, sections, self.fits.len(), description))
    }
}
