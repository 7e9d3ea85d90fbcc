//! The result as tables for a person to read.

use std::io::{Result, Write};

use proxfit::{CvFit, DeviceKind, FeatureMap, Model, Status};

use super::{Report, Table, printable};
use crate::fit::Task;

/// With more features than this, those whose coefficient is 0 are counted and not listed.
const LISTED_IN_FULL: usize = 30;

impl Report<'_> {
    pub fn write_tables(&self, out: &mut dyn Write) -> Result<()> {
        if self.task == Task::Path {
            for models in self.models.chunk_by(|a, b| a.target_name() == b.target_name()) {
                writeln!(out, "Path for {}\n\n{}", target(&models[0]), path_table(models))?;
            }
        } else {
            for (index, model) in self.models.iter().enumerate() {
                let curve = self.curves.get(index);
                if let Some(curve) = curve.filter(|_| self.task == Task::Cv) {
                    writeln!(
                        out,
                        "Cross-validation for {}\n\n{}",
                        target(model),
                        curve_table(curve)
                    )?;
                }
                self.write_model(out, model, curve)?;
            }
        }
        if self.models[0].feature_map().is_some_and(FeatureMap::is_infinite) {
            let used = self.names.len();
            writeln!(
                out,
                "Used {used} features of an infinite dictionary. The gap also covers all the others."
            )?;
        }
        let (device, solver) = (self.models[0].device(), self.models[0].solver());
        let place = if device.kind == DeviceKind::Gpu {
            format!("the GPU {}", device.name)
        } else {
            "the CPU".into()
        };
        writeln!(
            out,
            "Solved in {:.3} s by the {solver} solver on {place}.",
            self.compute.as_secs_f64()
        )
    }

    fn write_model(&self, out: &mut dyn Write, model: &Model, curve: Option<&CvFit>) -> Result<()> {
        let mut table = Table::new("<><", ["feature", "coefficient", ""]);
        for (feature, &value) in model.coefficients().iter().enumerate() {
            let name = self.names.get(feature);
            let note = match self.priors.bounds(&name) {
                (lower, _) if value == lower => "at its lower bound",
                (_, upper) if value == upper => "at its upper bound",
                _ => "",
            };
            if value != 0.0 || self.names.len() <= LISTED_IN_FULL {
                table.push(&[name, number(value, 6), note.into()]);
            }
        }
        table.push(&["(intercept)".into(), number(model.intercept(), 6), String::new()]);
        writeln!(
            out,
            "Model for {} at lambda = {}\n\n{table}",
            target(model),
            number(model.lambda(), 6)
        )?;

        writeln!(out, "nonzero      {} of {}", nonzero(model), self.names.len())?;
        writeln!(out, "R²           {}", r_squared(model))?;
        if let Some(curve) = curve {
            let (mean, error) = (curve.mean()[curve.chosen()], curve.std_error()[curve.chosen()]);
            writeln!(out, "CV error     {} ± {}", number(mean, 6), number(error, 3))?;
        }
        writeln!(out, "objective    {}", number(model.objective(), 10))?;
        match model.gap() {
            Some(gap) => writeln!(
                out,
                "duality gap  {} (the objective is at most this far above its minimum)",
                number(gap, 2)
            )?,
            None => writeln!(
                out,
                "KKT residual {} (this penalty has no duality gap)",
                number(model.kkt_residual(), 2)
            )?,
        }
        let goal = match model.gap_limit() {
            Some(limit) => format!("for a gap of at most {}", number(limit, 2)),
            None => format!("at tolerance {:e}", self.tol),
        };
        writeln!(
            out,
            "status       {} after {} iterations, {goal}\n",
            status(model),
            model.iterations()
        )
    }
}

fn path_table(models: &[Model]) -> Table {
    let mut table = Table::new(">>>>><", ["lambda", "nonzero", "R²", "objective", "gap", "status"]);
    for model in models {
        let test = model.gap().map_or_else(
            || format!("KKT {}", number(model.kkt_residual(), 2)),
            |gap| number(gap, 2),
        );
        let objective = number(model.objective(), 10);
        table.push(&[
            number(model.lambda(), 6),
            nonzero(model).to_string(),
            r_squared(model),
            objective,
            test,
            status(model).into(),
        ]);
    }
    table
}

fn curve_table(curve: &CvFit) -> Table {
    let mut table = Table::new(">>>><", ["lambda", "nonzero", "CV error", "std. error", ""]);
    for ((model, &mean), &error) in
        curve.path().models().iter().zip(curve.mean()).zip(curve.std_error())
    {
        let rules = [("min", curve.lambda_min()), ("1se", curve.lambda_1se())];
        let marks: Vec<&str> =
            rules.into_iter().filter(|rule| rule.1 == model.lambda()).map(|rule| rule.0).collect();
        table.push(&[
            number(model.lambda(), 6),
            nonzero(model).to_string(),
            number(mean, 6),
            number(error, 3),
            marks.join(", "),
        ]);
    }
    table
}

fn target(model: &Model) -> String {
    printable(model.target_name().unwrap_or("y"))
}

fn nonzero(model: &Model) -> usize {
    model.coefficients().iter().filter(|&&value| value != 0.0).count()
}

fn r_squared(model: &Model) -> String {
    match 1.0 - model.loss() / model.null_loss() {
        _ if model.null_loss() == 0.0 => "none".into(),
        share if share < -1e4 => number(share, 4),
        share => format!("{share:.4}").replace("-0.0000", "0.0000"),
    }
}

fn status(model: &Model) -> &'static str {
    match model.status() {
        Status::Converged => "converged",
        Status::Stalled => "NOT CONVERGED (stalled)",
        Status::FeatureLimit => "NOT CONVERGED (feature cap)",
        _ => "NOT CONVERGED (iteration cap)",
    }
}

/// A number to so many significant digits, with an exponent only if it is very large or small.
fn number(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
