//! The result as tables for a person to read.

use std::collections::HashSet;
use std::io::{Result, Write};
use std::time::Duration;

use proxfit::report::summary::{
    by_target, explained, explained_label, intercept, nonzero, number, output, positive, printable,
    ratio_label, score_label, status, target,
};
use proxfit::report::{Curve, Effect};
use proxfit::{CvFit, DeviceInfo, DeviceKind, FeatureMap, Model, RelaxedCurve, Solver};

use super::result::Report;
use super::table::Table;
use crate::args::Task;

impl Report<'_> {
    pub fn write_tables(&self, out: &mut dyn Write) -> Result<()> {
        let mut curves = self.curves;
        for paths in by_target(self.models) {
            let (first, curves) =
                (&paths[0][0], curves.split_off(..paths.len()).unwrap_or_default());
            let name = match positive(first) {
                Some(class) => format!("{} = {}", target(first), printable(class)),
                None => target(first),
            };
            if self.task == Task::Path {
                writeln!(out, "Path for {name}\n\n{}", path_table(&paths))?;
                continue;
            }
            if self.task == Task::Cv {
                writeln!(out, "Cross-validation for {name}\n\n{}", curve_table(curves))?;
                if curves[0].grid_ended_early() {
                    writeln!(out, "No smaller lambda could win. --whole-grid scores those too.\n")?;
                }
                if curves[0].relaxed_curves().len() > 1 {
                    writeln!(
                        out,
                        "That is the curve of the chosen gamma. The best of each:\n\n{}",
                        blend_table(&curves[0])
                    )?;
                }
            }
            for place in 0..paths[0].len() {
                self.write_fit(
                    out,
                    &Vec::from_iter(paths.iter().map(|path| &path[place])),
                    curves.first(),
                )?;
            }
        }
        if self.models[0].feature_map().is_some_and(FeatureMap::is_infinite) {
            let used = self.models[0].coefficients().len();
            writeln!(
                out,
                "Used {used} features of an infinite dictionary. The gap also covers all the others."
            )?;
        }
        write_timing(out, self.models[0].device(), self.models[0].solver(), self.compute)
    }

    /// `classes` are those of a multinomial, or one model.
    fn write_fit(
        &self,
        out: &mut dyn Write,
        classes: &[&Model],
        curve: Option<&CvFit>,
    ) -> Result<()> {
        for model in classes {
            let (lambda, table) = (number(model.lambda(), 6), self.coefficient_table(model));
            writeln!(out, "Model for {} at lambda = {lambda}\n\n{table}", output(model))?;
            let effects = self.context.effects(model);
            if !effects.iter().all(Effect::is_flat) {
                writeln!(
                    out,
                    "Fitted curves, across each column's range\n\n{}",
                    effect_table(&effects)
                )?;
            }
        }
        write_facts(out, &self.context.facts(classes, curve.map(Curve::of).as_ref()))
    }

    fn coefficient_table(&self, model: &Model) -> Table {
        let ratio = ratio_label(model);
        let group = (!model.groups().is_empty()).then_some("group");
        let header =
            [Some("feature"), group, Some("coefficient"), ratio, Some("importance"), Some("")];
        let alignment = format!("<{}>{}><", group.map_or("", |_| "<"), ratio.map_or("", |_| ">"));
        let mut table = Table::new(&alignment, header.into_iter().flatten());
        for entry in self.context.entries(model) {
            let mut cells = vec![entry.name.clone()];
            cells.extend(group.map(|_| entry.group.clone().unwrap_or_default()));
            cells.push(number(entry.value, 6));
            cells.extend(ratio.map(|_| number(entry.value.exp(), 6)));
            cells.extend([number(entry.importance, 3), entry.note().into()]);
            table.push(&cells);
        }
        if let Some(intercept) = intercept(model) {
            let mut cells = vec![String::new(); alignment.len()];
            cells[0] = "(intercept)".into();
            cells[1 + usize::from(group.is_some())] = intercept;
            table.push(&cells);
        }
        table
    }
}

pub(super) fn write_timing(
    out: &mut dyn Write,
    device: &DeviceInfo,
    solver: Solver,
    compute: Duration,
) -> Result<()> {
    let place = if device.kind == DeviceKind::Gpu {
        format!("the GPU {}", device.name)
    } else {
        "the CPU".into()
    };
    writeln!(out, "Solved in {:.3} s by the {solver} solver on {place}.", compute.as_secs_f64())
}

pub(super) fn write_facts(out: &mut dyn Write, facts: &[(&str, String)]) -> Result<()> {
    let width = facts.iter().map(|fact| fact.0.len()).fold(12, usize::max);
    for (label, fact) in facts {
        writeln!(out, "{label:<width$} {fact}")?;
    }
    writeln!(out)
}

/// Each curve that is not flat, at the quarters of its column's range.
fn effect_table(effects: &[Effect]) -> Table {
    let mut table =
        Table::new("<>>>>>>>", ["column", "from", "to", "at 0 %", "25 %", "50 %", "75 %", "100 %"]);
    for Effect { column, x, y } in effects.iter().filter(|effect| !effect.is_flat()) {
        let last = x.len() - 1;
        let at = |quarter: usize| {
            if (quarter * last).is_multiple_of(4) {
                number(y[quarter * last / 4], 4)
            } else {
                String::new()
            }
        };
        table.push(&Vec::from_iter(
            [column.clone(), number(x[0], 6), number(x[last], 6)]
                .into_iter()
                .chain((0..=4).map(at)),
        ));
    }
    table
}

/// The best of each blend's curve.
fn blend_table(curve: &CvFit) -> Table {
    let mut table =
        Table::new(">>>>", ["gamma", "best lambda", score_label(curve.measure()), "std. error"]);
    let sign = if curve.measure().is_larger_better() { -1.0 } else { 1.0 };
    for RelaxedCurve { gamma, mean, std_error, .. } in curve.relaxed_curves() {
        let best = (0..mean.len())
            .min_by(|&a, &b| (sign * mean[a]).total_cmp(&(sign * mean[b])))
            .unwrap_or(0);
        let lambda = curve.lambdas()[best];
        table.push(&[
            gamma.to_string(),
            number(lambda, 6),
            number(mean[best], 6),
            number(std_error[best], 3),
        ]);
    }
    table
}

/// There is a path for each class of a multinomial, or one.
fn path_table(paths: &[&[Model]]) -> Table {
    let labels = ["lambda", "nonzero", explained_label(&paths[0][0]), "objective", "gap", "status"];
    let mut table = Table::new(">>>>><", labels);
    for (place, model) in paths[0].iter().enumerate() {
        let objective = number(model.objective(), 10);
        table.push(&[
            number(model.lambda(), 6),
            nonzero(&Vec::from_iter(paths.iter().map(|path| &path[place]))).to_string(),
            explained(model),
            objective,
            number(model.gap().unwrap_or(f64::INFINITY), 2),
            status(model).into(),
        ]);
    }
    table
}

fn curve_table(curves: &[CvFit]) -> Table {
    let curve = &curves[0];
    let mut table =
        Table::new(">>>><", ["lambda", "nonzero", score_label(curve.measure()), "std. error", ""]);
    let gamma = curve.model().relaxation().map_or(1.0, |relaxation| relaxation.gamma);
    for (place, &lambda) in curve.lambdas().iter().enumerate() {
        let nonzeros = curves.iter().flat_map(|class| &class.sketch().fits[place].nonzeros);
        let features: HashSet<usize> = nonzeros.map(|entry| entry.0).collect();
        let rules = [
            ("min", (curve.lambda_min(), curve.gamma_min())),
            ("1se", (curve.lambda_1se(), curve.gamma_1se())),
        ];
        let marks: Vec<&str> =
            rules.into_iter().filter(|rule| rule.1 == (lambda, gamma)).map(|rule| rule.0).collect();
        table.push(&[
            number(lambda, 6),
            features.len().to_string(),
            number(curve.mean()[place], 6),
            number(curve.std_error()[place], 3),
            marks.join(", "),
        ]);
    }
    table
}
